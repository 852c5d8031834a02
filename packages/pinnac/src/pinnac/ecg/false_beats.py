"""Rules that mark proposed beats as false, from their times in seconds and their steepness."""

import numpy as np
from numpy.typing import NDArray

from physioprior.signals.arrays import Marks
from pinnac.tuned.percentiles import running_percentile

Values = NDArray[np.float64]  # (proposals,)

REFRACTORY = 0.22  # seconds


def _usual(values: Values, percentile: int) -> Values:
    return running_percentile(values, percentile, 15, "reflect")


def _echoes(times: Values, strength: Values) -> Marks:
    """The weaker of two peaks that one heart cannot both have made."""
    dropped, last = np.zeros(len(times), bool), 0
    for beat in range(1, len(times)):
        if times[beat] - times[last] >= REFRACTORY:
            last = beat
        elif strength[beat] > strength[last]:
            dropped[last], last = True, beat
        else:
            dropped[beat] = True
    return dropped


def _t_waves(times: Values, strength: Values) -> Marks:
    """Blunt peaks soon after a beat. One of a fast run of wide beats is followed as soon."""
    gaps, after = np.diff(times), strength[1:]
    late = (gaps < 0.45) & (after < 0.33 * np.minimum(strength[:-1], _usual(strength, 60)[1:]))
    alone = np.r_[gaps[1:] > 1.15 * gaps[:-1], True]
    return np.r_[False, late | (gaps < 0.36) & alone & (after < 0.8 * strength[:-1])]


def _faint(times: Values, strength: Values) -> Marks:
    """SleepECG lowers its threshold until a pause has a beat."""
    return strength < 0.15 * _usual(strength, 70)


def _intruders(times: Values, strength: Values) -> Marks:
    """Weak peaks between two beats that are one ordinary interval apart."""
    weak = strength[1:-1] < 0.6 * np.minimum(strength[:-2], strength[2:])
    needless = times[2:] - times[:-2] < 1.3 * _usual(np.diff(times), 70)[1:]
    return np.r_[False, weak & needless, False]


RULES = (_echoes, _t_waves, _faint, _intruders)  # in the order in which they apply
