"""Finding trials that are not independent: copies, overlapping trials, and blocks of one class."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft, signal, sparse
from scipy.sparse.csgraph import connected_components

from physioprior.signals.arrays import Float32Array, IndexArray
from physioprior.signals.identifiers import UNKNOWN_SUBJECT, session_masks
from physioprior.signals.trials import Trials

# The thresholds below are heuristics.
SAME_TRIAL = 0.9  # the cosine from which two sketches are one trial; unrelated ones stay near 0

_SKETCH_BAND = (8.0, 30.0)  # Hz
_SKETCH_BINS, _SKETCH_CHANNELS = 96, 8  # at most
_MIN_FEATURES = 80  # in shorter sketches, unrelated trials could reach SAME_TRIAL
_SAME_SHORT_TRIAL = 0.999  # the cosine for those
_TONE_BINS, _TONE_FLOOR = 10, 0.01  # a tone has fewer than 10 bins above 1% of its peak
_BATCH_SIZE = 512  # trials that are compared with all others at once

_SNIPPET_SAMPLES = 17  # around a landmark
_SNIPPET_CHANNELS = 4  # at most
_SNIPPET_LEVELS = 1000  # a snippet of unit length is rounded to steps of 1 / this
_MIN_SHARED_LANDMARKS = 2  # of overlapping trials; a dropout can make a single one match

_N_SHUFFLES = 999  # of the runs test
_RUNS_ALPHA = 0.01  # the p-value below which an order of classes is a block design


@dataclass(frozen=True, eq=False)
class Dependence:
    """A block is held out and permuted as a whole. An independent trial is a block by itself."""

    shared: Any  # sparse Boolean (trials, trials): the pairs that share signal
    blocks: IndexArray  # (trials,), numbered in order of appearance

    @classmethod
    def from_trials(cls, trials: Trials) -> Self:
        """Within a session, the trials must be in their recorded order."""
        assert trials.labels is not None
        unknown = np.full(len(trials), UNKNOWN_SUBJECT)
        subjects = unknown if trials.subjects is None else trials.subjects
        sessions = unknown if trials.sessions is None else trials.sessions
        shared = overlapping_trials(trials) + duplicate_trials(trials)
        return cls(shared, find_blocks(trials.labels, subjects, sessions, shared))

    def independent_rows(self, rows: IndexArray, test: IndexArray) -> IndexArray:
        """The `rows` that share no signal with a trial in `test`."""
        return rows[~np.isin(rows, self.shared[test].indices)]


def duplicate_trials(trials: Trials) -> Any:
    """Sparse (trials, trials): the nearly identical pairs, whatever their scale and offset."""
    sketches = phase_sketches(trials)
    threshold = SAME_TRIAL if sketches.shape[1] >= _MIN_FEATURES else _SAME_SHORT_TRIAL
    batches = np.array_split(sketches, math.ceil(len(sketches) / _BATCH_SIZE))
    pairs = sparse.vstack([sparse.csr_array(batch @ sketches.T > threshold) for batch in batches])
    return _symmetric(pairs)


def _symmetric(pairs: Any) -> Any:
    """Mirror the upper triangle, and drop the diagonal."""
    upper = sparse.triu(pairs, 1)
    return (upper + upper.T).tocsr()


def phase_sketches(trials: Trials) -> Float32Array:
    """Each trial's Fourier phases, as a vector of unit length: (trials, features).

    Amplitudes are left out, so that shared mains noise or drift cannot make two trials match. A
    pure tone, such as a test signal, repeats without being a copy, so its sketch is zero.
    """
    _, n_chans, n_samples = trials.shape
    freqs = fft.rfftfreq(n_samples, 1 / trials.sfreq)
    bins = np.flatnonzero((freqs >= _SKETCH_BAND[0]) & (freqs <= _SKETCH_BAND[1]))
    signals = trials.signals[:, :: math.ceil(n_chans / _SKETCH_CHANNELS)]
    signals = signals - signals[..., :1]  # a flat channel becomes exactly 0
    spectra = fft.rfft(signals * np.hanning(n_samples).astype(np.float32))[..., bins]
    if len(bins) > _TONE_BINS:
        amplitudes = np.sort(np.abs(spectra))
        is_tone = amplitudes[..., -_TONE_BINS] < _TONE_FLOOR * amplitudes[..., -1]
        spectra[is_tone.all(axis=1)] = 0
    spectra = spectra[..., :: max(math.ceil(len(bins) / _SKETCH_BINS), 1)]
    phases = spectra / np.maximum(np.abs(spectra), 1e-20)
    sketches = np.concatenate([phases.real, phases.imag], axis=2).reshape(len(trials), -1)
    return sketches / np.maximum(np.linalg.norm(sketches, axis=1, keepdims=True), 1e-12)


def overlapping_trials(trials: Trials) -> Any:
    """Sparse (trials, trials): the pairs that share a segment, at any lag, offset and scale.

    This reads the signal, since arrays have no onsets and those of epochs are often made up. The
    steepest local rises are landmarks, and two trials overlap if the samples around those agree.
    """
    n_trials, _, n_samples = trials.shape
    some_trials = trials.signals[:: math.ceil(n_trials / 16)]  # enough to tell a flat channel
    active = np.flatnonzero(np.ptp(some_trials, axis=2).any(axis=0))
    no_pairs = sparse.csr_array((n_trials, n_trials), dtype=bool)
    if n_samples <= 2 * _SNIPPET_SAMPLES or not len(active):
        return no_pairs
    channels = active[:: math.ceil(len(active) / _SNIPPET_CHANNELS)]
    slopes = np.diff(trials.signals[:, channels], axis=2)
    centres = slopes[:, 0, _SNIPPET_SAMPLES // 2 : -(_SNIPPET_SAMPLES // 2)]
    rows, starts = signal.argrelmax(centres, axis=1, order=max(n_samples // 64, 4))
    if not len(rows):
        return no_pairs

    # Each snippet is normalised and rounded, and its bytes then identify the landmark.
    snippets = sliding_window_view(slopes, _SNIPPET_SAMPLES, axis=2)[rows, :, starts]
    snippets /= np.maximum(np.linalg.norm(snippets, axis=2, keepdims=True), 1e-12)
    rounded = np.rint(_SNIPPET_LEVELS * snippets).astype(np.int16).reshape(len(rows), -1)
    keys = rounded.view(f"V{rounded.itemsize * rounded.shape[1]}").ravel()
    distinct, landmarks = np.unique(keys, return_inverse=True)
    entries = np.ones(len(rows), np.int32), (rows, landmarks)
    counts = sparse.csr_array(entries, shape=(n_trials, len(distinct)))  # (trials, landmarks)
    # A landmark that recurs within a trial is part of a periodic signal, and marks no moment.
    counts = counts[:, np.flatnonzero(counts.max(axis=0).toarray() == 1)]
    return _symmetric(counts @ counts.T >= _MIN_SHARED_LANDMARKS)


def find_blocks(
    labels: NDArray[Any], subjects: NDArray[np.str_], sessions: NDArray[Any], shared: Any = None
) -> IndexArray:
    """Number each trial's block.

    Trials of one class are in one block if they share signal, if they follow each other in a block
    design, or if their recording or their named person has no other class.
    """
    codes = np.unique(labels, return_inverse=True)[1]
    recordings = [np.flatnonzero(mask) for mask in session_masks(subjects, sessions)]
    people = [np.flatnonzero(subjects == name) for name in set(subjects) - {UNKNOWN_SUBJECT}]
    sequences = [rows for rows in (*recordings, *people) if not np.ptp(codes[rows])]
    sequences += _block_designs(codes, recordings)
    if codes.max() > 1:  # rest between all trials would hide the other classes' blocks
        commonest = np.bincount(codes).argmax()
        sequences += _block_designs(codes, [rows[codes[rows] != commonest] for rows in recordings])

    # Link neighbours in those sequences, and trials that share signal, if they have one class.
    links = [np.stack([rows[:-1], rows[1:]]) for rows in sequences]
    links += [] if shared is None else [np.stack(shared.nonzero())]
    first, second = np.concatenate([np.empty((2, 0), np.intp), *links], axis=1)
    same_class = codes[first] == codes[second]
    edges = np.ones(same_class.sum(), bool), (first[same_class], second[same_class])
    graph = sparse.csr_array(edges, shape=(len(codes), len(codes)))
    return connected_components(graph, directed=False)[1].astype(np.intp)


def _block_designs(codes: IndexArray, recordings: list[IndexArray]) -> list[IndexArray]:
    """The recordings whose classes come in blocks, by a runs test against shuffled orders.

    A block design has fewer changes of class, or fewer runs of a single trial. If that holds for
    all recordings together, all of them count.
    """
    rng = np.random.default_rng(0)
    mixed = [rows for rows in recordings if len(set(codes[rows])) > 1]
    counts = np.empty((len(mixed), 2, 1 + _N_SHUFFLES))  # the true order comes first
    for index, rows in enumerate(mixed):
        shuffled = rng.permuted(np.tile(codes[rows], (_N_SHUFFLES, 1)), axis=1)
        changes = np.diff(np.vstack([codes[rows], shuffled])) != 0
        counts[index] = changes.sum(axis=1), (changes[:, 1:] & changes[:, :-1]).sum(axis=1)

    def is_blocked(runs: NDArray[np.float64]) -> bool:
        return bool(np.mean(runs <= runs[:, :1], axis=1).min() < _RUNS_ALPHA)

    if is_blocked(counts.sum(axis=0)):
        return mixed
    return [
        rows
        for rows, runs in zip(mixed, counts, strict=True)
        if is_blocked(runs) or runs[0, 0] < len(set(codes[rows]))  # one run of each, however short
    ]
