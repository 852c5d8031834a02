"""Warning the user where eye movements predict the classes of their recordings."""

from collections.abc import Mapping
from statistics import mode
from typing import Any

import numpy as np

from physioprior.baselines.controls import SlowActivityClassifier, eye_channels
from physioprior.commands.validation import folds_of
from physioprior.errors import InputError, listing
from physioprior.evaluation.chance import chance_p_value
from physioprior.evaluation.metrics import chance_score, scores
from physioprior.signals.trials import Trials

_FOLDS = 5
_ALPHA = 0.01  # stricter than usual, since nobody asked for this test
_SLOW = 4.0  # Hz


def eye_warning(data: Trials, settings: Mapping[str, Any], *, windows: bool) -> str | None:
    """``settings`` are the fitted model's. With ``windows``, each file counts as one trial."""
    assert data.labels is not None
    assert data.sessions is not None
    try:
        names, _ = eye_channels(data)
        (_, folds), truth = folds_of(data, _FOLDS), data.labels
        predicted = np.empty_like(truth)
        for train, test in folds:
            model = SlowActivityClassifier().fit(data[train], truth[train])
            predicted[test] = model.predict(data[test])
    except InputError:  # no such channels, or too few trials to tell
        return None
    accuracy, chance = scores(truth, predicted)["accuracy"], chance_score(truth)
    tests = [test for _, test in folds]
    if windows:
        files, firsts = np.unique(data.sessions, return_index=True)
        predicted[firsts] = [mode(predicted[data.sessions == file]) for file in files]
        tests = [firsts]
    if accuracy <= chance or chance_p_value(truth, predicted, tests) >= _ALPHA:
        return None
    lowest = min(band[0] for band in settings.get("bands") or [settings.get("band") or (0,)])
    reach = "so its score may be theirs" if lowest < _SLOW else "which keeps most of that out"
    return (
        f"Warning: the eyes alone score {accuracy:.1%} on these trials, where chance is "
        f"{chance:.1%}. Activity below {_SLOW:g} Hz at {listing(names, 6)} gives the class away, "
        f"as when people look towards a cue, and it spreads to all electrodes. This model reads "
        f"from {lowest:g} Hz up, {reach}. To measure the brain, keep to 8–30 Hz, as pa-tcnet fit "
        "does, and show all cues in one place when you next record."
    )
