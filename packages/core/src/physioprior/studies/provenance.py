"""What a run was made with: code, libraries and hardware."""

import hashlib
import platform
import sys
from collections.abc import Iterable
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import joblib
import torch

_LIBRARIES = (
    "braindecode catboost lightgbm mamba-ssm mne numba numpy optuna pyriemann pytorch-tabnet "
    "scikit-learn scipy torch wfdb xgboost xgboost-cpu"
)
# Code that changes no prediction, or only through settings and splits, which a cell's key holds.
_PRESENTATION = {"cli", "evaluation", "figures", "sections", "studies", "study"}
_PREDICTING = {"cells.py", "conditions.py", "metrics.py"}  # the exceptions within those folders


def versions(distribution: str) -> dict[str, str]:
    found = {"python": platform.python_version()}
    for name in ("physioprior", distribution, *_LIBRARIES.split(" ")):
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


def code_digest(estimators: Iterable[Any]) -> str:
    """A digest of the code behind these estimators: installs from git share one version number."""
    packages = {"physioprior", *(type(e).__module__.partition(".")[0] for e in estimators)}
    digest = hashlib.sha256()
    for package in sorted(packages):
        for root in map(Path, getattr(sys.modules.get(package), "__path__", ())):
            for path in sorted(root.rglob("*.py")):
                part = path.relative_to(root).parts[0].removesuffix(".py")
                if part not in _PRESENTATION or path.name in _PREDICTING:
                    digest.update(path.read_bytes())
    return digest.hexdigest()


def hardware(device: torch.device) -> dict[str, Any]:
    processor = platform.processor() or platform.machine()
    with suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        processor = next(line for line in lines if "model name" in line).partition(": ")[2]
    return {
        "system": f"{platform.system()} {platform.machine()}",
        "processor": processor,
        "cores": joblib.cpu_count(),
        "device": torch.cuda.get_device_name(device) if device.type == "cuda" else device.type,
    }
