"""Simulated two-lead ECG with normal, bundle-branch block, atrial and ventricular beats.

A beat is a sum of Gaussian waves. Each patient has their own rate, wave sizes and lead axes, and
one conducted shape: normal, or a left or right bundle-branch block. Ectopic beats come early. An
atrial one has the conducted shape after an altered P wave; a ventricular one is wide, has no P wave
and is followed by a full pause. A few fuse with a conducted beat, and a few are unclassifiable.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from physioprior.datasets.mitdb import cut_records
from physioprior.datasets.request import Request
from physioprior.evaluation.protocols import ELSEWHERE
from physioprior.signals.beats import Beats, join_beats
from physioprior.signals.ecg import Ecg
from physioprior.signals.identifiers import select
from physioprior.signals.processing.beat_features import feature_rows
from physioprior.signals.processing.noise import Noise, simulated_noise

SUBJECTS = tuple(str(number) for number in range(1, 13))

_SFREQ = 360.0
# Each wave's time after the R peak in s, its height in mV, and its width in s.
_P, _ECTOPIC_P = (-0.17, 0.12, 0.025), (-0.14, -0.06, 0.02)
_VENTRICLES = {
    "N": [(-0.03, -0.1, 0.008), (0, 1.2, 0.01), (0.028, -0.25, 0.01), (0.24, 0.3, 0.05)],
    "L": [(-0.015, 0.7, 0.018), (0.03, 0.7, 0.02), (0.26, -0.25, 0.055)],
    "R": [(0, 0.8, 0.01), (0.035, -0.4, 0.014), (0.075, 0.3, 0.016), (0.26, 0.15, 0.05)],
    "V": [(0, 1.5, 0.03), (0.07, -0.5, 0.03), (0.25, -0.5, 0.06)],
}
_SHARES = {"conducted": 0.78, "A": 0.08, "V": 0.1, "F": 0.025, "Q": 0.015}
_PREMATURITY = {"A": 0.72, "V": 0.65, "F": 0.95}  # as shares of the patient's interval


def load(request: Request) -> Beats:
    subjects = select("subject", request.subjects, SUBJECTS, "the simulated ECG")
    records = (simulate_record(subject) for subject in subjects)
    if request.form == "features":
        return join_beats([feature_rows(record) for record in records])
    if request.form == "across":  # every other patient stands for another database
        named = enumerate(records, start=1)
        records = (replace(r, name=f"other{ELSEWHERE}" * (n % 2) + r.name) for n, r in named)
    return cut_records(records, "aami" if request.form == "across" else request.form)


def load_noise(_request: Request) -> Noise:
    return simulated_noise(_SFREQ, seed=0)


def simulate_record(subject: str, beats: int = 300) -> Ecg:
    """One patient's record. It depends on the patient's number alone."""
    rng = np.random.default_rng([21, int(subject)])
    conducted = "NNLNNR"[(int(subject) - 1) // 2 % 6]
    kinds = rng.choice(list(_SHARES), beats, p=list(_SHARES.values()))
    symbols = np.where(kinds == "conducted", conducted, kinds).astype("U1")

    gaps = np.array([_PREMATURITY.get(symbol, 1.0) for symbol in symbols])
    gaps[1:][(symbols[:-1] == "V") & (gaps[1:] == 1)] = 2 - _PREMATURITY["V"]
    gaps *= rng.uniform(0.7, 1.05) * rng.lognormal(0, 0.04, beats)
    peaks = np.round((0.5 + gaps.cumsum()) * _SFREQ).astype(np.int64)
    offsets = np.arange(-round(0.3 * _SFREQ), round(0.5 * _SFREQ))

    def shape(waves: list[tuple[float, float, float]]) -> NDArray[np.float64]:
        """(leads, offsets), as this patient shows these waves."""
        centre, height, width = np.array(waves).T[..., None]
        width = width * rng.lognormal(0, 0.1, width.shape)
        curves = height * np.exp(-0.5 * ((offsets / _SFREQ - centre) / width) ** 2)
        return rng.normal([[1.0], [-0.4]], 0.15, (2, len(waves))) @ curves

    qrs_and_t = shape(_VENTRICLES[conducted])
    shapes = {conducted: qrs_and_t + shape([_P]), "A": qrs_and_t + shape([_ECTOPIC_P])}
    shapes["V"] = shape(_VENTRICLES["V"])
    shapes["F"] = (shapes["V"] + shapes[conducted]) / 2
    signals = np.zeros((2, peaks[-1] + round(_SFREQ)))
    for peak, symbol in zip(peaks, symbols, strict=True):
        wave = shape([(0, -0.8, 0.05), (0.1, 0.6, 0.02)]) if symbol == "Q" else shapes[symbol]
        signals[:, peak + offsets] += rng.lognormal(0, 0.06) * wave

    seconds = np.arange(signals.shape[1]) / _SFREQ
    signals += 0.08 * np.sin(2 * np.pi * rng.uniform(0.2, 0.35) * seconds)  # breathing
    signals += 0.025 * rng.standard_normal(signals.shape)
    return Ecg(
        subject, (signals * rng.lognormal(0, 0.2)).astype(np.float32), _SFREQ, peaks, symbols
    )
