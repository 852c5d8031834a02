"""How far the mu and beta rhythms weaken in each class, at each electrode."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from matplotlib.figure import Figure
from scipy import signal

from physioprior.io.channels import numbered_names
from physioprior.signals.arrays import BoolArray, Float64Array
from physioprior.signals.positions import known_positions
from physioprior.signals.trials import Trials
from physioprior.studies.reports.figures import PALETTE, new_figure
from physioprior.studies.reports.scalp import FEWEST_ELECTRODES, draw_scalp

_BANDS = {"mu, 8–13 Hz": (8, 13), "beta, 13–30 Hz": (13, 30)}
_SEGMENT = 1.0  # s, of a spectrum
_DENSE = 8  # channels, from which their average is a fair reference


@dataclass(frozen=True, eq=False)
class Desynchronisation:
    changes: dict[
        str, Float64Array
    ]  # class → (bands, channels), in percent of the baseline's power
    names: Sequence[str]
    positions: Float64Array | None  # (channels, 3), m
    from_rest: bool  # whether the baseline is the time before the cues, and not the classes' mean

    @classmethod
    def of(
        cls,
        example: Trials,
        powers: Float64Array,
        groups: Mapping[str, BoolArray],
        before: Float64Array | None,
    ) -> Self | None:
        """From the :func:`log_band_powers` of the trials, and of the time ``before`` their cues.

        ``example`` gives the channels. None where there is nothing to compare.
        """
        if before is None and len(groups) < 2:
            return None
        means = {name: powers[rows].mean(axis=0) for name, rows in groups.items()}
        usual = list(means.values()) if before is None else before
        changes = {n: 100 * np.expm1(mean - np.mean(usual, axis=0)) for n, mean in means.items()}
        names = example.ch_names or numbered_names(example.shape[1])
        return cls(changes, names, known_positions(example), before is not None)

    @property
    def text(self) -> str:
        baseline = "the second before the cues" if self.from_rest else "the mean of the classes"
        reference = " The reference is the channels' average." * (len(self.names) >= _DENSE)
        return (
            f"Power against {baseline}. Below zero is desynchronisation, which an imagined hand "
            f"causes over the opposite side of the head.{reference}"
        )

    def figure(self) -> Figure:
        if self.positions is None or len(self.names) < FEWEST_ELECTRODES:
            return self._bars()
        limit = max(np.quantile(np.abs(list(self.changes.values())), 0.98), 1.0)
        figure, grid = new_figure(4.6, len(_BANDS), len(self.changes), squeeze=False)
        for band, (title, row) in enumerate(zip(_BANDS, grid, strict=True)):
            for axes, (name, change) in zip(row, self.changes.items(), strict=True):
                scale = "RdBu_r", (-limit, limit)
                image = draw_scalp(axes, change[band], self.positions, *scale, extrapolate="local")
                axes.set_title(f"{name}: {title}", size=10)
        figure.colorbar(image, ax=grid, shrink=0.7, label="Change of power, %")
        return figure

    def _bars(self) -> Figure:
        figure, panels = new_figure(2.8, 1, len(_BANDS), sharey=True)
        places, width = np.arange(len(self.names)), 0.8 / len(self.changes)
        for band, (title, axes) in enumerate(zip(_BANDS, panels, strict=True)):
            for number, (name, change) in enumerate(self.changes.items()):
                shifted = places + (number - (len(self.changes) - 1) / 2) * width
                axes.bar(
                    shifted, change[band], width, color=PALETTE[number % len(PALETTE)], label=name
                )
            axes.axhline(0, color="#555", linewidth=1)
            axes.set_xticks(places, self.names, rotation=90 * (len(places) > _DENSE))
            axes.set_title(title, size=10)
        panels[0].set_ylabel("Change of power, %")
        legend = panels[0].get_legend_handles_labels()
        figure.legend(*legend, loc="outside right upper", frameon=False)
        return figure


def log_band_powers(trials: Trials, trial_length: int | None = None) -> Float64Array:
    """(trials, bands, channels): means over segments of one length, whose logs are biased alike."""
    samples = min(round(_SEGMENT * trials.sfreq), trial_length or trials.shape[2])
    out = np.empty((len(trials), len(_BANDS), trials.shape[1]))
    for trial_powers, x in zip(out, trials.signals, strict=True):
        x = x - x.mean(axis=0) if len(x) >= _DENSE else x
        hertz, _, power = signal.spectrogram(x, trials.sfreq, "hann", samples, samples // 2)
        for band, (low, high) in enumerate(_BANDS.values()):
            trial_powers[band] = np.log(
                power[:, (low <= hertz) & (hertz < high)].sum(axis=1) + 1e-12
            ).mean(1)
    return out
