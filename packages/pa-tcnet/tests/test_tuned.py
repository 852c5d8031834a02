"""Our mirroring and band-power readout."""

import numpy as np
import pytest
import torch

from pa_tcnet import PATCNetClassifier
from pa_tcnet.tuned.mirror import Mirror, MirroredObjective, find_mirror
from pa_tcnet.tuned.power import fit_power_readout
from physioprior import load_dataset

NAMES = ["C3", "Cz", "C4"]


def trials_with(gains, count=60, seed=0):
    """Noise whose channels have the size ``gains[k]`` in class k."""
    targets = np.arange(count) % len(gains)
    noise = np.random.default_rng(seed).standard_normal((count, len(gains[0]), 250), np.float32)
    return noise * np.float32(gains)[targets][..., None], targets


@pytest.mark.parametrize(
    ("classes", "pairing"),
    [
        (["left_hand", "right_hand"], [1, 0]),
        (["L", "R"], [1, 0]),
        (["Left", "Right", "rest"], [1, 0, 2]),
        (["feet", "left_hand", "right_hand", "tongue"], [0, 2, 1, 3]),
    ],
)
def test_sides_are_paired_by_name(classes, pairing):
    signals, targets = trials_with([[1, 1, 1]] * len(classes))
    assert find_mirror(NAMES, np.array(classes), signals, targets) == Mirror([2, 1, 0], pairing)


def test_numbered_classes_swap_only_if_their_power_is_lateralised():
    hands = trials_with([[1, 1, 0.7], [0.7, 1, 1]])
    assert find_mirror(NAMES, np.arange(2), *hands).classes == [1, 0]
    hands_and_feet = trials_with([[0.7, 1, 0.7], [1, 0.7, 1]])
    with pytest.warns(UserWarning, match="not a left and a right"):
        assert find_mirror(NAMES, np.arange(2), *hands_and_feet) is None


@pytest.mark.parametrize("names", [None, ["C3", "Cz", "P4"], ["a", "b", "c"]])
def test_an_asymmetric_montage_is_not_mirrored(names):
    with pytest.warns(UserWarning, match="symmetric set"):
        assert find_mirror(names, np.array(["L", "R"]), *trials_with([[1, 1, 1]] * 2)) is None


def test_mirroring_swaps_channels_and_label_together_on_a_copy():
    torch.manual_seed(0)
    inputs, targets = torch.eye(3)[0].expand(40, 3)[..., None].clone(), torch.zeros(40).long()
    x, y = MirroredObjective(inputs, targets, Mirror([2, 1, 0], [1, 0])).batch(torch.arange(40))
    assert 10 < y.sum() < 30
    assert torch.equal(x[:, 2, 0].long(), y)
    assert not targets.any()
    assert not inputs[:, 2].any()


def test_the_readout_finds_each_class_and_its_source_on_a_new_scale():
    gains = (1 - 0.3 * np.eye(3, 5)).tolist()
    source, targets = trials_with(gains, 120)
    target, truth = trials_with(gains, seed=1)
    target *= np.float32([5, 0.2, 1, 3, 1])[:, None]
    readout = fit_power_readout(source, targets, np.arange(120) // 30, target, 125, None)
    assert np.mean(readout.logits(target).argmax(axis=1) == truth) > 0.9
    assert np.abs(readout.spatial_filters(1)).argmax(axis=1).tolist() == [0, 1, 2]


def test_tuned_decodes_a_new_subject_and_ignores_slow_drift():
    data = load_dataset("simulated")
    source, target = data[data.subjects != "1"], data[data.subjects == "1"]
    model = PATCNetClassifier.tuned(sfreq=data.sfreq, ch_names=data.ch_names, epochs=2)
    model.set_params(warmup_epochs=1).fit(source, source.labels, source.subjects, target)
    assert model.score(target, target.labels) > 0.7

    eyes = 50 * np.sin(np.pi * np.arange(256) / 128) * np.linspace(-1, 1, 15)[:, None]
    drifting = model.predict_proba(target.signals + eyes)
    np.testing.assert_allclose(drifting, model.predict_proba(target), atol=0.02)
