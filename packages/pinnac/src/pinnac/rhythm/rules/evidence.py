"""The networks' outputs at each beat, collected for the rhythm rules."""

from collections.abc import Sequence

import numpy as np

from physioprior.signals.arrays import BoolArray, Float32Array, Float64Array
from pinnac.ecg.beat_windows import rr_intervals
from pinnac.ecg.classification import BeatPredictions
from pinnac.ecg.detection import Detection
from pinnac.ecg.detection.fusion import at_steps
from pinnac.ecg.networks.constants import RHYTHM_CLASSES
from pinnac.rhythm.rules.sustained import Criteria, find_with_hysteresis

CRITERIA = {
    "paced": Criteria(threshold=0.7, min_beats=4, min_duration=2.0),
    "av-block": Criteria(threshold=0.7, min_beats=4, min_duration=6.0),
    "flutter": Criteria(threshold=0.45, min_beats=6, min_duration=10.0),
    "svt": Criteria(threshold=0.6, min_beats=8, min_duration=5.0),
}
# Factors on these probabilities with one or two leads, where tremor or a bundle-branch block can
# mimic the rhythm
_FEW_LEADS_DISCOUNT = {"flutter": 0.65, "paced": 0.8}


class Evidence:
    """The input of the rules, which revise ``probabilities`` (beats, classes) in place.

    ``rhythm`` (RHYTHM_CLASSES, beats) are the rhythm network's probabilities. Other arrays have
    shape (beats,), and ``duration`` is that of the recording, in seconds.
    """

    def __init__(
        self,
        detection: Detection,
        predictions: BeatPredictions,
        rhythm: Float32Array,
        classes: Sequence[str],
        duration: float,
    ) -> None:
        self.detection = detection
        self.predictions = predictions
        self.classes = classes
        self.duration = duration
        self.rhythm = dict(zip(RHYTHM_CLASSES, rhythm, strict=True))
        self.rr = rr_intervals(detection)[:, 0].clip(0.1)  # before each beat, in seconds
        self.times = self.rr.cumsum()  # without interruptions, which must not prolong an episode
        self.quality = at_steps(detection.quality, detection.onsets).max(axis=0)  # of the best lead
        self.probabilities = predictions.probabilities.copy()

    def probability(self, label: str) -> Float64Array:
        return self.probabilities[:, self.classes.index(label)].copy()

    def is_predicted(self, label: str) -> BoolArray:
        return self.probabilities.argmax(axis=1) == self.classes.index(label)

    def relabel(self, mask: BoolArray, target: str, source: str | None = None) -> None:
        """For the marked beats, move the probability of ``source``, or of all, to ``target``."""
        is_source = np.array([source in (None, label) for label in self.classes])
        cells = np.ix_(mask, is_source)
        moved = self.probabilities[cells].sum(axis=1)
        self.probabilities[cells] = 0
        self.probabilities[mask, self.classes.index(target)] += moved

    def discounted(self, kind: str) -> Float32Array:
        """The rhythm's probability, lowered if there are few leads."""
        has_few_leads = len(self.detection.peaks) <= 2
        return self.rhythm[kind] * np.float32(_FEW_LEADS_DISCOUNT[kind] if has_few_leads else 1)

    def in_episodes(self, kind: str, probability: Float32Array) -> BoolArray:
        """Mark the beats where ``probability`` meets the criteria for an episode of this kind."""
        return find_with_hysteresis(probability, self.times, CRITERIA[kind], self.duration)
