"""From any montage to three signals: those of the two hand areas, and of the midline between them.

Whitening undoes much of the reference and of the skull's blur. Each source is then a weighted mean
of the whitened channels around its site, so a model of the sources never learns a montage.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from physioprior._utils.errors import InputError, format_list
from physioprior.signals.arrays import Float32Array, Float64Array
from physioprior.signals.positions import standard_positions
from physioprior.signals.processing.alignment import covariances, whitener
from physioprior.signals.processing.filters import Signals

SOURCES = ("C3", "C4", "Cz")

_BEHIND = 0.25  # of the way from the C row to the CP row
_WIDTH = 0.02  # m, of the weights around a site
_FARTHEST = 0.05  # m from a hand area to its nearest electrode
_FLOOR = 0.01  # of the whitener
_LOUDEST = 10.0  # a channel's power, in medians, so that a loose electrode cannot set that floor
_REACH = 0.15  # m, over which two channels of an unknown person stay correlated


def channels_with_positions(ch_names: Sequence[str] | None) -> list[str]:
    """The channels whose sites are known. Some must lie over each hand area."""
    names = [name for name in ch_names or () if name in standard_positions()]
    if not names or (_distances(names)[:2].min(axis=1) > _FARTHEST).any():
        have = (
            f"there are only {format_list(ch_names)}" if ch_names else "the channels have no names"
        )
        raise InputError(
            f"The model of the hands needs a working electrode over each motor area, but {have}. "
            "Give it C3 and C4, or their neighbours such as CP3 and CP4, under those names."
        )
    return names


def _distances(names: Sequence[str]) -> Float64Array:
    """(sources, channels), in metres."""
    at = standard_positions()
    sites = [np.average([at[s], at[f"CP{s[1]}"]], 0, (1 - _BEHIND, _BEHIND)) for s in SOURCES]
    return np.linalg.norm(np.array(sites)[:, None] - [at[name] for name in names], axis=2)


def subject_filters(signals: Signals, names: Sequence[str]) -> Float32Array:
    """(sources, channels), from a person's trials of both hands. A flat channel gets no weight."""
    trials = covariances(signals)
    powers = np.median(np.einsum("icc->ic", trials), axis=0)
    alive = np.flatnonzero(powers > 1e-6 * np.median(powers))
    gains = np.minimum(_LOUDEST * np.median(powers) / powers[alive], 1) ** 0.5
    trials = gains[:, None] * trials[:, alive][:, :, alive] * gains
    filters = np.zeros((len(SOURCES), len(names)), np.float32)
    filters[:, alive] = (
        _filters(trials, channels_with_positions([names[row] for row in alive.tolist()])) * gains
    )
    return filters


@lru_cache(maxsize=8)
def default_filters(names: tuple[str, ...]) -> Float32Array:
    """For a person of whom nothing is known but the montage."""
    places = np.array([standard_positions()[name] for name in names])
    likeness = np.exp(-np.linalg.norm(places[:, None] - places, axis=2) / _REACH)
    return _filters(likeness[None], names).astype(np.float32)


def _filters(trials: Float64Array, names: Sequence[str]) -> Float64Array:
    squares = _distances(names) ** 2
    weights = np.exp(-(squares - squares.min(axis=1, keepdims=True)) / (2 * _WIDTH**2))
    return weights / np.linalg.norm(weights, axis=1, keepdims=True) @ whitener(trials, _FLOOR)


def hand_sources(signals: Signals, filters: Float32Array) -> Signals:
    """(trials, 2, samples), left first. Each trial has unit power, so no gain matters."""
    sources = filters[:2] @ signals
    return sources / np.sqrt(np.square(sources).mean(axis=(1, 2), keepdims=True) + 1e-20)
