"""Model files: safetensors, with one JSON value per metadata key. Reading one runs no code."""

import hashlib
import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy
from numpy.typing import NDArray
from safetensors import SafetensorError, safe_open

from physioprior._utils.atomic import write_atomically
from physioprior._utils.errors import InputError

# Format 2 added calibrations and the model of the hands, and format 3 its class for rest and the
# signal reference. Earlier formats are read as they are.
FORMAT_VERSION = 3
_DIGEST_KEY = "sha256"

SMOKE_NOTE = (
    "This model was fitted with --budget smoke, which only checks the wiring. Do not use it."
)


@dataclass
class ModelFile:
    """The content of a model file. Its keys are listed in docs/formats.md."""

    metadata: dict[str, Any] = field(default_factory=dict)
    arrays: dict[str, NDArray[Any]] = field(default_factory=dict)

    def put(self, section: str, arrays: dict[str, NDArray[Any]]) -> None:
        self.arrays |= {f"{section}.{name}": array for name, array in arrays.items()}

    def get(self, section: str) -> dict[str, NDArray[Any]]:
        """The arrays that ``put`` stored under ``section``."""
        prefix = f"{section}."
        names = [name for name in self.arrays if name.startswith(prefix)]
        return {name.removeprefix(prefix): self.arrays[name] for name in names}

    def to_bytes(self) -> bytes:
        entries = {"format_version": FORMAT_VERSION, **self.metadata}
        text = {key: json.dumps(value, default=_json_default) for key, value in entries.items()}
        arrays = {name: np.asarray(array, order="C") for name, array in self.arrays.items()}
        return safetensors.numpy.save(arrays, text | {_DIGEST_KEY: _digest(text, arrays)})

    def write(self, path: str | os.PathLike[str]) -> None:
        write_atomically(Path(path), self.to_bytes())

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> "ModelFile":
        if not Path(path).is_file():
            raise InputError(
                f"There is no model file at {path}. Check the path that it was saved to."
            )
        try:
            with safe_open(path, framework="numpy") as file:
                text = file.metadata() or {}
                arrays = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
            digest = text.pop(_DIGEST_KEY, None)  # earlier releases wrote none
            metadata = {key: json.loads(value) for key, value in text.items()}
            version = int(metadata["format_version"])
        except (SafetensorError, OSError, ValueError, TypeError, KeyError) as error:
            raise damaged_model_error(path, error) from error
        if version > FORMAT_VERSION:
            raise InputError(
                f"{path} has format {version}, and this version reads up to {FORMAT_VERSION}. "
                "Upgrade the package."
            )
        if digest is not None and digest != _digest(text, arrays):
            raise damaged_model_error(path, ValueError("its content does not match its digest"))
        if not all(np.isfinite(array).all() for array in arrays.values()):
            raise damaged_model_error(path, ValueError("some weights are not finite"))
        return cls(metadata, arrays)


def read_metadata(path: Path) -> dict[str, Any]:
    """The header alone, or nothing if the file is absent or is no model file."""
    try:
        with safe_open(path, framework="numpy") as file:
            return {key: json.loads(text) for key, text in (file.metadata() or {}).items()}
    except (SafetensorError, OSError, ValueError):
        return {}


def _digest(text: Mapping[str, str], arrays: Mapping[str, NDArray[Any]]) -> str:
    """SHA-256 of the metadata and the arrays, as a JSON string."""
    layout = {name: [array.dtype.name, array.shape] for name, array in arrays.items()}
    digest = hashlib.sha256(json.dumps([text, layout], sort_keys=True).encode())
    for name in sorted(arrays):
        digest.update(arrays[name].tobytes())
    return json.dumps(digest.hexdigest())


def damaged_model_error(path: str | os.PathLike[str], error: Exception) -> InputError:
    return InputError(
        f"{path} is damaged or is not a physioprior model file ({str(error)[:120]}). "
        "Copy it again, or fit and save the model again."
    )


def _json_default(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, np.random.RandomState):
        return None  # its state has advanced since the fit, and would not reproduce it
    return str(value)  # a torch.device
