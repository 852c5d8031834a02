"""``pinnac predict`` and ``pinnac score`` from raw files, on patients whom the model never saw.

Without arguments, the shipped model is scored on MIT-BIH's DS2, and on standstills made from it.
Give the files that ``python -m pinnac.recipe --without N`` wrote, and each is scored on the third
of each other database that it lacks. Their counts are pooled.
"""

import argparse
import csv
import json
import subprocess
import sys
import tempfile
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import fields, replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
import wfdb
from numpy.typing import NDArray
from sklearn.metrics import f1_score

from physioprior.datasets import cinc2015, cinc2017, twelve_lead
from physioprior.datasets.holters import CUDB, QTDB, SVDB, VFDB
from physioprior.datasets.mitdb import MITDB
from physioprior.datasets.request import Request
from physioprior.datasets.wfdb_database import WfdbDatabase
from physioprior.evaluation.protocols import DS2
from physioprior.io.formats.wfdb_records import read_signals
from physioprior.models.model_file import ModelFile
from physioprior.signals.arrays import Float64Array
from pinnac.commands.inputs import read_annotated
from pinnac.ecg.annotations import Annotations
from pinnac.ecg.networks import SHIPPED_WEIGHTS
from pinnac.recipe.corpus import records_in_third
from pinnac.scoring.counts import Counts
from pinnac.scoring.episodes import EPISODE_GROUPS
from pinnac.scoring.records import ScoreKey

REQUEST = Request(None)
VENTRICULAR = {"": "vt-vf", ", with wide-rhythm": "vt-vf-or-wide"}  # title → what score calls it
BEFORE_ALARM = 16.0  # seconds
STRIP_RHYTHMS = ("sinus", "af", "other", "unreadable")
ABNORMAL = {"af", "flutter", "paced", "svt", "av-block", "av-block-unspecified"}  # findings
ALARMING = {"fast-activity", "pause", "v-run", "wide-rhythm", *ABNORMAL} - {"av-block-unspecified"}
CUT, STANDSTILL = 60.0, (25.0, 35.0)  # seconds
CUTS_PER_RECORD = 3
FAINT_NOISE = 0.01  # mV, as a standard deviation

_COMMAND = [sys.executable, "-c", "from pinnac.cli import app; app()"]
_REFUSED = {"rhythm": "unreadable", "episodes": [], "beats": {"V": 0}, "refused": True}

Item = TypeVar("Item")
Models = Mapping[int, Path]  # by the third that each lacks


class Found(NamedTuple):
    record: Path
    summary: dict[str, Any]

    def seconds_of(self, kinds: Collection[str], start: float, end: float) -> float:
        episodes = [episode for episode in self.summary["episodes"] if episode["kind"] in kinds]
        spans = [(e["onset_s"], e["onset_s"] + e["duration_s"]) for e in episodes]
        return sum(max(min(last, end) - max(first, start), 0) for first, last in spans)

    def has(self, *kinds: str) -> bool:
        return any(episode["kind"] in kinds for episode in self.summary["episodes"])


class Scored(NamedTuple):
    record: Path
    counts: dict[ScoreKey, Counts]


def predict(model: Path, records: Sequence[Path]) -> list[Found]:
    """A record that is refused has no beats, and counts as unreadable."""
    with tempfile.TemporaryDirectory() as scratch:
        output = Path(scratch, "summary.json")
        options = ["--model", model, "--summary", output, "--out", Path(scratch, "beats.csv")]
        command = [*_COMMAND, "predict", *map(str, [*records, *options])]
        status = subprocess.run(command, stdout=subprocess.DEVNULL, check=False).returncode
        if status not in (0, 2) or not output.exists():
            sys.exit(f"pinnac predict failed with status {status}.")
        summaries = {summary["file"]: summary for summary in json.loads(output.read_text())}
    return [Found(record, summaries.get(str(record), _REFUSED)) for record in records]


