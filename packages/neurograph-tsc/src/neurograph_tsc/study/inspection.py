"""A fitted model's attention, and the band powers of its test trials."""

from typing import Any

import torch

from neurograph_tsc.classifier import NeuroGraphClassifier
from neurograph_tsc.paper.network import NeuroGraph
from neurograph_tsc.paper.objective import relative_power
from physioprior.signals.trials import Trials


@torch.no_grad()
def inspect_attention(model: NeuroGraphClassifier, test: Trials) -> dict[str, Any]:
    """Per trial: the attention that each node receives, whose mean is 1, and relative α and β."""
    network, inputs = model.network_, torch.from_numpy(model._inputs(test))
    assert isinstance(network, NeuroGraph)
    attention = torch.cat([network.details(batch).attention for batch in inputs.split(16)])
    received = torch.zeros(inputs.shape[:2]).index_add(1, network.edges.sources, attention)
    z = torch.from_numpy(model._preprocess(model._new_trials(test))) if model.relative else inputs
    return {
        "positions": None if model.positions_ is None else model.positions_.tolist(),
        "attention": received.double().round(decimals=4).tolist(),
        "band_power": relative_power(z).double().round(decimals=4).tolist(),
    }
