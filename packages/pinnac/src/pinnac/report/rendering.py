"""Filling the report's templates, which are compiled once for all pages."""

from typing import Any

import jinja2
from markupsafe import Markup

from physioprior.studies.reports.figures import upper_first
from pinnac.report import colours
from pinnac.rhythm import descriptions

_ENVIRONMENT = jinja2.Environment(
    loader=jinja2.PackageLoader("pinnac.report"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_ENVIRONMENT.globals |= {"descriptions": descriptions, "colours": colours}
_ENVIRONMENT.filters |= {
    "percent": "{:.1%}".format,
    "thousands": "{:,}".format,
    "upper_first": upper_first,
}


def render(template: str, **values: Any) -> str:
    """Every value is escaped, unless it is itself a result of this function."""
    return Markup(_ENVIRONMENT.get_template(f"{template}.html.jinja").render(**values))