def score(model: Path, records: Sequence[Path], *options: str) -> list[Scored]:
    counts: dict[str, dict[ScoreKey, Counts]] = defaultdict(dict)
    with tempfile.TemporaryDirectory() as scratch:
        output = Path(scratch, "scores.csv")
        arguments = map(str, [*records, "--model", model, "--out", output, *options])
        subprocess.run([*_COMMAND, "score", *arguments], stdout=subprocess.DEVNULL, check=True)
        for row in csv.DictReader(output.read_text(encoding="utf-8").splitlines()):
            if row["scope"] == "record":
                numbers = (float(row[field.name]) for field in fields(Counts))
                counts[row["record"]][row["level"], row["kind"]] = Counts(*numbers)
    return [Scored(record, counts[str(record)]) for record in records]


def pooled(results: Iterable[Scored], level: str, kind: str) -> Counts:
    return sum((scored.counts.get((level, kind), Counts()) for scored in results), Counts())


def strictly(counts: Counts) -> Counts:
    """With what EC57 excuses as errors: V on a fusion beat, or AF during flutter."""
    return replace(counts, reported=counts.reported + counts.unscored, unscored=0)


def share(marks: Iterable[bool]) -> str:
    values = list(marks)
    return f"{sum(values) / len(values):.4f} ({sum(values)} of {len(values)})" if values else "-"


def show(title: str, scores: Mapping[str, float | str | None]) -> None:
    def text(value: float | str | None) -> str:
        return "-" if value is None else value if isinstance(value, str) else f"{value:.4f}"

    print(f"{title}:", ", ".join(f"{name} {text(v)}" for name, v in scores.items()), flush=True)


def show_beats(title: str, results: Sequence[Scored]) -> None:
    qrs = pooled(results, "beat", "QRS")
    classes = {label: pooled(results, "beat", label) for label in "NSVFQ"}
    scores = {
        "sensitivity": qrs.sensitivity,
        "precision": qrs.positive_predictivity,
        **{f"F1 {label}": classes[label].f1 for label in "NSVF"},
        **{f"strict F1 {label}": strictly(classes[label]).f1 for label in "SV"},
        "falsely S": classes["S"].false_positive_rate,
        "Q": classes["Q"].reported / max(qrs.reported, 1),
    }
    show(title, scores)


def in_thirds(
    name: str,
    models: Models,
    records: Callable[[int], Sequence[Path]],
    run: Callable[[Path, Sequence[Path]], list[Item]],
) -> Iterator[tuple[str, list[Item]]]:
    """Each third's results with their title, and then all of them."""
    parts = []
    for third, model in models.items():
        parts.append(run(model, records(third)))
        yield f"{name}, third {third}", parts[-1]
    if len(parts) > 1:
        yield name, list(chain(*parts))


def third_of(records: Sequence[Path], third: int) -> list[Path]:
    names = set(records_in_third([record.name for record in records], third))
    return [record for record in records if record.name in names]


def records_of(database: WfdbDatabase) -> list[Path]:
    folder = database.locate(REQUEST, None)
    return [folder / name for name in database.available_records(folder)]


def ds2_records() -> list[Path]:
    folder = MITDB.locate(REQUEST, None)
    return [folder / name for name in DS2.split()]


def score_ds2() -> None:
    results = score(SHIPPED_WEIGHTS, ds2_records())
    show_beats("DS2", results)
    show_beats("DS2 without 232", [scored for scored in results if scored.record.name != "232"])
    af = pooled(results, "duration", "af")
    for title, counts in (("AF by time", strictly(af)), ("AF by time outside flutter", af)):
        scores = {"sensitivity": counts.sensitivity, "precision": counts.positive_predictivity}
        show(f"DS2, {title}", scores)
    for lead in "12":
        show_beats(f"DS2, lead {lead}", score(SHIPPED_WEIGHTS, ds2_records(), "--lead", lead))


