"""Training the rhythm network on pairs of leads, from real records and from composed rhythms."""

from collections.abc import Callable, Sequence

import numpy as np
import torch
import torch.nn.functional as F
from numpy.random import Generator
from torch import Tensor, nn

from physioprior.models.devices import seeded
from physioprior.models.training.loop import Objective, Schedule, train
from physioprior.signals.arrays import BoolArray, Float32Array, Float64Array
from pinnac.ecg.detection.scaling import amplitude_envelope, normalise_amplitude
from pinnac.ecg.lead import SFREQ
from pinnac.ecg.networks.constants import RATE, RHYTHM_CLASSES, STATE_STEP, STEP
from pinnac.ecg.networks.modules import RhythmNetwork
from pinnac.recipe import artefacts
from pinnac.recipe.corpus import Corpus
from pinnac.recipe.record import SOMEWHERE, Record
from pinnac.recipe.synthesis import RhythmSynthesiser
from pinnac.recipe.synthetic_waves import log_uniform
from pinnac.tuned.muon import with_muon

_SAMPLES, _BATCH, _STEPS = 1024, 24, 100  # of a strip; pairs of leads in a step; steps in an epoch
_TIMES = np.arange(_SAMPLES) / RATE
_SHORTEST_RUN = 8  # steps, about a second, for which a rhythm that occurs somewhere must show
_SINGLE_LEAD_WEIGHT = 0.5  # of each lead's own loss, beside that of the pair

Place = tuple[Record, float | None]  # and a time that the strip must hold


class _Places:
    """Draws from records, and more often where a rhythm other than sinus is labelled."""

    def __init__(self, records: Sequence[Record], rare_share: float, rng: Generator) -> None:
        self._records, self._rare_share, self._rng = records, rare_share, rng
        self._by_class = [
            found
            for row in range(1, len(RHYTHM_CLASSES))
            if (found := [(r, row) for r in records if (r.rhythms[row] > 0).any()])
        ]
        # A class of few records would be learned by heart if it were drawn as often as the others.
        shares = np.sqrt([len(found) for found in self._by_class])
        self._shares = shares / shares.sum()

    def __call__(self) -> Place:
        rng = self._rng
        if self._by_class and rng.random() < self._rare_share:
            found = self._by_class[rng.choice(len(self._by_class), p=self._shares)]
            record, row = found[rng.integers(len(found))]
            return record, STEP * rng.choice(np.flatnonzero(record.rhythms[row] > 0))
        record = self._records[int(rng.integers(len(self._records)))]
        labelled = np.flatnonzero(np.isfinite(record.rhythms[-1]))
        return record, STEP * rng.choice(labelled) if len(labelled) else None


