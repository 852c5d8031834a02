"""Choosing the device that a network runs on, seeding it, and moving tensors to it."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import cache

import torch
from torch import Tensor

from physioprior._utils.choices import check_device
from physioprior._utils.errors import InputError, format_list

_REMEDY = "Install a build of torch for it"
_MAX_MEMORY_FRACTION = 0.5  # of a GPU's free memory, which training data may fill


def resolve_device(name: str) -> torch.device:
    """``"auto"`` is a CUDA GPU that torch can use, else the CPU: Apple's GPU lacks our kernels."""
    if name == "auto":
        return _best_gpu_or_cpu() if torch.cuda.is_available() else torch.device("cpu")
    check_device(name)
    device = torch.device(name)
    lacks_cuda = device.type == "cuda" and (device.index or 0) >= torch.cuda.device_count()
    if lacks_cuda or (device.type == "mps" and not torch.backends.mps.is_available()):
        raise InputError(f"torch finds no {name} device on this machine. Use the device 'cpu'.")
    if device.type == "cuda" and (problem := _unsupported_reason(device.index)):
        raise InputError(f"{problem}. {_REMEDY}, or use the device 'cpu'.")
    return device


def usable_gpus() -> list[int]:
    count = torch.cuda.device_count() if torch.cuda.is_available() else 0
    return [index for index in range(count) if not _unsupported_reason(index)]


def _best_gpu_or_cpu() -> torch.device:
    if not (problem := _unsupported_reason(None)):
        return torch.device("cuda")
    if gpus := usable_gpus():
        return torch.device("cuda", gpus[0])
    _warn_once(f"{problem}, so the CPU does the work. {_REMEDY} to use it.")
    return torch.device("cpu")


@cache
def _warn_once(note: str) -> None:
    warnings.warn(note, stacklevel=2)


def _unsupported_reason(index: int | None) -> str | None:
    """Why this build of torch cannot run on a GPU, or None. No ``index`` is the current GPU."""
    if not (targets := torch.cuda.get_arch_list()):
        return None
    if torch.version.hip:
        architecture = torch.cuda.get_device_properties(index).gcnArchName.partition(":")[0]
        if any(name.partition(":")[0] == architecture or "generic" in name for name in targets):
            return None
    else:
        major, minor = torch.cuda.get_device_capability(index)
        architecture = f"sm_{major}{minor}"
        if any(_is_compatible(name, major, minor) for name in targets):
            return None
    return f"This torch has no code for the GPU ({architecture}), only for {format_list(targets)}"


def _is_compatible(target: str, major: int, minor: int) -> bool:
    """Whether code for a CUDA ``target``, such as sm_80, runs on a GPU of this capability.

    Machine code (sm) runs on later minor versions, and PTX (compute) on all later GPUs. A target
    that ends in "a" runs only on its own version.
    """
    if not (parts := re.fullmatch(r"(sm|compute)_(\d+)(\d)([a-z]?)", target)):
        return True  # a form that we do not know is no reason to refuse
    kind, version, suffix = parts[1], (int(parts[2]), int(parts[3])), parts[4]
    if suffix == "a":
        return version == (major, minor)
    return version <= (major, minor) and (version[0] == major or (kind, suffix) == ("compute", ""))


@contextmanager
def seeded(seed: int, device: torch.device) -> Iterator[None]:
    """Seed the CPU and ``device`` for a block, and leave all random states as they were."""
    with torch.random.fork_rng([], device_type="cpu"):
        torch.default_generator.manual_seed(seed)
        if device.type == "cpu":
            yield
            return
        backend = torch.get_device_module(device)
        rng_state = backend.get_rng_state(device)
        with backend.device(device) if device.type == "cuda" else nullcontext():
            backend.manual_seed(seed)  # torch.manual_seed would seed every GPU
        try:
            yield
        finally:
            backend.set_rng_state(rng_state, device)


def has_room(device: torch.device, size: int) -> bool:
    """Whether ``size`` bytes of training data fit. Apple's GPU shares the CPU's memory."""
    if device.type == "mps":
        return size < _MAX_MEMORY_FRACTION * torch.mps.recommended_max_memory()
    return device.type != "cuda" or size < _MAX_MEMORY_FRACTION * torch.cuda.mem_get_info(device)[0]


def to_device(tensor: Tensor, device: torch.device) -> Tensor:
    """Copy without waiting for the GPU, except to Apple's, which could read the source too late."""
    return tensor.to(device, non_blocking=device.type not in ("cpu", "mps"))
