"""What the EEG looked like when a model was fitted or calibrated, and comparing windows with it.

Scalp channels are strongly correlated, so each can be predicted from the others. That regression
shows which channel is noisy, what its gain is, and how to fill it in when it fails.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from physioprior.signals.arrays import BoolArray, Float32Array, Float64Array
from physioprior.signals.processing.quality import (
    HIGH_BAND,
    LOW_BAND,
    MOTOR_BAND,
    WHITE_FLATNESS,
    Fault,
    Faults,
    Spectra,
)

LOW, MOTOR, HIGH = range(3)  # indices of the three bands on which windows are compared
# The stored bands, in Hz. Mu and beta are apart, so that a filled-in channel has their ratio.
_BANDS = (LOW_BAND, (MOTOR_BAND[0], 14.0), (14.0, MOTOR_BAND[1]), HIGH_BAND)
_MAX_TRIALS = 128  # that the reference is estimated from
_MIN_POWER = 1e-4  # µV² in all bands together, below which a channel is unused
_MAX_RELATIVE_POWER = 3.0  # × a channel's median: the cap on an artefact's weight in the mean
# Added to the diagonal, as a share of it. The second grows with (channels / samples)².
_RIDGE, _SMALL_SAMPLE_RIDGE = 1e-3, 0.05
_NEWTON_STEPS = 6

# The limits are on power ratios. They were chosen on 16 of PhysioNet's subjects.
# Of what the other channels do not predict. Muscle often takes an outer channel past the second.
_NOISY_RATIO, _SLIGHTLY_NOISY_RATIO = 6.0, 3.5
_WEAK_RATIO = 1 / 30
_MAX_COMMON_RATIO = 100.0  # of all channels together, in either direction
_MIN_COUPLING = 0.35  # independent noise has 0, and clean windows have about 1
_COUPLING_MARGIN = 0.3  # below the reference's own trials, whose classes may differ in it
_MIN_SQUARED_CORRELATIONS = 0.5  # summed over the pairs; with less, coupling cannot be measured
_FLATNESS_RATIO = 3.0


def band_covariances(spectra: Spectra) -> Float64Array:
    """(windows, 3, channels, channels) in µV², for ``LOW``, ``MOTOR`` and ``HIGH``."""
    return np.stack([spectra.covariance(*band) for band in (LOW_BAND, MOTOR_BAND, HIGH_BAND)], 1)


def _diagonals(matrices: Float64Array) -> Float64Array:
    return np.einsum("...cc->...c", matrices)


def _without(precisions: Float64Array, channel: int) -> Float64Array:
    """The precision matrices of the other channels, with zeros in this one's row and column."""
    column = precisions[..., channel]
    return precisions - column[..., :, None] * column[..., None, :] / column[..., [[channel]]]


