"""What the tuned model knows of people: their averages, and a linear readout of couplings."""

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

People = NDArray[np.str_]  # one per trial

_RIDGE = 0.5  # for features of unit length
_GAIN = 2.5  # per class: from the regression's scores to logits
_NAMELESS = {"(new)", UNKNOWN_SUBJECT}


@dataclass(eq=False)
class SubjectReadout:
    everyone: Spectra  # the training trials' average
    known: dict[str, Spectra]  # the averages of the people in ``X_target``
    readout: Float32Array  # (classes, couplings + 1), with the bias last
    by_call: bool  # whether a stranger is averaged over the trials of each call
    # Where ``readout`` was fitted on several people without their own averages: the one with them
    centred_readout: Float32Array | None = None

    @classmethod
    def of(
        cls,
        spectra: Spectra,
        people: People,
        targets: NDArray[np.int64],
        new: tuple[Spectra, People] | None,
        by_call: bool,
    ) -> tuple[Self, Float32Array]:
        """Fit to the training trials, and also return the network's inputs for them."""
        fitted = cls(average([spectra]), {}, np.empty(0, np.float32), by_call)
        if new is not None:
            for person in np.unique(new[1]):
                person_spectra = [
                    part[who == person] for part, who in ((spectra, people), new) if person in who
                ]
                fitted.known[str(person)] = average(person_spectra, fitted.everyone)

        def reference(person: str) -> Spectra | None:
            """Someone's average over a single class would remove that class."""
            has_one_class = len(set(targets[people == person])) == 1
            return fitted.known.get(person, fitted.everyone if has_one_class else None)

        # With no one to calibrate for, the model must do without personal averages in training too.
        powers, couplings = fitted._relative(spectra, people, by_call or new is not None, reference)
        fitted.readout = _readout(couplings, targets)
        if not by_call and new is None and _are_several(people, targets):
            _, couplings = fitted._relative(spectra, people, True, reference)
            fitted.centred_readout = _readout(couplings, targets)
        return fitted, powers

    def centred_on(self, spectra: Spectra) -> Self:
        """For the one person whose trials these are."""
        known = {UNKNOWN_SUBJECT: average([spectra], self.everyone)}
        readout = self.readout if self.centred_readout is None else self.centred_readout
        return replace(self, known=known, readout=readout, by_call=False, centred_readout=None)

    def __call__(self, spectra: Spectra, people: People) -> tuple[Float32Array, Float32Array]:
        """The network's inputs, and the readout's logits (trials, classes)."""
        powers, couplings = self._relative(spectra, people, self.by_call, self._average_of)
        return powers, couplings @ self.readout[:, :-1].T + self.readout[:, -1]

    def _average_of(self, person: str) -> Spectra | None:
        """A model for one person takes trials to be theirs, unless both sides have other names."""
        if len(self.known) == 1 and not self.by_call and {person, *self.known} & _NAMELESS:
            return next(iter(self.known.values()))
        return self.known.get(person)

    def nameless_average(self) -> Spectra:
        """What a trial that names no one is compared with, whichever others come with it."""
        new_average = self._average_of("(new)")
        if new_average is None and self.by_call:
            raise InputError(
                "This model compares each trial with the others that it is given, which a module "
                "of single trials cannot. Calibrate it first."
            )
        return new_average or self.everyone

    @property
    def subjects(self) -> tuple[str, ...]:
        """Whom it has an average for, as the estimator's ``_subjects``."""
        if self.by_call:
            return tuple(self.known.keys() - {"(new)"})
        return tuple(UNKNOWN_SUBJECT if person in _NAMELESS else person for person in self.known)

    def warn_if_uncalibrated(self, people: People) -> None:
        if self.by_call and any(self._average_of(name) is None for name in np.unique(people)):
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

    def _relative(
        self,
        spectra: Spectra,
        people: People,
        centre_each: bool,
        known: Callable[[str], Spectra | None],
    ) -> tuple[Float32Array, Float32Array]:
        """With ``centre_each``, a person who is not known is averaged over their trials here."""
        parts = []
        for person in np.unique(people):
            person_spectra = spectra[people == person]
            usual = average([person_spectra], self.everyone) if centre_each else self.everyone
            parts.append(person_spectra.relative_to(known(person) or usual))
        order = people.argsort(kind="stable").argsort()
        powers, couplings = (np.concatenate(arrays)[order] for arrays in zip(*parts, strict=True))
        return powers, couplings

    def export(self, file: ModelFile) -> None:
        file.metadata["people"] = list(self.known)
        file.arrays["readout"] = self.readout
        if self.centred_readout is not None:
            file.arrays["spare_readout"] = self.centred_readout
        for number, spectra in enumerate([self.everyone, *self.known.values()]):
            file.put(f"average.{number}", vars(spectra))

    @classmethod
    def restore(cls, file: ModelFile, by_call: bool) -> Self:
        people = [_key(name) for name in file.metadata["people"]]  # earlier releases wrote names
        everyone, *averages = (Spectra(**file.get(f"average.{n}")) for n in range(len(people) + 1))
        known, centred_readout = (
            dict(zip(people, averages, strict=True)),
            file.arrays.get("spare_readout"),
        )
        return cls(everyone, known, file.arrays["readout"], by_call, centred_readout)


def _readout(couplings: Float32Array, targets: NDArray[np.int64]) -> Float32Array:
    classes = np.eye(targets.max() + 1)
    ridge = Ridge(_RIDGE).fit(couplings, classes[targets])
    return (_GAIN * len(classes) * np.c_[ridge.coef_, ridge.intercept_]).astype(np.float32)


def _are_several(people: People, targets: NDArray[np.int64]) -> bool:
    """With more than one class each. Someone's average over one class would remove that class."""
    return sum(len(set(targets[people == name])) > 1 for name in np.unique(people)) > 1


def subjects_in(count: int, subjects: People | None, nameless: str) -> People:
    """Each trial's digest of its subject. Trials that name none are all one person's."""
    return np.full(count, f"({nameless})") if subjects is None else subject_digests(subjects, count)


def _key(name: str) -> str:
    return name if name in _NAMELESS else subject_digest(name)
