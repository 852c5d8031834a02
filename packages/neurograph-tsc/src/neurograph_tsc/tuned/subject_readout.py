"""The tuned model's subject averages, and its linear readout of the couplings."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray
from sklearn.linear_model import Ridge

from neurograph_tsc.tuned.relative import Spectra, average
from physioprior._utils.errors import InputError
from physioprior.models.model_file import ModelFile
from physioprior.signals.arrays import Float32Array
from physioprior.signals.identifiers import UNKNOWN_SUBJECT, subject_digest, subject_digests

SubjectKeys = NDArray[np.str_]  # one per trial, from ``subject_keys``

_RIDGE_ALPHA = 0.5  # for features of unit length
_LOGIT_GAIN = 2.5  # times the number of classes: from the regression's scores to logits
_UNNAMED = {"(new)", UNKNOWN_SUBJECT}


@dataclass(eq=False)
class SubjectReadout:
    global_average: Spectra  # of all training trials
    subject_averages: dict[str, Spectra]  # of the subjects in ``X_target``
    readout: Float32Array  # (classes, couplings + 1), with the bias last
    centres_per_call: bool  # whether an unknown subject is centred on their trials in each call
    # If ``readout`` was fitted on several subjects without centring each: the readout with that
    # centring, which calibration switches to.
    centred_readout: Float32Array | None = None

    @classmethod
    def fit(
        cls,
        spectra: Spectra,
        subjects: SubjectKeys,
        targets: NDArray[np.int64],
        target: tuple[Spectra, SubjectKeys] | None,
        centres_per_call: bool,
    ) -> tuple[Self, Float32Array]:
        """Fit to the training trials, and also return the network's inputs for them."""
        fitted = cls(average([spectra]), {}, np.empty(0, np.float32), centres_per_call)
        if target is not None:
            target_spectra, target_subjects = target
            for subject in np.unique(target_subjects):
                parts = [spectra[subjects == subject]] if subject in subjects else []
                parts.append(target_spectra[target_subjects == subject])
                fitted.subject_averages[str(subject)] = average(parts, fitted.global_average)

        def reference(subject: str) -> Spectra | None:
            # Centring a subject who has a single class would remove that class.
            has_one_class = len(set(targets[subjects == subject])) == 1
            default = fitted.global_average if has_one_class else None
            return fitted.subject_averages.get(subject, default)

        # If new subjects will not be centred, the training subjects must not be centred either.
        centre_each = centres_per_call or target is not None
        powers, couplings = fitted._relative_features(spectra, subjects, centre_each, reference)
        fitted.readout = _fit_readout(couplings, targets)
        if not centre_each and _has_several_subjects(subjects, targets):
            _, couplings = fitted._relative_features(spectra, subjects, True, reference)
            fitted.centred_readout = _fit_readout(couplings, targets)
        return fitted, powers

    def centred_on(self, spectra: Spectra) -> Self:
        """Return a copy that is calibrated for the subject of these trials."""
        return replace(
            self,
            subject_averages={UNKNOWN_SUBJECT: average([spectra], self.global_average)},
            readout=self.readout if self.centred_readout is None else self.centred_readout,
            centres_per_call=False,
            centred_readout=None,
        )

    def __call__(
        self, spectra: Spectra, subjects: SubjectKeys
    ) -> tuple[Float32Array, Float32Array]:
        """The network's inputs, and the readout's logits (trials, classes)."""
        powers, couplings = self._relative_features(
            spectra, subjects, self.centres_per_call, self._average_of
        )
        return powers, couplings @ self.readout[:, :-1].T + self.readout[:, -1]

    def _average_of(self, subject: str) -> Spectra | None:
        """A model for one subject applies to any trials, unless both are named and differ."""
        averages = self.subject_averages
        if len(averages) == 1 and not self.centres_per_call and {subject, *averages} & _UNNAMED:
            return next(iter(averages.values()))
        return averages.get(subject)

    def default_average(self) -> Spectra:
        """The average for a trial without a subject, if that does not depend on other trials."""
        new_average = self._average_of("(new)")
        if new_average is None and self.centres_per_call:
            raise InputError(
                "This model compares each trial with the others that it is given, which a module "
                "of single trials cannot. Calibrate it first."
            )
        return new_average or self.global_average

    @property
    def subjects(self) -> tuple[str, ...]:
        """The subjects that have an average, in the form of the estimator's ``_subjects``."""
        if self.centres_per_call:
            return tuple(self.subject_averages.keys() - {"(new)"})
        return tuple(
            UNKNOWN_SUBJECT if subject in _UNNAMED else subject for subject in self.subject_averages
        )

    def warn_if_uncalibrated(self, subjects: SubjectKeys) -> None:
        if self.centres_per_call and any(
            self._average_of(name) is None for name in np.unique(subjects)
        ):
            note = (
                "This model compares each trial with the others of its person that it is given. "
                "They must hold every class equally often: in a recording of one class, most "
                "predictions are wrong."
            )
            warnings.warn(f"{note} Calibrate it to avoid that.", stacklevel=4)
        elif self.centred_readout is not None:
            warnings.warn(
                "The model was fitted on several people, and is not calibrated for any, which "
                "makes it far less accurate. Calibrate it on one trial of each class.",
                stacklevel=4,
            )

    def _relative_features(
        self,
        spectra: Spectra,
        subjects: SubjectKeys,
        centre_each: bool,
        find_average: Callable[[str], Spectra | None],
    ) -> tuple[Float32Array, Float32Array]:
        """With ``centre_each``, a subject without an average is centred on their trials here."""
        parts = []
        for subject in np.unique(subjects):
            subject_spectra = spectra[subjects == subject]
            fallback = self.global_average
            if centre_each:
                fallback = average([subject_spectra], self.global_average)
            parts.append(subject_spectra.relative_to(find_average(subject) or fallback))
        order = subjects.argsort(kind="stable").argsort()
        powers, couplings = (np.concatenate(arrays)[order] for arrays in zip(*parts, strict=True))
        return powers, couplings

    def export(self, file: ModelFile) -> None:
        file.metadata["people"] = list(self.subject_averages)
        file.arrays["readout"] = self.readout
        if self.centred_readout is not None:
            file.arrays["spare_readout"] = self.centred_readout
        for index, spectra in enumerate([self.global_average, *self.subject_averages.values()]):
            file.put(f"average.{index}", vars(spectra))

    @classmethod
    def restore(cls, file: ModelFile, centres_per_call: bool) -> Self:
        # Earlier releases stored names, not digests.
        subjects = [_stored_key(name) for name in file.metadata["people"]]
        global_average, *averages = (
            Spectra(**file.get(f"average.{index}")) for index in range(len(subjects) + 1)
        )
        return cls(
            global_average,
            subject_averages=dict(zip(subjects, averages, strict=True)),
            readout=file.arrays["readout"],
            centres_per_call=centres_per_call,
            centred_readout=file.arrays.get("spare_readout"),
        )


def _fit_readout(couplings: Float32Array, targets: NDArray[np.int64]) -> Float32Array:
    classes = np.eye(targets.max() + 1)
    ridge = Ridge(_RIDGE_ALPHA).fit(couplings, classes[targets])
    return (_LOGIT_GAIN * len(classes) * np.c_[ridge.coef_, ridge.intercept_]).astype(np.float32)


def _has_several_subjects(subjects: SubjectKeys, targets: NDArray[np.int64]) -> bool:
    """Whether several subjects have more than one class, and so can be centred."""
    return sum(len(set(targets[subjects == name])) > 1 for name in np.unique(subjects)) > 1


def subject_keys(count: int, subjects: SubjectKeys | None, role: str) -> SubjectKeys:
    """The digest of each trial's subject. Without ``subjects``, all get the key "(role)"."""
    return np.full(count, f"({role})") if subjects is None else subject_digests(subjects, count)


def _stored_key(name: str) -> str:
    return name if name in _UNNAMED else subject_digest(name)
