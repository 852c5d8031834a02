"""The counts of a comparison, and the scores that follow from them."""

from dataclasses import astuple, dataclass

MEASURES = ("sensitivity", "positive_predictivity", "f1", "false_positive_rate")


@dataclass(frozen=True)
class Counts:
    """Numbers of beats, runs, episodes or seconds. The fields' names are CSV columns.

    ``found`` and ``correct`` can differ, as one reported episode may cover two annotated ones. A
    score is None where its denominator is 0.
    """

    reference: float = 0  # in the reference
    found: float = 0  # of those in the reference
    reported: float = 0
    correct: float = 0  # of those reported
    negatives: float = 0  # the opportunities for a false positive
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
