"""Signals that the databases have too few of, drawn at the detector's rate and about 1 high."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from physioprior.signals.arrays import Float64Array
from pinnac.ecg.networks.constants import RATE

Shape = Callable[[Float64Array], Float64Array]  # seconds from a wave's centre → its height
TEMPLATE_TIMES = np.arange(-36, 61) / RATE  # of a real beat


def log_uniform(rng: Generator, low: float, high: float) -> float:
    """Uniform in the logarithm."""
    return float(low * (high / low) ** rng.random())


def _through(grid: Float64Array, values: Float64Array) -> Shape:
    return lambda times: np.interp(times, grid, values, 0, 0)


def _bells(*waves: tuple[float, float, float]) -> Shape:
    """Each wave is its time, its height and its width."""
    grid = np.linspace(-0.4, 0.8, 289)
    values = sum(height * np.exp(-0.5 * ((grid - at) / width) ** 2) for at, height, width in waves)
    return _through(grid, np.asarray(values))


def _train(
    shape: Shape, events: Float64Array, samples: int, squeeze: Float64Array | float = 1
) -> Float64Array:
    """The shape at each event. What follows the QRS is shortened by ``squeeze``, as QT is."""
    places = np.round(events * RATE).astype(int)[:, None] + np.arange(-48, 96)
    times = places / RATE - events[:, None]
    times = np.where(times > 0.05, 0.05 + (times - 0.05) / np.reshape(squeeze, (-1, 1)), times)
    inside = (places >= 0) & (places < samples)
    return np.bincount(places[inside], shape(times)[inside], samples).astype(float)


def _events(rng: Generator, interval: float, spread: float, samples: int) -> Float64Array:
    count = int(1.6 * samples / RATE / interval) + 4
    gaps = (interval * rng.lognormal(0, spread, count)).clip(0.185)
    return gaps.cumsum() - interval * rng.uniform(1, 2)


def _p_wave(rng: Generator, height: float) -> Shape:
    width = rng.uniform(0.012, 0.03)
    return _bells((0, height, width), (2 * width, -height * max(rng.uniform(-1, 0.8), 0), width))


def p_waves(rng: Generator, samples: int) -> Float64Array:
    """Atria that beat by themselves, as in a block."""
    shape = _p_wave(rng, log_uniform(rng, 0.05, 0.36) * rng.choice([1, 1, -1]))
    return _train(shape, _events(rng, rng.uniform(0.45, 1.1), 0.02, samples), samples)


def t_waves(rng: Generator, beats: Float64Array, samples: int) -> Float64Array:
    """Taller ones, to add to a recording."""
    shape = _bells((rng.uniform(0.2, 0.32), rng.uniform(-1.2, 1.8), rng.uniform(0.03, 0.07)))
    return _train(shape, beats[np.diff(beats, append=np.inf) > 0.42], samples)


def _narrow(rng: Generator) -> Shape:
    width, depth = log_uniform(rng, 0.007, 0.018), log_uniform(rng, 0.05, 1.1)
    t_wave = (rng.uniform(0.22, 0.34), log_uniform(rng, 0.08, 1.6) * rng.choice([1, 1, 1, -1]))
    q_wave = (-2.4 * width, -rng.uniform(0, 0.25), width)
    s_wave = (2.5 * width, -depth, width * rng.uniform(0.8, 1.6))
    return _bells(q_wave, (0, 1, width), s_wave, (*t_wave, rng.uniform(0.035, 0.07)))


def wide_beat(rng: Generator) -> Shape:
    width, height = rng.uniform(0.02, 0.045), log_uniform(rng, 0.7, 2.2) * rng.choice([1, -1])
    second = (2.2 * width, -height * max(rng.uniform(-0.5, 0.9), 0), width)
    t_wave = (rng.uniform(0.2, 0.32), -height * rng.uniform(0.2, 1), rng.uniform(0.05, 0.08))
    return _bells((0, height, width), second, t_wave)


def _polyphasic(rng: Generator) -> Shape:
    """A wide QRS with a flat T wave. Only its third phase tells it from a P wave."""
    width, decay = rng.uniform(0.012, 0.032), rng.uniform(0.3, 0.8)
    gap = width * rng.uniform(2, 3.2)
    return _bells(*((n * gap, (-decay) ** n, width * 0.9**n) for n in range(rng.integers(3, 6))))


def synthetic_ecg(
    rng: Generator, samples: int, template: Float64Array
) -> tuple[Float64Array, Float64Array]:
    """An ECG of 20 to 320 bpm, and its beats in seconds. ``template`` is a real beat."""
    interval = log_uniform(rng, 0.187, 3.0) if rng.random() < 0.75 else rng.uniform(0.36, 0.6)
    is_fibrillating = rng.random() < 0.15
    beats = _events(
        rng, interval, 0.2 if is_fibrillating else log_uniform(rng, 0.003, 0.05), samples
    )
    squeeze = float(np.clip((interval / 0.8) ** rng.uniform(0.3, 0.7), 0.3, 1.4))
    ventricles = template * np.interp(TEMPLATE_TIMES, [-0.1, -0.06, 0.42, 0.5], [0, 1, 1, 0])
    shape, kind = _narrow(rng), rng.random()
    is_wide = interval > 0.36 and rng.random() < 0.4  # as in a bundle branch block, or a slow VT
    if kind < 0.5:
        widened = TEMPLATE_TIMES + is_wide * rng.uniform(0, 1.2) * TEMPLATE_TIMES.clip(-0.06, 0.06)
        shape = _through(widened, ventricles)
    elif is_wide:
        shape = wide_beat(rng) if rng.random() < 0.7 else _polyphasic(rng)

    ectopic = np.zeros(0)
    if interval > 0.5 and rng.random() < 0.4:
        after = np.flatnonzero(rng.random(len(beats) - 1) < rng.uniform(0.1, 0.5))
        after = after[np.diff(beats)[after] > 0.5]
        gaps = np.diff(beats)[after]
        ectopic = beats[after] + np.maximum(gaps * rng.uniform(0.35, 0.75), 0.28)
        is_interpolated = (beats[after + 1] - ectopic > 0.34) & (rng.random() < 0.4)
        beats = np.delete(beats, after[~is_interpolated] + 1)
    signal = _train(shape, beats, samples, squeeze) + _train(wide_beat(rng), ectopic, samples)

    if is_fibrillating or rng.random() < 0.08:
        signal += log_uniform(rng, 0.02, 0.15) * oscillation(rng, samples, 4, 7)
    elif interval > 0.9 and rng.random() < 0.6:
        signal += p_waves(rng, samples)
    elif not is_wide or rng.random() < 0.6:
        delay = rng.uniform(0.12, 0.28) * min(squeeze, 1)
        signal += _train(
            _p_wave(rng, rng.uniform(-0.05, 0.25 + 0.2 * is_wide)), beats - delay, samples
        )
    return signal, np.sort(np.r_[beats, ectopic])


def _drifting(rng: Generator, samples: int, seconds: float) -> Float64Array:
    knots = rng.standard_normal(int(samples / RATE / seconds) + 2)
    return np.interp(np.arange(samples) / RATE / seconds, np.arange(len(knots)), knots)


def oscillation(rng: Generator, samples: int, slowest: float, fastest: float) -> Float64Array:
    """Flutter or fibrillation: a wave whose rate in Hz and whose size wander."""
    disorder = log_uniform(rng, 0.01, 0.2)
    hertz = rng.uniform(slowest, fastest) * np.exp(disorder * _drifting(rng, samples, 0.25))
    phase = 2 * np.pi * hertz.cumsum() / RATE
    wave = np.sin(phase) + rng.uniform(0, 0.3) * np.sin(2 * phase + rng.uniform(0, 6.3))
    return wave * np.exp(2 * disorder * _drifting(rng, samples, 0.6))


def pulse_wave(rng: Generator, samples: int) -> Float64Array:
    """What an optical sensor or an arterial line records: a slow rise, and a reflected wave."""
    interval = log_uniform(rng, 0.4, 1.4)
    rise = rng.uniform(0.04, 0.1) * interval**0.5
    reflected = (rise * rng.uniform(2.5, 4.2), rng.uniform(0.1, 0.7), rise * rng.uniform(1, 2))
    shape = _bells((0, 1, rise), reflected, (2 * rise, rng.uniform(0, 0.5), 1.5 * rise))
    signal = _train(shape, _events(rng, interval, log_uniform(rng, 0.005, 0.15), samples), samples)
    signal *= np.exp(rng.uniform(0, 0.2) * _drifting(rng, samples, 2))
    return signal - ndimage.gaussian_filter1d(signal, 0.5 * RATE)


def non_ecg_noise(rng: Generator, samples: int) -> Float64Array:
    """Noise without a heart: white, coloured, an EEG's alpha rhythm, hum, or breathing."""
    hertz, kind = np.fft.rfftfreq(samples, 1 / RATE), rng.random()
    gains = np.hypot(hertz, 0.5) ** -max(rng.uniform(-0.4, 1.5), 0) * (hertz > 0.4)
    if kind < 0.15:
        gains *= 1 + log_uniform(rng, 2, 15) * np.exp(-0.5 * (hertz - rng.uniform(9, 13)) ** 2)
    signal = np.fft.irfft(np.fft.rfft(rng.standard_normal(samples)) * gains, samples)
    signal /= signal.std()
    if kind > 0.75:
        tone = rng.uniform(10, 55) if kind > 0.87 else rng.uniform(0.2, 1.8)
        wave = np.sin(2 * np.pi * tone * np.arange(samples) / RATE + rng.uniform(0, 6.3))
        signal = 1.4 * wave + log_uniform(rng, 0.001, 0.5) * signal
    return signal / 2.5
