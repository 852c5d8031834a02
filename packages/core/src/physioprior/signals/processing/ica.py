"""Removing eye and muscle artefacts by ICA, through MNE. It reads no label."""

import warnings
from dataclasses import replace
from typing import Any

import mne
import numpy as np
from scipy import stats
from threadpoolctl import threadpool_limits

from physioprior.signals.identifiers import each_session
from physioprior.signals.positions import as_montage, known_positions
from physioprior.signals.processing.filters import Signals, band_pass
from physioprior.signals.trials import Trials
from physioprior.signals.units import microvolts_per

_FEWEST_CHANNELS, _MOST_COMPONENTS = 8, 20
_WITH_EOG, _WITH_FOREHEAD = 0.5, 0.8  # the correlation from which a component is the eyes'
_BLINK_KURTOSIS = 15  # marks them where neither is recorded; rhythms stay under 5


def remove_artefacts(trials: Trials) -> Trials:
    """Each subject's session is decomposed and cleaned by itself."""
    if trials.shape[1] < _FEWEST_CHANNELS:
        warnings.warn(f"ICA is not applied: it needs {_FEWEST_CHANNELS} channels.", stacklevel=2)
        return trials
    signals, counts = np.empty_like(trials.signals), []
    # One thread gives the same bits on every run, and a study's cells are found by those.
    with threadpool_limits(1), mne.use_log_level("error"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # components near to noise need not converge
        for session_rows in each_session(trials.subjects, trials.sessions):
            signals[session_rows], removed = _cleaned(trials[session_rows])
            counts.append(removed)
    warnings.warn(
        f"ICA removed {min(counts)} to {max(counts)} components from each recording "
        f"({np.mean(counts):.1f} on average). It is fitted on a session's trials, tested or not, "
        "without their labels.",
        stacklevel=2,
    )
    return replace(trials, signals=signals)


def _cleaned(trials: Trials) -> tuple[Signals, int]:
    """The signals, and the number of components that they lost."""
    band = (1.0, min(45.0, 0.45 * trials.sfreq))  # slow drift would take up the components
    fitting = _as_epochs(trials, band)
    joined = np.concatenate(fitting.get_data(picks="eeg"), axis=1)
    powers = np.linalg.eigvalsh(joined @ joined.T)
    rank = int((powers > 1e-9 * powers[-1]).sum())
    if rank < 2:
        return trials.signals, 0
    ica = mne.preprocessing.ICA(min(rank, _MOST_COMPONENTS), max_iter=300, random_state=0)
    ica.fit(fitting, picks="eeg", decim=max(int(trials.sfreq // 100), 1))

    found = _ocular(ica, fitting)
    if fitting.get_montage() is not None:  # by its spectrum alone, a beta rhythm passes for muscle
        found += ica.find_bads_muscle(fitting, h_freq=band[1])[0]
    removed = list(dict.fromkeys(found))[: max(ica.n_components_ // 3, 1)]
    volts = ica.apply(_as_epochs(trials, None), exclude=removed).get_data(picks="eeg")
    return (volts * 1e6 / microvolts_per(trials.unit)).astype(np.float32), len(removed)


def _ocular(ica: Any, epochs: Any) -> list[int]:
    eyes = [name for name in epochs.ch_names if name.startswith("eye ")]
    if watchers := eyes or [name for name in ("Fp1", "Fp2") if name in epochs.ch_names]:
        limit = _WITH_EOG if eyes else _WITH_FOREHEAD
        return list(ica.find_bads_eog(epochs, watchers, limit, measure="correlation")[0])
    kurtosis = stats.kurtosis(np.concatenate(ica.get_sources(epochs).get_data(), axis=1), axis=1)
    return [int(row) for row in np.argsort(-kurtosis) if kurtosis[row] > _BLINK_KURTOSIS]


def _as_epochs(trials: Trials, band: tuple[float, float] | None) -> Any:
    names = list(trials.ch_names or map(str, range(trials.shape[1])))
    signals = trials.signals.astype(np.float64) * microvolts_per(trials.unit)
    if trials.eog is not None:
        signals = np.concatenate([signals, trials.eog.signals], axis=1)
    eyes = [f"eye {row}" for row in range(signals.shape[1] - len(names))]
    info = mne.create_info(names + eyes, trials.sfreq, ["eeg"] * len(names) + ["eog"] * len(eyes))
    if (positions := known_positions(trials)) is not None:
        info.set_montage(as_montage(names, positions))
    filtered: Any = signals if band is None else band_pass(signals, trials.sfreq, band)  # type: ignore[arg-type]
    return mne.EpochsArray(filtered * 1e-6, info)
