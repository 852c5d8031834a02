"""An encoder that compares each beat with the usual one, with its peers and with its neighbours."""

from collections.abc import Iterator, Sequence

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from physioprior.models.training.loop import device_of
from pinnac.features import sequence_rows as row
from pinnac.features.sequence_rows import GAPS, NEARBY, P_WAVE, POINTS, QRS, QRS_AND_ST, T_WAVE
from pinnac.paper.network import EncoderWithHeads
from pinnac.tuned.sequence.convolution import FlatConvolution

_MEASURES, _SHAPE_FEATURES = 35, 48
_RUNS_AT_ONCE = 16
_SHAPE_DROPOUT = 0.15  # of a run's shapes, so that the measures must suffice by themselves


class _Neighbourhood(nn.Module):
    """Joins each beat with the two that are ``gap`` away, and with the mean of those around."""

    def __init__(self, width: int, gap: int, dropout: float) -> None:
        super().__init__()
        self.gap, self.norm, self.dropout = gap, nn.LayerNorm(width), nn.Dropout1d(dropout)
        self.join, self.out = nn.Linear(4 * width, width), nn.Linear(width, width)

    def forward(self, h: Tensor, real: Tensor, around: Tensor) -> Tensor:
        normed = self.norm(h) * real[..., None]
        wide = F.pad(normed, (0, 0, self.gap, self.gap))
        parts = [wide[:, : -2 * self.gap], normed, wide[:, 2 * self.gap :], around @ normed]
        joined = F.relu(self.join(torch.cat(parts, dim=-1)))
        return h + self.out(self.dropout(joined.mT).mT)


