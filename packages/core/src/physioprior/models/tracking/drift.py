"""Following the electrodes' gains through a session, without labels.

Recentring on recent windows would remove the signal of a person who trains one hand for minutes.
But imagery changes only the motor band, whereas an electrode's contact changes the bands below and
above it too. So a change is followed in full only where those bands confirm it.
"""

import numpy as np

from physioprior.signals.arrays import Float64Array
from physioprior.signals.processing.signal_reference import MOTOR, split_common

# All were chosen on 16 of PhysioNet's subjects. Changes are natural logarithms of amplitude.
_HISTORY_WINDOWS, _RECENT_WINDOWS = 20, 3
_MIN_CHANGE, _MIN_COMMON_CHANGE = 0.06, 0.15  # smaller ones occur with good electrodes too
_MIN_SPREADS = 2.0  # the same limit, in units of the reference's ``gain_spread``
_MIN_STEP = 0.2  # of the recent windows against the older ones, which are then forgotten
_PRIOR_WINDOWS = 3.0  # the weight of "no change" in a mean over few windows
# With fewer channels, a gain rests less on the neighbours and more on the rhythm itself, so less of
# an unconfirmed change is followed.
_DENSE_CHANNELS = 48


class GainDrift:
    """``gain_spread`` is that of a ``SignalReference``.

    A change that is not confirmed may be drift or one class, and ``unconfirmed_share`` is followed.
    """

    def __init__(self, gain_spread: Float64Array, unconfirmed_share: float) -> None:
        n_chans = len(gain_spread) - 1
        # Each array has the channels' own parts, and then their common part.
        self._history = np.full((_HISTORY_WINDOWS, 3, n_chans + 1), np.nan)
        self._min_change = np.r_[np.full(n_chans, _MIN_CHANGE), _MIN_COMMON_CHANGE]
        self._class_range = _MIN_SPREADS * gain_spread
        unconfirmed_share *= min(n_chans / _DENSE_CHANNELS, 1)
        # Rest raises the motor band of all channels, so the common part must be confirmed.
        self._unconfirmed_share = np.r_[np.full(n_chans, unconfirmed_share), 0]
        self.gains = np.ones(n_chans)  # of each channel now, relative to the reference

    def update(self, log_gains: Float64Array) -> None:
        """Learn from a window's ``SignalReference.log_gains``."""
        self._history = history = np.concatenate([self._history[1:], [split_common(log_gains)]])
        older, recent = history[:-_RECENT_WINDOWS], history[-_RECENT_WINDOWS:]
        step = np.abs(_confirmed(_mean(recent) - _mean(older)))
        has_stepped = step > np.maximum(_MIN_STEP, 2 * self._class_range)
        older[..., has_stepped & (_count(recent) == _RECENT_WINDOWS)] = np.nan

        change, count = _mean(history), np.maximum(_count(history), 1)
        limit = self._min_change * np.sqrt(1 + _PRIOR_WINDOWS / count)
        limit = np.maximum(limit, self._class_range)
        size = np.maximum(np.abs(_confirmed(change)), limit)
        share = 1 - (limit / size) ** 4  # a soft threshold, which leaves large changes whole
        share += (1 - share) * self._unconfirmed_share * count / (count + _PRIOR_WINDOWS)
        followed = share * change[MOTOR]
        self.gains = np.exp(followed[:-1] + followed[-1])


def _count(history: Float64Array) -> Float64Array:
    return np.isfinite(history[:, MOTOR]).sum(axis=0)


def _mean(history: Float64Array) -> Float64Array:
    """Over the windows in which a channel was good, or 0 if there is none."""
    return np.nansum(history, axis=0) / np.maximum(_count(history), 1)


def _confirmed(change: Float64Array) -> Float64Array:
    """The part of the motor band's change that the two other bands have too, on average."""
    low, motor, high = change
    outside = (low + high) / 2
    return np.clip(motor, np.minimum(outside, 0), np.maximum(outside, 0))
