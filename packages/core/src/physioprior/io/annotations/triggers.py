"""Events from a mark for each sample: a trigger's pulses, or labels that are held for a trial."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from physioprior._utils.errors import format_count
from physioprior.io.annotations.events import Events, code_name, unify_spelling
from physioprior.io.channels import is_named_labels

MOST_CODES = 1000  # of a trigger; a channel with more is a signal

_BLANK = {"", "n/a", "nan", "na", "-"}
_HELD = 0.25  # seconds from which a mark is a label, and no pulse
_SETTLING = 0.001  # seconds in which a trigger's lines change


@dataclass(frozen=True, eq=False)
class _Runs:
    starts: NDArray[np.intp]  # in rows
    names: NDArray[Any]  # "" where there is no mark
    end: int

    @property
    def lengths(self) -> NDArray[np.intp]:
        return np.diff(self.starts, append=self.end)

    def keeping(self, kept: NDArray[np.bool_]) -> Self:
        """The others join the run before them, and so do neighbours of one name."""
        starts, names = self.starts[kept], self.names[kept]
        new = np.r_[True, names[1:] != names[:-1]]
        return replace(self, starts=starts[new], names=names[new])

    def split_at(self, rows: NDArray[np.intp]) -> Self:
        starts = np.union1d(self.starts, rows[rows >= self.starts[0]]).astype(np.intp)
        names = self.names[np.searchsorted(self.starts, starts, "right") - 1]
        return replace(self, starts=starts, names=names)


def events_from_markers(
    place: str,
    name: str,
    marks: NDArray[Any],
    sfreq: float,
    *,
    labels: bool,
    trials: NDArray[Any] | None = None,
    samples: NDArray[np.int64] | None = None,
) -> Events:
    """An event wherever the mark changes. All arrays have an entry for each row.

    ``labels`` says whether 0 can be a class, or is a trigger's rest. ``trials`` are the trials'
    numbers, and ``samples`` the rows' places if there are gaps.
    """
    runs, notes = _settled(_runs(marks), sfreq)
    marked = ~np.isin(runs.names, ("", "0"))
    held = bool(marked.any() and np.median(runs.lengths[marked]) >= max(_HELD * sfreq, 3))
    incidental: set[str] = set()
    if not labels:
        runs, incidental = _without_releases(runs)
    if held:
        numbers = None if trials is None else _runs(trials)
        incidental |= _no_classes(runs, numbers, labels)
        runs, more = _in_trials(runs, numbers, samples, incidental, sfreq)
        notes += more
    # Among empty cells, a 0 was written on purpose.
    has_zeros = held or 2 * runs.lengths[runs.names == ""].sum() > runs.end
    kept = (runs.names != "") & (has_zeros | (runs.names != "0"))
    if held and not labels and (_parts_trials(runs, "0") or incidental - {"0"}):
        kept &= runs.names != "0"  # a trigger at rest
    starts = runs.starts[kept] if samples is None else samples[runs.starts[kept]]
    return Events(
        place,
        name,
        starts / sfreq,
        runs.names[kept].tolist(),
        runs.lengths[kept] / sfreq,
        incidental=frozenset(incidental),
        held=held and labels,
        notes=tuple(f"in {place} {name}, {note}" for note in notes),
        is_trigger_line=not labels and len(set(runs.names[kept]) - {"0"}) == 1,
    )


def events_from_trigger(
    name: str, values: NDArray[Any], sfreq: float, bits: int = 32
) -> list[Events]:
    """Those of a channel, if it holds codes. ``bits`` of each value are the code."""
    codes = np.rint(np.nan_to_num(values, posinf=0, neginf=0).clip(-(2**31), 2**31))
    codes = codes.astype(np.int64) & (2**bits - 1 if bits < 32 else -1)
    distinct, counts = np.unique(codes, return_counts=True)
    if 0 not in distinct and counts.max() > 0.9 * len(codes):  # it rests at another level
        codes[codes == distinct[counts.argmax()]] = 0
    if len(distinct) > MOST_CODES:
        return []
    return [events_from_markers("the channel", name, codes, sfreq, labels=is_named_labels(name))]


def _runs(marks: NDArray[Any]) -> _Runs:
    starts = np.flatnonzero(np.r_[True, marks[1:] != marks[:-1]])
    which, distinct = pd.factorize(marks[starts])  # −1 for NaN
    names = ["" if (name := code_name(mark)).lower() in _BLANK else name for mark in distinct]
    spelled = unify_spelling(np.array([*names, ""], object)[which].tolist())
    runs = _Runs(starts, np.array(spelled, object), len(marks))
    return runs.keeping(np.ones(len(starts), bool))


def _settled(runs: _Runs, sfreq: float) -> tuple[_Runs, list[str]]:
    """Without the codes that a port shows for an instant while its lines change."""
    brief, lengths = max(round(_SETTLING * sfreq), 1), runs.lengths
    is_code = pd.Series(runs.names).str.fullmatch(r"[1-9]\d*").to_numpy(bool)
    steady = np.pad(is_code & (lengths > 2 * brief), 1)
    passing = is_code & (lengths <= brief) & (steady[:-2] | steady[2:])
    if not passing.any():
        return runs, []
    passing[-1] |= is_code[-1] and lengths[-1] <= brief  # the file ends before its code
    steps = format_count(passing.sum(), "step")
    return runs.keeping(~passing), [f"passed over {steps} of an instant at the edge of a code."]


def _without_releases(runs: _Runs) -> tuple[_Runs, set[str]]:
    """A button adds its bit to a cue's code: 2, 18, 2 is one cue. Also gives the presses."""
    codes = np.array([int(n) if n.isdecimal() and len(n) < 10 else 0 for n in runs.names])
    cue, during, after = codes[:-2], codes[1:-1], codes[2:]
    is_press = (cue > 0) & (cue == after) & (cue & during == cue)
    buttons = np.bitwise_or.reduce((during ^ cue)[is_press])
    if not buttons or (cue[is_press] & buttons).any() or np.count_nonzero(codes == 0) < 2:
        return runs, set()
    cues, before = codes & ~buttons, np.r_[0, codes[:-1]]
    is_new_cue = (cues > 0) & (cues != before & ~buttons)
    names = np.where(before & buttons, np.where(is_new_cue, cues.astype(str), ""), runs.names)
    presses = set(names[codes & buttons > 0]) - set(cues.astype(str))
    # If only one code is ever interrupted, it may be a baseline, and the "presses" the cues.
    is_sure = np.ptp(cue[is_press]) > 0
    return replace(runs, names=np.where(codes, names, runs.names)), presses if is_sure else set()


