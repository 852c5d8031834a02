"""Units of voltage, and noticing when the stated one cannot be right."""

import re
import warnings

import numpy as np
from numpy.typing import NDArray

from physioprior._utils.errors import InputError, check_choice

_MICROVOLTS_PER = {"V": 1e6, "mV": 1e3, "uV": 1.0, "µV": 1.0, "μV": 1.0, "nV": 1e-3}
# Standard deviations of scalp EEG, generously: from one narrow band to a drifting raw channel.
PLAUSIBLE_MICROVOLTS = (0.1, 1e5)
USUAL_EEG = 10.0  # µV
_SPELLINGS = {
    "V": r"^V$|[\[(]V[\])]|\bvolts?\b|unit\W+V\b",
    "mV": r"(?<![a-z])(m ?V|m(illi)?volts?)\b|мВ",
    "uV": r"(?<![a-z])([uµμ] ?V|([uµμ]|micro)volts?)\b|мкВ",
    "nV": r"(?<![a-z])(nV|nanovolts?)\b",
}


def microvolts_per(unit: str) -> float:
    check_choice("unit", unit, _MICROVOLTS_PER)
    return _MICROVOLTS_PER[unit]


def stated_unit(text: str) -> str | None:
    """The one unit of voltage that a text names, if it does."""
    found = {
        unit for unit, pattern in _SPELLINGS.items() if re.search(pattern, text, re.IGNORECASE)
    }
    return found.pop() if len(found) == 1 else None


def likeliest_unit(size: float, usual_microvolts: float) -> str:
    """The unit in which a signal of this size is nearest to the usual one."""
    usual = ("V", "mV", "uV")
    return min(usual, key=lambda u: abs(np.log(size * microvolts_per(u) / usual_microvolts)))


def check_amplitude(signals: NDArray[np.float32], unit: str, remedy: str) -> None:
    """Raise if most trials of (trials, channels, samples) cannot be EEG in ``unit``; warn if some.

    Exactly flat channels, such as a reference, say nothing about the unit and are passed over.
    """
    spreads = [trial.std(axis=-1, dtype=np.float64) for trial in signals]
    low, high = (limit / microvolts_per(unit) for limit in PLAUSIBLE_MICROVOLTS)
    if all(low <= spread.min() and spread.max() <= high for spread in spreads):
        return
    sizes = np.array([np.median(s[s > 0]) if s.any() else np.nan for s in spreads])
    odd = np.flatnonzero((sizes < low) | (sizes > high))
    if not len(odd):
        return
    typical = float(np.median(sizes[odd]))
    likely = likeliest_unit(typical, USUAL_EEG)
    words = {"V": "volts", "mV": "millivolts", "uV": "microvolts"}
    guess = f" They look like {words[likely]}." if likely != unit else ""
    problem = (
        f"{len(odd)} of {len(signals)} trials (the first is trial {odd[0]}) vary by about "
        f"{typical:.2g} {words.get(unit, 'microvolts')}, which is not the size of EEG.{guess}"
    )
    if 2 * len(odd) >= np.isfinite(sizes).sum():
        raise InputError(f"{problem} {remedy}")
    warnings.warn(f"{problem} Convert or drop these trials.", stacklevel=2)
