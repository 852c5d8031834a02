"""The input format of a fitted EEG model, and converting new trials to it."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from physioprior._utils.errors import FlatChannelsWarning, InputError, describe_flat_channels
from physioprior.signals.processing.filters import Filtfilt, Preprocessing, Signals, filtfilt
from physioprior.signals.trials import Trials


def check_not_flat(trials: Trials) -> None:
    if not np.ptp(trials.signals, axis=-1).any():
        raise InputError("Every channel of every trial is flat. Check how the data were read.")


@dataclass(frozen=True)
class FrontEnd:
    """The channels, rate and length of the training trials, and their preprocessing."""

    ch_names: tuple[str, ...] | None
    n_chans: int
    sfreq: float  # Hz, before preprocessing
    n_times: int  # samples per trial, after preprocessing
    preprocessing: Preprocessing
    samples: int  # per trial, before preprocessing
    given_order: tuple[str, ...] | None = None  # the user's channels, if ``ch_names`` differs

    @classmethod
    def from_trials(
        cls,
        trials: Trials,
        preprocessing: Preprocessing,
        min_samples: int,
        max_samples: float = np.inf,
    ) -> Self:
        """Describe the training trials. The limits are in samples after preprocessing."""
        _, n_chans, samples = trials.shape
        n_times = preprocessing.output_length(samples, trials.sfreq)
        if not min_samples <= n_times <= max_samples:
            is_short = n_times < min_samples
            bound, limit = ("at least", min_samples) if is_short else ("at most", max_samples)
            raise InputError(
                f"The trials are too {'short' if is_short else 'long'}: {samples} samples at "
                f"{trials.sfreq:g} Hz are {samples / trials.sfreq:.3g} s, and the model takes "
                f"{bound} {limit / preprocessing.sfreq:.3g} s. Cut them anew, and check sfreq and "
                "that the axes are (trials, channels, samples)."
            )
        check_not_flat(trials)
        names = tuple(trials.ch_names) if trials.ch_names else None
        return cls(names, n_chans, trials.sfreq, n_times, preprocessing, samples)

    def with_given_order(self, ch_names: Sequence[str] | None) -> Self:
        """Return a copy that records the channels as the user gave them."""
        names = tuple(ch_names) if ch_names else None
        return self if names == self.ch_names else replace(self, given_order=names)

    def match_channels(self, trials: Trials) -> Trials:
        """Select the model's channels: by name if both sides have names, or else by position."""
        if self.given_order and not trials.ch_names and len(self.given_order) == trials.shape[1]:
            trials = replace(trials, ch_names=self.given_order)
        if self.ch_names and trials.ch_names and self.ch_names != trials.ch_names:
            trials = trials.pick(self.ch_names)
        if (channels := trials.shape[1]) != self.n_chans:
            raise InputError(
                f"The trials have {channels} channels, but the model was fitted on {self.n_chans}. "
                "Pass the same channels, in the same order."
            )
        return trials

    def check_length(self, samples: int, sfreq: float) -> int:
        """How many samples longer than ``n_times`` such trials are. Raise if it is many."""
        rate = self.preprocessing.sfreq
        surplus = self.preprocessing.output_length(samples, sfreq) - self.n_times
        # MNE's epochs include their end point, so equal windows can differ by a sample.
        if abs(surplus) > 1 + rate / min(sfreq, self.sfreq):
            raise InputError(
                f"The trials are too {'long' if surplus > 0 else 'short'}: they last "
                f"{samples / sfreq:.4g} s, and the model was fitted on "
                f"{self.n_times / rate:.4g} s. Cut them to the same window."
            )
        return surplus

    def apply(self, trials: Trials, filtfilt: Filtfilt = filtfilt) -> Signals:
        """Preprocess trials to the shape (trials, n_chans, n_times)."""
        trials = self.match_channels(trials)
        surplus = self.check_length(trials.shape[2], trials.sfreq)
        if flat := trials.flat_channels():
            message = f"{describe_flat_channels(flat)} Check the electrodes."
            warnings.warn(message, FlatChannelsWarning, stacklevel=2)
        signals = self.preprocessing.apply(trials.signals, trials.sfreq, filtfilt)
        if surplus:
            signals = np.pad(signals[..., : self.n_times], [(0, 0), (0, 0), (0, max(0, -surplus))])
        return signals

    def to_metadata(self) -> dict[str, Any]:
        return {
            "channels": self.ch_names,
            "sfreq": self.sfreq,
            "input_shape": (self.n_chans, self.n_times),
            "preprocessing": vars(self.preprocessing),
            "samples": self.samples,
            "given_order": self.given_order,
        }

    @classmethod
    def from_metadata(cls, metadata: dict[str, Any]) -> Self:
        names, stored = metadata["channels"], metadata["preprocessing"]
        n_chans, n_times = metadata["input_shape"]
        band = stored["band"] and tuple(stored["band"])
        preprocessing = Preprocessing(**{**stored, "band": band})
        sfreq, order = metadata["sfreq"], metadata.get("given_order")
        samples = metadata.get("samples") or round(n_times * sfreq / preprocessing.sfreq)
        names, order = (channels and tuple(channels) for channels in (names, order))
        return cls(names, n_chans, sfreq, n_times, preprocessing, samples, order)
