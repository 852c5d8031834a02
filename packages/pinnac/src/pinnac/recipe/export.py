"""Adding the networks to their model file as ONNX graphs."""

from typing import Any

import numpy as np
import torch

from physioprior._utils.errors import InputError, import_extra
from physioprior.cli.commands.export import onnx_program
from physioprior.models.model_file import ModelFile
from pinnac.classifier import PINNACClassifier
from pinnac.ecg.networks import onnx_graph
from pinnac.ecg.networks.graphs import exportable_modules, torch_graph

_TOLERANCE = 1e-2  # between the logits of a graph and of its module


def _asinh(x: Any) -> Any:
    """Asinh from operators that onnxruntime vectorises. Its own Asinh is not vectorised."""
    op = import_extra("onnxscript", "export").opset18
    one, tiny = (op.Constant(value_float=value) for value in (1.0, 1e-30))
    magnitude, root = op.Abs(x), op.Sqrt(op.Add(op.Mul(x, x), one))
    return op.Mul(op.Div(x, op.Max(magnitude, tiny)), op.Log(op.Add(magnitude, root)))


def add_graphs(file: ModelFile, classifier: PINNACClassifier) -> None:
    """Export each network in the file, check the graph against its module, and store it."""
    for name, (module, examples, free_axes) in exportable_modules(file, classifier).items():
        shapes = tuple(dict.fromkeys(axes, torch.export.Dim.DYNAMIC) for axes in free_axes)
        translations = {torch.ops.aten.asinh.default: _asinh}
        program = onnx_program(
            module, examples, shapes, optimize=True, custom_translation_table=translations
        )
        content = program.model_proto.SerializeToString()
        inputs = [example.numpy() for example in examples]
        pairs = zip(onnx_graph(content)(*inputs), torch_graph(module)(*inputs), strict=True)
        if not all(
            np.allclose(from_onnx, from_torch, _TOLERANCE, _TOLERANCE)
            for from_onnx, from_torch in pairs
        ):
            raise InputError(
                f"The ONNX graph of the {name} differs from its module. Upgrade onnxruntime and "
                "onnxscript, and report it if that does not help."
            )
        file.put("onnx", {name: np.frombuffer(content, np.uint8)})
