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
from pinnac.ecg.beat_windows import SAMPLES, extract_beats
from pinnac.ecg.detection import detect, detection_from_annotations
from pinnac.ecg.detection.peaks import MIN_BEATS
from pinnac.ecg.detection.scanning import scan
from pinnac.ecg.lead import BAND, SFREQ, Lead
from pinnac.ecg.networks import Graph
from pinnac.ecg.networks.constants import FACTS, STRIP_CLASSES
from pinnac.ecg.networks.modules import RhythmHeads, Weights, weights_of
from pinnac.ecg.networks.trees import DEPTH, ROUNDS, Trees
from pinnac.ecg.strip_features import strip_features
from pinnac.features.sequence_rows import BEFORE, QRS, RUN, USUAL, WAVE, as_rows
from pinnac.paper.network import EncoderWithHeads
from pinnac.recipe.corpus import Corpus
from pinnac.recipe.record import Record
from pinnac.tuned.sequence.objective import SequenceObjective
from pinnac.tuned.sequence.run import UNKNOWN, Run
from pinnac.tuned.sequence.run_sampler import RunSampler

CLASSES = np.array(["F", "N", "Q", "S", "V"])
_F, _N, _S = (CLASSES.tolist().index(name) for name in "FNS")

_STEPS, _STRIPS = 100, 36  # in an epoch; in a step
_BALANCE = 0.35  # 0 draws strips as they come, and 1 every rhythm equally often
_STRIP_WEIGHT, _FIBRILLATION_WEIGHT, _DERIVED_WEIGHT = 0.5, 0.25, 0.5
_FUSION_WEIGHT = 3.0  # nearly all F beats are one patient's


@dataclass(frozen=True, eq=False)
class _Strip:
    run: Run
    features: Float32Array
    rhythm: int


def _views(record: Record) -> Iterator[Run]:
    """The record from each lead, and from their sum and difference. The first counts twice."""
    one, other = (lead / (np.nanstd(lead) + 1e-6) for lead in record.leads)
    targets = np.searchsorted(CLASSES, record.labels)
    fibrillating = record.rhythm_at("af", record.onsets)
    for signal, times in ((one, 2), (other, 1), (one + other, 1), (one - other, 1)):
        lead = Lead(record.name, signal, SFREQ)
        beats, whole = extract_beats(lead, detection_from_annotations(lead, record.onsets))
        yield from times * [Run(as_rows(beats), targets, fibrillating)[whole]]


def _strip(record: Record, detector: Graph) -> _Strip | None:
    """Model-labelled: the beats of a normal strip are N, and those of an AF strip fibrillate."""
    lead = Lead(record.name, record.leads[0], SFREQ)
    found = detect([scan(lead, detector)])
    if len(found.onsets) < MIN_BEATS:
        return None
    rows, rhythm = as_rows(extract_beats(lead, found)[0]), record.strip_class
    targets = np.full(len(rows), _N if rhythm == "sinus" else UNKNOWN)
    fibrillating = np.nan if rhythm == "unreadable" else rhythm == "af"
    run = Run(rows, targets, np.full(len(rows), fibrillating, np.float32))
    return _Strip(
        run, strip_features(lead, found, rows, 0, record.seconds), STRIP_CLASSES.index(rhythm)
    )


