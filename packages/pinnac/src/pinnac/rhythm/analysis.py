"""All that is found in a recording."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from physioprior._utils.errors import InputError, check_number
from physioprior.io.ecg.leads import in_millivolts
from physioprior.io.opening import open_recording
from physioprior.io.recording import Trace
from physioprior.signals.arrays import BoolArray, Float64Array
from pinnac.ecg.annotations import Annotations
from pinnac.ecg.detection.fusion import rank_leads
from pinnac.ecg.files import ecg_leads_of
from pinnac.ecg.lead import Lead, RawLead
from pinnac.ecg.networks import Networks, load_networks
from pinnac.rhythm.episodes import Episode, find_episodes
from pinnac.rhythm.hrv import heart_rate, normal_intervals, reason_without_hrv, time_domain_hrv
from pinnac.rhythm.labelling import LabelledEcg, label_beats
from pinnac.rhythm.overall_rhythm import rhythm_of
from pinnac.rhythm.rules import UNCLASSIFIED

_USUAL_ORDER = "NSVFQ"
_MOST_LEADS = 15  # of an array


@dataclass(frozen=True, eq=False)
class Analysis:
    """What :func:`analyse` finds. Times are seconds from the recording's start.

    Attributes
    ----------
    file, duration_s
        The path, which is None for an array, and the recording's length.
    rhythm, rhythm_reason
        ``"sinus"``, ``"af"``, ``"other"`` or ``"unreadable"``; and why it is ``"other"``, or None.
    leads
        The names of the leads that were read.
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
    onsets: Float64Array = field(repr=False)
    labels: NDArray[np.str_] = field(repr=False)
    probabilities: Float64Array = field(repr=False)
    classes: NDArray[np.str_] = field(repr=False)
    rr_ms: Float64Array = field(repr=False)
    is_normal: BoolArray = field(repr=False)

    def summary(self) -> dict[str, Any]:
        """The object that ``pinnac predict --summary`` writes."""
        plain = {k: v for k, v in vars(self).items() if not isinstance(v, np.ndarray)}
        return plain | {"episodes": [asdict(episode) for episode in self.episodes]}


def analyse(
    file_or_signal: str | os.PathLike[str] | ArrayLike,
    sfreq: float | None = None,
    *,
    lead: str | int | Sequence[str | int] | None = None,
    model: str | os.PathLike[str] | None = None,
    min_confidence: float = 0.5,
) -> Analysis:
    """Find the beats, the rhythm and the episodes of an ECG, as ``pinnac predict`` does.

    A signal is (samples,) or (leads, samples) in any unit, with NaN in its gaps, and needs its rate
    ``sfreq`` in Hz. ``lead`` chooses one or several of a file's leads, by name or from 1. ``model``
    is a file that ``pinnac fit`` wrote. A beat whose likeliest class has less than
    ``min_confidence`` is Q.
    """
    check_number("min_confidence", min_confidence, 0, 1)
    networks = load_networks(None if model is None else Path(model))
    if isinstance(file_or_signal, str | os.PathLike):
        file = Path(file_or_signal)
        wanted = None if lead is None else ",".join(map(str, np.atleast_1d(lead)))
        leads = ecg_leads_of(open_recording(file, sfreq), wanted)
        return analyse_leads(leads, networks, min_confidence, file)[0]
    if lead is not None:
        raise InputError("lead chooses among a file's leads. Pass those leads' samples alone.")
    return analyse_leads(_as_leads(file_or_signal, sfreq), networks, min_confidence, None)[0]


def analyse_leads(
    leads: Sequence[RawLead],
    networks: Networks,
    confidence: float,
    file: Path | None,
    *,
    beats: Float64Array | None = None,
    corrections: Annotations | None = None,
) -> tuple[Analysis, list[Lead]]:
    """The findings, and the filtered leads that they rest on, with the best lead first.

    ``beats`` are times in place of the detector's. ``corrections`` replace its labels as well.
    """
    labelled = label_beats(leads, networks, confidence, beats, corrections)
    order = rank_leads(labelled.found.quality.mean(axis=1))
    return summarise(labelled, file), [labelled.leads[number] for number in order]


def _as_leads(signal: ArrayLike, sfreq: float | None) -> list[RawLead]:
    if sfreq is None:
        raise InputError("A signal needs its sampling rate. Give it in Hz, such as sfreq=250.")
    check_number("sfreq", sfreq, 0)
    try:
        values = np.ma.filled(np.ma.asarray(signal).astype(float, casting="same_kind"), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError("The signal is not real numbers. Pass a path, or samples.") from error
    values = np.atleast_2d(np.squeeze(values))
    values = values.T if values.shape[0] > values.shape[-1] > 0 else values
    if values.ndim != 2 or len(values) > _MOST_LEADS:
        raise InputError(
            f"The signal has shape {np.shape(signal)}. Pass one lead as (samples,), or up to "
            f"{_MOST_LEADS} as (leads, samples)."
        )
    leads = []
    for number, samples in enumerate(values, 1):
        finite = samples[np.isfinite(samples)]
        centred = samples - (finite[0] if len(finite) else 0)  # or float32 would round it
        trace = in_millivolts(Trace(centred.astype(np.float32), float(sfreq), None))
        name = f"lead {number}" if len(values) > 1 else "the ECG"
        leads.append(RawLead(name, trace.values, trace.sfreq))
    return leads


def summarise(labelled: LabelledEcg, file: Path | None) -> Analysis:
    found, episodes = labelled.found, find_episodes(labelled)
    (rhythm, reason), normal = rhythm_of(labelled, episodes), normal_intervals(labelled)
    intervals = np.where(found.joined(), 1000 * np.diff(found.onsets), np.nan).round(3)
    withheld, counts = (
        reason_without_hrv(labelled, normal, rhythm),
        Counter(labelled.labels.tolist()),
    )
    names = {*labelled.classes.tolist(), *counts, UNCLASSIFIED}
    order = [*filter(names.__contains__, _USUAL_ORDER), *sorted(names - set(_USUAL_ORDER))]
    return Analysis(
        None if file is None else str(file),
        round(labelled.seconds, 3),
        {name: counts[name] for name in order},
        heart_rate(found),
        rhythm,
        episodes,
        None if withheld else time_domain_hrv(intervals, normal),
        withheld,
        reason,
        [lead.name for lead in labelled.leads],
        *(found.onsets, labelled.labels, labelled.probabilities, labelled.classes),
        np.r_[np.nan, intervals][: len(found.onsets)],
        np.r_[False, normal][: len(found.onsets)],
    )
