"""What the report's figures need from a fitted model. No test label is read."""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from sklearn.decomposition import PCA

from pa_tcnet.classifier import PATCNetClassifier
from pa_tcnet.paper.network import PATCNet
from physioprior.signals.positions import known_positions
from physioprior.signals.trials import Trials

_SOURCE_TRIALS, _DIMENSIONS = 160, 10  # that are kept for the embeddings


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
        states = torch.cat([network.head[:2](network.blocks(network.encoder(b))) for b in batches])
    power = np.log(signals.var(axis=2) + 1e-6)
    positions = known_positions(model.front_end_.matched(model._new_trials(test)))
    return {
        **inspect_pseudo_labels(model, test),
        "clinical": (test.clinical or {}).get(str(test.subjects[0])),
        "source_labels": train.labels[rows].astype(str).tolist(),
        "signal_space": _reduced(power),
        "state_space": _reduced(states.numpy()),
        "positions": None if positions is None else positions.round(4).tolist(),
        "log_power": power[len(rows) :].astype(float).round(3).tolist(),
        "reliance": _reliance(network, target).round(4).tolist(),
    }


def _reduced(features: NDArray[Any]) -> list[list[float]]:
    analysis = PCA(min(_DIMENSIONS, *features.shape), random_state=0)
    return analysis.fit_transform(features.astype(float)).round(2).tolist()


@torch.no_grad()
def _reliance(network: PATCNet, signals: NDArray[np.float32]) -> NDArray[np.float64]:
    """(channels,): how far the last class's probability moves when a channel is a fifth weaker."""
    inputs = torch.from_numpy(signals[:: -(-len(signals) // 16)])
    gains = 1 - 0.2 * torch.eye(inputs.shape[1])[..., None]
    weakened = torch.stack([network(inputs * gain).softmax(dim=1)[:, -1] for gain in gains])
    return (weakened - network(inputs).softmax(dim=1)[:, -1]).mean(dim=1).double().numpy()
