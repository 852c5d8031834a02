"""Mamba's selective scan, with the signature and layout of mamba-ssm's ``selective_scan_fn``."""

import functools
from importlib.util import find_spec
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor

from pa_tcnet.kernels import scan_cpu
from pa_tcnet.kernels.layouts import GPU_MAX_STATES, GPU_SPAN
from physioprior._utils.errors import InputError
from physioprior.kernels import gpu
from physioprior.kernels.operators import can_fuse, operator, register_backward


def selective_scan(
    u: Tensor,
    delta: Tensor,
    A: Tensor,
    B: Tensor,
    C: Tensor,
    D: Tensor | None = None,
    z: Tensor | None = None,
    delta_bias: Tensor | None = None,
    delta_softplus: bool = False,
    return_last_state: bool = False,
) -> Tensor | tuple[Tensor, Tensor]:
    """Run Mamba's selective scan, as mamba-ssm's `selective_scan_fn` does.

    From h₀ = 0, the state follows hₜ = exp(ΔₜA)hₜ₋₁ + ΔₜBₜuₜ. The output is
    (Cₜ·hₜ + Duₜ)·SiLU(zₜ).

    On a GPU, mamba-ssm's kernel runs if it is installed, except under `torch.compile` and
    `torch.export`. Otherwise our fused kernel runs if `B` and `C` are three-dimensional and the
    type is float32, or a half type on a GPU. All other cases, Apple's GPU, and more than 256
    states on any GPU use `selective_scan_reference`.

    Parameters
    ----------
    u : Tensor, shape (batch, features, length)
        The input.
    delta : Tensor, shape (batch, features, length)
        The step sizes Δ, before `delta_bias` and the softplus.
    A : Tensor, shape (features, states)
        The diagonal of each feature's state matrix. It must be real.
    B, C : Tensor, shape (batch, states, length)
        The input and output matrices. They may also be (batch, groups, states, length) or, if
        they are constant, (features, states).
    D : Tensor, shape (features,), optional
        The weights of the skip connection.
    z : Tensor, shape (batch, features, length), optional
        The gate. Without it, the output is not gated.
    delta_bias : Tensor, shape (features,), optional
        Added to `delta`.
    delta_softplus : bool, default=False
        Apply a softplus to `delta`, after the bias.
    return_last_state : bool, default=False
        Also return the last state.

    Returns
    -------
    y : Tensor, shape (batch, features, length)
        The output.
    last_state : Tensor, shape (batch, features, states)
        Only with `return_last_state`. It carries no gradient.

    Raises
    ------
    InputError
        If the shapes do not match, or if `A` is complex.
    """
    _check_shapes(u, delta, A, B, C)
    args = (u, delta, A, B, C, D, z, delta_bias, delta_softplus, return_last_state)
    states_fit = u.is_cpu or A.shape[1] <= GPU_MAX_STATES
    if not (states_fit and can_fuse(*(t for t in args if isinstance(t, Tensor)))):
        return selective_scan_reference(*args)
    may_use_mamba = not torch.compiler.is_compiling() and _may_use_mamba(u.device)
    if may_use_mamba and MAMBA.module_for(u.device):
        return MAMBA.module_for(u.device).selective_scan_fn(*_cast_for_mamba(*args))
    if not B.ndim == C.ndim == 3:
        return selective_scan_reference(*args)

    # On a transposed delta, torch.compile predicts the wrong strides for softplus's gradient.
    step = _step_sizes(delta.float().contiguous(), delta_bias, delta_softplus)
    skip = step.new_zeros(A.shape[0]) if D is None else D.float()
    if skip.shape != A.shape[:1]:
        skip = skip.expand(A.shape[0])
    y, state, _ = _scan(u.float(), step, A.float(), B.float(), C.float(), skip)
    y = _apply_gate(y, z).to(u.dtype)
    return (y, state) if return_last_state else y


