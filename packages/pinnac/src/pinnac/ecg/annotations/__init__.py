"""WFDB annotation files: beats with their symbols, rhythm marks and noise marks."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from physioprior._utils.escaping import printable
from physioprior.io.ecg_leads import ecg_leads
from physioprior.io.recording import Recording
from physioprior.signals.arrays import Float64Array
from physioprior.signals.ecg import AAMI
from pinnac.ecg.annotations.wfdb_files import (
    BEAT_CLASSES,
    COMMENT,
    WfdbAnnotation,
    encode_wfdb_annotations,
    read_wfdb_annotations,
)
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
_KIND_BY_RHYTHM = {name: kind for kind, names in _RHYTHMS.items() for name in names}
_KIND_BY_RHYTHM["(NOISE"] = "unusable"

_RHYTHM, _NOISE, _VF_START, _VF_END = "+", "~", "[", "]"  # WFDB symbols
_ALL_UNREADABLE = -1  # the subtype of a noise mark that covers all signals
# WFDB has one rhythm at a time, so a comment such as "also (P" names the others.
_ALSO = "also "
_COMMENT_TOLERANCE = 0.05  # seconds: a comment this soon after a rhythm mark starts with that mark
_MAX_LABEL_LENGTH = 200  # characters

_Span = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Annotations:
    """The beats and episodes of a recording.

    Times are in seconds from its start. Spans have shape (spans, 2), and are in time order.
    """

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
    class_by_mark = {_symbol_and_text(name): name for name in classes}
    labels = [
        class_by_mark.get((beat.symbol, beat.text), BEAT_CLASSES[beat.symbol]) for beat in beats
    ]
    has_rhythms = any(mark.symbol in (_RHYTHM, _VF_START) for mark in others)
    return Annotations(
        np.array([beat.time for beat in beats], float),
        np.array([beat.symbol for beat in beats], str),
        np.array(labels, str),
        _episode_spans(others, recording) if has_rhythms else None,
    )


def _episode_spans(
    marks: Sequence[WfdbAnnotation], recording: Recording
) -> dict[str, Float64Array]:
    # Bits 4 to 7 of a noise mark's subtype say which of the first four signals are unreadable.
    n_signals = min(len(ecg_leads(recording)) or 1, 4)
    mask = (2**n_signals - 1) << 4
    noise_changes = [(m.time, m.subtype & mask == mask) for m in marks if m.symbol == _NOISE]
    vf_changes = [
        (m.time, m.symbol == _VF_START) for m in marks if m.symbol in (_VF_START, _VF_END)
    ]

    by_kind: dict[str, list[_Span]] = defaultdict(list)
    by_kind["fast-activity"] += _active_spans(vf_changes, recording.seconds)
    by_kind["unusable"] += _active_spans(noise_changes, recording.seconds)
    for name, start, end in _rhythm_spans(marks, recording.seconds):
        if name in _KIND_BY_RHYTHM and start < end:
            by_kind[_KIND_BY_RHYTHM[name]].append((start, end))
    return {kind: merge_spans(np.array(spans), 0) for kind, spans in by_kind.items() if spans}


def _active_spans(changes: Sequence[tuple[float, bool]], duration: float) -> list[_Span]:
    """The spans in which a state is on, given the times at which it is switched on or off."""
    ends = [*(time for time, _ in changes), duration][1:]
    pairs = zip(changes, ends, strict=True)
    return [(start, end) for (start, is_on), end in pairs if is_on and start < end]


def _rhythm_spans(
    marks: Iterable[WfdbAnnotation], duration: float
) -> Iterator[tuple[str, float, float]]:
    """Yield each rhythm's name, start and end. A rhythm lasts until the next rhythm mark."""
    active: list[tuple[str, float]] = []
    for mark in [*marks, WfdbAnnotation(duration, _RHYTHM)]:
        if mark.symbol == _RHYTHM:
            yield from ((name, start, mark.time) for name, start in active)
            active = [("(" + mark.text.strip("( ").upper(), mark.time)]
        elif mark.symbol == COMMENT and mark.text.startswith(_ALSO):
            starts_with_mark = active and mark.time - active[0][1] < _COMMENT_TOLERANCE
            start = active[0][1] if starts_with_mark else mark.time
            active += [(name, start) for name in mark.text.split()[1:]]


def encode_annotations(annotations: Annotations, sfreq: float, duration: float) -> bytes:
    """Encode a WFDB annotation file. Times are rounded to the samples of the recording."""
    last_time = (round(duration * sfreq) - 1) / sfreq
    beats = [
        WfdbAnnotation(min(onset, last_time), *_symbol_and_text(label))
        for onset, label in zip(annotations.onsets.tolist(), annotations.labels, strict=True)
    ]

    def rounded_spans(kind: str) -> Float64Array:
        return merge_spans(np.round(annotations.spans(kind) * sfreq) / sfreq, 0)

    marks = list(_rhythm_marks({kind: rounded_spans(kind) for kind in _RHYTHMS}, sfreq))
    for start, end in rounded_spans("fast-activity").tolist():
        marks += [WfdbAnnotation(start, _VF_START), WfdbAnnotation(end, _VF_END)]
    for start, end in rounded_spans("unusable").tolist():
        marks.append(WfdbAnnotation(start, _NOISE, subtype=_ALL_UNREADABLE))
        marks.append(WfdbAnnotation(end, _NOISE))
    marks = [mark for mark in marks if mark.time <= last_time]
    return encode_wfdb_annotations([*beats, *marks], sfreq)


def _rhythm_marks(episodes: Mapping[str, Float64Array], sfreq: float) -> Iterator[WfdbAnnotation]:
    """Yield a rhythm mark at time 0, and wherever an episode starts or ends."""
    edges = np.unique(np.concatenate([[0.0], *(spans.ravel() for spans in episodes.values())]))
    is_active = {_RHYTHMS[kind][0]: within(spans, edges) for kind, spans in episodes.items()}
    for index, time in enumerate(edges.tolist()):
        first, *others = [name for name in is_active if is_active[name][index]] or ["(N"]
        yield WfdbAnnotation(time, _RHYTHM, first)
        if others:  # wfdb drops a comment at sample 0
            yield WfdbAnnotation(max(time, 1 / sfreq), COMMENT, _ALSO + " ".join(others))


def _symbol_and_text(label: str) -> tuple[str, str]:
    """A class that is not a WFDB symbol becomes Q, with its name as the text."""
    if label in AAMI:
        return str(label), ""
    return "Q", printable(label).encode("ascii", "backslashreplace").decode()[:_MAX_LABEL_LENGTH]