class _WithRhythm(SequenceObjective):
    def __init__(self, model: PINNACClassifier, runs: RunSampler, strips: list[_Strip]) -> None:
        super().__init__(model, runs, _STEPS * model.batch_size)
        self._strips, rhythms = strips, np.array([strip.rhythm for strip in strips])
        self._fibrillating = [strip.run for strip in strips if STRIP_CLASSES[strip.rhythm] == "af"]
        self._weights = np.bincount(rhythms, minlength=len(STRIP_CLASSES)).clip(1) ** -_BALANCE
        self._shares = self._weights[rhythms] / self._weights[rhythms].sum()

    def start(self, network: nn.Module) -> None:
        self.heads = RhythmHeads(self.settings.hidden[-1])

    def optimisers(self, network: nn.Module, schedule: Schedule) -> list[torch.optim.Optimizer]:
        return [*super().optimisers(network, schedule), schedule.adam(self.heads.parameters())]

    def finish(self, network: nn.Module) -> None:
        """Undo most of the lead that drawing them more often gave the rare rhythms."""
        with torch.no_grad():
            leads = torch.from_numpy(np.log(self._weights)).float()
            [*self.heads.strip.parameters()][-1].sub_(0.7 * leads)
        self.heads.eval()

    def _some_strips(self, count: int) -> Iterator[tuple[_Strip, Run]]:
        rng = self.runs.rng
        for which in rng.choice(len(self._strips), count, p=self._shares):
            strip = self._strips[which]
            first = rng.integers(max(len(strip.run) - RUN, 0) + 1)
            run = strip.run[np.arange(len(strip.run))[first : first + RUN]]
            self.runs.through_a_device(run, 0.15, liberty=0.25)
            yield strip, run

    def _long_fibrillation(self) -> Run:
        """A strip's beats in a random order, or only short runs would be known to fibrillate."""
        rng = self.runs.rng
        strip = self._fibrillating[rng.integers(len(self._fibrillating))]
        run = strip[rng.integers(len(strip), size=RUN)]
        run.targets[np.abs(run.rows[:, WAVE] - run.rows[:, USUAL])[:, QRS].max(axis=1) < 0.25] = _N
        run.retimed(run.rows[:, BEFORE] + rng.normal(rng.normal(0.05, 0.15), 0.04, RUN))
        run.by_itself()
        if rng.random() < 0.5:
            self.runs.augmenter.with_ectopic_beats(run)
        self.runs.through_a_device(run, 0.8)
        return run

    def draw(self, beats: int) -> Sequence[Run]:
        """Strips, then labelled runs, and then strips whose rhythm was changed."""
        self._drawn_strips, runs = map(list, zip(*self._some_strips(_STRIPS), strict=True))
        runs += super().draw(beats)
        changed = [run for _, run in self._some_strips(7)]
        for run in changed[:5]:  # or the network would learn that a handheld device shows none
            self.runs.augmenter.with_ectopic_beats(run)
            runs.append(run)
        runs += [self._long_fibrillation() for _ in range(2 * bool(self._fibrillating))]
        # One after the other, since too few episodes of fibrillation begin or end in the corpus.
        parts = (
            np.concatenate([vars(run)[name] for run in changed[5:]]) for name in vars(changed[0])
        )
        return [*runs, Run(*(part[:RUN] for part in parts))]

    def cross_entropy(self, logits: Tensor, targets: Tensor) -> Tensor:
        each = super().cross_entropy(logits, targets) * torch.where(
            targets == _F, _FUSION_WEIGHT, 1
        )
        derived = sum(len(run) for run in self.drawn[:_STRIPS])
        return 2 * torch.cat([_DERIVED_WEIGHT * each[:derived], each[derived:]])

    def optional_terms(
        self, network: EncoderWithHeads, inputs: Tensor, h: Tensor, logits: Tensor
    ) -> Iterator[Tensor]:
        fibrillating = torch.from_numpy(np.concatenate([run.fibrillating for run in self.drawn]))
        known = fibrillating.isfinite()
        odds = self.heads.fibrillation(h[known])[:, 0]
        yield _FIBRILLATION_WEIGHT * F.binary_cross_entropy_with_logits(odds, fibrillating[known])
        yield logits.softmax(dim=1)[fibrillating == 1, _S].sum() / len(logits) / 2

        strips = list(h.split([len(run) for run in self.drawn])[:_STRIPS])
        facts = torch.from_numpy(np.array([strip.features[:FACTS] for strip in self._drawn_strips]))
        rhythms = torch.tensor([strip.rhythm for strip in self._drawn_strips])
        pad = partial(nn.utils.rnn.pad_sequence, batch_first=True)
        beats = pad([torch.ones(len(strip)) for strip in strips])
        found = self.heads(pad(strips), beats, facts + 0.05 * torch.randn_like(facts))
        yield _STRIP_WEIGHT * F.cross_entropy(found, rhythms, label_smoothing=0.05)


def _fit_trees(strips: list[_Strip], seed: int) -> Trees:
    features = np.array([strip.features for strip in strips])
    boosting = GradientBoostingClassifier(
        n_estimators=ROUNDS,
        max_depth=DEPTH,
        learning_rate=0.04,
        subsample=0.7,
        max_features=0.2,
        min_samples_leaf=15,
        random_state=seed,
    )
    return Trees.of(boosting.fit(features, [s.rhythm for s in strips]), features[:1])


def train_classifier(
    corpus: Corpus, detector: Graph, epochs: int, seed: int
) -> tuple[PINNACClassifier, Weights]:
    """The classifier, and the weights of the rhythm heads with their trees."""
    model = PINNACClassifier.tuned(sequence=True, epochs=epochs, random_state=seed, verbose=True)
    model.set_params(device="cpu")
    stretches = [view for record in corpus.annotated for view in _views(record) if len(view) > RUN]
    runs = RunSampler(stretches, CLASSES, corpus.noise, np.random.default_rng(seed))
    strips = [strip for record in corpus.strips if (strip := _strip(record, detector))]
    objective = _WithRhythm(model, runs, strips)
    model._fit_objective(objective, CLASSES, SAMPLES, SFREQ)
    trees = {f"trees.{name}": array for name, array in vars(_fit_trees(strips, seed)).items()}
    model._recording = RecordingConfig(band=BAND)
    return model, {**weights_of(objective.heads), **trees}
