"""MIT-BIH as 32 features per beat: Sakib's public table if it is there, or else computed."""

import warnings
from pathlib import Path

import numpy as np

from physioprior._utils.errors import InputError, format_list
from physioprior.datasets import mitdb
from physioprior.datasets.request import Request
from physioprior.io.text.small_table import TextTable
from physioprior.signals.beats import Beats, join_beats
from physioprior.signals.identifiers import identifier, select
from physioprior.signals.processing.beat_features import COLUMNS, feature_rows

FILE_NAME = "MIT-BIH Arrhythmia Database.csv"
_CLASSES = {"N": "N", "SVEB": "S", "S": "S", "VEB": "V", "V": "V", "F": "F", "Q": "Q"}


def locate(request: Request) -> Path:
    return _find_table(request) or mitdb.locate(request)


def load(request: Request) -> Beats:
    path = _find_table(request)
    if path is None:
        return join_beats(
            [feature_rows(record) for record in mitdb.read_records(request, mitdb.PACED)]
        )
    warnings.warn(f"The features are read from {path.name}, and not computed.", stacklevel=2)
    table = read_table(path)
    assert table.subjects is not None
    chosen = select("record", request.subjects, table.subjects, str(path))
    return table[np.isin(table.subjects, chosen)]


def read_table(path: Path) -> Beats:
    table = TextTable(path, ("record", "type", *COLUMNS))
    types = [text.upper() for text in table.texts("type")]
    if unknown := sorted(set(types) - set(_CLASSES)):
        raise InputError(
            f"{path} has the beat type {format_list(map(repr, unknown), 5)}. Use N, SVEB, VEB, F "
            "or Q."
        )
    return Beats(
        np.column_stack([table.numbers(name) for name in COLUMNS]),
        labels=np.array([_CLASSES[text] for text in types]),
        subjects=np.array([identifier(text) for text in table.texts("record")]),
    )


def _find_table(request: Request) -> Path | None:
    """``--data`` may be the file itself, under any name."""
    for root in request.folders():
        for path in (root, root / FILE_NAME, root / "mitdb-features" / FILE_NAME):
            if path.is_file():
                return path
    return None
