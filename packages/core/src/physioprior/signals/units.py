"""Units of voltage, and checking a stated unit against the amplitude of the signals."""

import re
import warnings

import numpy as np

from physioprior._utils.errors import InputError, check_choice
from physioprior.signals.arrays import Float32Array, Float64Array

_MICROVOLTS_PER = {"V": 1e6, "mV": 1e3, "uV": 1.0, "µV": 1.0, "μV": 1.0, "nV": 1e-3}
# Wide limits on the standard deviation of scalp EEG: from one narrow band to a drifting raw channel
PLAUSIBLE_MICROVOLTS = (0.1, 1e5)
TYPICAL_EEG_MICROVOLTS = 10.0  # a typical standard deviation, in µV
_SPELLINGS = {
    "V": r"^V$|[\[(]V[\])]|\bvolts?\b|unit\W+V\b",
    "mV": r"(?<![a-z])(m ?V|m(illi)?volts?)\b|мВ",
    "uV": r"(?<![a-z])([uµμ] ?V|([uµμ]|micro)volts?)\b|мкВ",
    "nV": r"(?<![a-z])(nV|nanovolts?)\b",
}


def microvolts_per(unit: str) -> float:
    check_choice("unit", unit, _MICROVOLTS_PER)
    return _MICROVOLTS_PER[unit]


def parse_unit(text: str) -> str | None:
    """Return the unit of voltage that a text names, or None if it names none or several."""
    units = [unit for unit, regex in _SPELLINGS.items() if re.search(regex, text, re.IGNORECASE)]
    return units[0] if len(units) == 1 else None


def guess_unit(amplitude: float, typical_microvolts: float) -> str:
    """Return the unit in which `amplitude` is nearest to the typical one, on a log scale."""
    units = ("V", "mV", "uV")
    return min(units, key=lambda u: abs(np.log(amplitude * microvolts_per(u) / typical_microvolts)))


def is_plausible(amplitudes: Float64Array) -> bool:
    """Whether the channels that have a signal have the size of EEG. ``amplitudes`` are in µV."""
    low, high = PLAUSIBLE_MICROVOLTS
    return bool(amplitudes.any() and low <= np.median(amplitudes[amplitudes > 0]) <= high)


def check_amplitude(signals: Float32Array, unit: str, remedy: str) -> None:
    """Check that `signals` (trials, channels, samples) have the amplitude of EEG in `unit`.

    Raises if at least half of the trials do not, and warns if fewer do not. Exactly flat channels,
    such as a reference, are ignored.
    """
    stds = [trial.std(axis=-1, dtype=np.float64) for trial in signals]
    low, high = (limit / microvolts_per(unit) for limit in PLAUSIBLE_MICROVOLTS)
    if all(low <= std.min() and std.max() <= high for std in stds):
        return
    amplitudes = np.array([np.median(std[std > 0]) if std.any() else np.nan for std in stds])
    outliers = np.flatnonzero((amplitudes < low) | (amplitudes > high))
    if not len(outliers):
        return
    typical = float(np.median(amplitudes[outliers]))
    likely = guess_unit(typical, TYPICAL_EEG_MICROVOLTS)
    words = {"V": "volts", "mV": "millivolts", "uV": "microvolts"}
    guess = f" They look like {words[likely]}." if likely != unit else ""
    problem = (
        f"{len(outliers)} of {len(signals)} trials (the first is trial {outliers[0]}) vary by "
        f"about {typical:.2g} {words.get(unit, 'microvolts')}, which is not the size of EEG.{guess}"
    )
    if 2 * len(outliers) >= np.isfinite(amplitudes).sum():
        raise InputError(f"{problem} {remedy}")
    warnings.warn(f"{problem} Convert or drop these trials.", stacklevel=2)
