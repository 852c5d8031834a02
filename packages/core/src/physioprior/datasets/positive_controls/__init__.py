"""Simulated data in which a paper's prior is true, and so few that it should matter."""

from typing import Any

from physioprior.datasets.positive_controls import cortex, heart
from physioprior.datasets.request import Request
from physioprior.signals.beats import join_beats
from physioprior.signals.identifiers import select
from physioprior.signals.processing.noise import Noise, simulated_noise
from physioprior.signals.trials import concatenate

_PEOPLE = {"erd": 8, "oscillators": 8, "columns": 20, "cells": 60}


def load(request: Request) -> Any:
    names = [str(number + 1) for number in range(_PEOPLE[request.form])]
    subjects = select("subject", request.subjects, names, "the simulated data")
    if request.form == "cells":
        return join_beats([heart.simulate_patient(subject) for subject in subjects])
    return concatenate([cortex.SIMULATORS[request.form](subject) for subject in subjects])


def load_noise(_request: Request) -> Noise:
    return simulated_noise(heart.SFREQ, seed=0)
