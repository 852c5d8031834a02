"""The features of a strip: its signal quality, RR intervals, beat shapes and atrial activity.

The shipped strip head and trees were trained on these features, so their order and all constants
here are part of the model.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from physioprior.signals.arrays import Float32Array, Float64Array, IndexArray
from pinnac.ecg.detection import Detection
from pinnac.ecg.filters import butterworth
from pinnac.ecg.lead import SFREQ, Lead
from pinnac.ecg.networks.constants import STEP_SECONDS
from pinnac.features import sequence_rows as row
from pinnac.features.percentiles import median, quantiles

N_STRIP_FEATURES = 181  # the summary features come first, and the strip head reads those too

_QUANTILES = (0, 0.1, 0.25, 0.5, 0.75, 0.9, 1)
_INNER_QUANTILES = _QUANTILES[1:-1]
_EQUAL_LOG_RR = 0.04  # two log intervals that differ by less count as equal

# In samples from the R peak, at the 120 Hz of the encoder's rows
_QRST_OFFSETS = np.arange(-12, 60)
_P_WAVE_OFFSETS = np.arange(-40, -7)
_QRS_HALF_WIDTH = 7

_LATE_P_WAVE = slice(20, row.P_WAVE.stop)  # the columns that are clear of the previous T wave
_ATRIAL_BAND = butterworth(2, row.RATE, 2, 20)


def strip_features(
    lead: Lead,
    detection: Detection,
    rows: Float32Array,
    start: float,
    end: float,
    lead_index: int = 0,
) -> Float32Array:
    """The feature vector of the strip from ``start`` to ``end``, which has at least 4 beats.

    ``rows`` are the encoder's rows of all beats of ``detection``, in this lead.
    """
    beats = slice(*np.searchsorted(detection.onsets, (start, end)))
    detection, rows = detection[beats], rows[beats]
    samples = lead.signal[round(start * SFREQ) : round(end * SFREQ) : round(SFREQ / row.RATE)]
    peaks = np.round((detection.peaks[lead_index] - start) * row.RATE).astype(int)
    peaks = peaks.clip(0, len(samples) - 1)
    atrial_signal = _cancel_qrst(np.nan_to_num(samples), peaks)
    atrial_windows = atrial_signal.take(peaks[:, None] + _P_WAVE_OFFSETS, mode="clip")
    template = row.dominant_beat(rows[:, row.WAVE], rows[:, row.RR_BEFORE])[0]
    return np.concatenate(
        [
            _summary_features(detection, detection.noise[lead_index], start, end),
            _rr_features(rows[:, row.RR_BEFORE]),
            _conducted_rr_features(rows, template, detection.confidence),
            _shape_features(rows[:, row.WAVE], template),
            _p_wave_features(rows, atrial_windows),
            _spectral_features(atrial_signal),
        ],
        dtype=np.float32,
    )


def _summary_features(
    detection: Detection, noise: Float32Array, start: float, end: float
) -> Float32Array:
    """The heart rate, its variability and the signal quality, scaled to suit a network."""
    intervals = np.diff(detection.onsets)[detection.valid_intervals()]
    log_rr = np.log(intervals.clip(0.1)) if len(intervals) > 1 else np.zeros(2)
    changes = np.abs(np.diff(log_rr))
    bpm = 60 / median(np.exp(log_rr))
    variability = log_rr.std(), median(changes), changes.max()

    beatless = np.r_[detection.unusable, detection.fast_activity].clip(start, end)
    beatless_share = np.diff(beatless).sum() / (end - start)
    mean_noise = np.nan_to_num(
        noise[int(start / STEP_SECONDS) : int(end / STEP_SECONDS)], nan=1
    ).mean()
    uncertainty = 1 - detection.confidence
    noisiness = mean_noise, uncertainty.mean(), median(uncertainty)

    features = [
        *(np.tanh((bpm - limit) / 6) for limit in (50, 60, 100)),
        *(np.log(value + 0.01) + 3 for value in variability),
        3 * np.ptp(log_rr),
        3 * np.mean(changes > 0.1),
        np.log((end - start) / 30),
        5 * beatless_share,
        *(np.log(value + 0.002) / 2 + 2 for value in noisiness),
        4 * uncertainty.max(),
    ]
    return np.array(features, np.float32)


def _quantile_features(*series: Float64Array | Float32Array) -> Float64Array:
    return np.concatenate([quantiles(values, _QUANTILES) for values in series])


def _autocorrelation(series: Float32Array, lag: int) -> float:
    centred = series - series.mean()
    return float(centred[lag:] @ centred[:-lag] / (centred @ centred + 1e-9))


def _rr_features(log_rr: Float32Array) -> Float64Array:
    """The distribution of the intervals, and how often one, or a pair of them, recurs."""
    changes = [log_rr[2:] - log_rr[:-2], np.diff(log_rr), np.diff(log_rr, 2)]
    distribution = _quantile_features(log_rr, log_rr - median(log_rr), *map(np.abs, changes))

    # The counts of sample entropy, for templates of one and of two intervals
    matches = np.abs(log_rr[:, None] - log_rr) < _EQUAL_LOG_RR
    np.fill_diagonal(matches, False)
    pair_matches = matches[1:, 1:] & matches[:-1, :-1]
    match_ratio = (pair_matches.sum() + 1) / (matches.sum() + 2)
    recurrence = [matches.mean(), pair_matches.mean(), match_ratio]
    return np.r_[distribution, recurrence, _autocorrelation(log_rr, 1)]


def _conducted_rr_features(
    rows: Float32Array, template: Float32Array, confidence: Float64Array
) -> Float64Array:
    """The irregularity of the intervals between confident beats of the dominant shape.

    Neither ectopic beats nor noise can have made those intervals irregular.
    """
    qrs_distances = (rows[:, row.WAVE] - template)[:, row.QRS].std(axis=1)
    is_dominant = (qrs_distances < max(2.5 * median(qrs_distances), 0.08)) & (confidence > 0.8)
    is_conducted = np.r_[False, is_dominant[1:] & is_dominant[:-1]]
    log_rr = rows[is_conducted if is_conducted.sum() > 3 else slice(None), row.RR_BEFORE]

    z_scores = (log_rr - log_rr.mean()) / (log_rr.std() + 1e-3)
    steps = np.diff(log_rr)
    changes = np.abs(steps)
    # This is large if the intervals fall into two clusters.
    largest_gap = np.diff(np.sort(log_rr)).max() / (np.ptp(log_rr) + 0.01)

    # The distance to the most similar interval, and to the most similar pair of intervals
    count = len(log_rr)
    distances = np.abs(log_rr[:, None] - log_rr) + np.eye(count)
    pair_distances = np.maximum(distances[1:, 1:], distances[:-1, :-1])
    nearest = median(distances.min(axis=1)) * count
    nearest_pair = median(pair_distances.min(axis=1)) * count**0.5
    return np.r_[
        [is_conducted.mean(), log_rr.std(), np.mean(z_scores**3), np.mean(z_scores**4)],
        quantiles(changes, _INNER_QUANTILES),
        [np.mean(changes < 0.02), np.mean(changes < 0.05), np.mean(steps[1:] * steps[:-1] < 0)],
        median(np.minimum(changes[1:], changes[:-1])),
        largest_gap,
        [_autocorrelation(log_rr, lag) for lag in (1, 2, 3)],
        [nearest, nearest_pair, nearest_pair / (log_rr.std() + 0.01)],
    ]


def _shape_features(waves: Float32Array, template: Float32Array) -> Float64Array:
    """How far the beats' P, QRS and T waves are from the template, and the template itself."""
    residuals = waves - template
    distances = [residuals[:, part].std(axis=1) for part in (row.P_WAVE, row.QRS, row.T_WAVE)]
    return np.r_[_quantile_features(*distances), template[::2]]


