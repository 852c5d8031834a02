"""A strip as one row of features: of its reading, its intervals, its beats and its atria."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from physioprior.signals.arrays import Float32Array, Float64Array, IndexArray
from pinnac.ecg.detection import Detection
from pinnac.ecg.filters import butterworth
from pinnac.ecg.lead import SFREQ, Lead
from pinnac.ecg.networks.constants import STEP
from pinnac.features import sequence_rows as row
from pinnac.features.percentiles import median, quantiles

FEATURES = 181  # the facts come first, and the network reads them too

_QUANTILES = (0, 0.1, 0.25, 0.5, 0.75, 0.9, 1)
_SAME = 0.04  # two log intervals that are nearer count as equal

# In samples from the R peak, at the rows' rate
_QRST, _QRS, _P_WAVE = np.arange(-12, 60), 7, np.arange(-40, -7)
_ATRIAL_BAND = butterworth(2, row.RATE, 2, 20)


def strip_features(
    lead: Lead, found: Detection, rows: Float32Array, start: float, end: float, number: int = 0
) -> Float32Array:
    """(FEATURES,) of the beats between two times, which are 4 or more.

    ``rows`` are those of all beats in this lead, and ``number`` is its place among the leads.
    """
    beats = slice(*np.searchsorted(found.onsets, (start, end)))
    part = found[beats]
    samples = lead.signal[round(start * SFREQ) : round(end * SFREQ) : round(SFREQ / row.RATE)]
    peaks = np.round((part.peaks[number] - start) * row.RATE).astype(int).clip(0, len(samples) - 1)
    rows, atrial = rows[beats], _without_ventricles(np.nan_to_num(samples), peaks)
    usual = row.dominant_beat(rows[:, row.WAVE], rows[:, row.BEFORE])[0]
    return np.concatenate(
        [
            _facts(part, part.noise[number], start, end),
            _intervals(rows[:, row.BEFORE]),
            _conducted_intervals(rows, usual, part.certainty),
            _shapes(rows[:, row.WAVE], usual),
            _p_waves(rows, atrial.take(peaks[:, None] + _P_WAVE, mode="clip")),
            _spectrum(atrial),
        ],
        dtype=np.float32,
    )


def _facts(part: Detection, noise: Float32Array, start: float, end: float) -> Float32Array:
    """(FACTS,), scaled for a network: the rate, its spread, and how well the strip was read."""
    gaps, doubt = np.diff(part.onsets)[part.joined()], 1 - part.certainty
    logs = np.log(gaps.clip(0.1)) if len(gaps) > 1 else np.zeros(2)
    changes, rate = np.abs(np.diff(logs)), 60 / median(np.exp(logs))
    lost = np.diff(np.r_[part.unusable, part.fast].clip(start, end)).sum() / (end - start)
    noisy = np.nan_to_num(noise[int(start / STEP) : int(end / STEP)], nan=1).mean()
    facts = [np.tanh((rate - limit) / 6) for limit in (50, 60, 100)]
    facts += [np.log(value + 0.01) + 3 for value in (logs.std(), median(changes), changes.max())]
    facts += [3 * np.ptp(logs), 3 * np.mean(changes > 0.1), np.log((end - start) / 30), 5 * lost]
    facts += [np.log(share + 0.002) / 2 + 2 for share in (noisy, doubt.mean(), median(doubt))]
    return np.array([*facts, 4 * doubt.max()], np.float32)


def _spread(*series: Float64Array | Float32Array) -> Float64Array:
    return np.concatenate([quantiles(values, _QUANTILES) for values in series])


def _correlation(series: Float32Array, lag: int) -> float:
    centred = series - series.mean()
    return float(centred[lag:] @ centred[:-lag] / (centred @ centred + 1e-9))


def _intervals(logs: Float32Array) -> Float64Array:
    """How they spread, and how often one of them, or a pair, comes again."""
    changes = [logs[2:] - logs[:-2], np.diff(logs), np.diff(logs, 2)]
    equal = (np.abs(logs[:, None] - logs) < _SAME) & ~np.eye(len(logs), dtype=bool)
    again = equal[1:, 1:] & equal[:-1, :-1]
    order = [equal.mean(), again.mean(), (again.sum() + 1) / (equal.sum() + 2)]
    spread = _spread(logs, logs - median(logs), *map(np.abs, changes))
    return np.r_[spread, order, _correlation(logs, 1)]


def _conducted_intervals(
    rows: Float32Array, usual: Float32Array, certainty: Float64Array
) -> Float64Array:
    """Of those between two sure beats of the usual shape, which no ectopy or noise made uneven."""
    distances = (rows[:, row.WAVE] - usual)[:, row.QRS].std(axis=1)
    is_usual = (distances < max(2.5 * median(distances), 0.08)) & (certainty > 0.8)
    kept = np.r_[False, is_usual[1:] & is_usual[:-1]]
    logs = rows[kept if kept.sum() > 3 else slice(None), row.BEFORE]
    steps, count = np.diff(logs), len(logs)
    changes, scores = np.abs(steps), (logs - logs.mean()) / (logs.std() + 1e-3)
    apart = np.abs(logs[:, None] - logs) + np.eye(count)
    pairs_apart = median(np.maximum(apart[1:, 1:], apart[:-1, :-1]).min(axis=1)) * count**0.5
    return np.r_[
        [kept.mean(), logs.std(), np.mean(scores**3), np.mean(scores**4)],
        quantiles(changes, _QUANTILES[1:-1]),
        [np.mean(changes < 0.02), np.mean(changes < 0.05), np.mean(steps[1:] * steps[:-1] < 0)],
        median(np.minimum(changes[1:], changes[:-1])),
        np.diff(np.sort(logs)).max() / (np.ptp(logs) + 0.01),  # high if they fall in two groups
        [_correlation(logs, lag) for lag in (1, 2, 3)],
        [median(apart.min(axis=1)) * count, pairs_apart, pairs_apart / (logs.std() + 0.01)],
    ]


def _shapes(waves: Float32Array, usual: Float32Array) -> Float64Array:
    """The usual beat, and how far each part of the others lies from it."""
    parts = (row.P_WAVE, row.QRS, row.T_WAVE)
    return np.r_[_spread(*((waves - usual)[:, part].std(axis=1) for part in parts)), usual[::2]]


def _without_ventricles(samples: Float32Array, peaks: IndexArray) -> Float64Array:
    """What remains once the median QRS and T wave are taken away, in QRS heights."""
    beats = samples.take(peaks[:, None] + _QRST, mode="clip")
    room = np.diff(peaks, append=peaks[-1] + len(_QRST))  # the last beat has all that it needs
    typical = np.nanmedian(np.where(np.arange(len(_QRST)) < room[:, None], beats, np.nan), axis=0)
    places = np.arange(len(samples))
    lags = places - peaks[np.searchsorted(peaks + _QRST[0], places, "right").clip(1) - 1]
    rest = (samples - np.interp(lags, _QRST, typical, 0, 0)) * (np.abs(lags) > _QRS)
    return rest / (np.ptp(typical[: -2 * _QRST[0]]) + 1e-20)


def _detrended(waves: Float64Array | Float32Array) -> Float64Array:
    """Each row less its best straight line."""
    ramp = np.linspace(-1, 1, waves.shape[1])
    return waves - waves.mean(axis=1, keepdims=True) - np.outer(waves @ ramp, ramp) / (ramp @ ramp)


def _p_waves(rows: Float32Array, cleared: Float64Array) -> Float64Array:
    """Whether one wave precedes every beat. ``cleared`` are their places without the T waves."""
    waves = _detrended(rows[:, row.P_WAVE])
    typical = median(waves)
    size, noise = np.linalg.norm(typical), median(np.linalg.norm(waves - typical, axis=1))
    likeness = waves @ typical / (np.linalg.norm(waves, axis=1) * size + 1e-9)

    late = rows[:, row.BEFORE] >= np.sort(rows[:, row.BEFORE])[(len(rows) - 1) // 2]
    near = _detrended(rows[late, 20 : row.P_WAVE.stop])  # clear of the last T wave
    clear = median(near)
    scatter = median(np.abs(near - clear)).mean() + 1e-3

    cleared = _detrended(cleared)
    cleared /= np.linalg.norm(cleared, axis=1, keepdims=True) + 1e-9
    pairs, others = cleared @ cleared.T, ~np.eye(len(rows), dtype=bool)
    return np.r_[
        _spread(likeness),
        [size, size / (noise + 1e-4), np.ptp(clear), np.ptp(clear) / scatter],
        [np.abs(np.diff(clear, 2)).sum(), clear.argmax()],
        quantiles(pairs[others], _QUANTILES[1:-1]),
        median(pairs.max(axis=1, where=others, initial=-1)),
        pairs[others & late & late[:, None]].mean(),
        median(np.diag(pairs, 1)),
    ]


def _spectrum(atrial: Float64Array) -> Float64Array:
    """From 2 to 16 Hz, and the peak between 3.5 and 10 Hz, where fibrillating atria have theirs."""
    filtered, size = _ATRIAL_BAND.filtfilt(atrial.clip(-0.3, 0.3)), round(2 * row.RATE)
    windows = sliding_window_view(filtered, size)[:: size // 4] * np.hanning(size)
    power = median(np.abs(np.fft.rfft(windows)) ** 2) + 1e-6
    wide, narrow = power[4:32], power[7:20]  # half a hertz apart
    levels = np.log(wide.reshape(-1, 2).sum(axis=1))
    peak = [narrow.argmax(), narrow.max() / narrow.sum(), narrow.max() / wide.sum()]
    return np.r_[levels - levels.mean(), levels.mean(), peak]
