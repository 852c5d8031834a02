"""The paper's leaky integrate-and-fire neuron: fused on a CPU, and through snnTorch."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from physioprior.errors import InputError, check_number
from physioprior.kernels.launch import fusable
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

    Float32 on a CPU is fused, with first derivatives only. Anything else runs
    :func:`lif_reference`.
    """
    decays, thresholds = _checked(current, decay, threshold, alpha, beta)
    if not fusable(current):
        return lif_reference(current, decays, thresholds, alpha=alpha, beta=beta)
    per_neuron = (v.expand(current.shape[1:]).reshape(-1) for v in (decays.clamp(0, 1), thresholds))
    return _Fused.apply(current, *per_neuron, float(alpha), float(beta))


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

    decays, thresholds = _checked(current, decay, threshold, alpha, beta)
    # Leaky's own spike function needs u > threshold, so ours decides both spike and reset. Its
    # delayed reset zeroes u before the next decay, which equals the paper's immediate one.
    neuron = snntorch.Leaky(
        decays,
        thresholds,
        spike_grad=lambda excess: _Spike.apply(excess, alpha, beta),
        reset_mechanism="zero",
    )
    neuron.instances.remove(neuron)  # snnTorch would keep every neuron, and its graph, for good
    potential, spikes = current.new_zeros(current.shape[1:]), []
    for step in current.unbind():
        fired, potential = neuron(step, potential.to(current.dtype))
        spikes.append(fired)
    return torch.stack(spikes).to(current.dtype) if spikes else current.clone()


def _checked(
    current: Tensor, decay: float | Tensor, threshold: float | Tensor, alpha: float, beta: float
) -> tuple[Tensor, Tensor]:
    """The decay and the threshold, as tensors of the current's type."""
    if not (isinstance(current, Tensor) and current.is_floating_point() and current.ndim):
        raise InputError("current must be a floating-point tensor of shape (time, batch, …).")
    check_number("alpha", alpha, 0)
    check_number("beta", beta, 1e-6)
    if not isinstance(decay, Tensor):
        check_number("decay", decay, 0, 1)
    decays, thresholds = (
        torch.as_tensor(value, dtype=current.dtype, device=current.device)
        for value in (decay, threshold)
    )
    for name, value in (("decay", decays), ("threshold", thresholds)):
        try:
            value.expand(current.shape[1:])
        except RuntimeError as error:
            raise InputError(
                f"{name} has shape {tuple(value.shape)}, and one time step of the current has "
                f"{tuple(current.shape[1:])}. Give one number, or a shape that broadcasts to that."
            ) from error
    return decays, thresholds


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


class _Fused(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, current: Tensor, decay: Tensor, threshold: Tensor, alpha: float, beta: float
    ) -> Tensor:
        spikes = _empty(current.shape)
        inputs = [x.contiguous() for x in (current.reshape(len(current), -1), decay, threshold)]
        neuron_cpu.forward(*inputs, _block(len(decay)), spikes.view(len(current), -1))
        ctx.save_for_backward(*inputs)
        ctx.surrogate = alpha, beta
        return spikes

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, d_spikes: Tensor) -> tuple[Tensor, Tensor, Tensor, None, None]:
        current, decay, threshold = ctx.saved_tensors
        d_current = _empty(d_spikes.shape)
        d_decay, d_threshold = torch.zeros_like(decay), torch.zeros_like(threshold)
        neuron_cpu.backward(
            *(current, decay, threshold, *ctx.surrogate, _block(len(decay))),
            d_spikes.reshape(current.shape).contiguous(),
            *(d_current.view(current.shape), d_decay, d_threshold),
        )
        return d_current, d_decay, d_threshold, None, None


def _empty(shape: torch.Size) -> Tensor:
    """NumPy asks for huge pages. Faulting in torch's small ones can cost more than the kernel."""
    return torch.from_numpy(np.empty(shape, np.float32))


def _block(neurons: int) -> int:
    """One share per thread, in whole cache lines: long rows are what the memory serves fastest."""
    return 16 * -(-neurons // (16 * torch.get_num_threads()))
