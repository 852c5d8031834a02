"""A linear readout of rest against imagery, from the power over the motor areas.

The shipped weights read the mean over the motor channels, over time and frequency. Labelled trials
add a person's own weights for each channel. No other channel is read: a visual cue changes the
occipital rhythms, whether the person tries or not.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, special

from pa_tcnet.tuned.hands import erd_readout, sources
from physioprior.signals.arrays import BoolArray, Float32Array, Float64Array
from physioprior.signals.processing.filters import Signals

# These were chosen on 16 of PhysioNet's subjects.
_WHITENER_FLOOR = 0.3  # high, since rest changes the strong rhythms that all channels share
_POWER_FLOOR = 0.4  # added before the logarithm, as a fraction of the mean power
_PRIOR_VARIANCE = 64.0  # of the shipped weights: the logistic regression's C
# Prior variances of what a person's labels add to the log odds: through the shipped time course,
# through any smooth time course, and through the gain and the offset of the shipped readout
_FIXED_COURSE_VARIANCE, _FREE_COURSE_VARIANCE = 2.0, 6.0
_GAIN_VARIANCE, _OFFSET_VARIANCE = 0.16, 0.04


@dataclass(frozen=True, eq=False)
class RestReadout:
    """The field names are keys in model files."""

    filters: Float32Array  # (motor channels, channels)
    floors: Float64Array  # (motor channels, 1, frequencies)
    weights: Float64Array  # (motor channels, frames, frequencies)
    bias: Float64Array  # scalar

    @classmethod
    def centred_on(
        cls, signals: Signals, names: Sequence[str], time_course: Float64Array | None = None
    ) -> Self:
        """The shipped ``time_course`` for a person, with log odds of 0 in their average trial."""
        filters = sources.motor_filters(signals, names, _WHITENER_FLOOR)
        power = erd_readout.frame_powers(filters @ signals).astype(float)
        floors = _POWER_FLOOR * power.mean(axis=(0, 2))[:, None] + 1e-12
        weights = np.zeros(power.shape[1:])
        if time_course is not None:
            weights += erd_readout.weights_for_length(power.shape[2], time_course) / len(filters)
        bias = -np.tensordot(np.log(power + floors).mean(axis=0), weights, 3)
        return cls(filters, floors, weights, np.array(bias))

    def log_powers(self, signals: Signals) -> Float64Array:
        """(trials, motor channels, frames, frequencies)."""
        return np.log(erd_readout.frame_powers(self.filters @ signals) + self.floors)

    def log_odds(self, signals: Signals) -> Float64Array:
        """Of rest, (trials,)."""
        return np.tensordot(self.log_powers(signals), self.weights, 3) + self.bias

    def fitted_to(self, signals: Signals, is_rest: BoolArray) -> Self:
        """A logistic regression whose prior mean is this readout. Both classes count alike."""
        trial_weights = 0.5 / np.where(is_rest, is_rest.mean(), 1 - is_rest.mean())
        features = self.log_powers(signals)
        centre = np.average(features, axis=0, weights=trial_weights)
        features -= centre
        shipped = np.tensordot(features, self.weights, 3)

        _, n_frames, n_bins = self.weights.shape
        time_basis, frequency_basis = erd_readout.smooth_bases(n_frames, n_bins, 0)
        fixed_course = self.weights.sum(axis=(0, 2))[:, None]
        smooth = features @ frequency_basis  # (trials, channels, frames, frequencies)
        scaled_bases = []
        for basis, variance in (
            (fixed_course, _FIXED_COURSE_VARIANCE),
            (time_basis, _FREE_COURSE_VARIANCE),
        ):
            mean_square = np.sum((basis.T @ smooth) ** 2) / len(smooth) + 1e-12
            scaled_bases.append(basis * np.sqrt(variance / mean_square))
        basis = np.hstack(scaled_bases)
        coordinates = basis.T @ smooth
        gain_std, offset_std = np.sqrt([_GAIN_VARIANCE, _OFFSET_VARIANCE])
        design = np.c_[
            gain_std * shipped,
            np.full(len(smooth), offset_std),
            coordinates.reshape(len(smooth), -1),
        ]

        def loss_and_gradient(theta: Float64Array) -> tuple[float, Float64Array]:
            log_odds = shipped + design @ theta
            losses = np.logaddexp(0, np.where(is_rest, -log_odds, log_odds))
            errors = trial_weights * (special.expit(log_odds) - is_rest)
            return trial_weights @ losses + theta @ theta / 2, errors @ design + theta

        start = np.zeros(design.shape[1])
        theta = optimize.minimize(loss_and_gradient, start, jac=True, method="L-BFGS-B").x
        personal = basis @ theta[2:].reshape(coordinates.shape[1:]) @ frequency_basis.T
        weights = (1 + gain_std * theta[0]) * self.weights + personal
        bias = offset_std * theta[1] - np.tensordot(centre, weights, 3)
        return replace(self, weights=weights, bias=np.array(bias))


@dataclass(frozen=True, eq=False)
class RestPrior:
    """What is shipped. The field names are keys in model files."""

    time_course: Float64Array  # (frames, frequencies)
    imagery_log_odds: Float64Array  # scalar: of rest, in the average trial of imagery

    @classmethod
    def fit(
        cls,
        signals: Signals,
        names: Sequence[str],
        is_rest: BoolArray,
        subjects: NDArray[np.int64],
    ) -> Self:
        """Each subject, who must have rest and imagery equally often, is centred first."""
        features = []
        for subject in np.unique(subjects):
            trials = signals[subjects == subject]
            log_powers = RestReadout.centred_on(trials, names).log_powers(trials).mean(axis=1)
            features.append(log_powers - log_powers.mean(axis=(0, 1)))
        stacked, is_rest = np.concatenate(features), is_rest[np.argsort(subjects, kind="stable")]
        time_course = erd_readout.fit_erd_readout(stacked, is_rest, _PRIOR_VARIANCE)
        log_odds = np.tensordot(stacked, time_course, 2)
        return cls(time_course, np.array(log_odds[~is_rest].mean() - log_odds.mean()))

    def detector_from_imagery(self, signals: Signals, names: Sequence[str]) -> RestReadout:
        """From trials of imagery alone. It is for sliding windows, so all times count alike."""
        constant = self.time_course.mean(axis=0) * np.ones_like(self.time_course)
        readout = RestReadout.centred_on(signals, names, constant)
        return replace(readout, bias=np.array(readout.bias + self.imagery_log_odds))


def with_rest(hand_logits: Float64Array, rest_log_odds: Float64Array) -> Float64Array:
    """Logits (trials, hands + 1), with rest last. All classes are equally likely beforehand."""
    n_hands = hand_logits.shape[1]
    hands = special.log_softmax(hand_logits, axis=1) + np.log(n_hands)
    return np.c_[hands, rest_log_odds]
