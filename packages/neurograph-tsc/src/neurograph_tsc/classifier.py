"""NeuroGraph-TSC as a scikit-learn estimator."""

import copy
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

from neurograph_tsc import export
from neurograph_tsc.paper import method
from neurograph_tsc.paper.cleaning import SFREQ, SHORTEST, cleaned
from neurograph_tsc.paper.network import NeuroGraph
from neurograph_tsc.paper.objective import RegularisedObjective
from neurograph_tsc.tuned.additions import BEST, OurSettings
from neurograph_tsc.tuned.relative import BANDS, N_BANDS, Spectra
from neurograph_tsc.tuned.repair import MatchingNeuroGraph, SpectralObjective
from neurograph_tsc.tuned.subject_readout import People, SubjectReadout, subjects_in
from physioprior._utils.errors import InputError, format_list
from physioprior.models.calibration import Rhythms
from physioprior.models.checks import encode_groups, encode_labels
from physioprior.models.eeg import EEGClassifier
from physioprior.models.export.predictor import ExportModules
from physioprior.models.front_end import FrontEnd
from physioprior.models.model_file import ModelFile
from physioprior.models.settings import has_settings
from physioprior.signals.identifiers import UNKNOWN_SUBJECT
from physioprior.signals.processing.filters import Preprocessing, Signals, check_band
from physioprior.signals.trials import Trials


