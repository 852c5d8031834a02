"""``analyse``, and the ``Analysis`` that it returns."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from physioprior._utils.errors import InputError, check_number
from physioprior.io.ecg_leads import scale_to_millivolts
from physioprior.io.opening import open_recording
from physioprior.io.recording import Trace
from physioprior.signals.arrays import BoolArray, Float64Array
from pinnac.ecg.annotations import Annotations
from pinnac.ecg.detection.fusion import rank_leads
from pinnac.ecg.files import read_leads
from pinnac.ecg.lead import Lead, RawLead
from pinnac.ecg.networks import Networks, load_networks
from pinnac.rhythm.episodes import Episode, find_episodes
from pinnac.rhythm.hrv import heart_rate, hrv_withheld_reason, normal_intervals, time_domain_hrv
from pinnac.rhythm.labelling import LabelledEcg, label_beats
from pinnac.rhythm.overall_rhythm import overall_rhythm
from pinnac.rhythm.rules import UNCLASSIFIED

_AAMI_ORDER = "NSVFQ"
_MAX_ARRAY_LEADS = 15


@dataclass(frozen=True, eq=False)
class Analysis:
    """The beats, rhythm and episodes of one recording, as `analyse` returns them.

    Times are in seconds from the start of the recording.

    Attributes
    ----------
    file : str or None
        The path of the recording, or None for an array.
    duration_s : float
        The length of the recording, in seconds.
    beats : dict of str to int
        The number of beats with each label.
    heart_rate : dict of str to float or None
        The `mean`, `min` and `max` rate in bpm. The last two are means of six intervals. Each is
        None if there is no RR interval.
    rhythm : str
        `"sinus"`, `"af"`, `"other"` or `"unreadable"`.
    episodes : list of Episode
        Each has `kind`, `onset_s` and `duration_s`. They are sorted by kind, the gravest first,
        and then by time. Episodes of different kinds may overlap.
    hrv : dict of str to float, or None
        `mean_nn_ms`, `sdnn_ms`, `rmssd_ms`, `pnn50_percent`, `sd1_ms` and `sd2_ms`, from the normal
        intervals. None where they would mislead.
    hrv_withheld : str or None
        The reason why `hrv` is None.
    rhythm_reason : str or None
        The reason why `rhythm` is `"other"`.
    leads : list of str
        The names of the leads that were used.
    onsets : ndarray, shape (n_beats,)
        The time of each R peak.
    labels : ndarray of str, shape (n_beats,)
        Each beat's class. `"Q"` is a paced beat, or one that was not classified.
    probabilities : ndarray, shape (n_beats, n_classes)
        Each beat's class probabilities.
    classes : ndarray of str, shape (n_classes,)
        The class of each column of `probabilities`.
    rr_ms : ndarray, shape (n_beats,)
        The RR interval before each beat, in milliseconds. It is NaN for the first beat, and after
        unusable time or fast activity.
    is_normal : ndarray of bool, shape (n_beats,)
        Whether that interval is a normal one, which `hrv` uses.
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
        """Return the findings without the per-beat arrays.

        Returns
        -------
        dict
            The object that `pinnac predict --summary` writes as JSON for this recording.
        """
        summary = {k: v for k, v in vars(self).items() if not isinstance(v, np.ndarray)}
        return summary | {"episodes": [asdict(episode) for episode in self.episodes]}


def analyse(
    file_or_signal: str | os.PathLike[str] | ArrayLike,
    sfreq: float | None = None,
    *,
    lead: str | int | Sequence[str | int] | None = None,
    model: str | os.PathLike[str] | None = None,
    min_confidence: float = 0.5,
) -> Analysis:
    """Find the beats, the rhythm and the episodes of an ECG, as `pinnac predict` does.

    Parameters
    ----------
    file_or_signal : path-like, or array-like of shape (n_samples,) or (n_leads, n_samples)
        A recording, or its samples in any unit, with NaN in the gaps. An array has at most 15
        leads. The ECG must last 5 s or more, and be sampled at 50 Hz or more.
    sfreq : float, optional
        The sampling rate in Hz. An array needs it, and so does a file that does not state its rate.
    lead : str, int or sequence of these, optional
        The leads of a file to use, by name or by number from 1. By default, its ECG leads are used.
    model : path-like, optional
        A model file that `pinnac fit` wrote, to label the beats in place of the shipped model.
    min_confidence : float, default 0.5
        A beat is labelled Q if its most probable class has a lower probability than this.

    Returns
    -------
    Analysis
        The beats, the rhythm, the episodes, the heart rate and its variability.

    Raises
    ------
    InputError
        If an argument is invalid, a file cannot be read, or no lead contains an ECG.
    """
    check_number("min_confidence", min_confidence, 0, 1)
    networks = load_networks(None if model is None else Path(model))
    if isinstance(file_or_signal, str | os.PathLike):
        file = Path(file_or_signal)
        selection = None if lead is None else ",".join(map(str, np.atleast_1d(lead)))
        leads = read_leads(open_recording(file, sfreq), selection)
    elif lead is not None:
        raise InputError("lead chooses among a file's leads. Pass those leads' samples alone.")
    else:
        file, leads = None, _leads_from_array(file_or_signal, sfreq)
    analysis, _ = analyse_leads(leads, networks, min_confidence, file)
    return analysis


