"""From a recording's leads to labelled beats, and to the spans of its rhythms."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from physioprior._utils.errors import InputError, format_count
from physioprior.signals.arrays import BoolArray, Float32Array, Float64Array
from physioprior.signals.beats import Beats
from pinnac.ecg.annotations import Annotations
from pinnac.ecg.beat_windows import extract_beats
from pinnac.ecg.classification import BeatPredictions, classify_beats
from pinnac.ecg.detection import Detection, detection_from_annotations, nearest_r_peaks
from pinnac.ecg.detection.corrections import with_annotated_beats, with_annotated_spans
from pinnac.ecg.detection.fusion import at_steps, rhythm_probabilities
from pinnac.ecg.detection.peaks import MIN_BEATS
from pinnac.ecg.lead import BAND, SFREQ, Lead, RawLead, true_runs
from pinnac.ecg.lead_selection import no_heartbeats_error, preprocess_lead, usable_leads
from pinnac.ecg.networks import Networks
from pinnac.rhythm.rules import KINDS, UNCLASSIFIED, Rhythms, name_rhythms
from pinnac.rhythm.rules.evidence import Evidence
from pinnac.rhythm.rules.pacing import beats_with_spikes

if TYPE_CHECKING:
    from pinnac.classifier import PINNACClassifier

_FIT_SAMPLES = 200  # of the beats that ``pinnac fit`` trains on
_CERTAIN = 0.7  # that a peak is a beat, or it gets no class


@dataclass(frozen=True, eq=False)
class LabelledEcg:
    leads: list[Lead]  # conditioned; the first sets the beats' times
    found: Detection
    classes: NDArray[np.str_]
    labels: NDArray[np.str_]
    probabilities: Float64Array  # (beats, classes)
    rhythms: dict[
        str, Float64Array
    ]  # episode kind → spans, for the KINDS that the rhythm network finds
    sinus: Float32Array  # each beat's probability that a sinus rhythm goes on
    strip_classes: list[str]  # of each half minute, or of a strip as a whole

    @property
    def seconds(self) -> float:
        return self.leads[0].seconds


def label_beats(
    recorded: Sequence[RawLead],
    networks: Networks,
    confidence: float,
    marked: Float64Array | None = None,
    corrections: Annotations | None = None,
) -> LabelledEcg:
    """Detect and classify. ``marked`` beats replace the detector's; ``corrections`` all labels."""
    is_marked = marked is not None or corrections is not None
    recorded, leads, found, logits = usable_leads(recorded, networks, trusted=is_marked)
    if corrections is not None:
        found = with_annotated_beats(found, leads, corrections.onsets, move=False)
        if corrections.episodes is not None:
            spans = map(corrections.spans, ("fast-activity", "unusable"))
            found = with_annotated_spans(found, leads, *spans)
    elif marked is not None:
        found = with_annotated_beats(found, leads, marked, move=True)
    elif len(found.onsets) < MIN_BEATS and not len(found.fast) + len(found.pauses):
        raise no_heartbeats_error(recorded)

    classes, seconds = networks.classes, leads[0].seconds
    if not len(found.onsets):
        probabilities, sinus = np.zeros((0, len(classes))), np.zeros(0, np.float32)
        return LabelledEcg(leads, found, classes, classes[:0], probabilities, {}, sinus, ["other"])
    at_beats = rhythm_probabilities([at_steps(lead, found.onsets) for lead in logits])
    del logits  # 130 MB for a week of one lead
    predicted = classify_beats(leads, found, networks)
    evidence = Evidence(found, predicted, at_beats, networks.known.tolist(), seconds)
    rhythms = name_rhythms(evidence, beats_with_spikes(recorded, found.peaks))
    labelled = _labelled(leads, found, predicted, rhythms, networks, confidence)
    if networks.user_model is not None:
        probabilities, is_recorded = _by_user_model(
            networks.user_model, recorded[0], leads[0], found
        )
        labels = _labels(
            probabilities, classes, confidence, ~is_recorded | (found.certainty < _CERTAIN)
        )
        labelled = replace(labelled, labels=labels, probabilities=probabilities)
    return labelled if corrections is None else _corrected(labelled, corrections)


def _labelled(
    leads: list[Lead],
    found: Detection,
    predicted: BeatPredictions,
    rhythms: Rhythms,
    networks: Networks,
    confidence: float,
) -> LabelledEcg:
    # Within a ventricular rhythm the detector's doubt is about a beat's place, not its kind.
    is_uncertain = (found.certainty < _CERTAIN) & ~rhythms.is_ventricular
    declined = ~predicted.is_recorded | is_uncertain | rhythms.is_doubtful
    labels = _labels(rhythms.probabilities, networks.known, confidence, declined)
    joined = found.joined()
    spans = {
        kind: found.onsets[true_runs(marks[:-1] & marks[1:] & joined, 1)]
        for kind, marks in rhythms.beats.items()
    }
    parts = rhythms.probabilities, spans, rhythms.sinus, rhythms.strip_classes
    return LabelledEcg(leads, found, networks.classes, labels, *parts)


def _labels(
    probabilities: Float64Array, classes: NDArray[np.str_], confidence: float, declined: BoolArray
) -> NDArray[np.str_]:
    declined = declined | (probabilities.max(axis=1) < confidence)
    return np.where(declined, UNCLASSIFIED, classes[probabilities.argmax(axis=1)])


def _corrected(labelled: LabelledEcg, corrections: Annotations) -> LabelledEcg:
    """The probabilities stay the model's, so that they can be compared with the labels."""
    labelled = replace(labelled, labels=corrections.labels)
    if corrections.episodes is None:
        return labelled
    # A strip's class must not bring back a fibrillation that was struck out.
    strip_classes = ["sinus" if name == "af" else name for name in labelled.strip_classes]
    rhythms = {kind: corrections.spans(kind) for kind in KINDS}
    is_overruled = len(labelled.rhythms["af"]) > 0 and not len(rhythms["af"])
    sinus = np.ones_like(labelled.sinus) if is_overruled else labelled.sinus
    return replace(labelled, rhythms=rhythms, sinus=sinus, strip_classes=strip_classes)


def training_beats(
    lead: RawLead, annotations: Annotations, classes: Mapping[str, str], patient: str
) -> Beats:
    """The annotated beats whose symbols are in ``classes``."""
    filtered, symbols = preprocess_lead(lead), annotations.symbols
    beats, is_recorded = extract_beats(
        filtered, detection_from_annotations(filtered, annotations.onsets), _FIT_SAMPLES
    )
    kept = is_recorded & np.isin(symbols, list(classes))
    if kept.sum() < MIN_BEATS:
        raise InputError(
            f"It has {format_count(kept.sum(), 'usable beat')} marked {', '.join(classes)}. Leave "
            "it out, or name its symbols with --events."
        )
    labels = np.array([classes[symbol] for symbol in symbols[kept]])
    return replace(beats[kept], labels=labels, subjects=np.full(len(labels), patient))


def _by_user_model(
    model: "PINNACClassifier", recorded: RawLead, lead: Lead, found: Detection
) -> tuple[Float64Array, BoolArray]:
    """It reads one lead, at the rate and in the band that it was trained on."""
    assert model.sfreq_ is not None
    band, onsets = model._recording.band, found.peaks[0]
    if (model.sfreq_, band and tuple(band)) != (SFREQ, BAND):
        lead = recorded.conditioned(model.sfreq_, band)
        onsets = nearest_r_peaks(lead, onsets)
    beats, is_recorded = extract_beats(lead, replace(found, onsets=onsets), model.n_features_in_)
    return model.predict_proba(beats), is_recorded
