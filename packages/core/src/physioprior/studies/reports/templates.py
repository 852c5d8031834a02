"""Filling a page's template."""

from importlib import resources
from typing import Any

import jinja2

from physioprior.studies.reports.figures import data_uri, upper_first
from physioprior.studies.runs.progress import duration


def fill_template(package: str, **values: Any) -> str:
    """A package's ``report.html.jinja``, in which every value is escaped."""
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {
        "percent": lambda share: "–" if share is None else f"{share:.1%}",
        "duration": duration,
        "data_uri": data_uri,
        "upper_first": upper_first,
    }
    template = resources.files(package).joinpath("report.html.jinja").read_text(encoding="utf-8")
    return environment.from_string(template).render(**values)
