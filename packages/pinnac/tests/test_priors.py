"""The heads, their derivatives, the teachers, and equation 10."""

import numpy as np
import pytest
import torch
import torch.nn.functional as F
from kernel_pairs import assert_agree, ran_fused, with_gradients

from physioprior import InputError, load_dataset
from physioprior.models.training.probe import Probe
from pinnac import PINNAC, PINNACClassifier
from pinnac.kernels.derivatives import states_and_rates, states_and_rates_reference
from pinnac.kernels.residuals import residuals, residuals_reference
from pinnac.paper.equations import FIELDS, INITIAL_STATE, solution
from pinnac.paper.heads import PhysicsHeads
from pinnac.paper.method import PaperSettings, build_encoder
from pinnac.paper.objective import PhysicsObjective
from pinnac.paper.teachers import teacher
from pinnac.paper.time_grid import DURATION, MAX_CURRENT
from pinnac.study.inspection import inspect_heads, trajectories
from pinnac.tuned.muon import orthogonalise
from pinnac.tuned.repair import fit_cell_models

BOTH_PRIORS = ("fhn", "ap")
LOSS_SETTINGS = {
    "lambda_fhn": 2,
    "lambda_ap": 3,
    "epochs": 4,
    "pretrain_epochs": 2,
    "confidence_floor": 0.6,
}
X, Y = torch.randn(32, 6, generator=torch.Generator().manual_seed(0)), torch.arange(32) % 3


def random_heads(priors):
    torch.manual_seed(0)
    heads = PhysicsHeads(6, priors).double()
    torch.nn.init.normal_(heads.output_weight, std=0.2)
    t, current = torch.rand(2, len(priors), len(X), dtype=torch.double)
    return heads, X.double().requires_grad_(), DURATION * t, MAX_CURRENT * current


@pytest.mark.parametrize("priors", [BOTH_PRIORS, ("fhn",), ("ap",)])
def test_the_closed_form_gives_autograds_rates_and_gradients(priors):
    heads, h, t, current = random_heads(priors)
    results = []
    for differentiate, squared_residuals in (
        (states_and_rates, residuals),
        (states_and_rates_reference, residuals_reference),
    ):
        states, rates = differentiate(heads, h, t, current)
        loss = squared_residuals(tuple(map(FIELDS.get, priors)), states, rates, current).sum()
        results.append([states, rates, *torch.autograd.grad(loss, [h, *heads.parameters()])])
    torch.testing.assert_close(*results, rtol=1e-6, atol=1e-7)
    assert all(value.abs().max() > 1e-3 for value in results[0])


def test_a_head_begins_at_the_start_and_only_aliev_panfilov_feels_the_current():
    heads, h, t, current = random_heads(BOTH_PRIORS)
    np.testing.assert_allclose(
        heads(h, 0 * t, current).detach() - torch.tensor(INITIAL_STATE), 0, atol=1e-6
    )
    change = (heads(h, t, current) - heads(h, t, 0 * current)).abs().amax(dim=(1, 2))
    assert change[0] == 0 < change[1]


@pytest.mark.parametrize("prior", BOTH_PRIORS)
def test_the_teachers_agree_with_the_integrator(prior):
    times = torch.linspace(0, DURATION, 331, dtype=torch.double)
    currents = torch.tensor([0, 0.013, 0.057, MAX_CURRENT], dtype=torch.double)
    current, t = torch.cartesian_prod(currents, times).T
    integrated = solution(prior, times, currents).flatten(0, 1)
    torch.testing.assert_close(teacher(prior)(t, current), integrated, atol=1e-3, rtol=0)


