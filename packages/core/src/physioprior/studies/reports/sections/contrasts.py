"""What one part of a method earns: the model with it against the model without, pair by pair."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from physioprior._utils.errors import format_count
from physioprior.evaluation.conditions import CLEAN
from physioprior.evaluation.metrics import METRICS
from physioprior.evaluation.predictions import Predictions
from physioprior.evaluation.statistics.significance import ALPHA, can_be_significant
from physioprior.evaluation.statistics.subject_scores import SubjectScores
from physioprior.studies.declarations import Section
from physioprior.studies.reports.summary import format_p_value


@dataclass(frozen=True, eq=False)
class Contrast:
    full: SubjectScores
    bare: SubjectScores

    @property
    def points(self) -> float:
        return 100 * (self.full.score - self.bare.score)

    @property
    def interval(self) -> tuple[float, float] | None:
        """In points."""
        ends = self.full.interval(less=self.bare)
        return ends and (100 * ends[0], 100 * ends[1])

    @cached_property
    def p_value(self) -> float | None:
        """None where there are too few pairs for any test."""
        return self.full.p_against(self.bare) if can_be_significant(len(self.full), 2) else None

    @property
    def significant(self) -> bool:
        return self.p_value is not None and self.p_value < ALPHA

    @property
    def is_borderline(self) -> bool:
        """Whether the test and the interval, which are different methods, disagree."""
        if self.p_value is None or self.interval is None:
            return False
        return self.significant == (self.interval[0] <= 0 <= self.interval[1])

    @property
    def units(self) -> str:
        return format_count(len(self.full), self.full.unit)

    @property
    def tally(self) -> str:
        """How many subjects gain, and how many lose."""
        gains = (self.full.per_subject - self.bare.per_subject).round(10)
        return f"{sum(gains > 0)} / {sum(gains < 0)}"

    @property
    def test_text(self) -> str:
        """For a sentence, which has no room for the interval."""
        if self.p_value is None:
            return "too few to test"
        return format_p_value(self.p_value, in_sentence=True) + ", borderline" * self.is_borderline

    def texts(self) -> tuple[str, str, str]:
        """The gain, its 95% interval, and p."""
        interval = "{:+z.1f} to {:+z.1f}".format(*self.interval) if self.interval else "–"
        return f"{self.points:+z.1f}", interval, format_p_value(self.p_value)

    def sentence(self, part: str) -> str:
        gain = f"{self.points:+z.1f} points"
        if self.p_value is None:
            metric = METRICS[self.full.metric]
            return f"{part} changes {metric} by {gain}, which {self.units} cannot test."
        effect = ("helps" if self.points > 0 else "harms") if self.significant else None
        return f"{part} {effect or 'makes no clear difference'}: {gain} ({self.test_text})."


def contrast(
    full: Sequence[Predictions],
    bare: Sequence[Predictions],
    condition: str = CLEAN,
    metric: str = "accuracy",
) -> Contrast:
    return Contrast(*(SubjectScores.of(cells, condition, metric) for cells in (full, bare)))


def contrast_section(
    models: Mapping[str, Sequence[Predictions]], pairs: Mapping[str, tuple[str, str]]
) -> Iterator[Section]:
    """``pairs`` maps a part to the model with it and the model without. Absent ones are skipped."""
    found = {
        part: contrast(models[full], models[bare])
        for part, (full, bare) in pairs.items()
        if full in models and bare in models
    }
    if not found:
        return
    grid = [["What is added", "Rows", "Points", "95% interval", "Better / worse", "p"]]
    for part, gain in found.items():
        points, interval, p = gain.texts()
        grid.append([part, " − ".join(pairs[part]), points, interval, gain.tally, p])
    text = "The change in accuracy. p is from a paired test, without correction."
    yield Section("What each part earns", text, grid, None, _finding(found))


def _finding(found: Mapping[str, Contrast]) -> str:
    part, first = next(iter(found.items()))
    if len(found) == 1:
        return first.sentence(part)
    if first.p_value is None:
        return f"With {first.units}, no part's gain can be tested."
    clear = [gain.sentence(part) for part, gain in found.items() if gain.significant]
    return " ".join(clear) or "No part makes a clear difference."
