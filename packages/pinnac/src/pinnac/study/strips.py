"""Strips as the rows of features that the shipped model's trees read."""

from dataclasses import replace

import numpy as np

from physioprior.signals.arrays import Float32Array
from physioprior.signals.beats import Beats
from pinnac.ecg.beat_windows import extract_beats
from pinnac.ecg.detection import detect
from pinnac.ecg.detection.peaks import MIN_BEATS
from pinnac.ecg.detection.scanning import scan_lead
from pinnac.ecg.lead import BAND, SFREQ, Lead
from pinnac.ecg.networks import shipped_networks
from pinnac.ecg.strip_features import N_STRIP_FEATURES, strip_features
from pinnac.features.sequence_rows import rows_from_beats


def strips_to_features(strips: Beats) -> Beats:
    assert strips.sfreq is not None
    leads = (Lead("", np.trim_zeros(signal, "b"), strips.sfreq) for signal in strips.signals)
    features = np.array([_lead_features(lead) for lead in leads])
    return replace(strips, signals=features, sfreq=None)


def _lead_features(lead: Lead) -> Float32Array:
    lead = lead.preprocess(SFREQ, BAND)
    detection = detect([scan_lead(lead, shipped_networks().detector)])
    if len(detection.onsets) < MIN_BEATS:
        return np.zeros(N_STRIP_FEATURES, np.float32)
    beats, _ = extract_beats(lead, detection)
    return strip_features(lead, detection, rows_from_beats(beats), 0, lead.duration)
