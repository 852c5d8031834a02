"""PA-TCNet as a scikit-learn estimator."""

import copy
import warnings
from functools import partial
from typing import Any, Self, cast

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from pa_tcnet import export
from pa_tcnet.kernels import scan, stem
from pa_tcnet.paper import method
from pa_tcnet.paper.network import MAX_SAMPLES, SAMPLES_PER_TOKEN
from pa_tcnet.paper.pgtc import PGTC, adaptation_objective
from pa_tcnet.paper.warmup_cache import CachedWarmup
from pa_tcnet.tuned.additions import BEST, Additions, OurSettings
from pa_tcnet.tuned.hands import SHIPPED, erd_readout, sources, training
from pa_tcnet.tuned.repair import ERDGate
from physioprior._utils.errors import InputError, check_choice, format_list
from physioprior.models.calibration import Rhythms
from physioprior.models.checks import encode_groups, encode_labels
from physioprior.models.eeg import EEGClassifier
from physioprior.models.export.linear import Mixing
from physioprior.models.export.predictor import ExportModules
from physioprior.models.front_end import FrontEnd
from physioprior.models.model_file import ModelFile
from physioprior.models.settings import has_settings, pick_settings
from physioprior.models.training.loop import infer
from physioprior.signals.arrays import Float32Array
from physioprior.signals.identifiers import subject_digests
from physioprior.signals.laterality import hand_side
from physioprior.signals.processing.filters import Signals
from physioprior.signals.trials import Trials


