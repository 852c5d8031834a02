"""The paper's loss on runs of beats."""

from collections.abc import Sequence

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor, nn

from physioprior.models.training.loop import Schedule
from pinnac.features.sequence_rows import RUN, as_rows, in_order, padded
from pinnac.paper.objective import PhysicsObjective
from pinnac.tuned.additions import OurSettings
from pinnac.tuned.muon import with_muon
from pinnac.tuned.network import PINNAC
from pinnac.tuned.sequence.run import UNKNOWN, Run
from pinnac.tuned.sequence.run_sampler import RunSampler
from pinnac.tuned.training_set import TrainingSet

_MUON_DECAY = 0.05


def runs_of(data: TrainingSet, rng: np.random.Generator) -> RunSampler:
    rows = as_rows(data.beats)
    whole = Run(rows, data.targets, np.full(len(rows), np.nan, np.float32))
    assert data.noise is not None
    return RunSampler([whole[segment] for segment in in_order(rows)], data.classes, data.noise, rng)


class SequenceObjective(PhysicsObjective):
    """An epoch draws about ``beats`` beats, in runs that fill a batch."""

    resident = ()  # the runs are drawn on the CPU
    settings: OurSettings

    def __init__(self, settings: OurSettings, runs: RunSampler, beats: int) -> None:
        super().__init__(settings, torch.empty(0), torch.empty(beats))
        self.runs = runs

    def optimisers(self, network: nn.Module, schedule: Schedule) -> list[torch.optim.Optimizer]:
        assert isinstance(network, PINNAC)
        if not self.settings.muon:
            return super().optimisers(network, schedule)
        return with_muon(network, network.encoder, schedule, _MUON_DECAY)

    def draw(self, beats: int) -> Sequence[Run]:
        runs = [self.runs.draw() for _ in range(max(beats // RUN, 2))]
        for run in runs:
            self.runs.through_a_device(run, self.settings.augment)
        return runs

    def batch(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        self.drawn = self.draw(len(rows))
        inputs = np.array([padded(run.rows) for run in self.drawn])
        targets = np.concatenate([run.targets for run in self.drawn])
        return torch.from_numpy(inputs), torch.from_numpy(targets)

    def cross_entropy(self, logits: Tensor, targets: Tensor) -> Tensor:
        return F.cross_entropy(logits, targets, ignore_index=UNKNOWN, reduction="none")
