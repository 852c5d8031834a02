"""PA-TCNet as a scikit-learn estimator."""

from functools import partial
from typing import Any, Self

import torch
from torch import Tensor, nn

from pa_tcnet.kernels.scan import mamba_ssm_scan
from pa_tcnet.paper import method
from pa_tcnet.paper.network import MAX_SAMPLES, SAMPLES_PER_TOKEN
from pa_tcnet.paper.pgtc import PGTC, adapting
from pa_tcnet.tuned.additions import BEST, Additions, OurSettings
from pa_tcnet.tuned.repair import ERDGate
from physioprior.errors import InputError
from physioprior.learning.checks import encode_groups
from physioprior.learning.eeg import EEGClassifier
from physioprior.learning.model_file import ModelFile
from physioprior.learning.settings import has_settings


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

        ``X_target`` holds unlabelled trials of the person to be decoded. Without it, the model
        trains on the source alone.
        """
        self._begin_fit()
        steps = method.preprocessing(self)
        source, targets = self._training_inputs(X, y, steps, SAMPLES_PER_TOKEN, MAX_SAMPLES)
        subjects, channels = encode_groups(groups, len(source)), self.front_end_.ch_names
        target = None if X_target is None else self._inputs(X_target)
        if target is not None and len(target) < 2:
            raise InputError("X_target has one trial. Pass several, or none to skip adaptation.")

        self._ours = ours = Additions()
        names = channels, self.classes_
        objective, target = ours.fit(self, source, targets, subjects, target, names)
        if target is not None:
            gated = None
            if self.repaired:
                people = subjects, encode_groups(self._new_trials(X_target).subjects, len(target))
                gated = partial(ERDGate, objective, target, people, channels, self)
            objective = adapting(self, objective, target, channels, gated)
        if not (ours.mirror or ours.readout or self.repaired):
            objective.warm_up = (min(self.warmup_epochs, self.epochs), self.kernels)
        self._train(objective)
        self._decisions = objective.decisions if isinstance(objective, PGTC) else []
        return self

    def _build_network(self) -> nn.Module:
        def reading(n_chans: int) -> nn.Module:
            return method.network(self, n_chans, self.front_end_.n_times, len(self.classes_))

        return self._ours.network(reading, self.front_end_.n_chans, self.spatial_filters)

    def _logits(self, inputs: Tensor) -> Tensor:
        return self._ours.logits(super()._logits, inputs.numpy(), self.power_weight)

    def _kernels_on(self, device: torch.device) -> dict[str, str]:
        way = "fused" if self._fuses_on(device) else "reference"
        on_cuda = self.kernels == "auto" and device.type == "cuda" and mamba_ssm_scan()
        return {"stem": way, "depthwise": way, "selective_scan": "mamba-ssm" if on_cuda else way}

    def _export(self, file: ModelFile) -> None:
        super()._export(file)
        self._ours.export(file)

    def _restore(self, file: ModelFile) -> None:
        self._ours = Additions.restore(file)
        super()._restore(file)
