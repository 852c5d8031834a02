"""A cache of PGTC's warm-up, which the variants in an ablation study have in common.

A cached warm-up gives bit-identical results. It is used only on a CPU, where training is
deterministic.
"""

import copy
import hashlib
import time
from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor, nn

from physioprior.models.training.loop import Checkpoint, History, Objective, Schedule, device_of

_MAX_CACHED = 32
_CACHE: dict[str, dict[str, Any]] = {}  # by a digest of all that the warm-up depends on


class CachedWarmup(Checkpoint):
    """Saves and restores the first ``epochs``, in which ``objective`` is plain cross-entropy."""

    def __init__(self, objective: Objective, epochs: int, kernels: str) -> None:
        self._objective, self._epochs, self._kernels = objective, epochs, kernels
        self._key: str | None = None
        self.reused_seconds = 0.0  # what the restored epochs took when they ran

    def restore(
        self, network: nn.Module, optimisers: list[torch.optim.Optimizer], schedule: Schedule
    ) -> History:
        objective, trace = self._objective, self._objective.trace
        if not self._epochs or device_of(network).type != "cpu" or objective.probe:
            return []
        self._stateful: list[Any] = [network, *optimisers]
        self._start_time = time.perf_counter()
        self._trace_digest = _digest((), [trace.inputs]) if trace else None
        data = torch.get_rng_state(), objective.inputs, objective.targets
        settings = self._epochs, self._kernels, schedule
        self._key = _digest(settings, [*data, *network.state_dict().values()])

        state = _CACHE.get(self._key)
        if state is None or self._trace_digest not in (None, state["traced"]):
            return []
        state = copy.deepcopy(state)
        for item, saved in zip(self._stateful, state["parts"], strict=True):
            item.load_state_dict(saved)
        torch.set_rng_state(state["random"])
        if trace:
            trace.logits = state["logits"]
        self.reused_seconds = state["seconds"]
        return state["history"]

    def after_epoch(self, history: History) -> None:
        if self._key is None or len(history) != self._epochs:
            return
        trace = self._objective.trace
        state = {
            "parts": [item.state_dict() for item in self._stateful],
            "random": torch.get_rng_state(),
            "history": history,
            "traced": self._trace_digest,
            "logits": trace and trace.logits,
            "seconds": time.perf_counter() - self._start_time,
        }
        _CACHE[self._key] = copy.deepcopy(state)
        if len(_CACHE) > _MAX_CACHED:
            del _CACHE[next(iter(_CACHE))]


def _digest(settings: object, tensors: Iterable[Tensor]) -> str:
    sha = hashlib.sha256(repr(settings).encode())
    for tensor in tensors:
        sha.update(repr(tensor.shape).encode())
        sha.update(torch.atleast_1d(tensor).contiguous().numpy().data)
    return sha.hexdigest()