@has_settings
class PATCNetClassifier(OurSettings, EEGClassifier):
    """Cross-subject motor imagery decoding. The defaults are the paper's, for XW-Stroke.

    ``X`` is ``mne.Epochs``, ``physioprior.Trials``, or an array (trials, channels, samples).

    Parameters
    ----------
    sfreq, ch_names, unit
        An array's rate in Hz, channel names, and unit (``"uV"``, ``"mV"`` or ``"V"``).
    band, resample, average_reference
        Preprocessing: the pass band in Hz or None, the network's rate in Hz, and re-referencing.
    width, depth, rhythmic_context
        The token size, the number of PRSM blocks, and whether they are more than plain Mamba.
    epochs, batch_size, learning_rate, weight_decay, schedule
        Adam's schedule, ``"constant"`` or ``"cosine"``. The final epoch is the result.
    warmup_epochs, source_weight, confidence, roi_floor, roi_gate
        PGTC: source-only epochs, α, τ, the least ROI threshold, and whether that gate applies:
        True, False, or ``"auto"`` for where the channels allow it.
    pseudo_labels
        ``"paper"`` relabels the target each epoch and drops rejected trials. ``"code"``, as the
        authors' code, relabels after each step and lets a rejected trial keep its last label.
        ``"once"`` keeps the labels of the first epoch after the warm-up.
    align, mirror, power_weight, spatial_filters
        Ours, off by default: whiten each subject; train and predict with swapped hemispheres too;
        the share of a linear band-power readout in the logits; how many of that readout's
        sources per class the network reads in place of the channels.
    repaired
        Ours: the PRSM blocks get no weight decay, and the ROI gate goes by the side whose rhythms
        weaken: it rejects the other hand, and overrules it where the sides differ clearly.
    random_state, device, kernels, verbose
        ``kernels="reference"`` runs plain PyTorch.

    Attributes
    ----------
    classes_, network_
        The labels, and the fitted :class:`PATCNet`.
    history_
        Per epoch, the loss and how many target trials each gate accepted.
    kernels_
        The implementations that training used.
    """

    _tuned_settings = BEST

    def fit(self, X: Any, y: Any, groups: Any = None, X_target: Any = None) -> Self:
        """Train on the source trials ``X``, whose subjects are ``groups``.

        ``X_target`` holds unlabelled trials of the person to be decoded; with ``align``, each
        of its ``Trials.subjects`` is aligned alone. Without it, the model trains on the source.
        """
        self._begin_fit()
        steps = method.preprocessing(self)
        source, targets = self._training_inputs(X, y, steps, SAMPLES_PER_TOKEN, MAX_SAMPLES)
        subjects, channels = encode_groups(groups, len(source)), self.front_end_.ch_names
        target = None if X_target is None else self._inputs(X_target)
        if target is not None and len(target) < 2:
            raise InputError("X_target has one trial. Pass several, or none to skip adaptation.")
        self._record_subjects(X, groups, X_target)
        target_subjects = getattr(X_target, "subjects", None)
        people = subject_digests(target_subjects, 0 if target is None else len(target))

        self._ours = ours = Additions()
        names = channels, self.classes_
        objective, target = ours.fit(self, source, targets, subjects, target, people, names)
        if target is not None:
            gated = None
            if self.repaired:
                both = subjects, encode_groups(target_subjects, len(target))
                gated = partial(ERDGate, objective, target, both, channels, self)
            objective = adaptation_objective(self, objective, target, channels, gated)
        warmup = CachedWarmup(objective, min(self.warmup_epochs, self.epochs), self.kernels)
        if self._is_in_study and not (ours.mirror or ours.readout or self.repaired):
            objective.checkpoint = warmup
        self._train(objective)
        self._reused_seconds = warmup.reused_seconds
        self._decisions = objective.decisions if isinstance(objective, PGTC) else []
        return self

    @classmethod
    def pretrained(cls, **settings: Any) -> "PATCNetClassifier":
        """The shipped model of ``left_hand`` against ``right_hand``, to :meth:`calibrate`.

        It takes any montage with electrodes over both motor areas, and trials of 1 s or more from
        the cue. For arrays, ``settings`` give their ``sfreq``, ``ch_names`` and ``unit``.
        """
        model = HandsClassifier.load(SHIPPED)
        fixed = pick_settings(
            model, "band", "resample", "average_reference", "width", "depth", "rhythmic_context"
        )
        if changed := [name for name in fixed if settings.get(name, fixed[name]) != fixed[name]]:
            raise InputError(f"The shipped weights fix {format_list(changed)}. Leave that out.")
        return model.set_params(**settings)

    def _build_network(self) -> nn.Module:
        def reading(n_chans: int) -> nn.Module:
            return method.network(self, n_chans, self.front_end_.n_times, len(self.classes_))

        return self._ours.network(reading, self.front_end_.n_chans, self.spatial_filters)

    def _logits(self, inputs: Tensor) -> Tensor:
        return self._ours.logits(super()._logits, inputs.numpy(), self.power_weight)

    def _logits_for(self, signals: Signals, subjects: NDArray[np.str_] | None) -> Tensor:
        if not self._ours.by_subject:
            return super()._logits_for(signals, subjects)
        people, model = subject_digests(subjects, len(signals)), copy.copy(self)
        logits = torch.empty(len(signals), len(self.classes_), dtype=torch.float64)
        for person in np.unique(people):
            model._ours = self._ours.by_subject.get(person, self._ours)
            logits[people == person] = model._logits_of(signals[people == person]).double()
        return logits

    def _adapt_to(self, signals: Signals) -> None:
        self._ours = self._ours.adapted_to(signals)

    def _portable(self) -> ExportModules:
        network, samples = self._plain_network(), self.front_end_.n_times
        return ExportModules(export.Logits(network, self._ours, self.power_weight, samples))

    def _plain_network(self) -> nn.Module:
        return (
            copy.copy(self)
            .set_params(kernels="reference")
            ._network_with(self.network_.state_dict())
        )

    def _kernels_on(self, device: torch.device) -> dict[str, str]:
        if self.kernels != "auto":
            return dict.fromkeys(("stem", "depthwise", "selective_scan"), "reference")
        return {
            "stem": stem.WAYS.name_on(device, "reference"),
            "depthwise": "fused" if self._fuses_on(device) else "reference",
            "selective_scan": scan.scan_name_on(device),
        }

    def _export(self, file: ModelFile) -> None:
        super()._export(file)
        self._ours.export(file)

    def _restore(self, file: ModelFile) -> None:
        self._ours = Additions.restore(file)
        super()._restore(file)


