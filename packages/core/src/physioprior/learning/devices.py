"""Choosing where a network runs."""

import re

import torch

from physioprior.errors import InputError


def resolve_device(name: str) -> torch.device:
    """``"auto"`` is CUDA where present, else the CPU, whose fused kernels Apple's GPU lacks."""
    if name == "auto":
        return torch.device("cuda" if torch.cuda.is_available() else "cpu")
    if not re.fullmatch(r"cpu|mps|cuda(:\d+)?", str(name)):
        raise InputError(f"Unknown device {name!r}. Choose from: auto, cpu, cuda, cuda:N, mps.")
    device = torch.device(name)
    if (device.type == "cuda" and (device.index or 0) >= torch.cuda.device_count()) or (
        device.type == "mps" and not torch.backends.mps.is_available()
    ):
        raise InputError(f"torch finds no {name} device on this machine. Use the device 'cpu'.")
    return device
