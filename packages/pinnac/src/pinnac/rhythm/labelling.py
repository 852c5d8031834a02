"""The pipeline from raw leads to labelled beats and rhythm spans."""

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
from pinnac.rhythm.rules import RHYTHM_KINDS, UNCLASSIFIED, Rhythms, apply_rules
from pinnac.rhythm.rules.evidence import Evidence
from pinnac.rhythm.rules.pacing import beats_with_spikes

if TYPE_CHECKING:
    from pinnac.classifier import PINNACClassifier

_FIT_SAMPLES = 200  # in the beat windows that ``pinnac fit`` trains on
_MIN_BEAT_CONFIDENCE = 0.7  # a peak that is less likely to be a beat is labelled Q


@dataclass(frozen=True, eq=False)
class LabelledEcg:
    """A recording's beats with their labels, and its rhythms."""

    leads: list[Lead]  # the first sets the beats' times
    detection: Detection
    classes: NDArray[np.str_]
    labels: NDArray[np.str_]  # (beats,)
    probabilities: Float64Array  # (beats, classes)
    rhythm_spans: dict[str, Float64Array]  # for each of the RHYTHM_KINDS
    sinus_probability: Float32Array  # (beats,)
    strip_classes: list[str]  # one for a short recording, or one for each 30 s strip

    @property
    def duration(self) -> float:
        return self.leads[0].duration


def label_beats(
    raw_leads: Sequence[RawLead],
    networks: Networks,
    min_confidence: float,
    beat_times: Float64Array | None = None,
    corrections: Annotations | None = None,
) -> LabelledEcg:
    """Detect and classify the beats, and find the rhythms.

    ``beat_times`` replace the detected beats. ``corrections`` replace their labels as well.
    """
    is_annotated = beat_times is not None or corrections is not None
    raw_leads, leads, detection, rhythm_logits = usable_leads(
        raw_leads, networks, is_annotated=is_annotated
    )
    has_events = len(detection.fast_activity) > 0 or len(detection.pauses) > 0
    if corrections is not None:
        detection = _corrected_detection(detection, leads, corrections)
    elif beat_times is not None:
        detection = with_annotated_beats(detection, leads, beat_times, snap_to_peaks=True)
    elif len(detection.onsets) < MIN_BEATS and not has_events:
        raise no_heartbeats_error(raw_leads)
    if not len(detection.onsets):
        return _without_beats(leads, detection, networks.classes)

    rhythm = rhythm_probabilities([at_steps(logits, detection.onsets) for logits in rhythm_logits])
    del rhythm_logits  # 130 MB for a week of one lead
    predictions = classify_beats(leads, detection, networks)
    classes = networks.head_classes.tolist()
    evidence = Evidence(detection, predictions, rhythm, classes, leads[0].duration)
    rhythms = apply_rules(evidence, beats_with_spikes(raw_leads, detection.peaks))
    ecg = _from_rules(leads, detection, predictions, rhythms, networks, min_confidence)

    if networks.user_model is not None:
        probabilities, has_qrs = _predict_with(networks.user_model, raw_leads[0], ecg)
        is_declined = ~has_qrs | (detection.confidence < _MIN_BEAT_CONFIDENCE)
        labels = _choose_labels(probabilities, ecg.classes, min_confidence, is_declined)
        ecg = replace(ecg, labels=labels, probabilities=probabilities)
    return ecg if corrections is None else _corrected_labels(ecg, corrections)


def _without_beats(
    leads: list[Lead], detection: Detection, classes: NDArray[np.str_]
) -> LabelledEcg:
    return LabelledEcg(
        leads=leads,
        detection=detection,
        classes=classes,
        labels=classes[:0],
        probabilities=np.zeros((0, len(classes))),
        rhythm_spans={},
        sinus_probability=np.zeros(0, np.float32),
        strip_classes=["other"],
    )