class _Examples:
    def __init__(self, corpus: Corpus, rng: Generator) -> None:
        self._rng, self._noise = rng, corpus.noise.at(RATE)
        synthesiser = RhythmSynthesiser(corpus, rng)
        self._sources: dict[Callable[[], Place], float] = {
            lambda: (synthesiser.draw(), None): 0.3,
            _Places(corpus.twelve_lead, 0.35, rng): 0.22,
            _Places([*corpus.annotated, *corpus.paced], 0.4, rng): 0.17,
            _Places(corpus.strips, 0.25, rng): 0.12,
            _Places(corpus.ventricular, 0.45, rng): 0.1,
            _Places(corpus.alarms, 0.1, rng): 0.09,
        }

    def draw(self) -> tuple[Float32Array, Float32Array, Float32Array]:
        """Inputs (2, 2, samples), targets (classes, steps), and where each lead can be read."""
        rng, sources = self._rng, list(self._sources)
        record, middle = sources[rng.choice(len(sources), p=list(self._sources.values()))]()
        pace = min(float(np.clip(rng.lognormal(0, 0.07), 0.85, 1.15)), record.seconds / _TIMES[-1])
        last = record.seconds - pace * _TIMES[-1]
        start = rng.uniform(0, last) if middle is None else middle - rng.uniform(1, 7.5)
        times = np.clip(start, 0, last) + pace * _TIMES
        targets = _targets(record, times)
        if 0 < (targets == SOMEWHERE).any(axis=0).mean() < 1:  # then show all of that span
            times += record.seconds - times[-1] - rng.uniform(0, 0.5)
            targets = _targets(record, times)

        count = len(record.leads)
        leads = record.leads[rng.choice(count, 2, replace=count < 2)]
        leads = np.nan_to_num(leads.take((times * SFREQ).round().astype(int), axis=1, mode="clip"))
        if count > 1 and rng.random() < 0.25:
            leads = leads + rng.normal(0, 0.5, (2, 1)) * leads[::-1]
        leads /= np.array([[np.median(amplitude_envelope(lead)) + 1e-3] for lead in leads])
        if rng.random() < 0.06 and not (targets[1:] > 0).any():
            leads += artefacts.tremor(rng, 2, _SAMPLES)
        # A movement disturbs both leads at once.
        movement = artefacts.noise_burst(rng, _SAMPLES).clip(0, 2) * (rng.random() < 0.08)
        inputs, readable = zip(*(self._spoilt(lead, movement) for lead in leads), strict=True)
        targets[(targets > 0) & ~np.any(readable, axis=0)] = np.nan
        return np.array(inputs), targets, np.array(readable, np.float32)

    def _spoilt(self, lead: Float64Array, movement: Float64Array) -> tuple[Float32Array, BoolArray]:
        """The network's input, and the steps in which noise has left the lead readable."""
        rng = self._rng
        level = movement * rng.uniform(0.3, 1)
        signal = lead + log_uniform(rng, 0.001, 0.03) * rng.standard_normal(_SAMPLES)
        if rng.random() < 0.3:
            level += log_uniform(rng, 0.03, 0.8)
        if rng.random() < 0.08:
            level += artefacts.noise_burst(rng, _SAMPLES)
        if rng.random() < 0.03:  # the electrode is off
            signal, level = 0 * signal, level + 2
        if level.any():
            signal += level * artefacts.random_noise(rng, self._noise, _SAMPLES)
        if rng.random() < 0.03:
            signal += artefacts.electrode_pop(rng, _SAMPLES)
        recorded = artefacts.simulate_device(rng, signal).astype(np.float32)
        usual = rng.lognormal(0, 0.25) if rng.random() < 0.3 else None
        return normalise_amplitude(recorded, usual), level[STATE_STEP // 2 :: STATE_STEP] < 1.5


def _targets(record: Record, times: Float64Array) -> Float32Array:
    steps = (times[STATE_STEP // 2 :: STATE_STEP] / STEP).astype(int)
    return record.rhythms.take(steps, axis=1, mode="clip")


def _cross_entropy(logits: Tensor, targets: Tensor) -> Tensor:
    """Both are (strips, classes, steps). The sum over classes, and the mean over the rest."""
    known = (targets == 0) | (targets == 1)
    total = F.binary_cross_entropy_with_logits(logits[known], targets[known], reduction="sum")
    somewhere = (targets == SOMEWHERE).any(dim=2)
    if somewhere.any():
        runs = F.avg_pool1d(logits[somewhere], _SHORTEST_RUN, 1)
        total = total + 0.5 * targets.shape[2] * F.softplus(-runs.amax(dim=1)).sum()
    return total / (len(targets) * targets.shape[2])


class _NamingRhythms(Objective):
    def __init__(self, examples: _Examples) -> None:
        super().__init__(torch.empty(0), torch.empty(_BATCH * _STEPS))
        self._examples = examples

    def optimisers(self, network: nn.Module, schedule: Schedule) -> list[torch.optim.Optimizer]:
        assert isinstance(network, RhythmNetwork)
        inner = (network.stem[1], network.fine, network.down, network.coarse)
        return with_muon(network, nn.ModuleList(inner), schedule, decay=0.05)

    def batch(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        parts = zip(*(self._examples.draw() for _ in rows), strict=True)
        inputs, targets, self._readable = (torch.from_numpy(np.array(part)) for part in parts)
        return inputs, targets

    def loss(self, network: nn.Module, inputs: Tensor, targets: Tensor) -> Tensor:
        outputs = network(inputs.flatten(0, 1))
        logits, log_weights = (output.unflatten(0, (-1, 2)) for output in outputs)
        pair = _cross_entropy((logits * log_weights.softmax(dim=1)).sum(dim=1), targets)
        # An unreadable lead cannot show a rhythm, but must not invent one either.
        is_hidden = (self._readable[:, :, None] == 0) & (targets[:, None] > 0)
        each = torch.where(is_hidden, torch.nan, targets[:, None])
        return pair + _SINGLE_LEAD_WEIGHT * _cross_entropy(logits.flatten(0, 1), each.flatten(0, 1))


def train_rhythm_network(corpus: Corpus, epochs: int, seed: int) -> RhythmNetwork:
    objective = _NamingRhythms(_Examples(corpus, np.random.default_rng(seed)))
    with seeded(seed, torch.device("cpu")):
        network = RhythmNetwork()
        train(network, objective, Schedule(epochs, _BATCH, 0.003, 0, True), verbose=True)
    return network
