"""Training the beat detector."""

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor, nn

from physioprior.models.devices import seeded
from physioprior.models.training.loop import Objective, Schedule, train
from pinnac.ecg.networks.modules import Detector
from pinnac.recipe.corpus import Corpus
from pinnac.recipe.detector_strips import TOLERANCE_STEPS, StripSampler
from pinnac.tuned.muon import muon_and_adam

_BATCH_SIZE = 32  # strips
_STEPS_PER_EPOCH = 100


class _DetectorObjective(Objective):
    def __init__(self, sampler: StripSampler) -> None:
        super().__init__(torch.empty(0), torch.empty(_BATCH_SIZE * _STEPS_PER_EPOCH))
        self._sampler = sampler

    def optimisers(self, network: nn.Module, schedule: Schedule) -> list[torch.optim.Optimizer]:
        assert isinstance(network, Detector)
        hidden_layers = (network.stem[1], network.fine, network.down, network.coarse, network.joint)
        return muon_and_adam(network, nn.ModuleList(hidden_layers), schedule, weight_decay=0.03)

    def batch(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        parts = zip(*(self._sampler.draw() for _ in rows), strict=True)
        inputs, beats, self._state_targets = (torch.from_numpy(np.array(part)) for part in parts)
        return inputs, beats

    def loss(self, network: nn.Module, inputs: Tensor, targets: Tensor) -> Tensor:
        """A beat needs one high logit near its time, best right on it. All others must be low."""
        beat_logits, state_logits = network(inputs)
        is_beat = targets >= 1
        offsets = torch.arange(-TOLERANCE_STEPS, TOLERANCE_STEPS + 1)
        padded = F.pad(beat_logits, (TOLERANCE_STEPS, TOLERANCE_STEPS))
        near_beats = padded.unfold(1, len(offsets), 1)[is_beat]  # (beats, offsets)
        miss_loss = F.softplus(-(near_beats - 0.4 * offsets**2).amax(dim=1)).sum()
        is_near_beat = F.max_pool1d(is_beat.float(), len(offsets), 1, TOLERANCE_STEPS) > 0
        false_beat_loss = F.softplus(beat_logits[~is_near_beat & (targets == 0)]).sum()
        is_known = self._state_targets.isfinite()
        state_loss = F.binary_cross_entropy_with_logits(
            state_logits[is_known], self._state_targets[is_known]
        )
        # The weights are heuristics. A strip has about 12 beats.
        return (miss_loss + 0.5 * false_beat_loss) / (12 * len(inputs)) + 1.5 * state_loss


def train_detector(corpus: Corpus, epochs: int, seed: int) -> Detector:
    objective = _DetectorObjective(StripSampler(corpus, np.random.default_rng(seed)))
    with seeded(seed, torch.device("cpu")):
        network = Detector()
        schedule = Schedule(epochs, _BATCH_SIZE, learning_rate=0.003, weight_decay=0, cosine=True)
        train(network, objective, schedule, verbose=True)
    return network
