"""WFDB annotation files: beats with their symbols, rhythm marks and noise marks."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from physioprior._utils.escaping import printable
from physioprior.io.ecg.leads import ecg_leads
from physioprior.io.ecg.wfdb_annotations import (
    BEAT_CLASSES,
    COMMENT,
    WfdbAnnotation,
    encode_wfdb_annotations,
    read_wfdb_annotations,
)
from physioprior.io.recording import Recording
from physioprior.signals.arrays import Float64Array
from physioprior.signals.ecg import AAMI
from pinnac.ecg.spans import merge_spans, within

ANNOTATOR = "pinnac"  # the suffix of the files that ``pinnac predict`` writes

# Episode kind → its rhythms in PhysioNet's databases, of which the first is written. Where kinds
# overlap, the rhythm mark goes to the earliest here.
_RHYTHMS = {
    "fast-activity": ("(VF", "(VFL", "(VFIB"),
    "pause": ("(ASYS",),
    "v-run": ("(VT",),
    "af": ("(AFIB", "(AF"),
    "flutter": ("(AFL",),
    "av-block": ("(BII", "(B3"),
    "paced": ("(P", "(PM"),
    "wide-rhythm": ("(IVR", "(VER"),
    "svt": ("(SVTA",),
    "bigeminy": ("(B",),
    "trigeminy": ("(T",),
}
_KINDS = {name: kind for kind, names in _RHYTHMS.items() for name in names} | {"(NOISE": "unusable"}
_RHYTHM, _NOISE, _VF_START, _VF_END = "+", "~", "[", "]"
_ALL_UNREADABLE = -1  # a noise mark's subtype
# WFDB has one rhythm at a time, so a comment such as "also (P" names the others.
_ALSO = "also "
_WITH_ITS_MARK = 0.05  # seconds after a rhythm mark in which such a comment starts with it


@dataclass(frozen=True, eq=False)
class Annotations:
    """Times are seconds from the recording's start, and spans (spans, 2) are in time order."""

    onsets: Float64Array  # of the beats
    symbols: NDArray[np.str_]
    labels: NDArray[np.str_]  # each beat's class
    # Episode kind → spans, with "unusable" for noise. None if the file has no rhythm mark.
    episodes: Mapping[str, Float64Array] | None = None

    def spans(self, *kinds: str) -> Float64Array:
        """The time that episodes of any of these kinds cover."""
        parts = [spans for kind, spans in (self.episodes or {}).items() if kind in kinds]
        return merge_spans(np.concatenate([np.zeros((0, 2)), *parts]), 0)


def read_annotations(
    path: Path, recording: Recording, sfreq: float, classes: Collection[str] = ()
) -> Annotations:
    """Read an annotation file of ``recording``, whose first lead has the rate ``sfreq``.

    A beat's label is its AAMI class, unless it is marked as one of a model's ``classes``.
    """
    marks = read_wfdb_annotations(path, recording, sfreq)
    beats = [mark for mark in marks if mark.symbol in BEAT_CLASSES]
    others = [mark for mark in marks if mark.symbol not in BEAT_CLASSES]
    named = {_symbol_and_text(name): name for name in classes}
    labels = [named.get((beat.symbol, beat.text), BEAT_CLASSES[beat.symbol]) for beat in beats]
    has_rhythms = any(mark.symbol in (_RHYTHM, _VF_START) for mark in others)
    return Annotations(
        np.array([beat.time for beat in beats], float),
        np.array([beat.symbol for beat in beats], str),
        np.array(labels, str),
        _episodes(others, recording) if has_rhythms else None,
    )