def loss_in(epoch, steps=0, **changes):
    """The network, its loss, and the draws of t and I that the loss used."""
    torch.manual_seed(0)
    network = PINNAC(torch.nn.Identity(), 6, 3)
    objective = PhysicsObjective(
        PaperSettings(**LOSS_SETTINGS, **changes, kernels="reference"), X, Y
    )
    for earlier in range(epoch + 1):
        objective.begin_epoch(network, earlier)
    for _ in range(steps):
        objective.after_step(network)
    with torch.random.fork_rng([]):
        draws = network.sample_points(X)
    return network, objective.loss(network, *objective.batch(torch.arange(len(X)))), draws


@pytest.mark.parametrize(
    ("n_beats", "n_features", "threads", "changes"),
    [
        (1, 1, 1, {"hidden": (1,), "priors": ("ap",), "dropout": 0}),
        (70, 200, 1, {"confidence_floor": 0.35}),
        (200, 9, 2, {"hidden": (70, 5, 33), "priors": ("ap", "fhn"), "dropout": 0.4}),
        (9, 9, 1, {"pretrain_epochs": 1}),
    ],
)
def test_the_fused_loss_has_autograds_value_and_gradients(n_beats, n_features, threads, changes):
    results, before = [], torch.get_num_threads()
    for kernels in ("auto", "reference"):
        torch.manual_seed(0)
        settings = PaperSettings(epochs=2, lambda_fhn=2, lambda_ap=3, kernels=kernels, **changes)
        encoder = build_encoder(settings, n_features)
        network = PINNAC(encoder, settings.hidden[-1], 3, settings.priors)
        torch.nn.init.normal_(network.heads.output_weight, std=0.2)
        x, y = torch.randn(n_beats, n_features), torch.arange(n_beats) % 3
        objective = PhysicsObjective(settings, x, y)
        objective.probe = Probe([])
        objective.begin_epoch(network, 0)
        torch.set_num_threads(threads)
        loss = objective.loss(network, x, y)
        torch.set_num_threads(before)
        assert ran_fused(loss, "_KnownGradients") == (kernels == "auto")
        losses = 100 * torch.stack([loss, *objective.terms.values()])
        results.append(with_gradients(losses, list(network.parameters())))
    assert_agree(*results, 1e-4)


@pytest.mark.parametrize(("epoch", "ramp"), [(1, 0), (2, 0.5), (3, 1)])
@pytest.mark.parametrize("from_teachers", [False, True])
def test_the_loss_is_equation_10_with_no_gradient_through_the_gate(epoch, ramp, from_teachers):
    network, loss, (t, current) = loss_in(epoch, backbone="cnn" if from_teachers else "mlp")
    states, rates = states_and_rates_reference(network.heads, X, t, current)
    logits = network.classifier(torch.cat([X, states[0, :, :1], states[1, :, :1]], dim=1))
    gate = logits.softmax(dim=1).max(dim=1).values.detach().clip(0.6, 1)
    assert 0.6 == gate.min() < gate.max()
    fhn, ap = residuals_reference(network.fields, states, rates, current)
    if from_teachers:
        fhn, ap = (
            ((states[k] - teacher(BOTH_PRIORS[k])(t[k], current[k])) ** 2).sum(1) for k in (0, 1)
        )
    expected = F.cross_entropy(logits, Y) + ramp * (gate * (2 * fhn + 3 * ap)).mean()
    gradients = (
        torch.autograd.grad(value, list(network.parameters())) for value in (loss, expected)
    )
    torch.testing.assert_close(loss, expected)
    torch.testing.assert_close(*gradients)


def test_the_physics_step_runs_every_tau_batches():
    plain = loss_in(epoch=0)[1]
    penalised = [bool(loss_in(3, step, physics_every=3)[1] > plain) for step in range(4)]
    assert penalised == [True, False, False, True]


def test_prediction_averages_the_logits_over_a_grid():
    network = PINNAC(torch.nn.Identity(), 6, 3).eval()
    logits = [
        network.classify(X, X, network.heads(X, torch.full((2, 32), t), torch.full((2, 32), i)))
        for t in (4.0, 12.0, 20.0, 28.0, 36.0)
        for i in (1 / 60, 3 / 60, 5 / 60)
    ]
    torch.testing.assert_close(network(X), torch.stack(logits).mean(dim=0))


