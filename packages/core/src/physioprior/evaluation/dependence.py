"""Which trials are not independent: copies, overlapping trials, and blocks of one class."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft, signal, sparse
from scipy.sparse.csgraph import connected_components

from physioprior.signals.arrays import IndexArray
from physioprior.signals.identifiers import UNKNOWN_SUBJECT, each_session
from physioprior.signals.trials import Trials

SAME_TRIAL = 0.9  # the cosine from which two sketches are one trial; unrelated ones stay near 0

_BAND, _MOST_BINS, _SKETCH_CHANNELS = (8.0, 30.0), 96, 8
_FEWEST_PHASES = 80  # features below which unrelated trials could reach that cosine
_TONE_BINS, _TONE_FLOOR = 10, 0.01  # a tone has fewer bins than these above that share of its peak
_SNIPPET = 17  # samples around a landmark
_SNIPPET_CHANNELS = 4
_LEVELS = 1000  # to which a snippet of unit length is rounded
_FEWEST_SHARED = 2  # landmarks of overlapping trials; a dropout can make a single one alike
_SHUFFLES = 999
_BLOCKED = 0.01  # the p-value below which an order of classes is not random


@dataclass(frozen=True, eq=False)
class Dependence:
    """A block is held out and permuted as a whole. An independent trial is a block of its own."""

    shared: Any  # sparse Boolean (trials, trials): the pairs that share signal
    blocks: IndexArray  # (trials,), numbered in order of appearance

    @classmethod
    def of(cls, trials: Trials) -> Self:
        """Within a session, the trials are taken to be in their recorded order."""
        assert trials.labels is not None
        subjects, sessions = (
            np.full(len(trials), UNKNOWN_SUBJECT) if names is None else names
            for names in (trials.subjects, trials.sessions)
        )
        shared = overlapping_trials(trials) + duplicate_trials(trials)
        return cls(shared, find_blocks(trials.labels, subjects, sessions, shared))

    def apart_from(self, rows: IndexArray, test: IndexArray) -> IndexArray:
        """The ``rows`` that share no signal with a trial in ``test``."""
        return rows[~np.isin(rows, self.shared[test].indices)]


def duplicate_trials(trials: Trials) -> Any:
    """The pairs that are nearly identical, whatever their scale and offset."""
    sketches = phase_sketches(trials)
    same = SAME_TRIAL if sketches.shape[1] >= _FEWEST_PHASES else 0.999
    batches = np.array_split(sketches, -(-len(sketches) // 512))
    alike = sparse.vstack([sparse.csr_array(batch @ sketches.T > same) for batch in batches])
    return _symmetric(alike)


def _symmetric(pairs: Any) -> Any:
    """Without the diagonal."""
    upper = sparse.triu(pairs, 1)
    return (upper + upper.T).tocsr()


def phase_sketches(trials: Trials) -> NDArray[np.float32]:
    """Fourier phases (trials, features) of unit length.

    Without their sizes, shared mains or drift cannot make two trials alike. A pure tone, such as a
    test signal, repeats without being a copy, and gets zeros.
    """
    _, channels, samples = trials.shape
    hertz = fft.rfftfreq(samples, 1 / trials.sfreq)
    bins = np.flatnonzero((hertz >= _BAND[0]) & (hertz <= _BAND[1]))
    signals = trials.signals[:, :: -(-channels // _SKETCH_CHANNELS)]
    signals = signals - signals[..., :1]  # a flat channel becomes exactly 0
    spectra = fft.rfft(signals * np.hanning(samples).astype(np.float32))[..., bins]
    if len(bins) > _TONE_BINS:
        sizes = np.sort(np.abs(spectra))
        spectra[(sizes[..., -_TONE_BINS] < _TONE_FLOOR * sizes[..., -1]).all(axis=1)] = 0
    spectra = spectra[..., :: max(-(-len(bins) // _MOST_BINS), 1)]
    phases = spectra / np.maximum(np.abs(spectra), 1e-20)
    sketches = np.concatenate([phases.real, phases.imag], axis=2).reshape(len(trials), -1)
    return sketches / np.maximum(np.linalg.norm(sketches, axis=1, keepdims=True), 1e-12)


def overlapping_trials(trials: Trials) -> Any:
    """The pairs that hold the same stretch of signal, at any lag, offset and scale.

    The signal decides, since arrays have no onsets and those of epochs are often invented. The
    steepest local rises are landmarks, and two trials overlap if the samples around those agree.
    """
    count, _, n_samples = trials.shape
    live = np.flatnonzero(np.ptp(trials.signals[:: -(-count // 16)], axis=2).any(axis=0))
    nothing = sparse.csr_array((count, count), dtype=bool)
    if n_samples <= 2 * _SNIPPET or not len(live):
        return nothing
    channels = live[:: -(-len(live) // _SNIPPET_CHANNELS)]
    slopes = np.diff(trials.signals[:, channels], axis=2)
    centres = slopes[:, 0, _SNIPPET // 2 : -(_SNIPPET // 2)]
    rows, starts = signal.argrelmax(centres, axis=1, order=max(n_samples // 64, 4))
    if not len(rows):
        return nothing
    snippets = sliding_window_view(slopes, _SNIPPET, axis=2)[rows, :, starts]
    snippets /= np.maximum(np.linalg.norm(snippets, axis=2, keepdims=True), 1e-12)
    rounded = np.rint(_LEVELS * snippets).astype(np.int16).reshape(-1, len(channels) * _SNIPPET)
    keys = rounded.view(f"V{rounded.itemsize * rounded.shape[1]}").ravel()
    distinct, landmarks = np.unique(keys, return_inverse=True)
    marks = np.ones(len(rows), np.int32), (rows, landmarks)
    holds = sparse.csr_array(marks, shape=(count, len(distinct)))
    # One that recurs within a trial is part of a periodic signal, and marks no moment.
    holds = holds[:, np.flatnonzero(holds.max(axis=0).toarray() == 1)]
    return _symmetric(holds @ holds.T >= _FEWEST_SHARED)


def find_blocks(
    labels: NDArray[Any], subjects: NDArray[np.str_], sessions: NDArray[Any], shared: Any = None
) -> IndexArray:
    """Each trial's block. Trials of one class are in one block if they share signal, follow each
    other in a block design, or are all that a recording or a named person has.
    """
    codes = np.unique(labels, return_inverse=True)[1]
    recordings = [np.flatnonzero(mask) for mask in each_session(subjects, sessions)]
    people = [np.flatnonzero(subjects == name) for name in set(subjects) - {UNKNOWN_SUBJECT}]
    sequences = [rows for rows in (*recordings, *people) if not np.ptp(codes[rows])]
    sequences += _blocked(codes, recordings)
    if codes.max() > 1:  # rest between all trials would hide the other classes' blocks
        commonest = np.bincount(codes).argmax()
        sequences += _blocked(codes, [rows[codes[rows] != commonest] for rows in recordings])

    links = [np.stack([rows[:-1], rows[1:]]) for rows in sequences]
    links += [] if shared is None else [np.stack(shared.nonzero())]
    first, second = np.concatenate([np.empty((2, 0), np.intp), *links], axis=1)
    alike = codes[first] == codes[second]
    edges = np.ones(alike.sum(), bool), (first[alike], second[alike])
    graph = sparse.csr_array(edges, shape=(len(codes), len(codes)))
    return connected_components(graph, directed=False)[1].astype(np.intp)


def _blocked(codes: IndexArray, recordings: list[IndexArray]) -> list[IndexArray]:
    """The recordings with fewer runs of a class than in random order, or fewer of a single trial.

    Where that holds for all of them together, all are blocked.
    """
    rng = np.random.default_rng(0)
    mixed = [rows for rows in recordings if len(set(codes[rows])) > 1]
    counts = np.empty((len(mixed), 2, 1 + _SHUFFLES))  # the true order's come first
    for number, rows in enumerate(mixed):
        shuffled = rng.permuted(np.tile(codes[rows], (_SHUFFLES, 1)), axis=1)
        changes = np.diff(np.vstack([codes[rows], shuffled])) != 0
        counts[number] = changes.sum(axis=1), (changes[:, 1:] & changes[:, :-1]).sum(axis=1)

    def is_blocked(runs: NDArray[np.float64]) -> bool:
        return bool(np.mean(runs <= runs[:, :1], axis=1).min() < _BLOCKED)

    if is_blocked(counts.sum(axis=0)):
        return mixed
    return [
        rows
        for rows, runs in zip(mixed, counts, strict=True)
        if is_blocked(runs) or runs[0, 0] < len(set(codes[rows]))  # one run of each, however short
    ]
