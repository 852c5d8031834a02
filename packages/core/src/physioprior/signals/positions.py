"""Electrode positions: (x, y, z) in metres, in MNE's head frame, by standard name."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import mne
import numpy as np

from physioprior.signals.arrays import Float64Array
from physioprior.signals.electrodes import Positions, standard_names
from physioprior.signals.trials import Trials


def positions_from_info(info: Any, names: Sequence[str] = ()) -> Positions | None:
    """Return the positions that an `mne.Info` has. `names` replace its channel names."""
    ch_names = standard_names(names or info["ch_names"])
    locations = zip(ch_names, (channel["loc"][:3] for channel in info["chs"]), strict=True)
    known = {n: tuple(xyz.tolist()) for n, xyz in locations if np.isfinite(xyz).all() and xyz.any()}
    return known or None


def positions_from_montage(montage: Any) -> Positions:
    info = mne.create_info(montage.ch_names, 1.0, "eeg")
    return positions_from_info(info.set_montage(montage, verbose="error")) or {}


@cache
def standard_positions() -> Positions:
    return positions_from_montage(standard_montage())


def standard_montage() -> Any:
    """Return the montage of the 10-05 system, whose name depends on MNE's version."""
    has_new_name = "colin27_1005" in mne.channels.get_builtin_montages()
    return mne.channels.make_standard_montage("colin27_1005" if has_new_name else "standard_1005")


def electrode_positions(trials: Trials) -> Float64Array | None:
    """Return (channels, 3): the recorded positions, or else the standard ones, if complete."""
    for positions in (trials.positions or {}, standard_positions()):
        if trials.ch_names and all(name in positions for name in trials.ch_names):
            return np.array([positions[name] for name in trials.ch_names])
    return None


def as_montage(names: Sequence[str], positions: Float64Array) -> Any:
    ch_pos = dict(zip(names, positions, strict=True))
    return mne.channels.make_dig_montage(ch_pos, coord_frame="head")
