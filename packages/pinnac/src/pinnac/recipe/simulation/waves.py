"""Synthetic signals that the databases have too few of, at the networks' sampling rate.

Times are in seconds, and a QRS is about 1 high. The probabilities and ranges are heuristics.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from physioprior.signals.arrays import Float64Array
from pinnac.ecg.networks.constants import NETWORK_SFREQ
from pinnac.recipe.simulation.draws import log_uniform

Shape = Callable[[Float64Array], Float64Array]  # seconds from a wave's centre → its height
TEMPLATE_TIMES = np.arange(-36, 61) / NETWORK_SFREQ  # of a real beat, in seconds from its R peak


def _interpolated(grid: Float64Array, values: Float64Array) -> Shape:
    return lambda times: np.interp(times, grid, values, left=0, right=0)


def _gaussians(*waves: tuple[float, float, float]) -> Shape:
    """A sum of bell curves. Each wave is its time, its height and its width."""
    grid = np.linspace(-0.4, 0.8, 289)
    values = sum(height * np.exp(-0.5 * ((grid - at) / width) ** 2) for at, height, width in waves)
    return _interpolated(grid, np.asarray(values))


def _wave_train(
    shape: Shape, events: Float64Array, n_samples: int, qt_scale: float = 1
) -> Float64Array:
    """The shape at each event. ``qt_scale`` stretches the time after the QRS."""
    indices = np.round(events * NETWORK_SFREQ).astype(int)[:, None] + np.arange(-48, 96)
    times = indices / NETWORK_SFREQ - events[:, None]
    times = np.where(times > 0.05, 0.05 + (times - 0.05) / qt_scale, times)
    inside = (indices >= 0) & (indices < n_samples)
    return np.bincount(indices[inside], shape(times)[inside], n_samples).astype(float)


def _event_times(rng: Generator, interval: float, spread: float, n_samples: int) -> Float64Array:
    """Times with log-normal intervals, from before the signal's start to after its end."""
    count = int(1.6 * n_samples / NETWORK_SFREQ / interval) + 4
    intervals = (interval * rng.lognormal(0, spread, count)).clip(0.185)
    return intervals.cumsum() - interval * rng.uniform(1, 2)


def _p_wave(rng: Generator, height: float) -> Shape:
    """A P wave, which may have a second phase."""
    width = rng.uniform(0.012, 0.03)
    second_height = -height * max(rng.uniform(-1, 0.8), 0)
    return _gaussians((0, height, width), (2 * width, second_height, width))


def p_waves(rng: Generator, n_samples: int) -> Float64Array:
    """Atria that beat by themselves, as in an AV block."""
    shape = _p_wave(rng, log_uniform(rng, 0.05, 0.36) * rng.choice([1, 1, -1]))
    events = _event_times(rng, rng.uniform(0.45, 1.1), 0.02, n_samples)
    return _wave_train(shape, events, n_samples)


def t_waves(rng: Generator, beats: Float64Array, n_samples: int) -> Float64Array:
    """Tall T waves to add to a recording, after each of its ``beats`` that leaves room."""
    shape = _gaussians((rng.uniform(0.2, 0.32), rng.uniform(-1.2, 1.8), rng.uniform(0.03, 0.07)))
    return _wave_train(shape, beats[np.diff(beats, append=np.inf) > 0.42], n_samples)


def _narrow_beat(rng: Generator) -> Shape:
    width, s_depth = log_uniform(rng, 0.007, 0.018), log_uniform(rng, 0.05, 1.1)
    t_time = rng.uniform(0.22, 0.34)
    t_height = log_uniform(rng, 0.08, 1.6) * rng.choice([1, 1, 1, -1])
    q_wave = (-2.4 * width, -rng.uniform(0, 0.25), width)
    s_wave = (2.5 * width, -s_depth, width * rng.uniform(0.8, 1.6))
    t_wave = (t_time, t_height, rng.uniform(0.035, 0.07))
    return _gaussians(q_wave, (0, 1, width), s_wave, t_wave)


