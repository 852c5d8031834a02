"""Drawing one value per electrode on the scalp, through MNE."""

from typing import Any

import mne
import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from physioprior.signals.positions import as_montage

FEWEST_ELECTRODES = 4


def draw_scalp(
    axes: Axes,
    values: NDArray[np.float64],
    positions: NDArray[np.float64],
    colours: str,
    limits: tuple[float, float],
    **settings: Any,
) -> Any:
    """``positions`` is (channels, 3), in metres. Returns the image, for a colour bar."""
    names = [str(row) for row in range(len(positions))]
    info = mne.create_info(names, 1.0, "eeg").set_montage(as_montage(names, positions))
    return mne.viz.plot_topomap(
        values, info, axes=axes, cmap=colours, vlim=limits, contours=0, show=False, **settings
    )[0]
