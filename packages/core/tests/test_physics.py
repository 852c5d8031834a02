"""The models of a heart cell, against SciPy."""

import numpy as np
import pytest
import torch
from scipy.integrate import solve_ivp

from physioprior.physics.cardiac import AlievPanfilov, CardiacFitzHughNagumo
from physioprior.physics.dynamics import integrate, residual

TIMES = torch.linspace(0, 40, 4001, dtype=torch.double)
START = torch.tensor([0.2, 0], dtype=torch.double)


def equation_2(_t, y, _current):
    v, w = y
    return [8 * v * (1 - v) * (v - (w + 0.06) / 0.75), 0.1 * (-w - 8 * v * (v - 1))]


def equation_3(_t, y, current):
    v, w = y
    return [8 * v * (v - 0.15) * (1 - v) - v * w + current, 0.02 * (8 * v - w)]


CASES = [
    (CardiacFitzHughNagumo, equation_2, 0.0),
    (AlievPanfilov, equation_3, 0.0),
    (AlievPanfilov, equation_3, 0.1),
]


def solve_with_scipy(equation, current):
    options = {"rtol": 1e-10, "atol": 1e-12, "t_eval": TIMES.numpy()}
    return torch.from_numpy(solve_ivp(equation, (0, 40), [0.2, 0], args=(current,), **options).y.T)


@pytest.mark.parametrize(("model", "equation", "current"), CASES)
def test_the_integrator_agrees_with_scipy(model, equation, current):
    ours = integrate(model(), START, TIMES[::50], current)
    torch.testing.assert_close(ours, solve_with_scipy(equation, current)[::50], atol=1e-5, rtol=0)


@pytest.mark.parametrize(("model", "equation", "current"), CASES)
def test_the_residual_vanishes_only_on_a_true_solution(model, equation, current):
    states = solve_with_scipy(equation, current)
    (rates,) = torch.gradient(states, spacing=0.01, dim=0, edge_order=2)
    assert residual(model(), states, rates, current).max() < 1e-7
    assert residual(model(k=7), states, rates, current).max() > 1e-5


def test_both_cells_fire_once_and_return_to_rest():
    fhn, ap = (integrate(m(), START, TIMES)[:, 0] for m in (CardiacFitzHughNagumo, AlievPanfilov))
    assert float(fhn.max()) == pytest.approx(0.434, abs=1e-3)
    assert (float(ap.max()), float(TIMES[ap.argmax()])) == pytest.approx((0.970, 2.31), abs=6e-3)
    assert 0.01 * int((ap > 0.5).sum()) == pytest.approx(14.46, abs=0.02)
    np.testing.assert_allclose([fhn[-1], ap[-1]], 0, atol=1e-3)