def _from_rules(
    leads: list[Lead],
    detection: Detection,
    predictions: BeatPredictions,
    rhythms: Rhythms,
    networks: Networks,
    min_confidence: float,
) -> LabelledEcg:
    # In a ventricular rhythm, a low confidence concerns the position of a beat and not its class.
    is_uncertain = (detection.confidence < _MIN_BEAT_CONFIDENCE) & ~rhythms.is_ventricular
    is_declined = ~predictions.has_qrs | is_uncertain | rhythms.is_doubtful
    probabilities, is_valid = rhythms.probabilities, detection.valid_intervals()
    return LabelledEcg(
        leads=leads,
        detection=detection,
        classes=networks.classes,
        labels=_choose_labels(probabilities, networks.head_classes, min_confidence, is_declined),
        probabilities=probabilities,
        rhythm_spans={
            kind: detection.onsets[true_runs(mask[:-1] & mask[1:] & is_valid, 1)]
            for kind, mask in rhythms.beat_masks.items()
        },
        sinus_probability=rhythms.sinus_probability,
        strip_classes=rhythms.strip_classes,
    )


def _choose_labels(
    probabilities: Float64Array,
    classes: NDArray[np.str_],
    min_confidence: float,
    is_declined: BoolArray,
) -> NDArray[np.str_]:
    is_declined = is_declined | (probabilities.max(axis=1) < min_confidence)
    return np.where(is_declined, UNCLASSIFIED, classes[probabilities.argmax(axis=1)])


def _predict_with(
    model: "PINNACClassifier", raw_lead: RawLead, ecg: LabelledEcg
) -> tuple[Float64Array, BoolArray]:
    """Return a user's model's probabilities, and whether each beat's QRS was recorded.

    The model reads the first lead, at the rate and in the band that it was trained on.
    """
    assert model.sfreq_ is not None
    lead, onsets, band = ecg.leads[0], ecg.detection.peaks[0], model._recording_config.band
    if (model.sfreq_, band and tuple(band)) != (SFREQ, BAND):
        lead = raw_lead.preprocess(model.sfreq_, band)
        onsets = nearest_r_peaks(lead, onsets)
    detection = replace(ecg.detection, onsets=onsets)
    beats, has_qrs = extract_beats(lead, detection, model.n_features_in_)
    return model.predict_proba(beats), has_qrs


def _corrected_detection(
    detection: Detection, leads: Sequence[Lead], corrections: Annotations
) -> Detection:
    detection = with_annotated_beats(detection, leads, corrections.onsets, snap_to_peaks=False)
    if corrections.episodes is None:
        return detection
    fast, unusable = corrections.spans("fast-activity"), corrections.spans("unusable")
    return with_annotated_spans(detection, leads, fast, unusable)


def _corrected_labels(ecg: LabelledEcg, corrections: Annotations) -> LabelledEcg:
    """The model's probabilities are kept, so that they can be compared with the new labels."""
    ecg = replace(ecg, labels=corrections.labels)
    if corrections.episodes is None:
        return ecg
    spans = {kind: corrections.spans(kind) for kind in RHYTHM_KINDS}
    # The networks' other outputs must not bring back an AF that the corrections removed.
    strip_classes = ["sinus" if name == "af" else name for name in ecg.strip_classes]
    is_af_removed = len(ecg.rhythm_spans["af"]) > 0 and not len(spans["af"])
    sinus = np.ones_like(ecg.sinus_probability) if is_af_removed else ecg.sinus_probability
    return replace(ecg, rhythm_spans=spans, sinus_probability=sinus, strip_classes=strip_classes)


def training_beats(
    raw_lead: RawLead, annotations: Annotations, classes: Mapping[str, str], patient: str
) -> Beats:
    """The annotated beats whose symbols are keys of ``classes``, labelled with its values."""
    lead = preprocess_lead(raw_lead)
    detection = detection_from_annotations(lead, annotations.onsets)
    beats, has_qrs = extract_beats(lead, detection, _FIT_SAMPLES)
    is_kept = has_qrs & np.isin(annotations.symbols, list(classes))
    if is_kept.sum() < MIN_BEATS:
        raise InputError(
            f"It has {format_count(is_kept.sum(), 'usable beat')} marked {', '.join(classes)}. "
            "Leave it out, or name its symbols with --events."
        )
    labels = np.array([classes[symbol] for symbol in annotations.symbols[is_kept]])
    return replace(beats[is_kept], labels=labels, subjects=np.full(len(labels), patient))
