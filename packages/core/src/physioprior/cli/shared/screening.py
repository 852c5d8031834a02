"""Leaving bad electrodes and trials out of the data that a model learns from."""

import warnings
from collections.abc import Sequence
from itertools import compress

import numpy as np

from physioprior._utils.errors import InputError, format_count, format_list
from physioprior.cli.shared.tracking import describe_fault_counts
from physioprior.io.channels import numbered_names
from physioprior.models.eeg import EEGClassifier
from physioprior.models.tracking.tracker import name_faults
from physioprior.signals.electrodes import contralateral_indices, contralateral_site
from physioprior.signals.processing.quality import WHITE_FLATNESS, Fault, SignalQuality
from physioprior.signals.trials import Trials

# A channel goes in place of its bad trials if these are a larger share than the first value, or
# than the second divided by the number of channels. Both are heuristics.
_MAX_BAD_SHARE, _CHANNEL_WORTH = 0.5, 4.0
_MIN_CHANNELS_TO_PAIR = 20


def screen_trials(data: Trials, model: EEGClassifier | None, *, has_labels: bool = True) -> Trials:
    """Return the good part of ``data``, with a note on the rest.

    ``model`` is the one to be calibrated, or None if a new one is fitted on whatever is left.
    Without labels, most trials must remain, or the classes might no longer be balanced.
    """
    names = list(data.ch_names or numbered_names(data.shape[1]))
    faults, flatness = np.empty(data.shape[:2], np.int8), np.empty(data.shape[:2])
    for row in range(len(data)):
        quality = SignalQuality.measure(data.signals[[row]], data.sfreq)
        faults[row], flatness[row] = quality.faults[0], quality.spectra.flatness()[0]
    if np.quantile(flatness, 0.25, axis=0).min() > WHITE_FLATNESS:
        message = "Every channel has the flat spectrum of noise. Check that the cap was on."
        warnings.warn(message, stacklevel=2)
    faults[:, np.isin(names, data.flat_channels())] = Fault.OK  # these have a note of their own
    if not faults.any():
        return data
    problem = describe_fault_counts([name_faults(trial, names) for trial in faults], "trial")

    is_bad = faults != Fault.OK
    is_local = 2 * is_bad.sum(axis=1) <= len(names)  # otherwise no single electrode is to blame
    bad_share = is_bad[is_local].sum(axis=0) / len(data)
    is_persistent = bad_share > min(_MAX_BAD_SHARE, _CHANNEL_WORTH / len(names))
    actions = []
    others = list(compress(names, ~is_persistent))
    can_drop = model is None or model._can_calibrate_on(others)
    if can_drop and len(names) <= 2 * len(others) < 2 * len(names):
        actions.append(f"Left out {format_list(compress(names, is_persistent))}.")
        if model is None and (paired := _symmetric_part(others, names)) != others:
            actions.append("The electrodes opposite them go too, to keep the montage symmetric.")
            others = paired
        data, is_bad = data.pick(others), is_bad[:, np.isin(names, others)]
    elif (is_noisy := (faults == Fault.NOISY) & is_persistent & is_local[:, None]).any():
        is_bad &= ~is_noisy  # whitening absorbs steady noise
        actions.append(f"The model needs {format_list(compress(names, is_noisy.any(axis=0)))}.")
    is_dropped = is_bad.any(axis=1)
    if is_dropped.all() or (not has_labels and is_dropped.mean() > 0.5):
        raise InputError(f"{problem}, so too few are left. Mend the contact, and record again.")
    if is_dropped.any():
        actions.append(f"Left out {format_count(is_dropped.sum(), 'trial')}.")
    warnings.warn(" ".join([f"{problem}.", *actions]), stacklevel=2)
    return data[~is_dropped]


def _symmetric_part(kept: list[str], all_names: Sequence[str]) -> list[str]:
    """The models learn more from a symmetric montage than from one more channel of many."""
    if len(all_names) < _MIN_CHANNELS_TO_PAIR or contralateral_indices(all_names) is None:
        return kept
    return [name for name in kept if contralateral_site(name) in kept]