def selective_scan_reference(
    u: Tensor,
    delta: Tensor,
    A: Tensor,
    B: Tensor,
    C: Tensor,
    D: Tensor | None = None,
    z: Tensor | None = None,
    delta_bias: Tensor | None = None,
    delta_softplus: bool = False,
    return_last_state: bool = False,
) -> Tensor | tuple[Tensor, Tensor]:
    """Run `selective_scan` as a plain PyTorch loop over time.

    Parameters
    ----------
    u, delta : Tensor, shape (batch, features, length)
        The input, and the step sizes Δ.
    A : Tensor, shape (features, states)
        The diagonal of each feature's state matrix.
    B, C : Tensor
        The input and output matrices, in any shape that `selective_scan` takes.
    D, z, delta_bias : Tensor, optional
        The skip weights, the gate and the bias of `delta`, as in `selective_scan`.
    delta_softplus, return_last_state : bool, default=False
        As in `selective_scan`.

    Returns
    -------
    y : Tensor, shape (batch, features, length)
        The output.
    last_state : Tensor, shape (batch, features, states)
        Only with `return_last_state`. It carries no gradient.
    """
    _check_shapes(u, delta, A, B, C)
    step = _step_sizes(delta, delta_bias, delta_softplus)
    B_steps, C_steps = _per_step(B, u), _per_step(C, u)
    state = A.new_zeros(u.shape[0], *A.shape)  # (batch, features, states)
    outputs = []
    for value, dt, b, c in zip(u.unbind(-1), step.unbind(-1), B_steps, C_steps, strict=True):
        state = torch.exp(dt[..., None] * A) * state + (dt * value)[..., None] * b
        outputs.append((state * c).sum(dim=-1))
    y = torch.stack(outputs, dim=-1)
    if D is not None:
        y = y + D[:, None] * u
    y = _apply_gate(y, z).to(u.dtype)
    return (y, state.detach()) if return_last_state else y


def scan_backend_name(device: torch.device) -> str:
    """The name of the implementation that ``selective_scan`` uses on this device."""
    if _may_use_mamba(device) and not MAMBA.has_failed(device):
        return "mamba-ssm"
    return BACKENDS.backend_name(device, "reference")


@functools.cache
def _may_use_mamba(device: torch.device) -> bool:
    return device.type == "cuda" and find_spec("mamba_ssm") is not None


def _cast_for_mamba(*args: Any) -> tuple[Any, ...]:
    """mamba-ssm needs the weights in float32, and every sequence in the type of ``u``."""
    return tuple(
        argument.to(args[0].dtype if argument.ndim > 2 else torch.float32)
        if isinstance(argument, Tensor)
        else argument
        for argument in args
    )


def _check_shapes(u: Tensor, delta: Tensor, A: Tensor, B: Tensor, C: Tensor) -> None:
    def has_valid_shape(matrix: Tensor) -> bool:
        if matrix.ndim == 2:
            return matrix.shape == A.shape
        grouped = matrix.ndim == 4 and u.shape[1] % matrix.shape[1] == 0
        per_step = (u.shape[0], A.shape[1], u.shape[2])
        return (matrix.ndim == 3 or grouped) and (matrix.shape[0], *matrix.shape[-2:]) == per_step

    if A.is_complex():
        raise InputError("selective_scan takes a real A. Use mamba-ssm itself for a complex one.")
    if not (
        u.ndim == 3
        and u.shape[2] > 0
        and delta.shape == u.shape
        and A.ndim == 2
        and A.shape[0] == u.shape[1]
        and has_valid_shape(B)
        and has_valid_shape(C)
    ):
        u_, delta_, a, b, c = (tuple(t.shape) for t in (u, delta, A, B, C))
        raise InputError(
            f"selective_scan got u {u_}, delta {delta_}, A {a}, B {b} and C {c}. Length comes "
            "last: pass u and delta as (batch, features, length), A as (features, states), and "
            "B and C as (batch, states, length)."
        )


def _step_sizes(delta: Tensor, bias: Tensor | None, softplus: bool) -> Tensor:
    if bias is not None:
        delta = delta + bias[:, None]
    return F.softplus(delta) if softplus else delta


def _apply_gate(y: Tensor, z: Tensor | None) -> Tensor:
    return y if z is None else y * F.silu(z)


