"""What the heads of a fitted model have learnt, for the report."""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from physioprior.signals.beats import Beats
from pinnac.classifier import PINNACClassifier
from pinnac.kernels.derivatives import states_and_rates
from pinnac.kernels.residuals import residuals
from pinnac.paper.time_grid import DURATION, MAX_CURRENT
from pinnac.tuned.network import PINNAC
from pinnac.tuned.sequence.network import encode

TIMES = DURATION * torch.linspace(0, 1, 81) ** 1.5  # closer together in the upstroke
CURRENT = MAX_CURRENT / 2
# The residuals are averaged over about so many beats, each at so many random times and currents.
_N_BEATS, _N_DRAWS = 256, 16


@torch.no_grad()
def inspect_heads(model: PINNACClassifier, beats: Beats) -> dict[str, Any]:
    """Each prior's mean residual and swing of V, and a beat and its path per predicted class."""
    network = model.network_
    assert isinstance(network, PINNAC)
    if network.heads is None:
        return {}
    inputs = torch.from_numpy(model._inputs(beats))
    sequence_features = encode(network, inputs)[0] if model.sequence else None

    def features(rows: slice | list[int]) -> Tensor:
        if sequence_features is None:
            return network.encoder(inputs[rows])
        return sequence_features[rows]

    h = features(slice(None, None, max(len(inputs) // _N_BEATS, 1)))
    fractions = torch.rand(2, 1, _N_DRAWS * len(h), generator=torch.Generator().manual_seed(0))
    fractions = fractions.expand(-1, len(network.priors), -1)
    t, current = DURATION * fractions[0], MAX_CURRENT * fractions[1]
    states, rates = states_and_rates(network.heads, h.repeat(_N_DRAWS, 1), t, current)
    errors = residuals(network.fields, states, rates, current).mean(dim=1)
    voltage = trajectories(network, h)[..., 0]
    swing = (voltage.amax(dim=2) - voltage.amin(dim=2)).mean(dim=1)

    predicted = model.classes_[model._logits(inputs).argmax(dim=1).numpy()]
    rows = {str(c): _most_typical_beat(beats.signals, predicted == c) for c in np.unique(predicted)}
    paths = trajectories(network, features(list(rows.values()))).transpose(0, 1)
    return {
        "residual": dict(zip(network.priors, errors.tolist(), strict=True)),
        "swing": dict(zip(network.priors, swing.tolist(), strict=True)),
        "sfreq": beats.sfreq,
        "examples": {
            label: {
                "beat": _rounded_list(beats.signals[row]),
                "states": dict(zip(network.priors, _rounded_list(path.numpy()), strict=True)),
            }
            for (label, row), path in zip(rows.items(), paths, strict=True)
        },
    }


def trajectories(network: PINNAC, h: Tensor) -> Tensor:
    """The states (priors, beats, times, 2) at ``TIMES`` and ``CURRENT``."""
    assert network.heads is not None
    t = TIMES.repeat(len(h)).expand(len(network.priors), -1)
    states = network.heads(h.repeat_interleave(len(TIMES), dim=0), t, torch.full_like(t, CURRENT))
    return states.unflatten(1, (len(h), len(TIMES)))


def _most_typical_beat(signals: NDArray[np.float32], is_candidate: NDArray[np.bool_]) -> int:
    """The index of the candidate that is nearest to the candidates' median."""
    candidates = signals[is_candidate]
    distances = np.abs(candidates - np.median(candidates, axis=0)).sum(axis=1)
    return int(np.flatnonzero(is_candidate)[distances.argmin()])


def _rounded_list(values: NDArray[np.float32]) -> Any:
    return values.astype(float).round(4).tolist()
