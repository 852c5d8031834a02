"""How the table ``controls`` opens: what scores besides the rhythms that a decoder should read."""

from collections.abc import Iterator

from physioprior._utils.errors import format_list
from physioprior.studies.declarations import Section
from physioprior.studies.reports.summary import Summary

# A control that should be at chance → what it means if it is not
_SUSPECTS = {
    "eyes-only": "the eyes give the class away, and a model that reads slow activity may use them",
    "above-40hz": "muscle may give the class away",
    "before-cue": "the class can be told before it is shown, by the trials' order or by drift",
}


def controls_sections(summary: Summary) -> Iterator[Section]:
    suspects = [standing for standing in summary.standings if standing.model.name in _SUSPECTS]
    if not suspects or suspects[0].interval is None:
        return
    above = [standing for standing in suspects if standing.is_above(summary.chance)]
    grid = [["Control", "Clearly above chance", "If so"]]
    grid += [[s.label, "yes" if s in above else "no", _SUSPECTS[s.model.name]] for s in suspects]
    scored = format_list(f"{standing.model.name} at {standing.score:.1%}" for standing in above)
    finding = (
        f"Clearly above chance, though blind to the brain's rhythms during the task: {scored}."
        if above
        else f"No control is clearly above chance: {format_list(s.model.name for s in suspects)}."
    )
    text = "These rows should be at chance. One is clearly above it if its whole interval is."
    yield Section("What else tells the classes apart?", text, grid, finding=finding)
