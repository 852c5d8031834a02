"""The data sets, by name. A loader's module is imported only when it is needed."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from physioprior._utils.errors import InputError, check_choice, format_list, import_extra
from physioprior.datasets.request import BEFORE_CUE, WHOLE_CAP, Request
from physioprior.io.epoch_spec import EpochSpec
from physioprior.signals.processing.noise import Noise
from physioprior.signals.trials import Trials

# The forms in which a data set can be loaded, and how messages describe them
FORMS = {
    "trials": "EEG trials",
    "sessions": "EEG trials",  # in several sessions, if the data set has a choice
    "tasks": "EEG trials",  # long trials of many people, if the data set has a choice
    "filtered": "EEG trials that its authors filtered",
    "stress": "stress ratings",
    "beats": "ECG beats",
    "aami": "ECG beats in the AAMI classes",
    "features": "features of ECG beats",
    "across": "ECG beats to set against those of other databases",
    "strips": "ECG strips with their rhythms",
    "erd": "simulated EEG whose rhythms weaken opposite the imagined hand",
    "oscillators": "simulated EEG from FitzHugh-Nagumo nodes",
    "columns": "simulated EEG from Jansen-Rit columns",
    "cells": "simulated ECG from Aliev-Panfilov cells",
}

# What reports say about each data set: its authors, licence and content
_DESCRIPTIONS = {
    "simulated": "Simulated motor imagery, left against right hand.",
    "physionet-mi": "PhysioNet EEG Motor Movement/Imagery (Schalk et al.; ODC-By): healthy people "
    "imagining the left or the right fist, in runs 4, 8 and 12.",
    "bci-iv-2a": "BCI Competition IV 2a (Brunner et al., Graz; CC BY-ND): imagining the left hand, "
    "the right hand, the feet or the tongue, on two days.",
    "bci-iv-2b": "BCI Competition IV 2b (Leeb et al., Graz; CC BY-ND): imagining the left or the "
    "right hand, in five sessions.",
    "xw-stroke": "XW-Stroke (Liu et al. 2024; CC BY 4.0): acute stroke patients imagining the left "
    "or the right hand.",
    "stroke-2019": "2019-Stroke (Jia 2019; CC BY 4.0): stroke patients imagining the left or the "
    "right hand. Each hand has its own file, so scores within a patient are too high.",
    "sam40": "SAM-40 (Ghosh et al. 2022; CC BY 4.0): arithmetic, mirror images, the Stroop test "
    "and relaxing, with the participants' own ratings of their stress.",
    "mitdb": "The MIT-BIH Arrhythmia Database (Moody and Mark), labelled by its cardiologists, and "
    "its Noise Stress Test Database (Moody, Muldrow and Mark); both PhysioNet, ODC-By.",
    "mitdb-features": "The columns of Sakib's feature table, for the unpaced records of the "
    "MIT-BIH Arrhythmia Database (Moody and Mark; PhysioNet, ODC-By).",
    "svdb": "The MIT-BIH Supraventricular Arrhythmia Database (Greenwald; PhysioNet, ODC-By).",
    "qtdb": "The QT Database (Laguna et al.; PhysioNet, ODC-By): the records that have labelled "
    "beats, and are no cut of mitdb or svdb.",
    "cinc2017": "The PhysioNet/CinC Challenge 2017 (Clifford et al., AliveCor; ODC-By): handheld "
    "strips, each labelled as normal, atrial fibrillation, another rhythm or noise.",
    "vfdb": "The MIT-BIH Malignant Ventricular Ectopy Database (Greenwald; PhysioNet, ODC-By): "
    "long records with ventricular tachycardia and fibrillation, cut within each labelled rhythm.",
    "cinc2015": "The PhysioNet/CinC Challenge 2015 (Clifford et al.; ODC-By): the ECG before "
    "alarms of ventricular tachycardia in intensive care, each labelled as true or false.",
    "chapman": "Chapman-Shaoxing (Zheng et al.; PhysioNet, CC BY 4.0): lead II of resting ECGs, "
    "with their diagnoses grouped as sinus rhythm, atrial fibrillation or other.",
    "ptbxl": "PTB-XL (Wagner et al.; PhysioNet, CC BY 4.0): lead II of resting ECGs at 100 Hz, "
    "with their statements grouped as sinus rhythm, atrial fibrillation or other.",
    "files": "A folder of your own recordings.",
    "in-memory": "Your own data, passed in Python.",
}
_FOUR_CLASSES = "Simulated motor imagery: hands, feet and tongue"
_OTHERS_TRAIN = "The other two of mitdb (DS1), svdb and qtdb are trained on."


@dataclass(frozen=True)
class DatasetSpec:
    """A data set in one form.

    Its module defines `load(request)`, `locate(request)` if it reads files, and
    `load_noise(request)` if it gives beats.
    """

    name: str  # as it appears in results
    module: str
    description: str
    test_sessions: tuple[str, ...] = ()  # its usual test sessions; empty means the last one
    loads_other_datasets: bool = False  # whether it also loads other data sets, to train on
    views: tuple[str, ...] = ()  # a data set without WHOLE_CAP always gives all its electrodes
    reading_options: tuple[str, ...] = ()  # those of a `Request` that it takes

    def resolve_view(self, wanted: str | None) -> str | None:
        """Return the view to request, or None if the default trials serve."""
        if wanted == BEFORE_CUE and wanted not in self.views:
            raise InputError(f"{self.name} is read without the time before a cue.")
        return wanted if wanted in self.views else None

    def _call(self, function: str, request: Request) -> Any:
        module = import_extra(f"{__name__}.{self.module}", "eeg")  # ECG loaders import wfdb late
        return getattr(module, function)(replace(request, dataset=self.name))

    def load(self, request: Request) -> Any:
        return self._call("load", request)

    def locate(self, request: Request) -> Path:
        return self._call("locate", request)

    def load_noise(self, request: Request) -> Noise:
        return self._call("load_noise", request)


DATASETS: dict[str, dict[str, DatasetSpec]] = {}  # by name and form; the first form is the default


def _register(
    name: str, module: str, forms: Sequence[str], description: str = "", **options: Any
) -> None:
    spec = DatasetSpec(name, module, description or _DESCRIPTIONS[name], **options)
    DATASETS.setdefault(name, {}).update(dict.fromkeys(forms, spec))


_EEG_FORMS = ("trials", "sessions", "tasks")
_ECG_FORMS = ("beats", "aami", "features", "across")

_register_simulated = partial(_register, "simulated", "simulated", views=(BEFORE_CUE,))
_register_simulated(["trials"])
_register_simulated(["sessions"], f"{_FOUR_CLASSES}, in two sessions.")
_register_simulated(["tasks"], f"{_FOUR_CLASSES}, in long trials.")
_register("simulated", "simulated_ecg", _ECG_FORMS, "Simulated ECG, under simulated noise.")
for _form in ("erd", "oscillators", "columns", "cells"):
    _register("simulated", "positive_controls", [_form], f"A positive control: {FORMS[_form]}.")
_register("physionet-mi", "physionet_mi", _EEG_FORMS, views=(WHOLE_CAP, BEFORE_CUE))
_register("bci-iv-2a", "bci_iv", _EEG_FORMS)
_register("bci-iv-2b", "bci_iv", _EEG_FORMS, test_sessions=("4", "5"))
_register("xw-stroke", "xw_stroke", _EEG_FORMS)
_register("stroke-2019", "stroke_2019", _EEG_FORMS)
_register("sam40", "sam40", [*_EEG_FORMS, "filtered", "stress"])
_register("mitdb", "mitdb", ["beats", "aami"])
_register("mitdb-features", "mitdb_features", ["features"])
DATASETS["mitdb"]["features"] = DATASETS["mitdb-features"]["features"]
_register("svdb", "holters", ["aami"])
_register("qtdb", "holters", ["aami"])
for _name in ("mitdb", "svdb", "qtdb"):
    _description = f"{_DESCRIPTIONS[_name]} {_OTHERS_TRAIN}"
    _register(_name, "holters", ["across"], _description, loads_other_datasets=True)
_register("cinc2017", "cinc2017", ["strips"])
for _name in ("vfdb", "cinc2015", "chapman", "ptbxl"):
    _register(_name, "strips", ["strips"])
_EPOCH_OPTIONS = ("events", "tmin", "tmax", "channels")
_register(
    "files",
    "user_folder",
    _EEG_FORMS,
    views=(WHOLE_CAP, BEFORE_CUE),
    reading_options=(*_EPOCH_OPTIONS, "montage", "markers", "sfreq"),
)

MOABB_PREFIX = "moabb:"
IN_MEMORY = "in-memory"  # the name under which results show the data of `physioprior.bench`


def dataset_forms(name: str) -> Mapping[str, DatasetSpec]:
    """A data set in each of its forms, or nothing if the name is unknown."""
    if name == IN_MEMORY:
        spec = DatasetSpec(name, "in_memory", _DESCRIPTIONS[name])
        return dict.fromkeys([*_EEG_FORMS, "aami"], spec)
    if name.startswith(MOABB_PREFIX):
        description = f"MOABB's {name.removeprefix(MOABB_PREFIX)}, as its paradigm cuts the trials."
        spec = DatasetSpec(
            name, "moabb_imagery", description, views=(WHOLE_CAP,), reading_options=_EPOCH_OPTIONS
        )
        return dict.fromkeys([*_EEG_FORMS, "filtered"], spec)
    return DATASETS.get(name, {})


def is_simulated(name: str) -> bool:
    return name in ("simulated", f"{MOABB_PREFIX}FakeDataset")


def check_dataset(name: str, choices: Iterable[str] = DATASETS) -> None:
    """MOABB's names are checked when they are loaded, since importing it takes seconds."""
    if not name.startswith(MOABB_PREFIX):
        check_choice("data set", name, choices)


