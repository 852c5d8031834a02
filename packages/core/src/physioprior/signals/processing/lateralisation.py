"""Measuring the ERD of an imagined hand: weaker mu and beta over the opposite hemisphere."""

from collections.abc import Sequence

import numpy as np

from physioprior._utils.errors import InputError, format_list
from physioprior.signals.arrays import Float64Array
from physioprior.signals.processing.alignment import covariances, whitening_matrix
from physioprior.signals.processing.filters import Signals

ERD_BAND = (8.0, 30.0)  # Hz

_PAIRS = (("C3", "C4"), ("CP3", "CP4"))
_SKIPPED_FRACTION = 1 / 8  # at the start of a trial, before the rhythms have weakened


def hand_area_channels(ch_names: Sequence[str] | None) -> list[list[int]]:
    """Return the indices of the left and the right channel of each pair over the hand areas."""
    names = list(ch_names or ())
    pairs = [[names.index(name) for name in pair] for pair in _PAIRS if set(pair) <= set(names)]
    if not pairs:
        have = f"the data have {format_list(names, 8)}" if names else "the channels have no names"
        raise InputError(f"The hand areas lie under C3 and C4, but {have}. Include both by name.")
    return pairs


def lateralisation_index(
    trials: Signals, reference: Signals, ch_names: Sequence[str] | None
) -> Float64Array:
    """Return each trial's log power on the left minus that on the right.

    It is positive for the left hand. Both arrays must be filtered to the mu and beta band.
    `reference` holds unlabelled trials of both hands from the same person. They whiten the
    channels, and standardise the result.
    """
    channels = np.array(hand_area_channels(ch_names)).T
    filters = whitening_matrix(covariances(reference))[channels]  # (sides, pairs, channels)
    start = round(_SKIPPED_FRACTION * trials.shape[2])

    def log_ratio(signals: Signals) -> Float64Array:
        power = np.einsum("spc,icd,spd->si", filters, covariances(signals[..., start:]), filters)
        return np.subtract(*np.log(power + 1e-12))

    baseline = log_ratio(reference)
    return (log_ratio(trials) - np.median(baseline)) / (baseline.std() + 1e-12)
