"""One ECG database to score on, joined with the others to train on."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from physioprior.datasets import holters, mitdb
from physioprior.datasets.mitdb import load_noise
from physioprior.datasets.request import Request
from physioprior.evaluation.protocols import DS1, DS2, ELSEWHERE
from physioprior.signals.beats import Beats, join_beats

__all__ = ["load", "load_noise"]

_DATABASES = ("mitdb", "svdb", "qtdb")


def load(request: Request) -> Beats:
    """MIT-BIH is scored on DS2, and trains with DS1. ``subjects`` choose what is scored."""
    request = replace(request, form="aami")
    scored = _load(request, DS2)
    if request.data is not None and request.data.resolve() == _folder(request).resolve():
        request = replace(request, data=request.data.resolve().parent)  # the others lie beside it
    others = []
    for name in (database for database in _DATABASES if database != request.dataset):
        beats = _load(replace(request, dataset=name, subjects=None), DS1)
        assert beats.subjects is not None
        others.append(replace(beats, subjects=np.char.add(name + ELSEWHERE, beats.subjects)))
    return join_beats([scored, *others])


def _folder(request: Request) -> Path:
    return (mitdb if request.dataset == "mitdb" else holters).locate(request)


def _load(request: Request, side: str) -> Beats:
    if request.dataset != "mitdb":
        return holters.load(request)
    if request.subjects is None:
        present = mitdb.MITDB.present(mitdb.MITDB.locate(request, None))
        request = replace(
            request, subjects=[n for n in side.split() if n in present] or side.split()
        )
    return mitdb.load(request)