def datasets_with_form(*forms: str) -> list[str]:
    """List the data sets that have any of these forms."""
    return [name for name, specs in DATASETS.items() if specs.keys() & set(forms)]


def find_dataset(name: str, request: Request) -> DatasetSpec:
    """The known data set `name` in the requested form, if it takes the request's options."""
    check_choice("form", request.form, FORMS)
    if (spec := dataset_forms(name).get(request.form)) is None:
        raise InputError(
            f"{name} has no {FORMS[request.form]}. Choose a data set that has: "
            f"{format_list(datasets_with_form(request.form))}."
        )
    if refused := [key for key in request.reading_options if key not in spec.reading_options]:
        raise InputError(f"{name} has fixed trials. Give {format_list(refused)} only with 'files'.")
    return spec


def apply_ica(examples: Any) -> Trials:
    if not isinstance(examples, Trials):
        raise InputError("ICA cleans EEG, and these data are ECG. Leave that option out.")
    from physioprior.signals.processing.ica import remove_artefacts  # it needs MNE

    return remove_artefacts(examples)


def load_dataset(
    name: str,
    data: str | os.PathLike[str] | None = None,
    *,
    subjects: Sequence[int | str] | None = None,
    form: str | None = None,
    events: Mapping[str, str] | None = None,
    tmin: float | None = None,
    tmax: float | None = None,
    channels: Sequence[str] | None = None,
    montage: Sequence[str] | None = None,
    markers: str | None = None,
    sfreq: float | None = None,
    ica: bool = False,
) -> Any:
    """Load a data set with its labels. A public one is downloaded if it is absent.

    Parameters
    ----------
    name : str
        - EEG trials: `"physionet-mi"`, `"bci-iv-2a"`, `"bci-iv-2b"`, `"xw-stroke"`,
          `"stroke-2019"`, `"sam40"`, `"moabb:NAME"` for one of MOABB's motor-imagery data sets,
          or `"files"` for a folder of your own recordings.
        - ECG beats: `"mitdb"`, `"mitdb-features"`, `"svdb"`, `"qtdb"`.
        - ECG with a whole strip in each row: `"cinc2017"`, `"cinc2015"`, `"vfdb"`, `"chapman"`,
          `"ptbxl"`.
        - `"simulated"`: EEG or ECG, depending on `form`.
    data : path-like, optional
        The data set's folder, or the folder above it. The default is `$PHYSIOPRIOR_DATA`, then
        the user's cache.
    subjects : sequence of int or str, optional
        The subjects to load. In ECG they are records, except in `"ptbxl"`, where they are
        patients. The default is all that are present, or for `"xw-stroke"` the cohort of
        PA-TCNet's paper.
    form : str, optional
        A variant of the data set. The default is the first in each list.

        - `"sam40"`: `"trials"` (the raw files), `"filtered"`, or `"stress"` (labelled with the
          rated stress levels).
        - `"moabb:NAME"`: `"trials"` (not filtered) or `"filtered"` (8–32 Hz, as in MOABB).
        - `"mitdb"`: `"beats"` (the symbols N, L, R, V and A), `"aami"` (the AAMI classes),
          `"features"`, or `"across"` (joined with the other two databases of beats).
        - `"svdb"`, `"qtdb"`: `"aami"` or `"across"`.
        - `"simulated"`: `"trials"` (left and right hand), `"sessions"` (four classes in two
          sessions), `"tasks"` (four classes in long trials), the forms of `"mitdb"`, or one of
          the positive controls `"erd"`, `"oscillators"`, `"columns"` and `"cells"`.
    events : mapping of str to str, optional
        Only for `"files"` and MOABB: the events to keep, each with the name of its class.
    tmin, tmax : float, optional
        Only for those: the start and end of a trial, in seconds after its event.
    channels : sequence of str, optional
        Only for those: the channels to read. By default, all EEG channels that every file has.
    montage : sequence of str, optional
        Only for `"files"`: the electrode of each EEG channel, in order, with `"-"` to skip one.
    markers : str, optional
        Only for `"files"`: the column, variable or stream that holds the events.
    sfreq : float, optional
        Only for `"files"`: the sampling rate in Hz, for files that do not state it.
    ica : bool, default False
        Whether to remove eye and muscle artefacts from each subject's sessions. Only for EEG.

    Returns
    -------
    Trials or Beats
        EEG as `Trials` in µV, or ECG as `Beats` in mV.

    Raises
    ------
    InputError
        If the name, the form or a subject is unknown, a file is damaged, or a download fails.
    """
    check_dataset(name)
    request = Request(
        None if data is None else Path(data),
        subjects,
        EpochSpec(events, tmin, tmax),
        form or next(iter(dataset_forms(name))),
        channels=channels,
        montage=montage,
        markers=markers,
        sfreq=sfreq,
    )
    examples = find_dataset(name, request).load(request)
    return apply_ica(examples) if ica else examples


def load_noise(data: str | os.PathLike[str] | None = None) -> Noise:
    """Load the MIT-BIH Noise Stress Test Database. It is downloaded if it is absent.

    Parameters
    ----------
    data : path-like, optional
        The folder `nstdb`, the folder above it, or the folder `mitdb` beside it. The default is
        `$PHYSIOPRIOR_DATA`, then the user's cache.

    Returns
    -------
    Noise
        Its `records` are `"em"` (electrode motion), `"ma"` (muscle artefact) and `"bw"` (baseline
        wander), each of shape (channels, samples) at `sfreq` Hz. Pass it as `noise` to
        `PINNACClassifier.fit`.
    """
    return DATASETS["mitdb"]["beats"].load_noise(Request(None if data is None else Path(data)))
