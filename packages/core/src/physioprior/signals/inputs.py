"""Converting the inputs of EEG estimators (arrays, `mne.Epochs` and `Trials`) to `Trials`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import mne
import numpy as np

from physioprior._utils.errors import InputError, format_list
from physioprior.signals.electrodes import is_auxiliary, is_eog
from physioprior.signals.positions import positions_from_info
from physioprior.signals.trials import Trials, as_eog, concatenate_trials
from physioprior.signals.units import check_amplitude, microvolts_per


def _from_epochs(epochs: Any) -> Trials:
    """Take the channels that are EEG by type and by name, and the EOG. Bad ones are left out."""
    info = epochs.info
    eeg_by_type = (info["ch_names"][i] for i in mne.pick_types(info, eeg=True, exclude="bads"))
    names = [name for name in eeg_by_type if not is_auxiliary(name)]
    if not names:
        raise InputError(
            f"None of the channels {format_list(info['ch_names'])} is EEG. Mark the EEG channels "
            "with MNE's set_channel_types."
        )
    volts = epochs.get_data(picks=names, verbose="error")
    sfreq, eog = info["sfreq"], None
    types = zip(info["ch_names"], info.get_channel_types(), strict=True)
    eog_names = [name for name, kind in types if kind == "eog" or is_eog(name)]
    if eog_names := [name for name in eog_names if name not in info["bads"]]:
        eog = as_eog(epochs.get_data(picks=eog_names, verbose="error"), sfreq, eog_names, "V")
    return Trials(volts, sfreq, names, unit="V", eog=eog, positions=positions_from_info(info))


def as_trials(X: Any, sfreq: float | None, ch_names: Sequence[str] | None, unit: str) -> Trials:
    """Return `X` as unlabelled trials in µV. The other arguments apply only to an array."""
    # scikit-learn splits Epochs into a list of single-trial Epochs.
    parts = X if isinstance(X, list | tuple) and X else [X]
    if all(isinstance(part, mne.BaseEpochs) for part in parts):
        trials = concatenate_trials([_from_epochs(part) for part in parts])
        remedy = "MNE holds EEG in volts: rescale the data that the Epochs were made from."
    elif isinstance(X, Trials):
        trials, remedy = X.unlabelled(), "Give Trials the right unit: 'V', 'mV' or 'uV'."
    elif isinstance(X, mne.io.BaseRaw):
        raise InputError("X is a continuous recording. Cut it into trials with mne.Epochs.")
    elif sfreq is None:
        raise InputError(
            "An array does not say its sampling rate. Pass sfreq (in Hz) and ch_names to the "
            "estimator, or pass mne.Epochs."
        )
    else:
        trials = Trials(X, sfreq, ch_names, unit)
        remedy = "Pass the right unit to the estimator (unit='V', 'mV' or 'uV'), or rescale X."

    if eog_names := [name for name in trials.ch_names or () if is_eog(name)]:
        eog = as_eog(trials.pick(eog_names).signals, trials.sfreq, eog_names, trials.unit)
        trials = replace(trials, eog=eog)
    if trials.ch_names and any(map(is_auxiliary, trials.ch_names)):
        trials = trials.pick([name for name in trials.ch_names if not is_auxiliary(name)])
    check_amplitude(trials.signals, trials.unit, remedy)
    if (factor := microvolts_per(trials.unit)) == 1:
        return trials
    return replace(trials, signals=trials.signals * np.float32(factor), unit="uV")
