"""Events from a marker at each sample: a trigger's pulses, or labels that are held for a trial."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from physioprior._utils.errors import format_count
from physioprior.io.annotations.events import Events, code_name, unify_spelling
from physioprior.io.channels import is_label_name
from physioprior.signals.arrays import BoolArray, IndexArray

MAX_CODES = 1000  # of a trigger; a channel with more is a signal

_BLANK = {"", "n/a", "nan", "na", "-"}
_MIN_HELD_S = 0.25  # a marker that lasts so long is a held label, and not a pulse
_SETTLING_S = 0.001  # in which the lines of a trigger port change


@dataclass(frozen=True, eq=False)
class _Runs:
    """A run-length encoding: the stretches of rows in which the marker is constant."""

    starts: IndexArray  # each run's first row
    names: NDArray[Any]  # "" where there is no marker
    n_rows: int

    @property
    def lengths(self) -> IndexArray:
        return np.diff(self.starts, append=self.n_rows)

    def select(self, keep: BoolArray) -> Self:
        """A run that is not kept joins the one before it. Neighbours with one name then merge."""
        starts, names = self.starts[keep], self.names[keep]
        is_new = np.r_[True, names[1:] != names[:-1]]
        return replace(self, starts=starts[is_new], names=names[is_new])

    def split_at(self, rows: IndexArray) -> Self:
        starts = np.union1d(self.starts, rows[rows >= self.starts[0]]).astype(np.intp)
        names = self.names[np.searchsorted(self.starts, starts, "right") - 1]
        return replace(self, starts=starts, names=names)


def events_from_markers(
    source_type: str,
    name: str,
    markers: NDArray[Any],
    sfreq: float,
    *,
    labels: bool,
    trials: NDArray[Any] | None = None,
    samples: NDArray[np.int64] | None = None,
) -> Events:
    """Return an event wherever the marker changes. All arrays have shape (rows,).

    With ``labels``, 0 can be a class; without, it is a trigger's resting level. ``trials`` has each
    row's trial number, and ``samples`` its index in the recording, if that has gaps.
    """
    runs, notes = _drop_transients(_encode_runs(markers), sfreq)
    lengths = runs.lengths[~np.isin(runs.names, ("", "0"))]
    is_held = bool(len(lengths) and np.median(lengths) >= max(_MIN_HELD_S * sfreq, 3))
    runs, non_cues = (runs, set[str]()) if labels else _drop_button_releases(runs)
    if is_held:
        trial_runs = None if trials is None else _encode_runs(trials)
        non_cues |= _find_pause_labels(runs, trial_runs) if labels else {"0"}
        runs, split_notes = _split_into_trials(runs, trial_runs, samples, non_cues, sfreq)
        notes += split_notes
        is_zero_an_event = labels or not (_separates_trials(runs, "0") or non_cues - {"0"})
    else:  # among mostly empty cells, a 0 was written on purpose
        is_zero_an_event = 2 * runs.lengths[runs.names == ""].sum() > runs.n_rows
    keep = (runs.names != "") & (is_zero_an_event | (runs.names != "0"))
    starts = runs.starts[keep] if samples is None else samples[runs.starts[keep]]
    return Events(
        source_type,
        name,
        starts / sfreq,
        runs.names[keep].tolist(),
        runs.lengths[keep] / sfreq,
        non_cue_names=frozenset(non_cues),
        is_held=is_held and labels,
        notes=tuple(f"in {source_type} {name}, {note}" for note in notes),
        is_trigger_line=not labels and len(set(runs.names[keep]) - {"0"}) == 1,
    )


def trigger_codes(values: NDArray[Any]) -> NDArray[np.int64]:
    """Round a trigger channel's values to codes. NaN and infinity become 0."""
    finite = np.nan_to_num(values, posinf=0, neginf=0)
    return np.rint(finite.clip(-(2**31), 2**31)).astype(np.int64)


def events_from_trigger(name: str, codes: NDArray[np.int64], sfreq: float) -> list[Events]:
    """Return a trigger channel's events, or nothing if it holds a signal and not codes."""
    distinct, counts = np.unique(codes, return_counts=True)
    if 0 not in distinct and counts.max() > 0.9 * len(codes):  # it rests at another level
        codes[codes == distinct[counts.argmax()]] = 0
    if len(distinct) > MAX_CODES:
        return []
    return [events_from_markers("the channel", name, codes, sfreq, labels=is_label_name(name))]


def _encode_runs(markers: NDArray[Any]) -> _Runs:
    starts = np.flatnonzero(np.r_[True, markers[1:] != markers[:-1]])
    indices, distinct = pd.factorize(markers[starts])  # the index is −1 for NaN
    names = ["" if name.lower() in _BLANK else name for name in map(code_name, distinct)]
    run_names = unify_spelling(np.array([*names, ""], object)[indices].tolist())
    runs = _Runs(starts, np.array(run_names, object), len(markers))
    return runs.select(np.ones(len(starts), bool))