def wide_beat(rng: Generator) -> Shape:
    width = rng.uniform(0.02, 0.045)
    height = log_uniform(rng, 0.7, 2.2) * rng.choice([1, -1])
    second_phase = (2.2 * width, -height * max(rng.uniform(-0.5, 0.9), 0), width)
    t_wave = (rng.uniform(0.2, 0.32), -height * rng.uniform(0.2, 1), rng.uniform(0.05, 0.08))
    return _gaussians((0, height, width), second_phase, t_wave)


def _polyphasic_beat(rng: Generator) -> Shape:
    """A wide QRS with a flat T wave. Only its third phase tells it from a P wave."""
    width, decay = rng.uniform(0.012, 0.032), rng.uniform(0.3, 0.8)
    spacing = width * rng.uniform(2, 3.2)
    n_phases = rng.integers(3, 6)
    return _gaussians(*((n * spacing, (-decay) ** n, width * 0.9**n) for n in range(n_phases)))


def _beat_shape(rng: Generator, template: Float64Array, interval: float) -> tuple[Shape, bool]:
    """A QRS and T wave, from the real ``template`` or synthetic, and whether the QRS is wide."""
    narrow = _narrow_beat(rng)
    is_real = rng.random() < 0.5
    is_wide = interval > 0.36 and rng.random() < 0.4  # as in a bundle branch block, or a slow VT
    if is_real:
        qrst = template * np.interp(TEMPLATE_TIMES, [-0.1, -0.06, 0.42, 0.5], [0, 1, 1, 0])
        widening = is_wide * rng.uniform(0, 1.2) * TEMPLATE_TIMES.clip(-0.06, 0.06)
        return _interpolated(TEMPLATE_TIMES + widening, qrst), is_wide
    if is_wide:
        return wide_beat(rng) if rng.random() < 0.7 else _polyphasic_beat(rng), is_wide
    return narrow, is_wide


def _insert_ectopic_beats(rng: Generator, beats: Float64Array) -> tuple[Float64Array, Float64Array]:
    """The beats that remain, and premature ones. Each replaces the next beat or is interpolated."""
    previous = np.flatnonzero(rng.random(len(beats) - 1) < rng.uniform(0.1, 0.5))
    previous = previous[np.diff(beats)[previous] > 0.5]
    intervals = np.diff(beats)[previous]
    ectopic = beats[previous] + np.maximum(intervals * rng.uniform(0.35, 0.75), 0.28)
    is_interpolated = (beats[previous + 1] - ectopic > 0.34) & (rng.random() < 0.4)
    return np.delete(beats, previous[~is_interpolated] + 1), ectopic


def synthetic_ecg(
    rng: Generator, n_samples: int, template: Float64Array
) -> tuple[Float64Array, Float64Array]:
    """An ECG of 20 to 320 bpm, and its beats in seconds. ``template`` is a real beat."""
    interval = log_uniform(rng, 0.187, 3.0) if rng.random() < 0.75 else rng.uniform(0.36, 0.6)
    is_af = rng.random() < 0.15
    spread = 0.2 if is_af else log_uniform(rng, 0.003, 0.05)
    beats = _event_times(rng, interval, spread, n_samples)
    qt_scale = float(np.clip((interval / 0.8) ** rng.uniform(0.3, 0.7), 0.3, 1.4))
    shape, is_wide = _beat_shape(rng, template, interval)

    ectopic = np.zeros(0)
    if interval > 0.5 and rng.random() < 0.4:
        beats, ectopic = _insert_ectopic_beats(rng, beats)
    signal = _wave_train(shape, beats, n_samples, qt_scale)
    signal += _wave_train(wide_beat(rng), ectopic, n_samples)

    if is_af or rng.random() < 0.08:  # f waves
        signal += log_uniform(rng, 0.02, 0.15) * oscillation(rng, n_samples, 4, 7)
    elif interval > 0.9 and rng.random() < 0.6:  # an AV block
        signal += p_waves(rng, n_samples)
    elif not is_wide or rng.random() < 0.6:  # a P wave before each beat
        pr_interval = rng.uniform(0.12, 0.28) * min(qt_scale, 1)
        p_wave = _p_wave(rng, rng.uniform(-0.05, 0.25 + 0.2 * is_wide))
        signal += _wave_train(p_wave, beats - pr_interval, n_samples)
    return signal, np.sort(np.r_[beats, ectopic])


