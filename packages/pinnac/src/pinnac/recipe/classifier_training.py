"""Training the beat classifier and the rhythm heads together, on labelled beats and on strips."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import torch
import torch.nn.functional as F
from sklearn.ensemble import GradientBoostingClassifier
from torch import Tensor, nn

from physioprior.models.recording_config import RecordingConfig
from physioprior.models.training.loop import Schedule
from physioprior.signals.arrays import Float32Array
from pinnac.classifier import PINNACClassifier
from pinnac.ecg.beat_windows import BEAT_SAMPLES, extract_beats
from pinnac.ecg.detection import detect, detection_from_annotations
from pinnac.ecg.detection.peaks import MIN_BEATS
from pinnac.ecg.detection.scanning import scan_lead
from pinnac.ecg.lead import BAND, SFREQ, Lead
from pinnac.ecg.networks import Graph
from pinnac.ecg.networks.constants import N_SUMMARY_FEATURES, STRIP_CLASSES
from pinnac.ecg.networks.modules import RhythmHeads, Weights, numpy_state_dict
from pinnac.ecg.networks.trees import MAX_DEPTH, N_ROUNDS, Trees
from pinnac.ecg.strip_features import strip_features
from pinnac.features.sequence_rows import (
    DOMINANT,
    QRS,
    RR_BEFORE,
    RUN_LENGTH,
    WAVE,
    rows_from_beats,
)
from pinnac.paper.network import EncoderWithHeads
from pinnac.recipe.corpus import Corpus
from pinnac.recipe.record import Record
from pinnac.tuned.sequence.objective import SequenceObjective
from pinnac.tuned.sequence.run import UNKNOWN, Run
from pinnac.tuned.sequence.run_sampler import RunSampler

CLASSES = np.array(["F", "N", "Q", "S", "V"])
_F, _N, _S = (CLASSES.tolist().index(name) for name in "FNS")

# The constants below are heuristics.
_STEPS_PER_EPOCH = 100
# Besides the annotated runs, a step has:
_N_STRIPS = 36
_N_ECTOPIC_STRIPS = 5  # strips with added ectopic beats
_N_LONG_AF_RUNS = 2
_N_JOINED_STRIPS = 2  # strips that are joined into one run

_BALANCE_EXPONENT = 0.35  # 0 draws all strips equally often, and 1 all rhythms
_BIAS_CORRECTION = 0.7  # the share of that oversampling which is undone after training
# Weights in the loss
_STRIP_CLASS_WEIGHT = 0.5
_AF_WEIGHT = 0.25
_STRIP_BEAT_WEIGHT = 0.5  # these beats' labels only follow from the strip's class
_FUSION_WEIGHT = 3.0  # nearly all F beats are one patient's


@dataclass(frozen=True, eq=False)
class _Strip:
    run: Run
    features: Float32Array
    rhythm: int  # an index into STRIP_CLASSES


def _lead_runs(record: Record) -> Iterator[Run]:
    """The record's beats in each lead, and in their sum and difference. The first comes twice."""
    first, second = (lead / (np.nanstd(lead) + 1e-6) for lead in record.leads)
    targets = np.searchsorted(CLASSES, record.labels)
    af_targets = record.rhythm_at("af", record.onsets)
    for signal, copies in ((first, 2), (second, 1), (first + second, 1), (first - second, 1)):
        lead = Lead(record.name, signal, SFREQ)
        beats, is_recorded = extract_beats(lead, detection_from_annotations(lead, record.onsets))
        yield from copies * [Run(rows_from_beats(beats), targets, af_targets)[is_recorded]]


def _prepare_strip(record: Record, detector: Graph) -> _Strip | None:
    """Model-labelled: the beats of a normal strip are N, and those of an AF strip are in AF."""
    lead = Lead(record.name, record.leads[0], SFREQ)
    detection = detect([scan_lead(lead, detector)])
    if len(detection.onsets) < MIN_BEATS:
        return None
    rows, rhythm = rows_from_beats(extract_beats(lead, detection)[0]), record.strip_class
    targets = np.full(len(rows), _N if rhythm == "sinus" else UNKNOWN)
    af_target = np.nan if rhythm == "unreadable" else rhythm == "af"
    run = Run(rows, targets, np.full(len(rows), af_target, np.float32))
    features = strip_features(lead, detection, rows, 0, record.seconds)
    return _Strip(run, features, STRIP_CLASSES.index(rhythm))


