"""The faster dropout and matrix product that the papers share."""

import pytest
import torch
import torch.nn.functional as F
from kernel_pairs import assert_agree, ran_fused, with_gradients

from physioprior.kernels import matmul
from physioprior.models.layers import Dropout


def test_dropout_on_a_gpu_is_torchs_own():
    """Apple's GPU may fill only 32 of 64 random bits, which would drop too many values."""
    with torch.profiler.profile() as profile:
        Dropout(0.5)(torch.ones(8, device="meta"))
    names = {event.name for event in profile.events()}
    assert ("aten::dropout" in names, "aten::random_" in names) == (True, False)


@pytest.mark.parametrize("p", [0.1, 0.5, 0.9])
def test_dropout_drops_its_share_independently_and_keeps_the_mean(p):
    torch.manual_seed(0)
    out = Dropout(p)(torch.ones(40001, 4))
    assert out.unique().tolist() == pytest.approx([0, 1 / (1 - p)])
    torch.testing.assert_close((out == 0).float().mean(0), torch.full([4], p), atol=0.01, rtol=0)
    torch.testing.assert_close(out.T.corrcoef(), torch.eye(4), atol=0.02, rtol=0)
    assert Dropout(p).eval()(out) is out


@pytest.mark.parametrize("p", [0, 1])
def test_dropout_of_nothing_or_everything(p):
    assert Dropout(p)(torch.ones(9)).tolist() == [1 - p] * 9


@pytest.fixture
def on_any_cpu(monkeypatch):
    monkeypatch.setattr(matmul, "is_torch_slow", lambda: True)
    torch.manual_seed(0)


@pytest.mark.parametrize("transposed", [(), (0,), (1,), (0, 1)])
@pytest.mark.parametrize("sizes", [(601, 129, 125), (3, 62, 300, 61), (3, 4001, 191)])
def test_the_product_is_torchs_in_any_layout(sizes, transposed, on_any_cpu):
    *stack, rows, inner, columns = sizes
    leaves = [
        (x.mT.contiguous().mT if index in transposed else x).requires_grad_()
        for index, x in enumerate(
            [torch.randn(*stack, rows, inner), torch.randn(*stack, inner, columns)]
        )
    ]
    ours = matmul.matmul(*leaves)
    assert ran_fused(ours, "_Product")
    assert_agree(*(with_gradients(out, leaves) for out in (ours, leaves[0] @ leaves[1])), 1e-5)


def test_linear_has_torchs_second_derivatives(on_any_cpu):
    x, *weights = (torch.randn(s, requires_grad=True) for s in ((4, 70, 128), (64, 128), (64,)))
    results = []
    for linear in (matmul.linear, F.linear):
        (slope,) = torch.autograd.grad(linear(x / 10, *weights).tanh().sum(), x, create_graph=True)
        results.append(with_gradients(slope, weights))
    assert_agree(*results, 1e-4)
