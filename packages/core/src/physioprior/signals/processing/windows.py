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

    def samples(self, sfreq: float) -> int:
        return round(self.length * sfreq)

    def starts(self, samples: int, sfreq: float) -> list[int]:
        """Each window's first sample in a trial of so many."""
        spare, step = samples - self.samples(sfreq), max(self.stride * sfreq, 1)
        if spare < 0:
            raise InputError(
                f"The trials last {samples / sfreq:.3g} s, which is shorter than a window of "
                f"{self.length:g} s. Cut longer trials (--tmin, --tmax), or set a shorter window."
            )
        return [min(round(k * step), spare) for k in range(int((spare + 0.5) / step) + 1)]

    def cut(self, trials: Trials) -> Trials:
        """Each window as a trial of its own, with its trial's label, subject and session."""
        starts = self.starts(trials.shape[2], trials.sfreq)
        views = sliding_window_view(trials.signals, self.samples(trials.sfreq), axis=2)
        windows = views.transpose(0, 2, 1, 3)[:, starts]  # (trials, windows, channels, samples)
        owners = replace(trials, signals=trials.signals[..., :1])
        repeated = owners[np.repeat(np.arange(len(trials)), len(starts))]
        eog = None if trials.eog is None else self.cut(trials.eog)
        return replace(repeated, signals=windows.reshape(-1, *windows.shape[2:]), eog=eog)
