"""Finding the events that start trials, and the trials that the file marks as bad."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from typing import Self

import numpy as np

from physioprior._utils.errors import InputError, format_count, format_list
from physioprior.io.annotations.events import (
    Events,
    format_event_counts,
    is_bad_annotation,
    is_boundary,
)
from physioprior.io.epoch_spec import EpochSpec
from physioprior.io.recording import Recording
from physioprior.signals.arrays import BoolArray

MIN_TRIALS_PER_CLASS = 3
IN_BAD_SPANS = "in spans marked BAD, or across a boundary or New Segment"

_REJECTED = "1023"  # GDF's code for a trial with an artefact
_MAX_GUESSED_CLASSES = 12  # in a column that only its values suggest as labels


def describe_events(recording: Recording) -> str:
    usable = _usable_sources(recording)
    return "; ".join(f"{format_event_counts(events.names)} in {events.source}" for events in usable)


def _usable_sources(recording: Recording) -> list[Events]:
    """A guessed source counts only if it alone looks like labels, and no other has classes."""
    sources = recording.event_sources
    certain = [events for events in sources if not events.is_guessed]
    if any(len(events.classes()) > 1 for events in certain):
        return certain
    likely = [events for events in sources if events.is_guessed and _looks_like_labels(events)]
    return certain + likely if len(likely) == 1 else certain


def _looks_like_labels(events: Events) -> bool:
    classes = events.classes()
    counts = Counter(name for name in events.names if name in classes)
    # A heart rate or a battery's level is a held number above 9 that never rests at 0.
    are_readings = all(name.isdecimal() and len(name) < 9 and int(name) > 9 for name in counts)
    if events.is_held and are_readings:
        return False
    n_learnable = sum(count >= MIN_TRIALS_PER_CLASS for count in counts.values())
    return n_learnable >= 2 and len(counts) <= _MAX_GUESSED_CLASSES


def find_cues(recording: Recording, epoch_spec: EpochSpec) -> Events | None:
    """Return the events that start a trial, with their classes as names, or None.

    They come from the first source with the most classes. If ``epoch_spec`` names no events, the
    first source with two classes is taken.
    """
    candidates = []
    for events in _usable_sources(recording):
        if epoch_spec.events is None:
            labels: dict[str, str | None] = {name: name for name in events.classes()}
        else:
            labels = {name: epoch_spec.label(name) for name in set(events.names)}
        if rows := [row for row, name in enumerate(events.names) if labels.get(name) is not None]:
            names = [str(labels[events.names[row]]) for row in rows]
            candidates.append((events, replace(events[rows], names=names)))
    if not candidates:
        return None
    enough = 2 if epoch_spec.events is None else len(epoch_spec.events)
    events, cues = max(candidates, key=lambda pair: min(len(set(pair[1].names)), enough))
    _warn_about_source(recording, events, epoch_spec)
    if cues.rows is not None:
        return cues
    # Sort by time. A cue that is repeated at the same sample counts once.
    keys = zip(cues.onset_samples(recording.sfreq), cues.names, strict=True)
    unique_rows = {key: row for row, key in enumerate(keys)}
    return cues[[unique_rows[key] for key in sorted(unique_rows)]]


def _warn_about_source(recording: Recording, events: Events, epoch_spec: EpochSpec) -> None:
    for note in events.notes:
        recording.note(note)
    if events.is_guessed:
        recording.note(
            f"{events.source} is taken for the events, by its values. --markers names another."
        )
    classes, wanted = events.classes(), epoch_spec.events
    unused = [name for name in events.names if name not in classes and not is_bad_annotation(name)]
    if wanted is not None:  # a rare or similar name may be a misspelt cue
        counts = Counter(n for n in events.names if n in classes and not epoch_spec.label(n))
        similar = {n for n in counts if n.isalpha() and get_close_matches(n, wanted, cutoff=0.7)}
        rare = {name for name, count in counts.items() if count < MIN_TRIALS_PER_CLASS}
        unused = [name for name in counts.elements() if name in similar or name in rare]
    if unused:
        recording.note(f"{format_event_counts(unused)} start no trial, unless --events names them.")
    if _REJECTED in events.names and _REJECTED not in classes:
        count = format_count(events.names.count(_REJECTED), "trial")
        recording.note(f"kept {count} marked {_REJECTED} for artefacts, as MOABB does.")


def no_cues_error(recording: Recording, epoch_spec: EpochSpec) -> InputError:
    if _usable_sources(recording):
        problem = "is " + " or ".join(epoch_spec.events) if epoch_spec.events else "starts a trial"
        return InputError(
            f"No event {problem}; the file has {describe_events(recording)}. Name the cues with "
            "--events NAME=CLASS,NAME=CLASS."
        )
    if guesses := [events.name for events in recording.event_sources]:
        return InputError(
            f"Nothing in it is named as events. If one of {format_list(guesses)} holds them, name "
            "it with --markers."
        )
    return InputError(
        "It has no events: no annotations, trigger channel, labels or events.tsv. Add them, or if "
        "each file holds one class, give fit their classes with --labels."
    )


def drop_conflicting_cues(cues: Events, recording: Recording) -> Events:
    """Drop the cues of different classes that fall on the same sample."""
    samples = cues.onset_samples(recording.sfreq)
    _, inverse, counts = np.unique(samples, return_inverse=True, return_counts=True)
    conflicts = counts[inverse] > 1
    if cues.rows is not None or not conflicts.any():
        return cues
    problem = f"{format_list(sorted(set(cues[conflicts].names)))} fall on the same samples"
    if conflicts.all():
        raise InputError(f"The events {problem}. Choose those that are classes with --events.")
    recording.note(f"left out {format_count((counts > 1).sum(), 'trial')} where {problem}.")
    return cues[~conflicts]


@dataclass(frozen=True, eq=False)
class CueWindows:
    """Where the trials lie in a recording."""

    recording: Recording
    epoch_spec: EpochSpec
    channels: Sequence[str]  # empty for all that are EEG
    cues: Events
    offset: int  # samples from a cue to the start of its trial
    length: int  # samples

    def without_bad_spans(self) -> Self:
        is_bad = self.overlaps_bad_spans()
        if is_bad.all():
            raise InputError("Every trial overlaps a span that is marked bad. Remove those marks.")
        if is_bad.any():
            self.recording.note(f"left out {format_count(is_bad.sum(), 'trial')} {IN_BAD_SPANS}.")
        return replace(self, cues=self.cues[~is_bad])

    def overlaps_bad_spans(self) -> BoolArray:
        """For each window, whether it overlaps a BAD annotation or crosses a boundary."""
        sfreq = self.recording.sfreq
        starts = self.cues.onset_samples(sfreq) + self.offset
        overlaps = np.zeros(len(starts), bool)
        for events in self.recording.all_event_sources:
            if events.durations is None or self.cues.rows is not None:
                continue
            for name in set(events.names):
                is_bad = is_boundary(name) or name.lower().startswith("bad")
                if is_bad and self.epoch_spec.label(name) is None:
                    rows = np.flatnonzero(np.array(events.names) == name)
                    rows = rows[np.argsort(events.onsets[rows])]
                    firsts = events.onset_samples(sfreq)[rows]
                    # A boundary's duration is that of the signal that was removed.
                    lengths = np.round(events.durations[rows] * sfreq) * (not is_boundary(name))
                    latest_end = np.r_[-np.inf, np.maximum.accumulate(firsts + lengths)]
                    n_begun = np.searchsorted(firsts, starts + self.length)
                    overlaps |= latest_end[n_begun] > starts
        return overlaps
