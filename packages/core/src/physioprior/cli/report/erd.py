"""Event-related desynchronisation (ERD): the change of mu and beta power in each class."""

from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Self

import numpy as np
from matplotlib.figure import Figure
from scipy import signal

from physioprior.io.channels import numbered_names
from physioprior.signals.arrays import BoolArray, Float64Array
from physioprior.signals.positions import electrode_positions
from physioprior.signals.trials import Trials
from physioprior.studies.reports.figures import PALETTE, new_figure
from physioprior.studies.reports.scalp import MIN_ELECTRODES, draw_scalp

_BANDS = {"mu, 8–13 Hz": (8, 13), "beta, 13–30 Hz": (13, 30)}
_SEGMENT_SECONDS = 1.0  # the length of one spectrum
_MIN_CHANNELS_FOR_AVERAGE = 8  # from which their average is a fair reference; a heuristic
_MAX_HORIZONTAL_LABELS = 8  # more channel names are rotated


@dataclass(frozen=True, eq=False)
class Desynchronisation:
    changes: dict[str, Float64Array]  # class → (bands, channels), in % of the baseline's power
    ch_names: Sequence[str]
    positions: Float64Array | None  # (channels, 3), m
    has_rest_baseline: bool  # whether it is the time before the cues, and not the classes' mean

    @classmethod
    def from_powers(
        cls,
        example: Trials,
        powers: Float64Array,
        class_masks: Mapping[str, BoolArray],
        rest_powers: Float64Array | None,
    ) -> Self | None:
        """Compare the ``log_band_powers`` of each class with those before the cues.

        ``example`` gives the channels. Return None if there is only one class and no baseline.
        """
        if rest_powers is None and len(class_masks) < 2:
            return None
        means = {name: _mean(powers[mask]) for name, mask in class_masks.items()}
        baseline = _mean(np.stack(list(means.values())) if rest_powers is None else rest_powers)
        changes = {name: 100 * np.expm1(mean - baseline) for name, mean in means.items()}
        is_known = np.asarray(np.isfinite(list(changes.values())).all(axis=(0, 1)))
        if not is_known.any():
            return None
        ch_names = list(compress(example.ch_names or numbered_names(example.shape[1]), is_known))
        positions = electrode_positions(example)
        return cls(
            {name: change[:, is_known] for name, change in changes.items()},
            ch_names,
            None if positions is None else positions[is_known],
            rest_powers is not None,
        )

    @property
    def caption(self) -> str:
        baseline = "second before the cues" if self.has_rest_baseline else "mean of the classes"
        text = (
            f"Power against the {baseline}. Below zero is desynchronisation, which an imagined "
            "hand causes over the opposite side of the head."
        )
        is_rereferenced = len(self.ch_names) >= _MIN_CHANNELS_FOR_AVERAGE
        return f"{text} The reference is the channels' average." if is_rereferenced else text

    def figure(self) -> Figure:
        """Scalp maps, or bars where the electrodes are few or their positions unknown."""
        if self.positions is None or len(self.ch_names) < MIN_ELECTRODES:
            return self._bar_chart()
        limit = max(np.quantile(np.abs(list(self.changes.values())), 0.98), 1.0)
        figure, grid = new_figure(4.6, len(_BANDS), len(self.changes), squeeze=False)
        for band, (title, row) in enumerate(zip(_BANDS, grid, strict=True)):
            for axes, (name, change) in zip(row, self.changes.items(), strict=True):
                scale = "RdBu_r", (-limit, limit)
                image = draw_scalp(axes, change[band], self.positions, *scale, extrapolate="local")
                axes.set_title(f"{name}: {title}", size=10)
        figure.colorbar(image, ax=grid, shrink=0.7, label="Change of power, %")
        return figure

    def _bar_chart(self) -> Figure:
        figure, panels = new_figure(2.8, 1, len(_BANDS), sharey=True)
        ticks, width = np.arange(len(self.ch_names)), 0.8 / len(self.changes)
        rotation = 90 if len(ticks) > _MAX_HORIZONTAL_LABELS else 0
        for band, (title, axes) in enumerate(zip(_BANDS, panels, strict=True)):
            for index, (name, change) in enumerate(self.changes.items()):
                x = ticks + (index - (len(self.changes) - 1) / 2) * width
                axes.bar(x, change[band], width, color=PALETTE[index % len(PALETTE)], label=name)
            axes.axhline(0, color="#555", linewidth=1)
            axes.set_xticks(ticks, self.ch_names, rotation=rotation)
            axes.set_title(title, size=10)
        panels[0].set_ylabel("Change of power, %")
        legend = panels[0].get_legend_handles_labels()
        figure.legend(*legend, loc="outside right upper", frameon=False)
        return figure


def _mean(powers: Float64Array) -> Float64Array:
    """Over the trials in which a channel was good, and NaN if there is none."""
    return np.ma.masked_invalid(powers).mean(axis=0).filled(np.nan)


def log_band_powers(
    trials: Trials, trial_length: int | None = None, faults: Sequence[Container[str]] = ()
) -> Float64Array:
    """Return (trials, bands, channels), averaged over segments, and NaN for each trial's faults.

    The bias of a log power depends on the segment's length. A baseline gets ``trial_length``, in
    samples, so that its segments are as long as those of the trials.
    """
    segment = min(round(_SEGMENT_SECONDS * trials.sfreq), trial_length or trials.shape[2])
    powers = np.empty((len(trials), len(_BANDS), trials.shape[1]))
    names = trials.ch_names or numbered_names(trials.shape[1])
    for index, x in enumerate(trials.signals):
        is_bad = np.array([bool(faults) and name in faults[index] for name in names])
        if len(x) >= _MIN_CHANNELS_FOR_AVERAGE and not is_bad.all():
            x = x - x[~is_bad].mean(axis=0)
        freqs, _, spectra = signal.spectrogram(x, trials.sfreq, "hann", segment, segment // 2)
        for band, (low, high) in enumerate(_BANDS.values()):
            band_power = spectra[:, (low <= freqs) & (freqs < high)].sum(axis=1)
            powers[index, band] = np.log(band_power + 1e-12).mean(axis=1)
        powers[index, :, is_bad] = np.nan
    return powers
