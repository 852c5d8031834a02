"""Loading the networks that analyse a recording from their model file.

They run as ONNX graphs, because importing torch takes longer than analysing hours of ECG.
"""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from physioprior._utils.errors import InputError
from physioprior.models.model_file import ModelFile, damaged_model_error
from physioprior.signals.arrays import Float32Array
from pinnac.ecg.networks.trees import Trees

if TYPE_CHECKING:
    from pinnac.classifier import PINNACClassifier

SHIPPED_WEIGHTS = Path(__file__).parents[2] / "weights" / "pinnac.safetensors"

Graph = Callable[..., Sequence[Float32Array]]  # a network: arrays in, a sequence of arrays out


@dataclass(frozen=True)
class Networks:
    """All networks of an analysis. ``modules.py`` and ``graphs.py`` give their array shapes."""

    detector: Graph
    rhythm: Graph
    encoder: Graph
    beat_heads: Graph
    strip_head: Graph
    trees: Trees
    head_classes: NDArray[np.str_]  # the classes of ``beat_heads``
    user_model: "PINNACClassifier | None" = None  # labels the beats in place of ``beat_heads``

    @property
    def classes(self) -> NDArray[np.str_]:
        """The classes of the model that labels the beats."""
        if self.user_model is None:
            return self.head_classes
        return self.user_model.classes_.astype(str)


def onnx_graph(content: bytes) -> Graph:
    """Load a serialised ONNX model as a function of positional inputs."""
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1  # the blocks of a recording run in parallel instead
    options.log_severity_level = 3  # errors only
    session = onnxruntime.InferenceSession(content, options, providers=["CPUExecutionProvider"])
    names = [argument.name for argument in session.get_inputs()]
    return lambda *inputs: session.run(None, dict(zip(names, inputs, strict=True)))


@cache
def shipped_networks() -> Networks:
    return _from_recipe_file(SHIPPED_WEIGHTS, ModelFile.read(SHIPPED_WEIGHTS))


def load_networks(path: Path | None, device: str = "auto") -> Networks:
    """Load the shipped networks, a file that the recipe wrote, or a user's beat classifier.

    A user's classifier is combined with the shipped networks.
    """
    file = None if path is None else ModelFile.read(path)
    if device not in ("auto", "cpu"):
        from physioprior.models.devices import resolve_device

        resolve_device(device)
        if file is None or file.get("detector"):
            warnings.warn("The ECG networks run on the CPU, whatever --device.", stacklevel=2)
    if path is None or file is None:
        return shipped_networks()
    if file.get("detector"):
        return _from_recipe_file(path, file)
    from pinnac.classifier import PINNACClassifier

    model = PINNACClassifier.load(path).set_params(device=device)
    if model.sfreq_ is None:
        raise InputError(f"{path} reads features, not waveforms. Make one with pinnac fit.")
    return replace(shipped_networks(), user_model=model)


def _from_recipe_file(path: Path, file: ModelFile) -> Networks:
    try:
        graphs: dict[str, Any] = {
            name: onnx_graph(content.tobytes()) for name, content in file.get("onnx").items()
        }
        if not graphs:
            graphs = _from_torch_weights(path, file)
        classes = np.array(file.metadata["classes"], str)
        return Networks(**graphs, trees=Trees(**file.get("rhythm.trees")), head_classes=classes)
    except InputError:
        raise
    except Exception as error:  # onnxruntime's errors share no narrower base
        raise damaged_model_error(path, error) from error


def _from_torch_weights(path: Path, file: ModelFile) -> dict[str, Graph]:
    """Files of earlier releases have no ONNX graphs, and no rhythm network."""
    from pinnac.classifier import PINNACClassifier
    from pinnac.ecg.networks.graphs import exportable_modules, torch_graph

    classifier = PINNACClassifier.load(path)
    classifier.network_.cpu()
    graphs = {
        name: torch_graph(part.module)
        for name, part in exportable_modules(file, classifier).items()
    }
    return {"rhythm": shipped_networks().rhythm} | graphs
