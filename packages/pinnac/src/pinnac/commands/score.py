"""``pinnac score``: comparing the analysis with reference annotations."""

from collections.abc import Sequence
from pathlib import Path

from physioprior._utils.atomic import write_atomically
from physioprior._utils.console import log, log_notes, show
from physioprior._utils.errors import (
    InputError,
    check_number,
    collect_warnings,
    format_count,
    format_list,
)
from physioprior._utils.escaping import csv_lines
from physioprior.cli.shared.file_loop import FileLoop
from physioprior.models.outputs import OutputKind, check_outputs
from physioprior.signals.ecg import AAMI
from pinnac.commands.inputs import annotation_path, distinct_records, read_annotated
from pinnac.ecg.networks import SHIPPED_WEIGHTS, load_networks
from pinnac.rhythm.analysis import analyse_leads
from pinnac.scoring.records import EMPTY_ANNOTATIONS, RecordScores, as_annotations, score_record
from pinnac.scoring.tables import COLUMNS, csv_rows, terminal_lines

_SCORES = OutputKind.starting_with("a table of ECG scores", ",".join(COLUMNS[:4]).encode())


def score(
    files: Sequence[Path],
    model_file: Path | None,
    *,
    markers: str | None,
    lead: str | None,
    sfreq: float | None,
    start: float,
    min_confidence: float,
    device: str,
    out: Path | None,
    overwrite: bool,
) -> None:
    """A record that the analysis refuses counts as missed. One that cannot be read is an error."""
    check_number("--min-confidence", min_confidence, 0, 1)
    check_number("--start", start, 0)
    with collect_warnings() as notes:
        networks = load_networks(model_file, device)
    if unknown := [name for name in networks.classes.tolist() if name not in AAMI]:
        notes.append(f"These classes are no WFDB symbols, and count as Q: {format_list(unknown)}.")
    log_notes(notes)
    files = distinct_records(files)
    references = [annotation_path(path, markers or "atr") for path in files]
    check_outputs(
        [(out, _SCORES)], [*files, *references, model_file, SHIPPED_WEIGHTS], overwrite=overwrite
    )

    def score_file(path: Path) -> RecordScores:
        recording, leads, reference = read_annotated(path, sfreq, lead, markers, needs_beats=False)
        if start >= recording.seconds:
            raise InputError(f"It ends at {recording.seconds:g} s. Give an earlier --start.")
        try:
            analysis = analyse_leads(leads, networks, min_confidence, path)[0]
            reported = as_annotations(analysis)
        except InputError as error:
            log(f"Refused: {path}: {error}")
            reported = EMPTY_ANNOTATIONS
        counts = score_record(reference, reported, start, recording.seconds)
        return RecordScores(str(path), counts, is_refused=reported is EMPTY_ANNOTATIONS)

    loop = FileLoop(prints_only=out is None)
    scored = dict(loop.process(files, score_file))
    if records := list(scored.values()):
        if out:
            write_atomically(out, csv_lines([COLUMNS, *csv_rows(records)]))
        for line in terminal_lines(records):
            show(line)
        show(f"Scored {format_count(len(records), 'record')} from {start:g} s on.")
        if refused := [record.name for record in records if record.is_refused]:
            show(f"Refused, and counted as all missed: {format_list(refused, len(refused))}.")
        if unread := [path for path in files if path not in scored]:
            show(f"Left out after an error: {format_list(unread)}.")
    loop.finish()
