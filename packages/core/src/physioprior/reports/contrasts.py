"""What one part of a method earns: the model with it against the model without, pair by pair."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean

from physioprior.errors import counted
from physioprior.evaluation.predictions import Predictions
from physioprior.evaluation.significance import (
    ALPHA,
    can_be_significant,
    confidence_interval,
    wilcoxon,
)
from physioprior.runs.results import per_unit, result_rows
from physioprior.study import Section


@dataclass(frozen=True)
class Contrast:
    gains: list[float]  # in points of accuracy, per subject, or per fold where those pool subjects
    p_value: float | None  # None where there are too few pairs for any test

    @property
    def significant(self) -> bool:
        return self.p_value is not None and self.p_value < ALPHA

    def texts(self) -> tuple[str, str, str]:
        """The mean gain, its 95% interval, and p."""
        interval = confidence_interval(self.gains)
        return (
            f"{fmean(self.gains):+.1f}",
            "{:+.1f} to {:+.1f}".format(*interval) if interval else "–",
            "–" if self.p_value is None else f"{self.p_value:.3f}",
        )

    def sentence(self, part: str) -> str:
        gain = f"{fmean(self.gains):+.1f} points"
        if self.p_value is None:
            pairs = counted(len(self.gains), "pair")
            return f"{part} changes accuracy by {gain}, which {pairs} cannot test."
        effect = ("helps" if fmean(self.gains) > 0 else "harms") if self.significant else None
        return f"{part} {effect or 'makes no clear difference'}: {gain} (p = {self.p_value:.3f})."


def contrast(full: Sequence[Predictions], bare: Sequence[Predictions]) -> Contrast:
    first, second = ([r["accuracy"] for r in per_unit(result_rows(c))] for c in (full, bare))
    p_value = wilcoxon(first, second) if can_be_significant(len(first), 2) else None
    return Contrast([100 * (a - b) for a, b in zip(first, second, strict=True)], p_value)


def contrast_section(
    models: Mapping[str, Sequence[Predictions]],
    pairs: Mapping[str, tuple[str, str]],
    finding: str | None = None,
) -> Iterator[Section]:
    """``pairs`` maps a part to the model with it and the model without. Absent ones are skipped.

    Without ``finding``, each part gets a sentence.
    """
    found = {
        part: contrast(models[full], models[bare])
        for part, (full, bare) in pairs.items()
        if full in models and bare in models
    }
    if not (found or finding):
        return
    grid = [["What is added", "Rows", "Points", "95% interval", "Better / worse", "p"]]
    for part, own in found.items():
        points, interval, p = own.texts()
        tally = f"{sum(g > 0 for g in own.gains)} / {sum(g < 0 for g in own.gains)}"
        grid.append([part, " − ".join(pairs[part]), points, interval, tally, p])
    if finding is None:
        finding = _finding(found)
    text = "The change in accuracy. p is from Wilcoxon's paired test, without correction."
    yield Section(
        "What each part earns", text if found else finding, grid * bool(found), None, finding
    )


def _finding(found: Mapping[str, Contrast]) -> str:
    if len(found) == 1 or any(own.p_value is not None for own in found.values()):
        return " ".join(own.sentence(part) for part, own in found.items())
    pairs = counted(len(next(iter(found.values())).gains), "pair")
    gains = (f"{part[0].lower()}{part[1:]} {fmean(own.gains):+.1f}" for part, own in found.items())
    return f"Points of accuracy added, which {pairs} cannot test: {'; '.join(gains)}."
