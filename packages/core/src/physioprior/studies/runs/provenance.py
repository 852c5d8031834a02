"""What a run was made with: code, libraries and hardware."""

import hashlib
import json
import platform
import re
import site
import sys
import sysconfig
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import loky
import torch

from physioprior._utils.processor import processor_name
from physioprior.models.devices import resolve_device

_LIBRARIES = (
    "braindecode catboost lightgbm mamba-ssm mne numba numpy optuna pyriemann pytorch-tabnet "
    "scikit-learn scipy torch triton wfdb xgboost xgboost-cpu"
)
# The digest leaves out these files. They change no prediction, or do so only through settings and
# splits, which a cell's key holds.
_OUTSIDE_CELLS = re.compile(
    r"(cli|commands|live|report|study/(figures|sections))\b"
    r"|studies/(bench|comparison|reports|reproduce)\b"
    r"|studies/runs/(?!cells\.py)"
)


def versions(*distributions: str) -> dict[str, str]:
    installed = {"python": platform.python_version()}
    for name in ("physioprior", *distributions, *_LIBRARIES.split(" ")):
        with suppress(metadata.PackageNotFoundError):
            installed[name] = metadata.version(name)
    return installed


def describe_machine(device: str, packages: Sequence[str]) -> dict[str, Any]:
    """The device, libraries and hardware with which this process would run cells."""
    resolved = resolve_device(device)
    description = {"versions": versions(*packages), "hardware": hardware(resolved)}
    return {"device": str(resolved), "library_versions": library_versions(), **description}


def library_versions() -> str:
    """The versions that go into a cell's key."""
    return json.dumps(versions())


def code_digest(estimator: Any) -> str:
    """A digest of the code behind an estimator, since installs from git share a version number."""
    return hashlib.sha256("".join(package_digests(estimator).values()).encode()).hexdigest()


def package_digests(estimator: Any) -> dict[str, str]:
    packages = {"physioprior", type(estimator).__module__.partition(".")[0]}
    return {package: package_digest(package) for package in sorted(packages)}


@cache
def package_digest(package: str) -> str:
    digest = hashlib.sha256()
    for root in map(Path, getattr(sys.modules.get(package), "__path__", ())):
        paths = [*root.rglob("*.py"), *root.glob("weights/*.safetensors")]
        for path in sorted(paths, key=Path.as_posix):
            if not _OUTSIDE_CELLS.match(path.relative_to(root).as_posix()):
                digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


def file_digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).hexdigest()


def is_installed(path: Path) -> bool:
    """Whether a source file is Python's own, or a library's."""
    folders = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    return any(map(path.is_relative_to, folders))


def hardware(device: torch.device) -> dict[str, Any]:
    system = f"{platform.system()} {platform.machine()}"
    machine = {"system": system, "processor": processor_name(), "cores": loky.cpu_count()}
    if device.type != "cuda" or not torch.cuda.is_available():
        return machine | {"device": device.type}
    index = torch.cuda.current_device() if device.index is None else device.index
    return machine | {"device": torch.cuda.get_device_name(device), "gpu": index}
