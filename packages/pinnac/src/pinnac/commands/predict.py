"""``pinnac predict``: analysing recordings, and writing the results."""

import datetime
import json
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from physioprior._utils.atomic import write_atomically
from physioprior._utils.console import log, log_notes, show
from physioprior._utils.errors import InputError, check_number, collect_warnings, format_list
from physioprior._utils.escaping import csv_lines
from physioprior.cli.shared.file_loop import FileLoop, PredictionCsv
from physioprior.io.opening import open_recording
from physioprior.models.outputs import PREDICTIONS, OutputKind, check_outputs
from physioprior.signals.arrays import BoolArray
from pinnac.commands.inputs import LabelSource, annotation_path, distinct_records, read_annotated
from pinnac.ecg.annotations import ANNOTATOR, Annotations, encode_annotations
from pinnac.ecg.annotations.wfdb_files import is_unedited
from pinnac.ecg.detection.matching import nearest_indices
from pinnac.ecg.files import read_leads
from pinnac.ecg.lead import Lead
from pinnac.ecg.networks import SHIPPED_WEIGHTS, Networks, load_networks
from pinnac.rhythm import descriptions
from pinnac.rhythm.analysis import Analysis, analyse_leads
from pinnac.scoring.records import as_annotations

if TYPE_CHECKING:
    from pinnac.report import Report

_SUMMARY = OutputKind.starting_with("an ECG summary", rb'\[\s*\{\s*"file":.*"heart_rate":')
_INTERVALS = OutputKind.starting_with("a table of RR intervals", rb"file,onset_s,rr_ms,normal\r?\n")
_ANNOTATIONS = OutputKind("an uncorrected annotation file", is_unedited)


@dataclass(frozen=True)
class Outputs:
    """The paths to write. An output that is None is not written."""

    beats: Path | None  # except this one, which then goes to standard output
    report: Path | None
    summary: Path | None
    intervals: Path | None
    annotations: Path | None  # a folder
    overwrite: bool


@dataclass(frozen=True)
class _ReadOptions:
    """The options that say how to read a recording, and where its beats come from."""

    sfreq: float | None
    lead: str | None
    symbols: Collection[str] | None
    markers: str | None
    label_source: LabelSource | None

    @property
    def uses_annotated_beats(self) -> bool:
        return self.symbols is not None or self.markers is not None


@dataclass(frozen=True, eq=False)
class _Result:
    analysis: Analysis
    leads: list[Lead]  # filtered
    is_listed: BoolArray  # the beats that --events selects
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
    min_confidence: float,
    device: str,
    outputs: Outputs,
) -> None:
    """``symbols`` select the annotated beats to list, and ``markers`` says where those are."""
    check_number("--min-confidence", min_confidence, 0, 1)
    if labels_from is not None and markers is not None:
        raise InputError("--labels-from and --markers both say where the beats are. Give one.")
    files = distinct_records(files)
    source = None if labels_from is None else LabelSource(labels_from, outputs.annotations)
    if source:
        source.check(files)
    options = _ReadOptions(sfreq, lead, symbols, markers, source)
    with collect_warnings() as model_notes:
        networks = load_networks(model_file, device)
    log_notes(model_notes)

    label_files = {path: source.candidate_files(path) if source else [] for path in files}
    annotation_files = _annotation_targets(label_files, outputs.annotations)
    destinations = [
        (outputs.beats, PREDICTIONS),
        (outputs.summary, _SUMMARY),
        (outputs.intervals, _INTERVALS),
        *((path, _ANNOTATIONS) for path in annotation_files.values()),
    ]
    report = None
    if outputs.report:
        from pinnac.report import Report  # it imports Matplotlib

        destinations += Report.outputs(outputs.report, len(files))
        report = Report(outputs.report, model_file, model_notes)
    inputs = [*files, *chain.from_iterable(label_files.values())]
    if options.uses_annotated_beats:
        inputs += [annotation_path(path, markers or "atr") for path in files]
    check_outputs(destinations, [*inputs, model_file, SHIPPED_WEIGHTS], overwrite=outputs.overwrite)

    loop = FileLoop(prints_only=not any(path for path, _ in destinations))
    writer = _Writer(outputs, annotation_files, report, networks.classes)
    results = loop.process(
        files, lambda path: _analyse_file(path, options, networks, min_confidence)
    )
    for path, result in results:
        writer.add(path, result)
        result.leads.clear()  # or they would stay in memory while the next file is read
    writer.close()
    loop.finish()


