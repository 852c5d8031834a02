"""The networks of a model file as torch modules that can be exported to ONNX."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from physioprior.models.model_file import ModelFile
from physioprior.signals.arrays import Float32Array
from pinnac.classifier import PINNACClassifier
from pinnac.ecg.networks.constants import N_SUMMARY_FEATURES, STATE_STEP
from pinnac.ecg.networks.modules import Detector, RhythmHeads, RhythmNetwork, Weights
from pinnac.features.sequence_rows import N_COLUMNS, RUN_LENGTH
from pinnac.paper.network import EncoderWithHeads
from pinnac.tuned.sequence.network import SequenceEncoder


class Exportable(NamedTuple):
    """A module whose inputs and outputs are plain tensors, and what tracing it needs."""

    module: nn.Module
    example_inputs: tuple[Tensor, ...]
    dynamic_axes: tuple[tuple[int, ...], ...]  # for each input


class _Encoder(nn.Module):
    def __init__(self, encoder: nn.Module) -> None:
        super().__init__()
        assert isinstance(encoder, SequenceEncoder)
        self.encoder = encoder

    def forward(self, runs: Tensor, signs: Tensor) -> Tensor:
        """Runs (runs, beats, columns) and signs → embeddings (signs, runs, beats, features)."""
        return self.encoder.encode_padded(runs, signs)


class _BeatHeads(nn.Module):
    def __init__(self, network: EncoderWithHeads, heads: RhythmHeads) -> None:
        super().__init__()
        self.network, self.fibrillation = network, heads.fibrillation

    def forward(self, h: Tensor) -> tuple[Tensor, Tensor]:
        """Embeddings (beats, features) → class logits (beats, classes) and AF logits (beats,)."""
        return self.network.logits(h, h), self.fibrillation(h)[:, 0]


def exportable_modules(file: ModelFile, classifier: PINNACClassifier) -> dict[str, Exportable]:
    """The file's networks, by their names in ``Networks``. Earlier files have no ``rhythm``."""
    network, n_features = classifier.network_, classifier.hidden[-1]
    assert isinstance(network, EncoderWithHeads)
    heads = RhythmHeads(n_features)
    _load(heads, {k: v for k, v in file.get("rhythm").items() if not k.startswith("trees.")})

    leads, embeddings = torch.randn(2, 2, 40 * STATE_STEP), torch.rand(2, 9, n_features)
    runs, signs = torch.rand(3, RUN_LENGTH, N_COLUMNS), torch.tensor([1.0, -1.0])
    detector = _load(Detector(), file.get("detector"))
    strip_inputs = embeddings, torch.ones(2, 9), torch.randn(2, N_SUMMARY_FEATURES)
    parts = {
        "detector": Exportable(detector, (leads,), ((0, 2),)),
        "encoder": Exportable(_Encoder(network.encoder), (runs, signs), ((0,), (0,))),
        "beat_heads": Exportable(_BeatHeads(network, heads), (embeddings[0],), ((0,),)),
        "strip_head": Exportable(heads, strip_inputs, ((0, 1), (0, 1), (0,))),
    }
    if weights := file.get("rhythm_network"):
        parts["rhythm"] = Exportable(_load(RhythmNetwork(), weights), (leads,), ((0, 2),))
    for part in parts.values():
        part.module.eval().requires_grad_(False)
    return parts


def torch_graph(module: nn.Module) -> Callable[..., Sequence[Float32Array]]:
    """Wrap a module so that it is called like its ONNX graph, with NumPy arrays."""

    def run(*inputs: Float32Array) -> list[Float32Array]:
        outputs = module(*(torch.from_numpy(np.ascontiguousarray(x)) for x in inputs))
        if isinstance(outputs, Tensor):
            outputs = (outputs,)
        return [output.numpy() for output in outputs]

    return run


def _load(module: nn.Module, weights: Weights) -> nn.Module:
    module.load_state_dict({name: torch.tensor(values) for name, values in weights.items()})
    return module