def _drift(rng: Generator, n_samples: int, seconds: float) -> Float64Array:
    """Straight lines between standard normal values that are ``seconds`` apart."""
    knots = rng.standard_normal(int(n_samples / NETWORK_SFREQ / seconds) + 2)
    return np.interp(np.arange(n_samples) / NETWORK_SFREQ / seconds, np.arange(len(knots)), knots)


def oscillation(rng: Generator, n_samples: int, min_hz: float, max_hz: float) -> Float64Array:
    """Flutter or fibrillation: a wave whose frequency and amplitude drift."""
    irregularity = log_uniform(rng, 0.01, 0.2)
    frequencies = rng.uniform(min_hz, max_hz) * np.exp(irregularity * _drift(rng, n_samples, 0.25))
    phase = 2 * np.pi * frequencies.cumsum() / NETWORK_SFREQ
    wave = np.sin(phase) + rng.uniform(0, 0.3) * np.sin(2 * phase + rng.uniform(0, 6.3))
    return wave * np.exp(2 * irregularity * _drift(rng, n_samples, 0.6))


def pulse_wave(rng: Generator, n_samples: int) -> Float64Array:
    """What an optical sensor or an arterial line records: a slow rise, and a reflected wave."""
    interval = log_uniform(rng, 0.4, 1.4)
    rise = rng.uniform(0.04, 0.1) * interval**0.5
    reflected = (rise * rng.uniform(2.5, 4.2), rng.uniform(0.1, 0.7), rise * rng.uniform(1, 2))
    shape = _gaussians((0, 1, rise), reflected, (2 * rise, rng.uniform(0, 0.5), 1.5 * rise))
    events = _event_times(rng, interval, log_uniform(rng, 0.005, 0.15), n_samples)
    signal = _wave_train(shape, events, n_samples)
    signal *= np.exp(rng.uniform(0, 0.2) * _drift(rng, n_samples, 2))
    return signal - ndimage.gaussian_filter1d(signal, 0.5 * NETWORK_SFREQ)


def non_ecg_noise(rng: Generator, n_samples: int) -> Float64Array:
    """Noise without a heart: white, coloured, an EEG's alpha rhythm, hum, or breathing."""
    frequencies = np.fft.rfftfreq(n_samples, 1 / NETWORK_SFREQ)
    kind = rng.random()
    exponent = max(rng.uniform(-0.4, 1.5), 0)
    gains = np.hypot(frequencies, 0.5) ** -exponent * (frequencies > 0.4)
    if kind < 0.15:  # an alpha peak
        height = log_uniform(rng, 2, 15)
        gains *= 1 + height * np.exp(-0.5 * (frequencies - rng.uniform(9, 13)) ** 2)
    signal = np.fft.irfft(np.fft.rfft(rng.standard_normal(n_samples)) * gains, n_samples)
    signal /= signal.std()
    if kind > 0.75:  # hum or breathing
        tone_hz = rng.uniform(10, 55) if kind > 0.87 else rng.uniform(0.2, 1.8)
        wave = np.sin(
            2 * np.pi * tone_hz * np.arange(n_samples) / NETWORK_SFREQ + rng.uniform(0, 6.3)
        )
        signal = 1.4 * wave + log_uniform(rng, 0.001, 0.5) * signal
    return signal / 2.5
