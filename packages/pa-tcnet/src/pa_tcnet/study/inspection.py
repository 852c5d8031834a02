"""What the report's figures need from a fitted model. No test label is read."""

import math
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from sklearn.decomposition import PCA

from pa_tcnet.classifier import PATCNetClassifier
from pa_tcnet.paper.network import PATCNet
from physioprior.signals.positions import electrode_positions
from physioprior.signals.trials import Trials

_SOURCE_TRIALS = 160  # that are sampled for the embedding figure
_PCA_COMPONENTS = 10  # that are stored for its t-SNE


def inspect_pseudo_labels(model: PATCNetClassifier, test: Trials) -> dict[str, Any]:
    return {"decisions": model._decisions}


def inspect_fully(model: PATCNetClassifier, test: Trials, train: Trials) -> dict[str, Any]:
    """The pseudo-labels, the patient's clinical row, and the data of embeddings and scalp maps."""
    network = model.network_
    assert isinstance(network, PATCNet)
    assert train.labels is not None
    assert test.subjects is not None
    rows = np.random.default_rng(0).permutation(len(train))[:_SOURCE_TRIALS]
    target = model._inputs(test)
    signals = np.concatenate([model._inputs(train[rows]), target])  # the source's come first
    with torch.no_grad():
        batches = torch.from_numpy(signals).split(64)
        tokens = (network.blocks(network.encoder(batch)) for batch in batches)
        states = torch.cat([network.head[:2](batch) for batch in tokens])  # normed and flattened
    log_power = np.log(signals.var(axis=2) + 1e-6)
    positions = electrode_positions(model.front_end_.match_channels(model._new_trials(test)))
    return {
        **inspect_pseudo_labels(model, test),
        "clinical": (test.clinical or {}).get(str(test.subjects[0])),
        "source_labels": train.labels[rows].astype(str).tolist(),
        "signal_space": _pca(log_power),
        "state_space": _pca(states.numpy()),
        "positions": None if positions is None else positions.round(4).tolist(),
        "log_power": log_power[len(rows) :].astype(float).round(3).tolist(),
        "reliance": _channel_sensitivity(network, target).round(4).tolist(),
    }


def _pca(features: NDArray[Any]) -> list[list[float]]:
    pca = PCA(min(_PCA_COMPONENTS, *features.shape), random_state=0)
    return pca.fit_transform(features.astype(float)).round(2).tolist()


@torch.no_grad()
def _channel_sensitivity(network: PATCNet, signals: NDArray[np.float32]) -> NDArray[np.float64]:
    """(channels,): the change in the last class's probability if a channel is 20% weaker."""
    stride = math.ceil(len(signals) / 16)  # at most 16 trials
    inputs = torch.from_numpy(signals[::stride])
    gains = 1 - 0.2 * torch.eye(inputs.shape[1])[..., None]
    weakened = torch.stack([network(inputs * gain).softmax(dim=1)[:, -1] for gain in gains])
    return (weakened - network(inputs).softmax(dim=1)[:, -1]).mean(dim=1).double().numpy()