def _join_runs(runs: Sequence[Run]) -> Run:
    """One run after the other, cut to the length that the network reads."""
    return Run(
        np.concatenate([run.rows for run in runs])[:RUN_LENGTH],
        np.concatenate([run.targets for run in runs])[:RUN_LENGTH],
        np.concatenate([run.af_targets for run in runs])[:RUN_LENGTH],
    )


class _BeatAndRhythmObjective(SequenceObjective):
    """Also trains ``heads``, for fibrillation at each beat and for the class of a strip."""

    def __init__(self, model: PINNACClassifier, sampler: RunSampler, strips: list[_Strip]) -> None:
        super().__init__(model, sampler, _STEPS_PER_EPOCH * model.batch_size)
        self._strips = strips
        self._af_runs = [strip.run for strip in strips if STRIP_CLASSES[strip.rhythm] == "af"]
        rhythms = np.array([strip.rhythm for strip in strips])
        counts = np.bincount(rhythms, minlength=len(STRIP_CLASSES)).clip(1)
        self._class_weights = counts**-_BALANCE_EXPONENT
        strip_weights = self._class_weights[rhythms]
        self._strip_shares = strip_weights / strip_weights.sum()

    def start(self, network: nn.Module) -> None:
        self.heads = RhythmHeads(self.settings.hidden[-1])

    def optimisers(self, network: nn.Module, schedule: Schedule) -> list[torch.optim.Optimizer]:
        return [*super().optimisers(network, schedule), schedule.adam(self.heads.parameters())]

    def finish(self, network: nn.Module) -> None:
        """Remove most of the bias that oversampling gave the logits of the rare rhythms."""
        *_, output_bias = self.heads.strip.parameters()
        log_weights = torch.from_numpy(np.log(self._class_weights)).float()
        with torch.no_grad():
            output_bias.sub_(_BIAS_CORRECTION * log_weights)
        self.heads.eval()

    def _draw_strips(self, count: int) -> tuple[list[_Strip], list[Run]]:
        """Random strips, and an augmented run of each."""
        rng = self.sampler.rng
        indices = rng.choice(len(self._strips), count, p=self._strip_shares)
        strips, runs = [self._strips[index] for index in indices], []
        for strip in strips:
            start = rng.integers(max(len(strip.run) - RUN_LENGTH, 0) + 1)
            run = strip.run[np.arange(len(strip.run))[start : start + RUN_LENGTH]]
            self.sampler.simulate_device(run, noise_probability=0.15, strength=0.25)
            runs.append(run)
        return strips, runs

    def _draw_long_af_run(self) -> Run:
        """An AF strip's beats in a random order. Otherwise only short runs would show AF."""
        rng = self.sampler.rng
        source = self._af_runs[rng.integers(len(self._af_runs))]
        run = source[rng.integers(len(source), size=RUN_LENGTH)]
        qrs_deviation = np.abs(run.rows[:, WAVE] - run.rows[:, DOMINANT])[:, QRS].max(axis=1)
        run.targets[qrs_deviation < 0.25] = _N
        run.retime(run.rows[:, RR_BEFORE] + rng.normal(rng.normal(0.05, 0.15), 0.04, RUN_LENGTH))
        run.update_dominant_beat()
        if rng.random() < 0.5:
            self.sampler.augmenter.add_ectopic_beats(run)
        self.sampler.simulate_device(run, noise_probability=0.8)
        return run

    def draw_runs(self, n_beats: int) -> Sequence[Run]:
        """Strips, then annotated runs, and then strips whose rhythm was changed."""
        self._batch_strips, runs = self._draw_strips(_N_STRIPS)
        runs += super().draw_runs(n_beats)
        _, extra_runs = self._draw_strips(_N_ECTOPIC_STRIPS + _N_JOINED_STRIPS)
        # Without these, the network would learn that a handheld device shows no ectopic beats.
        for run in extra_runs[:_N_ECTOPIC_STRIPS]:
            self.sampler.augmenter.add_ectopic_beats(run)
            runs.append(run)
        if self._af_runs:
            runs += [self._draw_long_af_run() for _ in range(_N_LONG_AF_RUNS)]
        # Too few episodes of fibrillation begin or end in the corpus, so strips are joined.
        return [*runs, _join_runs(extra_runs[_N_ECTOPIC_STRIPS:])]

    def cross_entropy(self, logits: Tensor, targets: Tensor) -> Tensor:
        weights = torch.where(targets == _F, _FUSION_WEIGHT, 1)
        losses = super().cross_entropy(logits, targets) * weights
        n_strip_beats = sum(len(run) for run in self.batch_runs[:_N_STRIPS])
        return 2 * torch.cat([_STRIP_BEAT_WEIGHT * losses[:n_strip_beats], losses[n_strip_beats:]])

    def extra_losses(
        self, network: EncoderWithHeads, inputs: Tensor, h: Tensor, logits: Tensor
    ) -> Iterator[Tensor]:
        af_targets = torch.from_numpy(np.concatenate([run.af_targets for run in self.batch_runs]))
        is_known = af_targets.isfinite()
        af_logits = self.heads.fibrillation(h[is_known])[:, 0]
        yield _AF_WEIGHT * F.binary_cross_entropy_with_logits(af_logits, af_targets[is_known])
        # No beat in fibrillation is a premature atrial one.
        yield logits.softmax(dim=1)[af_targets == 1, _S].sum() / len(logits) / 2
        yield _STRIP_CLASS_WEIGHT * self._strip_class_loss(h)

    def _strip_class_loss(self, h: Tensor) -> Tensor:
        by_strip = list(h.split([len(run) for run in self.batch_runs])[:_N_STRIPS])
        pad = partial(nn.utils.rnn.pad_sequence, batch_first=True)
        is_beat = pad([torch.ones(len(beats)) for beats in by_strip])
        strips = self._batch_strips
        summaries = torch.from_numpy(
            np.array([strip.features[:N_SUMMARY_FEATURES] for strip in strips])
        )
        logits = self.heads(pad(by_strip), is_beat, summaries + 0.05 * torch.randn_like(summaries))
        rhythms = torch.tensor([strip.rhythm for strip in strips])
        return F.cross_entropy(logits, rhythms, label_smoothing=0.05)


