"""What the tuned model knows of people: their averages, and a linear readout of couplings."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from sklearn.linear_model import Ridge

from neurograph_tsc.tuned.relative import Spectra, average
from physioprior.learning.model_file import ModelFile
from physioprior.signals.arrays import Floats
from physioprior.signals.trials import Trials

People = NDArray[np.str_]  # one per trial

_RIDGE = 0.5  # for features of unit length
_GAIN = 2.5  # per class: from the regression's scores to logits


@dataclass(eq=False)
class Personal:
    everyone: Spectra  # the training trials' average
    known: dict[str, Spectra]  # the averages of the people in ``X_target``
    readout: Floats  # (classes, couplings + 1), with the bias last

    @classmethod
    def of(
        cls,
        spectra: Spectra,
        people: People,
        targets: NDArray[np.int64],
        new: tuple[Spectra, People] | None,
    ) -> tuple[Self, Floats]:
        """Fit to the training trials, and also return the network's inputs for them."""
        fitted = cls(average([spectra]), {}, np.empty(0, np.float32))
        if new is not None:
            for person in np.unique(new[1]):
                own = [
                    part[who == person] for part, who in ((spectra, people), new) if person in who
                ]
                fitted.known[str(person)] = average(own, fitted.everyone)
        powers, couplings = fitted._relative(spectra, people)
        classes = np.eye(targets.max() + 1)
        ridge = Ridge(_RIDGE).fit(couplings, classes[targets])
        readout = _GAIN * len(classes) * np.c_[ridge.coef_, ridge.intercept_]
        fitted.readout = readout.astype(np.float32)
        return fitted, powers

    def __call__(self, spectra: Spectra, people: People) -> tuple[Floats, Floats]:
        """The network's inputs, and the readout's logits (trials, classes)."""
        powers, couplings = self._relative(spectra, people)
        return powers, couplings @ self.readout[:, :-1].T + self.readout[:, -1]

    def _relative(self, spectra: Spectra, people: People) -> tuple[Floats, Floats]:
        """A person who is not known is averaged over their trials here."""
        parts = []
        for person in np.unique(people):
            own = spectra[people == person]
            parts.append(own.relative_to(self.known.get(person) or average([own], self.everyone)))
        order = people.argsort(kind="stable").argsort()
        powers, couplings = (np.concatenate(arrays)[order] for arrays in zip(*parts, strict=True))
        return powers, couplings

    def export(self, file: ModelFile) -> None:
        file.metadata["people"] = list(self.known)
        file.arrays["readout"] = self.readout
        for number, spectra in enumerate([self.everyone, *self.known.values()]):
            file.put(f"average.{number}", vars(spectra))

    @classmethod
    def restore(cls, file: ModelFile) -> Self:
        people = file.metadata["people"]
        everyone, *own = (Spectra(**file.get(f"average.{n}")) for n in range(len(people) + 1))
        return cls(everyone, dict(zip(people, own, strict=True)), file.arrays["readout"])


def people_in(trials: Trials, nameless: str) -> People:
    """Trials that name no subject are all one person's."""
    return np.full(len(trials), f"({nameless})") if trials.subjects is None else trials.subjects
