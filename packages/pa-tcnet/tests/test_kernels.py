"""The fused kernels against their plain PyTorch references."""

import copy
import inspect
import os
import subprocess
import sys
from types import SimpleNamespace

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from kernel_pairs import (
    Stem,
    assert_agree,
    assert_trains_alike,
    ran_fused,
    scan_inputs,
    with_gradients,
)

from pa_tcnet import PATCNet
from pa_tcnet.kernels import scan, selective_scan, selective_scan_reference
from pa_tcnet.kernels.depthwise import depthwise, depthwise_reference
from pa_tcnet.kernels.stem import stem, stem_reference
from pa_tcnet.paper.network import Encoder, RhythmicContext
from physioprior import InputError


def check_stem(module, x):
    reference = copy.deepcopy(module).double()
    for _ in range(2):  # the second pass starts from updated running statistics
        out = module(stem, x)
        assert ran_fused(out, "pa_tcnet_stem")
        assert_agree(
            [*with_gradients(out, list(module.parameters())), *module.buffers()],
            [
                *with_gradients(
                    reference(stem_reference, x.double()), list(reference.parameters())
                ),
                *reference.buffers(),
            ],
            tolerance=1e-3,
        )


@pytest.mark.parametrize("training", [True, False])
@pytest.mark.parametrize("shape", [(1, 1, 8), (1, 1, 67), (1, 7, 129), (5, 1, 64), (3, 4, 1001)])
def test_stem_matches_its_reference(shape, training):
    torch.manual_seed(0)
    check_stem(Stem(shape[1]).train(training), 3 * torch.randn(shape))


@pytest.mark.parametrize(("taps", "filters", "depth"), [((1,), 5, 3), ((7, 70, 33), 5, 3)])
def test_stem_takes_other_filter_banks(taps, filters, depth):
    torch.manual_seed(0)
    check_stem(Stem(3, taps, filters, depth), torch.randn(2, 3, 90))


@pytest.mark.parametrize("size", [0.01, 1e3])
def test_stem_holds_on_small_large_and_strided_signals(size):
    torch.manual_seed(0)
    x = size * torch.randn(4, 200, 3).mT
    x[:, 1] = 0
    check_stem(Stem(3), x)


def test_stem_gives_an_input_gradient_for_saliency_maps():
    module, x = Stem(2).eval(), torch.randn(2, 2, 40, requires_grad=True)
    assert_agree(*(with_gradients(module(f, x), [x]) for f in (stem, stem_reference)))


def test_stem_propagates_nan():
    x = torch.randn(2, 2, 64)
    x[0, 0, 30] = torch.nan
    out = Stem(2).eval()(stem, x)
    assert out[0].isnan().any()
    assert out[1].isfinite().all()


@given(st.integers(1, 3), st.integers(1, 5), st.integers(1, 140), st.integers(1, 17), st.data())
def test_depthwise_matches_its_reference(batch, features, length, taps, data):
    torch.manual_seed(0)
    left_pad = data.draw(st.integers(0, taps - 1))
    x = torch.randn(batch, length, features).mT.requires_grad_()
    weight = torch.randn(features, 1, taps, requires_grad=True)
    out = depthwise(x, weight, left_pad)
    assert ran_fused(out, "pa_tcnet_depthwise")
    reference = depthwise_reference(x, weight, left_pad)
    assert_agree(with_gradients(out, [x, weight]), with_gradients(reference, [x, weight]))


def check_scan(inputs, tolerance=2e-4):
    options = {"delta_softplus": "z" in inputs, "return_last_state": True}
    out, state = selective_scan(**inputs, **options)
    reference, reference_state = selective_scan_reference(**inputs, **options)
    assert not state.requires_grad
    leaves = list(inputs.values())
    assert_agree(
        [state, *with_gradients(out, leaves)],
        [reference_state, *with_gradients(reference, leaves)],
        tolerance,
    )
    return out


SCAN_SIZES = [(1, 1, 1, 1), (1, 60, 15, 16), (3, 65, 37, 5), (2, 64, 125, 16), (2, 130, 3, 17)]


@pytest.mark.parametrize("extras", [True, False])
@pytest.mark.parametrize("sizes", SCAN_SIZES)
def test_scan_matches_its_reference(sizes, extras):
    assert ran_fused(check_scan(scan_inputs(*sizes, extras)), "pa_tcnet_selective_scan")


def test_scan_survives_steps_that_underflow():
    inputs = scan_inputs(2, 3, 9, 4, extras=False)
    inputs["delta"].data *= 500
    check_scan(inputs)


def test_scan_clamps_where_only_one_tile_needs_it():
    inputs = scan_inputs(2, 70, 70, 4, extras=False)
    inputs["delta"].data[1, 65, 40] = 500
    check_scan(inputs)


def test_scan_matches_an_independent_implementation():
    from mambapy.mamba import MambaBlock, MambaConfig

    t = scan_inputs(2, 6, 21, 16)
    peer = MambaBlock(MambaConfig(3, 1)).selective_scan
    expected = peer(t["u"].mT, t["delta"].mT, t["A"], t["B"].mT, t["C"].mT, t["D"]).mT
    assert_agree([selective_scan(*(t[k] for k in ("u", "delta", "A", "B", "C", "D")))], [expected])


