"""ELU as a polynomial on vectors."""

import math

from physioprior.kernels.simd.exponentials import ROUNDER, low_bits_to_exponent
from physioprior.kernels.simd.vector import Vector, inlined, maximum, minimum

_LN2 = math.log(2)


@inlined
def elu(x: Vector) -> Vector:
    negative = minimum(maximum(x, -87.0), 0.0)  # e⁻⁸⁷ is about the smallest normal float32
    rounded = negative * (1 / _LN2) + ROUNDER
    r = negative - (rounded - ROUNDER) * _LN2  # negative = n ln 2 + r
    series = (((r * (1 / 720) + 1 / 120) * r + 1 / 24) * r + 1 / 6) * r + 0.5
    power, rest = low_bits_to_exponent(rounded), (series * r + 1.0) * r  # 2ⁿ, and eʳ − 1
    return maximum(x, power * rest + (power - 1.0))  # eˣ − 1 ≥ x, so this picks the right branch