def analyse_leads(
    leads: Sequence[RawLead],
    networks: Networks,
    min_confidence: float,
    file: Path | None,
    *,
    beat_times: Float64Array | None = None,
    corrections: Annotations | None = None,
) -> tuple[Analysis, list[Lead]]:
    """Return the analysis, and the filtered leads that it used, with the best lead first.

    ``beat_times`` replace the detected beats. ``corrections`` replace their labels as well.
    """
    ecg = label_beats(leads, networks, min_confidence, beat_times, corrections)
    order = rank_leads(ecg.detection.quality.mean(axis=1))
    return summarise(ecg, file), [ecg.leads[index] for index in order]


def _leads_from_array(signal: ArrayLike, sfreq: float | None) -> list[RawLead]:
    if sfreq is None:
        raise InputError("A signal needs its sampling rate. Give it in Hz, such as sfreq=250.")
    check_number("sfreq", sfreq, 0)
    try:
        values = np.ma.filled(np.ma.asarray(signal).astype(float, casting="same_kind"), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError("The signal is not real numbers. Pass a path, or samples.") from error
    values = np.atleast_2d(np.squeeze(values))
    if values.shape[0] > values.shape[-1] > 0:  # (samples, leads)
        values = values.T
    if values.ndim != 2 or len(values) > _MAX_ARRAY_LEADS:
        raise InputError(
            f"The signal has shape {np.shape(signal)}. Pass one lead as (samples,), or up to "
            f"{_MAX_ARRAY_LEADS} as (leads, samples)."
        )
    leads = []
    for number, samples in enumerate(values, 1):
        finite = samples[np.isfinite(samples)]
        offset = finite[0] if len(finite) else 0  # a large one would cost precision in float32
        trace = scale_to_millivolts(
            Trace((samples - offset).astype(np.float32), float(sfreq), None)
        )
        name = f"lead {number}" if len(values) > 1 else "the ECG"
        leads.append(RawLead(name, trace.values, trace.sfreq))
    return leads


def summarise(ecg: LabelledEcg, file: Path | None) -> Analysis:
    """Derive the episodes, the overall rhythm, the heart rate and HRV from the labelled beats."""
    detection, n_beats = ecg.detection, len(ecg.detection.onsets)
    episodes = find_episodes(ecg)
    rhythm, rhythm_reason = overall_rhythm(ecg, episodes)
    rr_ms = np.where(detection.valid_intervals(), 1000 * np.diff(detection.onsets), np.nan).round(3)
    is_normal = normal_intervals(ecg)
    hrv_withheld = hrv_withheld_reason(ecg, is_normal, rhythm)
    return Analysis(
        file=None if file is None else str(file),
        duration_s=round(ecg.duration, 3),
        beats=_count_labels(ecg),
        heart_rate=heart_rate(detection),
        rhythm=rhythm,
        episodes=episodes,
        hrv=None if hrv_withheld else time_domain_hrv(rr_ms, is_normal),
        hrv_withheld=hrv_withheld,
        rhythm_reason=rhythm_reason,
        leads=[lead.name for lead in ecg.leads],
        onsets=detection.onsets,
        labels=ecg.labels,
        probabilities=ecg.probabilities,
        classes=ecg.classes,
        rr_ms=np.r_[np.nan, rr_ms][:n_beats],
        is_normal=np.r_[False, is_normal][:n_beats],
    )


def _count_labels(ecg: LabelledEcg) -> dict[str, int]:
    """The number of beats of each possible label: the AAMI classes first, then any others."""
    counts = Counter(ecg.labels.tolist())
    names = {*ecg.classes.tolist(), *counts, UNCLASSIFIED}
    order = [name for name in _AAMI_ORDER if name in names] + sorted(names - set(_AAMI_ORDER))
    return {name: counts[name] for name in order}