class SequenceEncoder(nn.Module):
    """Runs (runs, beats, COLUMNS) → h (beats that are no padding, ``hidden[-1]``)."""

    def __init__(self, hidden: Sequence[int], dropout: float) -> None:
        super().__init__()
        width = hidden[0]
        self.shape = nn.Sequential(
            *(FlatConvolution(3, 16, 7, 2), FlatConvolution(16, 24, 5, 2)),
            *(FlatConvolution(24, 32, 5, 2), FlatConvolution(32, 48, 3, 2)),
            *(nn.Flatten(), nn.Linear(48 * POINTS // 16, _SHAPE_FEATURES), nn.ReLU()),
        )
        self.joint = nn.Sequential(
            nn.Linear(_SHAPE_FEATURES + _MEASURES, 2 * width),
            nn.ReLU(),
            nn.Linear(2 * width, width),
        )
        self.neighbours = nn.ModuleList(_Neighbourhood(width, gap, dropout) for gap in GAPS)
        self.top = nn.Sequential(nn.LayerNorm(width), nn.Linear(width, hidden[-1]), nn.ReLU())

    def forward(self, runs: Tensor, signs: Sequence[int] = (1,)) -> Tensor:
        """With several ``signs``, the beats come once for each, with their waves times it."""
        real, waves, measures, around = _inputs(runs)
        images = waves[real][:, :, None].contiguous(memory_format=torch.channels_last)
        views = []
        for sign in signs:
            shapes = measures.new_zeros(*real.shape, _SHAPE_FEATURES)
            shapes[real] = self.shape(sign * images)
            views.append(self.top(self._in_context(shapes, measures, real, around)[real]))
        return torch.cat(views)

    def with_padding(self, runs: Tensor, signs: Tensor) -> Tensor:
        """h (signs, runs, beats, features). No shape depends on the values, as ONNX needs."""
        real, waves, measures, around = _inputs(runs)
        images = (signs[:, None, None, None, None] * waves).flatten(0, 2)[:, :, None]
        shapes, views = self.shape(images).unflatten(0, (-1, runs.shape[1])), signs.shape[0]
        shared = measures.repeat(views, 1, 1), real.repeat(views, 1), around.repeat(views, 1, 1)
        return self.top(self._in_context(shapes, *shared)).unflatten(0, (views, -1))

    def _in_context(self, shapes: Tensor, measures: Tensor, real: Tensor, around: Tensor) -> Tensor:
        if self.training:
            shapes = shapes * (torch.rand_like(shapes[:, :1, :1]) > _SHAPE_DROPOUT)
        h = self.joint(torch.cat([shapes, measures], dim=-1))
        for layer in self.neighbours:
            h = layer(h, real, around)
        return h


def _inputs(runs: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """Which beats are no padding; their waves and measures; and the weights of those around."""
    real = runs[..., row.STRETCH] > 0
    places = torch.arange(runs.shape[1], device=runs.device)
    apart = (places[:, None] - places).abs()  # (beats, beats)
    unseen = torch.where(real[:, None], 0, -1e4)  # (runs, 1, beats)
    with torch.no_grad():
        waves, measures = _compared(runs, unseen, apart)
    return real, waves, measures, (unseen - apart / 12).softmax(dim=-1)


def _nearby(values: Tensor) -> Tensor:
    """The running median of (runs, beats). ONNX has no median, and its TopK is slow."""
    half, beats = NEARBY // 2, values.shape[1]
    wide = torch.cat([values[:, :half].flip(1), values, values[:, -half:].flip(1)], dim=1)
    windows = torch.stack([wide[:, first : first + beats] for first in range(NEARBY)])
    larger = (windows[:, None] > windows).float().sum(dim=0)  # for each value of a window
    return torch.where(larger <= half, windows, torch.inf).amin(dim=0)


def _levelled(waves: Tensor) -> Tensor:
    """Each wave less its best straight line."""
    ramp = torch.linspace(-1, 1, waves.shape[-1], device=waves.device)
    slopes = waves @ ramp[:, None] / (ramp @ ramp)  # onnxruntime is slow with a plain vector
    return waves - waves.mean(-1, keepdim=True) - slopes * ramp


def _timing(runs: Tensor) -> list[Tensor]:
    before, after = runs[..., row.BEFORE], runs[..., row.AFTER]
    nearby, change = _nearby(before), before - before.roll(1, dims=1)
    change[:, 0] = 0
    both = torch.logaddexp(before, after) - 0.693  # 0 against nearby where a pause makes up
    ratios = [before - nearby, after - before, after - nearby, both - nearby, change]
    ratios += [before - runs[..., row.MEDIAN], before - runs[..., row.SLOW]]
    ratios += [2 * _nearby(change.abs())]
    rates = [3 * (before + 0.25), 4 * (nearby + 0.25), 4 * (runs[..., row.MEDIAN] + 0.25)]
    return [torch.asinh(8 * ratio) for ratio in ratios] + rates


def _likeness(waves: Tensor, usual: Tensor) -> Iterator[Tensor]:
    """How a wave compares with the usual beat's in shape, size and distance."""
    sizes = [wave.norm(dim=-1) + 1e-3 for wave in (waves, usual)]
    distance = ((waves - usual).norm(dim=-1) + 0.02).log()
    yield 2 * (waves * usual).sum(dim=-1) / (sizes[0] * sizes[1]) - 1
    yield from (
        2 * (sizes[0] / sizes[1]).log(),
        distance + 1,
        2 * (distance - _nearby(distance)),
    )


def _compared(runs: Tensor, unseen: Tensor, apart: Tensor) -> tuple[Tensor, Tensor]:
    """Waves (runs, beats, 3, POINTS) and measures (runs, beats, _MEASURES).

    A beat's peers are those that look like it. Beats from one ectopic focus share their shape and
    their prematurity, while an artefact has no peers. The peers' mean shows a faint P wave.
    """
    waves, usual, measures = runs[..., row.WAVE], runs[..., row.USUAL], _timing(runs)
    early = measures[0][..., None]
    for part in (P_WAVE, QRS, T_WAVE):
        measures += _likeness(_levelled(waves[..., part]), _levelled(usual[..., part]))
    others = unseen - 1e3 * (apart == 0)
    for part in (P_WAVE, QRS_AND_ST):
        shapes = _levelled(waves[..., part])
        powers = shapes.square().sum(dim=-1, keepdim=True)
        distances = (powers + powers.mT - 2 * shapes @ shapes.mT).clamp(min=0) + 1e-3
        peers = (others - 3 * distances.log()).softmax(dim=-1)
        mean, square = (peers @ torch.cat([early, early**2], dim=-1)).unbind(dim=-1)
        nearest = (peers * distances).sum(dim=-1).log()
        measures += [mean, (square - mean**2).clamp(min=0).sqrt(), nearest / 2 + 1]
        measures += [
            (nearest - _nearby(nearest)) / 2,
            (nearest - powers[..., 0].add(1e-3).log()) / 2,
        ]
        measures += [peers.square().sum(dim=-1).log() / 2 + 1]
    alike = (others - 1.5 * distances.log() - apart / 8).softmax(dim=-1) @ waves
    images = torch.stack([waves, waves - usual, alike], dim=2)
    return torch.asinh(8 * images) / 2, torch.stack(measures, dim=-1).clamp(-8, 8)


@torch.no_grad()
def encode(network: nn.Module, rows: Tensor) -> Tensor:
    """h (2, beats, features) of any number of rows: as they are, and upside down."""
    assert isinstance(network, EncoderWithHeads)
    values, was_training = rows.numpy(), network.training
    features = network.classifier.in_features - len(network.priors)
    h, pieces = rows.new_empty(2, len(rows), features), list(row.overlapping_runs(values))
    network.eval()
    for first in range(0, len(pieces), _RUNS_AT_ONCE):
        batch = pieces[first : first + _RUNS_AT_ONCE]
        runs = torch.stack([torch.from_numpy(row.padded(values[read])) for read, _ in batch])
        found = network.encoder(runs.to(device_of(network)), (1, -1)).cpu().unflatten(0, (2, -1))
        each = found.split([len(read) for read, _ in batch], dim=1)
        for run_features, (read, part) in zip(each, batch, strict=True):
            h[:, read[part]] = run_features[:, part]
    network.train(was_training)
    return h


@torch.no_grad()
def logits_of(network: nn.Module, h: Tensor) -> Tensor:
    """(beats, classes), from the mean of the views that :func:`encode` gives."""
    assert isinstance(network, EncoderWithHeads)
    was_training, parts = network.training, h.mean(dim=0).split(2048)
    network.eval()
    logits = [network.logits(part, part.to(device_of(network))).cpu() for part in parts]
    network.train(was_training)
    return torch.cat(logits)
