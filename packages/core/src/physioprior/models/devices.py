"""Choosing where a network runs, and putting tensors there."""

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
_SHARE = 0.5  # of a GPU's free memory, which training data may fill


def resolve_device(name: str) -> torch.device:
    """``"auto"`` is a CUDA GPU that torch can use, else the CPU: Apple's GPU lacks our kernels."""
    if name == "auto":
        return _best_device() if torch.cuda.is_available() else torch.device("cpu")
    check_device(name)
    device = torch.device(name)
    if (device.type == "cuda" and (device.index or 0) >= torch.cuda.device_count()) or (
        device.type == "mps" and not torch.backends.mps.is_available()
    ):
        raise InputError(f"torch finds no {name} device on this machine. Use the device 'cpu'.")
    if device.type == "cuda" and (problem := _lack_of_code(device.index)):
        raise InputError(f"{problem}. {_REMEDY}, or use the device 'cpu'.")
    return device


def usable_gpus() -> list[int]:
    count = torch.cuda.device_count() if torch.cuda.is_available() else 0
    return [index for index in range(count) if not _lack_of_code(index)]


def _best_device() -> torch.device:
    if not (problem := _lack_of_code(None)):
        return torch.device("cuda")
    if gpus := usable_gpus():
        return torch.device("cuda", gpus[0])
    _say_once(f"{problem}, so the CPU does the work. {_REMEDY} to use it.")
    return torch.device("cpu")


@cache
def _say_once(note: str) -> None:
    warnings.warn(note, stacklevel=2)


def _lack_of_code(index: int | None) -> str | None:
    """Why this torch cannot run on that GPU, or on the current one."""
    if not (built := torch.cuda.get_arch_list()):
        return None
    if torch.version.hip:
        architecture = torch.cuda.get_device_properties(index).gcnArchName.partition(":")[0]
        runs = any(name.partition(":")[0] == architecture or "generic" in name for name in built)
    else:
        major, minor = torch.cuda.get_device_capability(index)
        architecture, runs = f"sm_{major}{minor}", any(_runs(name, major, minor) for name in built)
    return (
        None
        if runs
        else f"This torch has no code for the GPU ({architecture}), only for {format_list(built)}"
    )


def _runs(name: str, major: int, minor: int) -> bool:
    """Machine code serves later minor versions, and PTX all later GPUs, unless it ends in a."""
    if not (parts := re.fullmatch(r"(sm|compute)_(\d+)(\d)([a-z]?)", name)):
        return True  # a form that we do not know is no reason to refuse
    built = int(parts[2]), int(parts[3])
    if parts[4] == "a":
        return built == (major, minor)
    return built <= (major, minor) and (
        built[0] == major or (parts[1], parts[4]) == ("compute", "")
    )


@contextmanager
def seeded(seed: int, device: torch.device) -> Iterator[None]:
    """Seed the CPU and ``device`` for a block, and leave all random states as they were."""
    with torch.random.fork_rng([], device_type="cpu"):
        torch.default_generator.manual_seed(seed)
        if device.type == "cpu":
            yield
            return
        gpus = torch.get_device_module(device)
        before = gpus.get_rng_state(device)
        with gpus.device(device) if device.type == "cuda" else nullcontext():
            gpus.manual_seed(seed)  # torch's own would seed every GPU
        try:
            yield
        finally:
            gpus.set_rng_state(before, device)


def has_room(device: torch.device, size: int) -> bool:
    """For so many bytes of training data. Apple's GPU shares the CPU's memory."""
    if device.type == "mps":
        return size < _SHARE * torch.mps.recommended_max_memory()
    return device.type != "cuda" or size < _SHARE * torch.cuda.mem_get_info(device)[0]


def to_device(tensor: Tensor, device: torch.device) -> Tensor:
    """A copy to a GPU that does not wait for the work before it. Apple's could read it too late."""
    return tensor.to(device, non_blocking=device.type not in ("cpu", "mps"))
