"""ECGs of a chosen rhythm, in mV. A wave is its time after the R peak, its height and its width."""

import numpy as np

SFREQ = 250
P_WAVE = [(-0.17, 0.13, 0.022)]
CONDUCTED = [(-0.025, -0.1, 0.008), (0, 1.0, 0.01), (0.027, -0.2, 0.009), (0.25, 0.3, 0.045)]
SHAPES = {
    "N": P_WAVE + CONDUCTED,
    "n": CONDUCTED,  # without its P wave
    "P": [(0, 0.2, 0.022)],  # and that alone
    "S": [(-0.13, -0.07, 0.018), *CONDUCTED],
    "B": [*P_WAVE, (0, 0.6, 0.014), (0.06, -1.1, 0.03), (0.26, 0.6, 0.055)],  # a bundle is blocked
    "V": [(0, 1.4, 0.033), (0.08, -0.6, 0.035), (0.27, -0.5, 0.06)],
}


def draw(times, kinds="N", seconds=None, sfreq=SFREQ, pace=1.0, noise=0.012):
    """``kinds`` repeat. ``pace`` below 1 shortens what surrounds the QRS, as in a fast heart."""
    clock = np.arange(round((seconds or times[-1] + 0.6) * sfreq)) / sfreq
    signal = noise * np.random.default_rng(0).standard_normal(len(clock))
    signal += 0.03 * np.sin(1.6 * clock)
    paces = np.broadcast_to(pace, len(times))
    for time, kind, beat_pace in zip(times, np.resize(list(kinds), len(times)), paces, strict=True):
        near = slice(*np.searchsorted(clock, (time - 0.5, time + 0.7)))
        for offset, height, width in SHAPES[kind]:
            scale = beat_pace if abs(offset) > 0.1 else 1
            since = clock[near] - time - offset * scale
            signal[near] += height * np.exp(-0.5 * (since / width / scale) ** 2)
    return signal


def sinus(seconds, interval=0.8, start=0.6):
    """Beats whose intervals swing a little with the breath."""
    beats = np.arange(int(seconds / interval) + 2)
    times = start + interval * (beats + 0.02 * np.sin(1.3 * beats))
    return times[times < start + seconds - 1]


def spelt(kinds, interval=0.8):
    """The ECG and the times of these beats. A V has its full pause, and an S resets the sinus."""
    early = np.array([kind in "VS" for kind in kinds])
    gaps = np.where(early, 0.6, 1 + 0.02 * np.sin(1.3 * np.arange(len(kinds))))
    gaps[1:] += ~early[1:] * np.array([{"V": 0.4, "S": 0.1}.get(kind, 0) for kind in kinds[:-1]])
    times = interval * gaps.cumsum()
    return draw(times, kinds), times


def fibrillation(seconds):
    rng = np.random.default_rng(1)
    times = (0.3 + rng.gamma(4, 0.09, int(3 * seconds))).cumsum()
    signal = draw(times[times < seconds - 0.4], "n", seconds, pace=0.85)
    return signal + 0.04 * flutter(seconds, 6)


def flutter(seconds, hertz=4.5):
    """A wave of about 1 whose rate and size wander."""
    clock = np.arange(round(seconds * SFREQ)) / SFREQ
    phase = 2 * np.pi * hertz * clock + 2 * np.sin(1.1 * clock) + 0.6 * np.sin(4.3 * clock)
    return (0.8 + 0.2 * np.sin(1.7 * clock)) * np.sin(phase)
