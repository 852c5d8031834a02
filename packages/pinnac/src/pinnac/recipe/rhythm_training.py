"""Training the rhythm network on pairs of leads, from real records and from synthetic rhythms.

The probabilities and ranges of the augmentation are heuristics.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from numpy.random import Generator
from numpy.typing import NDArray
from torch import Tensor, nn

from physioprior.models.devices import seeded
from physioprior.models.training.loop import Objective, Schedule, train
from physioprior.signals.arrays import BoolArray, Float32Array, Float64Array
from pinnac.ecg.detection.scaling import amplitude_envelope, normalise_amplitude
from pinnac.ecg.lead import SFREQ
from pinnac.ecg.networks.constants import NETWORK_SFREQ, RHYTHM_CLASSES, STATE_STEP, STEP_SECONDS
from pinnac.ecg.networks.modules import RhythmNetwork
from pinnac.recipe.corpus import Corpus
from pinnac.recipe.record import OCCURS_IN_SPAN, Record
from pinnac.recipe.simulation import artefacts
from pinnac.recipe.simulation.draws import log_uniform, uniform_choice, weighted_choice
from pinnac.recipe.simulation.rhythms import RhythmSynthesiser
from pinnac.tuned.muon import muon_and_adam

_STRIP_SAMPLES = 1024
_BATCH_SIZE = 24  # pairs of leads
_STEPS_PER_EPOCH = 100
_TIMES = np.arange(_STRIP_SAMPLES) / NETWORK_SFREQ
_MIN_EPISODE_STEPS = 8  # about a second, for which a rhythm that OCCURS_IN_SPAN must show
_SINGLE_LEAD_WEIGHT = 0.5  # of each lead's own loss, beside that of the pair
_MAX_READABLE_NOISE = 1.5  # relative to the QRS

Location = tuple[Record, float | None]  # a record, and a time in seconds that the strip must hold


class _LocationSampler:
    """Draws from records, ``rare_share`` of the time where a rhythm other than sinus is present."""

    def __init__(self, records: Sequence[Record], rare_share: float, rng: Generator) -> None:
        self._records, self._rare_share, self._rng = records, rare_share, rng
        self._rare: list[tuple[int, list[Record]]] = []  # a class, and the records that have it
        for rhythm in range(1, len(RHYTHM_CLASSES)):
            if with_rhythm := [record for record in records if (record.rhythms[rhythm] > 0).any()]:
                self._rare.append((rhythm, with_rhythm))
        # A class of few records would be memorised if it were drawn as often as the others.
        weights = np.sqrt([len(with_rhythm) for _, with_rhythm in self._rare])
        self._class_shares = weights / weights.sum()

    def __call__(self) -> Location:
        rng = self._rng
        if self._rare and rng.random() < self._rare_share:
            rhythm, records = self._rare[rng.choice(len(self._rare), p=self._class_shares)]
            record = uniform_choice(rng, records)
            return record, STEP_SECONDS * rng.choice(np.flatnonzero(record.rhythms[rhythm] > 0))
        record = uniform_choice(rng, self._records)
        labelled = np.flatnonzero(np.isfinite(record.rhythms[-1]))
        return record, STEP_SECONDS * rng.choice(labelled) if len(labelled) else None


class _ExampleSampler:
    def __init__(self, corpus: Corpus, rng: Generator) -> None:
        self._rng, self._noise = rng, corpus.noise.resample(NETWORK_SFREQ)
        synthesiser = RhythmSynthesiser(corpus, rng)
        self._source_shares: dict[Callable[[], Location], float] = {
            lambda: (synthesiser.draw(), None): 0.3,
            _LocationSampler(corpus.twelve_lead, 0.35, rng): 0.22,
            _LocationSampler([*corpus.annotated, *corpus.paced], 0.4, rng): 0.17,
            _LocationSampler(corpus.strips, 0.25, rng): 0.12,
            _LocationSampler(corpus.ventricular, 0.45, rng): 0.1,
            _LocationSampler(corpus.alarms, 0.1, rng): 0.09,
        }

    def draw(self) -> tuple[Float32Array, Float32Array, Float32Array]:
        """Inputs (2 leads, 2, samples), targets (classes, steps), and readability (2, steps)."""
        rng = self._rng
        record, anchor = weighted_choice(rng, self._source_shares)()
        times = self._choose_times(record, anchor)
        targets = _targets_at(record, times)
        leads = self._choose_leads(record, times)
        if rng.random() < 0.06 and not (targets[1:] > 0).any():
            leads += artefacts.tremor(rng, 2, _STRIP_SAMPLES)
        # A movement disturbs both leads at once.
        movement = artefacts.noise_burst(rng, _STRIP_SAMPLES).clip(0, 2) * (rng.random() < 0.08)
        inputs, readable = zip(*(self._add_noise(lead, movement) for lead in leads), strict=True)
        targets[(targets > 0) & ~np.any(readable, axis=0)] = np.nan
        return np.array(inputs), targets, np.array(readable, np.float32)

    def _choose_times(self, record: Record, anchor: float | None) -> Float64Array:
        """The record's time at each sample of a strip, which plays a little faster or slower."""
        rng = self._rng
        speed = float(np.clip(rng.lognormal(0, 0.07), 0.85, 1.15))
        speed = min(speed, record.seconds / _TIMES[-1])
        latest_start = record.seconds - speed * _TIMES[-1]
        start = rng.uniform(0, latest_start) if anchor is None else anchor - rng.uniform(1, 7.5)
        times = np.clip(start, 0, latest_start) + speed * _TIMES
        # A span in which a rhythm occurs at an unknown time ends with its record: move into it.
        if 0 < (_targets_at(record, times) == OCCURS_IN_SPAN).any(axis=0).mean() < 1:
            times += record.seconds - times[-1] - rng.uniform(0, 0.5)
        return times

    def _choose_leads(self, record: Record, times: Float64Array) -> NDArray[Any]:
        """Two leads (2, samples), sometimes mixed, with QRS complexes about 1 high."""
        rng, n_leads = self._rng, len(record.leads)
        pair = record.leads[rng.choice(n_leads, 2, replace=n_leads < 2)]
        indices = (times * SFREQ).round().astype(int)
        leads: NDArray[Any] = np.nan_to_num(pair.take(indices, axis=1, mode="clip"))
        if n_leads > 1 and rng.random() < 0.25:
            leads = leads + rng.normal(0, 0.5, (2, 1)) * leads[::-1]
        leads /= np.array([[np.median(amplitude_envelope(lead)) + 1e-3] for lead in leads])
        return leads

    def _add_noise(
        self, lead: Float64Array, movement: Float64Array
    ) -> tuple[Float32Array, BoolArray]:
        """The network's input, and the steps in which noise has left the lead readable."""
        rng = self._rng
        level = movement * rng.uniform(0.3, 1)
        signal = lead + log_uniform(rng, 0.001, 0.03) * rng.standard_normal(_STRIP_SAMPLES)
        if rng.random() < 0.3:
            level += log_uniform(rng, 0.03, 0.8)
        if rng.random() < 0.08:
            level += artefacts.noise_burst(rng, _STRIP_SAMPLES)
        if rng.random() < 0.03:  # the electrode is off
            signal, level = 0 * signal, level + 2
        if level.any():
            signal += level * artefacts.random_noise(rng, self._noise, _STRIP_SAMPLES)
        if rng.random() < 0.03:
            signal += artefacts.electrode_pop(rng, _STRIP_SAMPLES)
        recorded = artefacts.simulate_device(rng, signal).astype(np.float32)
        amplitude = rng.lognormal(0, 0.25) if rng.random() < 0.3 else None
        is_readable = level[STATE_STEP // 2 :: STATE_STEP] < _MAX_READABLE_NOISE
        return normalise_amplitude(recorded, amplitude), is_readable


def _targets_at(record: Record, times: Float64Array) -> Float32Array:
    steps = (times[STATE_STEP // 2 :: STATE_STEP] / STEP_SECONDS).astype(int)
    return record.rhythms.take(steps, axis=1, mode="clip")


def _cross_entropy(logits: Tensor, targets: Tensor) -> Tensor:
    """Both are (strips, classes, steps). The sum over classes, and the mean over the rest."""
    is_known = (targets == 0) | (targets == 1)
    total = F.binary_cross_entropy_with_logits(logits[is_known], targets[is_known], reduction="sum")
    occurs = (targets == OCCURS_IN_SPAN).any(dim=2)
    if occurs.any():  # the likeliest episode must be positive
        episode_logits = F.avg_pool1d(logits[occurs], _MIN_EPISODE_STEPS, 1)
        total = total + 0.5 * targets.shape[2] * F.softplus(-episode_logits.amax(dim=1)).sum()
    return total / (len(targets) * targets.shape[2])


class _RhythmObjective(Objective):
    def __init__(self, sampler: _ExampleSampler) -> None:
        super().__init__(torch.empty(0), torch.empty(_BATCH_SIZE * _STEPS_PER_EPOCH))
        self._sampler = sampler

    def optimisers(self, network: nn.Module, schedule: Schedule) -> list[torch.optim.Optimizer]:
        assert isinstance(network, RhythmNetwork)
        hidden_layers = (network.stem[1], network.fine, network.down, network.coarse)
        return muon_and_adam(network, nn.ModuleList(hidden_layers), schedule, weight_decay=0.05)

    def batch(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        parts = zip(*(self._sampler.draw() for _ in rows), strict=True)
        inputs, targets, self._readable = (torch.from_numpy(np.array(part)) for part in parts)
        return inputs, targets

    def loss(self, network: nn.Module, inputs: Tensor, targets: Tensor) -> Tensor:
        outputs = network(inputs.flatten(0, 1))
        logits, log_weights = (output.unflatten(0, (-1, 2)) for output in outputs)
        pair_loss = _cross_entropy((logits * log_weights.softmax(dim=1)).sum(dim=1), targets)
        # An unreadable lead cannot show a rhythm, but must not invent one either.
        is_hidden = (self._readable[:, :, None] == 0) & (targets[:, None] > 0)
        lead_targets = torch.where(is_hidden, torch.nan, targets[:, None])
        lead_loss = _cross_entropy(logits.flatten(0, 1), lead_targets.flatten(0, 1))
        return pair_loss + _SINGLE_LEAD_WEIGHT * lead_loss


def train_rhythm_network(corpus: Corpus, epochs: int, seed: int) -> RhythmNetwork:
    objective = _RhythmObjective(_ExampleSampler(corpus, np.random.default_rng(seed)))
    with seeded(seed, torch.device("cpu")):
        network = RhythmNetwork()
        schedule = Schedule(epochs, _BATCH_SIZE, learning_rate=0.003, weight_decay=0, cosine=True)
        train(network, objective, schedule, verbose=True)
    return network
