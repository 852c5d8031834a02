"""Imagining a hand weakens the mu and beta rhythms over the opposite hemisphere (ERD)."""

from collections.abc import Sequence

import numpy as np

from physioprior._utils.errors import InputError, format_list
from physioprior.signals.arrays import Float64Array
from physioprior.signals.processing.alignment import covariances, whitener
from physioprior.signals.processing.filters import Signals

BAND = (8.0, 30.0)  # Hz

_PAIRS = (("C3", "C4"), ("CP3", "CP4"))
_ONSET = 1 / 8  # of a trial, in which the rhythms have not weakened yet


def hand_areas(ch_names: Sequence[str] | None) -> list[list[int]]:
    """The rows of the left and the right channel, for each pair over the hand areas."""
    names = list(ch_names or ())
    pairs = [[names.index(name) for name in pair] for pair in _PAIRS if set(pair) <= set(names)]
    if not pairs:
        have = f"the data have {format_list(names, 8)}" if names else "the channels have no names"
        raise InputError(f"The hand areas lie under C3 and C4, but {have}. Include both by name.")
    return pairs


def lateralisation(
    trials: Signals, person: Signals, ch_names: Sequence[str] | None
) -> Float64Array:
    """(trials,): log power on the left less that on the right, so positive for the left hand.

    Both arrays are within ``BAND``. ``person`` holds the same person's trials of both hands, which
    need no labels. They whiten the channels, and give the result its zero and its unit.
    """
    rows, start = np.array(hand_areas(ch_names)).T, round(_ONSET * trials.shape[2])
    filters = whitener(covariances(person))[rows]  # (sides, pairs, channels)

    def difference(signals: Signals) -> Float64Array:
        power = np.einsum("spc,icd,spd->si", filters, covariances(signals[..., start:]), filters)
        return np.subtract(*np.log(power + 1e-12))

    usual = difference(person)
    return (difference(trials) - np.median(usual)) / (usual.std() + 1e-12)
