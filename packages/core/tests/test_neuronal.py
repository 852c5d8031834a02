"""The FitzHugh-Nagumo and Jansen-Rit models, against known values and SciPy."""

import numpy as np
import pytest
import torch
from scipy.integrate import solve_ivp
from scipy.optimize import fsolve

from physioprior.physics.dynamics import difference_residual, integrate
from physioprior.physics.jansen_rit_cpu import simulate_columns
from physioprior.physics.neuronal import FitzHughNagumo, JansenRit

START = torch.tensor([[-1, 1], [0.5, 0], [2, -0.3]], dtype=torch.float64)  # three nodes


def test_one_node_has_the_known_fixed_point_and_cycle():
    field = FitzHughNagumo()
    rest = fsolve(lambda state: field(torch.tensor(state)).numpy(), [-1, 0])
    assert rest == pytest.approx([-0.8048, -0.1311], abs=1e-4)

    times = 0.05 * torch.arange(6000, dtype=torch.float64)
    starts = torch.tensor(np.array([rest, rest + 0.01]))
    resting, v = integrate(field, starts, times, step=0.05)[..., 0].numpy()
    assert np.ptp(resting[:500]) < 1e-6
    v = v[3500:]  # the nudged node has left the unstable point for the cycle
    (rises,) = np.nonzero((v[:-1] < 0) & (v[1:] >= 0))
    crossings = 0.05 * (rises + v[rises] / (v[rises] - v[rises + 1]))
    assert np.diff(crossings) == pytest.approx(39.47, abs=0.01)
    assert (v.min(), v.max()) == pytest.approx((-1.970, 1.852), abs=1e-3)


def test_the_residual_vanishes_only_on_a_true_coupled_solution():
    matrix = 0.1 * (1 - np.eye(3))

    def coupled_field(_, state):
        v, w = state.reshape(3, 2).T
        coupling_term = (matrix * (v - v[:, None])).sum(axis=1)
        return np.c_[v - v**3 / 3 - w + 0.5 + coupling_term, 0.08 * (v + 0.7 - 0.8 * w)].ravel()

    times = 0.002 * np.arange(5000)
    solution = solve_ivp(
        coupled_field, (0, 10), START.ravel(), t_eval=times, rtol=1e-10, atol=1e-12
    )
    states, field = torch.tensor(solution.y.T).view(-1, 3, 2), FitzHughNagumo(coupling=0.1)
    assert difference_residual(field, states, 0.002, dim=0).mean() < 1e-6
    assert difference_residual(FitzHughNagumo(), states, 0.002, dim=0).mean() > 1e-2
    assert difference_residual(field, states.flip(0), 0.002, dim=0).mean() > 1e-2
    torch.testing.assert_close(
        integrate(field, START, torch.tensor(times[::500])),
        states[::500].transpose(0, 1),
        atol=1e-6,
        rtol=0,
    )


def solve_with_scipy(drive, times):
    """y₁ − y₂ by SciPy, from rest at time 0."""

    def field(t, state):
        return JansenRit()(torch.from_numpy(state), drive(t)).numpy()

    states = solve_ivp(field, (0, times[-1]), np.zeros(6), t_eval=times, rtol=1e-7, atol=1e-7).y
    return states[1] - states[2]


def test_jansen_rit_oscillates_at_alpha():
    (eeg,) = simulate_columns(torch.full((1, 2560), 220), 128).numpy()
    assert np.abs(np.fft.rfft(eeg - eeg.mean())).argmax() / 20 == pytest.approx(10.9, abs=0.1)
    assert np.ptp(eeg[-128:]) > 2


def test_the_compiled_columns_agree_with_scipy():
    drives = torch.tensor(np.random.default_rng(0).uniform(120, 320, (2, 35, 10)))
    columns = simulate_columns(drives, 20, settle=0.1)
    for column in ((0, 0), (1, 34)):
        steps = np.r_[220, 220, drives[column], 0]
        expected = solve_with_scipy(
            lambda t, steps=steps: steps[int(20 * t)], np.arange(3, 13) / 20
        )
        np.testing.assert_allclose(columns[column], expected, atol=0.1)
    assert (columns[0, 0] - columns[1, 34]).abs().max() > 1
