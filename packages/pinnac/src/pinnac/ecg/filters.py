"""Zero-phase Butterworth filters, as matrix products.

They match ``scipy.signal``, which takes longer to import than a short ECG takes to analyse.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from physioprior.signals.arrays import Float32Array

_BLOCK = 32  # samples that one row of the matrix product filters
_NEGLIGIBLE_DECAY = 1e-9  # a mode that has decayed by this factor is dropped


@dataclass(frozen=True, eq=False)
class Butterworth:
    """A filter without DC gain, in modal form: one decaying mode for each pair of poles.

    The signal is cut into blocks. The modes carry the filter's state from block to block. In the
    matrices, their real and imaginary parts alternate.
    """

    input_to_output: Float32Array  # (_BLOCK, _BLOCK): the response within a block
    input_to_modes: Float32Array  # (_BLOCK, 2 · modes): the state at the block's end
    modes_to_output: Float32Array  # (2 · modes, _BLOCK): the response to the state at its start
    decay: NDArray[np.complex128]  # (modes,): the factor over one block, slowest mode first

    def filtfilt(self, samples: NDArray[Any], padding: int | None = None) -> Float32Array:
        """Filter forwards and backwards, as ``sosfiltfilt`` does with ``padlen=padding``."""
        if padding is None:
            padding = 3 * (2 * len(self.decay) + 1)  # SciPy's default
        padding = min(len(samples) - 1, padding)
        left = 2 * samples[0] - samples[padding:0:-1]
        right = 2 * samples[-1] - samples[-2 : -padding - 2 : -1]
        forward = self._filter(np.concatenate([left, samples, right]))
        backward = self._filter(forward[::-1])[::-1]
        return backward[padding : padding + len(samples)].copy()

    def _filter(self, samples: NDArray[Any]) -> Float32Array:
        """Filter once, from the steady state of the first sample."""
        blocks = np.zeros((math.ceil(len(samples) / _BLOCK), _BLOCK), np.float32)
        np.subtract(samples, samples[0], out=blocks.reshape(-1)[: len(samples)])
        modes = (blocks @ self.input_to_modes).view(np.complex64).T.copy()  # (modes, blocks)

        # A prefix scan: each pass doubles the number of earlier blocks that a state includes.
        lag, decay = 1, self.decay[:, None]
        while lag < len(blocks) and (active := np.count_nonzero(np.abs(decay) > _NEGLIGIBLE_DECAY)):
            modes[:active, lag:] += decay[:active].astype(np.complex64) * modes[:active, :-lag]
            lag, decay = 2 * lag, decay**2

        outputs = blocks @ self.input_to_output
        outputs[1:] += modes.T[:-1].copy().view(np.float32) @ self.modes_to_output
        return outputs.reshape(-1)[: len(samples)]


@lru_cache
def butterworth(order: int, sfreq: float, low: float, high: float | None = None) -> Butterworth:
    """Design a band-pass filter, or a high-pass without ``high``. ``order`` must be even."""
    zeros, poles, gain = _zeros_poles_gain(order, sfreq, low, high)

    # The partial fraction expansion, for one pole of each conjugate pair
    modes = np.array(sorted(poles[poles.imag > 0], key=abs, reverse=True))
    distances = modes[:, None] - poles
    numerators = gain * np.prod(modes[:, None] - zeros, axis=1)
    residues = numerators / np.prod(distances, axis=1, where=distances != 0)

    steps = np.arange(_BLOCK)
    powers = modes ** steps[:, None]  # (_BLOCK, modes)
    responses = 2 * residues * powers
    impulse_response = np.r_[gain, responses.real.sum(axis=1)]
    lags = steps - steps[:, None]
    return Butterworth(
        input_to_output=_as_float32(np.where(lags < 0, 0, impulse_response[lags])),
        input_to_modes=_as_float32(powers[::-1].copy().view(float)),
        modes_to_output=_as_float32(responses.conj().view(float).T),
        decay=modes**_BLOCK,
    )


def _zeros_poles_gain(
    order: int, sfreq: float, low: float, high: float | None
) -> tuple[NDArray[Any], NDArray[Any], float]:
    """Transform the analogue low-pass prototype to the band, and apply the bilinear transform."""
    prototype = -np.exp(1j * np.pi * np.arange(1 - order, order, 2) / (2 * order))
    warped_low = np.tan(np.pi * low / sfreq)
    if high is None:
        analogue_poles, zeros, gain = warped_low / prototype, np.ones(order), 1.0
    else:
        warped_high = np.tan(np.pi * high / sfreq)
        bandwidth = warped_high - warped_low
        centres = prototype * bandwidth / 2
        offsets = np.sqrt(centres**2 - warped_low * warped_high)
        analogue_poles = np.r_[centres + offsets, centres - offsets]
        zeros, gain = np.repeat([1.0, -1.0], order), bandwidth**order
    poles = (1 + analogue_poles) / (1 - analogue_poles)
    return zeros, poles, (gain / np.prod(1 - analogue_poles)).real


def _as_float32(values: NDArray[Any]) -> Float32Array:
    """Tiny values become 0, because arithmetic that underflows is slow."""
    return np.where(np.abs(values) < 1e-20, 0, values).astype(np.float32)
