"""``export``: a model as an ONNX file, which is tried before it is written."""

import json
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch

from physioprior._utils.console import say_notes, show
from physioprior._utils.errors import (
    InputError,
    collect_warnings,
    format_count,
    format_list,
    import_extra,
)
from physioprior.cli.shared.loaded_model import LoadedModel
from physioprior.models.eeg import EEGClassifier
from physioprior.models.export.predictor import Predictor
from physioprior.models.outputs import ONNX_GRAPH, check_outputs, write_output
from physioprior.signals.trials import Trials

_OPSET = 18
_TRIALS = 17
_TOLERANCE, _WITH_SPIKES = 0.001, 0.02
_FLIPPED = 2  # trials in which a spike more or less may have reached the counts that are the logits


def export(
    use: LoadedModel, out: Path, samples: int | None, *, is_default: bool, overwrite: bool
) -> None:
    if out.suffix != ".onnx":
        raise InputError(f"{out} does not end in .onnx. Give --out a name such as model.onnx.")
    check_outputs([(out, ONNX_GRAPH)], [use.path], overwrite=overwrite)
    for library in ("onnx", "onnxscript", "onnxruntime"):
        import_extra(library, "export", use.command, "a build for another Python or processor")
    with collect_warnings() as notes:
        module = use.model.to_module(samples)
    say_notes(notes)
    budget = {"budget": "smoke"} if use.model._is_smoke_test else {}
    graph = as_onnx(module, {"tmin": use.cut.tmin, **budget})
    gap = max_probability_error(graph, module, use.model)
    write_output(out, graph, keep_earlier=is_default)
    names = f": {format_list(module.ch_names, 1000)}" if module.ch_names else ""
    shape = f"(trials, {module.n_chans}, {module.samples})"
    show(f"Input: float32 {shape}, in µV at {module.sfreq:g} Hz{names}")
    show(f"Output: probabilities (trials, {len(module.classes)}): {format_list(module.classes)}")
    show(
        f"On {format_count(_TRIALS, 'trial')} of noise, onnxruntime is within {gap:.1g} of the "
        "model."
    )
    show(f"Wrote {out}")


def onnx_program(
    module: torch.nn.Module,
    examples: tuple[torch.Tensor, ...],
    dynamic_shapes: tuple[dict[int, Any], ...],
    **options: Any,
) -> "torch.onnx.ONNXProgram":
    """``options`` are those of ``torch.onnx.export``."""
    from onnx_ir.passes.common import ClearMetadataAndDocStringPass
    from onnxscript import optimizer

    options |= {"opset_version": _OPSET, "dynamo": True, "verbose": False}
    with _quiet(), torch.no_grad():
        program = torch.onnx.export(module, examples, dynamic_shapes=dynamic_shapes, **options)
        assert program is not None
        optimizer.fold_constants(program.model)
        optimizer.remove_unused_nodes(program.model)
    ClearMetadataAndDocStringPass()(program.model)  # which name the folders of this machine
    return program


def as_onnx(module: Predictor, more_metadata: dict[str, Any]) -> bytes:
    program = onnx_program(
        module,
        (torch.zeros(_TRIALS, module.n_chans, module.samples),),
        ({0: torch.export.Dim("trials")},),
        input_names=["eeg"],
        output_names=["probabilities"],
        optimize=False,  # a third of the time, and a runtime does it again
    )
    about = more_metadata | {"classes": module.classes, "channels": module.ch_names}
    about |= {"sfreq": module.sfreq, "samples": module.samples, "unit": "uV"}
    program.model.metadata_props.update({key: json.dumps(value) for key, value in about.items()})
    return program.model_proto.SerializeToString()


def max_probability_error(graph: bytes, module: Predictor, model: EEGClassifier) -> float:
    """The largest difference from ``predict_proba``, in a batch and for each trial alone."""
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.log_severity_level = 3
    session = onnxruntime.InferenceSession(graph, options, providers=["CPUExecutionProvider"])
    trials = _noise(module)
    with _quiet():
        wanted = model.predict_proba(trials)
    batches = trials.signals, *trials.signals[:, None]
    together, *alone = (session.run(None, {"eeg": x})[0] for x in batches)
    gaps = np.abs([together, np.concatenate(alone)] - wanted).max(axis=(0, 2))
    limit, excused = (_WITH_SPIKES, _FLIPPED) if module.can_flip else (_TOLERANCE, 0)
    if not np.isfinite(gaps).all() or (gaps > limit).sum() > excused:
        raise InputError(
            f"In onnxruntime {onnxruntime.__version__}, the graph's probabilities differ from the "
            f"model's by {gaps.max():.2g}, where {limit:g} is allowed, so nothing was written. "
            "Upgrade onnxruntime and onnxscript, and report it if that does not help."
        )
    return float(gaps.max())


def _noise(module: Predictor) -> Trials:
    """Of all of EEG's sizes, so that some probabilities are neither 0 nor 1, and with offsets."""
    rng, shape = np.random.default_rng(0), (_TRIALS, module.n_chans, module.samples)
    white, sizes = rng.normal(size=shape), np.geomspace(3, 60, _TRIALS)[:, None, None]
    signals = sizes * (white + white.cumsum(axis=2) / 20) + rng.normal(0, 100, (*shape[:2], 1))
    trials = Trials(signals.astype(np.float32), module.sfreq, module.ch_names)
    return replace(trials, eog=trials.pick(module.eog_names)) if module.eog_names else trials


@contextmanager
def _quiet() -> Iterator[None]:
    """The exporter has much to say to its own developers."""
    before = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logging.disable(before)