def _parts_trials(runs: _Runs, name: str) -> bool:
    """Whether this mark lies between any two others, of which there are several kinds."""
    is_it = runs.names[1:-1] == name
    others = set(runs.names) - {name, ""}
    return len(others) > 1 and is_it.any() and bool((is_it[1:] != is_it[:-1]).all())


def _no_classes(runs: _Runs, trials: _Runs | None, are_labels: bool) -> set[str]:
    """The marks of the pauses between trials: 0, or one that is much shorter than the others."""
    if not are_labels:
        return {"0"}
    numbers_all = trials is not None and len(set(trials.names)) == len(trials.names)
    if trials is not None and numbers_all and np.isin(runs.starts, trials.starts).all():
        return set()
    lengths = runs.lengths
    return {
        name
        for name in set(runs.names[1:3]) - {""}
        if _parts_trials(runs, name)
        and (
            name == "0"
            or 2 * np.median(lengths[runs.names == name]) < np.median(lengths[runs.names != name])
        )
    }


def _in_trials(
    runs: _Runs,
    trials: _Runs | None,
    samples: NDArray[np.int64] | None,
    pauses: set[str],
    sfreq: float,
) -> tuple[_Runs, list[str]]:
    """Neighbouring trials of one class are one run, until something parts them."""
    if trials is not None:
        return runs.split_at(trials.starts), []
    if samples is not None:
        resumed = np.flatnonzero(np.diff(samples) > 1) + 1
        if 2 * np.isin(runs.starts, resumed).sum() >= len(runs.starts):  # only trials were saved
            return runs.split_at(resumed), []
    lengths, names = runs.lengths, runs.names
    if len(names) < 4 or np.isin(names[1:-1], ["", *pauses]).any():
        return runs, []
    shortest = lengths[1:-1].min()
    trial = float(np.mean(lengths[1:-1][lengths[1:-1] <= 1.02 * shortest + 1]))
    counts = np.maximum(np.round(lengths / trial), 1).astype(int)
    whole = np.abs(lengths - counts * trial) <= 0.02 * trial + 1
    # A class that always lasts twice as long as another just has longer trials.
    varying = [name for name in set(names) if np.ptp(counts[names == name])]
    long = (counts > 1) & np.isin(names, varying) & ~np.isin(names, ["", *pauses])
    if not long.any():
        return runs, []
    if not whole[1:-1].all():
        return runs, [
            "labels last for very different times, and each stretch counts as one trial. If some "
            "hold several, add a column named trial that numbers them."
        ]
    long &= whole
    inner = [
        start + np.arange(count) * length // count
        for start, length, count in zip(runs.starts[long], lengths[long], counts[long], strict=True)
    ]
    note = (
        f"{format_count(long.sum(), 'run')} of one label last a multiple of {trial / sfreq:.3g} s, "
        f"and count as {counts[long].sum()} trials."
    )
    return (runs.split_at(np.concatenate(inner)), [note]) if inner else (runs, [])
