"""``pinnac predict``."""

import datetime
import json
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from physioprior._utils.atomic import write_atomically
from physioprior._utils.console import say, say_notes, show
from physioprior._utils.errors import InputError, check_number, collect_warnings, format_list
from physioprior._utils.escaping import csv_lines
from physioprior.cli.shared.file_loop import FileLoop, PredictionCsv
from physioprior.io.ecg.wfdb_annotations import is_unedited
from physioprior.io.opening import open_recording
from physioprior.models.outputs import PREDICTIONS, OutputKind, check_outputs
from physioprior.signals.arrays import BoolArray
from pinnac.commands.inputs import LabelSource, annotation_path, distinct_records, read_annotated
from pinnac.ecg.annotations import ANNOTATOR, Annotations, encode_annotations
from pinnac.ecg.files import ecg_leads_of
from pinnac.ecg.lead import Lead
from pinnac.ecg.networks import SHIPPED, load_networks
from pinnac.rhythm import descriptions
from pinnac.rhythm.analysis import Analysis, analyse_leads
from pinnac.scoring.matching import nearest
from pinnac.scoring.records import as_annotations

_SUMMARY = OutputKind.starting_with("an ECG summary", rb'\[\s*\{\s*"file":.*"heart_rate":')
_INTERVALS = OutputKind.starting_with("a table of RR intervals", rb"file,onset_s,rr_ms,normal\r?\n")
_ANNOTATIONS = OutputKind("an uncorrected annotation file", is_unedited)


@dataclass(frozen=True)
class Outputs:
    beats: Path | None  # None is standard output
    report: Path | None
    summary: Path | None
    intervals: Path | None
    annotations: Path | None  # a folder
    overwrite: bool


@dataclass(frozen=True, eq=False)
class _Result:
    analysis: Analysis
    leads: list[Lead]  # filtered
    listed: BoolArray  # the beats that --events chose
    sfreq: float  # of the file
    start_time: datetime.time | None
    labels_file: Path | None
    notes: list[str]


