"""Simulated two-lead ECG with normal, bundle-branch block, atrial and ventricular beats.

A beat is a sum of Gaussian waves. Each patient has their own heart rate, wave sizes and lead axes,
and one shape for conducted beats: normal, or a left or right bundle-branch block. Ectopic beats
come early. An atrial one has the conducted shape after an altered P wave. A ventricular one is
wide, has no P wave, and is followed by a compensatory pause. A few beats are fusion beats, and a
few are unclassifiable. The numbers are heuristics, and were not fitted to recordings.
"""

from dataclasses import replace

import numpy as np

from physioprior.datasets.mitdb import extract_beats
from physioprior.datasets.mitdb_features import compute_features
from physioprior.datasets.request import Request
from physioprior.evaluation.protocols import DATABASE_SEPARATOR
from physioprior.signals.arrays import Float64Array
from physioprior.signals.beats import Beats, concatenate_beats
from physioprior.signals.ecg import Ecg
from physioprior.signals.processing.noise import Noise, simulated_noise

_SUBJECTS = [str(number) for number in range(1, 13)]
_SFREQ = 360.0
# A wave is its time after the R peak in s, its amplitude in mV, and its width in s.
_P, _ECTOPIC_P = (-0.17, 0.12, 0.025), (-0.14, -0.06, 0.02)
_QRS_AND_T = {
    "N": [(-0.03, -0.1, 0.008), (0, 1.2, 0.01), (0.028, -0.25, 0.01), (0.24, 0.3, 0.05)],
    "L": [(-0.015, 0.7, 0.018), (0.03, 0.7, 0.02), (0.26, -0.25, 0.055)],
    "R": [(0, 0.8, 0.01), (0.035, -0.4, 0.014), (0.075, 0.3, 0.016), (0.26, 0.15, 0.05)],
    "V": [(0, 1.5, 0.03), (0.07, -0.5, 0.03), (0.25, -0.5, 0.06)],
    "Q": [(0, -0.8, 0.05), (0.1, 0.6, 0.02)],
}
_PROBABILITIES = (0.78, 0.08, 0.1, 0.025, 0.015)  # of a conducted beat, and of A, V, F and Q
_PREMATURITY = {"A": 0.72, "V": 0.65, "F": 0.95}  # as fractions of the patient's RR interval


def load(request: Request) -> Beats:
    records = list(map(simulate_record, request.choose("subject", _SUBJECTS, "the simulated ECG")))
    if request.form == "features":
        return concatenate_beats([compute_features(record) for record in records])
    if request.form == "across":  # every second patient stands in for another database
        records[::2] = [replace(r, name=f"other{DATABASE_SEPARATOR}{r.name}") for r in records[::2]]
    return extract_beats(records, "aami" if request.form == "across" else request.form)


def load_noise(_request: Request) -> Noise:
    return simulated_noise(_SFREQ, seed=0)


def simulate_record(subject: str, n_beats: int = 300) -> Ecg:
    """Simulate one patient's record, seeded by the patient's number."""
    rng = np.random.default_rng([21, int(subject)])
    conducted = "NNLNNR"[(int(subject) - 1) // 2 % 6]
    symbols = rng.choice([conducted, *"AVFQ"], n_beats, p=_PROBABILITIES)

    rr = np.array([_PREMATURITY.get(symbol, 1.0) for symbol in symbols])
    rr[1:][(symbols[:-1] == "V") & (rr[1:] == 1)] = 2 - _PREMATURITY["V"]  # compensatory pause
    rr *= rng.uniform(0.7, 1.05) * rng.lognormal(0, 0.04, n_beats)
    peaks = np.round((0.5 + rr.cumsum()) * _SFREQ).astype(np.int64)
    offsets = np.arange(-round(0.3 * _SFREQ), round(0.5 * _SFREQ))

    def draw(waves: list[tuple[float, float, float]]) -> Float64Array:
        """Sum the waves into (leads, offsets), with random widths and gains in each lead."""
        centre, amplitude, width = np.array(waves).T[..., None]
        width = width * rng.lognormal(0, 0.1, width.shape)
        curves = amplitude * np.exp(-0.5 * ((offsets / _SFREQ - centre) / width) ** 2)
        return rng.normal([[1.0], [-0.4]], 0.15, (2, len(waves))) @ curves

    qrs_and_t = draw(_QRS_AND_T[conducted])
    templates = {conducted: qrs_and_t + draw([_P]), "A": qrs_and_t + draw([_ECTOPIC_P])}
    templates["V"] = draw(_QRS_AND_T["V"])
    templates["F"] = (templates["V"] + templates[conducted]) / 2
    signals = np.zeros((2, peaks[-1] + round(_SFREQ)))
    for peak, symbol in zip(peaks, symbols, strict=True):
        beat = draw(_QRS_AND_T["Q"]) if symbol == "Q" else templates[symbol]
        signals[:, peak + offsets] += rng.lognormal(0, 0.06) * beat

    times = np.arange(signals.shape[1]) / _SFREQ
    signals += 0.08 * np.sin(2 * np.pi * rng.uniform(0.2, 0.35) * times)  # breathing
    signals += 0.025 * rng.standard_normal(signals.shape)
    signals *= rng.lognormal(0, 0.2)
    return Ecg(subject, signals.astype(np.float32), _SFREQ, peaks, symbols)