def _per_step(matrix: Tensor, u: Tensor) -> tuple[Tensor, ...]:
    """B or C at each step, broadcastable to (batch, features, states)."""
    if matrix.ndim == 2:
        return (matrix,) * u.shape[2]
    if matrix.ndim == 3:
        return matrix[:, None].unbind(-1)
    return matrix.repeat_interleave(u.shape[1] // matrix.shape[1], dim=1).unbind(-1)


def _empty_checkpoints(u: Tensor, A: Tensor) -> Tensor:
    if gpu.runs_numba(u):
        return scan_cpu.empty_checkpoints(u, A)
    return u.new_empty(u.shape[0], (u.shape[2] + GPU_SPAN - 1) // GPU_SPAN, *A.shape)


class _ReferenceBackend:
    """``selective_scan_reference``, with the interfaces of our kernels and of mamba-ssm's."""

    selective_scan_fn = staticmethod(selective_scan_reference)

    @staticmethod
    def forward(*inputs: Tensor) -> tuple[Tensor, ...]:
        u, step, A, B, C, D = inputs
        y, last_state = selective_scan_reference(u, step, A, B, C, D, return_last_state=True)
        return y, last_state, _empty_checkpoints(u, A).zero_()

    @staticmethod
    def backward(*saved: Tensor) -> tuple[Tensor, ...]:
        return gpu.gradients(
            lambda *leaves: _ReferenceBackend.forward(*leaves)[:1], saved[:6], saved[-1:]
        )


def _self_test_inputs(
    device: torch.device, features: int = 9, states: int = 16, length: int = 19
) -> tuple[list[Tensor], Tensor]:
    """Inputs, and an output gradient."""
    u_shape, B_shape = (1, features, length), (1, states, length)
    u, step, A, B, C, D, d_y = gpu.random_inputs(
        device, u_shape, u_shape, (features, states), B_shape, B_shape, (features,), u_shape
    )
    return [u, step.abs() / 4, -A.abs(), B, C, D], d_y


def _self_test(backend: Any, device: torch.device, *sizes: int) -> list[Tensor]:
    inputs, d_y = _self_test_inputs(device, *sizes)
    y, last_state, checkpoints = backend.forward(*inputs)
    return [y, last_state, *backend.backward(*inputs, checkpoints, d_y)]


def _mamba_self_test(backend: Any, device: torch.device) -> list[Tensor]:
    inputs, d_y = _self_test_inputs(device)
    gradients = gpu.gradients(lambda *leaves: [backend.selective_scan_fn(*leaves)], inputs, [d_y])
    return [backend.selective_scan_fn(*inputs), *gradients]


BACKENDS = gpu.Backends(
    scan_cpu,
    gpu.VerifiedGpuKernel(
        "The Triton kernel of the scan",
        "pa_tcnet.kernels.scan_triton",
        _ReferenceBackend,
        _self_test,
    ),
    # A length of 19 covers two spans of steps.
    test_sizes=lambda u, _, A, *__: (*A.shape, gpu.compiled_like(u.shape[2], 19)),
)
MAMBA = gpu.VerifiedGpuKernel(
    "mamba-ssm",
    "mamba_ssm.ops.selective_scan_interface",
    _ReferenceBackend,
    _mamba_self_test,
    fallback_note="Our own scan runs in its place",
)


def _fake(u: Tensor, _step: Tensor, A: Tensor, *_: Tensor) -> tuple[Tensor, ...]:
    return u.new_empty(u.shape), u.new_empty(u.shape[0], *A.shape), _empty_checkpoints(u, A)


@operator("pa_tcnet::selective_scan", _fake)
def _scan(
    u: Tensor, step: Tensor, A: Tensor, B: Tensor, C: Tensor, D: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """The output before its gate, the last state, and the checkpoints."""
    return BACKENDS.run("forward", u, step, A, B, C, D)


@operator(
    "pa_tcnet::selective_scan_backward", lambda *args: tuple(x.new_empty(x.shape) for x in args[:6])
)
def _scan_backward(
    u: Tensor, step: Tensor, A: Tensor, B: Tensor, C: Tensor, D: Tensor,
    checkpoints: Tensor, d_y: Tensor,
) -> tuple[Tensor, Tensor, Tensor, Tensor, Tensor, Tensor]:  # fmt: skip
    return BACKENDS.run("backward", u, step, A, B, C, D, checkpoints, d_y)


register_backward("pa_tcnet::selective_scan", _scan_backward, n_saved=1, n_constant=2)
