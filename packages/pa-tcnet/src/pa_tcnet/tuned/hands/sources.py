"""Spatial filters from any montage to three sources: the two hand areas and the midline.

Whitening removes much of the effect of the reference and of volume conduction. Each source is then
a weighted mean of the whitened channels around its site, so the model is independent of a montage.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from physioprior._utils.errors import InputError, format_list
from physioprior.signals.arrays import Float32Array, Float64Array, IndexArray
from physioprior.signals.positions import standard_positions
from physioprior.signals.processing.alignment import covariances, whitening_matrix
from physioprior.signals.processing.filters import Signals

SOURCES = ("C3", "C4", "Cz")

_POSTERIOR_SHIFT = 0.25  # of a source, as a fraction of the way from the C row to the CP row
_KERNEL_WIDTH = 0.02  # m: standard deviation of the Gaussian weights around a source
_MAX_DISTANCE = 0.05  # m, from a hand area to its nearest electrode
_WHITENER_FLOOR = 0.01  # as a fraction of the mean power
# A channel's power is capped at this many medians, so a loose electrode cannot set that floor.
_MAX_RELATIVE_POWER = 10.0
_CORRELATION_LENGTH = 0.15  # m, assumed between the channels of an uncalibrated subject


def covers_hand_areas(ch_names: Sequence[str]) -> bool:
    names = [name for name in ch_names if name in standard_positions()]
    return bool(names and (_distances(names)[:2].min(axis=1) <= _MAX_DISTANCE).all())


def channels_with_positions(ch_names: Sequence[str] | None) -> list[str]:
    """The channels whose sites are known. Some must lie over each hand area."""
    names = [name for name in ch_names or () if name in standard_positions()]
    if not covers_hand_areas(names):
        available = (
            f"there are only {format_list(ch_names)}" if ch_names else "the channels have no names"
        )
        raise InputError(
            "The model of the hands needs a working electrode over each motor area, but "
            f"{available}. Give it C3 and C4, or their neighbours such as CP3 and CP4, under "
            "those names."
        )
    return names


def _distances(names: Sequence[str]) -> Float64Array:
    """(sources, channels), in metres."""
    positions = standard_positions()
    weights = 1 - _POSTERIOR_SHIFT, _POSTERIOR_SHIFT
    sites = [
        np.average([positions[source], positions[f"CP{source[1]}"]], axis=0, weights=weights)
        for source in SOURCES
    ]
    return np.linalg.norm(np.array(sites)[:, None] - [positions[name] for name in names], axis=2)


def subject_filters(signals: Signals, names: Sequence[str]) -> Float32Array:
    """(sources, channels), from a person's trials of both hands. A flat channel gets no weight."""
    working, gains, matrices = _working_channels(signals)
    working_names = channels_with_positions([names[row] for row in working.tolist()])
    filters = np.zeros((len(SOURCES), len(names)), np.float32)
    filters[:, working] = _source_filters(matrices, working_names) * gains
    return filters


def motor_filters(signals: Signals, names: Sequence[str], floor: float) -> Float32Array:
    """(motor channels, channels): whitens the channels near the sources, and reads no other."""
    motor = np.flatnonzero(_distances(names).min(axis=0) <= _MAX_DISTANCE)
    working, gains, matrices = _working_channels(signals[:, motor])
    filters = np.zeros((len(working), len(names)), np.float32)
    filters[:, motor[working]] = whitening_matrix(matrices, floor) * gains
    return filters


def _working_channels(signals: Signals) -> tuple[IndexArray, Float64Array, Float64Array]:
    """The channels that are not flat, gains that cap their power, and the scaled covariances."""
    matrices = covariances(signals)
    powers = np.median(np.einsum("icc->ic", matrices), axis=0)
    working = np.flatnonzero(powers > 1e-6 * np.median(powers))
    gains = np.minimum(_MAX_RELATIVE_POWER * np.median(powers) / powers[working], 1) ** 0.5
    return working, gains, gains[:, None] * matrices[:, working][:, :, working] * gains


@lru_cache(maxsize=8)
def default_filters(names: tuple[str, ...]) -> Float32Array:
    """Filters (sources, channels) for an uncalibrated subject, from the montage alone."""
    positions = np.array([standard_positions()[name] for name in names])
    correlation = np.exp(
        -np.linalg.norm(positions[:, None] - positions, axis=2) / _CORRELATION_LENGTH
    )
    return _source_filters(correlation[None], names).astype(np.float32)


def _source_filters(trial_covariances: Float64Array, names: Sequence[str]) -> Float64Array:
    squared_distances = _distances(names) ** 2
    beyond_nearest = squared_distances - squared_distances.min(axis=1, keepdims=True)
    weights = np.exp(-beyond_nearest / (2 * _KERNEL_WIDTH**2))
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    return weights @ whitening_matrix(trial_covariances, _WHITENER_FLOOR)


def hand_sources(signals: Signals, filters: Float32Array) -> Signals:
    """(trials, 2, samples), left first. Each trial is scaled to unit power."""
    sources = filters[:2] @ signals
    return sources / np.sqrt(np.square(sources).mean(axis=(1, 2), keepdims=True) + 1e-20)