def _episodes(marks: Sequence[WfdbAnnotation], recording: Recording) -> dict[str, Float64Array]:
    # Bits 4 to 7 of a noise mark's subtype say which of the first four signals are unreadable.
    signals = min(len(ecg_leads(recording)) or 1, 4)
    unreadable = (2**signals - 1) << 4
    brackets = [(m.time, m.symbol == _VF_START) for m in marks if m.symbol in (_VF_START, _VF_END)]
    noise = [(m.time, m.subtype & unreadable == unreadable) for m in marks if m.symbol == _NOISE]
    spans: dict[str, list[tuple[float, float]]] = defaultdict(list)
    spans["fast-activity"] += _while_true(brackets, recording.seconds)
    spans["unusable"] += _while_true(noise, recording.seconds)
    for name, start, end in _rhythms(marks, recording.seconds):
        if name in _KINDS and start < end:
            spans[_KINDS[name]].append((start, end))
    return {kind: merge_spans(np.array(found), 0) for kind, found in spans.items() if found}


def _while_true(changes: Sequence[tuple[float, bool]], seconds: float) -> list[tuple[float, float]]:
    ends = [*(time for time, _ in changes), seconds][1:]
    pairs = zip(changes, ends, strict=True)
    return [(start, end) for (start, is_on), end in pairs if is_on and start < end]


def _rhythms(marks: Iterable[WfdbAnnotation], seconds: float) -> Iterator[tuple[str, float, float]]:
    """Each rhythm's name, start and end. It lasts until the next rhythm mark."""
    running: list[tuple[str, float]] = []
    for mark in [*marks, WfdbAnnotation(seconds, _RHYTHM)]:
        if mark.symbol == _RHYTHM:
            yield from ((name, start, mark.time) for name, start in running)
            running = [("(" + mark.text.strip("( ").upper(), mark.time)]
        elif mark.symbol == COMMENT and mark.text.startswith(_ALSO):
            is_with_mark = running and mark.time - running[0][1] < _WITH_ITS_MARK
            start = running[0][1] if is_with_mark else mark.time
            running += [(name, start) for name in mark.text.split()[1:]]


def encode_annotations(annotations: Annotations, sfreq: float, seconds: float) -> bytes:
    """An annotation file for a recording of ``seconds``, with times rounded to its samples."""
    last = (round(seconds * sfreq) - 1) / sfreq
    beats = [
        WfdbAnnotation(min(onset, last), *_symbol_and_text(label))
        for onset, label in zip(annotations.onsets.tolist(), annotations.labels, strict=True)
    ]

    def on_samples(kind: str) -> Float64Array:
        return merge_spans(np.round(annotations.spans(kind) * sfreq) / sfreq, 0)

    marks = [*_rhythm_marks({kind: on_samples(kind) for kind in _RHYTHMS}, sfreq)]
    for start, end in on_samples("fast-activity").tolist():
        marks += [WfdbAnnotation(start, _VF_START), WfdbAnnotation(end, _VF_END)]
    for start, end in on_samples("unusable").tolist():
        marks += [
            WfdbAnnotation(start, _NOISE, subtype=_ALL_UNREADABLE),
            WfdbAnnotation(end, _NOISE),
        ]
    return encode_wfdb_annotations([*beats, *(mark for mark in marks if mark.time <= last)], sfreq)


def _rhythm_marks(episodes: Mapping[str, Float64Array], sfreq: float) -> Iterator[WfdbAnnotation]:
    edges = np.unique(np.concatenate([[0.0], *(spans.ravel() for spans in episodes.values())]))
    is_running = {_RHYTHMS[kind][0]: within(spans, edges) for kind, spans in episodes.items()}
    for row, time in enumerate(edges.tolist()):
        first, *others = [name for name in is_running if is_running[name][row]] or ["(N"]
        yield WfdbAnnotation(time, _RHYTHM, first)
        if others:  # wfdb drops a comment at sample 0
            yield WfdbAnnotation(max(time, 1 / sfreq), COMMENT, _ALSO + " ".join(others))


def _symbol_and_text(label: str) -> tuple[str, str]:
    """A class that is no WFDB symbol becomes Q, with its name as the text."""
    if label in AAMI:
        return str(label), ""
    return "Q", printable(label).encode("ascii", "backslashreplace").decode()[:200]
