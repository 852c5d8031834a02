"""The data sets, by name. A loader's module is imported only when it is asked for."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from physioprior._utils.errors import InputError, check_choice, format_list, import_extra
from physioprior.datasets.request import BEFORE_CUE, WHOLE_CAP, Request
from physioprior.io.epoch_spec import EpochSpec
from physioprior.signals.processing.noise import Noise
from physioprior.signals.trials import Trials

FORMS = {
    "trials": "EEG trials",
    "sessions": "EEG trials",  # in several sessions, where the data set has a choice
    "tasks": "EEG trials",  # long ones of many people, likewise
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


@dataclass(frozen=True)
class DatasetSpec:
    """A data set in one form.

    Its module has ``load(request)``, ``locate`` if it reads files, and for beats ``load_noise``.
    """

    name: str  # as results give it
    module: str
    description: str
    test_sessions: tuple[str, ...] = ()  # those that it sets aside, if not just the last
    reads_others: bool = False  # data sets, beside the one that it is named for
    views: tuple[str, ...] = ()  # that it has; without WHOLE_CAP, it leaves no electrode out

    def view(self, wanted: str | None) -> str | None:
        """What to ask it for."""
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


_SIMULATED_EEG = DatasetSpec(
    "simulated",
    "simulated",
    "Simulated motor imagery, left against right hand.",
    views=(BEFORE_CUE,),
)
_SIMULATED_SESSIONS = replace(
    _SIMULATED_EEG, description="Simulated motor imagery: hands, feet and tongue, in two sessions."
)
_SIMULATED_TASKS = replace(
    _SIMULATED_EEG, description="Simulated motor imagery: hands, feet and tongue, in long trials."
)
_POSITIVE_CONTROLS = {
    form: DatasetSpec("simulated", "positive_controls", f"A positive control: {FORMS[form]}.")
    for form in ("erd", "oscillators", "columns", "cells")
}
_SIMULATED_ECG = DatasetSpec("simulated", "simulated_ecg", "Simulated ECG, under simulated noise.")
_PHYSIONET_MI = DatasetSpec(
    "physionet-mi",
    "physionet_mi",
    "PhysioNet EEG Motor Movement/Imagery (Schalk et al.; ODC-By): healthy people imagining "
    "the left or the right fist, in runs 4, 8 and 12.",
    views=(WHOLE_CAP, BEFORE_CUE),
)
_BCI_IV_2A = DatasetSpec(
    "bci-iv-2a",
    "bci_iv",
    "BCI Competition IV 2a (Brunner et al., Graz; CC BY-ND): imagining the left hand, the right "
    "hand, the feet or the tongue, on two days.",
)
_BCI_IV_2B = DatasetSpec(
    "bci-iv-2b",
    "bci_iv",
    "BCI Competition IV 2b (Leeb et al., Graz; CC BY-ND): imagining the left or the right hand, in "
    "five sessions.",
    test_sessions=("4", "5"),
)
_SAM40 = DatasetSpec(
    "sam40",
    "sam40",
    "SAM-40 (Ghosh et al. 2022; CC BY 4.0): arithmetic, mirror images, the Stroop test and "
    "relaxing, with the participants' own ratings of their stress.",
)
_XW_STROKE = DatasetSpec(
    "xw-stroke",
    "xw_stroke",
    "XW-Stroke (Liu et al. 2024; CC BY 4.0): acute stroke patients imagining the left or the right "
    "hand.",
)
_STROKE_2019 = DatasetSpec(
    "stroke-2019",
    "stroke_2019",
    "2019-Stroke (Jia 2019; CC BY 4.0): stroke patients imagining the left or the right hand. Each "
    "hand has its own file, so scores within a patient are too high.",
)
_FILES = DatasetSpec(
    "files", "user_folder", "A folder of your own recordings.", views=(BEFORE_CUE,)
)
_MITDB = DatasetSpec(
    "mitdb",
    "mitdb",
    "The MIT-BIH Arrhythmia Database (Moody and Mark), labelled by its cardiologists, and its "
    "Noise Stress Test Database (Moody, Muldrow and Mark); both PhysioNet, ODC-By.",
)
_MITDB_FEATURES = DatasetSpec(
    "mitdb-features",
    "mitdb_features",
    "The columns of Sakib's feature table, for the unpaced records of the MIT-BIH Arrhythmia "
    "Database (Moody and Mark; PhysioNet, ODC-By).",
)
_SVDB = DatasetSpec(
    "svdb",
    "holters",
    "The MIT-BIH Supraventricular Arrhythmia Database (Greenwald; PhysioNet, ODC-By).",
)
_QTDB = DatasetSpec(
    "qtdb",
    "holters",
    "The QT Database (Laguna et al.; PhysioNet, ODC-By): the records that have labelled beats, and "
    "are no cut of mitdb or svdb.",
)
_CINC2017 = DatasetSpec(
    "cinc2017",
    "cinc2017",
    "The PhysioNet/CinC Challenge 2017 (Clifford et al., AliveCor; ODC-By): handheld strips, each "
    "labelled as normal, atrial fibrillation, another rhythm or noise.",
)
_VFDB = DatasetSpec(
    "vfdb",
    "strips",
    "The MIT-BIH Malignant Ventricular Ectopy Database (Greenwald; PhysioNet, ODC-By): long "
    "records with ventricular tachycardia and fibrillation, cut within each labelled rhythm.",
)
_CINC2015 = DatasetSpec(
    "cinc2015",
    "strips",
    "The PhysioNet/CinC Challenge 2015 (Clifford et al.; ODC-By): the ECG before alarms of "
    "ventricular tachycardia in intensive care, each labelled as true or false.",
)
_CHAPMAN = DatasetSpec(
    "chapman",
    "strips",
    "Chapman-Shaoxing (Zheng et al.; PhysioNet, CC BY 4.0): lead II of resting ECGs, with their "
    "diagnoses grouped as sinus rhythm, atrial fibrillation or other.",
)
_PTBXL = DatasetSpec(
    "ptbxl",
    "strips",
    "PTB-XL (Wagner et al.; PhysioNet, CC BY 4.0): lead II of resting ECGs at 100 Hz, with their "
    "statements grouped as sinus rhythm, atrial fibrillation or other.",
)


def _across(scored: DatasetSpec) -> DatasetSpec:
    others = "The other two of mitdb (DS1), svdb and qtdb are trained on."
    return DatasetSpec(
        scored.name, "cross_database", f"{scored.description} {others}", reads_others=True
    )


_EEG = ("trials", "sessions", "tasks")
# Name → form → source. The first form is the default.
DATASETS: dict[str, dict[str, DatasetSpec]] = {
    "simulated": {
        "trials": _SIMULATED_EEG,
        "sessions": _SIMULATED_SESSIONS,
        "tasks": _SIMULATED_TASKS,
        **dict.fromkeys(("beats", "aami", "features", "across"), _SIMULATED_ECG),
        **_POSITIVE_CONTROLS,
    },
    "physionet-mi": dict.fromkeys(_EEG, _PHYSIONET_MI),
    "bci-iv-2a": dict.fromkeys(_EEG, _BCI_IV_2A),
    "bci-iv-2b": dict.fromkeys(_EEG, _BCI_IV_2B),
    "xw-stroke": dict.fromkeys(_EEG, _XW_STROKE),
    "stroke-2019": dict.fromkeys(_EEG, _STROKE_2019),
    "sam40": dict.fromkeys((*_EEG, "filtered", "stress"), _SAM40),
    "mitdb": {
        "beats": _MITDB,
        "aami": _MITDB,
        "features": _MITDB_FEATURES,
        "across": _across(_MITDB),
    },
    "mitdb-features": {"features": _MITDB_FEATURES},
    "svdb": {"aami": _SVDB, "across": _across(_SVDB)},
    "qtdb": {"aami": _QTDB, "across": _across(_QTDB)},
    "cinc2017": {"strips": _CINC2017},
    "vfdb": {"strips": _VFDB},
    "cinc2015": {"strips": _CINC2015},
    "chapman": {"strips": _CHAPMAN},
    "ptbxl": {"strips": _PTBXL},
    "files": dict.fromkeys(_EEG, _FILES),
}


def datasets_with(*forms: str) -> list[str]:
    return [name for name, sources in DATASETS.items() if sources.keys() & set(forms)]


def find_dataset(name: str, form: str, cut: EpochSpec) -> DatasetSpec:
    check_choice("data set", name, DATASETS)
    check_choice("form", form, FORMS)
    if form not in DATASETS[name]:
        raise InputError(
            f"{name} has no {FORMS[form]}. Choose a data set that has: "
            f"{format_list(datasets_with(form))}."
        )
    if name != "files" and cut != EpochSpec():
        raise InputError(f"{name} has fixed trials. Give events, tmin and tmax only with 'files'.")
    return DATASETS[name][form]


def with_ica(examples: Any) -> Trials:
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
    ica: bool = False,
) -> Any:
    """Load a data set as labelled ``Trials`` in µV, or as ``Beats`` in mV.

    EEG: ``"simulated"``, ``"physionet-mi"``, ``"bci-iv-2a"``, ``"bci-iv-2b"``, ``"xw-stroke"``,
    ``"stroke-2019"``, ``"files"``, and ``"sam40"``, whose ``form`` may be ``"filtered"``, or
    ``"stress"`` for the rated levels. ``ica`` removes artefacts from each subject's sessions.
    With ``form="sessions"``, the simulated EEG has four classes and two sessions. Its forms
    ``"erd"``, ``"oscillators"``, ``"columns"`` and ``"cells"`` are the priors' positive controls.
    ECG, whose subjects are records: ``"mitdb"``, ``"mitdb-features"``, ``"svdb"``, ``"qtdb"``;
    and with a whole strip in each row, ``"cinc2017"``, ``"cinc2015"``, ``"vfdb"``, ``"chapman"``
    and ``"ptbxl"`` (whose subjects are patients). For ``"mitdb"`` and ``"simulated"``, ``form`` may
    be ``"beats"`` (the symbols N, L, R, V and A), ``"aami"`` or ``"features"``.

    ``data`` is the data set's folder or the one above it; the default is ``$PHYSIOPRIOR_DATA``,
    then the user's cache. For ``"files"``, ``events`` maps event names to classes, and ``tmin``
    and ``tmax`` give the window in seconds.
    """
    check_choice("data set", name, DATASETS)
    form, cut = form or next(iter(DATASETS[name])), EpochSpec(events, tmin, tmax)
    request = Request(None if data is None else Path(data), subjects, cut, form)
    examples = find_dataset(name, form, cut).load(request)
    return with_ica(examples) if ica else examples


def load_noise(data: str | os.PathLike[str] | None = None) -> Noise:
    """The records ``em``, ``ma`` and ``bw`` of the MIT-BIH Noise Stress Test Database."""
    return _MITDB.load_noise(Request(None if data is None else Path(data), None, EpochSpec()))
