"""The events that one place in a recording holds."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from physioprior._utils.errors import format_list
from physioprior.io.epoch_spec import GDF_CODES

# In GDF's table, which OpenViBE shares, 769 to 780 are the cues and 783 is a hidden one.
_GRAZ_CUES = {str(code) for code in (*range(769, 781), 783)}
_JOIN = 0.06  # seconds: too long to be bridged


@dataclass(frozen=True, eq=False)
class Events:
    place: str  # "the column", "the stream", …
    name: str  # by which --markers chooses it
    onsets: NDArray[np.float64]  # seconds from the recording's start
    names: list[str]
    durations: NDArray[np.float64] | None = None  # in seconds
    rows: NDArray[np.intp] | None = None  # of their epochs, in an epoched file
    incidental: frozenset[str] = frozenset()  # names that are no class unless they are asked for
    held: bool = False  # whether each lasts as long as its trial
    guessed: bool = False  # whether only the values suggest that these are events
    notes: tuple[str, ...] = ()  # for whoever uses them
    is_trigger_line: bool = False  # whether they are the pulses of an input with one level

    @property
    def source(self) -> str:
        return f"{self.place} {self.name}"

    def __getitem__(self, index: Any) -> Self:
        return replace(
            self,
            onsets=self.onsets[index],
            names=np.array(self.names, object)[index].tolist(),
            durations=None if self.durations is None else self.durations[index],
            rows=None if self.rows is None else self.rows[index],
        )

    def classes(self) -> set[str]:
        """The names that start a trial if the user names none."""
        names = set(self.names) - self.incidental
        # OpenViBE's other names are beeps and the phases of a trial.
        names -= {
            n for n in names if re.match("OVTK_(?!.*_Label_)", n) and n.lower() not in GDF_CODES
        }
        if len(cues := names & _GRAZ_CUES) + ("768" in names) > 1 and cues:
            names = {n for n in names if n in cues or not (n.isdecimal() and len(n) > 2)}
        return {name for name in names if not is_bad_annotation(name)}


def merge_trigger_lines(lines: Sequence[Events]) -> Events:
    """One class for each trigger line, named after it."""
    lines = [line[np.array(line.names) != "0"] for line in lines]
    names = [
        line.name if len(set(line.names)) == 1 else name for line in lines for name in line.names
    ]
    onsets = np.concatenate([line.onsets for line in lines])
    merged = Events(f"{lines[0].place}s", ",".join(line.name for line in lines), onsets, names)
    return merged[np.argsort(onsets, kind="stable")]


def is_boundary(name: str) -> bool:
    """Where MNE, EEGLAB or BrainVision joined two stretches of recording."""
    return bool(re.match(r"(bad |edge )?boundary$|new segment", name, re.IGNORECASE))


def blank_boundaries(values: NDArray[Any], onsets: Iterable[float], sfreq: float) -> None:
    """Put a gap before each join (s), so that no beat interval spans two recordings."""
    for onset in onsets:
        values[max(round((onset - _JOIN) * sfreq), 0) : max(round(onset * sfreq), 0)] = np.nan


def is_bad_annotation(name: str) -> bool:
    return name.lower().startswith(("bad", "edge", "boundary")) or is_boundary(name)


def format_event_counts(names: list[str], most: int = 12) -> str:
    return format_list(
        (f"{name} ({count})" for name, count in sorted(Counter(names).items())), most
    )


def code_name(value: Any) -> str:
    """One spelling for 1, 1.0, "1,0" and 1.0e+00."""
    text = (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()
    if re.fullmatch(r"[-+]?\d[.,]\d+[eE][-+]?\d\d?", text):
        text = str(float(text.replace(",", ".")))
    return re.sub(r"^-0$", "0", re.sub(r"^(-?\d+)[.,]0+$", r"\1", text))


def unify_spelling(names: Sequence[str]) -> list[str]:
    """Left, LEFT and "left." become the commonest of them. Single letters keep their case."""

    def key(name: str) -> str:
        return name.casefold().rstrip(".") if len(name) > 2 else name

    usual = {key(name): name for name, _ in reversed(Counter(names).most_common())}
    return [usual[key(name)] for name in names]
