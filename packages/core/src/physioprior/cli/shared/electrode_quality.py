"""The signal quality of each electrode over a whole recording, for ``inspect``."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from physioprior._utils.errors import format_list
from physioprior.io.epoch_spec import EpochSpec
from physioprior.io.recording import ContinuousRecording, Recording
from physioprior.io.trials.epoching import cut_in_order
from physioprior.io.trials.unlabelled import all_windows
from physioprior.signals.arrays import Float64Array
from physioprior.signals.processing.quality import (
    WHITE_FLATNESS,
    Fault,
    Faults,
    SignalQuality,
    commonest_fault,
)

_WINDOW_SECONDS = 4.0
_MAX_WINDOWS = 200  # of a long recording, evenly spaced
_BATCH_VALUES = 2**20
_MIN_BAD_SHARE = 0.1  # of the windows, from which an electrode's verdict is its fault


@dataclass(frozen=True)
class ElectrodeQuality:
    """The fields are keys of ``inspect --json``. Levels are medians, and the rest are shares."""

    amplitude_uv: float
    mains_uv: float | None
    flatness: float
    flat: float
    railed: float
    bad: float
    verdict: str


def measure_electrodes(recording: Recording, names: Sequence[str]) -> dict[str, ElectrodeQuality]:
    is_continuous = isinstance(recording, ContinuousRecording)
    spec = EpochSpec(tmax=min(_WINDOW_SECONDS, recording.seconds) if is_continuous else None)
    windows = all_windows(recording, spec, names)
    n_windows = len(windows.cues.names)
    rows = np.unique(np.linspace(0, n_windows - 1, _MAX_WINDOWS).astype(int))
    parts, fault_parts = [], []
    for batch in cut_in_order(replace(windows, cues=windows.cues[rows]), _BATCH_VALUES):
        quality = SignalQuality.measure(batch.trials.signals, recording.sfreq, batch.is_missing)
        levels = quality.amplitude, quality.mains, quality.spectra.flatness()
        parts.append(np.stack([*levels, quality.flat, quality.railed], axis=-1))
        fault_parts.append(quality.faults)
    measures, faults = np.concatenate(parts), np.concatenate(fault_parts)
    if (has_samples := (faults != Fault.MISSING).any(axis=1)).any():
        measures, faults = measures[has_samples], faults[has_samples]  # a gap is no electrode's
    return {name: _summarise(measures[:, row], faults[:, row]) for row, name in enumerate(names)}


def _summarise(measures: Float64Array, faults: Faults) -> ElectrodeQuality:
    """``measures`` is (windows, 5), in the order of the fields."""
    values = *np.median(measures[:, :3], axis=0), *measures[:, 3:].mean(axis=0), np.mean(faults > 0)
    amplitude, mains, flatness, flat, railed, bad = (float(f"{value:.3g}") for value in values)
    verdict = str(commonest_fault(faults.tolist()) if bad >= _MIN_BAD_SHARE else Fault.OK)
    mains_or_none = None if math.isnan(mains) else mains
    return ElectrodeQuality(amplitude, mains_or_none, flatness, flat, railed, bad, verdict)


def describe_electrodes(
    electrodes: Mapping[str, ElectrodeQuality], *, lists_all: bool
) -> Iterator[str]:
    """Yield the verdict, and a table of all electrodes or of the bad ones."""
    bad = {name: quality for name, quality in electrodes.items() if quality.verdict != "ok"}
    faults = format_list((f"{name} is {quality.verdict}" for name, quality in bad.items()), 8)
    verdict = f"{faults}. Check the contact." if bad else "no electrode is flat, railed or noisy."
    if np.median([quality.flatness for quality in electrodes.values()]) > WHITE_FLATNESS:
        verdict += " The spectrum is flat, as that of noise is. Check that the cap is on."
    yield f"Signal quality: {verdict}"
    if listed := electrodes if lists_all else bad:
        width = max(map(len, listed))
        yield f"  {'':{width}}  Amplitude     Mains  Flat  Railed  Verdict"
        for name, quality in listed.items():
            mains = "-" if quality.mains_uv is None else f"{quality.mains_uv:.1f} µV"
            share = f" in {quality.bad:.0%} of the windows" if name in bad else ""
            yield (
                f"  {name:{width}}  {quality.amplitude_uv:6.1f} µV {mains:>9} {quality.flat:5.0%} "
                f"{quality.railed:7.0%}  {quality.verdict}{share}"
            )