@has_settings
class NeuroGraphClassifier(OurSettings, EEGClassifier):
    """Tells cognitive states apart. The defaults are the paper's method.

    ``X`` is ``mne.Epochs``, ``physioprior.Trials``, or an array (trials, channels, samples).

    Parameters
    ----------
    sfreq, ch_names, unit
        An array's rate in Hz, channel names and unit: ``"uV"``, ``"mV"`` or ``"V"``.
    band, remove_artefacts
        The pass band in Hz, and whether to detrend and to cut back wavelet outliers before it.
    graph, neighbours
        ``"positions"``, ``"connectivity"``, or ``"auto"``, which takes positions where they are
        known; and how many edges a node has at least.
    patch, heads, width, hidden, dropout
        A step's samples at 128 Hz, the attention's heads and their width, the LSTM's width, and
        the dropout before and after the LSTM.
    connectivity_weight, neural_mass_weight, band_power_weight
        The paper's λ₁, λ₂ and λ₃.
    patience, validation_share
        Training stops after so many epochs without a better macro-F1 on that share of the subjects,
        or of the trials where there is one subject, and the best epoch is kept. With
        ``patience=None``, all data train and the final epoch is the result.
    relative, readout_weight
        Ours: the nodes carry band powers relative to the person's average, and a linear readout of
        relative couplings supplies that share of the logits.
    centring
        Where that average comes from until :meth:`calibrate` sets it. ``"target"``, the default:
        from ``X_target``, or else it is the training data's. ``"call"``: for anyone who is not in
        ``X_target``, from the call, which must then hold every class equally often.
    repaired
        Ours: each node reads how a column's spectrum matches its own, unless λ₂ is 0; the decoder
        gives its α and β power over time; and λ₁ and λ₃ count five times.
    epochs, batch_size, learning_rate, weight_decay, schedule
        Adam's schedule, ``"constant"`` or ``"cosine"``.
    random_state, device, kernels, verbose
        ``kernels="reference"`` runs attention through PyTorch Geometric, as a GPU does.

    Attributes
    ----------
    classes_, network_, history_, kernels_
        The labels, the fitted :class:`NeuroGraph`, each epoch's figures, and what training used.
    adjacency_, positions_
        The graph's weights, and the electrodes' places in metres or None. Named channels are in
        alphabetical order.
    """

    _tuned_settings = BEST

    def fit(
        self, X: Any, y: Any, groups: Any = None, X_target: Any = None, validation: Any = None
    ) -> Self:
        """Train on the trials ``X``, whose people are ``groups`` or ``X.subjects``.

        With ``relative``, the unlabelled trials ``X_target`` fix the averages of the people in
        them, and should hold each class about equally often. ``validation`` is ``(X, y)`` to stop
        on, in place of a share of the training data.
        """
        self._begin_fit()
        trials = self._trials(X)
        self.classes_, targets = encode_labels(y, len(trials))
        if groups is not None:
            encode_groups(groups, len(trials))
            trials = replace(trials, subjects=np.ravel(groups))
        if given := trials.ch_names:  # so that their order in X changes nothing
            trials = trials.pick(sorted(given))
        steps = Preprocessing(None, SFREQ)
        self.front_end_ = FrontEnd.of(trials, steps, max(SHORTEST, self.patch)).picked_from(given)
        inputs = self._signals(trials)
        self.adjacency_, self.positions_ = method.graph(self, trials, inputs)

        self._personal = None
        self._record_subjects(trials)
        if self.relative:
            new = None if X_target is None else self._spectra(self._new_trials(X_target))
            people = subjects_in(len(trials), trials.subjects, "training")
            by_call = self.centring == "call"
            self._personal, inputs = SubjectReadout.of(
                Spectra.of(inputs), people, targets, new, by_call
            )
            if by_call or new is not None:
                self._subjects = self._personal.subjects
        stop_on = None if validation is None or not self.patience else self._labelled(validation)
        kind = (
            partial(SpectralObjective, patch=self.patch) if self.repaired else RegularisedObjective
        )
        self._train(method.objective(self, (inputs, targets), trials.subjects, stop_on, kind))
        return self

    def _logits_for(self, signals: Signals, subjects: People | None) -> Tensor:
        if self._personal is None:
            return super()._logits_for(signals, subjects)
        people = subjects_in(len(signals), subjects, "new")
        inputs, readout = self._personal(Spectra.of(signals), people)
        return self._logits_of(inputs).lerp(torch.from_numpy(readout), self.readout_weight)

    def _adapt_to(self, signals: Signals) -> None:
        if self._personal:
            self._personal, self.centring = self._personal.centred_on(Spectra.of(signals)), "target"

    def _rhythms(self, signals: Signals) -> Rhythms:
        return replace(super()._rhythms(signals), bands=BANDS[1:])  # the eyes are below 4 Hz

    @property
    def _needs_calibration(self) -> bool:
        return bool(
            self._personal
            and (self._personal.by_call or self._personal.centred_readout is not None)
        )

    def _adapted_to(self, trials: Trials) -> Self:
        if not (self._personal and self._personal.by_call):
            return super()._adapted_to(trials)
        model = copy.copy(self)  # it predicts as if these trials were the call
        model._adapt_to(self._signals(trials))
        model._subjects = (UNKNOWN_SUBJECT,)
        return model

    def _check_subjects(self, trials: Trials) -> None:
        if not self._needs_calibration:
            super()._check_subjects(trials)
        if self._personal:
            self._personal.warn_if_uncalibrated(subjects_in(len(trials), trials.subjects, "new"))

    def _labelled(self, validation: Any) -> method.Labelled:
        inputs = self._inputs(validation[0])
        matches = np.ravel(validation[1])[:, None] == self.classes_
        if len(matches) != len(inputs) or not matches.any(axis=1).all():
            raise InputError(
                f"validation needs one label for each trial, from: {format_list(self.classes_)}."
            )
        return inputs, matches.argmax(axis=1)

    def _signals(self, trials: Trials) -> Signals:
        if self.band is not None:
            check_band(self.band, trials.sfreq)
        return cleaned(self.front_end_.apply(trials), self.band, self.remove_artefacts)

    def _spectra(self, trials: Trials) -> tuple[Spectra, People]:
        return Spectra.of(self._signals(trials)), subjects_in(len(trials), trials.subjects, "new")

    def _inputs(self, X: Any) -> Signals:
        trials = self._new_trials(X)
        if self._personal:
            return self._personal(*self._spectra(trials))[0]
        return self._signals(trials)

    def _build_network(self) -> nn.Module:
        patch = N_BANDS if self.relative else self.patch
        kind = MatchingNeuroGraph if self.repaired else NeuroGraph
        network = method.network(self, self.adjacency_, len(self.classes_), patch, kind)
        if isinstance(network, MatchingNeuroGraph) and not self.neural_mass_weight:
            network.columns = None
        return network

    def _portable(self) -> ExportModules:
        logits, samples = export.plain(self.network_), self.front_end_.n_times
        if self._personal:
            logits = export.RelativeLogits(logits, self._personal, self.readout_weight, samples)
        return ExportModules(logits, export.Cleaning(self.band, self.remove_artefacts, samples))

    def _kernels_on(self, device: torch.device) -> dict[str, str]:
        return {"attention": "fused" if self._fuses_on(device) else "torch-geometric"}

    def _export(self, file: ModelFile) -> None:
        super()._export(file)
        file.arrays["adjacency"] = self.adjacency_
        if self.positions_ is not None:
            file.arrays["positions"] = self.positions_
        if self._personal:
            self._personal.export(file)

    def _restore(self, file: ModelFile) -> None:
        self.adjacency_, self.positions_ = file.arrays["adjacency"], file.arrays.get("positions")
        self.centring = file.metadata["settings"].get("centring", "call")  # format 1 may lack it
        self._personal = (
            SubjectReadout.restore(file, self.centring == "call") if self.relative else None
        )
        super()._restore(file)
        if self._personal and not self._subjects:
            self._subjects = self._personal.subjects