def _drop_transients(runs: _Runs, sfreq: float) -> tuple[_Runs, list[str]]:
    """Drop the codes that a port shows for an instant while its lines change. Also give a note."""
    settling, lengths = max(round(_SETTLING_S * sfreq), 1), runs.lengths
    is_code = pd.Series(runs.names).str.fullmatch(r"[1-9]\d*").to_numpy(bool)
    is_brief = is_code & (lengths <= settling)
    is_steady = np.pad(is_code & (lengths > 2 * settling), 1)
    is_transient = is_brief & (is_steady[:-2] | is_steady[2:])
    if not is_transient.any():
        return runs, []
    is_transient[-1] |= is_brief[-1]  # the file ends before the steady code
    steps = format_count(is_transient.sum(), "step")
    return runs.select(~is_transient), [f"passed over {steps} of an instant at the edge of a code."]


def _drop_button_releases(runs: _Runs) -> tuple[_Runs, set[str]]:
    """A button adds its bit to a cue's code: 2, 18, 2 is one cue. Also give the presses' codes."""
    codes = np.array([int(n) if n.isdecimal() and len(n) < 10 else 0 for n in runs.names])
    cue, during, after = codes[:-2], codes[1:-1], codes[2:]
    is_press = (cue > 0) & (cue == after) & (cue & during == cue)
    button_bits = np.bitwise_or.reduce((during ^ cue)[is_press])
    if not button_bits or (cue[is_press] & button_bits).any() or (codes == 0).sum() < 2:
        return runs, set()
    cues, previous = codes & ~button_bits, np.r_[0, codes[:-1]]
    is_new_cue = (cues > 0) & (cues != previous & ~button_bits)
    names_after_press = np.where(is_new_cue, cues.astype(str), "")
    names = np.where(previous & button_bits, names_after_press, runs.names)
    presses = set(names[codes & button_bits > 0]) - set(cues.astype(str))
    # If only one code is ever interrupted, it may be a baseline, and the "presses" the cues.
    is_sure = np.ptp(cue[is_press]) > 0
    return replace(runs, names=np.where(codes, names, runs.names)), presses if is_sure else set()


def _separates_trials(runs: _Runs, name: str) -> bool:
    """Whether this marker alternates with the others, of which there are several kinds."""
    matches = runs.names[1:-1] == name
    others = set(runs.names) - {name, ""}
    return len(others) > 1 and matches.any() and bool((matches[1:] != matches[:-1]).all())


def _find_pause_labels(runs: _Runs, trials: _Runs | None) -> set[str]:
    """Find the label of the pauses between trials: 0, or one that is much shorter than the rest."""
    has_unique_numbers = trials is not None and len(set(trials.names)) == len(trials.names)
    if trials is not None and has_unique_numbers and np.isin(runs.starts, trials.starts).all():
        return set()  # each run is a trial with a number of its own

    def is_short(name: str) -> bool:
        matches = runs.names == name
        return bool(2 * np.median(runs.lengths[matches]) < np.median(runs.lengths[~matches]))

    candidates = {name for name in runs.names[1:3] if name and _separates_trials(runs, name)}
    return {name for name in candidates if name == "0" or is_short(name)}


def _split_into_trials(
    runs: _Runs, trials: _Runs | None, samples: NDArray[Any] | None, pauses: set[str], sfreq: float
) -> tuple[_Runs, list[str]]:
    """Successive trials of one class are one run. Split it by trial numbers, gaps or lengths."""
    if trials is not None:
        return runs.split_at(trials.starts), []
    if samples is not None:
        after_gaps = np.flatnonzero(np.diff(samples) > 1) + 1
        if 2 * np.isin(runs.starts, after_gaps).sum() >= len(runs.starts):  # only trials were saved
            return runs.split_at(after_gaps), []
    lengths, names = runs.lengths, runs.names
    is_pause = np.isin(names, ["", *pauses])
    if len(names) < 4 or is_pause[1:-1].any():
        return runs, []
    # The shortest runs are single trials, within 2% and a sample. The outer two may be cut off.
    inner = lengths[1:-1]
    trial_length = float(np.mean(inner[inner <= 1.02 * inner.min() + 1]))
    counts = np.maximum(np.round(lengths / trial_length), 1).astype(int)
    is_multiple = np.abs(lengths - counts * trial_length) <= 0.02 * trial_length + 1
    # A class that always lasts twice as long as another just has longer trials.
    varying = [name for name in set(names) if np.ptp(counts[names == name])]
    is_long = (counts > 1) & np.isin(names, varying) & ~is_pause
    if is_long.any() and not is_multiple[1:-1].all():
        return runs, [
            "labels last for very different times, and each stretch counts as one trial. If some "
            "hold several, add a column named trial that numbers them."
        ]
    if not len(long := np.flatnonzero(is_long & is_multiple)):
        return runs, []
    starts = [runs.starts[n] + np.arange(counts[n]) * lengths[n] // counts[n] for n in long]
    return runs.split_at(np.concatenate(starts)), [
        f"{format_count(len(long), 'run')} of one label last a multiple of "
        f"{trial_length / sfreq:.3g} s, and count as {counts[long].sum()} trials."
    ]