def predict(
    files: Sequence[Path],
    model_file: Path | None,
    *,
    symbols: Collection[str] | None,
    markers: str | None,
    labels_from: str | None,
    lead: str | None,
    sfreq: float | None,
    confidence: float,
    device: str,
    outputs: Outputs,
) -> None:
    """``symbols`` are those of the annotated beats to list, and ``markers`` where they are."""
    check_number("--min-confidence", confidence, 0, 1)
    if labels_from is not None and markers is not None:
        raise InputError("--labels-from and --markers both say where the beats are. Give one.")
    files = distinct_records(files)
    source = None if labels_from is None else LabelSource(labels_from, outputs.annotations)
    if source:
        source.check(files)
    with collect_warnings() as model_notes:
        networks = load_networks(model_file, device)
    say_notes(model_notes)

    label_files = {path: source.files(path) if source else [] for path in files}
    targets = _annotation_targets(label_files, outputs.annotations)
    named = [
        (outputs.beats, PREDICTIONS),
        (outputs.summary, _SUMMARY),
        (outputs.intervals, _INTERVALS),
        *((path, _ANNOTATIONS) for path in targets.values()),
    ]
    report = None
    if outputs.report:
        from pinnac.report import Report  # it imports Matplotlib

        named += Report.outputs(outputs.report, len(files))
        report = Report(outputs.report, model_file, model_notes)
    inputs = [*files, *(file for found in label_files.values() for file in found)]
    if symbols is not None or markers is not None:
        inputs += [annotation_path(path, markers or "atr") for path in files]
    check_outputs(named, [*inputs, model_file, SHIPPED], overwrite=outputs.overwrite)

    def work(path: Path) -> _Result:
        marked = labels_file = None
        with collect_warnings() as notes:
            if source:
                classes = networks.classes.tolist()
                (recording, leads, marked), labels_file = source.read(path, sfreq, lead, classes)
            elif symbols is not None or markers is not None:
                recording, leads, marked = read_annotated(path, sfreq, lead, markers)
            else:
                recording = open_recording(path, sfreq)
                leads = ecg_leads_of(recording, lead)
            if marked and symbols and not np.isin(marked.symbols, list(symbols)).any():
                raise InputError(
                    "No beat is annotated with a symbol in --events. Leave that option out."
                )
            analysis, filtered = analyse_leads(
                leads,
                networks,
                confidence,
                path,
                beats=marked.onsets if marked and not source else None,
                corrections=marked if source else None,
            )
        listed, rate = _listed(analysis, marked, symbols), leads[0].sfreq
        return _Result(analysis, filtered, listed, rate, recording.start_time, labels_file, notes)

    loop = FileLoop(prints_only=not any(path for path, _ in named))
    table = PredictionCsv(outputs.beats, networks.classes)
    summaries, intervals = [], []
    tell = show if outputs.beats else say
    for path, result in loop.each(files, work):
        found, listed = result.analysis, result.listed
        say_notes(result.notes)
        table.add(path, found.onsets[listed], found.labels[listed], found.probabilities[listed])
        first, *others = descriptions.in_lines(found)
        if result.labels_file:
            others.append(f"The beats and their labels are those of {result.labels_file}.")
        for line in (f"{path}: {first}", *(f"  {other}" for other in others)):
            tell(line)
        summaries.append(found.summary())
        if outputs.intervals:
            intervals.append(csv_lines(_interval_rows(found)))
        if path in targets:
            marks = as_annotations(found, listed)
            content = encode_annotations(marks, result.sfreq, found.duration_s)
            write_atomically(targets[path], content)
        if report:
            report.add(
                found,
                result.leads,
                start_time=result.start_time,
                notes=result.notes,
                labels_from=result.labels_file.name if result.labels_file else None,
            )
        result.leads.clear()  # or they would stay in memory beside the next file's
    table.close()
    if summaries and outputs.summary:
        write_atomically(outputs.summary, json.dumps(summaries, indent=1) + "\n")
    if summaries and outputs.intervals:
        write_atomically(outputs.intervals, "".join(["file,onset_s,rr_ms,normal\n", *intervals]))
    if summaries and report:
        report.write()
        tell(f"Report: {outputs.report}")
    if summaries:
        tell(descriptions.DISCLAIMER)
    loop.finish()


def _annotation_targets(
    label_files: dict[Path, list[Path]], folder: Path | None
) -> dict[Path, Path]:
    """Each recording's file in ``folder``, unless its labels are read from that file."""
    if folder is None:
        return {}
    targets = {path: annotation_path(path, ANNOTATOR, folder) for path in label_files}
    if len(set(targets.values())) < len(targets):  # or one would get the other's corrections
        raise InputError("Two outputs would have the same path. Give each its own.")
    kept = [
        targets.pop(path)
        for path, sources in label_files.items()
        if sources and targets[path].is_file() and any(map(targets[path].samefile, sources))
    ]
    if kept:
        say_notes(
            [f"--annotations does not replace what --labels-from reads: {format_list(kept, 3)}."]
        )
    return targets


def _listed(
    analysis: Analysis, marked: Annotations | None, symbols: Collection[str] | None
) -> BoolArray:
    if marked is None or symbols is None:
        return np.ones(len(analysis.onsets), bool)
    chosen = np.isin(marked.symbols, list(symbols))
    if len(chosen) == len(analysis.onsets):
        return chosen
    return chosen[nearest(marked.onsets, analysis.onsets)]  # some marks lay where no beat can


def _interval_rows(found: Analysis) -> Iterator[list[Any]]:
    """Each interval, at the time of the beat that ends it."""
    known = np.isfinite(found.rr_ms)
    columns = found.onsets.round(4), found.rr_ms, found.is_normal.astype(int)
    for row in zip(*(column[known].tolist() for column in columns), strict=True):
        yield [found.file, *row]
