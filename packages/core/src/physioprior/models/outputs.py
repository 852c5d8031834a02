"""Protecting existing files: an output replaces only an earlier output of the same kind."""

import json
import os
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from physioprior._utils.atomic import check_writable, write_together
from physioprior._utils.console import log_notes, show
from physioprior._utils.errors import InputError
from physioprior.models.model_file import ModelFile, read_metadata

_SNIFF_BYTES = 2**16  # of a file, from which its kind is recognised


@dataclass(frozen=True)
class OutputKind:
    """A kind of output file: its name in messages, and a test of a file's content."""

    description: str
    recognises: Callable[[Path], bool]

    @classmethod
    def starting_with(cls, description: str, pattern: bytes) -> "OutputKind":
        def recognises(path: Path) -> bool:
            with path.open("rb") as file:
                return bool(re.match(pattern, file.read(_SNIFF_BYTES), re.DOTALL))

        return cls(description, recognises)


def _is_exported_graph(path: Path) -> bool:
    """ONNX stores the metadata last, as strings with their lengths between them."""
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - _SNIFF_BYTES, 0))
        tail = file.read()
    return b"\x07classes\x12" in tail and b'unit\x12\x04"uV"' in tail


_MODEL = OutputKind("a model file", lambda path: "estimator" in read_metadata(path))
ONNX_GRAPH = OutputKind("an exported graph", _is_exported_graph)
PREDICTIONS = OutputKind.starting_with(
    "a table of predictions", rb'file,onset_s,label(,p_[^,\r\n]*|,"p_([^"]|"")*")+\r?\n'
)
PREDICTION_REPORT = OutputKind.starting_with(
    "a report of predictions", rb"<!doctype html>.*<title>Predictions of .*\.verdict"
)
_SCORES = OutputKind.starting_with("a table of scores", rb"table,dataset,protocol,model,condition,")
RESULT_FILES = {
    "results.csv": _SCORES,
    "per_class.csv": _SCORES,
    "summary.csv": _SCORES,
    "run.json": OutputKind.starting_with("a run's record", rb'\{\s*"format_version".*"study"'),
    "report.html": OutputKind.starting_with("a study's report", rb"<!doctype html>.*\.verdict"),
}


def check_outputs(
    outputs: Iterable[tuple[Path | None, OutputKind]],
    inputs: Iterable[Path | None] = (),
    *,
    overwrite: bool = False,
) -> None:
    """Refuse outputs that cannot or must not be written. Call it before doing any work."""
    requested = [(path, kind) for path, kind in outputs if path is not None]
    # os.path.exists, because Path.exists raises on a name that is too long
    existing_inputs = [path for path in inputs if path is not None and os.path.exists(path)]  # noqa: PTH110
    if len({os.path.realpath(path) for path, _ in requested}) < len(requested):
        raise InputError("Two outputs would have the same path. Give each its own.")
    for path, kind in requested:
        check_writable(path.parent)
        if not os.path.exists(path):  # noqa: PTH110
            continue
        if not path.is_file():
            raise InputError(f"{path} is a folder or a device. Name a file to write.")
        if any(map(path.samefile, existing_inputs)):
            raise InputError(f"Writing {path} would replace an input. Choose another name.")
        if not (overwrite or _is_replaceable(path, kind)):
            raise InputError(
                f"Writing {path} would replace a file that is not {kind.description} from an "
                "earlier run. Choose another name, or pass --overwrite."
            )


def _is_replaceable(path: Path, kind: OutputKind) -> bool:
    try:
        return not path.stat().st_size or kind.recognises(path)
    except OSError:
        return False


@dataclass(frozen=True)
class ModelOutput:
    """Where a command writes its model. ``default`` is that path without --out."""

    path: Path
    default: Path
    overwrite: bool

    def check(self, inputs: Iterable[Path] = ()) -> None:
        check_outputs([(self.path, _MODEL)], inputs, overwrite=self.overwrite)

    def write(self, model: Any) -> None:
        self.write_file(model._model_file())

    def write_file(self, file: ModelFile) -> None:
        """Back up an earlier model that has the default name, or another class or subject."""
        earlier = read_metadata(self.path)
        is_different = any(
            json.dumps(earlier.get(key)) != json.dumps(file.metadata.get(key))
            for key in ("estimator", "subjects", "calibration")
        )
        keep_earlier = bool(earlier) and (self.path == self.default or is_different)
        write_output(self.path, file.to_bytes(), keep_earlier=keep_earlier)
        show(f"Model: {self.path}")


def write_output(path: Path, content: bytes, *, keep_earlier: bool) -> None:
    for backup in write_together({path: content}, keep_earlier=keep_earlier):
        log_notes([f"The earlier {path.name} is kept as {backup}."])
