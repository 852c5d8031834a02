"""The model of the hands as rows of a table: as it is shipped, and trained anew."""

from typing import Any, Self

import numpy as np

from pa_tcnet.classifier import HandsClassifier
from pa_tcnet.tuned.hands.sources import channels_with_positions
from physioprior._utils.errors import InputError, format_list
from physioprior.signals.laterality import hand_indices, hand_side
from physioprior.signals.trials import Trials
from physioprior.studies.declarations import Model


class Shipped(HandsClassifier):
    """It learns nothing from the other subjects."""

    def fit(self, X: Any, y: Any, groups: Any = None, X_target: Any = None) -> Self:
        self.__dict__.update(vars(self.pretrained(device=self.device)))
        self.classes_, self.history_ = np.unique(y)[list(hand_indices(np.unique(y)))], []
        return self


def _has_two_hands(trials: Trials) -> None:
    assert trials.labels is not None
    classes = np.unique(trials.labels)
    if sorted(hand_side(label) or "" for label in classes) != ["l", "r"]:
        raise InputError(
            f"the classes {format_list(classes)} are not just a left and a right hand."
        )
    channels_with_positions(trials.ch_names)


def _are_new_to_it(trials: Trials) -> None:
    assert trials.subjects is not None
    _has_two_hands(trials)
    shipped = HandsClassifier.pretrained()
    known = [name for name in shipped._recording.trained_on or () if name in trials.subjects]
    if known and trials.sfreq == shipped.front_end_.sfreq:
        raise InputError(
            f"by their rate, these are PhysioNet's recordings, and it was trained on the subjects "
            f"{format_list(known)}. hands-retrained is scored on people whom it never saw."
        )


SHIPPED = Model(
    "hands",
    Shipped(),
    "The shipped model, which was trained on PhysioNet and on none of these subjects.",
    suits=_are_new_to_it,
)
RETRAINED = Model(
    "hands-retrained",
    HandsClassifier(start="nothing"),
    "The shipped model's recipe, run on the other subjects.",
    {"smoke": {"epochs": 1}},
    suits=_has_two_hands,
)
