"""The paper's leaky integrate-and-fire neuron: fused, and through snnTorch."""

from functools import partial
from typing import Any

import torch
from torch import Tensor

from physioprior._utils.errors import InputError, check_number
from physioprior.kernels import gpu
from physioprior.kernels.operators import fusable_anywhere, operator, with_first_derivatives
from snn_mi.kernels import neuron_cpu


def lif(
    current: Tensor,
    decay: float | Tensor,
    threshold: float | Tensor,
    *,
    alpha: float = 1.0,
    beta: float = 1.0,
) -> Tensor:
    """Turn (time, batch, …) currents into spikes of 0 or 1, starting from rest.

    Each step, u ← decay · u + current; the neuron fires if u ≥ threshold, and then u ← 0.
    Backwards, ∂spike/∂u = alpha · max(0, 1 − |u − threshold| / beta), and the reset passes no
    gradient. ``decay`` and ``threshold`` are numbers, or tensors that broadcast over one step and
    may be learned; a tensor's decay is clamped to [0, 1].

    Float32 is fused, with first derivatives only. So are half types on a GPU, where the potential
    is float32. Anything else, and Apple's GPU, runs :func:`lif_reference`.
    """
    _check(current, decay, threshold, alpha, beta)
    if not fusable_anywhere(current):
        return lif_reference(current, decay, threshold, alpha=alpha, beta=beta)
    wide = current.float()
    decays, thresholds = _like(wide, decay).clamp(0, 1), _like(wide, threshold)
    per_neuron = [
        parameter.expand(current.shape[1:]).reshape(-1) for parameter in (decays, thresholds)
    ]
    return _lif(wide, per_neuron[0], per_neuron[1], float(alpha), float(beta)).to(current.dtype)


def lif_reference(
    current: Tensor,
    decay: float | Tensor,
    threshold: float | Tensor,
    *,
    alpha: float = 1.0,
    beta: float = 1.0,
) -> Tensor:
    """:func:`lif`, as a loop over ``snntorch.Leaky``."""
    import snntorch

    _check(current, decay, threshold, alpha, beta)
    # Leaky's own spike function needs u > threshold, so ours decides both spike and reset. Its
    # delayed reset zeroes u before the next decay, which equals the paper's immediate one.
    neuron = snntorch.Leaky(
        _like(current, decay),
        _like(current, threshold),
        spike_grad=lambda excess: _Spike.apply(excess, alpha, beta),
        reset_mechanism="zero",
    )
    neuron.instances.remove(neuron)  # snnTorch would keep every neuron, and its graph, for good
    potential, spikes = current.new_zeros(current.shape[1:]), []
    for step in current.unbind():
        fired, potential = neuron(step, potential.to(current.dtype))
        spikes.append(fired)
    return torch.stack(spikes).to(current.dtype) if spikes else current.clone()


def _check(
    current: Tensor, decay: float | Tensor, threshold: float | Tensor, alpha: float, beta: float
) -> None:
    if not (isinstance(current, Tensor) and current.is_floating_point() and current.ndim):
        raise InputError("current must be a floating-point tensor of shape (time, batch, …).")
    check_number("alpha", alpha, 0)
    check_number("beta", beta, 1e-6)
    if not isinstance(decay, Tensor):
        check_number("decay", decay, 0, 1)
    step = current.shape[1:]
    for name, value in (("decay", decay), ("threshold", threshold)):
        shape = () if isinstance(value, int | float) else torch.as_tensor(value).shape
        sizes = zip(reversed(shape), reversed(step), strict=False)
        if len(shape) > len(step) or any(given != 1 and given != size for given, size in sizes):
            raise InputError(
                f"{name} has shape {tuple(shape)}, and one time step of the current has "
                f"{tuple(step)}. Give one number, or a shape that broadcasts to that."
            )


def _like(current: Tensor, value: float | Tensor) -> Tensor:
    if isinstance(value, int | float):
        return current.new_full((), value)  # a copy from the host would wait for the device
    return torch.as_tensor(value, dtype=current.dtype, device=current.device)


class _Spike(torch.autograd.Function):
    """A step at 0, with the triangular surrogate. snnTorch's ``triangular`` is no triangle."""

    @staticmethod
    def forward(ctx: Any, excess: Tensor, alpha: float, beta: float) -> Tensor:
        ctx.save_for_backward(excess)
        ctx.surrogate = alpha, beta
        return (excess >= 0).to(excess.dtype)

    @staticmethod
    def backward(ctx: Any, d_spikes: Tensor) -> tuple[Tensor, None, None]:
        (excess,), (alpha, beta) = ctx.saved_tensors, ctx.surrogate
        return d_spikes * alpha * (1 - excess.abs() / beta).clamp(min=0), None, None


class _Twin:
    """:func:`lif_reference`, in the form of the kernels."""

    @staticmethod
    def forward(current: Tensor, decay: Tensor, threshold: Tensor, **surrogate: float) -> Tensor:
        flat = current.reshape(len(current), -1)
        return lif_reference(flat, decay, threshold, **surrogate).view(current.shape)

    @staticmethod
    def backward(*saved: Any) -> tuple[Tensor, ...]:
        *inputs, alpha, beta, d_spikes = saved
        twin = partial(_Twin.forward, alpha=alpha, beta=beta)
        return gpu.gradients(lambda *leaves: [twin(*leaves)], inputs, [d_spikes])


def _trial(way: Any, device: torch.device) -> list[Tensor]:
    current, d_spikes, decay, threshold = gpu.random_inputs(
        device, (19, 150), (19, 150), (150,), (150,)
    )
    # In quarters, so that many potentials land exactly on the threshold
    inputs = [
        (4 * x).round() / 4 for x in (current, 0.5 + decay.tanh() / 4, 0.25 + threshold.abs())
    ]
    return [way.forward(*inputs), *way.backward(*inputs, 0.7, 1.5, d_spikes)]


WAYS = gpu.Backends(
    neuron_cpu,
    gpu.VerifiedGpuKernel(
        "The Triton kernel of lif", "snn_mi.kernels.neuron_triton", _Twin, _trial
    ),
)


@operator("snn_mi::lif", lambda current, *_: current.new_empty(current.shape))
def _lif(current: Tensor, decay: Tensor, threshold: Tensor, alpha: float, beta: float) -> Tensor:
    """``decay`` and ``threshold`` are flat, with a value for each neuron of one step."""
    return WAYS.run("forward", current, decay, threshold)


@operator("snn_mi::lif_backward", lambda *args: tuple(x.new_empty(x.shape) for x in args[:3]))
def _lif_backward(
    current: Tensor, decay: Tensor, threshold: Tensor, alpha: float, beta: float, d_spikes: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    return WAYS.run("backward", current, decay, threshold, alpha, beta, d_spikes)


with_first_derivatives("snn_mi::lif", lambda *args: (*_lif_backward(*args), None, None))
