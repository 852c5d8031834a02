"""Finding and reading a command's recordings, with the annotations that belong to them."""

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from physioprior._utils.errors import InputError
from physioprior.io.bids import expand_folders
from physioprior.io.companions import find_ignoring_case, wfdb_record
from physioprior.io.opening import open_recording
from physioprior.io.recording import Recording
from pinnac.ecg.annotations import ANNOTATOR, Annotations, read_annotations
from pinnac.ecg.annotations.wfdb_files import BEAT_CLASSES
from pinnac.ecg.files import read_leads
from pinnac.ecg.lead import RawLead


class AnnotatedRecording(NamedTuple):
    recording: Recording
    leads: list[RawLead]
    annotations: Annotations


def distinct_records(files: Sequence[Path]) -> list[Path]:
    """Expand any folders. A WFDB record counts once, however many of its files are named."""
    return list({wfdb_record(path) or path: path for path in expand_folders(files)}.values())


def annotation_path(path: Path, annotator: str, folder: Path | None = None) -> Path:
    """Where a recording's annotation file belongs: in ``folder``, or else beside it."""
    record = wfdb_record(path) or path.parent / path.stem
    return (folder or record.parent) / f"{record.name}.{annotator}"


def read_annotated(
    path: Path,
    sfreq: float | None,
    lead: str | None,
    markers: str | None,
    *,
    needs_beats: bool = True,
) -> AnnotatedRecording:
    """Read a recording with its ``.atr`` file, or the annotator, column or variable ``markers``."""
    annotator = markers or "atr"
    expected = annotation_path(path, annotator)
    uses_file = markers is None or find_ignoring_case(expected)
    recording = open_recording(path, sfreq, None if uses_file else markers)
    leads = read_leads(recording, lead)
    if not uses_file:
        return AnnotatedRecording(recording, leads, _annotations_from_events(recording))
    file = _file_beside(recording, annotator) or find_ignoring_case(expected)
    if file is None:
        raise InputError(
            f"{expected} is missing. Copy it there, or name another annotator or a column with "
            "--markers."
        )
    annotations = read_annotations(file, recording, leads[0].sfreq)
    _check_content(file, annotations, needs_beats)
    return AnnotatedRecording(recording, leads, annotations)


def _annotations_from_events(recording: Recording) -> Annotations:
    events = recording.event_sources[0]
    events = events[np.argsort(events.onsets, kind="stable")]
    labels = [BEAT_CLASSES.get(name, "Q") for name in events.names]
    return Annotations(events.onsets, np.array(events.names), np.array(labels))


def _file_beside(recording: Recording, annotator: str) -> Path | None:
    """The annotator's file next to the recording, which may be inside the same archive."""
    return recording.source.find_companion(f".{annotator}") if annotator.isalnum() else None


def _check_content(file: Path, annotations: Annotations, needs_beats: bool) -> None:
    if len(annotations.onsets) < 2 and (needs_beats or annotations.episodes is None):
        raise InputError(
            f"{file} marks fewer than two beats{'' if needs_beats else ', and no rhythm'}. Choose "
            "annotations that mark the beats."
        )


class LabelSource(NamedTuple):
    """Where ``--labels-from`` finds each recording's annotation file."""

    name: str  # the option's value: an annotator, a folder or a file
    folder: Path | None  # that of ``--annotations``

    def candidate_files(self, path: Path) -> list[Path]:
        """The existing files that may be meant for this recording."""
        by_annotator = [annotation_path(path, self.name, folder) for folder in (self.folder, None)]
        by_path = [annotation_path(path, ANNOTATOR, Path(self.name)), Path(self.name)]
        for candidates in (by_annotator, by_path):
            if existing := [file for file in map(find_ignoring_case, candidates) if file]:
                return existing
        return []

    def check(self, paths: Sequence[Path]) -> None:
        if not self.name.strip():
            raise InputError("--labels-from is empty. Name an annotator, a folder or a file.")
        one_file = [Path(self.name)]
        if len(paths) > 1 and any(self.candidate_files(path) == one_file for path in paths):
            raise InputError(
                f"--labels-from names one file, and there are {len(paths)} recordings. Name an "
                "annotator or a folder, or give one recording."
            )

    def read(
        self, path: Path, sfreq: float | None, lead: str | None, classes: Collection[str]
    ) -> tuple[AnnotatedRecording, Path]:
        """Read the recording with its labels, and return the path of their file too."""
        recording = open_recording(path, sfreq)
        leads = read_leads(recording, lead)
        file = self._choose_file(path, recording)
        annotations = read_annotations(file, recording, leads[0].sfreq, classes)
        _check_content(file, annotations, needs_beats=False)
        if not len(annotations.onsets) and not len(annotations.spans("fast-activity")):
            raise InputError(f"{file} marks rhythms, but no beats. Leave --labels-from out.")
        is_in_archive = file not in self.candidate_files(path)
        display_path = path / file.name if is_in_archive else file
        return AnnotatedRecording(recording, leads, annotations), display_path

    def _choose_file(self, path: Path, recording: Recording) -> Path:
        files = self.candidate_files(path)
        first = files[0] if files else _file_beside(recording, self.name)
        if first is None:
            raise InputError(
                f"--labels-from {self.name} finds no annotations for it. Name an annotator whose "
                "file lies beside it or in the --annotations folder, a folder that holds "
                f"{annotation_path(path, ANNOTATOR).name}, or a file."
            )
        for other in files[1:]:
            if other.read_bytes() != first.read_bytes():
                raise InputError(
                    f"{first} and {other} differ. Give --labels-from the file that you mean, or "
                    "its folder."
                )
        return first
