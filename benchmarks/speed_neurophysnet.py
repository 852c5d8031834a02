"""The Tensor-CSPNet branch, and a whole fit. Run it on an idle machine: ``nox -s speed``."""

import sys
from collections.abc import Iterator
from functools import partial

import numpy as np
import torch
from spd_learn.models import TensorCSPNet as LibraryNet
from torch import nn

from neurophysnet import NeuroPhysNetClassifier
from neurophysnet.paper.filter_bank import BANDS, SFREQ, FilterBank, filter_into_bands
from neurophysnet.paper.tensor_cspnet import N_FEATURES, TensorCSPNet
from ratios import Ratio, median_seconds, report, training_step

TRIALS, CHANNELS, SAMPLES, BATCH, EPOCHS = 128, 22, 1000, 64, 10


def eeg() -> np.ndarray[tuple[int, ...], np.dtype[np.float32]]:
    """Mixed sources of unequal size, in µV. White noise would be easier to diagonalise."""
    rng = np.random.default_rng(0)
    mixing = rng.standard_normal((CHANNELS, CHANNELS)) * np.geomspace(1, 15, CHANNELS)
    return (mixing @ rng.standard_normal((TRIALS, CHANNELS, SAMPLES))).astype(np.float32)


def ratios() -> Iterator[Ratio]:
    X, y = eeg(), np.arange(TRIALS) % 4
    _, covariances = FilterBank(BANDS, 2, 0.5, 0.01)(X[:BATCH])
    branch = nn.Sequential(TensorCSPNet(CHANNELS, 2, len(BANDS)), nn.Linear(N_FEATURES, 4))
    library, filtered = (
        LibraryNet(n_patches=2),
        torch.from_numpy(filter_into_bands(X[:BATCH], BANDS)),
    )
    steps = training_step(branch, covariances), training_step(library, filtered)
    ours, peer = median_seconds(*steps, rounds=7)
    yield Ratio("branch's step vs spd_learn's TensorCSPNet", 1e3 * ours, 1e3 * peer, "ms", 2)

    model = partial(NeuroPhysNetClassifier, sfreq=SFREQ, epochs=EPOCHS, device="cpu")
    fits = (partial(model(kernels=kernels).fit, X, y) for kernels in ("auto", "reference"))
    ours, reference = median_seconds(*fits, rounds=1)
    yield Ratio('fit vs kernels="reference"', ours, reference, "s", 2)


if __name__ == "__main__":
    torch.manual_seed(0)
    print(f"NeuroPhysNet, on {torch.get_num_threads()} threads; {EPOCHS} epochs of {TRIALS} trials")
    sys.exit(0 if report(ratios()) else 1)
