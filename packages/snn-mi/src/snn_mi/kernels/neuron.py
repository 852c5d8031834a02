"""The paper's leaky integrate-and-fire neuron: fused, and through snnTorch."""

import math
from functools import partial
from typing import Any

import torch
from torch import Tensor

from physioprior._utils.errors import InputError, check_number
from physioprior.kernels import gpu
from physioprior.kernels.operators import can_fuse, operator, register_backward
from snn_mi.kernels import neuron_cpu


def lif(
    current: Tensor,
    decay: float | Tensor,
    threshold: float | Tensor,
    *,
    alpha: float = 1.0,
    beta: float = 1.0,
) -> Tensor:
    """Run leaky integrate-and-fire neurons over time, starting from rest.

    In each step, u ← decay · u + current. If u ≥ threshold, the neuron fires and u ← 0.
    In the backward pass, ∂spike/∂u = alpha · max(0, 1 − |u − threshold| / beta), and the reset
    passes no gradient.

    Parameters
    ----------
    current : Tensor, shape (n_times, batch, ...)
        The input current, of a floating-point type.
    decay : float or Tensor
        Share of the potential u that remains after one step, from 0 to 1. A tensor must broadcast
        over one time step, may be learned, and is clamped to that range.
    threshold : float or Tensor
        The potential at which a neuron fires. A tensor must broadcast over one time step, and may
        be learned.
    alpha : float, default=1.0
        Height of the triangular surrogate gradient.
    beta : float, default=1.0
        Half-width of the triangular surrogate gradient.

    Returns
    -------
    Tensor, shape (n_times, batch, ...)
        Spikes of 0 or 1, with the type of `current`.

    Raises
    ------
    InputError
        If an argument has the wrong type, shape or range.

    Notes
    -----
    Float32 runs in a fused kernel, which has first derivatives only. So do half types on a GPU,
    with a float32 potential. Other types, and Apple's GPU, run `lif_reference`.
    """
    _check_arguments(current, decay, threshold, alpha, beta)
    if not can_fuse(current):
        return lif_reference(current, decay, threshold, alpha=alpha, beta=beta)
    current32 = current.float()
    decay = (
        decay if isinstance(decay, int | float) else _as_tensor_like(current32, decay).clamp(0, 1)
    )
    decays, thresholds = _for_each_neuron(current32, decay), _for_each_neuron(current32, threshold)
    return _lif(current32, decays, thresholds, float(alpha), float(beta)).to(current.dtype)


def lif_reference(
    current: Tensor,
    decay: float | Tensor,
    threshold: float | Tensor,
    *,
    alpha: float = 1.0,
    beta: float = 1.0,
) -> Tensor:
    """Run the same neurons as `lif`, as a Python loop over `snntorch.Leaky`.

    Parameters
    ----------
    current : Tensor, shape (n_times, batch, ...)
        The input current, of a floating-point type.
    decay : float or Tensor
        Share of the potential that remains after one step, as in `lif`.
    threshold : float or Tensor
        The potential at which a neuron fires, as in `lif`.
    alpha : float, default=1.0
        Height of the triangular surrogate gradient.
    beta : float, default=1.0
        Half-width of the triangular surrogate gradient.

    Returns
    -------
    Tensor, shape (n_times, batch, ...)
        Spikes of 0 or 1, with the type of `current`.

    Raises
    ------
    InputError
        If an argument has the wrong type, shape or range.
    """
    import snntorch

    _check_arguments(current, decay, threshold, alpha, beta)
    # Leaky's own spike function needs u > threshold, so ours decides both spike and reset. Its
    # delayed reset zeroes u before the next decay, which equals the paper's immediate one.
    neuron = snntorch.Leaky(
        _as_tensor_like(current, decay),
        _as_tensor_like(current, threshold),
        spike_grad=lambda excess: _SurrogateSpike.apply(excess, alpha, beta),
        reset_mechanism="zero",
    )
    neuron.instances.remove(neuron)  # or snnTorch keeps every neuron and its graph forever
    potential, spikes = current.new_zeros(current.shape[1:]), []
    for step in current.unbind():
        fired, potential = neuron(step, potential.to(current.dtype))
        spikes.append(fired)
    return torch.stack(spikes).to(current.dtype) if spikes else current.clone()


