"""PGTC's gates and pseudo-labels, and our ERD gate."""

import math

import numpy as np
import pytest
import torch
from torch import nn

from pa_tcnet import PATCNetClassifier
from pa_tcnet.paper.method import PaperSettings
from pa_tcnet.paper.pgtc import PGTC, class_templates, region_channels, roi_matches, roi_vectors
from pa_tcnet.tuned.repair import ERDGate
from physioprior import InputError, load_dataset
from physioprior.models.training.loop import Objective
from physioprior.signals.processing.filters import Preprocessing

ROI = ["FC3", "C3", "CP3", "FC4", "C4", "CP4", "FCz", "Cz", "CPz"]


def test_roi_vector_is_left_right_asymmetry_middle():
    signals = torch.tensor([0.0, 1, 2, 3, 4, 5, 6, 7, 8]).view(1, 9, 1)
    expected = torch.tensor([[1.0, 4, 3, 7]]) / math.sqrt(75)
    torch.testing.assert_close(roi_vectors(signals, region_channels(ROI)), expected)
    torch.testing.assert_close(roi_vectors(signals.flip(1), region_channels(ROI[::-1])), expected)


def test_threshold_is_mean_minus_population_sd_above_a_floor():
    vectors = torch.tensor([[1.0, 0], [1, 0], [0, 1], [0, 1], [0, 1]])
    targets = torch.tensor([0, 0, 0, 1, 1])
    templates, thresholds = class_templates(vectors, targets, floor=0)
    similarity = np.array([2, 2, 1]) / math.sqrt(5)
    np.testing.assert_allclose(templates, [similarity[1:], [0, 1]], rtol=1e-6)
    np.testing.assert_allclose(thresholds, [similarity.mean() - similarity.std(), 1], rtol=1e-6)
    np.testing.assert_allclose(class_templates(vectors, targets, floor=0.9)[1], [0.9, 1])


def test_a_region_needs_one_channel_and_warns_of_the_others():
    with pytest.warns(UserWarning, match="FC3, CP3, FC4, CP4, FCz, CPz are missing"):
        assert region_channels(["C3", "Cz", "C4"]) == [[0], [2], [1]]
    with pytest.raises(InputError, match=r"FCz, Cz, CPz.*roi_gate=False"):
        region_channels(ROI[:6])


def test_the_erd_gate_tells_the_hands_apart_and_the_papers_does_not():
    data = load_dataset("simulated")
    signals = torch.from_numpy(Preprocessing((8, 30), 128, True).apply(data.signals, data.sfreq))
    targets, subjects = (np.unique(x, return_inverse=True)[1] for x in (data.labels, data.subjects))
    known, new = subjects < 5, subjects >= 5

    def pass_rate_margin(matches):
        """How much more often the true class passes than the other."""
        true, wrong = (
            matches.numpy()[np.arange(new.sum()), t] for t in (targets[new], 1 - targets[new])
        )
        return true.mean() - wrong.mean()

    regions, labels = region_channels(data.ch_names), torch.from_numpy(targets[known])
    assert (
        abs(pass_rate_margin(roi_matches(signals[known], labels, signals[new], regions, 0.5))) < 0.1
    )

    def gate(labels, ch_names=data.ch_names):
        return ERDGate(
            Objective(signals[known], labels),
            signals[new].numpy(),
            subjects[known],
            subjects[new],
            ch_names,
            PaperSettings(warmup_epochs=0),
        )

    assert pass_rate_margin(gate(labels).matches) > 0.4
    assert pass_rate_margin(gate(1 - labels).matches) < -0.4
    with pytest.raises(InputError, match="under C3 and C4"):
        gate(labels, None)

    pgtc, constant_network = gate(labels), nn.Sequential(nn.Flatten(), nn.Linear(15 * 256, 2))
    constant_network[1].weight.data.zero_()
    constant_network[1].bias.data = torch.tensor([30.0, 0])
    pgtc.begin_epoch(constant_network, 0)
    overruled = pgtc.pseudo_labels[:, 1].numpy() == 1
    assert 0.2 < overruled.mean() < 0.45
    assert targets[new][overruled].mean() > 0.85


def test_weight_decay_shrinks_the_context_unless_repaired():
    data, norms = load_dataset("simulated", subjects=[1]).crop(0, 128), []
    for repaired in (False, True):
        model = PATCNetClassifier(
            epochs=15,
            batch_size=8,
            learning_rate=0.01,
            weight_decay=0.1,
            depth=1,
            repaired=repaired,
        )
        norms.append(model.fit(data, data.labels).network_.blocks[0].drive_gain.weight.norm())
    assert norms[0] < 0.1 * norms[1]


def make_pgtc(refresh):
    """A network that returns its input as logits, and four target trials.

    They are: confident and matching; confident alone; matching alone; confident and matching.
    """
    network = nn.Linear(2, 2, bias=False)
    network.weight.data = torch.eye(2)
    target = torch.tensor([[2.0, 0], [0, 2], [0.1, 0], [0, 3]])
    matches = torch.tensor([[1, 0], [1, 0], [1, 1], [0, 1]]).bool()
    source = Objective(torch.zeros(2, 2), torch.tensor([0, 1]))
    settings = PaperSettings(
        source_weight=0.9, warmup_epochs=1, batch_size=4, pseudo_labels=refresh
    )
    return network, PGTC(source, target, matches, settings)


def step(network, pgtc):
    loss = pgtc.loss(network, *pgtc.batch(torch.arange(2)))
    pgtc.after_step(network)
    return loss.item()


@pytest.mark.parametrize("refresh", ["paper", "code", "once"])
def test_warm_up_then_both_gates_and_the_joint_loss(refresh):
    network, pgtc = make_pgtc(refresh)
    assert pgtc.begin_epoch(network, 0) == {}
    assert step(network, pgtc) == pytest.approx(math.log(2))

    counts = pgtc.begin_epoch(network, 1)
    assert [counts[key] for key in ("confident", "roi_consistent", "accepted")] == [3, 3, 2]
    assert pgtc.pseudo_labels.tolist() == [[1, 0], [0, 0], [0, 0], [0, 1]]
    over_whole_batch = (math.log(1 + math.exp(-2)) + math.log(1 + math.exp(-3))) / 4
    assert step(network, pgtc) == pytest.approx(0.9 * math.log(2) + 0.1 * over_whole_batch)


@pytest.mark.parametrize(
    ("refresh", "after_step", "next_epoch"),
    [
        ("paper", [[1, 0], [0, 0], [0, 0], [0, 1]], [[0, 0], [1, 0], [0, 0], [0, 0]]),
        ("once", [[1, 0], [0, 0], [0, 0], [0, 1]], [[1, 0], [0, 0], [0, 0], [0, 1]]),
        ("code", [[1, 0], [1, 0], [0, 0], [0, 1]], [[1, 0], [1, 0], [0, 0], [0, 1]]),
    ],
)
def test_the_paper_revokes_each_epoch_and_the_code_adds_each_step(refresh, after_step, next_epoch):
    network, pgtc = make_pgtc(refresh)
    pgtc.begin_epoch(network, 1)
    network.weight.data *= -1  # every prediction flips
    step(network, pgtc)
    assert pgtc.pseudo_labels.tolist() == after_step
    pgtc.begin_epoch(network, 2)
    assert pgtc.pseudo_labels.tolist() == next_epoch
