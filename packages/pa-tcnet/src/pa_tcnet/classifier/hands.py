"""The shipped model of the hands as a scikit-learn estimator."""

import copy
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any, Self, cast

import numpy as np
import torch
from numpy.typing import NDArray
from scipy import special
from torch import Tensor, nn

from pa_tcnet import export
from pa_tcnet.classifier.patcnet import PATCNetClassifier
from pa_tcnet.paper import method
from pa_tcnet.tuned.additions import Additions
from pa_tcnet.tuned.hands import erd_readout, sources, training
from pa_tcnet.tuned.hands.rest_readout import RestPrior, RestReadout, with_rest
from physioprior._utils.errors import InputError, check_choice, format_list
from physioprior.models.calibration import CalibrationSignals
from physioprior.models.checks import encode_groups, encode_labels, match_labels
from physioprior.models.export.linear import Mixing
from physioprior.models.export.predictor import ExportModules
from physioprior.models.front_end import FrontEnd
from physioprior.models.model_file import ModelFile
from physioprior.models.settings import has_settings
from physioprior.models.training.loop import infer
from physioprior.signals.arrays import Float32Array, Float64Array
from physioprior.signals.laterality import hand_side, is_rest
from physioprior.signals.processing.filters import Signals
from physioprior.signals.trials import Trials

_HANDS = ("left_hand", "right_hand")