@dataclass(frozen=True, eq=False)
class SignalReference:
    """The field names are keys in model files. Its "channels" are those that are ``is_used``."""

    is_used: BoolArray  # for each of the model's channels: whether it had a signal
    covariances: Float64Array  # (4 bands, channels, channels), µV²
    gain_bias: Float64Array  # (3, channels): the mean of ``log_gains`` over the trials themselves
    gain_spread: Float64Array  # (channels + 1,): see ``_broadband_spread``
    coupling: Float64Array  # scalar: a low quantile of the trials' own
    flatness: Float64Array  # scalar: a high quantile of the trials' own

    @classmethod
    def from_signals(cls, signals: Float32Array, sfreq: float) -> Self | None:
        """``signals`` are (trials, channels, samples) in µV. None if no channel has a signal."""
        rows = np.random.default_rng(0).permutation(len(signals))[:_MAX_TRIALS]
        spectra = Spectra.from_signals(signals[np.sort(rows)], sfreq)
        is_used = np.median(spectra.amplitude(LOW_BAND[0], HIGH_BAND[1]), axis=0) ** 2 > _MIN_POWER
        if not is_used.any():
            return None
        if not is_used.all():
            spectra = replace(spectra, coefficients=spectra.coefficients[:, is_used])
        n_chans, means = int(is_used.sum()), []
        for band in _BANDS:
            matrices = spectra.covariance(*band)
            powers = _diagonals(matrices) + 1e-12
            scales = np.minimum(_MAX_RELATIVE_POWER * np.median(powers, axis=0) / powers, 1) ** 0.5
            mean = np.einsum("ic,icd,id->cd", scales, matrices, scales) / len(rows)
            n_samples = 2 * len(rows) * spectra.band(*band).shape[-1]
            ridge = _RIDGE + _SMALL_SAMPLE_RIDGE * (n_chans / n_samples) ** 2
            means.append(mean + np.diag(ridge * mean.diagonal() + _MIN_POWER / 100))

        zeros = np.zeros((3, n_chans))
        reference = cls(is_used, np.stack(means), zeros, zeros[0], np.zeros(()), np.zeros(()))
        windows, all_channels = band_covariances(spectra), np.ones(n_chans, bool)
        gains = np.stack([reference.log_gains(window, all_channels) for window in windows])
        couplings = [reference._coupling(window, all_channels) for window in windows]
        return replace(
            reference,
            gain_bias=gains.mean(axis=0),
            gain_spread=_broadband_spread(split_common(gains)),
            coupling=np.array(np.quantile(couplings, 0.1)),
            flatness=np.array(np.quantile(np.median(spectra.flatness(), axis=1), 0.9)),
        )

    @cached_property
    def _bands(self) -> Float64Array:
        """As ``band_covariances``."""
        low, mu, beta, high = self.covariances
        return np.stack([low, mu + beta, high])

    @cached_property
    def _all_precisions(self) -> Float64Array:
        return np.linalg.inv(self._bands).astype(float)

    def _precisions(self, is_good: BoolArray) -> Float64Array:
        """(3, good, good): the inverse covariances of the good channels."""
        precisions = self._all_precisions
        for channel in np.flatnonzero(~is_good).tolist():
            precisions = _without(precisions, channel)
        return precisions[:, is_good][:, :, is_good]

    def is_eeg(self, window: Float64Array, flatness: Float64Array, is_good: BoolArray) -> bool:
        """Whether the good channels are still correlated, and their spectrum still falls.

        ``window`` is one of ``band_covariances``, and ``flatness`` is (channels,). Each test
        applies only if the reference's own trials pass it clearly.
        """
        white_limit = max(WHITE_FLATNESS, _FLATNESS_RATIO * float(self.flatness))
        if np.median(flatness[is_good]) > white_limit:
            return False
        min_coupling = min(_MIN_COUPLING, float(self.coupling) - _COUPLING_MARGIN)
        return self._coupling(window, is_good) >= min_coupling

    def _coupling(self, window: Float64Array, is_good: BoolArray) -> float:
        """The slope of the channels' correlations against those of the reference."""
        matrices = np.stack([window[MOTOR], self._bands[MOTOR]])[:, is_good][:, :, is_good]
        scales = (_diagonals(matrices) + 1e-30) ** -0.5
        now, expected = np.triu(matrices * scales[:, :, None] * scales[:, None], 1)
        norm = np.sum(expected**2)
        return float(np.sum(now * expected) / norm) if norm > _MIN_SQUARED_CORRELATIONS else 1.0

    def find_faults(self, window: Float64Array, faults: Faults) -> tuple[Faults, BoolArray]:
        """Add to ``faults`` (channels,) the channels that are weak or noisy for this reference.

        Also return which of the others are slightly noisy.
        """
        faults, is_slightly_noisy = faults.copy(), np.zeros(len(faults), bool)
        ratios = _diagonals(window) / _diagonals(self._bands)  # (3, channels)
        common = np.median(ratios[:, faults == Fault.OK], axis=1).min()
        common = np.clip(common, 1 / _MAX_COMMON_RATIO, _MAX_COMMON_RATIO)
        is_weak = ratios.max(axis=0) < _WEAK_RATIO * min(common, 1)
        faults[(faults == Fault.OK) & is_weak] = Fault.WEAK

        # A noisy channel spoils the prediction of its neighbours, so the worst goes first.
        while 2 * (is_good := faults == Fault.OK).sum() > len(faults):
            good_window = window[:, is_good][:, :, is_good]
            low, motor, high = _residual_ratios(good_window, self._precisions(is_good))
            # A rhythm raises the motor band alone, and noise raises another band too.
            excess = np.minimum(motor, np.maximum(low, high)) / max(common, 1)
            if excess.max() < _NOISY_RATIO:
                is_slightly_noisy[is_good] = excess > _SLIGHTLY_NOISY_RATIO
                break
            faults[np.flatnonzero(is_good)[excess.argmax()]] = Fault.NOISY
        return faults, is_slightly_noisy

    def log_gains(self, window: Float64Array, is_good: BoolArray) -> Float64Array:
        """(3, channels): the log of each channel's gain in each band, or NaN if it is not good.

        The inverse gains d maximise the Gaussian likelihood of the scaled window: (P ∘ C) d = 1 / d
        for the reference's precision P and the window's covariance C.
        """
        identity = np.eye(is_good.sum())
        floor = _RIDGE * _diagonals(self._bands)[:, is_good, None] * identity
        hessians = self._precisions(is_good) * (window[:, is_good][:, :, is_good] + floor)
        inverse = np.ones((3, len(identity), 1)) / np.sqrt(hessians.sum(2).mean(1))[:, None, None]
        for _ in range(_NEWTON_STEPS):
            gradient = hessians @ inverse - 1 / inverse
            step = np.linalg.solve(hessians + identity / inverse**2, gradient)
            inverse = np.maximum(inverse - step, inverse / 2)
        gains = np.full(self.gain_bias.shape, np.nan)
        gains[:, is_good] = -np.log(inverse[..., 0])
        return gains - self.gain_bias

    def fill_in(
        self, signals: Float32Array, sfreq: float, is_bad: BoolArray, rng: np.random.Generator
    ) -> Float32Array:
        """Replace the bad channels of (…, channels, samples) by their regression on the others.

        What the others cannot predict is drawn at random. Without it, the channel would have too
        little power, which a decoder reads as desynchronisation.
        """
        precision = self._all_precisions[MOTOR]
        to_residual = np.linalg.solve(precision[is_bad][:, is_bad], precision[is_bad])
        good = signals[..., ~is_bad, :]
        predicted = -to_residual[:, ~is_bad] @ (good - good.mean(axis=-1, keepdims=True))
        residuals = to_residual @ self.covariances @ to_residual.T
        filled = signals.copy()
        filled[..., is_bad, :] = predicted + _band_noise(residuals, predicted.shape, sfreq, rng)
        return filled

    def simulate(
        self, n_trials: int, n_samples: int, sfreq: float, rng: np.random.Generator
    ) -> Float32Array:
        """Gaussian trials (trials, channels, samples) with the reference's covariances."""
        shape = n_trials, self.covariances.shape[-1], n_samples
        return _band_noise(self.covariances, shape, sfreq, rng).astype(np.float32)

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        return {field.name: getattr(self, field.name) for field in fields(self)}


