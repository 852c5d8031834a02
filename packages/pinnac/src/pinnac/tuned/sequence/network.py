"""An encoder that compares each beat with the dominant one, its peers and its neighbours.

The constant factors and offsets set the measures' scales. Saved models depend on them and on the
measures' order.
"""

from collections.abc import Sequence

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from physioprior.models.training.loop import device_of
from pinnac.features import sequence_rows as row
from pinnac.features.sequence_rows import N_POINTS, P_WAVE, QRS, QRS_AND_ST, T_WAVE
from pinnac.paper.network import EncoderWithHeads
from pinnac.tuned.sequence.convolution import FlatConvolution

_N_MEASURES = 35  # of a beat's timing and shape
_SHAPE_FEATURES = 48  # that the CNN makes of a beat's waves
_SHAPE_DROPOUT = 0.15  # of all a run's shape features, so that the measures must suffice alone
_DILATIONS = (1, 1, 2, 4, 8)  # for each layer, the distance in beats to those that it joins
_MEDIAN_BEATS = 17  # in a running median
_RUNS_PER_BATCH = 16  # in prediction
_BEATS_PER_BATCH = 2048


class _Neighbourhood(nn.Module):
    """Joins each beat with the two that are ``dilation`` away, and with a local mean."""

    def __init__(self, width: int, dilation: int, dropout: float) -> None:
        super().__init__()
        self.dilation = dilation
        self.norm, self.dropout = nn.LayerNorm(width), nn.Dropout1d(dropout)
        self.join, self.out = nn.Linear(4 * width, width), nn.Linear(width, width)

    def forward(self, h: Tensor, is_beat: Tensor, local_weights: Tensor) -> Tensor:
        normed = self.norm(h) * is_beat[..., None]
        padded = F.pad(normed, (0, 0, self.dilation, self.dilation))
        earlier, later = padded[:, : -2 * self.dilation], padded[:, 2 * self.dilation :]
        local_mean = local_weights @ normed
        joined = F.relu(self.join(torch.cat([earlier, normed, later, local_mean], dim=-1)))
        return h + self.out(self.dropout(joined.mT).mT)


