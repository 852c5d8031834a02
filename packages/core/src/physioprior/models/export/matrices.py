"""Functions of symmetric matrices (…, n, n) by matrix products, since ONNX has no ``eigh``.

They need float64, and resolve eigenvalues down to 10⁻¹² of a matrix's norm.
"""

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

_MIN_EIGENVALUE = 1e-12  # relative to the norm
# This many square roots leave all eigenvalues above 0.17, where a polynomial of this degree
# approximates the logarithm well enough.
_N_ROOTS, _DEGREE = 4, 22
_MIN_STEP_TARGET = 0.03  # a step that is tuned to smaller values would lose digits of the largest


def identity_like(matrices: Tensor) -> Tensor:
    return torch.eye(matrices.shape[-1], dtype=matrices.dtype, device=matrices.device)


def diagonals(matrices: Tensor) -> Tensor:
    return (matrices * identity_like(matrices)).sum(dim=-1)


def _frobenius_norm(matrices: Tensor) -> Tensor:
    """An upper bound of the eigenvalues."""
    return ((matrices * matrices).sum(dim=(-2, -1), keepdim=True) + 1e-36).sqrt()


def _newton_schulz_steps(lowest: float) -> Iterator[tuple[float, float]]:
    """Yield (a, b) for steps s ← s · (a − b s²) that take all of [lowest, 1] to 1."""
    while lowest < 1 - 1e-5:
        target = max(lowest, _MIN_STEP_TARGET)
        gain = (3 / (1 + target + target**2)) ** 0.5
        a, b = 1.5 * gain, 0.5 * gain**3
        yield a, b
        lowest = min(lowest * (a - b * lowest**2), a - b)
    yield 1.5, 0.5  # exact even in float32, to which ONNX's exporter rounds the others


def clamp_eigenvalues(matrices: Tensor, floor: float) -> Tensor:
    """Eigenvalues below ``floor`` are raised to it: max(x, f) = x + (|x − f| − (x − f)) / 2."""
    identity = identity_like(matrices)
    excess = matrices - floor * identity
    sign = excess / _frobenius_norm(excess)
    for a, b in _newton_schulz_steps(_MIN_EIGENVALUE):
        sign = sign @ (a * identity - b * (sign @ sign))
    return matrices + (sign @ excess - excess) / 2


def logm(matrices: Tensor) -> Tensor:
    """The logarithm of positive definite matrices, by square roots and then a polynomial."""
    identity, norm, lowest = identity_like(matrices), _frobenius_norm(matrices), _MIN_EIGENVALUE
    root = matrices / norm
    for _ in range(_N_ROOTS):
        lowest, inverse = lowest**0.5, identity
        for a, b in _newton_schulz_steps(lowest):
            step = a * identity - b * (inverse @ root)
            root, inverse = root @ step, step @ inverse
    series = np.polynomial.Chebyshev.interpolate(np.log, _DEGREE, (lowest, 1))
    shift, scale = map(float, series.mapparms())
    coefficients = np.polynomial.chebyshev.cheb2poly(series.coef).tolist()
    x = scale * root + shift * identity
    total = coefficients[-1] * identity
    for coefficient in coefficients[-2::-1]:
        total = total @ x + coefficient * identity
    return 2**_N_ROOTS * total + norm.log() * identity
