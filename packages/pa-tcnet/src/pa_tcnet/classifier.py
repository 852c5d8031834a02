"""PA-TCNet as a scikit-learn estimator."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np
import torch
from torch import Tensor, nn

from pa_tcnet.kernels.scan import mamba_ssm_scan
from pa_tcnet.mirror import Mirror, MirroredObjective, find_mirror
from pa_tcnet.network import MAX_SAMPLES, SAMPLES_PER_TOKEN, PATCNet, SpatialFilters
from pa_tcnet.pgtc import PGTC, REFRESHES, Calibration, has_regions, region_channels, roi_matches
from pa_tcnet.power import PowerReadout, fit_power_readout
from physioprior.errors import InputError, check_choice
from physioprior.learning.checks import check_number, encode_groups, encode_labels
from physioprior.learning.eeg import EEGClassifier
from physioprior.learning.loop import Objective
from physioprior.learning.model_file import ModelFile
from physioprior.recordings.alignment import align, covariances, whitener
from physioprior.recordings.filters import Preprocessing, Signals


class PATCNetClassifier(EEGClassifier):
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

    _tuned_settings: ClassVar[Mapping[str, Any]] = {
        "resample": 125.0,
        "average_reference": False,
        "epochs": 20,
        "batch_size": 32,
        "learning_rate": 0.004,
        "schedule": "cosine",
        "warmup_epochs": 12,
        "source_weight": 0.8,
        "roi_gate": False,
        "align": True,
        "mirror": True,
        "power_weight": 0.7,
        "spatial_filters": 1,
    }

    def __init__(
        self,
        *,
        sfreq: float | None = None,
        ch_names: Sequence[str] | None = None,
        unit: str = "uV",
        band: tuple[float, float] | None = (8.0, 30.0),
        resample: float = 250.0,
        average_reference: bool = True,
        width: int = 30,
        depth: int = 2,
        rhythmic_context: bool = True,
        epochs: int = 200,
        batch_size: int = 64,
        learning_rate: float = 0.001,
        weight_decay: float = 0.001,
        schedule: str = "constant",
        warmup_epochs: int = 25,
        source_weight: float = 0.98,
        confidence: float = 0.6,
        roi_floor: float = 0.5,
        roi_gate: bool | str = True,
        pseudo_labels: str = "paper",
        align: bool = False,
        mirror: bool = False,
        power_weight: float = 0.0,
        spatial_filters: int = 0,
        random_state: int | None = 2,
        device: str = "auto",
        kernels: str = "auto",
        verbose: bool = False,
    ) -> None:
        self.sfreq = sfreq
        self.ch_names = ch_names
        self.unit = unit
        self.band = band
        self.resample = resample
        self.average_reference = average_reference
        self.width = width
        self.depth = depth
        self.rhythmic_context = rhythmic_context
        self.epochs = epochs
        self.batch_size = batch_size
        self.learning_rate = learning_rate
        self.weight_decay = weight_decay
        self.schedule = schedule
        self.warmup_epochs = warmup_epochs
        self.source_weight = source_weight
        self.confidence = confidence
        self.roi_floor = roi_floor
        self.roi_gate = roi_gate
        self.pseudo_labels = pseudo_labels
        self.align = align
        self.mirror = mirror
        self.power_weight = power_weight
        self.spatial_filters = spatial_filters
        self.random_state = random_state
        self.device = device
        self.kernels = kernels
        self.verbose = verbose

    def fit(self, X: Any, y: Any, groups: Any = None, X_target: Any = None) -> Self:
        """Train on the source trials ``X``, whose subjects are ``groups``.

        ``X_target`` holds unlabelled trials of the person to be decoded. Without it, the model
        trains on the source alone.
        """
        self._begin_fit()
        steps = Preprocessing(self.band, self.resample, self.average_reference)
        source = self._training_inputs(X, steps, SAMPLES_PER_TOKEN, MAX_SAMPLES)
        self.classes_, targets = encode_labels(y, len(source))
        subjects = encode_groups(groups, len(source))
        target = None if X_target is None else self._inputs(X_target)
        if target is not None and len(target) < 2:
            raise InputError("X_target has one trial. Pass several, or none to skip adaptation.")

        self._whitener = None
        if self.align:
            # With no target to estimate a whitener from, everyone shares the source's.
            reference = source if target is None else target
            self._whitener = whitener(covariances(reference)).astype(np.float32)
            source = self._aligned(source) if target is None else align(source, subjects)
            target = None if target is None else self._aligned(target)
        names = self.front_end_.ch_names
        self._mirror = find_mirror(names, self.classes_, source, targets) if self.mirror else None

        objective = self._objective(source, torch.from_numpy(targets), target)
        self._readout = None
        if self.power_weight or self.spatial_filters:
            self._readout = fit_power_readout(
                source, targets, subjects, target, self.resample, self._mirror
            )
        if not (self._mirror or self._readout):
            objective.warm_up = (min(self.warmup_epochs, self.epochs), self.kernels)
        self._train(objective)
        self._decisions = objective.decisions if isinstance(objective, PGTC) else []
        return self

    def _begin_fit(self) -> None:
        if self.band is not None and np.shape(self.band) != (2,):
            raise InputError(f"band is {self.band!r}. Give (low, high) in Hz, or None.")
        check_number("resample", self.resample, 64)
        check_number("width", self.width, 1, whole=True)
        for name in ("depth", "warmup_epochs", "spatial_filters"):
            check_number(name, getattr(self, name), 0, whole=True)
        for name in ("source_weight", "confidence", "power_weight"):
            check_number(name, getattr(self, name), 0, 1)
        check_number("roi_floor", self.roi_floor, -1, 1)
        check_choice("pseudo_labels", self.pseudo_labels, REFRESHES)
        if isinstance(self.roi_gate, str):
            check_choice("roi_gate", self.roi_gate, ("auto",))
        super()._begin_fit()

    def _objective(self, source: Signals, targets: Tensor, target: Signals | None) -> Objective:
        inputs = torch.from_numpy(source)
        supervised = (
            MirroredObjective(inputs, targets, self._mirror)
            if self._mirror
            else Objective(inputs, targets)
        )
        if target is None:
            return supervised
        unlabelled = torch.from_numpy(target)
        ungated = self.roi_gate == "auto" and not has_regions(self.front_end_.ch_names)
        if ungated:
            warnings.warn(
                "The ROI channels are not named, so PGTC gates on confidence alone.", stacklevel=3
            )
        if self.roi_gate and not ungated:
            regions = region_channels(self.front_end_.ch_names)
            matches = roi_matches(inputs, targets, unlabelled, regions, self.roi_floor)
        else:
            matches = torch.ones(len(target), len(self.classes_), dtype=torch.bool)
        if self.epochs <= self.warmup_epochs:
            warnings.warn(
                f"PGTC never starts: epochs={self.epochs} ends within warmup_epochs="
                f"{self.warmup_epochs}. Lower warmup_epochs to train on X_target.",
                stacklevel=3,
            )
        settings = Calibration(
            self.source_weight,
            self.confidence,
            self.warmup_epochs,
            int(self.batch_size),
            self.pseudo_labels,
        )
        return PGTC(supervised, unlabelled, matches, settings)

    def _build_network(self) -> nn.Module:
        def reading(channels: int) -> PATCNet:
            shape = channels, self.front_end_.n_times, len(self.classes_)
            shared = ("width", "depth", "rhythmic_context", "kernels")
            return PATCNet(*shape, **{name: getattr(self, name) for name in shared})

        sources = self.spatial_filters * len(self.classes_)
        if not (self._readout and 0 < sources < self.front_end_.n_chans):
            return reading(self.front_end_.n_chans)
        filters = torch.from_numpy(self._readout.spatial_filters(self.spatial_filters))
        return nn.Sequential(SpatialFilters(filters.float()), reading(sources))

    def _kernels_on(self, device: torch.device) -> dict[str, str]:
        used = dict.fromkeys(("stem", "depthwise", "selective_scan"), "reference")
        if self.kernels == "auto" and device.type == "cpu":
            return dict.fromkeys(used, "fused")
        if self.kernels == "auto" and device.type == "cuda" and mamba_ssm_scan():
            used["selective_scan"] = "mamba-ssm"
        return used

    def _aligned(self, signals: Signals) -> Signals:
        return signals if self._whitener is None else self._whitener @ signals

    def _logits(self, inputs: Tensor) -> Tensor:
        signals = self._aligned(inputs.numpy())
        logits = super()._logits(torch.from_numpy(signals))
        if self._mirror:
            mirrored = super()._logits(torch.from_numpy(signals[:, self._mirror.channels]))
            logits = (logits + mirrored[:, self._mirror.classes]) / 2
        if self._readout:
            power = torch.from_numpy(self._readout.logits(signals))
            logits = torch.lerp(logits.double(), power, self.power_weight)
        return logits

    def _export(self, file: ModelFile) -> None:
        super()._export(file)
        file.metadata["mirror"] = self._mirror and vars(self._mirror)
        if self._whitener is not None:
            file.arrays["whitener"] = self._whitener
        if self._readout:
            file.put("power", vars(self._readout))

    def _restore(self, file: ModelFile) -> None:
        self._mirror = file.metadata["mirror"] and Mirror(**file.metadata["mirror"])
        self._whitener = file.arrays.get("whitener")
        self._readout = PowerReadout(**file.get("power")) if file.get("power") else None
        super()._restore(file)
