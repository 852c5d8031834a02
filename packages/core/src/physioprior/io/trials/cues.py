"""Which of a recording's events start a trial, and which trials the file itself rules out."""

from collections import Counter
from dataclasses import replace
from difflib import get_close_matches

import numpy as np
from numpy.typing import NDArray

from physioprior._utils.errors import InputError, format_count, format_list
from physioprior.io.annotations.events import (
    Events,
    format_event_counts,
    is_bad_annotation,
    is_boundary,
)
from physioprior.io.epoch_spec import EpochSpec
from physioprior.io.recording import Recording

FEWEST = 3  # trials of a class
IN_BAD_SPANS = "in spans marked BAD, or across a boundary or New Segment"

_REJECTED = "1023"  # GDF's mark of a trial with an artefact


def describe_events(recording: Recording) -> str:
    return "; ".join(
        f"{format_event_counts(events.names)} in {events.source}" for events in _usable(recording)
    )


def _usable(recording: Recording) -> list[Events]:
    """A column that only looks like labels counts if it is the only such, and nothing else does."""
    sources = recording.sources
    sure = [events for events in sources if not events.guessed]
    if any(len(events.classes()) > 1 for events in sure):
        return sure
    likely = [events for events in sources if events.guessed and _looks_like_labels(events)]
    return sure + likely * (len(likely) == 1)


def _looks_like_labels(events: Events) -> bool:
    classes = events.classes()
    counts = Counter(name for name in events.names if name in classes)
    numbers = sorted(int(name) for name in counts if name.isdecimal() and len(name) < 9)
    # A heart rate or a battery's level steps through neighbouring numbers, and never rests.
    is_level = len(numbers) == len(counts) and bool(numbers) and numbers[0] > 9 and events.held
    return 1 < len(counts) <= 12 and sorted(counts.values())[-2] >= FEWEST and not is_level


def find_cues(recording: Recording, cut: EpochSpec) -> Events | None:
    """The events that start a trial, named by class, from the first source with the most classes.

    Without ``cut.events``, two classes are as good as more.
    """
    found = []
    for events in _usable(recording):
        distinct = events.classes() if cut.events is None else set(events.names)
        labels = {name: name if cut.events is None else cut.label(name) for name in distinct}
        if rows := [row for row, name in enumerate(events.names) if labels.get(name) is not None]:
            names = [str(labels[events.names[row]]) for row in rows]
            found.append((events, replace(events[rows], names=names)))
    if not found:
        return None
    enough = 2 if cut.events is None else len(cut.events)
    events, cues = max(found, key=lambda pair: min(len(set(pair[1].names)), enough))
    _explain(recording, events, cut)
    if cues.rows is not None:
        return cues
    samples = np.round(cues.onsets * recording.sfreq)
    once = {key: row for row, key in enumerate(zip(samples, cues.names, strict=True))}
    return cues[[once[key] for key in sorted(once)]]


def _explain(recording: Recording, events: Events, cut: EpochSpec) -> None:
    for note in events.notes:
        recording.note(note)
    if events.guessed:
        recording.note(
            f"{events.source} is taken for the events, by its values. --markers names another."
        )
    classes = events.classes()
    others = [name for name in events.names if name not in classes and not is_bad_annotation(name)]
    if cut.events is not None:  # a rare or nearly right name may be a misspelt cue
        counts = Counter(name for name in events.names if name in classes and not cut.label(name))
        near = {n for n in counts if n.isalpha() and get_close_matches(n, cut.events, cutoff=0.7)}
        others = [name for name in counts.elements() if name in near or counts[name] < FEWEST]
    if others:
        recording.note(f"{format_event_counts(others)} start no trial, unless --events names them.")
    if _REJECTED in events.names and _REJECTED not in classes:
        count = format_count(events.names.count(_REJECTED), "trial")
        recording.note(f"kept {count} marked {_REJECTED} for artefacts, as MOABB does.")


def no_cues_error(recording: Recording, cut: EpochSpec) -> InputError:
    if not _usable(recording):
        if guesses := [events.name for events in recording.sources]:
            return InputError(
                f"Nothing in it is named as events. If one of {format_list(guesses)} holds them, "
                "name it with --markers."
            )
        return InputError(
            "It has no events: no annotations, trigger channel, labels or events.tsv. Add them, or "
            "if each file holds one class, give fit their classes with --labels."
        )
    return InputError(
        f"No event {'is ' + ' or '.join(cut.events) if cut.events else 'starts a trial'}; the file "
        f"has {describe_events(recording)}. Name the cues with --events NAME=CLASS,NAME=CLASS."
    )


def drop_conflicting_cues(cues: Events, recording: Recording) -> Events:
    """Two classes on one sample cannot both be the trial's."""
    samples = np.round(cues.onsets * recording.sfreq)
    _, which, counts = np.unique(samples, return_inverse=True, return_counts=True)
    clashing = (counts[which] > 1) & (cues.rows is None)
    if not clashing.any():
        return cues
    problem = f"{format_list(sorted(set(cues[clashing].names)))} fall on the same samples"
    if clashing.all():
        raise InputError(f"The events {problem}. Choose those that are classes with --events.")
    recording.note(f"left out {format_count((counts > 1).sum(), 'trial')} where {problem}.")
    return cues[~clashing]


def outside_bad_spans(
    recording: Recording, cut: EpochSpec, cues: Events, offset: int, length: int
) -> Events:
    bad = in_bad_spans(recording, cut, cues, offset, length)
    if bad.all():
        raise InputError("Every trial overlaps a span that is marked bad. Remove those marks.")
    if bad.any():
        recording.note(f"left out {format_count(bad.sum(), 'trial')} {IN_BAD_SPANS}.")
    return cues[~bad]


def in_bad_spans(
    recording: Recording, cut: EpochSpec, cues: Events, offset: int, length: int
) -> NDArray[np.bool_]:
    starts = np.round(cues.onsets * recording.sfreq) + offset
    touched = np.zeros(len(starts), bool)
    for events in recording.all_sources:
        if events.durations is None or cues.rows is not None:
            continue
        for name in set(events.names):
            joins = is_boundary(name)  # its duration is that of what was cut out
            if (joins or name.lower().startswith("bad")) and cut.label(name) is None:
                is_named = np.array(events.names) == name
                firsts = np.round(events.onsets[is_named] * recording.sfreq)
                ends = firsts + np.round(events.durations[is_named] * recording.sfreq) * (not joins)
                order = np.argsort(firsts)
                begun = np.searchsorted(firsts[order], starts + length)
                reach = np.r_[-np.inf, np.maximum.accumulate(ends[order])]
                touched |= reach[begun] > starts
    return touched
