"""All that is found in a recording."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from physioprior.errors import InputError, check_number
from physioprior.files.leads import in_millivolts
from physioprior.files.recording import Trace
from physioprior.signals.arrays import Doubles, Marks
from pinnac.ecg.annotations import Annotations
from pinnac.ecg.files import read_lead
from pinnac.ecg.labelling import DECLINED, Labelled, label_beats
from pinnac.ecg.lead import BAND, SFREQ, Lead, Recorded
from pinnac.ecg.networks import Networks, load_networks
from pinnac.rhythm.episodes import KINDS, Episode, find_episodes
from pinnac.rhythm.variability import heart_rate, normal_intervals, variability, why_withheld

_USUAL_ORDER = "NSVFQ"
_NEVER_SINUS = ("pause", "v-run", "af")


@dataclass(frozen=True, eq=False)
class Analysis:
    """What :func:`analyse` finds. Times are seconds from the recording's start.

    Attributes
    ----------
    file, duration_s
        The path, which is None for an array, and the recording's length.
    rhythm
        ``"sinus"``, ``"af"``, ``"other"`` or ``"unreadable"``.
    episodes
        Each has ``kind``, ``onset_s`` and ``duration_s``. The gravest kind comes first.
    beats, heart_rate
        The count of each class, and the ``mean``, ``min`` and ``max`` in beats a minute.
    hrv, hrv_withheld
        ``sdnn_ms``, ``rmssd_ms`` and others; or None, and the reason why they would mislead.
    onsets, labels, probabilities, classes
        Each beat's R peak and class, and (beats, classes).
    rr_ms, is_normal
        The interval before each beat, NaN after a gap; and whether ``hrv`` counts it.
    """

    file: str | None
    duration_s: float
    beats: dict[str, int]
    heart_rate: dict[str, float | None]
    rhythm: str
    episodes: list[Episode]
    hrv: dict[str, float] | None
    hrv_withheld: str | None
    rhythm_reason: str | None
    leads: list[str]
    onsets: Doubles = field(repr=False)
    labels: NDArray[np.str_] = field(repr=False)
    probabilities: Doubles = field(repr=False)
    classes: NDArray[np.str_] = field(repr=False)
    rr_ms: Doubles = field(repr=False)
    is_normal: Marks = field(repr=False)

    def summary(self) -> dict[str, Any]:
        """The object that ``pinnac predict --summary`` writes."""
        plain = {k: v for k, v in vars(self).items() if not isinstance(v, np.ndarray)}
        return plain | {"episodes": [asdict(episode) for episode in self.episodes]}


def analyse(
    file_or_signal: str | os.PathLike[str] | ArrayLike,
    sfreq: float | None = None,
    *,
    lead: str | int | None = None,
    model: str | os.PathLike[str] | None = None,
    min_confidence: float = 0.5,
) -> Analysis:
    """Find the beats, the rhythm and the episodes of an ECG, as ``pinnac predict`` does.

    A signal is one lead (samples,) in any unit, with NaN in its gaps, and needs its rate ``sfreq``
    in Hz. ``lead`` chooses among a file's leads, by name or from 1. ``model`` is a file that
    ``pinnac fit`` wrote. A beat whose likeliest class has less than ``min_confidence`` is Q.
    """
    check_number("min_confidence", min_confidence, 0, 1)
    networks = load_networks(None if model is None else Path(model))
    if isinstance(file_or_signal, str | os.PathLike):
        file = Path(file_or_signal)
        own = read_lead(file, sfreq, None if lead is None else str(lead))
        return summarise(label_beats(own, networks, min_confidence), file)
    if lead is not None:
        raise InputError("lead chooses among a file's leads. Pass that lead's samples alone.")
    return summarise(label_beats(_as_lead(file_or_signal, sfreq), networks, min_confidence), None)


def analyse_leads(
    leads: Sequence[Recorded],
    networks: Networks,
    confidence: float,
    file: Path | None,
    *,
    beats: Doubles | None = None,
    corrections: Annotations | None = None,
) -> tuple[Analysis, list[Lead]]:
    """The findings, and the filtered leads that they rest on, with the best lead first.

    ``beats`` are times in place of the detector's. ``corrections`` replace its labels as well.
    """
    marked = beats if corrections is None else corrections.onsets
    labelled = label_beats(leads[0], networks, confidence, marked)
    if corrections is not None:
        labelled = replace(labelled, labels=corrections.labels)
    others = [lead.conditioned(SFREQ, BAND) for lead in leads[1:2]]
    return summarise(labelled, file), [labelled.lead, *others]


def _as_lead(signal: ArrayLike, sfreq: float | None) -> Recorded:
    if sfreq is None:
        raise InputError("A signal needs its sampling rate. Give it in Hz, such as sfreq=250.")
    check_number("sfreq", sfreq, 0)
    try:
        values = np.ma.filled(np.ma.asarray(signal).astype(float, casting="same_kind"), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError("The signal is not real numbers. Pass a path, or one lead.") from error
    if np.squeeze(values).ndim != 1:
        raise InputError(f"The signal has shape {values.shape}. Pass one lead, as (samples,).")
    finite = values[np.isfinite(values)]
    centred = values.ravel() - (finite[0] if len(finite) else 0)  # or float32 would round it
    trace = in_millivolts(Trace(centred.astype(np.float32), float(sfreq), None))
    return Recorded("the ECG", trace.values, trace.sfreq)


def summarise(labelled: Labelled, file: Path | None) -> Analysis:
    found, episodes = labelled.found, find_episodes(labelled)
    rhythm, normal = _rhythm(labelled, episodes), normal_intervals(labelled)
    intervals = np.where(found.joined(), 1000 * np.diff(found.onsets), np.nan).round(3)
    withheld, counts = why_withheld(labelled, normal, rhythm), Counter(labelled.labels.tolist())
    names = {*labelled.classes.tolist(), DECLINED}
    order = [*filter(names.__contains__, _USUAL_ORDER), *sorted(names - set(_USUAL_ORDER))]
    return Analysis(
        None if file is None else str(file),
        round(labelled.lead.seconds, 3),
        {name: counts[name] for name in order},
        heart_rate(found),
        rhythm,
        episodes,
        None if withheld else variability(intervals, normal),
        withheld,
        "it is not plain sinus" if rhythm == "other" else None,
        [labelled.lead.name],
        *(found.onsets, labelled.labels, labelled.probabilities, labelled.classes),
        np.r_[np.nan, intervals][: len(found.onsets)],
        np.r_[False, normal][: len(found.onsets)],
    )


def _rhythm(labelled: Labelled, episodes: list[Episode]) -> str:
    """A strip's class, or the commonest among the half minutes. An episode may overrule it."""
    seconds = dict.fromkeys(KINDS, 0.0)
    for episode in episodes:
        seconds[episode.kind] += episode.duration_s
    readable, votes = labelled.lead.seconds - seconds["unusable"], Counter(labelled.rhythms)
    if seconds["fast-activity"]:
        return "other"
    if seconds["af"] > readable / 2 or labelled.rhythms == ["af"]:
        return "af"
    is_lost = votes.total() > 1 and readable < labelled.lead.seconds / 4
    if is_lost or votes["unreadable"] > votes.total() / 2:
        return "unreadable"
    is_sinus = votes["sinus"] >= votes["other"] + votes["af"]
    return "sinus" if is_sinus and not any(map(seconds.get, _NEVER_SINUS)) else "other"
