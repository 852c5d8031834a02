"""EEG from the models of cortex that the papers assume, on the simulated scalp."""

from collections.abc import Callable

import numpy as np
import torch

from physioprior.datasets.simulated import HAND_AREAS, Session, simulate_subject
from physioprior.physics.dynamics import integrate
from physioprior.physics.neuronal import FitzHughNagumo
from physioprior.signals.trials import Trials, concatenate

_CYCLE, _PERIOD = 2.0, 39.47  # of the slow oscillation: in seconds, and in the equations' time
_INHIBITED = (-2.0, 1.0)  # v and w at the start of the quiet phase
_REGIONS = np.array([[-2.0, 0.0], [2.0, 0.0], [0.0, 0.0]])  # in electrode spacings
_MICROVOLTS = 5.0  # on the scalp, for 1 mV in a column


def oscillator_session(subject: str, session: int, trials: int = 40) -> Trials:
    """Each hand area's excitability is a FitzHugh-Nagumo node, and its rhythms grow with v.

    The nodes cycle freely. The cue sends the one opposite the imagined hand to its quiet phase, so
    its rhythms weaken and then rebound, though not to their full size.
    """
    person = np.random.default_rng([24, int(subject)])
    mu, places = person.uniform(9, 12.5), HAND_AREAS + person.normal(0, 0.3, (2, 2))
    recording = Session([24, int(subject), session], trials, 3.2, "3z4")
    hands = recording.rng.permutation(np.arange(trials) % 2)

    inhibited = torch.tensor(_INHIBITED)
    cycle = integrate(FitzHughNagumo(), inhibited, torch.linspace(0, _PERIOD, 100), step=0.2)
    starts = cycle[recording.rng.integers(len(cycle), size=(trials, 2))]
    starts[np.arange(trials), 1 - hands] = inhibited
    times = torch.linspace(0, 3.2 * _PERIOD / _CYCLE, recording.samples)
    v = integrate(FitzHughNagumo(), starts, times, step=0.2)[..., 0].numpy()
    rhythms = recording.rhythms(mu, 0.25 * np.eye(2)[1 - hands]) * (1 + 0.35 * v)
    return recording.recorded(recording.on_scalp(places, rhythms), mu, hands, subject, session)


def column_session(subject: str, trials: int = 12) -> Trials:
    """Three regions are Jansen-Rit columns, which idle in α.

    Imagining a hand or the feet drives its region's column out of that rhythm.
    """
    from physioprior.physics.jansen_rit_cpu import simulate_columns  # it needs numba

    recording = Session([25, int(subject)], trials, 8.0, "31z24")
    rng = recording.rng
    classes = rng.permutation(np.arange(trials) % len(_REGIONS))
    engaged = np.eye(len(_REGIONS))[[1, 0, 2]][classes]
    mean = rng.uniform(190, 250) + rng.uniform(200, 350) * engaged
    drive = mean[..., None] + 20 * rng.standard_normal((*mean.shape, recording.samples))
    potentials = simulate_columns(torch.from_numpy(drive), recording.sfreq).double().numpy()
    potentials -= potentials.mean(axis=-1, keepdims=True)
    places = _REGIONS + rng.normal(0, 0.3, _REGIONS.shape)
    return recording.recorded(
        recording.on_scalp(places, _MICROVOLTS * potentials), 11, classes, subject, 1
    )


SIMULATORS: dict[str, Callable[[str], Trials]] = {
    "erd": lambda subject: simulate_subject(subject, columns="3z4"),
    "oscillators": lambda subject: concatenate([oscillator_session(subject, n) for n in (1, 2)]),
    "columns": column_session,
}
