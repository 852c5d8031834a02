"""``Events``: the events from one source in a recording, and the rules for their names."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from physioprior._utils.errors import format_list
from physioprior.io.epoch_spec import GDF_CODES
from physioprior.signals.arrays import Float64Array, IndexArray

# In GDF's table, which OpenViBE shares, 769 to 780 are the cues and 783 is a hidden one.
_GRAZ_CUES = {str(code) for code in (*range(769, 781), 783)}
_BOUNDARY_GAP_S = 0.06  # of NaN before a boundary: too long to be bridged by interpolation


@dataclass(frozen=True, eq=False)
class Events:
    """The events from one source, such as the annotations, a trigger channel or a column."""

    source_type: str  # for messages: "the column", "the stream", …
    name: str  # of the source, by which --markers chooses it
    onsets: Float64Array  # in seconds from the recording's start
    names: list[str]
    durations: Float64Array | None = None  # in seconds
    rows: IndexArray | None = None  # the index of each one's epoch, in an epoched file
    non_cue_names: frozenset[str] = frozenset()  # names that are no class unless they are asked for
    is_held: bool = False  # whether each lasts as long as its trial
    is_guessed: bool = False  # whether only the values suggest that these are events
    notes: tuple[str, ...] = ()  # warnings, which are shown only if this source is used
    is_trigger_line: bool = False  # whether they are the pulses of an input with one level

    @property
    def source(self) -> str:
        return f"{self.source_type} {self.name}"

    def __getitem__(self, index: Any) -> Self:
        return replace(
            self,
            onsets=self.onsets[index],
            names=np.array(self.names, object)[index].tolist(),
            durations=None if self.durations is None else self.durations[index],
            rows=None if self.rows is None else self.rows[index],
        )

    def onset_samples(self, sfreq: float) -> Float64Array:
        """Return the nearest sample to each onset. They are floats, since an onset may be NaN."""
        return np.round(self.onsets * sfreq)

    def classes(self) -> set[str]:
        """Return the names that start a trial if the user names none."""
        candidates = set(self.names) - self.non_cue_names
        names = {name for name in candidates if not _is_openvibe_phase(name)}
        cues = names & _GRAZ_CUES
        # In the Graz paradigm, 768 starts a trial, and other long codes are no cues either.
        if len(cues) > 1 or (cues and "768" in names):
            names = cues | {name for name in names if not (name.isdecimal() and len(name) > 2)}
        return {name for name in names if not is_bad_annotation(name)}


def _is_openvibe_phase(name: str) -> bool:
    """Whether this is a stimulation of OpenViBE that is no cue or label, such as a beep."""
    return bool(re.match("OVTK_(?!.*_Label_)", name)) and name.lower() not in GDF_CODES


def merge_trigger_lines(lines: Sequence[Events]) -> Events:
    """Merge several sources into one. A line with a single code becomes a class with its name."""
    lines = [line[np.array(line.names) != "0"] for line in lines]
    names: list[str] = []
    for line in lines:
        names += [line.name] * len(line.names) if len(set(line.names)) == 1 else line.names
    onsets = np.concatenate([line.onsets for line in lines])
    merged = Events(f"{lines[0].source_type}s", ",".join(e.name for e in lines), onsets, names)
    return merged[np.argsort(onsets, kind="stable")]


def is_boundary(name: str) -> bool:
    """Whether this event marks where MNE, EEGLAB or BrainVision joined two recordings."""
    return bool(re.match(r"(bad |edge )?boundary$|new segment", name, re.IGNORECASE))


def blank_boundaries(values: NDArray[Any], onsets: Iterable[float], sfreq: float) -> None:
    """Write NaN before each boundary (s), so that no beat interval spans two recordings."""
    for onset in onsets:
        start = round((onset - _BOUNDARY_GAP_S) * sfreq)
        values[max(start, 0) : max(round(onset * sfreq), 0)] = np.nan


def is_bad_annotation(name: str) -> bool:
    return name.lower().startswith(("bad", "edge", "boundary")) or is_boundary(name)


def format_event_counts(names: list[str], limit: int = 12) -> str:
    counts = sorted(Counter(names).items())
    return format_list((f"{name} ({count})" for name, count in counts), limit)


def code_name(value: Any) -> str:
    """Return an event's code as text, with one spelling for 1, 1.0, "1,0" and 1.0e+00."""
    text = (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()
    if re.fullmatch(r"[-+]?\d[.,]\d+[eE][-+]?\d\d?", text):
        text = str(float(text.replace(",", ".")))
    text = re.sub(r"^(-?\d+)[.,]0+$", r"\1", text)
    return "0" if text == "-0" else text


def unify_spelling(names: Sequence[str]) -> list[str]:
    """Left, LEFT and "left." get their commonest spelling. Very short names keep their case."""

    def key(name: str) -> str:
        return name.casefold().rstrip(".") if len(name) > 2 else name

    commonest = {key(name): name for name, _ in reversed(Counter(names).most_common())}
    return [commonest[key(name)] for name in names]
