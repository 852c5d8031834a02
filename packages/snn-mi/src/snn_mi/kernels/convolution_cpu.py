"""A long convolution by overlap-save, with one example in each SIMD lane.

A block of ``size`` samples becomes ``size / 2`` complex bins, the filters mix the channels in each
bin, and the inverse transform gives the block's valid outputs. All three steps are matrix products.
Phases count from a block's middle, so cosines see only its even part, and sines its odd part. For
the paper's 25 taps, that takes a quarter of the direct convolution's multiplications.
"""

from physioprior.kernels.launch import kernel
from physioprior.kernels.simd.memory import padded, row, scratch, store
from physioprior.kernels.simd.products import product
from physioprior.kernels.simd.transposing import transpose
from physioprior.kernels.simd.vector import LANES, Array, routine, splat
from physioprior.kernels.threading import ThreadShare, thread_range


@routine
def _to_bins(samples: Array, waves: Array, work: Array, bins: Array, index: int) -> None:
    """Transform one signal by ``waves`` (2, bins, samples / 2), into its rows of ``bins``."""
    n_bins, half = waves.shape[1:]
    folded, spectrum, stride = work[:half], work[half:], len(bins) // n_bins
    for part in range(2):
        sign = splat(1.0 - 2.0 * part)
        for t in range(half):
            store(folded, (t, 0), row(samples, t) + sign * row(samples, 2 * half - 1 - t))
        product(waves[part], folded, spectrum, False)
        for k in range(n_bins):
            store(bins, (k * stride + part * (stride // 2) + index, 0), row(spectrum, k))


@routine
def _from_bins(bins: Array, index: int, waves: Array, work: Array, samples: Array) -> None:
    """The transpose of ``_to_bins``, with ``waves`` (2, samples / 2, bins)."""
    half, n_bins = waves.shape[1:]
    spectrum, odd, stride = work[:n_bins], work[n_bins:], len(bins) // n_bins
    for part in range(2):
        for k in range(n_bins):
            store(spectrum, (k, 0), row(bins, k * stride + part * (stride // 2) + index))
        product(waves[part], spectrum, odd if part else samples, False)
    for t in range(half):
        even = row(samples, t)
        store(samples, (t, 0), even + row(odd, t))
        store(samples, (2 * half - 1 - t, 0), even - row(odd, t))


@kernel
def forward(
    share: ThreadShare,
    spectra: Array,  # out (groups · blocks, size · channels, LANES)
    x: Array,  # (batch, channels · samples)
    transform: Array,  # (2, bins, size / 2): cosines and sines
    inverse: Array,  # (2, outputs per block / 2, bins)
    mixing: Array,  # (bins, 2 · filters, 2 · channels)
    out: Array,  # (groups, filters, blocks · outputs per block, LANES)
) -> None:
    step, size = 2 * inverse.shape[1], 2 * len(mixing)
    n_filters, n_channels = out.shape[1], mixing.shape[2] // 2
    n_blocks, n_samples = out.shape[2] // step, x.shape[1] // n_channels
    stride = 2 * n_filters  # rows of a bin
    work, mixed = scratch(size, LANES), scratch(size // 2 * stride, LANES)
    for block in thread_range(share, len(spectra)):
        group, start, bins = block // n_blocks, block % n_blocks * step, spectra[block]
        samples = scratch(size, LANES)  # zeros, in spare lanes and after the last sample
        shape = min(LANES, len(x) - group * LANES), min(size, n_samples - start)
        for c in range(n_channels):
            transpose(x, (group * LANES, c * n_samples + start), shape, samples, (0, 0))
            _to_bins(samples, transform, work, bins, c)
        for k in range(len(mixing)):
            channels = bins[2 * k * n_channels : (2 * k + 2) * n_channels]
            product(mixing[k], channels, mixed[k * stride : (k + 1) * stride], False)
        for f in range(n_filters):
            _from_bins(mixed, f, inverse, work, out[group, f, start : start + step])


@kernel
def backward(
    share: ThreadShare,
    d_mixing: Array,  # added to: (threads, bins, 2 · filters, 2 · channels in whole vectors)
    spectra: Array,
    inverse_transposed: Array,
    d_out: Array,
) -> None:
    size, step = 2 * inverse_transposed.shape[1], 2 * inverse_transposed.shape[2]
    n_filters = d_out.shape[1]
    n_blocks, n_rows = d_out.shape[2] // step, 2 * spectra.shape[1] // size
    stride = 2 * n_filters  # rows of a bin
    work, d_mixed = scratch(size, LANES), scratch(size // 2 * stride, LANES)
    by_example = scratch(LANES, padded(n_rows))
    for block in thread_range(share, len(spectra)):
        group, start = block // n_blocks, block % n_blocks * step
        for f in range(n_filters):
            _to_bins(d_out[group, f, start : start + step], inverse_transposed, work, d_mixed, f)
        for k in range(size // 2):
            transpose(spectra[block], (k * n_rows, 0), (n_rows, LANES), by_example, (0, 0))
            d_bin = d_mixed[k * stride : (k + 1) * stride]
            product(d_bin, by_example, d_mixing[share[0], k], True)