def _cancel_qrst(samples: Float32Array, peaks: IndexArray) -> Float64Array:
    """Subtract the median QRS and T wave, and blank each QRS. The unit is the QRS's height."""
    length, first_offset = len(_QRST_OFFSETS), _QRST_OFFSETS[0]
    windows = samples.take(peaks[:, None] + _QRST_OFFSETS, mode="clip")
    # A beat's window ends where the next beat's begins.
    lengths = np.diff(peaks, append=peaks[-1] + length)
    windows = np.where(np.arange(length) < lengths[:, None], windows, np.nan)
    template = np.nanmedian(windows, axis=0)

    indices = np.arange(len(samples))
    current_beats = np.searchsorted(peaks + first_offset, indices, "right").clip(1) - 1
    offsets = indices - peaks[current_beats]
    residual = samples - np.interp(offsets, _QRST_OFFSETS, template, left=0, right=0)
    qrs_height = np.ptp(template[: -2 * first_offset])
    return residual * (np.abs(offsets) > _QRS_HALF_WIDTH) / (qrs_height + 1e-20)


def _detrend(waves: Float64Array | Float32Array) -> Float64Array:
    """Subtract the least-squares line from each row."""
    ramp = np.linspace(-1, 1, waves.shape[1])
    return waves - waves.mean(axis=1, keepdims=True) - np.outer(waves @ ramp, ramp) / (ramp @ ramp)


