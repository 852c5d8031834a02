"""The networks that read a recording, and the one file that holds them.

They run in NumPy: importing torch takes longer than reading hours of ECG.
"""

import warnings
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import NDArray

from physioprior.errors import InputError
from physioprior.learning.model_file import ModelFile, damaged
from pinnac.ecg.networks.detector import Detecting
from pinnac.ecg.networks.encoder import Encoding
from pinnac.ecg.networks.readouts import Classifying, Rhythm

if TYPE_CHECKING:
    from pinnac.classifier import PINNACClassifier

SHIPPED = Path(__file__).parents[2] / "weights" / "pinnac.safetensors"


@dataclass(frozen=True)
class Networks:
    detector: Detecting
    encoder: Encoding
    classifier: Classifying
    rhythm: Rhythm
    known: NDArray[np.str_]  # the classifier's classes
    own: "PINNACClassifier | None" = None  # a user's, which labels the beats in its place

    @property
    def classes(self) -> NDArray[np.str_]:
        return self.known if self.own is None else self.own.classes_.astype(str)

    @classmethod
    def of(cls, file: ModelFile) -> Self:
        return cls(
            Detecting(file.get("detector")),
            Encoding(file.get("network.encoder")),
            Classifying(file.get("network")),
            Rhythm(file.get("rhythm")),
            np.array(file.metadata["classes"], str),
        )


@cache
def shipped() -> Networks:
    return Networks.of(ModelFile.read(SHIPPED))


def load_networks(path: Path | None, device: str = "auto") -> Networks:
    """A file that holds a classifier alone gets the shipped networks beside it."""
    file = None if path is None else ModelFile.read(path)
    if device not in ("auto", "cpu"):
        from physioprior.learning.devices import resolve_device

        resolve_device(device)
        if file is None or file.get("detector"):
            warnings.warn("The ECG networks run on the CPU, whatever --device.", stacklevel=2)
    if path is None or file is None:
        return shipped()
    if file.get("detector"):
        if _forms(file) != _forms(ModelFile.read(SHIPPED)):
            raise damaged(path, ValueError("its networks have other layers than the recipe's"))
        return Networks.of(file)
    from pinnac.classifier import PINNACClassifier

    model = PINNACClassifier.load(path).set_params(device=device)
    if model.sfreq_ is None:
        raise InputError(f"{path} reads features, not waveforms. Make one with pinnac fit.")
    return replace(shipped(), own=model)


def _forms(file: ModelFile) -> object:
    shapes = {name: (array.shape, array.dtype) for name, array in file.arrays.items()}
    return shapes, file.metadata.get("classes")