def sinus_cuts(reference: Annotations, seconds: float) -> list[float]:
    """The starts of a few cuts that hold only normal beats, and no marked episode."""
    episodes = reference.spans(*(reference.episodes or ()))

    def is_sinus(start: float) -> bool:
        symbols = reference.symbols[(start <= reference.onsets) & (reference.onsets < start + CUT)]
        has_episode = ((episodes[:, 0] < start + CUT) & (start < episodes[:, 1])).any()
        return len(symbols) > 30 and set(symbols) <= set("NLR") and not has_episode

    starts = list(filter(is_sinus, np.arange(0, seconds - CUT, CUT).tolist()))
    return starts[:: max(len(starts) // CUTS_PER_RECORD, 1)][:CUTS_PER_RECORD]


def flattened(
    signals: NDArray[Any], spans: Float64Array, sfreq: float, rng: np.random.Generator
) -> NDArray[Any]:
    """``signals`` (leads, samples) with a straight line and faint noise in each of the spans."""
    changed = signals.astype(float)
    for first, last in np.round(spans * sfreq).astype(int):
        line = np.linspace(signals[:, first], signals[:, last], last - first, axis=1)
        changed[:, first:last] = line + rng.normal(0, FAINT_NOISE, line.shape)
    return changed


def qrs_t_spans(onsets: Float64Array) -> Float64Array:
    """Those of the beats in the standstill. QT grows as the root of RR, and ends before a P."""
    beats = np.flatnonzero((STANDSTILL[0] <= onsets) & (onsets < STANDSTILL[1]))
    intervals = onsets[beats + 1] - onsets[beats]
    after = np.minimum(0.5 * np.sqrt(intervals), intervals - 0.25)
    return np.c_[onsets[beats] - 0.07, onsets[beats] + after]


def write_standstills(folder: Path) -> dict[str, list[Path]]:
    """Records of three kinds, of which ``lead_off`` has one lead that still shows the beats."""
    rng = np.random.default_rng(0)
    written: dict[str, list[Path]] = defaultdict(list)
    for record in ds2_records():
        signals, sfreq, names = read_signals(record)
        reference = read_annotated(record, None, None, None).annotations
        for start in sinus_cuts(reference, signals.shape[1] / sfreq):
            cut = signals[:, round(start * sfreq) : round((start + CUT) * sfreq)]
            still = flattened(cut, qrs_t_spans(reference.onsets - start), sfreq, rng)
            off = flattened(cut, np.array([STANDSTILL]), sfreq, rng)
            versions = [("one_lead", still[:1]), ("two_leads", still)]
            versions += [("lead_off", np.array(v)) for v in ([off[0], cut[1]], [cut[0], off[1]])]
            for kind, leads in versions:
                name, count = f"{kind}_{record.name}_{len(written[kind])}", len(leads)
                units, formats = ["mV"] * count, ["16"] * count
                wfdb.wrsamp(
                    name, sfreq, units, names[:count], leads.T, fmt=formats, write_dir=folder
                )
                written[kind].append(folder / name)
    return written


def score_standstills() -> None:
    with tempfile.TemporaryDirectory() as folder:
        written = write_standstills(Path(folder))
        results = {kind: predict(SHIPPED_WEIGHTS, records) for kind, records in written.items()}
    most = 0.8 * (STANDSTILL[1] - STANDSTILL[0])
    for kind in ("one_lead", "two_leads"):
        paused = (found.seconds_of({"pause"}, *STANDSTILL) >= most for found in results[kind])
        show(f"Standstills in {kind.replace('_', ' ')}", {"found as a pause": share(paused)})
    quiet = (not found.has("pause") for found in results["lead_off"])
    show("One of two leads off", {"without a pause": share(quiet)})


def score_fast_activity(database: WfdbDatabase, models: Models) -> None:
    records = partial(third_of, records_of(database))
    for title, results in in_thirds(database.name, models, records, predict):
        show(title, {"records with fast-activity": share(f.has("fast-activity") for f in results)})


def score_holters(database: WfdbDatabase, models: Models) -> None:
    records = partial(third_of, records_of(database))
    for title, results in in_thirds(database.name, models, records, score):
        show_beats(title, results)
    score_fast_activity(database, models)


def score_vfdb(models: Models) -> None:
    for title, results in in_thirds("vfdb", models, partial(third_of, records_of(VFDB)), score):
        for variant, group in VENTRICULAR.items():
            seconds = pooled(results, "duration", group)
            false = seconds.false_positive_rate
            alone = None if false is None else 1 - false
            scores = {"time in VT or VF found": seconds.sensitivity, "other time left alone": alone}
            show(title + variant, scores)


def score_cinc2015(models: Models) -> None:
    alarms = {alarm.record: alarm for alarm in cinc2015.read_alarms(REQUEST)}
    for title, results in in_thirds("cinc2015", models, partial(third_of, [*alarms]), predict):
        for variant, group in VENTRICULAR.items():
            agrees: dict[bool, list[bool]] = {True: [], False: []}
            for found in results:
                alarm = alarms[found.record]
                before = alarm.time_s - BEFORE_ALARM, alarm.time_s
                is_raised = found.seconds_of(EPISODE_GROUPS[group][1], *before) > 0
                agrees[alarm.is_true].append(is_raised == alarm.is_true)
            scores = {"true found": share(agrees[True]), "false silent": share(agrees[False])}
            show(title + variant, scores)


def score_twelve_leads(models: Models) -> None:
    databases = twelve_lead.read_chapman(REQUEST), twelve_lead.read_ptbxl(REQUEST)
    findings = {resting.record: resting.findings for resting in chain(*databases)}

    def records(third: int) -> list[Path]:
        chosen = []
        for database in databases:
            patients = set(records_in_third([resting.patient for resting in database], third))
            chosen += [resting.record for resting in database if resting.patient in patients]
        return chosen

    for title, results in in_thirds("twelve leads", models, records, predict):
        scores = {}
        for kind in ("af", "flutter", "paced"):
            truth = np.array([kind in findings[found.record] for found in results])
            said = np.array([found.has(kind) for found in results])
            counts = f"{sum(truth & said)} of {sum(truth)}, {sum(said & ~truth)} false"
            scores[f"F1 {kind}"] = f"{f1_score(truth, said, zero_division=0):.4f} ({counts})"
        others = [found for found in results if not findings[found.record] & ABNORMAL]
        scores["others without an alarming episode"] = share(not f.has(*ALARMING) for f in others)
        scores["refused"] = share("refused" in found.summary for found in results)
        show(title, scores)


def score_cinc2017(models: Models) -> None:
    folder = cinc2017.locate(REQUEST)
    rhythms = cinc2017.read_rhythms(folder)
    records = partial(third_of, [folder / name for name in rhythms])
    for title, results in in_thirds("cinc2017", models, records, predict):
        truth = [rhythms[found.record.name] for found in results]
        said = [found.summary["rhythm"] for found in results]
        f1 = f1_score(truth, said, labels=STRIP_RHYTHMS, average=None, zero_division=0)
        normal = [found for found in results if rhythms[found.record.name] == "sinus"]
        readable = [found for found in results if rhythms[found.record.name] != "unreadable"]
        scores = {
            **{f"F1 {name}": value for name, value in zip(STRIP_RHYTHMS, f1, strict=True)},
            "mean of the first three": f1[:3].mean(),
            "normal without V": share(not found.summary["beats"]["V"] for found in normal),
            "readable with fast-activity": share(f.has("fast-activity") for f in readable),
        }
        show(title, scores)


def by_third(files: Sequence[Path]) -> Models:
    models = {ModelFile.read(file).metadata["recording"].get("without"): file for file in files}
    if None in models:
        sys.exit(f"{models[None]} was trained on all patients. Make it with --without.")
    return models


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", type=Path, metavar="MODEL")
    parser.add_argument("--only", metavar="DB,DB", help="the databases to score (default: all)")
    arguments = parser.parse_args()
    parts: dict[str, Callable[[], None]] = {"mitdb": score_ds2, "standstills": score_standstills}
    if models := by_third(arguments.models):
        parts = {
            "svdb": partial(score_holters, SVDB, models),
            "qtdb": partial(score_holters, QTDB, models),
            "cudb": partial(score_fast_activity, CUDB, models),
            "vfdb": partial(score_vfdb, models),
            "cinc2015": partial(score_cinc2015, models),
            "twelve-leads": partial(score_twelve_leads, models),
            "cinc2017": partial(score_cinc2017, models),
        }
    names = arguments.only.split(",") if arguments.only else list(parts)
    if not set(names) <= set(parts):
        parser.error(f"With{'' if models else 'out'} models, --only takes: {', '.join(parts)}.")
    for name in names:
        parts[name]()


if __name__ == "__main__":
    main()
