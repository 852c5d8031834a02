"""The commands `calibrate` and `predict` under electrode faults and at rest, on held-out people.

It needs ``eegmmidb`` in ``$PHYSIOPRIOR_DATA``. Run 4 calibrates, and runs 8 and 12 are scored as
one recording. FOLDER keeps the models that were trained without each person, for the next run.
"""

import io
import os
import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import chdir
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import mne
import numpy as np
import pandas as pd
import torch
import typer
from typer.testing import CliRunner

from pa_tcnet import recipe
from pa_tcnet.tuned.hands.training import MONTAGES
from physioprior.signals.electrodes import standard_names

_SUBJECTS = [*range(1, 16), 42]
_N_FOLDS = 4  # of people, for a package's own model
_HANDS, _WITH_REST = "T1=left,T2=right", "T0=rest,T1=left,T2=right"
_LABELS = {"T0": "rest", "T1": "left", "T2": "right"}
_CHANNELS = {
    "64": None,
    "24": [*MONTAGES["21 over the motor areas"], "O1", "Oz", "O2"],
    "8": MONTAGES["OpenBCI's 8"],
}
_STEP, _WINDOW = 0.5, 4.0  # s
_GATES = ("--threshold 0", "", "--threshold 0.8")


class Commands:
    """Runs a package's commands in this process."""

    def __init__(self, package: str) -> None:
        self.app = import_module(f"{package}.cli").app

    def run(self, arguments: str) -> str:
        result = CliRunner().invoke(self.app, arguments)
        assert result.exit_code == 0, (arguments, result.output, result.exception)
        return result.stdout

    def calibrate(self, base: Path, runs: list[Any], events: str) -> None:
        files = [save(run, f"calibration{number}") for number, run in enumerate(runs)]
        self.run(f"calibrate {' '.join(files)} --model {base} --events {events} --folds 0")

    def predict(self, raw: Any, flags: str = "") -> Any:
        """A row for each trial or window, with the ``truth`` of a trial."""
        text = self.run(f"predict {save(raw, 'later')} --model mine.safetensors {flags}")
        rows, marks = pd.read_csv(io.StringIO(text)), raw.annotations
        truth = dict(zip(marks.onset.round(2), map(_LABELS.get, marks.description), strict=True))
        confidence = rows.filter(like="p_").max(axis=1)
        return rows.assign(truth=rows.onset_s.round(2).map(truth), confidence=confidence)


def save(raw: Any, name: str) -> str:
    raw.save(f"{name}_raw.fif", overwrite=True)
    return f"{name}_raw.fif"


def read_runs(subject: int, channels: list[str] | None) -> list[Any]:
    folder, runs = Path(os.environ["PHYSIOPRIOR_DATA"], f"eegmmidb/S{subject:03}"), []
    for number in (4, 8, 12):
        raw = mne.io.read_raw(folder / f"S{subject:03}R{number:02}.edf", preload=True)
        raw.rename_channels(dict(zip(raw.ch_names, standard_names(raw.ch_names), strict=True)))
        raw.annotations.duration[:] = 0  # or a cut would keep the end of the cue before it
        runs.append(raw.pick(channels))
    return runs


def join(parts: list[Any]) -> Any:
    """One recording, without marks at the joints."""
    joined = mne.concatenate_raws([part.copy() for part in parts])
    marks = joined.annotations[np.isin(joined.annotations.description, list(_LABELS))]
    cues = mne.Annotations(marks.onset - joined.first_time, 0, marks.description)
    raw = mne.io.RawArray(joined.get_data(), joined.info)
    return raw.set_annotations(cues)


def cuts(runs: list[Any], cue: str, start: float, stop: float) -> list[Any]:
    """The signal from ``start`` to ``stop`` seconds after each such cue."""
    return [
        run.copy().crop(max(mark["onset"] + start, 0), mark["onset"] + stop, include_tmax=False)
        for run in runs
        for mark in run.annotations
        if mark["description"] == cue
    ]


def faulty_recordings(runs: list[Any], seed: int) -> Iterator[tuple[str, Any]]:
    clean, rng = join(runs), np.random.default_rng(seed)
    occipital, after_30_s = "Oz" if "Oz" in clean.ch_names else "O1", clean.times >= 30

    def noise(microvolts: float) -> Any:
        return rng.normal(0, 1e-6 * microvolts, clean.n_times)

    faults = {
        "Clean": ("C3", lambda x: x),
        "C3 × 0.7": ("C3", lambda x: 0.7 * x),
        "C3 × 0.7 after 30 s": ("C3", lambda x: np.where(after_30_s, 0.7 * x, x)),
        f"300 µV of noise on {occipital}": (occipital, lambda x: x + noise(300)),
        "20 µV of noise on C3": ("C3", lambda x: x + noise(20)),
        "C3 dead after 30 s": ("C3", lambda x: np.where(after_30_s, 0, x)),
        "Only noise, 20 µV, on all channels": ("eeg", lambda _: noise(20)),
        "100 µV of noise added to all channels": ("eeg", lambda x: x + noise(100)),
    }
    for name, (picks, change) in faults.items():
        yield name, clean.copy().apply_function(change, picks)
    for cue in ("T1", "T2"):
        yield "Only one hand's trials, each after its rest", join(cuts(runs, cue, -4.1, 4.0))


