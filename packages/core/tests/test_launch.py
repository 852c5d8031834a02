"""Compiling a kernel, and running it on several threads."""

import numba
import numpy as np
import pytest
import torch

from physioprior.kernels import launch
from physioprior.kernels.threading import thread_range


@launch.kernel
def add_and_sign(share, values, amount, signatures):
    for item in thread_range(share, len(values)):
        values[item] += amount
        signatures[item] = share[0]


@launch.kernel
def allocate(share, sizes):
    for item in thread_range(share, len(sizes)):
        sizes[item] = np.ones(sizes[item]).sum()


@pytest.fixture(params=[1, 2])
def threads(request):
    if request.param > numba.config.NUMBA_NUM_THREADS:
        pytest.skip("too few cores")
    before = torch.get_num_threads()
    torch.set_num_threads(request.param)
    yield request.param
    torch.set_num_threads(before)


@pytest.mark.parametrize("count", [0, 1, 7])
def test_each_item_is_worked_on_once_and_every_thread_has_some(threads, count):
    values, signatures = torch.zeros(count), torch.zeros(count)
    add_and_sign(values, 1.5, signatures)
    assert values.tolist() == [1.5] * count
    assert len(signatures.unique()) == min(threads, count)
    assert torch.get_num_threads() == threads


def test_other_types_and_strides_get_code_of_their_own(threads):
    add_and_sign(torch.zeros(4), 1.5, torch.zeros(4))
    wide, spaced = torch.zeros(4, dtype=torch.float64), torch.zeros(8)
    add_and_sign(wide, 2, torch.zeros(4))
    add_and_sign(spaced[::2], 1.5, torch.zeros(4))
    assert (wide.tolist(), spaced.tolist()) == ([2] * 4, [1.5, 0] * 4)


def test_a_lack_of_memory_in_any_thread_is_raised(threads):
    allocate(torch.tensor([1, 1]))
    with pytest.raises(MemoryError):
        allocate(torch.tensor([1, 2**56]))
