"""The Jinja environment of every HTML report."""

from functools import cache

import jinja2

from physioprior._utils.console import format_duration
from physioprior.studies.reports.figures import data_uri, upper_first


@cache
def template_environment(package: str, folder: str = "") -> jinja2.Environment:
    """For a package's templates, which may extend `base.html.jinja`. Every value is escaped."""
    loaders = [jinja2.PackageLoader(package, folder), jinja2.PackageLoader(__package__, "")]
    environment = jinja2.Environment(
        loader=jinja2.ChoiceLoader(loaders),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.filters |= {
        "percent": lambda share: "–" if share is None else f"{share:.1%}",
        "thousands": "{:,}".format,
        "duration": format_duration,
        "data_uri": data_uri,
        "upper_first": upper_first,
    }
    return environment


def render_report(package: str, **values: object) -> str:
    return template_environment(package).get_template("report.html.jinja").render(**values)
