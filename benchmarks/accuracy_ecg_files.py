"""``pinnac predict`` from raw files, on patients whom the scored model never saw.

Without arguments, the shipped model is scored on MIT-BIH's DS2. Give the files that
``python -m pinnac.recipe --without N`` wrote, and each is scored on the third of svdb, qtdb,
cinc2017 and cudb that it lacks. Their counts are pooled.
"""

import json
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.metrics import f1_score

from physioprior.datasets import cinc2017
from physioprior.datasets.holters import CUDB, QTDB, SVDB
from physioprior.datasets.mitdb import MITDB
from physioprior.datasets.request import Request
from physioprior.evaluation.protocols import DS2
from physioprior.files.cut import Cut
from physioprior.files.formats.wfdb_records import read_beats, read_header
from physioprior.learning.model_file import ModelFile
from physioprior.signals.ecg import AAMI
from pinnac.ecg.networks import SHIPPED
from pinnac.ecg.spans import within
from pinnac.ecg.strip_rhythms import RHYTHMS
from pinnac.recipe.corpus import in_third, rhythm_spans

TOLERANCE = 0.15  # seconds
REQUEST = Request(None, None, Cut())
_COMMAND = [sys.executable, "-c", "from pinnac.cli import app; app()", "predict"]
_REFUSED = {"rhythm": "unreadable", "episodes": [], "beats": {"V": 0}}


class Found(NamedTuple):
    record: Path
    summary: dict[str, Any]
    onsets: NDArray[np.float64]
    labels: NDArray[np.str_]

    def spans(self, kind: str) -> NDArray[np.float64]:
        own = [e for e in self.summary["episodes"] if e["kind"] == kind]
        return np.reshape([(e["onset_s"], e["onset_s"] + e["duration_s"]) for e in own], (-1, 2))


def predict(model: Path, folder: Path, names: Sequence[str], *options: str) -> Iterator[Found]:
    """A record that is refused has no beats, and counts as unreadable."""
    with tempfile.TemporaryDirectory() as scratch:
        table, summary = Path(scratch, "beats.csv"), Path(scratch, "summary.json")
        outputs = ["--model", str(model.resolve()), "--out", str(table), "--summary", str(summary)]
        command = [*_COMMAND, *names, *outputs, *options]
        subprocess.run(command, cwd=folder, stdout=subprocess.DEVNULL, check=False)
        summaries = {own["file"]: own for own in json.loads(summary.read_text())}
        beats = pd.read_csv(table, dtype={"file": str})
    rows = beats.groupby("file").indices
    for name in names:
        own = beats.iloc[rows.get(name, [])]
        columns = own["onset_s"].to_numpy(float), own["label"].to_numpy(str)
        yield Found(folder / name, summaries.get(name, _REFUSED), *columns)


