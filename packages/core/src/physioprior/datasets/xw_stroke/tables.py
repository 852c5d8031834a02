"""XW-Stroke's side files: the clinical table, and the labels of the EDF files."""

import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from physioprior._utils.errors import InputError, format_list
from physioprior.io.text.small_table import TextTable
from physioprior.signals.identifiers import identifier, natural_sort

TRIALS = 40  # per patient
IMAGERY, BREAK = 2, 3  # the markers that start and end the imagery
AGAIN = "Extract it again from the archive, figshare article 21679035."

Clinical = Mapping[str, Mapping[str, str | float]]

_NUMBERS = ("Age", "Duration", "NIHSS", "MBI", "mRS")  # Duration is in days since the stroke
_TEXTS = ("Gender", "ParalysisSide", "Handedness", "IsFirstTime")
# What the rule in cohort() gives on the published table, for copies that lack it.
_COHORT = "2 5 8 9 11 12 14 17 21 23 24 26 27 28 30 32 33 37 38 43 44 47 49 50"


def read_clinical(path: Path) -> Clinical:
    table = TextTable(path, ("Participant_ID", *_NUMBERS, *_TEXTS))
    columns: dict[str, list[str] | list[float]] = {n: table.numbers(n).tolist() for n in _NUMBERS}
    columns |= {name: [text.lower() for text in table.texts(name)] for name in _TEXTS}
    patients = [identifier(text.lower()) for text in table.texts("Participant_ID")]
    if twice := natural_sort(patient for patient in patients if patients.count(patient) > 1):
        raise InputError(f"{path} lists patient {format_list(twice)} twice. {AGAIN}")
    return {
        p: {name: values[row] for name, values in columns.items()}
        for row, p in enumerate(patients)
        if p.isdigit()
    }


def cohort(clinical: Clinical | None) -> list[str]:
    """PA-TCNet's patients: right-handed, with a first and mild stroke under ten days ago."""
    if clinical is None:
        warnings.warn(
            "participants.tsv is missing, so the paper's cohort is taken by number.", stacklevel=2
        )
        return _COHORT.split()
    return natural_sort(
        patient
        for patient, row in clinical.items()
        if (row["Handedness"], row["IsFirstTime"]) == ("right", "yes")
        and max(float(row["NIHSS"]), float(row["Duration"])) < 10
    )


def read_labels(path: Path | None) -> NDArray[np.float64]:
    """Each trial's 1 for left or 2 for right. One table serves all patients."""
    if path is None:
        warnings.warn(
            "The events table is missing, so the trials alternate from left, as published.",
            stacklevel=2,
        )
        return np.resize([1.0, 2.0], TRIALS)
    table = TextTable(path, ("trial_type", "value"))
    labels = table.numbers("trial_type")[table.numbers("value") == IMAGERY]
    if len(labels) != TRIALS or not np.isin(labels, (1, 2)).all():
        raise InputError(f"{path} does not give {TRIALS} trials of the types 1 and 2. {AGAIN}")
    return labels