def _analyse_file(
    path: Path, options: _ReadOptions, networks: Networks, min_confidence: float
) -> _Result:
    sfreq, lead, symbols = options.sfreq, options.lead, options.symbols
    annotations = labels_file = beat_times = corrections = None
    with collect_warnings() as notes:
        if options.label_source:
            classes = networks.classes.tolist()
            annotated, labels_file = options.label_source.read(path, sfreq, lead, classes)
            recording, raw_leads, annotations = annotated
            corrections = annotations
        elif options.uses_annotated_beats:
            recording, raw_leads, annotations = read_annotated(path, sfreq, lead, options.markers)
            beat_times = annotations.onsets
        else:
            recording = open_recording(path, sfreq)
            raw_leads = read_leads(recording, lead)
        if annotations and symbols and not np.isin(annotations.symbols, list(symbols)).any():
            raise InputError(
                "No beat is annotated with a symbol in --events. Leave that option out."
            )
        analysis, leads = analyse_leads(
            raw_leads,
            networks,
            min_confidence,
            path,
            beat_times=beat_times,
            corrections=corrections,
        )
    return _Result(
        analysis=analysis,
        leads=leads,
        is_listed=_select_beats(analysis, annotations, symbols),
        sfreq=raw_leads[0].sfreq,
        start_time=recording.start_time,
        labels_file=labels_file,
        notes=notes,
    )


class _Writer:
    """Prints each recording's findings, and writes all outputs."""

    def __init__(
        self,
        outputs: Outputs,
        annotation_files: Mapping[Path, Path],
        report: "Report | None",
        classes: NDArray[np.str_],
    ) -> None:
        self._outputs, self._annotation_files, self._report = outputs, annotation_files, report
        self._beats = PredictionCsv(outputs.beats, classes)
        self._summaries: list[dict[str, Any]] = []
        self._interval_lines = ["file,onset_s,rr_ms,normal\n"]
        # Where the beats take standard output, the findings go to standard error.
        self._print = show if outputs.beats else log

    def add(self, path: Path, result: _Result) -> None:
        analysis, listed = result.analysis, result.is_listed
        log_notes(result.notes)
        self._beats.add(
            path, analysis.onsets[listed], analysis.labels[listed], analysis.probabilities[listed]
        )
        self._print_findings(path, result)
        self._summaries.append(analysis.summary())
        if self._outputs.intervals:
            self._interval_lines.append(csv_lines(_interval_rows(analysis)))
        if path in self._annotation_files:
            annotations = as_annotations(analysis, listed)
            content = encode_annotations(annotations, result.sfreq, analysis.duration_s)
            write_atomically(self._annotation_files[path], content)
        if self._report:
            self._report.add(
                analysis,
                result.leads,
                start_time=result.start_time,
                notes=result.notes,
                labels_from=result.labels_file.name if result.labels_file else None,
            )

    def close(self) -> None:
        """Write the outputs that cover all recordings, unless none could be analysed."""
        self._beats.close()
        if not self._summaries:
            return
        if self._outputs.summary:
            write_atomically(self._outputs.summary, json.dumps(self._summaries, indent=1) + "\n")
        if self._outputs.intervals:
            write_atomically(self._outputs.intervals, "".join(self._interval_lines))
        if self._report:
            self._report.write()
            self._print(f"Report: {self._outputs.report}")
        self._print(descriptions.DISCLAIMER)

    def _print_findings(self, path: Path, result: _Result) -> None:
        first, *others = descriptions.summary_lines(result.analysis)
        if result.labels_file:
            others.append(f"The beats and their labels are those of {result.labels_file}.")
        self._print(f"{path}: {first}")
        for line in others:
            self._print(f"  {line}")


def _annotation_targets(
    label_files: dict[Path, list[Path]], folder: Path | None
) -> dict[Path, Path]:
    """The annotation file to write for each recording, unless its labels are read from there."""
    if folder is None:
        return {}
    targets = {path: annotation_path(path, ANNOTATOR, folder) for path in label_files}
    if len(set(targets.values())) < len(targets):  # or one would get the other's corrections
        raise InputError("Two outputs would have the same path. Give each its own.")
    protected = []
    for path, sources in label_files.items():
        target = targets[path]
        if sources and target.is_file() and any(map(target.samefile, sources)):
            protected.append(targets.pop(path))
    if protected:
        names = format_list(protected, 3)
        log_notes([f"--annotations does not replace what --labels-from reads: {names}."])
    return targets


def _select_beats(
    analysis: Analysis, annotations: Annotations | None, symbols: Collection[str] | None
) -> BoolArray:
    """Mark the beats that are annotated with one of the ``symbols``, or else all beats."""
    if annotations is None or symbols is None:
        return np.ones(len(analysis.onsets), bool)
    is_selected = np.isin(annotations.symbols, list(symbols))
    if len(is_selected) == len(analysis.onsets):
        return is_selected
    # Some annotations lay where no beat can be.
    return is_selected[nearest_indices(annotations.onsets, analysis.onsets)]


def _interval_rows(analysis: Analysis) -> Iterator[list[Any]]:
    """Yield a CSV row for each RR interval, with the time of the beat that ends it."""
    is_known = np.isfinite(analysis.rr_ms)
    columns = analysis.onsets.round(4), analysis.rr_ms, analysis.is_normal.astype(int)
    for row in zip(*(column[is_known].tolist() for column in columns), strict=True):
        yield [analysis.file, *row]
