"""A continuous ECG with its marked beats, and cutting it into :class:`Beats`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Self

import numpy as np
from numpy.typing import NDArray

from physioprior._utils.errors import InputError, format_list
from physioprior.signals.beats import Beats

HALF_WINDOW = 100 / 360  # seconds either side of the R peak

_AAMI_GROUPS = {"N": "NLRej", "S": "AaJS", "V": "VE", "F": "F", "Q": "/fQ"}
# Annotation symbol → class
AAMI = {symbol: name for name, symbols in _AAMI_GROUPS.items() for symbol in symbols}
FIVE_SYMBOLS = {symbol: symbol for symbol in "NLRVA"}


@dataclass(frozen=True, eq=False)
class Ecg:
    name: str
    signals: NDArray[np.float32]  # (leads, samples) in mV; the first lead is the one to classify
    sfreq: float
    peaks: NDArray[np.int64]  # each beat's sample, rising; at least two
    symbols: NDArray[np.str_]  # each beat's annotation

    def intervals(self) -> NDArray[np.float64]:
        """(beats, 2) seconds before and after each beat. The two end beats repeat their one."""
        gaps = np.pad(np.diff(self.peaks) / self.sfreq, 1, mode="edge")
        return np.stack([gaps[:-1], gaps[1:]], axis=1)

    def at(self, sfreq: float) -> Self:
        from scipy import signal  # it takes a second to import

        up, down = Fraction(sfreq / self.sfreq).limit_denominator(1000).as_integer_ratio()
        signals = signal.resample_poly(self.signals, up, down, axis=1, padtype="median")
        peaks = np.round(self.peaks * up / down).astype(np.int64)
        return replace(self, signals=signals.astype(np.float32), sfreq=sfreq, peaks=peaks)

    def beats(self, classes: Mapping[str, str]) -> Beats | None:
        """The beats whose symbols are in ``classes`` and whose windows are whole, if any.

        Each window loses its mean, which is the electrodes' offset and says nothing of the heart.
        """
        half, lead = round(HALF_WINDOW * self.sfreq), self.signals[0]
        whole = (self.peaks >= half) & (self.peaks + half <= len(lead))
        kept = whole & np.isin(self.symbols, list(classes))
        if not kept.any():
            return None
        windows = lead[self.peaks[kept, None] + np.arange(-half, half)]
        return self.as_beats(windows - windows.mean(1, keepdims=True), self.sfreq, kept, classes)

    def as_beats(
        self,
        rows: NDArray[np.float32],
        sfreq: float | None,
        kept: NDArray[np.bool_],
        classes: Mapping[str, str],
    ) -> Beats:
        """``rows`` with the labels and times of the ``kept`` beats."""
        return Beats(
            rows,
            sfreq,
            labels=np.array([classes[symbol] for symbol in self.symbols[kept]]),
            subjects=np.full(len(rows), self.name),
            onsets=self.peaks[kept] / self.sfreq,
            intervals=self.intervals()[kept],
        )


def no_beats_error(names: list[str], classes: Mapping[str, str]) -> InputError:
    return InputError(
        f"Record {format_list(names)} holds no beat marked {format_list(classes)}. Choose other "
        "--subjects."
    )
