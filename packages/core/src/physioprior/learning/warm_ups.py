"""Runs that differ only after a warm-up, as an ablation's do, train that warm-up once.

This applies only inside :func:`sharing_starts` and on a CPU, and changes no bit of a result.
"""

import copy
import hashlib
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

_MOST_KEPT = 32


@dataclass
class Savings:
    seconds: float = 0.0  # what the reused epochs took when they ran


_SAVINGS: ContextVar[Savings | None] = ContextVar("savings", default=None)
_KEPT: dict[str, tuple[dict[str, Any], float]] = {}


@contextmanager
def sharing_starts() -> Iterator[Savings]:
    savings = Savings()
    token = _SAVINGS.set(savings)
    try:
        yield savings
    finally:
        _SAVINGS.reset(token)


def is_sharing() -> bool:
    return _SAVINGS.get() is not None


def digest(about: object, tensors: Iterable[Tensor]) -> str:
    sha = hashlib.sha256(repr(about).encode())
    for tensor in tensors:
        sha.update(repr(tensor.shape).encode())
        sha.update(torch.atleast_1d(tensor).contiguous().numpy().data)
    return sha.hexdigest()


class Start:
    """The place of one warm-up's outcome. ``key`` is a digest of all that it depends on."""

    def __init__(self, key: str) -> None:
        self._key, self._begun = key, time.perf_counter()

    def find(self, trace: str | None) -> dict[str, Any] | None:
        """The kept state, if there is one that traced these inputs. None asks for no trace."""
        state, seconds = _KEPT.get(self._key, ({}, 0.0))
        savings = _SAVINGS.get()
        if not state or savings is None or trace not in (None, state["traced"]):
            return None
        savings.seconds += seconds
        return copy.deepcopy(state)

    def keep(self, state: dict[str, Any]) -> None:
        _KEPT[self._key] = (copy.deepcopy(state), time.perf_counter() - self._begun)
        if len(_KEPT) > _MOST_KEPT:
            del _KEPT[next(iter(_KEPT))]