class SequenceEncoder(nn.Module):
    """Runs (runs, beats, columns) → h (all beats that are not padding, ``hidden[-1]``)."""

    def __init__(self, hidden: Sequence[int], dropout: float) -> None:
        super().__init__()
        width = hidden[0]
        self.shape = nn.Sequential(
            *(FlatConvolution(3, 16, 7, 2), FlatConvolution(16, 24, 5, 2)),
            *(FlatConvolution(24, 32, 5, 2), FlatConvolution(32, 48, 3, 2)),
            *(nn.Flatten(), nn.Linear(48 * N_POINTS // 16, _SHAPE_FEATURES), nn.ReLU()),
        )
        self.joint = nn.Sequential(
            nn.Linear(_SHAPE_FEATURES + _N_MEASURES, 2 * width),
            nn.ReLU(),
            nn.Linear(2 * width, width),
        )
        self.neighbours = nn.ModuleList(
            _Neighbourhood(width, dilation, dropout) for dilation in _DILATIONS
        )
        self.top = nn.Sequential(nn.LayerNorm(width), nn.Linear(width, hidden[-1]), nn.ReLU())

    def forward(self, runs: Tensor, signs: Sequence[int] = (1,)) -> Tensor:
        """The beats come once for each of the ``signs``, with their waves multiplied by it."""
        is_beat, waves, measures, local_weights = _prepare_inputs(runs)
        images = waves[is_beat][:, :, None].contiguous(memory_format=torch.channels_last)
        views = []
        for sign in signs:
            shapes = measures.new_zeros(*is_beat.shape, _SHAPE_FEATURES)
            shapes[is_beat] = self.shape(sign * images)
            views.append(
                self.top(self._join_neighbours(shapes, measures, is_beat, local_weights)[is_beat])
            )
        return torch.cat(views)

    def encode_padded(self, runs: Tensor, signs: Tensor) -> Tensor:
        """h (signs, runs, beats, features). No shape depends on the values, as ONNX needs."""
        is_beat, waves, measures, local_weights = _prepare_inputs(runs)
        images = (signs[:, None, None, None, None] * waves).flatten(0, 2)[:, :, None]
        shapes = self.shape(images).unflatten(0, (-1, runs.shape[1]))
        n_signs = signs.shape[0]
        h = self._join_neighbours(
            shapes,
            measures.repeat(n_signs, 1, 1),
            is_beat.repeat(n_signs, 1),
            local_weights.repeat(n_signs, 1, 1),
        )
        return self.top(h).unflatten(0, (n_signs, -1))

    def _join_neighbours(
        self, shapes: Tensor, measures: Tensor, is_beat: Tensor, local_weights: Tensor
    ) -> Tensor:
        if self.training:
            shapes = shapes * (torch.rand_like(shapes[:, :1, :1]) > _SHAPE_DROPOUT)
        h = self.joint(torch.cat([shapes, measures], dim=-1))
        for layer in self.neighbours:
            h = layer(h, is_beat, local_weights)
        return h


def _prepare_inputs(runs: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """Which beats are not padding, their waves and measures, and the weights of a local mean."""
    is_beat = runs[..., row.SEGMENT] > 0
    positions = torch.arange(runs.shape[1], device=runs.device)
    lags = (positions[:, None] - positions).abs()  # (beats, beats)
    padding_mask = torch.where(is_beat[:, None], 0, -1e4)  # (runs, 1, beats), added before softmax
    with torch.no_grad():
        waves, measures = _waves_and_measures(runs, padding_mask, lags)
    local_weights = (padding_mask - lags / 12).softmax(dim=-1)  # they fall by 1/e in 12 beats
    return is_beat, waves, measures, local_weights


def _running_median(values: Tensor) -> Tensor:
    """Along the beats of (runs, beats). ONNX has no median, and its TopK is slow."""
    half, n_beats = _MEDIAN_BEATS // 2, values.shape[1]
    padded = torch.cat([values[:, :half].flip(1), values, values[:, -half:].flip(1)], dim=1)
    windows = torch.stack([padded[:, start : start + n_beats] for start in range(_MEDIAN_BEATS)])
    n_larger = (windows[:, None] > windows).float().sum(dim=0)  # for each value of a window
    return torch.where(n_larger <= half, windows, torch.inf).amin(dim=0)


def _detrend(waves: Tensor) -> Tensor:
    """Subtract each wave's least-squares line."""
    ramp = torch.linspace(-1, 1, waves.shape[-1], device=waves.device)
    slopes = waves @ ramp[:, None] / (ramp @ ramp)  # onnxruntime is slow with a plain vector
    return waves - waves.mean(-1, keepdim=True) - slopes * ramp


def _timing_measures(runs: Tensor) -> list[Tensor]:
    """Log ratios of RR intervals, and then the intervals themselves. Each is (runs, beats)."""
    before, after = runs[..., row.RR_BEFORE], runs[..., row.RR_AFTER]
    local = _running_median(before)
    change = before - before.roll(1, dims=1)
    change[:, 0] = 0
    mean_of_both = torch.logaddexp(before, after) - 0.693  # the logarithm of 2
    ratios = [
        before - local,  # prematurity
        after - before,
        after - local,
        mean_of_both - local,  # 0 if the pause is fully compensatory
        change,
        before - runs[..., row.RR_MEDIAN],
        before - runs[..., row.RR_SLOW],
        2 * _running_median(change.abs()),
    ]
    intervals = [3 * (before + 0.25), 4 * (local + 0.25), 4 * (runs[..., row.RR_MEDIAN] + 0.25)]
    return [torch.asinh(8 * ratio) for ratio in ratios] + intervals


def _shape_measures(waves: Tensor, dominant: Tensor) -> list[Tensor]:
    """How a wave compares with the dominant beat's in shape, size and distance."""
    norm, dominant_norm = waves.norm(dim=-1) + 1e-3, dominant.norm(dim=-1) + 1e-3
    log_distance = ((waves - dominant).norm(dim=-1) + 0.02).log()
    return [
        2 * (waves * dominant).sum(dim=-1) / (norm * dominant_norm) - 1,
        2 * (norm / dominant_norm).log(),
        log_distance + 1,
        2 * (log_distance - _running_median(log_distance)),
    ]


def _peer_measures(waves: Tensor, prematurity: Tensor, mask: Tensor) -> tuple[list[Tensor], Tensor]:
    """Measures of the beats that look like each beat, and all squared distances between beats.

    Beats from one ectopic focus share their shape and their prematurity, while an artefact has no
    such peers. ``prematurity`` is (runs, beats, 1). ``mask`` excludes beats from the peers.
    """
    powers = waves.square().sum(dim=-1, keepdim=True)
    distances = (powers + powers.mT - 2 * waves @ waves.mT).clamp(min=0) + 1e-3
    weights = (mask - 3 * distances.log()).softmax(dim=-1)  # (runs, beats, beats)
    mean, mean_square = (weights @ torch.cat([prematurity, prematurity**2], dim=-1)).unbind(dim=-1)
    log_distance = (weights * distances).sum(dim=-1).log()
    measures = [
        mean,
        (mean_square - mean**2).clamp(min=0).sqrt(),
        log_distance / 2 + 1,
        (log_distance - _running_median(log_distance)) / 2,
        (log_distance - powers[..., 0].add(1e-3).log()) / 2,
        weights.square().sum(dim=-1).log() / 2 + 1,  # low if the beat has many peers
    ]
    return measures, distances


def _waves_and_measures(runs: Tensor, padding_mask: Tensor, lags: Tensor) -> tuple[Tensor, Tensor]:
    """Waves (runs, beats, 3, N_POINTS) and measures (runs, beats, _N_MEASURES).

    The waves are the beat, its difference from the dominant beat, and the mean of the nearby beats
    with a similar QRS, in which a faint P wave shows.
    """
    waves, dominant = runs[..., row.WAVE], runs[..., row.DOMINANT]
    measures = _timing_measures(runs)
    prematurity = measures[0][..., None]
    for part in (P_WAVE, QRS, T_WAVE):
        measures += _shape_measures(_detrend(waves[..., part]), _detrend(dominant[..., part]))
    peer_mask = padding_mask - 1e3 * (lags == 0)  # a beat is not its own peer
    by_p_wave, _ = _peer_measures(_detrend(waves[..., P_WAVE]), prematurity, peer_mask)
    by_qrs, distances = _peer_measures(_detrend(waves[..., QRS_AND_ST]), prematurity, peer_mask)
    measures += by_p_wave + by_qrs
    peer_mean = (peer_mask - 1.5 * distances.log() - lags / 8).softmax(dim=-1) @ waves
    images = torch.stack([waves, waves - dominant, peer_mean], dim=2)
    return torch.asinh(8 * images) / 2, torch.stack(measures, dim=-1).clamp(-8, 8)


@torch.no_grad()
def encode(network: nn.Module, rows: Tensor) -> Tensor:
    """h (2, beats, features) of any number of rows, in both polarities."""
    assert isinstance(network, EncoderWithHeads)
    values = rows.numpy()
    n_features = network.classifier.in_features - len(network.priors)
    h = rows.new_empty(2, len(rows), n_features)
    all_runs = list(row.overlapping_runs(values))
    was_training = network.training
    network.eval()
    for start in range(0, len(all_runs), _RUNS_PER_BATCH):
        batch = all_runs[start : start + _RUNS_PER_BATCH]
        runs = torch.stack([torch.from_numpy(row.pad_run(values[indices])) for indices, _ in batch])
        encoded = network.encoder(runs.to(device_of(network)), (1, -1)).cpu().unflatten(0, (2, -1))
        by_run = encoded.split([len(indices) for indices, _ in batch], dim=1)
        for run_features, (indices, kept) in zip(by_run, batch, strict=True):
            h[:, indices[kept]] = run_features[:, kept]
    network.train(was_training)
    return h


@torch.no_grad()
def logits_from_features(network: nn.Module, h: Tensor) -> Tensor:
    """Logits (beats, classes), from the mean over the polarities that ``encode`` gives."""
    assert isinstance(network, EncoderWithHeads)
    batches = h.mean(dim=0).split(_BEATS_PER_BATCH)
    was_training = network.training
    network.eval()
    logits = [network.logits(batch, batch.to(device_of(network))).cpu() for batch in batches]
    network.train(was_training)
    return torch.cat(logits)
