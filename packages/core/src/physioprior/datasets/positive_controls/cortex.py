"""EEG from the models of the cortex that the papers assume, mixed as in the simulated EEG."""

import numpy as np
import torch

from physioprior.datasets.simulated import FOOT_AREA, HAND_AREAS, MU_RANGE, SFREQ, SessionSimulator
from physioprior.physics import FitzHughNagumo, integrate
from physioprior.signals.trials import Trials

_CYCLE_SECONDS, _PERIOD = 2.0, 39.47  # one slow oscillation, in seconds and in model time units
_QUIET_STATE = (-2.0, 1.0)  # v and w at the start of the quiet phase
_SCALP_MICROVOLTS = 5.0  # for 1 mV in a column


def oscillator_session(subject: str, session: int) -> Trials:
    """Each hand area's excitability is a FitzHugh-Nagumo node, and its rhythms grow with v.

    The nodes oscillate freely. The cue resets the node opposite the imagined hand to its quiet
    phase, so its rhythms weaken and then rebound, though not to their full amplitude.
    """
    n_trials, seconds = 40, 3.2
    subject_rng = np.random.default_rng([24, int(subject)])
    mu_freq = subject_rng.uniform(*MU_RANGE)
    positions = HAND_AREAS + subject_rng.normal(0, 0.3, (2, 2))
    simulator = SessionSimulator([24, int(subject), session], n_trials, seconds, "3z4")
    hands = simulator.draw_classes(2)

    quiet = torch.tensor(_QUIET_STATE)
    cycle = integrate(FitzHughNagumo(), quiet, torch.linspace(0, _PERIOD, 100), step=0.2)
    starts = cycle[simulator.rng.integers(len(cycle), size=(n_trials, 2))]
    starts[np.arange(n_trials), 1 - hands] = quiet
    times = torch.linspace(0, seconds * _PERIOD / _CYCLE_SECONDS, simulator.n_samples)
    v = integrate(FitzHughNagumo(), starts, times, step=0.2)[..., 0].numpy()
    rhythms = simulator.draw_rhythms(mu_freq, erd=0.25 * np.eye(2)[1 - hands])
    signals = simulator.project(positions, rhythms * (1 + 0.35 * v))
    return simulator.to_trials(signals, mu_freq, hands, subject, session)


def column_session(subject: str) -> Trials:
    """The two hand areas and the foot area are Jansen-Rit columns, which idle in the α rhythm.

    Imagining a hand or the feet drives that area's column out of the rhythm.
    """
    from physioprior.physics.jansen_rit_cpu import simulate_columns  # it needs numba

    simulator = SessionSimulator([25, int(subject)], n_trials=12, seconds=8.0, columns="31z24")
    rng = simulator.rng
    classes = simulator.draw_classes(3)
    is_active = np.eye(3)[[1, 0, 2]][classes]  # (trials, areas); a hand's area is contralateral
    mean_drive = rng.uniform(190, 250) + rng.uniform(200, 350) * is_active  # pulses per second
    noise = 20 * rng.standard_normal((*mean_drive.shape, simulator.n_samples))
    drive = mean_drive[..., None] + noise
    potentials = simulate_columns(torch.from_numpy(drive), SFREQ).double().numpy()
    potentials -= potentials.mean(axis=-1, keepdims=True)
    positions = np.vstack([HAND_AREAS, FOOT_AREA]) + rng.normal(0, 0.3, (3, 2))
    signals = simulator.project(positions, _SCALP_MICROVOLTS * potentials)
    return simulator.to_trials(signals, mu_freq=11, classes=classes, subject=subject, session=1)
