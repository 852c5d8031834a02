"""Mamba's selective scan, with the signature and layout of mamba-ssm's ``selective_scan_fn``."""

import functools
from collections.abc import Callable
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor

from pa_tcnet.kernels import scan_cpu
from pa_tcnet.kernels.launch import fusable
from pa_tcnet.kernels.simd import LANES
from physioprior.errors import InputError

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

    y, state = _Scan.apply(u, _step_sizes(delta, delta_bias, delta_softplus), A, B, C)
    y = _skip_and_gate(y, u, D, z)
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
    y = _skip_and_gate(torch.stack(outputs, dim=-1), u, D, z).to(u.dtype)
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


def _skip_and_gate(y: Tensor, u: Tensor, D: Tensor | None, z: Tensor | None) -> Tensor:
    if D is not None:
        y = y + D[:, None] * u
    return y if z is None else y * F.silu(z)


def _per_step(matrix: Tensor, u: Tensor) -> tuple[Tensor, ...]:
    """B or C at each step, broadcastable to (batch, features, states)."""
    if matrix.ndim == 2:
        return (matrix,) * u.shape[2]
    if matrix.ndim == 3:
        return matrix[:, None].unbind(-1)
    return matrix.repeat_interleave(u.shape[1] // matrix.shape[1], dim=1).unbind(-1)


def _features_last(x: Tensor) -> Tensor:
    """(…, features, n) → contiguous (…, n, features), zero-padded to whole vectors."""
    return F.pad(x.mT, (0, -x.shape[-2] % LANES)).contiguous()


class _Scan(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, u: Tensor, step: Tensor, A: Tensor, B: Tensor, C: Tensor
    ) -> tuple[Tensor, Tensor]:
        features = len(A)
        inputs = [*map(_features_last, (u, step, A)), B.mT.contiguous(), C.mT.contiguous()]
        y, state = torch.empty_like(inputs[0]), u.new_zeros(len(u), *inputs[2].shape)
        scan_cpu.forward(*inputs, y, state)
        ctx.save_for_backward(*inputs)
        state = state[..., :features].mT.contiguous()
        ctx.mark_non_differentiable(state)
        return y[..., :features].contiguous().mT, state

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, d_y: Tensor, _d_state: Tensor) -> tuple[Tensor, ...]:
        u, step, rates, into, out_of = ctx.saved_tensors
        d_u, d_step, d_into, d_out_of = map(torch.zeros_like, (u, step, into, out_of))
        d_rates = u.new_zeros(len(u), *rates.shape)
        scan_cpu.backward(
            *ctx.saved_tensors, _features_last(d_y), d_u, d_step, d_rates, d_into, d_out_of
        )
        unpadded = (grad[..., : d_y.shape[1]].mT for grad in (d_u, d_step, d_rates.sum(dim=0)))
        return *unpadded, d_into.mT, d_out_of.mT
