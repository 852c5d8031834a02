"""Zero-phase Butterworth filters, as matrix products.

They give what ``scipy.signal`` gives, whose import takes longer than all else in reading a strip.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from physioprior.signals.arrays import Float32Array

_SPAN = 32  # samples in a row of the product


@dataclass(frozen=True, eq=False)
class Butterworth:
    """A sum of decaying modes, one for each pair of poles. It passes no constant."""

    within: Float32Array  # (_SPAN, _SPAN): from a row's samples to its outputs
    to_modes: (
        Float32Array  # (_SPAN, 2 · modes): and to the modes at its end, real and imaginary in turn
    )
    from_modes: Float32Array  # (2 · modes, _SPAN): from the modes at a row's start to its outputs
    decay: NDArray[np.complex128]  # (modes,) over one row

    def filtfilt(self, samples: NDArray[Any], padding: int | None = None) -> Float32Array:
        """``sosfiltfilt`` of one signal, which is continued by ``padding`` samples each way."""
        pad = min(len(samples) - 1, 3 * (2 * len(self.decay) + 1) if padding is None else padding)
        ends = 2 * samples[0] - samples[pad:0:-1], 2 * samples[-1] - samples[-2 : -pad - 2 : -1]
        there = self._from_rest(np.concatenate([ends[0], samples, ends[1]]))
        return self._from_rest(there[::-1])[::-1][pad : pad + len(samples)].copy()

    def _from_rest(self, samples: NDArray[Any]) -> Float32Array:
        """As if the first value had always been there."""
        rows = np.zeros((-(-len(samples) // _SPAN), _SPAN), np.float32)
        np.subtract(samples, samples[0], out=rows.reshape(-1)[: len(samples)])
        modes = (rows @ self.to_modes).view(np.complex64).T.copy()  # (modes, rows)
        reach, decay = 1, self.decay[:, None]
        while reach < len(rows) and (alive := np.count_nonzero(np.abs(decay) > 1e-9)):
            modes[:alive, reach:] += decay[:alive].astype(np.complex64) * modes[:alive, :-reach]
            reach, decay = 2 * reach, decay**2
        outputs = rows @ self.within
        outputs[1:] += modes.T[:-1].copy().view(np.float32) @ self.from_modes
        return outputs.reshape(-1)[: len(samples)]


@lru_cache
def butterworth(order: int, sfreq: float, low: float, high: float | None = None) -> Butterworth:
    """A band-pass, or without ``high`` a high-pass. ``order`` is even, and the rest in Hz."""
    circle = -np.exp(1j * np.pi * np.arange(1 - order, order, 2) / (2 * order))
    lower = np.tan(np.pi * low / sfreq)
    if high is None:
        analogue, zeros, gain = lower / circle, np.ones(order), 1.0
    else:
        upper = np.tan(np.pi * high / sfreq)
        centres = circle * (upper - lower) / 2
        offsets = np.sqrt(centres**2 - lower * upper)
        analogue = np.r_[centres + offsets, centres - offsets]
        zeros, gain = np.repeat([1.0, -1.0], order), (upper - lower) ** order
    poles, direct = (1 + analogue) / (1 - analogue), (gain / np.prod(1 - analogue)).real
    modes = np.array(sorted(poles[poles.imag > 0], key=abs, reverse=True))  # the slowest first
    apart = modes[:, None] - poles
    residues = direct * np.prod(modes[:, None] - zeros, 1) / np.prod(apart, 1, where=apart != 0)
    steps = np.arange(_SPAN)
    powers = modes ** steps[:, None]  # (_SPAN, modes)
    responses = 2 * residues * powers
    impulse, lags = np.r_[direct, responses.real.sum(axis=1)], steps - steps[:, None]
    return Butterworth(
        _single(np.where(lags < 0, 0, impulse[lags])),
        _single(powers[::-1].copy().view(float)),
        _single(responses.conj().view(float).T),
        modes**_SPAN,
    )


def _single(values: NDArray[Any]) -> Float32Array:
    """Without the tiniest, since a processor is slow with what underflows."""
    return np.where(np.abs(values) < 1e-20, 0, values).astype(np.float32)