@has_settings
class HandsClassifier(PATCNetClassifier):
    """What :meth:`PATCNetClassifier.pretrained` gives: a PA-TCNet on the two hand areas' signals.

    A linear readout of their asymmetry supplies ``power_weight`` of the logits. ``fit`` calibrates
    the shipped weights on its trials, so that a clone in a cross-validation starts from them too.
    With ``start="nothing"`` it trains new ones. The settings of PGTC, alignment, mirroring and
    the repair do not apply.
    """

    _filters = cast("Float32Array | None", None)  # (sources, channels), once it is calibrated

    start: str = "shipped"
    resample: float = erd_readout.SFREQ
    average_reference: bool = False
    # A second block and the rhythmic context gain nothing here, and would slow every decision.
    depth: int = 1
    rhythmic_context: bool = False
    epochs: int = 50
    learning_rate: float = 0.004
    schedule: str = "cosine"
    power_weight: float = 0.5

    def fit(self, X: Any, y: Any, groups: Any = None, X_target: Any = None) -> Self:
        """``groups`` are the trials' subjects, for a start from nothing."""
        self._begin_fit()
        check_choice("start", self.start, ("shipped", "nothing"))
        if X_target is not None:
            raise InputError("This model takes no X_target. Pass those trials to calibrate.")
        if self.start == "shipped":
            if groups is not None and len(set(np.ravel(groups))) > 1:
                raise InputError("groups has several people. Calibrate for one at a time.")
            self.__dict__.update(vars(self.pretrained(**self.get_params()).calibrate(X, y)))
            return self

        trials, self._filters, self._ours = self._trials(X), None, Additions()
        self.classes_, targets = encode_labels(y, len(trials))
        if [hand_side(label) for label in self.classes_] != ["l", "r"]:
            raise InputError(
                f"The classes are {format_list(self.classes_)}. Call them left and right."
            )
        self.front_end_ = self._taking(trials).front_end_
        subjects = encode_groups(groups, len(trials))
        views = training.views(self._signals(trials), self.front_end_.ch_names or (), subjects)
        self._course = training.erd_readout_of(views, targets == 0, subjects)
        self._train(training.CropObjective(views, targets))
        return self

    @property
    def _takes_any_montage(self) -> bool:
        return self._filters is None

    def _new_trials(self, X: Any) -> Trials:
        return self._trials(X) if self._takes_any_montage else super()._new_trials(X)

    def _taking(self, trials: Trials) -> Self:
        if not self._takes_any_montage:
            return self
        model, picked = (
            copy.copy(self),
            trials.pick(sources.channels_with_positions(trials.ch_names)),
        )
        model.front_end_ = FrontEnd.of(
            picked, method.preprocessing(self), round(erd_readout.SFREQ) - 1
        )
        model.front_end_ = model.front_end_.picked_from(trials.ch_names)
        return model

    def _adapt_to(self, signals: Signals) -> None:
        self._filters = sources.subject_filters(signals, self.front_end_.ch_names or ())

    def _targets(self, y: Any, count: int) -> tuple[NDArray[Any], NDArray[np.int64]]:
        if np.asarray(y).dtype.kind in "iuf":  # as MOABB passes them
            classes, targets = encode_labels(y, count)
            if len(classes) == 2:
                note = f"The label {classes[0]} is taken for the left hand, {classes[1]} the right."
                warnings.warn(note, stacklevel=3)
                return classes, targets
        return super()._targets(y, count)

    def _rhythms(self, signals: Signals) -> Rhythms:
        assert self._filters is not None
        return Rhythms(self._filters @ signals, erd_readout.SFREQ, sources.SOURCES)

    @property
    def _needs_calibration(self) -> bool:
        return self._filters is None

    def _check_subjects(self, trials: Trials) -> None:
        super()._check_subjects(trials)
        if self._needs_calibration:
            warnings.warn(
                "The model is not calibrated, so it is less accurate, and may favour one hand "
                "throughout. Calibrate it on some trials of both hands, with labels or without.",
                stacklevel=3,
            )

    def _build_network(self) -> nn.Module:
        return method.network(self, 2, training.CROP, 2)

    def _inputs_of(self, signals: Signals) -> Signals:
        return sources.hand_sources(signals, self._filters_in_use())

    def _filters_in_use(self) -> Float32Array:
        names = self.front_end_.ch_names
        return sources.default_filters(names) if self._filters is None else self._filters

    def _portable(self) -> ExportModules:
        filters, samples = self._filters_in_use(), self.front_end_.n_times
        fitted = self._plain_network(), filters, self._course, self.power_weight
        return ExportModules(export.HandsLogits(*fitted, samples), rhythms=Mixing(filters))

    @torch.inference_mode()
    def _logits(self, inputs: Tensor) -> Tensor:
        crops = torch.from_numpy(training.crops(inputs.numpy()))
        logits = training.MIRROR.averaged(partial(infer, self.network_), crops.flatten(0, 1))
        odds = erd_readout.log_odds(inputs.numpy(), self._course)
        linear = torch.from_numpy(np.outer(odds, (0.5, -0.5)))
        return logits.view(len(inputs), -1, 2).mean(dim=1).double().lerp(linear, self.power_weight)

    def _export(self, file: ModelFile) -> None:
        super()._export(file)
        file.arrays["course"] = self._course
        if self._filters is not None:
            file.arrays["filters"] = self._filters

    def _restore(self, file: ModelFile) -> None:
        self._course, self._filters = file.arrays["course"], file.arrays.get("filters")
        super()._restore(file)

    def _check_settings(self) -> None:
        super()._check_settings()
        if self.resample != erd_readout.SFREQ:
            raise InputError(
                f"This model works at {erd_readout.SFREQ:g} Hz. Leave resample as it is."
            )
