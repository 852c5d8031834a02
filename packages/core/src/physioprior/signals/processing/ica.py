"""Removing eye and muscle artefacts by ICA, through MNE. Labels are not used."""

import warnings
from dataclasses import replace
from typing import Any

import mne
import numpy as np
from scipy import stats
from threadpoolctl import threadpool_limits

from physioprior.signals.identifiers import session_masks
from physioprior.signals.positions import as_montage, electrode_positions
from physioprior.signals.processing.filters import Signals, band_pass
from physioprior.signals.trials import Trials
from physioprior.signals.units import microvolts_per

_MIN_CHANNELS, _MAX_COMPONENTS = 8, 20
# A component is ocular if its correlation with the EOG, or else with Fp1 or Fp2, exceeds these.
_EOG_THRESHOLD, _FOREHEAD_THRESHOLD = 0.5, 0.8
_BLINK_KURTOSIS = 15  # the threshold if neither is recorded; brain rhythms stay under 5


def remove_artefacts(trials: Trials) -> Trials:
    """Decompose and clean each session of each subject separately."""
    if trials.shape[1] < _MIN_CHANNELS:
        warnings.warn(f"ICA is not applied: it needs {_MIN_CHANNELS} channels.", stacklevel=2)
        return trials
    signals, counts = np.empty_like(trials.signals), []
    # One thread makes the result reproducible to the bit. Stored results are found by its digest.
    with threadpool_limits(1), mne.use_log_level("error"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # components that are nearly noise may not converge
        for in_session in session_masks(trials.subjects, trials.sessions):
            signals[in_session], n_removed = _clean_session(trials[in_session])
            counts.append(n_removed)
    warnings.warn(
        f"ICA removed {min(counts)} to {max(counts)} components from each recording "
        f"({np.mean(counts):.1f} on average). It is fitted on a session's trials, tested or not, "
        "without their labels.",
        stacklevel=2,
    )
    return replace(trials, signals=signals)


def _clean_session(trials: Trials) -> tuple[Signals, int]:
    """Return the cleaned signals and the number of removed components, which is at most a third."""
    band = (1.0, min(45.0, 0.45 * trials.sfreq))  # slow drift would use up the components
    filtered = _as_epochs(trials, band)
    continuous = np.concatenate(filtered.get_data(picks="eeg"), axis=1)
    eigenvalues = np.linalg.eigvalsh(continuous @ continuous.T)
    rank = int((eigenvalues > 1e-9 * eigenvalues[-1]).sum())
    if rank < 2:
        return trials.signals, 0
    ica = mne.preprocessing.ICA(min(rank, _MAX_COMPONENTS), max_iter=300, random_state=0)
    ica.fit(filtered, picks="eeg", decim=max(int(trials.sfreq // 100), 1))

    artefacts = _ocular_components(ica, filtered)
    if filtered.get_montage() is not None:  # by its spectrum alone, a beta rhythm looks like muscle
        artefacts += ica.find_bads_muscle(filtered, h_freq=band[1])[0]
    removed = list(dict.fromkeys(artefacts))[: max(ica.n_components_ // 3, 1)]
    volts = ica.apply(_as_epochs(trials, None), exclude=removed).get_data(picks="eeg")
    return (volts * 1e6 / microvolts_per(trials.unit)).astype(np.float32), len(removed)


def _ocular_components(ica: Any, epochs: Any) -> list[int]:
    eog = [name for name in epochs.ch_names if name.startswith("eye ")]
    if channels := eog or [name for name in ("Fp1", "Fp2") if name in epochs.ch_names]:
        threshold = _EOG_THRESHOLD if eog else _FOREHEAD_THRESHOLD
        return list(ica.find_bads_eog(epochs, channels, threshold, measure="correlation")[0])
    kurtosis = stats.kurtosis(np.concatenate(ica.get_sources(epochs).get_data(), axis=1), axis=1)
    return [int(row) for row in np.argsort(-kurtosis) if kurtosis[row] > _BLINK_KURTOSIS]


def _as_epochs(trials: Trials, band: tuple[float, float] | None) -> Any:
    names = list(trials.ch_names or map(str, range(trials.shape[1])))
    signals = trials.signals.astype(np.float64) * microvolts_per(trials.unit)
    if trials.eog is not None:
        signals = np.concatenate([signals, trials.eog.signals], axis=1)
    eog = [f"eye {row}" for row in range(signals.shape[1] - len(names))]
    info = mne.create_info(names + eog, trials.sfreq, ["eeg"] * len(names) + ["eog"] * len(eog))
    if (positions := electrode_positions(trials)) is not None:
        info.set_montage(as_montage(names, positions))
    filtered: Any = signals if band is None else band_pass(signals, trials.sfreq, band)  # type: ignore[arg-type]
    return mne.EpochsArray(filtered * 1e-6, info)
