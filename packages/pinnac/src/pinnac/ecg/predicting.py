"""``pinnac predict``."""

import re
import tempfile
from collections.abc import Collection, Sequence
from importlib import resources
from pathlib import Path

import numpy as np
import wfdb

from physioprior.atomic import write_atomically
from physioprior.commands.file_loop import FileLoop, PredictionCsv, check_outputs
from physioprior.console import say, show
from physioprior.errors import InputError, check_number
from physioprior.files.bids import with_folders_opened
from physioprior.files.formats.wfdb_records import wfdb_record
from physioprior.learning.devices import resolve_device
from physioprior.signals.ecg import AAMI
from pinnac.classifier import PINNACClassifier
from pinnac.ecg.files import read_lead, read_marked
from pinnac.ecg.labelling import Labelled, label_beats
from pinnac.ecg.summary import DISCLAIMER, summary_line

SHIPPED = Path(str(resources.files("pinnac") / "weights" / "pinnac.safetensors"))
ANNOTATOR = "pinnac"  # the suffix of WFDB annotations


def predict(
    files: Sequence[Path],
    model_file: Path | None,
    *,
    symbols: Collection[str] | None,
    markers: str | None,
    lead: str | None,
    sfreq: float | None,
    confidence: float,
    device: str,
    out: Path | None,
    report: Path | None,
    annotations: Path | None,
) -> None:
    """``symbols`` are those of the annotated beats to label, and ``markers`` where they are."""
    check_number("--min-confidence", confidence, 0, 1)
    model = PINNACClassifier.load(model_file or SHIPPED).set_params(
        device=str(resolve_device(device))
    )
    if model.sfreq_ is None:
        raise InputError(f"{model_file} reads features, not waveforms. Make one with pinnac fit.")
    files = list({wfdb_record(path) or path: path for path in with_folders_opened(files)}.values())
    targets = {p: annotations / f"{_stem(p)}.{ANNOTATOR}" for p in files} if annotations else {}
    check_outputs([out, report, *targets.values()], [*files, model_file or SHIPPED])

    def work(path: Path) -> tuple[Labelled, float]:
        if symbols is None and markers is None:
            own = read_lead(path, sfreq, lead)
            return label_beats(own, model, confidence), own.sfreq
        own, (times, marked) = read_marked(path, sfreq, lead, markers)
        if not (kept := np.isin(marked, list(symbols or marked))).any():
            raise InputError(
                "No beat is annotated with a symbol in --events. Leave that option out."
            )
        return label_beats(own, model, confidence, times).only(kept), own.sfreq

    loop, table, chapters = FileLoop(), PredictionCsv(out, model.classes_), []
    tell = show if out else say
    for path, (labelled, rate) in loop.each(files, work):
        table.add(path, labelled.onsets, labelled.labels, labelled.probabilities)
        tell(f"{path}: {summary_line(labelled, model.classes_)}")
        if annotations:
            write_atomically(targets[path], _as_annotations(labelled, rate))
        if report:
            from pinnac.ecg.report import chapter  # it imports Matplotlib

            chapters.append(chapter(path, labelled, model.classes_))
    table.close()
    if report and chapters:
        from pinnac.ecg.report import render

        write_atomically(report, render(chapters, model_file))
        tell(f"Report: {report}")
    if table.has_rows:
        tell(DISCLAIMER)
    loop.finish()


def _stem(path: Path) -> str:
    return (wfdb_record(path) or path.with_suffix("")).name


def _as_annotations(labelled: Labelled, sfreq: float) -> bytes:
    """At the file's own rate. A class that is no WFDB symbol becomes Q, with its name as a note."""
    labels = labelled.labels.tolist()
    notes = ["" if label in AAMI else re.sub(r"[^ -~]", "?", label)[:200] for label in labels]
    with tempfile.TemporaryDirectory() as folder:
        wfdb.wrann(
            "record",
            ANNOTATOR,
            np.round(labelled.onsets * sfreq).astype(np.int64),
            [label if label in AAMI else "Q" for label in labels],
            aux_note=notes if any(notes) else None,
            fs=sfreq,
            write_dir=folder,
        )
        return Path(folder, f"record.{ANNOTATOR}").read_bytes()