@has_settings
class HandsClassifier(PATCNetClassifier):
    """The model that `PATCNetClassifier.pretrained` returns: left hand, right hand and rest.

    A small PA-TCNet reads one source signal for each hand area. A linear readout of the two
    sources' asymmetry in power is averaged with it. Rest is a class only after calibration with
    the label `"rest"`, and has a linear readout of its own.

    Parameters
    ----------
    start : {"shipped", "nothing"}, default="shipped"
        With `"shipped"`, `fit` calibrates the shipped weights, so each fold of a cross-validation
        starts from them. With `"nothing"`, it trains new weights.
    sfreq : float or None, default=None
        Sampling rate of array input, in Hz.
    ch_names : sequence of str or None, default=None
        Channel names of array input.
    unit : {"uV", "mV", "V"}, default="uV"
        Unit of array input.
    band : tuple of float or None, default=(8.0, 30.0)
        Pass band in Hz, or None for no filter.
    resample : float, default=125.0
        Sampling rate of the network's input, in Hz. No other value is accepted.
    average_reference : bool, default=False
        Re-reference to the common average.
    width : int, default=30
        Size of a token's embedding.
    depth : int, default=1
        Number of PRSM blocks.
    rhythmic_context : bool, default=False
        Modulate the blocks by the rhythmic context.
    power_weight : float, default=0.5
        Weight of the linear readout in the logits, from 0 to 1.
    epochs : int, default=50
        Number of epochs, when new weights are trained.
    batch_size : int, default=64
        Trials per training step.
    learning_rate : float, default=0.004
        Adam's learning rate.
    weight_decay : float, default=0.001
        Adam's weight decay.
    schedule : {"constant", "cosine"}, default="cosine"
        Learning rate schedule.
    random_state : int or None, default=2
        Seed for the initial weights and for training.
    device : str, default="auto"
        A torch device, such as `"cpu"` or `"cuda"`. `"auto"` takes a CUDA GPU if there is one.
    kernels : {"auto", "reference"}, default="auto"
        `"reference"` runs plain PyTorch in place of the fused kernels.
    verbose : bool, default=False
        Print the progress of training.
    warmup_epochs, source_weight, confidence, roi_floor, roi_gate, pseudo_labels : Any
        Inherited from `PATCNetClassifier` with its defaults, and not used.
    align, mirror, spatial_filters, repaired : Any
        Likewise inherited and not used.

    Attributes
    ----------
    classes_ : ndarray, shape (n_classes,)
        The labels of the left and the right hand. With rest, the calibration's labels, sorted.
    network_ : PATCNet
        The network, which reads the two sources in crops of 2 s.
    """

    _filters = cast("Float32Array | None", None)  # (sources, channels), once it is calibrated
    _rest_prior = cast("RestPrior | None", None)  # only the recipe trains it
    _rest = cast("RestReadout | None", None)  # once it is calibrated
    # On PhysioNet's 64 channels, this gains about a point, and costs little with one hand.
    _unconfirmed_drift_share = 0.4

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
        """Calibrate the shipped weights or, with `start="nothing"`, train new ones.

        Parameters
        ----------
        X : mne.Epochs, Trials or ndarray, shape (n_trials, n_channels, n_samples)
            Trials that start at the cue. For calibration, they are one person's.
        y : array-like, shape (n_trials,)
            Labels that name the left and the right hand. Calibration also takes two numbers, of
            which the lower is the left hand, or `"rest"` beside one hand or both.
        groups : array-like, shape (n_trials,), optional
            The subject of each trial.
        X_target : None
            Not supported. Pass unlabelled trials to `calibrate`.

        Returns
        -------
        HandsClassifier
            The fitted estimator.

        Raises
        ------
        InputError
            If `X_target` is given, or if the trials to calibrate on are of several people.
        """
        self._begin_fit()
        check_choice("start", self.start, ("shipped", "nothing"))
        if X_target is not None:
            raise InputError("This model takes no X_target. Pass those trials to calibrate.")
        if self.start == "shipped":
            if groups is not None and len(set(np.ravel(groups))) > 1:
                raise InputError("groups has several people. Calibrate for one at a time.")
            calibrated = self.pretrained(**self.get_params()).calibrate(X, y)
            self.__dict__.update(vars(calibrated))
            return self
        return self._fit_from_scratch(self._as_trials(X), y, groups)

    def _fit_from_scratch(self, trials: Trials, y: Any, groups: Any) -> Self:
        self._filters = self._rest_prior = self._rest = None
        self._additions = Additions()
        self.classes_, targets = encode_labels(y, len(trials))
        if [hand_side(label) for label in self.classes_] != ["l", "r"]:
            raise InputError(
                f"The classes are {format_list(self.classes_)}. Call them left and right."
            )
        self.front_end_ = self._for_montage(trials).front_end_
        subjects = encode_groups(groups, len(trials))
        ch_names = self.front_end_.ch_names or ()
        views = training.montage_views(self._preprocess(trials), ch_names, subjects)
        self._erd_weights = training.fit_centred_erd_readout(views, targets == 0, subjects)
        self._train(training.CropObjective(views, targets))
        return self

    @property
    def _takes_any_montage(self) -> bool:
        return self._filters is None

    def _can_calibrate_on(self, ch_names: Sequence[str]) -> bool:
        return self._takes_any_montage and sources.covers_hand_areas(ch_names)

    def _new_trials(self, X: Any) -> Trials:
        return self._as_trials(X) if self._takes_any_montage else super()._new_trials(X)

    def _for_montage(self, trials: Trials) -> Self:
        if not self._takes_any_montage:
            return self
        picked = trials.pick(sources.channels_with_positions(trials.ch_names))
        min_samples = round(erd_readout.SFREQ) - 1  # 1 s, with a sample of tolerance
        front_end = FrontEnd.from_trials(picked, method.preprocessing(self), min_samples)
        model = copy.copy(self)
        model.front_end_ = front_end.with_given_order(trials.ch_names)
        return model

    def _adapt_to(self, signals: Signals) -> None:
        self._filters = sources.subject_filters(signals, self.front_end_.ch_names or ())

    def _calibration_targets(self, y: Any, count: int) -> tuple[NDArray[Any], NDArray[np.int64]]:
        if np.asarray(y).dtype.kind in "iuf":  # as MOABB passes them
            classes, targets = encode_labels(y, count)
            if len(classes) == 2:
                note = f"The label {classes[0]} is taken for the left hand, {classes[1]} the right."
                warnings.warn(note, stacklevel=3)
                return classes, targets
        if any(map(is_rest, np.ravel(y))):
            return self._targets_with_rest(y, count)
        return match_labels(y, count, np.array(_HANDS) if self._has_rest_class else self.classes_)

    def _targets_with_rest(self, y: Any, count: int) -> tuple[NDArray[Any], NDArray[np.int64]]:
        if self._rest_prior is None:
            raise InputError(
                "This model has no weights for rest. Calibrate the shipped one, hands."
            )
        classes, targets = encode_labels(y, count)
        sides = [hand_side(label) or "" for label in classes if not is_rest(label)]
        if len(sides) != len(classes) - 1 or (len(sides) > 1 and sorted(sides) != ["l", "r"]):
            raise InputError(
                f"The classes are {format_list(classes)}. Give rest and one other class, or rest, "
                "left and right."
            )
        return classes, targets

    def _class_order(self) -> list[int]:
        """For each class of a model with rest, its place in the order left, right, rest."""
        keys = [(is_rest(label), hand_side(label) == "r") for label in self.classes_]
        return [sorted(keys).index(key) for key in keys]

    def _fit_calibration(self, signals: Signals, targets: NDArray[np.int64] | None) -> None:
        if prior := self._rest_prior:
            names = self.front_end_.ch_names or ()
            if self._has_rest_class:
                self._rest = RestReadout.centred_on(signals, names, prior.time_course)
            else:
                self._rest = prior.detector_from_imagery(signals, names)
        if self._rest is None or targets is None or not self._has_rest_class:
            return super()._fit_calibration(signals, targets)
        targets, n_hands = np.array(self._class_order())[targets], len(self.classes_) - 1
        is_imagery = targets < n_hands
        self._rest = self._rest.fitted_to(signals, ~is_imagery)
        hand_targets = targets[is_imagery] if n_hands == 2 else None
        return super()._fit_calibration(signals[is_imagery], hand_targets)

    def _calibrated_logits(
        self, signals: Signals, subjects: NDArray[np.str_] | None
    ) -> Float64Array:
        if self._rest is None or not self._has_rest_class:
            return super()._calibrated_logits(signals, subjects)
        hand_logits = np.zeros((len(signals), 1))
        if len(self.classes_) == 3:
            hand_logits = super()._calibrated_logits(signals, subjects)
        return with_rest(hand_logits, self._rest.log_odds(signals))[:, self._class_order()]

    @property
    def _detects_rest(self) -> bool:
        return self._rest is not None

    def _unlisted_rest_probability(self, signals: Signals) -> Float64Array:
        if self._rest is None or self._has_rest_class:
            return super()._unlisted_rest_probability(signals)
        return special.expit(self._rest.log_odds(signals))

    def _calibration_signals(self, signals: Signals) -> CalibrationSignals:
        assert self._filters is not None
        return CalibrationSignals(self._filters @ signals, erd_readout.SFREQ, sources.SOURCES)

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

    def _network_inputs(self, signals: Signals) -> Signals:
        return sources.hand_sources(signals, self._current_filters())

    def _current_filters(self) -> Float32Array:
        names = self.front_end_.ch_names
        return sources.default_filters(names) if self._filters is None else self._filters

    def _export_modules(self) -> ExportModules:
        filters, samples = self._current_filters(), self.front_end_.n_times
        logits = export.HandsLogits(
            self._reference_network(), filters, self._erd_weights, self.power_weight, samples
        )
        output = None
        if self._rest and self._has_rest_class:
            output = export.WithRest(self._rest, self._class_order(), samples)
        return ExportModules(logits, rhythms=Mixing(filters), output=output)

    @torch.inference_mode()
    def _logits(self, inputs: Tensor) -> Tensor:
        crops = torch.from_numpy(training.overlapping_crops(inputs.numpy()))
        crop_logits = training.MIRROR.averaged(partial(infer, self.network_), crops.flatten(0, 1))
        network_logits = crop_logits.view(len(inputs), -1, 2).mean(dim=1).double()
        log_odds = erd_readout.log_odds(inputs.numpy(), self._erd_weights)
        readout_logits = torch.from_numpy(np.outer(log_odds, (0.5, -0.5)))
        return network_logits.lerp(readout_logits, self.power_weight)

    def _save_state(self, file: ModelFile) -> None:
        super()._save_state(file)
        file.arrays["course"] = self._erd_weights
        if self._filters is not None:
            file.arrays["filters"] = self._filters
        for section, part in (("rest_prior", self._rest_prior), ("rest", self._rest)):
            file.put(section, vars(part) if part else {})

    def _load_state(self, file: ModelFile) -> None:
        self._erd_weights, self._filters = file.arrays["course"], file.arrays.get("filters")
        prior, rest = file.get("rest_prior"), file.get("rest")
        self._rest_prior = RestPrior(**prior) if prior else None
        self._rest = RestReadout(**rest) if rest else None
        super()._load_state(file)

    def _check_settings(self) -> None:
        super()._check_settings()
        if self.resample != erd_readout.SFREQ:
            raise InputError(
                f"This model works at {erd_readout.SFREQ:g} Hz. Leave resample as it is."
            )
