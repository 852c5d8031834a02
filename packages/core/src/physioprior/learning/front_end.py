"""What a fitted EEG model remembers about its input, and bringing new data into that form."""

import warnings
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from physioprior.errors import FlatChannels, InputError, flat_note
from physioprior.signals.processing.filters import Preprocessing, Signals
from physioprior.signals.trials import Trials


def check_not_flat(trials: Trials) -> None:
    if not np.ptp(trials.signals, axis=-1).any():
        raise InputError("Every channel of every trial is flat. Check how the data were read.")


@dataclass(frozen=True)
class FrontEnd:
    """``sfreq`` is the training data's rate; ``n_times`` counts samples after preprocessing."""

    ch_names: tuple[str, ...] | None
    n_chans: int
    sfreq: float
    n_times: int
    preprocessing: Preprocessing

    @classmethod
    def of(
        cls, trials: Trials, steps: Preprocessing, shortest: int, longest: float = np.inf
    ) -> Self:
        """The front end for training data; the model takes ``shortest`` to ``longest`` samples."""
        _, channels, samples = trials.shape
        n_times = steps.length(samples, trials.sfreq)
        if not shortest <= n_times <= longest:
            problem, limit, bound = (
                ("short", "at least", shortest)
                if n_times < shortest
                else ("long", "at most", longest)
            )
            raise InputError(
                f"The trials are too {problem}: {samples} samples at {trials.sfreq:g} Hz are "
                f"{samples / trials.sfreq:.3g} s, and the model takes {limit} "
                f"{bound / steps.sfreq:.3g} s. Cut them anew, and check sfreq and that the axes "
                "are (trials, channels, samples)."
            )
        check_not_flat(trials)
        names = tuple(trials.ch_names) if trials.ch_names else None
        return cls(names, channels, trials.sfreq, n_times, steps)

    def matched(self, trials: Trials) -> Trials:
        """The trials on the training channels, which are matched by name where both have names."""
        if self.ch_names and trials.ch_names and self.ch_names != trials.ch_names:
            trials = trials.pick(self.ch_names)
        if (channels := trials.shape[1]) != self.n_chans:
            raise InputError(
                f"The trials have {channels} channels, but the model was fitted on {self.n_chans}. "
                "Pass the same channels, in the same order."
            )
        return trials

    def apply(self, trials: Trials) -> Signals:
        """Return (trials, n_chans, n_times)."""
        trials = self.matched(trials)
        samples, rate = trials.shape[2], self.preprocessing.sfreq
        surplus = self.preprocessing.length(samples, trials.sfreq) - self.n_times
        # MNE's epochs include their end point, so equal windows can differ by a sample.
        if abs(surplus) > 1 + rate / min(trials.sfreq, self.sfreq):
            raise InputError(
                f"The trials are too {'long' if surplus > 0 else 'short'}: they last "
                f"{samples / trials.sfreq:.4g} s, and the model was fitted on "
                f"{self.n_times / rate:.4g} s. Cut them to the same window."
            )
        if flat := trials.flat_channels():
            warnings.warn(f"{flat_note(flat)} Check the electrodes.", FlatChannels, stacklevel=2)
        signals = self.preprocessing.apply(trials.signals, trials.sfreq)
        if surplus:
            signals = np.pad(signals[..., : self.n_times], [(0, 0), (0, 0), (0, max(0, -surplus))])
        return signals

    def to_metadata(self) -> dict[str, Any]:
        return {
            "channels": self.ch_names,
            "sfreq": self.sfreq,
            "input_shape": (self.n_chans, self.n_times),
            "preprocessing": vars(self.preprocessing),
        }

    @classmethod
    def from_metadata(cls, metadata: dict[str, Any]) -> Self:
        names, steps = metadata["channels"], metadata["preprocessing"]
        n_chans, n_times = metadata["input_shape"]
        preprocessing = Preprocessing(**{**steps, "band": steps["band"] and tuple(steps["band"])})
        return cls(names and tuple(names), n_chans, metadata["sfreq"], n_times, preprocessing)
