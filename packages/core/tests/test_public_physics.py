"""The public functions of physioprior.physics."""

import pytest
import torch

from physioprior import InputError
from physioprior.physics import (
    AlievPanfilov,
    FitzHughNagumo,
    JansenRit,
    difference_residual,
    integrate,
    residual,
)

TIMES = 0.01 * torch.arange(500, dtype=torch.double)
STATES = torch.zeros(4, 9, 2)


def test_coupled_nodes_from_the_integrator_have_no_residual_on_any_time_axis():
    field, start = FitzHughNagumo(coupling=0.1), torch.tensor([[-1, 1], [0.5, 0], [2, -0.3]])
    states = integrate(field, start.double(), TIMES)  # (nodes, times, 2)
    errors = difference_residual(field, states, 0.01)
    assert errors.shape == (3, 499)
    assert errors.mean() < 1e-4 < 1e-2 < difference_residual(FitzHughNagumo(), states, 0.01).mean()
    by_time = difference_residual(field, states.transpose(0, 1), 0.01, dim=0)
    torch.testing.assert_close(by_time, errors.T)


def test_the_time_axis_of_a_single_node_is_not_taken_for_coupled_nodes():
    coupled, start = FitzHughNagumo(coupling=0.1), torch.tensor([-1, 1], dtype=torch.double)
    states = integrate(FitzHughNagumo(), start, TIMES)  # (times, 2)
    errors = difference_residual(coupled, states, 0.01)
    assert errors.max() < 1e-4
    torch.testing.assert_close(errors, difference_residual(FitzHughNagumo(), states, 0.01))
    torch.testing.assert_close(integrate(coupled, start, TIMES), states)


def test_each_trajectory_is_measured_against_its_own_drive():
    drives = torch.tensor([0, 0.1], dtype=torch.double)
    states = integrate(AlievPanfilov(), torch.tensor([[0.2, 0]] * 2).double(), TIMES, drives)
    right, swapped = (
        difference_residual(AlievPanfilov(), states, 0.01, drive=drive[:, None]).mean(dim=1)
        for drive in (drives, drives.flip(0))
    )
    assert right.max() < 1e-4
    torch.testing.assert_close(swapped, torch.full_like(swapped, 0.01), atol=5e-4, rtol=0)


def test_a_drive_that_changes_holds_from_each_step_to_the_next():
    states, drive = torch.tensor([[0.0], [1], [3], [6]]), torch.tensor([1.0, 2, 3, 99])
    errors = difference_residual(lambda _state, drive: drive[..., None], states, 1, drive=drive)
    assert errors.tolist() == [0, 0, 0]


def test_jansen_rit_has_an_accurate_default_step():
    start, times = torch.zeros(6, dtype=torch.double), torch.linspace(0, 0.3, 4)
    default, fine = (integrate(JansenRit(), start, times, 220, step) for step in (None, 2e-4))
    torch.testing.assert_close(default[:, :3], fine[:, :3], atol=1e-3, rtol=0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f: difference_residual(f, STATES.mT, 0.1), "has 2 variables"),
        (lambda f: difference_residual(JansenRit(), STATES, 0.1), "has 6 variables"),
        (lambda f: difference_residual(f, STATES, 0.1, dim=-1), "cannot be time"),
        (lambda f: difference_residual(f, STATES, 0.1, dim=2), "cannot be time"),
        (lambda f: difference_residual(f, STATES[:, :1], 0.1), "cannot be time"),
        (lambda f: difference_residual(f, STATES[0, 0], 0.1), "cannot be time"),
        (lambda f: difference_residual(f, STATES, 0), "dt is 0"),
        (lambda f: difference_residual(f, STATES, 0.1, drive=torch.ones(4)), "drive has shape"),
        (lambda f: residual(f, STATES, STATES[:, :1]), "rate has shape"),
        (lambda f: integrate(f, STATES, TIMES.flip(0)), "rising times"),
        (lambda f: integrate(f, STATES, TIMES, step=0), "step is 0"),
    ],
)
def test_a_shape_that_would_give_a_wrong_number_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call(FitzHughNagumo())
