"""From a lead to labelled beats, and to what the networks make of its rhythm."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from physioprior.errors import InputError, counted
from physioprior.files.leads import SHORTEST
from physioprior.signals.arrays import Doubles, Marks
from physioprior.signals.beats import Beats
from pinnac.ecg.cutting import FEWEST, cut
from pinnac.ecg.detection import Detection, as_marked, detect
from pinnac.ecg.detection.other_hearts import check_rate
from pinnac.ecg.fibrillation import in_atrial_runs, in_episodes, with_adjoining
from pinnac.ecg.files import Annotations
from pinnac.ecg.lead import BAND, SFREQ, Lead, Recorded
from pinnac.ecg.networks import Networks
from pinnac.ecg.reading import ATRIAL, NORMAL, read_beats
from pinnac.ecg.strip_rhythms import STRIP

if TYPE_CHECKING:
    from pinnac.classifier import PINNACClassifier

DECLINED = "Q"

_OWN_SAMPLES = 200  # of the beats that ``pinnac fit`` trains on
_PULSE = 0.08  # its probability, above which a lead is refused; real ECGs have reached 0.04
_CERTAIN = 0.7  # that a peak is a beat, or it gets no class


@dataclass(frozen=True, eq=False)
class Labelled:
    lead: Lead  # conditioned
    found: Detection
    classes: NDArray[np.str_]
    labels: NDArray[np.str_]
    probabilities: Doubles  # (beats, classes)
    fibrillating: Marks  # for each beat
    rhythms: list[str]  # of each half minute, or of a strip as a whole


def label_beats(
    lead: Recorded, networks: Networks, confidence: float, marked: Doubles | None = None
) -> Labelled:
    """Detect and classify. ``marked`` gives the beats' times in place of the detector."""
    filtered, classes = _conditioned(lead), networks.classes
    found = _detected(lead, filtered, networks) if marked is None else as_marked(filtered, marked)
    if len(found.onsets) < FEWEST:
        if not len(found.fast):
            raise InputError(
                f"No heartbeats were found in {lead.name}: it is flat, noise, or another signal. "
                "Check the electrodes' contact and the sampling rate, or choose another with "
                "--lead."
            )
        none = found[:0]
        nothing = classes[:0], np.zeros((0, len(classes))), np.zeros(0, bool)
        return Labelled(filtered, none, classes, *nothing, ["other"])

    probabilities, odds, whole, rhythms = read_beats(filtered, found, networks)
    fibrillating = in_episodes(odds, found.onsets, rhythms[0] if lead.seconds <= STRIP else None)
    normal, atrial = map(networks.known.tolist().index, (NORMAL, ATRIAL))
    fibrillating = with_adjoining(fibrillating, in_atrial_runs(odds, probabilities[:, atrial]))
    if networks.own is None:  # in fibrillation, every beat comes at random and none is early
        probabilities[fibrillating, normal] += probabilities[fibrillating, atrial]
        probabilities[fibrillating, atrial] = 0
    else:
        probabilities, whole = _by_own_model(networks.own, lead, filtered, found)
    declined = (probabilities.max(axis=1) < confidence) | ~whole | (found.certainty < _CERTAIN)
    labels = np.where(declined, DECLINED, classes[probabilities.argmax(axis=1)])
    return Labelled(filtered, found, classes, labels, probabilities, fibrillating, rhythms)


def training_beats(
    lead: Recorded, annotations: Annotations, classes: Mapping[str, str], patient: str
) -> Beats:
    """The annotated beats whose symbols are in ``classes``."""
    filtered, symbols = _conditioned(lead), annotations[1]
    beats, whole = cut(filtered, as_marked(filtered, annotations[0]), _OWN_SAMPLES)
    kept = whole & np.isin(symbols, list(classes))
    if kept.sum() < FEWEST:
        raise InputError(
            f"It has {counted(kept.sum(), 'usable beat')} marked {', '.join(classes)}. Leave it "
            "out, or name its symbols with --events."
        )
    labels = np.array([classes[symbol] for symbol in symbols[kept]])
    return replace(beats[kept], labels=labels, subjects=np.full(len(labels), patient))


def _conditioned(lead: Recorded) -> Lead:
    if lead.seconds < SHORTEST:
        raise InputError(
            f"It is too short: {lead.seconds:.2g} s at {lead.sfreq:.4g} Hz. Beats are judged "
            f"against their neighbours, so record at least {SHORTEST:g} s."
        )
    return lead.conditioned(SFREQ, BAND)


def _detected(lead: Recorded, filtered: Lead, networks: Networks) -> Detection:
    check_rate(lead)
    found = detect(filtered, networks.detector)
    if found.pulse > (0.5 if len(found.fast) else _PULSE):
        raise InputError(
            f"No heartbeats of an ECG were found in {lead.name}. It looks like another signal: a "
            "pulse wave, from an optical sensor (PPG) or a pressure line. Export the ECG itself, "
            "or choose it with --lead."
        )
    return found


def _by_own_model(
    model: "PINNACClassifier", lead: Recorded, filtered: Lead, found: Detection
) -> tuple[Doubles, Marks]:
    """The model gets the beats at the rate and in the band that it was trained on."""
    assert model.sfreq_ is not None
    band = model._recording.get("band")
    if (model.sfreq_, band and tuple(band)) != (SFREQ, BAND):
        filtered = lead.conditioned(model.sfreq_, band)
        found = replace(found, onsets=as_marked(filtered, found.onsets).onsets)
    beats, whole = cut(filtered, found, model.n_features_in_)
    return model.predict_proba(beats), whole
