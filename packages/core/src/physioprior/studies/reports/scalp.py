"""Drawing one value per electrode on the scalp, through MNE."""

from typing import Any

import mne
from matplotlib.axes import Axes

from physioprior.signals.arrays import Float64Array
from physioprior.signals.positions import as_montage

MIN_ELECTRODES = 4  # for a scalp map


def draw_scalp(
    axes: Axes,
    values: Float64Array,
    positions: Float64Array,
    cmap: str,
    limits: tuple[float, float],
    **options: Any,
) -> Any:
    """`positions` is (channels, 3), in metres. Returns the image, for a colour bar."""
    names = [str(row) for row in range(len(positions))]
    info = mne.create_info(names, 1.0, "eeg").set_montage(as_montage(names, positions))
    return mne.viz.plot_topomap(
        values, info, axes=axes, cmap=cmap, vlim=limits, contours=0, show=False, **options
    )[0]
