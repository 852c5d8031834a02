"""``pinnac predict``."""

import json
import re
import tempfile
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from physioprior.atomic import write_atomically
from physioprior.commands.file_loop import FileLoop, PredictionCsv
from physioprior.commands.outputs import PREDICTIONS, OutputKind, check_outputs
from physioprior.console import say, say_notes, show
from physioprior.errors import InputError, check_number, collected_notes
from physioprior.files.bids import with_folders_opened
from physioprior.files.companions import wfdb_record
from physioprior.safe_text import csv_lines
from physioprior.signals.arrays import Doubles, Marks
from physioprior.signals.ecg import AAMI
from pinnac.ecg.files import read_lead, read_marked
from pinnac.ecg.labelling import Labelled, label_beats
from pinnac.ecg.networks import SHIPPED, load_networks
from pinnac.rhythm import words
from pinnac.rhythm.analysis import Analysis, summarise

ANNOTATOR = "pinnac"  # the suffix of WFDB annotations

_REPORT = OutputKind.starting_with("an ECG report", rb"<!doctype html>.*<title>PINNAC: ECG report")
_SUMMARY = OutputKind.starting_with("an ECG summary", rb'\[\s*\{\s*"file":.*"heart_rate":')
_INTERVALS = OutputKind.starting_with("a table of RR intervals", rb"file,onset_s,rr_ms,normal\r?\n")
_ANNOTATIONS = OutputKind.starting_with("an annotation file", rb".{4}## time resolution|\0\0\Z")


@dataclass(frozen=True)
class Outputs:
    beats: Path | None  # None is standard output
    report: Path | None
    summary: Path | None
    intervals: Path | None
    annotations: Path | None  # a folder
    overwrite: bool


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
    outputs: Outputs,
) -> None:
    """``symbols`` are those of the annotated beats to list, and ``markers`` where they are."""
    check_number("--min-confidence", confidence, 0, 1)
    with collected_notes() as notes:
        networks = load_networks(model_file, device)
    say_notes(notes)
    files = list({wfdb_record(path) or path: path for path in with_folders_opened(files)}.values())
    folder = outputs.annotations
    targets = {p: folder / f"{_stem(p)}.{ANNOTATOR}" for p in files} if folder else {}
    named = [
        (outputs.beats, PREDICTIONS),
        (outputs.report, _REPORT),
        (outputs.summary, _SUMMARY),
        (outputs.intervals, _INTERVALS),
        *((path, _ANNOTATIONS) for path in targets.values()),
    ]
    check_outputs(named, [*files, model_file, SHIPPED], overwrite=outputs.overwrite)

    def work(path: Path) -> tuple[Labelled, Marks | slice, float]:
        if symbols is None and markers is None:
            own = read_lead(path, sfreq, lead)
            return label_beats(own, networks, confidence), slice(None), own.sfreq
        own, (times, marked) = read_marked(path, sfreq, lead, markers)
        if not (kept := np.isin(marked, list(symbols or marked))).any():
            raise InputError(
                "No beat is annotated with a symbol in --events. Leave that option out."
            )
        return label_beats(own, networks, confidence, times), kept, own.sfreq

    loop = FileLoop(prints_only=not any(path for path, _ in named))
    table = PredictionCsv(outputs.beats, networks.classes)
    chapters, summaries, intervals = [], [], []
    tell = show if outputs.beats else say
    for path, (labelled, kept, rate) in loop.each(files, work):
        found = summarise(labelled, path)
        table.add(path, found.onsets[kept], found.labels[kept], found.probabilities[kept])
        first, *others = words.in_lines(found, labelled.lead.name)
        for line in (f"{path}: {first}", *(f"  {own}" for own in others)):
            tell(line)
        summaries.append(found.summary())
        if outputs.intervals:
            intervals.append(csv_lines(_interval_rows(found)))
        if folder:
            marks = _as_annotations(found.onsets[kept], found.labels[kept].tolist(), rate)
            write_atomically(targets[path], marks)
        if outputs.report:
            from pinnac.report.page import chapter  # it imports Matplotlib

            chapters.append(chapter(found, labelled))
    table.close()
    if summaries and outputs.summary:
        write_atomically(outputs.summary, json.dumps(summaries, indent=1) + "\n")
    if summaries and outputs.intervals:
        write_atomically(outputs.intervals, "".join(["file,onset_s,rr_ms,normal\n", *intervals]))
    if summaries and outputs.report:
        from pinnac.report.page import render

        write_atomically(outputs.report, render(chapters, model_file, notes))
        tell(f"Report: {outputs.report}")
    if summaries:
        tell(words.DISCLAIMER)
    loop.finish()


def _interval_rows(found: Analysis) -> Iterator[list[Any]]:
    """Each interval, at the time of the beat that ends it."""
    known = np.isfinite(found.rr_ms)
    columns = found.onsets.round(4), found.rr_ms, found.is_normal.astype(int)
    for row in zip(*(column[known].tolist() for column in columns), strict=True):
        yield [found.file, *row]


def _stem(path: Path) -> str:
    return (wfdb_record(path) or path.with_suffix("")).name


def _as_annotations(onsets: Doubles, labels: list[str], sfreq: float) -> bytes:
    """At the file's own rate. A class that is no WFDB symbol becomes Q, with its name as a note."""
    import wfdb  # it brings pandas

    if not labels:
        return b"\0\0"  # the end mark alone, which wfdb refuses to write
    notes = ["" if label in AAMI else re.sub(r"[^ -~]", "?", label)[:200] for label in labels]
    with tempfile.TemporaryDirectory() as folder:
        wfdb.wrann(
            "record",
            ANNOTATOR,
            np.round(onsets * sfreq).astype(np.int64),
            [label if label in AAMI else "Q" for label in labels],
            aux_note=notes if any(notes) else None,
            fs=sfreq,
            write_dir=folder,
        )
        return Path(folder, f"record.{ANNOTATOR}").read_bytes()
