"""Training the model of the hands: sources from several montages, and crops of a trial."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from pa_tcnet.tuned.hands.erd_readout import PRIOR_VARIANCE, SFREQ, asymmetry, fit_erd_readout
from pa_tcnet.tuned.hands.sources import hand_sources, subject_filters
from pa_tcnet.tuned.mirror import Mirror
from physioprior.models.training.loop import Objective
from physioprior.signals.arrays import Float32Array, Float64Array
from physioprior.signals.processing.filters import Signals

MIRROR = Mirror([1, 0], [1, 0])
CROP = round(2 * SFREQ)  # samples that the network reads at once

MONTAGES = {
    "21 over the motor areas": [row + column for row in ("FC", "C", "CP") for column in "531z246"],
    "OpenBCI's 8": ["Fp1", "Fp2", "C3", "C4", "P7", "P8", "O1", "O2"],
    "C3, Cz, C4": ["C3", "Cz", "C4"],
}


def montage_views(
    signals: Signals, names: Sequence[str], subjects: NDArray[np.int64]
) -> Float32Array:
    """The sources (trials, montages, 2, samples) from all channels, and from each sub-montage."""
    smaller = [montage for montage in MONTAGES.values() if set(montage) < set(names)]
    out = np.empty((len(signals), 1 + len(smaller), 2, signals.shape[2]), np.float32)
    for index, montage in enumerate([names, *smaller]):
        for subject in np.unique(subjects):
            is_subject = subjects == subject
            picked = signals[is_subject][:, [names.index(name) for name in montage]]
            out[is_subject, index] = hand_sources(picked, subject_filters(picked, montage))
    return out


def fit_centred_erd_readout(
    sources: Float32Array, is_left: NDArray[np.bool_], subjects: NDArray[np.int64]
) -> Float64Array:
    """Fit to ``montage_views``. Each subject is centred, as calibration will centre a new one."""
    trials, montages = sources.shape[:2]
    features = asymmetry(sources.reshape(trials * montages, 2, -1))
    features = features.reshape(trials, montages, *features.shape[1:])
    for subject in np.unique(subjects):
        is_subject = subjects == subject
        features[is_subject] -= features[is_subject].mean(axis=(0, 2), keepdims=True)
    variance = PRIOR_VARIANCE / montages  # since each trial occurs once in each montage
    return fit_erd_readout(np.concatenate(features), is_left.repeat(montages), variance)


class CropObjective(Objective):
    """Augment each trial with a random montage, crop, polarity and mirroring.

    The network then cannot rely on activity that is time-locked to the cue, which live data lack.
    """

    def __init__(self, sources: Float32Array, targets: NDArray[np.int64]) -> None:
        super().__init__(torch.from_numpy(_pad_to_crop(sources)), torch.from_numpy(targets))

    def batch(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        crops = self.inputs.unfold(3, CROP, 1)
        _, montages, _, starts, _ = crops.shape
        montage, start, sign, mirrored = (
            torch.randint_like(rows, choices) for choices in (montages, starts, 2, 2)
        )
        inputs = crops[rows, montage, :, start] * (2 * sign - 1)[:, None, None]
        inputs = torch.where(mirrored.bool()[:, None, None], inputs.flip(1), inputs)
        return inputs, self.targets[rows] ^ mirrored


def overlapping_crops(sources: NDArray[Any]) -> NDArray[Any]:
    """(trials, crops, 2, CROP), which cover the trial and overlap by about half."""
    sources = _pad_to_crop(sources)
    last_start = sources.shape[2] - CROP
    starts = np.linspace(0, last_start, 1 + round(2 * last_start / CROP)).astype(int)
    return np.stack([sources[..., start : start + CROP] for start in starts], axis=1)


def _pad_to_crop(sources: Float32Array) -> Float32Array:
    missing = CROP - sources.shape[-1]
    if missing <= 0:
        return sources
    return np.pad(sources, [*[(0, 0)] * (sources.ndim - 1), (0, missing)], "reflect")
