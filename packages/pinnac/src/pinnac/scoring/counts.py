"""What a comparison counts, and the scores that follow."""

from dataclasses import astuple, dataclass

MEASURES = ("sensitivity", "positive_predictivity", "f1", "false_positive_rate")


@dataclass(frozen=True)
class Counts:
    """Beats, runs, episodes or seconds. A score is None where there is nothing to divide by.

    ``found`` and ``correct`` can differ, as one reported episode may cover two marked ones.
    """

    reference: float = 0
    found: float = 0  # of the reference's
    reported: float = 0
    correct: float = 0  # of those reported
    negatives: float = 0  # the chances of a false positive
    unscored: float = 0  # reported too, but neither right nor wrong under EC57

    def __add__(self, other: "Counts") -> "Counts":
        return Counts(*map(sum, zip(astuple(self), astuple(other), strict=True)))

    @property
    def sensitivity(self) -> float | None:
        return _ratio(self.found, self.reference)

    @property
    def positive_predictivity(self) -> float | None:
        return _ratio(self.correct, self.reported)

    @property
    def false_positive_rate(self) -> float | None:
        return _ratio(self.reported - self.correct, self.negatives)

    @property
    def f1(self) -> float | None:
        if not (self.reference or self.reported):
            return None
        recall, precision = self.sensitivity or 0, self.positive_predictivity or 0
        return _ratio(2 * recall * precision, recall + precision) or 0.0


def _ratio(part: float, whole: float) -> float | None:
    return part / whole if whole else None
