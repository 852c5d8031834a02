"""The gain from one part of a method: a paired comparison of the model with it and without."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

from physioprior._utils.errors import format_count
from physioprior.evaluation.conditions import CLEAN
from physioprior.evaluation.metrics import METRICS
from physioprior.evaluation.predictions import Cells
from physioprior.evaluation.statistics.significance import ALPHA, can_be_significant, format_p_value
from physioprior.evaluation.statistics.subject_scores import SubjectScores
from physioprior.studies.declarations import Section

CONTRAST_COLUMNS = ("Points", "95% interval", "Better / worse", "p")


@dataclass(frozen=True, eq=False)
class Contrast:
    full: SubjectScores
    ablated: SubjectScores

    @property
    def points(self) -> float:
        """The gain, in percentage points."""
        return 100 * (self.full.score - self.ablated.score)

    @property
    def interval(self) -> tuple[float, float] | None:
        """The gain's 95% interval, in percentage points."""
        ends = self.full.interval(baseline=self.ablated)
        return ends and (100 * ends[0], 100 * ends[1])

    @cached_property
    def p_value(self) -> float | None:
        """None where there are too few pairs for any test."""
        return self.full.p_against(self.ablated) if can_be_significant(len(self.full), 2) else None

    @property
    def is_significant(self) -> bool:
        return self.p_value is not None and self.p_value < ALPHA

    @property
    def is_borderline(self) -> bool:
        """Whether the test and the interval, which are different methods, disagree."""
        if self.p_value is None or self.interval is None:
            return False
        return self.is_significant == (self.interval[0] <= 0 <= self.interval[1])

    @property
    def sample_size_text(self) -> str:
        """The number of pairs in words, such as "9 subjects"."""
        return format_count(len(self.full), self.full.unit)

    @property
    def test_text(self) -> str:
        """The test's result for a sentence, which has no room for the interval."""
        if self.p_value is None:
            return "too few to test"
        return format_p_value(self.p_value, in_sentence=True) + ", borderline" * self.is_borderline

    def format_values(self) -> tuple[str, str, str]:
        """The gain, its 95% interval, and p."""
        interval = "{:+z.1f} to {:+z.1f}".format(*self.interval) if self.interval else "–"
        return f"{self.points:+z.1f}", interval, format_p_value(self.p_value)

    def columns(self) -> list[str]:
        """The texts under `CONTRAST_COLUMNS`."""
        points, interval, p = self.format_values()
        gains = (self.full.per_subject - self.ablated.per_subject).round(10)
        return [points, interval, f"{sum(gains > 0)} / {sum(gains < 0)}", p]

    def sentence(self, part: str) -> str:
        gain = f"{self.points:+z.1f} points"
        if self.p_value is None:
            metric = METRICS[self.full.metric]
            return f"{part} changes {metric} by {gain}, which {self.sample_size_text} cannot test."
        effect = ("helps" if self.points > 0 else "harms") if self.is_significant else None
        return f"{part} {effect or 'makes no clear difference'}: {gain} ({self.test_text})."


def contrast(
    full: Cells, ablated: Cells, condition: str = CLEAN, metric: str = "accuracy"
) -> Contrast:
    return Contrast(*(SubjectScores.from_cells(c, condition, metric) for c in (full, ablated)))


def contrast_section(
    models: Mapping[str, Cells], pairs: Mapping[str, tuple[str, str]]
) -> Iterator[Section]:
    """`pairs` maps a part to the models with it and without. A pair that did not run is skipped."""
    gains = {
        part: contrast(models[full], models[ablated])
        for part, (full, ablated) in pairs.items()
        if full in models and ablated in models
    }
    if gains:
        grid = [["What is added", "Rows", *CONTRAST_COLUMNS]]
        grid += [[part, " − ".join(pairs[part]), *gain.columns()] for part, gain in gains.items()]
        text = "The change in accuracy. p is from a paired test, without correction."
        yield Section("What each part earns", text, grid, finding=_finding(gains))


def _finding(gains: Mapping[str, Contrast]) -> str:
    part, first = next(iter(gains.items()))
    if len(gains) == 1:
        return first.sentence(part)
    if first.p_value is None:
        return f"With {first.sample_size_text}, no part's gain can be tested."
    sentences = [gain.sentence(part) for part, gain in gains.items() if gain.is_significant]
    return " ".join(sentences) or "No part makes a clear difference."
