"""Overlapping windows of trials."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from physioprior._utils.errors import InputError
from physioprior.signals.trials import Trials


@dataclass(frozen=True)
class Windows:
    """A window's length, and the step between two starts, in seconds."""

    length: float = 2.0
    stride: float = 0.5

    def n_samples(self, sfreq: float) -> int:
        return round(self.length * sfreq)

    def start_samples(self, n_samples: int, sfreq: float) -> list[int]:
        """Return the first sample of each window, in a trial of `n_samples`."""
        last_start = n_samples - self.n_samples(sfreq)
        if last_start < 0:
            raise InputError(
                f"The trials last {n_samples / sfreq:.3g} s, which is shorter than a window of "
                f"{self.length:g} s. Cut longer trials (--tmin, --tmax), or set a shorter window."
            )
        step = max(self.stride * sfreq, 1)  # in samples, and not always a whole number
        n_windows = int((last_start + 0.5) / step) + 1
        return [min(round(index * step), last_start) for index in range(n_windows)]

    def split_trials(self, trials: Trials) -> Trials:
        """Make each window a trial, with its trial's label, subject and session."""
        starts = self.start_samples(trials.shape[2], trials.sfreq)
        views = sliding_window_view(trials.signals, self.n_samples(trials.sfreq), axis=2)
        windows = views.transpose(0, 2, 1, 3)[:, starts]  # (trials, windows, channels, samples)
        metadata = replace(trials, signals=trials.signals[..., :1])  # cheap to repeat
        repeated = metadata[np.repeat(np.arange(len(trials)), len(starts))]
        eog = None if trials.eog is None else self.split_trials(trials.eog)
        return replace(repeated, signals=windows.reshape(-1, *windows.shape[2:]), eog=eog)
