"""A continuous ECG with its annotated beats, and cutting it into `Beats`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Self

import numpy as np
from numpy.typing import NDArray

from physioprior.signals.arrays import BoolArray, Float32Array, Float64Array
from physioprior.signals.beats import Beats

_HALF_WINDOW = 100 / 360  # seconds on each side of the R peak: 100 samples at MIT-BIH's rate

_AAMI_GROUPS = {"N": "NLRej", "S": "AaJS", "V": "VE", "F": "F", "Q": "/fQ"}
# WFDB annotation symbol → AAMI class
AAMI = {symbol: name for name, symbols in _AAMI_GROUPS.items() for symbol in symbols}


@dataclass(frozen=True, eq=False)
class Ecg:
    name: str
    signals: Float32Array  # (leads, samples) in mV; the first lead is the one to classify
    sfreq: float
    peaks: NDArray[np.int64]  # the sample of each R peak, in increasing order; at least two
    symbols: NDArray[np.str_]  # each beat's annotation

    def intervals(self) -> Float64Array:
        """Return the RR intervals (beats, 2) before and after each beat, in seconds.

        The first and the last beat have only one interval, which is repeated.
        """
        rr = np.pad(np.diff(self.peaks) / self.sfreq, 1, mode="edge")
        return np.stack([rr[:-1], rr[1:]], axis=1)

    def resample(self, sfreq: float) -> Self:
        from scipy import signal  # it takes a second to import

        up, down = Fraction(sfreq / self.sfreq).limit_denominator(1000).as_integer_ratio()
        signals = signal.resample_poly(self.signals, up, down, axis=1, padtype="median")
        peaks = np.round(self.peaks * up / down).astype(np.int64)
        return replace(self, signals=signals.astype(np.float32), sfreq=sfreq, peaks=peaks)

    def extract_beats(self, classes: Mapping[str, str]) -> Beats | None:
        """Cut out the beats whose symbols are in `classes`. Returns None if there are none.

        Beats too near an end of the record are skipped. The mean of each window is subtracted,
        since it is only the electrodes' offset.
        """
        half, lead = round(_HALF_WINDOW * self.sfreq), self.signals[0]
        fits = (self.peaks >= half) & (self.peaks + half <= len(lead))
        keep = fits & np.isin(self.symbols, list(classes))
        if not keep.any():
            return None
        windows = lead[self.peaks[keep, None] + np.arange(-half, half)]
        return self.as_beats(windows - windows.mean(1, keepdims=True), self.sfreq, keep, classes)

    def as_beats(
        self, rows: Float32Array, sfreq: float | None, keep: BoolArray, classes: Mapping[str, str]
    ) -> Beats:
        """Attach the labels and times of the beats in the mask `keep` to their `rows`."""
        return Beats(
            rows,
            sfreq,
            labels=np.array([classes[symbol] for symbol in self.symbols[keep]]),
            subjects=np.full(len(rows), self.name),
            onsets=self.peaks[keep] / self.sfreq,
            intervals=self.intervals()[keep],
        )