def split_common(log_gains: Float64Array) -> Float64Array:
    """(…, channels) → (…, channels + 1): each channel's own part, and then the common one."""
    common = np.nanmedian(log_gains, axis=-1, keepdims=True)
    return np.concatenate([log_gains - common, common], axis=-1)


def _broadband_spread(log_gains: Float64Array) -> Float64Array:
    """The standard deviation over trials of what all bands of (trials, 3, …) have in common.

    Sampling noise differs between bands, so this measures what the trials' classes do.
    """
    low, motor, high = (log_gains - log_gains.mean(axis=0)).swapaxes(0, 1)
    return np.sqrt(np.maximum(np.mean(motor * (low + high) / 2, axis=0), 0))


def _residual_ratios(window: Float64Array, precisions: Float64Array) -> Float64Array:
    """(3, channels): the power that the others do not predict, over that of the reference.

    The prediction is rescaled to fit, so that a change of gain is not taken for noise.
    """
    expected = 1 / _diagonals(precisions)
    whitened = precisions @ window
    residual = np.sum(whitened * precisions, axis=-1) * expected**2
    with_channel = _diagonals(whitened) * expected  # the residual's covariance with its channel
    predicted = np.maximum(_diagonals(window) - 2 * with_channel + residual, 0)
    with_predicted = with_channel - residual
    slope = with_predicted / (predicted + residual + expected)  # shrunk towards no change
    residual += slope * (slope * predicted - 2 * with_predicted)
    return residual / (expected * np.maximum(1 + slope, 1) ** 2)


def _band_noise(
    covariances: Float64Array, shape: tuple[int, ...], sfreq: float, rng: np.random.Generator
) -> Float64Array:
    """Noise of ``shape`` (…, channels, samples), with one of ``covariances`` in each band."""
    white = np.fft.rfft(rng.standard_normal(shape))
    freqs, coloured = np.fft.rfftfreq(shape[-1], 1 / sfreq), np.zeros_like(white)
    for (low, high), covariance in zip(_BANDS, covariances, strict=True):
        in_band = slice(*np.searchsorted(freqs, (low, high)))
        root = np.linalg.cholesky(covariance * (sfreq / 2 / (high - low)))
        coloured[..., in_band] = root @ white[..., in_band]
    return np.fft.irfft(coloured, shape[-1])
