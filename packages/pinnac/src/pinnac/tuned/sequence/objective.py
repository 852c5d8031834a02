"""The paper's loss on runs of beats."""

from collections.abc import Sequence

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor, nn

from physioprior.models.training.loop import Schedule
from pinnac.features.sequence_rows import RUN_LENGTH, pad_run, rows_from_beats, segment_indices
from pinnac.paper.objective import PhysicsObjective
from pinnac.tuned.additions import TunedSettings
from pinnac.tuned.muon import muon_and_adam
from pinnac.tuned.network import PINNAC
from pinnac.tuned.sequence.run import UNKNOWN, Run
from pinnac.tuned.sequence.run_sampler import RunSampler
from pinnac.tuned.training_set import TrainingSet

_MUON_WEIGHT_DECAY = 0.05


def make_run_sampler(data: TrainingSet, rng: np.random.Generator) -> RunSampler:
    rows = rows_from_beats(data.beats)
    all_beats = Run(rows, data.targets, np.full(len(rows), np.nan, np.float32))
    assert data.noise is not None
    segments = [all_beats[indices] for indices in segment_indices(rows)]
    return RunSampler(segments, data.classes, data.noise, rng)


class SequenceObjective(PhysicsObjective):
    """An epoch draws about ``n_beats`` beats, in runs that fill a batch."""

    data_attributes = ()  # the runs are drawn on the CPU
    settings: TunedSettings

    def __init__(self, settings: TunedSettings, sampler: RunSampler, n_beats: int) -> None:
        super().__init__(settings, torch.empty(0), torch.empty(n_beats))
        self.sampler = sampler

    def optimisers(self, network: nn.Module, schedule: Schedule) -> list[torch.optim.Optimizer]:
        assert isinstance(network, PINNAC)
        if not self.settings.muon:
            return super().optimisers(network, schedule)
        return muon_and_adam(network, network.encoder, schedule, _MUON_WEIGHT_DECAY)

    def draw_runs(self, n_beats: int) -> Sequence[Run]:
        runs = [self.sampler.draw() for _ in range(max(n_beats // RUN_LENGTH, 2))]
        for run in runs:
            self.sampler.simulate_device(run, self.settings.augment)
        return runs

    def batch(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        self.batch_runs = self.draw_runs(len(rows))
        inputs = np.array([pad_run(run.rows) for run in self.batch_runs])
        targets = np.concatenate([run.targets for run in self.batch_runs])
        return torch.from_numpy(inputs), torch.from_numpy(targets)

    def cross_entropy(self, logits: Tensor, targets: Tensor) -> Tensor:
        return F.cross_entropy(logits, targets, ignore_index=UNKNOWN, reduction="none")