def pairs(truth: NDArray[Any], found: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """The rows of annotated and detected beats that are each other's nearest, and near enough."""
    distances = np.abs(truth[:, None] - np.r_[found, np.inf])
    nearest = distances.argmin(axis=1)
    mutual = distances.argmin(axis=0)[nearest] == np.arange(len(truth))
    rows = np.flatnonzero(mutual & (distances.min(axis=1) <= TOLERANCE))
    return rows, nearest[rows]


def beat_scores(results: Iterable[Found]) -> dict[str, float]:
    """Missed, false and declined beats count against F1."""
    annotated, called, hits, matched = Counter[str](), Counter[str](), Counter[str](), 0
    for found in results:
        header = read_header(found.record)
        peaks, symbols = read_beats(found.record, header.sig_len, header.fs)
        truth = np.array([AAMI.get(symbol, "Q") for symbol in symbols])
        rows, own = pairs(peaks / header.fs, found.onsets)
        annotated.update(truth)
        called.update(found.labels)
        hits.update(truth[rows][truth[rows] == found.labels[own]])
        matched += len(rows)
    return {
        "sensitivity": matched / annotated.total(),
        "precision": matched / called.total(),
        **{f"F1 {c}": 2 * hits[c] / max(annotated[c] + called[c], 1) for c in "NSVF"},
        "falsely S": (called["S"] - hits["S"]) / annotated.total(),
        "Q": called["Q"] / called.total(),
    }


def fibrillation_scores(results: Sequence[Found], without_flutter: bool) -> dict[str, float]:
    """By time, against the rhythm annotations."""
    counts = np.zeros(3)
    for found in results:
        times = np.arange(0, found.summary["duration_s"], 0.1)
        if without_flutter:
            times = times[~within(rhythm_spans(found.record, "AFL"), times)]
        truth, said = (
            within(s, times) for s in (rhythm_spans(found.record, "AFIB"), found.spans("af"))
        )
        counts += (truth & said).sum(), truth.sum(), said.sum()
    return {"sensitivity": counts[0] / counts[1], "precision": counts[0] / counts[2]}


def strip_scores(results: Sequence[Found], rhythms: dict[str, str]) -> dict[str, float]:
    truth = np.array([rhythms[found.record.name] for found in results])
    said = [found.summary["rhythm"] for found in results]
    f1 = f1_score(truth, said, labels=RHYTHMS, average=None)
    no_v = np.array([not found.summary["beats"]["V"] for found in results])
    fast = np.array([len(found.spans("fast-activity")) > 0 for found in results])
    return {
        **{f"F1 {name}": own for name, own in zip(RHYTHMS, f1, strict=True)},
        "mean of the first three": f1[:3].mean(),
        "normal without V": no_v[truth == "sinus"].mean(),
        "readable with fast-activity": fast[truth != "unreadable"].mean(),
    }


def show(title: str, scores: dict[str, float]) -> None:
    print(
        f"{title}:", ", ".join(f"{name} {value:.4f}" for name, value in scores.items()), flush=True
    )


def score_shipped() -> None:
    folder = MITDB.locate(REQUEST, None)
    results = list(predict(SHIPPED, folder, DS2.split()))
    show("DS2", beat_scores(results))
    show("DS2 without 232", beat_scores(own for own in results if own.record.name != "232"))
    show("DS2, AF by time", fibrillation_scores(results, without_flutter=False))
    show("DS2, AF by time outside flutter", fibrillation_scores(results, without_flutter=True))
    show("DS2, second lead", beat_scores(predict(SHIPPED, folder, DS2.split(), "--lead", "2")))


def score_thirds(models: Sequence[Path]) -> None:
    thirds = {ModelFile.read(own).metadata["recording"].get("without"): own for own in models}
    if None in thirds:
        sys.exit(f"{thirds[None]} was trained on all patients. Make it with --without.")

    def unseen(folder: Path, names: Sequence[str]) -> list[list[Found]]:
        return [[*predict(own, folder, in_third(names, third))] for third, own in thirds.items()]

    def each_and_all(name: str, parts: list[list[Found]]) -> Iterator[tuple[str, list[Found]]]:
        yield from zip((f"{name}, third {third}" for third in thirds), parts, strict=True)
        yield name, [found for part in parts for found in part]

    for database in (SVDB, QTDB, CUDB):
        folder = database.locate(REQUEST, None)
        for title, results in each_and_all(database.name, unseen(folder, database.present(folder))):
            fast = sum(len(found.spans("fast-activity")) > 0 for found in results)
            print(f"{title}: fast-activity in {fast} of {len(results)} records")
            if database is not CUDB:
                show(title, beat_scores(results))
    folder = cinc2017.locate(REQUEST)
    rhythms = cinc2017.read_rhythms(folder)
    for title, results in each_and_all("cinc2017", unseen(folder, list(rhythms))):
        show(title, strip_scores(results, rhythms))


if __name__ == "__main__":
    if sys.argv[1:]:
        score_thirds([*map(Path, sys.argv[1:])])
    else:
        score_shipped()
