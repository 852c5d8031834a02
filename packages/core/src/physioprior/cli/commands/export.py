"""``export``: writing a model as an ONNX file, after checking it in onnxruntime."""

import json
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from physioprior._utils.console import log_warnings, show
from physioprior._utils.errors import InputError, format_list, import_extra
from physioprior.cli.arguments import ONNX_FILE, ExportArgs
from physioprior.cli.shared.loaded_model import LoadedModel
from physioprior.models.eeg import EEGClassifier
from physioprior.models.export.predictor import Predictor
from physioprior.models.outputs import ONNX_GRAPH, check_outputs, write_output
from physioprior.signals.trials import Trials

_OPSET = 18
_N_TEST_TRIALS = 17
_TOLERANCE = 0.001  # of a probability
# In a spiking network, rounding can add or remove a spike, and the logits are spike counts.
_SPIKING_TOLERANCE, _MAX_SPIKING_OUTLIERS = 0.02, 2  # so many trials may exceed the tolerance


def export(loaded: LoadedModel, args: ExportArgs) -> None:
    model, out = loaded.model, args.out
    if out.suffix != ".onnx":
        raise InputError(f"{out} does not end in .onnx. Give --out a name such as model.onnx.")
    check_outputs([(out, ONNX_GRAPH)], [loaded.path], overwrite=args.overwrite)
    for library in ("onnx", "onnxscript", "onnxruntime"):
        import_extra(library, "export", loaded.program, "a build for another Python or processor")
    with log_warnings():
        module = model.to_module(args.samples)
    budget = {"budget": "smoke"} if model._is_smoke_test else {}
    graph = as_onnx(module, {"tmin": loaded.tmin, **budget})
    error = _check_graph(graph, module, model)
    write_output(out, graph, keep_earlier=out == ONNX_FILE)
    names = f": {format_list(module.ch_names, 1000)}" if module.ch_names else ""
    shape = f"(trials, {module.n_chans}, {module.samples})"
    show(f"Input: float32 {shape}, in µV at {module.sfreq:g} Hz{names}")
    show(f"Output: probabilities (trials, {len(module.classes)}): {format_list(module.classes)}")
    show(f"On {_N_TEST_TRIALS} trials of noise, onnxruntime is within {error:.1g} of the model.")
    show(f"Wrote {out}")


def onnx_program(
    module: torch.nn.Module,
    examples: tuple[torch.Tensor, ...],
    dynamic_shapes: tuple[dict[int, Any], ...],
    **options: Any,
) -> "torch.onnx.ONNXProgram":
    """Export ``module`` and simplify its graph. ``options`` go to ``torch.onnx.export``."""
    from onnx_ir.passes.common import ClearMetadataAndDocStringPass
    from onnxscript import optimizer

    options |= {"opset_version": _OPSET, "dynamo": True, "verbose": False}
    with _silenced(), torch.no_grad():
        program = torch.onnx.export(module, examples, dynamic_shapes=dynamic_shapes, **options)
        assert program is not None
        optimizer.fold_constants(program.model)
        optimizer.remove_unused_nodes(program.model)
    ClearMetadataAndDocStringPass()(program.model)  # these hold paths of this machine
    return program


def as_onnx(module: Predictor, extra_metadata: dict[str, Any]) -> bytes:
    program = onnx_program(
        module,
        (torch.zeros(_N_TEST_TRIALS, module.n_chans, module.samples),),
        ({0: torch.export.Dim("trials")},),
        input_names=["eeg"],
        output_names=["probabilities"],
        optimize=False,  # it is slow, and a runtime optimises the graph again
    )
    metadata = extra_metadata | {"classes": module.classes, "channels": module.ch_names}
    metadata |= {"sfreq": module.sfreq, "samples": module.samples, "unit": "uV"}
    program.model.metadata_props.update({key: json.dumps(value) for key, value in metadata.items()})
    return program.model_proto.SerializeToString()


def _check_graph(graph: bytes, module: Predictor, model: EEGClassifier) -> float:
    """Return the largest difference from ``predict_proba``, in a batch and trial by trial."""
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.log_severity_level = 3
    session = onnxruntime.InferenceSession(graph, options, providers=["CPUExecutionProvider"])
    trials = _test_trials(module)
    with _silenced():
        expected = model.predict_proba(trials)
    batches = trials.signals, *trials.signals[:, None]
    together, *alone = (session.run(None, {"eeg": x})[0] for x in batches)
    errors = np.abs([together, np.concatenate(alone)] - expected).max(axis=(0, 2))
    limit = _SPIKING_TOLERANCE if module.is_spiking else _TOLERANCE
    max_outliers = _MAX_SPIKING_OUTLIERS if module.is_spiking else 0
    if not np.isfinite(errors).all() or (errors > limit).sum() > max_outliers:
        raise InputError(
            f"In onnxruntime {onnxruntime.__version__}, the graph's probabilities differ from the "
            f"model's by {errors.max():.2g}, where {limit:g} is allowed, so nothing was written. "
            "Upgrade onnxruntime and onnxscript, and report it if that does not help."
        )
    return float(errors.max())


def _test_trials(module: Predictor) -> Trials:
    """Noise of 3 to 60 µV with drift and offsets, so that not all probabilities are 0 or 1."""
    rng, shape = np.random.default_rng(0), (_N_TEST_TRIALS, module.n_chans, module.samples)
    white = rng.normal(size=shape)
    offsets = rng.normal(0, 100, (*shape[:2], 1))
    amplitudes = np.geomspace(3, 60, _N_TEST_TRIALS)[:, None, None]
    signals = amplitudes * (white + white.cumsum(axis=2) / 20) + offsets
    trials = Trials(signals.astype(np.float32), module.sfreq, module.ch_names)
    return replace(trials, eog=trials.pick(module.eog_names)) if module.eog_names else trials


@contextmanager
def _silenced() -> Iterator[None]:
    """Hide the exporter's log messages and warnings, which are meant for its developers."""
    disabled_level = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logging.disable(disabled_level)
