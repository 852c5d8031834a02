"""The three networks that read a recording, and the one file that holds them."""

from dataclasses import dataclass
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Self

import torch
from torch import nn

from physioprior.errors import InputError
from physioprior.learning.devices import seeded
from physioprior.learning.model_file import ModelFile, damaged
from pinnac.classifier import PINNACClassifier
from pinnac.ecg.detection.network import Detector
from pinnac.ecg.rhythm_heads import RhythmHeads

SHIPPED = Path(str(resources.files("pinnac") / "weights" / "pinnac.safetensors"))


@dataclass(frozen=True)
class Networks:
    detector: Detector
    classifier: PINNACClassifier
    rhythm: RhythmHeads  # they read the classifier's features
    own: PINNACClassifier | None = None  # a user's, which labels the beats in its place

    @property
    def labeller(self) -> PINNACClassifier:
        return self.own or self.classifier

    def save(self, path: Path) -> None:
        """A model file that ``PINNACClassifier.load`` reads too."""
        self.classifier._export(file := ModelFile())
        for name, network in (("detector", self.detector), ("rhythm", self.rhythm)):
            file.put(name, {key: value.numpy() for key, value in network.state_dict().items()})
        file.write(path)

    @classmethod
    def load(cls, path: Path = SHIPPED, device: str = "cpu") -> Self:
        """A file that holds a classifier alone gets the shipped networks beside it."""
        model, file = PINNACClassifier.load(path).set_params(device=device), ModelFile.read(path)
        if model.sfreq_ is None:
            raise InputError(f"{path} reads features, not waveforms. Make one with pinnac fit.")
        if not file.get("detector"):
            ours = cls.load(SHIPPED, device)
            return cls(ours.detector, ours.classifier, ours.rhythm, model)
        with seeded(0, torch.device("cpu")):
            detector, rhythm = Detector(), RhythmHeads(model.hidden[-1])
        try:
            _restore(detector, file, "detector")
            _restore(rhythm, file, "rhythm")
        except RuntimeError as error:
            raise damaged(path, error) from error
        return cls(detector.to(device), model, rhythm)


@cache
def shipped() -> Networks:
    return Networks.load()


def _restore(network: nn.Module, file: ModelFile, section: str) -> None:
    network.load_state_dict({key: torch.tensor(own) for key, own in file.get(section).items()})
    network.eval()
