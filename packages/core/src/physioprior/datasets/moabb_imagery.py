"""MOABB's motor-imagery data sets, cut into trials by MOABB's own paradigm."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest.mock import patch

import mne
import moabb.datasets
import numpy as np
from moabb.datasets.base import BaseDataset
from moabb.datasets.fake import FakeDataset
from moabb.paradigms import MotorImagery

from physioprior._utils.errors import InputError, check_choice, format_list
from physioprior.datasets.request import WHOLE_CAP, Request
from physioprior.io.trials.labelled import join_files
from physioprior.signals.identifiers import normalise_id
from physioprior.signals.positions import positions_from_info
from physioprior.signals.trials import Trials

_MOABB_BAND = (8, 32)  # Hz; the paradigm's default


def load(request: Request) -> Trials:
    return read_dataset(_open_dataset(request.dataset.partition(":")[2]), request)


def _open_dataset(name: str) -> Any:
    """`name` is that of the class. MOABB's tables spell it with a hyphen for the underscore."""
    members = {"FakeDataset": FakeDataset, **vars(moabb.datasets)}.items()
    classes = {key: c for key, c in members if isinstance(c, type) and issubclass(c, BaseDataset)}
    name = name.replace("-", "_")
    check_choice("MOABB data set", name, sorted(classes))
    dataset = classes[name]()
    if isinstance(dataset, FakeDataset) and dataset.seed is None:
        dataset.seed = 0  # or each run has other noise, and none can resume
    return dataset


def read_dataset(dataset: Any, request: Request) -> Trials:
    """The trials in µV. Only the form "filtered" has the band-pass of MOABB's evaluations."""
    if dataset.paradigm != "imagery":
        raise InputError(
            f"MOABB's {dataset.code} is a {dataset.paradigm} data set. Choose one of motor imagery."
        )
    spec = request.epoch_spec
    classes = spec.events or {event: event for event in dataset.event_id}
    for event in classes:
        check_choice(f"event of {dataset.code}", event, dataset.event_id)
    start, end = dataset.interval
    spec.window_in_samples(1000.0, 0.0, end - start)  # it refuses an empty window
    fmin, fmax = _MOABB_BAND if request.form == "filtered" else (None, None)
    paradigm = MotorImagery(
        len(classes), fmin, fmax, events=list(classes), tmin=spec.tmin or 0.0, tmax=spec.tmax
    )

    ids = {normalise_id(str(subject)): subject for subject in dataset.subject_list}
    # MNE takes its settings from the environment first, and MOABB has no argument for the folder.
    folder = {} if request.data is None else {"MNE_DATA": str(_existing_folder(request.data))}
    parts = {}
    with patch.dict(os.environ, folder), mne.use_log_level("error"):
        # One subject at a time, since a few data sets change their rate or channels.
        for subject in request.choose("subject", ids, f"MOABB's {dataset.code}"):
            trials = _read_subject(dataset, paradigm, ids[subject])
            assert trials.labels is not None
            labels = np.array([classes[event] for event in trials.labels])
            subjects = np.full(len(trials), subject)
            parts[Path(f"subject {subject}")] = replace(trials, labels=labels, subjects=subjects)
    trials = join_files(parts)
    is_picked = request.channels and request.view != WHOLE_CAP
    return trials.pick(request.channels or ()) if is_picked else trials


def _existing_folder(path: Path) -> Path:
    if not (folder := path.expanduser().absolute()).is_dir():
        raise InputError(f"The folder {path} does not exist. Create it, or leave --data out.")
    return folder


def _read_subject(dataset: Any, paradigm: Any, subject: Any) -> Trials:
    try:
        epochs, events, metadata = paradigm.get_data(dataset, [subject], return_epochs=True)
    except Exception as error:  # MOABB raises whatever its downloads and readers raise
        raise InputError(
            f"MOABB cannot load subject {subject} of {dataset.code} ({type(error).__name__}: "
            f"{str(error)[:300]}). Check the network and MNE_DATA, and that the subject has "
            f"trials of {format_list(paradigm.events)}."
        ) from error
    return Trials(
        epochs.get_data() * dataset.unit_factor,  # as in MOABB's arrays; not all files hold volts
        epochs.info["sfreq"],
        epochs.ch_names,
        labels=events,
        sessions=metadata["session"].to_numpy(str),
        positions=positions_from_info(epochs.info),
    )
