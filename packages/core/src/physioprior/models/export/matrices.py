"""Functions of symmetric matrices (…, n, n) from a fixed number of products: ONNX has no eigh.

They need float64, and resolve eigenvalues down to 10⁻¹² of a matrix's size.
"""

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

_LEAST = 1e-12
_ROOTS, _DEGREE = 4, 22  # they leave the eigenvalues above 0.17, where that polynomial suffices
_BOLDEST = 0.03  # steps that were made for smaller values would cancel digits of the largest


def identity_like(matrices: Tensor) -> Tensor:
    return torch.eye(matrices.shape[-1], dtype=matrices.dtype, device=matrices.device)


def diagonals(matrices: Tensor) -> Tensor:
    return (matrices * identity_like(matrices)).sum(dim=-1)


def _size(matrices: Tensor) -> Tensor:
    """Frobenius's norm, which no eigenvalue exceeds."""
    return ((matrices * matrices).sum(dim=(-2, -1), keepdim=True) + 1e-36).sqrt()


def _steps(least: float) -> Iterator[tuple[float, float]]:
    """Newton-Schulz steps s ← s · (a − b s²) that take all of [least, 1] to 1."""
    while least < 1 - 1e-5:
        aim = max(least, _BOLDEST)
        gain = (3 / (1 + aim + aim**2)) ** 0.5
        a, b = 1.5 * gain, 0.5 * gain**3
        yield a, b
        least = min(least * (a - b * least**2), a - b)
    yield 1.5, 0.5  # exact even in float32, to which ONNX's exporter rounds the others


def clamp_eigenvalues(matrices: Tensor, floor: float) -> Tensor:
    """Eigenvalues below ``floor`` are raised to it: max(x, f) = x + (|x − f| − (x − f)) / 2."""
    identity = identity_like(matrices)
    excess = matrices - floor * identity
    sign = excess / _size(excess)
    for a, b in _steps(_LEAST):
        sign = sign @ (a * identity - b * (sign @ sign))
    return matrices + (sign @ excess - excess) / 2


def logm(matrices: Tensor) -> Tensor:
    """Of positive definite matrices: square roots, and then a polynomial."""
    identity, size, least = identity_like(matrices), _size(matrices), _LEAST
    root = matrices / size
    for _ in range(_ROOTS):
        least, inverse = least**0.5, identity
        for a, b in _steps(least):
            step = a * identity - b * (inverse @ root)
            root, inverse = root @ step, step @ inverse
    series = np.polynomial.Chebyshev.interpolate(np.log, _DEGREE, (least, 1))
    shift, scale = map(float, series.mapparms())
    terms = np.polynomial.chebyshev.cheb2poly(series.coef).tolist()
    x = scale * root + shift * identity
    total = terms[-1] * identity
    for term in terms[-2::-1]:
        total = total @ x + term * identity
    return 2**_ROOTS * total + size.log() * identity
