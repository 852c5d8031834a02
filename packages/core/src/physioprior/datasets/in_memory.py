"""Trials or beats that the user passes in Python."""

from dataclasses import replace

import numpy as np

from physioprior.datasets.request import Request
from physioprior.signals.beats import Beats
from physioprior.signals.identifiers import normalise_id
from physioprior.signals.trials import Trials
from physioprior.signals.units import microvolts_per


def load(request: Request) -> Trials | Beats:
    examples: Trials | Beats = request.examples
    if isinstance(examples, Trials) and (gain := microvolts_per(examples.unit)) != 1:
        examples = replace(examples, signals=gain * examples.signals, unit="uV")
    assert examples.subjects is not None
    names, rows = np.unique(examples.subjects, return_inverse=True)
    subjects = np.array([normalise_id(name) for name in names])[rows]
    return examples[np.isin(subjects, request.choose("subject", subjects, "the data"))]
