"""Simulated data in which a paper's prior is true, with so few examples that it should matter."""

from physioprior.datasets.positive_controls import cortex, heart
from physioprior.datasets.request import Request
from physioprior.datasets.simulated import simulate_subject
from physioprior.signals.beats import Beats, concatenate_beats
from physioprior.signals.processing.noise import Noise, simulated_noise
from physioprior.signals.trials import Trials, concatenate_trials

_N_SUBJECTS = {"erd": 8, "oscillators": 8, "columns": 20, "cells": 60}


def load(request: Request) -> Trials | Beats:
    names = [str(number + 1) for number in range(_N_SUBJECTS[request.form])]
    subjects = request.choose("subject", names, "the simulated data")
    if request.form == "cells":
        return concatenate_beats([heart.simulate_patient(subject) for subject in subjects])
    if request.form == "oscillators":
        sessions = [cortex.oscillator_session(s, n) for s in subjects for n in (1, 2)]
        return concatenate_trials(sessions)
    if request.form == "columns":
        return concatenate_trials([cortex.column_session(subject) for subject in subjects])
    return concatenate_trials([simulate_subject(subject, columns="3z4") for subject in subjects])


def load_noise(_request: Request) -> Noise:
    return simulated_noise(heart.SFREQ, seed=0)