@pytest.mark.parametrize("backbone", ["mlp", "cnn"])
def test_training_leaves_trajectories_that_swing_and_obey_the_equations_better(backbone):
    beats = load_dataset("simulated", subjects=[1, 3, 11], form="beats")
    model = PINNACClassifier(backbone=backbone, hidden=(16,), epochs=20, batch_size=32)
    trained = inspect_heads(model.fit(beats, beats.labels), beats)
    model.set_params(lambda_fhn=0, lambda_ap=0)
    unconstrained = inspect_heads(model.fit(beats, beats.labels), beats)
    for prior in BOTH_PRIORS:
        assert trained["residual"][prior] < 0.8 * unconstrained["residual"][prior]
        assert trained["swing"][prior] > 0.15


def test_the_papers_v_depends_on_the_beat_through_h_alone():
    beats = load_dataset("simulated", subjects=[1, 3, 11], form="beats")
    model = PINNACClassifier(hidden=(16,), epochs=4, batch_size=32).fit(beats, beats.labels)
    network = model.network_
    h = network.encoder(torch.from_numpy(model._inputs(beats[::10])))
    between_beats = [
        trajectories(network, features).std(dim=1).max() for features in (h, h[:1].expand_as(h))
    ]
    assert between_beats[0] > 0.01 > 1e-5 > between_beats[1]


def test_the_repaired_cells_follow_the_beats_width_time_and_polarity_and_not_its_gain():
    seconds = (np.arange(200) - 100) / 360
    shapes = [(0, 0.008, 1), (0, 0.025, 1), (-0.03, 0.008, 1), (0, 0.008, -1), (0, 0.008, 50)]
    beats = np.float32(
        [a * np.exp(-0.5 * ((seconds - at) / width) ** 2) for at, width, a in shapes]
    )
    narrow, wide, early, upside_down, large = fit_cell_models(beats, 360, ["ap"])
    start, spread, amplitude = 0, 1, 3
    assert wide[spread] > narrow[spread] + 0.7
    assert 0.04 * (early[start] - narrow[start]) == pytest.approx(-0.03, abs=0.006)
    assert upside_down[amplitude] == pytest.approx(-narrow[amplitude]) != 0
    np.testing.assert_allclose(large, narrow, atol=1e-3)
    assert np.isfinite(fit_cell_models(0 * beats, 360, BOTH_PRIORS)).all()


def test_cells_explain_a_simulated_hearts_beats_and_not_noise():
    beats = load_dataset("simulated", subjects=range(1, 5), form="cells").signals
    shuffled = np.random.default_rng(0).permuted(beats, axis=1)
    explained, by_chance = (
        fit_cell_models(x, 360, ["ap"])[:, -1].mean() for x in (beats, shuffled)
    )
    assert explained > 5 * by_chance


@pytest.mark.parametrize(
    ("settings", "message"),
    [({}, "explains waveforms"), ({"priors": ()}, "needs a prior"), ({"context": True}, "not go")],
)
def test_the_repair_refuses_what_it_cannot_explain(settings, message):
    with pytest.raises(InputError, match=message):
        PINNACClassifier(repaired=True, **settings).fit(X.numpy(), Y.numpy())


@pytest.mark.parametrize("shape", [(8, 20), (20, 8)])
def test_muons_step_keeps_the_directions_and_evens_their_sizes(shape):
    torch.manual_seed(0)
    u, _, v = torch.linalg.svd(torch.randn(shape), full_matrices=False)
    sizes = u.T @ orthogonalise(u @ torch.logspace(0, -2, 8).diag() @ v) @ v.T
    torch.testing.assert_close(sizes, torch.eye(8), atol=0.35, rtol=0)