def _p_wave_features(rows: Float32Array, atrial_windows: Float64Array) -> Float64Array:
    """How consistently the same wave precedes each beat.

    ``atrial_windows`` (beats, samples) are the P-wave windows after QRST cancellation.
    """
    waves = _detrend(rows[:, row.P_WAVE])
    template = median(waves)
    amplitude = np.linalg.norm(template)
    noise = median(np.linalg.norm(waves - template, axis=1))
    correlations = waves @ template / (np.linalg.norm(waves, axis=1) * amplitude + 1e-9)

    # After a long interval, the previous T wave overlaps the P wave least.
    log_rr = rows[:, row.RR_BEFORE]
    is_late = log_rr >= np.sort(log_rr)[(len(rows) - 1) // 2]
    late_waves = _detrend(rows[is_late, _LATE_P_WAVE])
    late_template = median(late_waves)
    late_noise = median(np.abs(late_waves - late_template)).mean() + 1e-3
    late_height = np.ptp(late_template)

    unit_waves = _detrend(atrial_windows)
    unit_waves /= np.linalg.norm(unit_waves, axis=1, keepdims=True) + 1e-9
    pairwise = unit_waves @ unit_waves.T  # the correlation of each two beats
    off_diagonal = ~np.eye(len(rows), dtype=bool)
    return np.r_[
        _quantile_features(correlations),
        [amplitude, amplitude / (noise + 1e-4), late_height, late_height / late_noise],
        [np.abs(np.diff(late_template, 2)).sum(), late_template.argmax()],
        quantiles(pairwise[off_diagonal], _INNER_QUANTILES),
        median(pairwise.max(axis=1, where=off_diagonal, initial=-1)),
        pairwise[off_diagonal & is_late & is_late[:, None]].mean(),
        median(np.diag(pairwise, 1)),
    ]


def _spectral_features(atrial_signal: Float64Array) -> Float64Array:
    """The log power from 2 to 16 Hz, and the peak in the band of fibrillatory waves, 3.5–10 Hz."""
    filtered = _ATRIAL_BAND.filtfilt(atrial_signal.clip(-0.3, 0.3))
    size = round(2 * row.RATE)  # 2 s, so the bins are 0.5 Hz apart
    windows = sliding_window_view(filtered, size)[:: size // 4] * np.hanning(size)
    power = median(np.abs(np.fft.rfft(windows)) ** 2) + 1e-6
    full_band, af_band = power[4:32], power[7:20]
    log_power = np.log(full_band.reshape(-1, 2).sum(axis=1))
    peak = [af_band.argmax(), af_band.max() / af_band.sum(), af_band.max() / full_band.sum()]
    return np.r_[log_power - log_power.mean(), log_power.mean(), peak]