def test_scan_takes_grouped_and_constant_matrices():
    u, delta, A, B, C = scan_inputs(2, 6, 7, 4, extras=False).values()
    grouped = selective_scan(u, delta, A, torch.stack([B, 2 * B], 1), C[:, None])
    expected = selective_scan(u, delta, A, B, C) * torch.tensor([1, 1, 1, 2, 2, 2])[:, None]
    constant = selective_scan(u, delta, A, torch.ones(6, 4), C)
    assert_agree([grouped, constant], [expected, selective_scan(u, delta, A, B * 0 + 1, C)])


def test_scan_has_the_signature_of_mamba_ssm():
    names = "u delta A B C D z delta_bias delta_softplus return_last_state"
    assert " ".join(inspect.signature(selective_scan).parameters) == names
    assert inspect.signature(selective_scan) == inspect.signature(selective_scan_reference)


def test_scan_refuses_the_time_major_layout():
    u, delta, A, B, C = scan_inputs(2, 6, 7, 4, extras=False).values()
    with pytest.raises(InputError, match="Length comes last"):
        selective_scan(u, delta, A, B.mT, C.mT)


@pytest.fixture
def mamba(monkeypatch):
    """Stands in for mamba-ssm on a GPU, and checks the types as its extension does."""

    def selective_scan_fn(u, delta, A, B, C, D=None, z=None, bias=None, *options):
        assert {tensor.dtype for tensor in (delta, B, C, z) if tensor is not None} == {u.dtype}
        assert {tensor.dtype for tensor in (A, D, bias) if tensor is not None} == {torch.float32}
        module.calls += 1
        return module.gain * selective_scan_reference(u, delta, A, B, C, D, z, bias, *options)

    module = SimpleNamespace(selective_scan_fn=selective_scan_fn, calls=0, gain=1)
    monkeypatch.setitem(sys.modules, scan.MAMBA.module, module)
    monkeypatch.setattr(scan.MAMBA, "_verdicts", {})
    monkeypatch.setattr(scan, "_may_use_mamba", lambda _device: True)
    monkeypatch.setattr(scan, "can_fuse", lambda *_: True)  # as half types are on a GPU
    return module


@pytest.mark.parametrize("narrow", ["u", "delta"])
def test_mamba_ssm_gets_the_types_that_it_needs_under_autocast(narrow, mamba):
    inputs = scan_inputs(2, 3, 5, 4)
    expected = selective_scan_reference(**inputs, delta_softplus=True)
    inputs[narrow] = inputs[narrow].half()
    assert scan.scan_backend_name(torch.device("cpu")) == "mamba-ssm"
    assert_agree([selective_scan(**inputs, delta_softplus=True)], [expected], 1e-2)
    assert mamba.calls == 3  # two of them were the self-test


def test_a_mamba_ssm_that_disagrees_is_replaced_by_our_scan(mamba):
    mamba.gain = 1.01
    with pytest.warns(UserWarning, match="mamba-ssm does not work on cpu .* Our own scan runs"):
        assert ran_fused(check_scan(scan_inputs(2, 3, 5, 4)), "pa_tcnet_selective_scan")
    assert scan.scan_backend_name(torch.device("cpu")) == "fused"


@given(st.integers(1, 9), st.data())
def test_unfused_depthwise_matches_its_reference(taps, data):
    x, weight = torch.randn(2, 3, 7).double(), torch.randn(3, 1, taps).double()
    left_pad = data.draw(st.integers(0, taps - 1))
    assert_agree([depthwise(x, weight, left_pad)], [depthwise_reference(x, weight, left_pad)])


@pytest.mark.parametrize("shape", [(2, 1, 71), (5, 3, 512), (3, 2, 1001)])
def test_the_fusion_block_trains_as_its_layers_do(shape):
    def build(kernels):
        return Encoder(shape[1], 6, fused=kernels == "auto")

    torch.manual_seed(1)
    assert_trains_alike(build, [3 * torch.randn(shape)], "_Fusion", tolerance=1e-3)


@pytest.mark.parametrize("shape", [(4, 1, 3), (3, 6, 5), (64, 15, 30)])
def test_the_context_trains_as_its_layers_do(shape):
    def build(kernels):
        return RhythmicContext(shape[2], fused=kernels == "auto")

    torch.manual_seed(1)
    assert_trains_alike(build, [torch.randn(shape, requires_grad=True)], "IndexSelect", 1e-3)


def test_a_second_process_compiles_nothing_and_keeps_its_thread_count():
    PATCNet(3, 128)(torch.randn(2, 3, 128)).sum().backward()
    script = """
import torch
from numba.core import event
from pa_tcnet import PATCNet
torch.set_num_threads(1)
with event.install_recorder("numba:run_pass") as passes:
    PATCNet(3, 128)(torch.randn(2, 3, 128)).sum().backward()
print(len(passes.buffer), torch.get_num_threads())
"""
    environment = {**os.environ, "NUMBA_NUM_THREADS": "2"}
    printed = subprocess.check_output([sys.executable, "-c", script], text=True, env=environment)
    assert printed.split() == ["0", "1"]