def _fit_trees(strips: list[_Strip], seed: int) -> Trees:
    features = np.array([strip.features for strip in strips])
    boosting = GradientBoostingClassifier(
        n_estimators=N_ROUNDS,
        max_depth=MAX_DEPTH,
        learning_rate=0.04,
        subsample=0.7,
        max_features=0.2,
        min_samples_leaf=15,
        random_state=seed,
    )
    boosting.fit(features, [strip.rhythm for strip in strips])
    return Trees.from_sklearn(boosting, features[:1])


def train_classifier(
    corpus: Corpus, detector: Graph, epochs: int, seed: int
) -> tuple[PINNACClassifier, Weights]:
    """The classifier, and the weights of the rhythm heads with their trees."""
    model = PINNACClassifier.tuned(sequence=True, epochs=epochs, random_state=seed, verbose=True)
    model.set_params(device="cpu")
    segments = [
        run for record in corpus.annotated for run in _lead_runs(record) if len(run) > RUN_LENGTH
    ]
    sampler = RunSampler(segments, CLASSES, corpus.noise, np.random.default_rng(seed))
    strips = [strip for record in corpus.strips if (strip := _prepare_strip(record, detector))]
    objective = _BeatAndRhythmObjective(model, sampler, strips)
    model._fit_objective(objective, CLASSES, BEAT_SAMPLES, SFREQ)
    trees = {f"trees.{name}": array for name, array in vars(_fit_trees(strips, seed)).items()}
    model._recording_config = RecordingConfig(band=BAND)
    return model, {**numpy_state_dict(objective.heads), **trees}
