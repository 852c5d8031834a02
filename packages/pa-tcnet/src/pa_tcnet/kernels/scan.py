"""Mamba's selective scan, with the signature and layout of mamba-ssm's ``selective_scan_fn``."""

import functools
import math
from collections.abc import Callable
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor

from pa_tcnet.kernels import scan_cpu
from physioprior.errors import InputError
from physioprior.kernels.launch import fusable
from physioprior.kernels.simd import LANES

_MAMBA_SSM_MAX_STATES = 256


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
    """Run hₜ = exp(ΔₜA)hₜ₋₁ + ΔₜBₜuₜ from h₀ = 0, and return (Cₜ·hₜ + Duₜ)·SiLU(zₜ).

    ``u``, ``delta``, ``z`` and the result are (batch, features, length). ``A`` is real,
    (features, states). ``B`` and ``C`` are (batch, states, length), (batch, groups, states, length)
    or, if constant, (features, states). ``D`` and ``delta_bias`` are (features,). The last state,
    (batch, features, states), carries no gradient.

    CUDA tensors go to mamba-ssm where it is installed. float32 CPU tensors with three-dimensional
    ``B`` and ``C`` go to the fused kernel. Everything else goes to the reference.
    """
    _check_shapes(u, delta, A, B, C)
    args = (u, delta, A, B, C, D, z, delta_bias, delta_softplus, return_last_state)
    on_gpu = u.is_cuda and u.dtype != torch.float64 and A.shape[1] <= _MAMBA_SSM_MAX_STATES
    if on_gpu and (cuda_scan := mamba_ssm_scan()):
        return cuda_scan(*args)
    if not (fusable(*(t for t in args if isinstance(t, Tensor))) and B.ndim == C.ndim == 3):
        return selective_scan_reference(*args)

    skip = u.new_zeros(len(A), 1) if D is None else D[:, None].expand(len(A), 1)
    y, state = _Scan.apply(u, _step_sizes(delta, delta_bias, delta_softplus), A, B, C, skip)
    y = _gated(y, z)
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
    """:func:`selective_scan` as a plain loop over time."""
    _check_shapes(u, delta, A, B, C)
    step = _step_sizes(delta, delta_bias, delta_softplus)
    into, out_of = _per_step(B, u), _per_step(C, u)
    state = A.new_zeros(len(u), *A.shape)  # (batch, features, states)
    outputs = []
    for value, dt, b, c in zip(u.unbind(-1), step.unbind(-1), into, out_of, strict=True):
        state = torch.exp(dt[..., None] * A) * state + (dt * value)[..., None] * b
        outputs.append((state * c).sum(dim=-1))
    y = torch.stack(outputs, dim=-1)
    y = _gated(y if D is None else y + D[:, None] * u, z).to(u.dtype)
    return (y, state.detach()) if return_last_state else y


@functools.cache
def mamba_ssm_scan() -> Callable[..., Any] | None:
    """mamba-ssm's scan, or None where the package or its compiled extension is absent."""
    try:
        import selective_scan_cuda  # type: ignore[import-not-found]  # noqa: F401
        from mamba_ssm.ops.selective_scan_interface import selective_scan_fn
    except (ImportError, OSError):
        return None
    return selective_scan_fn


def _check_shapes(u: Tensor, delta: Tensor, A: Tensor, B: Tensor, C: Tensor) -> None:
    def fits(matrix: Tensor) -> bool:
        if matrix.ndim == 2:
            return matrix.shape == A.shape
        grouped = matrix.ndim == 4 and u.shape[1] % matrix.shape[1] == 0
        per_step = (len(u), A.shape[1], u.shape[2])
        return (matrix.ndim == 3 or grouped) and (len(matrix), *matrix.shape[-2:]) == per_step

    if A.is_complex():
        raise InputError("selective_scan takes a real A. Use mamba-ssm itself for a complex one.")
    if not (
        u.ndim == 3
        and u.shape[2] > 0
        and delta.shape == u.shape
        and A.ndim == 2
        and len(A) == u.shape[1]
        and fits(B)
        and fits(C)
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


def _gated(y: Tensor, z: Tensor | None) -> Tensor:
    return y if z is None else y * F.silu(z)


def _per_step(matrix: Tensor, u: Tensor) -> tuple[Tensor, ...]:
    """B or C at each step, broadcastable to (batch, features, states)."""
    if matrix.ndim == 2:
        return (matrix,) * u.shape[2]
    if matrix.ndim == 3:
        return matrix[:, None].unbind(-1)
    return matrix.repeat_interleave(u.shape[1] // matrix.shape[1], dim=1).unbind(-1)


class _Scan(torch.autograd.Function):
    """Takes u, Δ, A, B, C, and D as (features, 1)."""

    @staticmethod
    def forward(ctx: Any, *tensors: Tensor) -> tuple[Tensor, Tensor]:
        inputs = [tensor.contiguous() for tensor in tensors]
        u, _, A, *_ = inputs
        y, last = torch.empty_like(u), u.new_empty(len(u), *A.shape)
        blocks, spans = math.ceil(len(A) / LANES), math.ceil(u.shape[2] / scan_cpu.SPAN)
        checkpoints = u.new_empty(len(u), blocks, spans, A.shape[1], LANES)
        scan_cpu.forward(*inputs, checkpoints, y, last)
        ctx.save_for_backward(*inputs, checkpoints)
        ctx.mark_non_differentiable(last)
        return y, last

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, d_y: Tensor, _d_last: Tensor) -> tuple[Tensor, ...]:
        u, step, A, B, C, D, _ = ctx.saved_tensors
        d_u, d_step = torch.empty_like(u), torch.empty_like(step)
        d_B, d_C = torch.zeros_like(B), torch.zeros_like(C)
        d_A, d_D = u.new_empty(len(u), *A.shape), u.new_empty(len(u), *D.shape)
        scan_cpu.backward(*ctx.saved_tensors, d_y.contiguous(), d_u, d_step, d_A, d_B, d_C, d_D)
        return d_u, d_step, d_A.sum(dim=0), d_B, d_C, d_D.sum(dim=0)