def _check_arguments(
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


def _for_each_neuron(current: Tensor, value: float | Tensor) -> Tensor:
    if isinstance(value, int | float):
        return current.new_full((math.prod(current.shape[1:]),), value)
    return _as_tensor_like(current, value).expand(current.shape[1:]).reshape(-1)


def _as_tensor_like(current: Tensor, value: float | Tensor) -> Tensor:
    if isinstance(value, int | float):
        return current.new_full((), value)  # a copy from the host would wait for the device
    return torch.as_tensor(value, dtype=current.dtype, device=current.device)


class _SurrogateSpike(torch.autograd.Function):
    """A step at 0 with a triangular gradient. snnTorch's ``triangular`` has another shape."""

    @staticmethod
    def forward(ctx: Any, excess: Tensor, alpha: float, beta: float) -> Tensor:
        ctx.save_for_backward(excess)
        ctx.surrogate = alpha, beta
        return (excess >= 0).to(excess.dtype)

    @staticmethod
    def backward(ctx: Any, d_spikes: Tensor) -> tuple[Tensor, None, None]:
        (excess,), (alpha, beta) = ctx.saved_tensors, ctx.surrogate
        return d_spikes * alpha * (1 - excess.abs() / beta).clamp(min=0), None, None


class _ReferenceBackend:
    """``lif_reference`` with the interface of the CPU and Triton kernels."""

    @staticmethod
    def forward(current: Tensor, decay: Tensor, threshold: Tensor, **surrogate: float) -> Tensor:
        flat = current.reshape(len(current), -1)
        return lif_reference(flat, decay, threshold, **surrogate).view(current.shape)

    @staticmethod
    def backward(*saved: Any) -> tuple[Tensor, ...]:
        *inputs, alpha, beta, d_spikes = saved
        forward = partial(_ReferenceBackend.forward, alpha=alpha, beta=beta)
        return gpu.gradients(lambda *leaves: [forward(*leaves)], inputs, [d_spikes])


def _run_self_test(backend: Any, device: torch.device, steps: int, neurons: int) -> list[Tensor]:
    """Spikes and gradients for small random inputs, on which two backends are compared."""
    current, d_spikes, decay, threshold = gpu.random_inputs(
        device, (steps, neurons), (steps, neurons), (neurons,), (neurons,)
    )
    decay, threshold = 0.5 + decay.tanh() / 4, 0.25 + threshold.abs()
    # Rounded to quarters, so that many potentials land exactly on the threshold.
    inputs = [(4 * x).round() / 4 for x in (current, decay, threshold)]
    alpha, beta = 0.7, 1.5
    return [backend.forward(*inputs), *backend.backward(*inputs, alpha, beta, d_spikes)]


BACKENDS = gpu.Backends(
    neuron_cpu,
    gpu.VerifiedGpuKernel(
        "The Triton kernel of lif",
        "snn_mi.kernels.neuron_triton",
        _ReferenceBackend,
        _run_self_test,
    ),
    test_sizes=lambda current, decay, *_: (
        gpu.compiled_like(len(current), 19),
        gpu.compiled_like(len(decay), 150),
    ),
)


@operator("snn_mi::lif", lambda current, *_: current.new_empty(current.shape))
def _lif(current: Tensor, decay: Tensor, threshold: Tensor, alpha: float, beta: float) -> Tensor:
    """``decay`` and ``threshold`` are flat, with a value for each neuron of one step."""
    return BACKENDS.run("forward", current, decay, threshold)


@operator("snn_mi::lif_backward", lambda *args: tuple(x.new_empty(x.shape) for x in args[:3]))
def _lif_backward(
    current: Tensor, decay: Tensor, threshold: Tensor, alpha: float, beta: float, d_spikes: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    return BACKENDS.run("backward", current, decay, threshold, alpha, beta, d_spikes)


register_backward("snn_mi::lif", lambda *args: (*_lif_backward(*args), None, None))
