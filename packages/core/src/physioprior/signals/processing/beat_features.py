"""The 32 columns of Sakib's MIT-BIH feature table, computed from an ECG.

The table's author gives the columns but no code. So the waves are found by our own rule, as the
extremes of fixed windows around each R peak, and the values differ from the public file's.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from physioprior._utils.errors import InputError
from physioprior.signals.beats import Beats
from physioprior.signals.ecg import AAMI, Ecg

_PER_LEAD = (
    *("pre-RR", "post-RR", "pPeak", "tPeak", "rPeak", "sPeak", "qPeak"),
    *("qrs_interval", "pq_interval", "qt_interval", "st_interval"),
    *(f"qrs_morph{number}" for number in range(5)),
)
COLUMNS = tuple(f"{lead}_{name}" for lead in (0, 1) for name in _PER_LEAD)


def feature_rows(ecg: Ecg) -> Beats:
    """A row for each beat but the last, which has no following interval; AAMI classes."""
    if len(ecg.signals) < 2:
        raise InputError(
            f"Record {ecg.name} has one lead, and the feature table needs two. Leave it out with "
            "--subjects."
        )
    kept = np.isin(ecg.symbols, list(AAMI))
    kept[-1] = False
    rows = np.concatenate([_lead_features(ecg, lead) for lead in ecg.signals[:2]], axis=1)
    return ecg.as_beats(rows[kept].astype(np.float32), None, kept, AAMI)


def _lead_features(ecg: Ecg, lead: NDArray[np.float32]) -> NDArray[np.float64]:
    """(beats, 16): amplitudes in mV, intervals in samples."""
    band = signal.butter(2, (0.5, 40), "bandpass", fs=ecg.sfreq, output="sos")
    wave = signal.sosfiltfilt(band, lead)

    def extreme(
        origin: NDArray[np.int64], start: float, end: float, sign: int
    ) -> NDArray[np.int64]:
        offsets = np.arange(round(start * ecg.sfreq), round(end * ecg.sfreq) + 1)
        window = np.clip(origin[:, None] + offsets, 0, len(wave) - 1)
        return window[np.arange(len(window)), (sign * wave[window]).argmax(axis=1)]

    r = extreme(ecg.peaks, -0.03, 0.03, +1)
    q, s = extreme(r, -0.08, 0, -1), extreme(r, 0, 0.10, -1)
    p, t = extreme(q, -0.20, -0.01, +1), extreme(s, 0.04, 0.35, +1)
    across_qrs = np.linspace(q, s, 5, endpoint=False).round().astype(int)  # (5, beats)
    return np.column_stack(
        [
            np.round(ecg.intervals() * ecg.sfreq),
            *wave[np.stack([p, t, r, s, q])],
            *(s - q, q - p, t - p, t - s),  # the table's "qt" runs from P to T
            *wave[across_qrs],
        ]
    )
