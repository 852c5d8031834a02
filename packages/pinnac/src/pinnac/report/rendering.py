"""Filling the report's templates, which are compiled once for all pages."""

from typing import Any

from markupsafe import Markup

from physioprior.studies.reports.templates import template_environment
from pinnac.report import colours
from pinnac.rhythm import descriptions

_ENVIRONMENT = template_environment("pinnac.report", "templates")
_ENVIRONMENT.globals |= {"descriptions": descriptions, "colours": colours}


def render(template: str, **values: Any) -> str:
    """Every value is escaped, unless it is itself a result of this function."""
    return Markup(_ENVIRONMENT.get_template(f"{template}.html.jinja").render(**values))
