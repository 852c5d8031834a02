"""Statistics and example traces of a fitted model's v and w on test trials."""

import math
from typing import Any

import torch

from neurophysnet.classifier import NeuroPhysNetClassifier
from neurophysnet.paper.objective import mean_residual
from physioprior.signals.electrodes import channels_to_plot
from physioprior.signals.trials import Trials

_SAMPLED_TRIALS = 64


def inspect_states(model: NeuroPhysNetClassifier, test: Trials) -> dict[str, Any]:
    """The residual is that of the model's own equations, whether or not it was trained on them."""
    if not model.physics:
        return {}
    stride = math.ceil(len(test) / _SAMPLED_TRIALS)
    states = torch.from_numpy(model.states(test[::stride]))
    v = states[:, :, 0]  # (trials, windows, nodes, points)
    shown = channels_to_plot(model.front_end_.ch_names, model.front_end_.n_chans)
    return {
        "residual": float(mean_residual(model, states)),
        "variance_over_time": float(v.var(dim=-1).mean()),
        "variance_over_trials": float(v.var(dim=0, correction=0).mean()),
        "dt": model.dt,
        "traces": {
            name: states[0, 0, :, node].double().round(decimals=3).tolist()
            for name, node in shown.items()
        },
    }
