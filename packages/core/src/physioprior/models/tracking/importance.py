"""How much a model needs each electrode, measured on surrogate trials when it first fails."""

from dataclasses import replace

import numpy as np

from physioprior._utils.errors import collect_warnings
from physioprior.models.eeg import EEGClassifier
from physioprior.signals.arrays import BoolArray, Float32Array, Float64Array
from physioprior.signals.processing.signal_reference import SignalReference
from physioprior.signals.trials import Trials

_N_SURROGATES = 24
# A measurement takes as long as several decisions, so sliding windows get only a few of them.
_MEASUREMENTS_PER_SECOND = 2.0


class ElectrodeImportance:
    """``step`` is the time between two windows in seconds, or None for separate trials."""

    def __init__(
        self, model: EEGClassifier, reference: SignalReference, step: float | None
    ) -> None:
        self._model, self._reference = model, reference
        self._max_measurements = max(round(_MEASUREMENTS_PER_SECOND * step), 1) if step else None
        self._losses: dict[int, float] = {}
        self._intact_logits: Float64Array | None = None

    def losses(self, channels: list[int], trials: Trials) -> list[float]:
        """For each channel, 1 − the correlation of the logits with it and with it filled in.

        It is NaN if it is not measured yet. ``trials`` give the format of the surrogates.
        """
        unknown = [channel for channel in channels if channel not in self._losses]
        for channel in unknown[: self._max_measurements]:
            self._losses[channel] = self._measure(channel, trials[np.zeros(_N_SURROGATES, int)])
        return [self._losses.get(channel, np.nan) for channel in channels]

    def _measure(self, channel: int, template: Trials) -> float:
        rng, sfreq = np.random.default_rng(0), template.sfreq
        intact = self._reference.simulate(len(template), template.shape[2], sfreq, rng)
        filled = self._reference.fill_in(intact, sfreq, np.arange(intact.shape[1]) == channel, rng)
        if self._intact_logits is None:
            self._intact_logits = self._logits(template, intact)
        variance = self._intact_logits.var(axis=0).mean()
        error = np.mean((self._logits(template, filled) - self._intact_logits) ** 2)
        return float(error / (2 * variance)) if variance else 1.0

    def _logits(self, template: Trials, signals: Float32Array) -> Float64Array:
        trials = with_used_channels(template, signals, self._reference.is_used)
        with collect_warnings():
            logits = self._model._calibrated_logits(
                self._model._preprocess(trials), trials.subjects
            )
        return logits - logits.mean(axis=1, keepdims=True)


def with_used_channels(trials: Trials, signals: Float32Array, is_used: BoolArray) -> Trials:
    """Put in the signals of the used channels. One that the model never saw stays flat."""
    all_channels = np.zeros_like(trials.signals)
    all_channels[:, is_used] = signals
    return replace(trials, signals=all_channels)