def feedback(commands: Commands, runs: list[Any], flags: str) -> dict[str, float]:
    """Sliding windows on the rests alone, each without its first second, and on whole runs."""
    flags, recording = f"--step {_STEP} {flags}", join(runs)
    labels = commands.predict(join(cuts(runs, "T0", 1.0, 4.0)), flags).label
    is_hand = labels.isin(("left", "right"))
    n_activations = (is_hand & (labels != labels.shift())).sum()

    rows, first_is_right = commands.predict(recording, flags), []
    named = rows[rows.label.isin(("left", "right"))]
    for mark in recording.annotations[recording.annotations.description != "T0"]:
        answers = named.label[(named.onset_s + _WINDOW - mark["onset"]).between(2, 5)]
        first_is_right.append(
            answers.iloc[0] == _LABELS[mark["description"]] if len(answers) else None
        )
    return {
        "false activations per minute": n_activations / (len(labels) * _STEP / 60),
        "time with a hand at rest": is_hand.mean(),
        "trials with the right hand": first_is_right.count(True) / len(first_is_right),
        "with the wrong hand": first_is_right.count(False) / len(first_is_right),
    }


def rest_accuracy(rows: Any) -> float:
    decided = rows[rows.label != "none"]
    is_right = (decided.label == "rest") == (decided.truth == "rest")
    return float(is_right.groupby(decided.truth == "rest").mean().mean())


def base_model(commands: Commands, model: str, subject: int, channels: str, folder: Path) -> Path:
    """The shipped recipe without this person, or the package's `fit` without their fold."""
    if model == "hands":
        if not (path := folder / f"{subject}.safetensors").exists():
            others = [str(other) for other in _SUBJECTS if other != subject]
            recipe.train(recipe.load_physionet(None, others)).save(path)
        return path
    fold = _SUBJECTS.index(subject) % _N_FOLDS
    if not (path := folder / f"{model}-{channels}-{fold}.safetensors").exists():
        files = [
            save(run, f"sub-{other}_{number}")
            for other in sorted(set(_SUBJECTS) - set(_SUBJECTS[fold::_N_FOLDS]))
            for number, run in enumerate(read_runs(other, _CHANNELS[channels]))
        ]
        commands.run(f"fit {' '.join(files)} --events {_HANDS} --folds 3 --out {path}")
    return path


def describe(rows: Any) -> str:
    decided = rows[rows.label != "none"]
    is_right, is_sure = decided.label == decided.truth, decided.confidence > 0.9
    return (
        f"decided {len(decided) / len(rows):6.1%}, accuracy {is_right.mean():6.1%}, confidence "
        f"{decided.confidence.mean():6.1%}; above 0.9, {is_right[is_sure].sum()} of {is_sure.sum()}"
    )


def main(
    folder: Path,
    model: str = typer.Option("hands", help="hands, or a package such as snn_mi."),
    channels: str = typer.Option("64", help="64, 24 or 8."),
    rest: bool = typer.Option(True, help="Also measure rest and false activations."),
) -> None:
    warnings.simplefilter("ignore")
    mne.set_log_level("error")
    torch.set_num_threads(1)
    (folder := folder.absolute()).mkdir(exist_ok=True)
    commands = Commands("pa_tcnet" if model == "hands" else model)
    trials, figures = defaultdict(list), defaultdict(list)
    for subject in _SUBJECTS:
        first, *later = read_runs(subject, _CHANNELS[channels])
        with TemporaryDirectory() as scratch, chdir(scratch):
            base = base_model(commands, model, subject, channels, folder)
            commands.calibrate(base, [first], _HANDS)
            for name, raw in faulty_recordings(later, subject):
                trials[name].append(commands.predict(raw))
                trials[f"{name}, --static"].append(commands.predict(raw, "--static"))
            for gate in (_GATES if model == "hands" else _GATES[:2]) * rest:
                figures[f"Two hands, {gate or 'default'}"].append(feedback(commands, later, gate))
            if model != "hands" or not rest:
                continue
            commands.calibrate(base, [first], _WITH_REST)
            for gate in _GATES:
                figures[f"With rest, {gate or 'default'}"].append(feedback(commands, later, gate))
            for events in (_WITH_REST, "T0=rest,T1=left", "T0=rest,T2=right"):
                commands.calibrate(base, [first, later[0]], events)
                trials[events].append(rows := commands.predict(later[1]))
                figures[events].append({"balanced accuracy of rest": rest_accuracy(rows)})
    for name, parts in trials.items():
        print(f"{name:56}{describe(pd.concat(parts, ignore_index=True))}")
    for name, people in figures.items():
        means = pd.DataFrame(people).agg(["mean", "sem"])
        print(
            f"{name:30}", *(f"{key} {mean:.3f} ± {sem:.3f};" for key, (mean, sem) in means.items())
        )


if __name__ == "__main__":
    typer.run(main)
