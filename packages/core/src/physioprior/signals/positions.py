"""Where electrodes lie: (x, y, z) in metres, in MNE's head frame, by standard name."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import mne
import numpy as np
from numpy.typing import NDArray

from physioprior.signals.electrodes import Positions, standard_names
from physioprior.signals.trials import Trials


def positions_in(info: Any, names: Sequence[str] = ()) -> Positions | None:
    """Those that an ``mne.Info`` has. ``names`` replace its channels' own."""
    places = (channel["loc"][:3] for channel in info["chs"])
    known = {
        name: tuple(place.tolist())
        for name, place in zip(standard_names(names or info["ch_names"]), places, strict=True)
        if np.isfinite(place).all() and place.any()
    }
    return known or None


def positions_of(montage: Any) -> Positions:
    info = mne.create_info(montage.ch_names, 1.0, "eeg")
    return positions_in(info.set_montage(montage, verbose="error")) or {}


@cache
def standard_positions() -> Positions:
    return positions_of(standard_montage())


def standard_montage() -> Any:
    """The 10-05 system's, which MNE has renamed."""
    has_new_name = "colin27_1005" in mne.channels.get_builtin_montages()
    return mne.channels.make_standard_montage("colin27_1005" if has_new_name else "standard_1005")


def known_positions(trials: Trials) -> NDArray[np.float64] | None:
    """(channels, 3): the recording's own if it has all, or else the standard ones if all exist."""
    for places in (trials.positions or {}, standard_positions()):
        if trials.ch_names and all(name in places for name in trials.ch_names):
            return np.array([places[name] for name in trials.ch_names])
    return None


def as_montage(names: Sequence[str], positions: NDArray[np.float64]) -> Any:
    places = dict(zip(names, positions, strict=True))
    return mne.channels.make_dig_montage(places, coord_frame="head")
