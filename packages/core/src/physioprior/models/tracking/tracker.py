"""``Tracker``: a fitted EEG model, applied to the windows of one session in their order."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special
from sklearn.utils.validation import check_is_fitted

from physioprior._utils.errors import (
    FlatChannelsWarning,
    InputError,
    check_number,
    format_list,
)
from physioprior.io.channels import numbered_names
from physioprior.models.eeg import EEGClassifier
from physioprior.models.tracking.drift import GainDrift
from physioprior.models.tracking.dwell import DwellGate
from physioprior.models.tracking.importance import ElectrodeImportance, with_used_channels
from physioprior.signals.arrays import BoolArray, Float32Array, Float64Array
from physioprior.signals.laterality import is_rest
from physioprior.signals.processing.quality import Fault, Faults, SignalQuality
from physioprior.signals.processing.signal_reference import band_covariances
from physioprior.signals.trials import Trials
from physioprior.signals.units import is_plausible

WITHHELD = "none"  # the label of a withheld decision
UNSURE = "the model is not sure enough"
_NO_EEG = "the signal does not look like the EEG that the model learned from"

# The most that filled-in electrodes may take from the correlation of the logits with their true
# values. For `hands` on 64 channels, C3 takes about 0.35, which costs four points of accuracy.
_MAX_LOSS = 0.2


@dataclass(frozen=True, eq=False)
class Decisions:
    """What a `Tracker` made of some windows.

    Attributes
    ----------
    labels : ndarray of str, shape (n_windows,)
        Each window's class, or `"none"` if the decision is withheld.
    probabilities : ndarray, shape (n_windows, n_classes)
        In the order of the model's `classes_`. The row of a withheld decision is NaN.
    reasons : list of str
        Why each decision is withheld, or `""` if it is not.
    faults : list of dict
        For each window, its bad electrodes and their faults, such as `{"C3": "flat"}`.
    """

    labels: NDArray[np.str_]
    probabilities: Float64Array
    reasons: list[str]
    faults: list[dict[str, str]]

    @classmethod
    def _join(cls, parts: Sequence["Decisions"]) -> "Decisions":
        return cls(
            np.concatenate([part.labels for part in parts]),
            np.concatenate([part.probabilities for part in parts]),
            [reason for part in parts for reason in part.reasons],
            [faults for part in parts for faults in part.faults],
        )


def name_faults(faults: Faults, names: Sequence[str]) -> dict[str, str]:
    return {names[index]: str(Fault(faults[index])) for index in np.flatnonzero(faults).tolist()}


def describe_faults(faults: dict[str, str]) -> str:
    """Such as "C3 is flat; T7, T8 are noisy"."""
    groups: dict[str, list[str]] = {}
    for name, fault in faults.items():
        groups.setdefault(fault, []).append(name)
    return "; ".join(
        f"{format_list(names, 4)} {'is' if len(names) == 1 else 'are'} {fault}"
        for fault, names in groups.items()
    )


class Tracker:
    """Decode one session, follow the drift of its electrodes, and withhold what cannot be decided.

    This is what `predict` and `stream` do. Each window is judged for its signal quality, corrected
    for the electrodes' gains, and classified. A bad electrode is filled in from the others if the
    model can do without it. A decision depends only on its own window and on earlier ones, and no
    label is used. Make a new tracker for each session.

    Parameters
    ----------
    model : estimator
        A fitted or calibrated EEG model. It does not change.
    step : float, optional
        The time in seconds from one window to the next, if they slide. Leave it out for trials.
    threshold : float, default 0
        Withhold a decision whose probability is lower. A class `rest` is never withheld. Above 0,
        a `hands` without that class also withholds the sliding windows in which it detects rest.
    dwell : float, default 0
        Withhold a decision until it has passed `threshold` for this many seconds. It needs `step`.
    drift : bool, default True
        Follow the gains. Turn it off for windows that are not in their recorded order.
    static : bool, default False
        Only report the faults, and give the probabilities of `predict_proba` despite them.

    Attributes
    ----------
    gains : dict of str to float
        Each electrode's current gain, relative to the model's own trials.

    Raises
    ------
    InputError
        If a setting is invalid, or the model is a `hands` that is not calibrated.
    """

    def __init__(
        self,
        model: EEGClassifier,
        step: float | None = None,
        *,
        threshold: float = 0.0,
        dwell: float = 0.0,
        drift: bool = True,
        static: bool = False,
    ) -> None:
        check_is_fitted(model)
        if model._takes_any_montage:
            raise InputError("The model is not calibrated. Track the one that calibrate returns.")
        if step is not None:
            check_number("step", step, 0.001)
        self._model, self._is_static, self._gate = model, static, DwellGate(threshold, dwell, step)
        self._is_sliding = step is not None
        front_end, self._reference = model.front_end_, model._reference
        names = np.array(front_end.ch_names or numbered_names(front_end.n_chans))
        self._is_used = self._reference.is_used if self._reference else np.ones(len(names), bool)
        self._names: list[str] = names[self._is_used].tolist()

        if not (self._reference or static):
            warnings.warn(
                "The model is from an earlier release, so it cannot follow drift, do without an "
                "electrode, or tell noise from EEG. Calibrate or fit it again.",
                stacklevel=2,
            )
        self._importance = self._drift = None
        if self._reference:
            self._importance = ElectrodeImportance(model, self._reference, step)
        if self._reference and drift and not static:
            self._drift = GainDrift(self._reference.gain_spread, model._unconfirmed_drift_share)
        # Windows that overlap would count the same samples twice.
        seconds = front_end.samples / front_end.sfreq
        self._learning_interval = max(round(seconds / step), 1) if step else 1  # windows
        self._n_windows = self._next_to_learn = 0

    @property
    def gains(self) -> dict[str, float]:
        gains = self._drift.gains if self._drift else np.ones(len(self._names))
        return dict(zip(self._names, gains.tolist(), strict=True))

    def decode(self, X: Any) -> Decisions:
        """Decide the next windows of the session.

        Parameters
        ----------
        X : mne.Epochs, Trials or array, shape (n_windows, n_channels, n_samples)
            One or more windows in their recorded order, as `predict_proba` takes them. The result
            does not depend on how a session is divided into calls.

        Returns
        -------
        Decisions
            A label, probabilities and any faults for each window.
        """
        trials = self._model._new_trials(X)
        return self._decode(trials, np.zeros(trials.shape[:2], bool))

    def _decode(self, trials: Trials, is_missing: BoolArray) -> Decisions:
        """``trials`` are in µV, with zeros where ``is_missing`` (windows, channels)."""
        self._model._check_subjects(trials)
        given_names, trials = trials.ch_names, self._model.front_end_.match_channels(trials)
        if trials.ch_names and given_names:
            is_missing = is_missing[:, [given_names.index(name) for name in trials.ch_names]]
        signals, is_missing = trials.signals[:, self._is_used], is_missing[:, self._is_used]
        reasons, named_faults = [], []
        for row in range(len(trials)):
            quality = SignalQuality.measure(signals[[row]], trials.sfreq, is_missing[[row]])
            (covariances,) = band_covariances(quality.spectra)
            faults, is_eeg = self._judge(quality, covariances, trials)
            named_faults.append(name_faults(faults, self._names))
            if self._is_static:  # it takes whatever ``predict_proba`` takes
                can_decide = not is_missing[row].any() and is_plausible(quality.amplitude[0])
            elif can_decide := self._can_do_without(np.flatnonzero(faults).tolist(), trials):
                is_good = faults == Fault.OK
                signals[row] = self._correct(signals[row], trials.sfreq, covariances, is_good)
            reason = describe_faults(named_faults[-1]) if is_eeg else _NO_EEG
            reasons.append("" if can_decide else reason)
            self._n_windows += 1
        if not self._is_static:
            trials = with_used_channels(trials, signals, self._is_used)
        return self._classify(trials, reasons, named_faults)

    def _judge(
        self, quality: SignalQuality, covariances: Float64Array, trials: Trials
    ) -> tuple[Faults, bool]:
        """One window's faults, also against the reference, and whether it can be EEG at all."""
        (faults,) = quality.faults
        is_good = faults == Fault.OK
        if self._reference is None or 2 * is_good.sum() <= len(is_good):
            return faults, True
        if not self._reference.is_eeg(covariances, quality.spectra.flatness()[0], is_good):
            return np.where(is_good, np.int8(Fault.NOISY), faults), False
        faults, is_slightly_noisy = self._reference.find_faults(covariances, faults)
        suspects = np.flatnonzero(is_slightly_noisy)
        is_needed = np.greater(self._losses(suspects.tolist(), trials), _MAX_LOSS)
        faults[suspects[is_needed]] = Fault.NOISY  # there, even a little noise misleads
        return faults, True

    def _can_do_without(self, channels: list[int], trials: Trials) -> bool:
        """False also while the need for one of them is unknown."""
        if 2 * len(channels) >= len(self._names):
            return False
        return sum(self._losses(channels, trials)) <= _MAX_LOSS

    def _losses(self, channels: list[int], trials: Trials) -> list[float]:
        if self._importance is None:
            return [np.nan] * len(channels)
        return self._importance.losses(channels, trials)

    def _correct(
        self, signals: Float32Array, sfreq: float, covariances: Float64Array, is_good: BoolArray
    ) -> Float32Array:
        """Undo the gains in one window (channels, samples), and fill in its bad channels."""
        if self._reference is None:
            return signals
        if self._drift:
            if self._n_windows >= self._next_to_learn:
                self._drift.update(self._reference.log_gains(covariances, is_good))
                self._next_to_learn = self._n_windows + self._learning_interval
            signals = (signals / self._drift.gains[:, None]).astype(np.float32)
        if is_good.all():
            return signals
        rng = np.random.default_rng(self._n_windows)
        return self._reference.fill_in(signals, sfreq, ~is_good, rng)

    def _classify(
        self, trials: Trials, reasons: Sequence[str], faults: list[dict[str, str]]
    ) -> Decisions:
        model, is_decided = self._model, np.array([not reason for reason in reasons])
        probabilities = np.full((len(trials), len(model.classes_)), np.nan)
        may_rest = np.zeros(len(trials), bool)
        if is_decided.any():
            usable = trials[is_decided]
            with warnings.catch_warnings(action="ignore", category=FlatChannelsWarning):
                signals = model._preprocess(usable)
            logits = model._calibrated_logits(signals, usable.subjects)
            probabilities[is_decided] = special.softmax(logits, axis=1)
            if self._gate.threshold and self._is_sliding:
                active = 1 - model._unlisted_rest_probability(signals)
                joint = active * probabilities[is_decided].max(axis=1)
                may_rest[is_decided] = joint < min(self._gate.threshold, 0.5)

        labels, reasons = [], list(reasons)
        for row, scores in enumerate(probabilities):
            label = str(model.classes_[scores.argmax()])
            if not (
                self._gate.passes(scores * (not may_rest[row])) or reasons[row] or is_rest(label)
            ):
                probabilities[row], reasons[row] = np.nan, UNSURE
            labels.append(WITHHELD if reasons[row] else label)
        return Decisions(np.array(labels), probabilities, reasons, faults)
