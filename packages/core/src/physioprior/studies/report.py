"""``report.html``: one page that needs no other file."""

from collections.abc import Mapping, Sequence
from importlib import resources
from typing import Any

import jinja2

from physioprior.evaluation.protocols import PROTOCOLS
from physioprior.studies.figures import accuracy_figure
from physioprior.studies.progress import duration
from physioprior.studies.study import Section, Study
from physioprior.studies.summary import Summary

_BUDGET_CAVEATS = {
    "smoke": "Smoke budget: this checks the wiring only, and the networks' scores mean nothing.",
    "quick": "Quick budget: the networks train for less than the paper's schedule.",
}


def caveats(run: Mapping[str, Any]) -> list[str]:
    """What must be said wherever this run's scores are shown."""
    settings = run["settings"]
    simulated = settings["dataset"] == "simulated"
    texts = ["Simulated data: these scores say nothing about real recordings."] * simulated
    return texts + [
        text for budget, text in _BUDGET_CAVEATS.items() if budget == settings["budget"]
    ]


def render_report(
    study: Study, run: Mapping[str, Any], summaries: Sequence[Summary], sections: Sequence[Section]
) -> str:
    """``run`` is the content of ``run.json``."""
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"percent": "{:.1%}".format, "duration": duration}
    template = resources.files("physioprior.studies").joinpath("report.html.jinja")
    return environment.from_string(template.read_text(encoding="utf-8")).render(
        study=study,
        run=run,
        caveats=caveats(run),
        summaries=summaries,
        sections=sections,
        protocols=PROTOCOLS,
        accuracy_figure=accuracy_figure,
    )
