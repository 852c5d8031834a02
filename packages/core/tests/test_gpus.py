"""Choosing and seeding a GPU, with torch's answers about the hardware mocked."""

import warnings
from contextlib import contextmanager
from types import SimpleNamespace

import pytest
import torch

from physioprior import InputError
from physioprior.models import devices
from physioprior.models.devices import has_room, resolve_device, seeded
from physioprior.models.layers import AveragingNorm

BUILT = ["sm_75", "sm_80", "sm_90a", "sm_100", "compute_120"]


@pytest.fixture
def machine(monkeypatch):
    def with_gpus(*kinds, built=BUILT):
        answers = {
            "is_available": lambda: True,
            "device_count": lambda: len(kinds),
            "get_arch_list": lambda: built,
            "get_device_capability": lambda index: kinds[index or 0],
            "get_device_properties": lambda index: SimpleNamespace(gcnArchName=kinds[index or 0]),
        }
        for name, answer in answers.items():
            monkeypatch.setattr(torch.cuda, name, answer)
        devices._warn_once.cache_clear()

    return with_gpus


@pytest.mark.parametrize("kind", [(7, 5), (8, 9), (9, 0), (10, 3), (12, 0), (13, 1)])
def test_a_gpu_that_torch_has_code_for_is_taken(kind, machine):
    machine(kind)
    with warnings.catch_warnings(action="error"):
        assert resolve_device("auto") == resolve_device("cuda") == torch.device("cuda")


@pytest.mark.parametrize("kind", [(6, 1), (7, 0), (9, 1), (11, 0)])
def test_any_other_is_passed_over_with_one_note_or_refused(kind, machine):
    machine(kind)
    with pytest.warns(UserWarning, match=r"no code for the GPU \(sm_\d+\).*the CPU does") as caught:
        assert {resolve_device("auto").type for _ in range(3)} == {"cpu"}
    assert len(caught) == 1
    with pytest.raises(InputError, match=r"only for sm_75.*Install a build of torch"):
        resolve_device("cuda")


def test_a_second_gpu_serves_where_the_first_is_too_old(machine):
    machine((6, 1), (8, 6))
    assert resolve_device("auto") == resolve_device("cuda:1") == torch.device("cuda", 1)


def test_amds_gpus_go_by_name(machine, monkeypatch):
    monkeypatch.setattr(torch.version, "hip", "7.0")
    machine("gfx803", "gfx942:sramecc+:xnack-", built=["gfx90a", "gfx942"])
    assert resolve_device("auto") == torch.device("cuda", 1)


def test_only_the_gpu_in_use_is_seeded_and_it_is_restored(monkeypatch):
    states, current = ["first", "second"], [0]

    @contextmanager
    def selected(device):
        current.append(device.index)
        yield
        current.pop()

    answers = {
        "device": selected,
        "get_rng_state": lambda device: states[device.index],
        "set_rng_state": lambda state, device: states.__setitem__(device.index, state),
        "manual_seed": lambda seed: states.__setitem__(current[-1], seed),
        "manual_seed_all": lambda seed: states.__setitem__(slice(None), [seed] * 2),
    }
    for name, answer in answers.items():
        monkeypatch.setattr(torch.cuda, name, answer)
    before = torch.get_rng_state()
    with seeded(7, torch.device("cuda", 1)):
        assert (states, torch.initial_seed()) == (["first", 7], 7)
    assert states == ["first", "second"]
    assert torch.equal(torch.get_rng_state(), before)


def test_data_may_fill_half_of_the_free_memory(monkeypatch):
    monkeypatch.setattr(torch.cuda, "mem_get_info", lambda _device: (1000, 8000))
    assert [has_room(torch.device("cuda"), size) for size in (400, 600)] == [True, False]


@pytest.mark.parametrize("shape", [(5, 3), (4, 3, 7)])
def test_the_averaging_norm_is_torchs_without_a_momentum(shape):
    norms = AveragingNorm(3), torch.nn.BatchNorm1d(3, affine=False, momentum=None)
    for training in (True, True, True, False):
        x = 2 * torch.randn(shape) + 1
        torch.testing.assert_close(*(norm.train(training)(x) for norm in norms))
    torch.testing.assert_close(*(norm.state_dict() for norm in norms))
