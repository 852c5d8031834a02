"""What the networks say of each beat, gathered for the rules that name the rhythms."""

from collections.abc import Sequence

import numpy as np

from physioprior.signals.arrays import BoolArray, Float32Array, Float64Array
from pinnac.ecg.beat_windows import rr_intervals
from pinnac.ecg.classification import BeatPredictions
from pinnac.ecg.detection import Detection
from pinnac.ecg.detection.fusion import at_steps
from pinnac.ecg.networks.constants import RHYTHM_CLASSES
from pinnac.rhythm.rules.sustained import required_duration, with_hysteresis

# Kind → the probability from which it holds, and the fewest beats and seconds of an episode
EPISODES = {
    "paced": (0.7, 4, 2.0),
    "av-block": (0.7, 4, 6.0),
    "flutter": (0.45, 6, 10.0),
    "svt": (0.6, 8, 5.0),
}
# Factors of their probabilities: in one or two leads, tremor or a blocked bundle mimics them.
_IN_FEW_LEADS = {"flutter": 0.65, "paced": 0.8}


class Evidence:
    """Arrays have a value for each beat. The rules revise ``probabilities`` (beats, classes).

    ``rhythm`` (RHYTHM_CLASSES, beats) are the rhythm network's probabilities.
    """

    def __init__(
        self,
        found: Detection,
        predicted: BeatPredictions,
        rhythm: Float32Array,
        classes: Sequence[str],
        seconds: float,
    ) -> None:
        self.found, self.predicted, self.classes, self.seconds = found, predicted, classes, seconds
        self.before = rr_intervals(found)[:, 0].clip(0.1)  # the RR interval, in seconds
        self.times = self.before.cumsum()  # without the breaks, which prolong no episode
        self.rhythm = dict(zip(RHYTHM_CLASSES, rhythm, strict=True))
        self.quality = at_steps(found.quality, found.onsets).max(axis=0)  # of the best lead
        self.probabilities = predicted.probabilities.copy()

    def probability(self, label: str) -> Float64Array:
        return self.probabilities[:, self.classes.index(label)].copy()

    def is_likeliest(self, label: str) -> BoolArray:
        return self.probabilities.argmax(axis=1) == self.classes.index(label)

    def relabel(self, beats: BoolArray, target: str, source: str | None = None) -> None:
        """Moves the probability of ``source``, or else of all classes, to ``target``."""
        columns = np.array([source in (None, label) for label in self.classes])
        places = np.ix_(beats, columns)
        moved = self.probabilities[places].sum(axis=1)
        self.probabilities[places] = 0
        self.probabilities[beats, self.classes.index(target)] += moved

    def cautious(self, kind: str) -> Float32Array:
        """The rhythm's probability, lowered if there are few leads."""
        has_few_leads = len(self.found.peaks) <= 2
        return self.rhythm[kind] * np.float32(_IN_FEW_LEADS[kind] if has_few_leads else 1)

    def sustained(self, kind: str, probability: Float32Array) -> BoolArray:
        """The beats of the episodes of this kind."""
        threshold, fewest, shortest = EPISODES[kind]
        shortest = required_duration(shortest, self.seconds)
        return with_hysteresis(probability, self.times, threshold, fewest, shortest)
