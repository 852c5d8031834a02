"""The model of the two hands as rows of a table: with the shipped weights, and retrained."""

from typing import Any, Self

import numpy as np

from pa_tcnet.classifier import HandsClassifier
from pa_tcnet.tuned.hands.sources import channels_with_positions
from physioprior._utils.errors import InputError, format_list
from physioprior.signals.laterality import hand_indices, hand_side
from physioprior.signals.trials import Trials
from physioprior.studies.declarations import Model


class Shipped(HandsClassifier):
    """The shipped weights, unchanged: ``fit`` learns nothing from the other subjects."""

    def fit(self, X: Any, y: Any, groups: Any = None, X_target: Any = None) -> Self:
        self.__dict__.update(vars(self.pretrained(device=self.device)))
        classes = np.unique(y)
        self.classes_ = classes[list(hand_indices(classes))]
        self.history_ = []
        return self


def _check_two_hands(trials: Trials) -> None:
    assert trials.labels is not None
    classes = np.unique(trials.labels)
    if sorted(hand_side(label) or "" for label in classes) != ["l", "r"]:
        raise InputError(
            f"the classes {format_list(classes)} are not just a left and a right hand."
        )
    channels_with_positions(trials.ch_names)


def _check_unseen_subjects(trials: Trials) -> None:
    assert trials.subjects is not None
    _check_two_hands(trials)
    shipped = HandsClassifier.pretrained()
    pretraining_subjects = shipped._recording_config.trained_on or ()
    trained_on = [name for name in pretraining_subjects if name in trials.subjects]
    if trained_on and trials.sfreq == shipped.front_end_.sfreq:
        raise InputError(
            f"by their rate, these are PhysioNet's recordings, and it was trained on the subjects "
            f"{format_list(trained_on)}. hands-retrained is scored on people whom it never saw."
        )


SHIPPED = Model(
    "hands",
    Shipped(),
    "The shipped model, which was trained on PhysioNet and on none of these subjects.",
    check_data=_check_unseen_subjects,
)
RETRAINED = Model(
    "hands-retrained",
    HandsClassifier(start="nothing"),
    "The shipped model's recipe, run on the other subjects.",
    {"smoke": {"epochs": 1}},
    check_data=_check_two_hands,
)
