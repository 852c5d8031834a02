"""A whole first run on a GPU, as a page of Markdown: ``nox -s gpu``.

It needs no network, and starts nothing new after nine minutes. ``--rehearse`` runs it on the CPU.
"""

import argparse
import csv
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np
import torch

import gpu_kernels
from physioprior import InputError
from physioprior.kernels.gpu import relative_error
from physioprior.models.devices import resolve_device
from physioprior.studies.bench import bench, installed_papers
from physioprior.studies.reproduce import reproduce
from physioprior.studies.runs.cells import one_thread
from physioprior.studies.runs.options import Options
from physioprior.studies.runs.provenance import hardware, versions
from ratios import median_seconds
from workloads import PAPERS, is_present, training_epoch

NOT_RUN = 3  # the exit status, which nox shows as skipped
TOLERANCE = 0.01  # of the largest value; rounding can move a maximum, and its gradient with it
DEADLINE = 540  # s
REHEARSAL = "Rehearsal on a CPU: no GPU was used, and these figures say nothing about one"
_STUDY_MODELS = ("pa-tcnet-tuned", "snn-mi-tuned")
_STUDY_SUBJECTS = {"physionet-mi": "1,2,3,4,5", "bci-iv-2b": "1,2,3"}

Result = tuple[bool, str]  # whether a row passed, and its cells after the name
Rows = Iterable[tuple[str, Callable[[], Result]]]


@dataclass(frozen=True)
class Run:
    device: torch.device
    data: Path | None
    scratch: Path
    is_rehearsal: bool
    started: float = field(default_factory=time.monotonic)

    def milliseconds(self, *tasks: Callable[[], object]) -> Sequence[float]:
        def finished(task: Callable[[], object]) -> None:
            task()
            torch.get_device_module(self.device).synchronize()

        rounds, untimed = (1, 0) if self.is_rehearsal else (5, 1)
        times = median_seconds(
            *(partial(finished, t) for t in tasks), rounds=rounds, untimed=untimed
        )
        return [1e3 * seconds for seconds in times]


def kernel_rows(run: Run) -> Rows:
    def compare(pair: gpu_kernels.Pair) -> Result:
        with torch.backends.cudnn.flags(enabled=True, allow_tf32=False):  # which has three digits
            outputs = zip(pair.ours(), pair.theirs(), strict=True)
            gap = np.max([relative_error(*both) for both in outputs])
        ours, theirs = run.milliseconds(pair.ours, pair.theirs)
        return gap <= TOLERANCE, f"{pair.peer} | {gap:.1g} | {ours:.3g} | {theirs:.3g}"

    for pair in gpu_kernels.pairs(run.device, 2 if run.is_rehearsal else 64):
        yield pair.name, partial(compare, pair)


def smoke_rows(run: Run) -> Rows:
    def smoke(study: Any) -> Result:
        started, name = time.monotonic(), study.benchmark_entry.paper.name
        options = Options("simulated", models=[name], budget="smoke", jobs=1)
        reproduce(study, replace(options, device=str(run.device), out=run.scratch / study.name))
        seconds = time.monotonic() - started
        kind, recordings = PAPERS[study.name]
        examples = recordings.noise()[:12]
        model = kind(epochs=2, device=str(run.device)).fit(examples, examples.labels)
        there = model.predict_proba(examples)
        # The median, since one spike more changes a trial by much
        gap = np.median(np.abs(there - model.set_params(device="cpu").predict_proba(examples)))
        kernels = ", ".join(f"{kernel}: {backend}" for kernel, backend in model.kernels_.items())
        return gap <= TOLERANCE, f"{seconds:.0f} | {gap:.1g} | {kernels}"

    return [
        (study.name, partial(smoke, study)) for study in installed_papers() if study.name in PAPERS
    ]


def accuracies_by_seed(folder: Path) -> list[float]:
    with (folder / "results.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    seeds = sorted({row["seed"] for row in rows})
    return [fmean(float(row["accuracy"]) for row in rows if row["seed"] == seed) for seed in seeds]


def agree(first: Sequence[float], second: Sequence[float]) -> bool:
    """Whether the means differ by no more than the wider range over seeds."""
    return bool(abs(fmean(first) - fmean(second)) <= max(np.ptp(first), np.ptp(second)))


def study_rows(run: Run) -> Rows:
    dataset = next((name for name in _STUDY_SUBJECTS if is_present(name, run.data)), None)
    if run.is_rehearsal and not run.data:
        options = Options(
            "simulated",
            tables=["simulated-people"],
            subjects=["1", "2"],
            budget="smoke",
            seeds=2,
            jobs=1,
        )
    elif dataset:
        options = Options(dataset, run.data, subjects=_STUDY_SUBJECTS[dataset].split(","), seeds=3)
    else:
        absent = f"NOT RUN: --data holds neither {' nor '.join(_STUDY_SUBJECTS)}"
        return [("a real study", lambda: (False, absent))]

    def compare(model: str) -> Result:
        scores = []
        for side, device in enumerate((str(run.device), "cpu")):
            out = run.scratch / f"{model}-{side}"
            bench(replace(options, models=[model], device=device, out=out))
            scores.append(accuracies_by_seed(out))
        cells = (f"{fmean(each):.1%} ({min(each):.1%} to {max(each):.1%})" for each in scores)
        return agree(*scores), " | ".join([str(options.dataset), *cells])

    return [(model, partial(compare, model)) for model in _STUDY_MODELS[run.is_rehearsal :]]


def step_rows(run: Run) -> Rows:
    def compare(paper: str) -> Result:
        kind, recordings = PAPERS[paper]
        examples = recordings.noise()[: 4 if run.is_rehearsal else 8 * kind().batch_size]
        sides = ("auto", str(run.device)), ("reference", str(run.device)), ("auto", "cpu")
        epochs, steps = zip(
            *(training_epoch(paper, examples, *side) for side in sides), strict=True
        )
        ours, reference = run.milliseconds(*epochs[:2])
        with one_thread():
            (core,) = run.milliseconds(epochs[2])
        times = " | ".join(f"{ms / steps[0]:.3g}" for ms in (ours, reference, core))
        return True, f"{times} | {reference / ours:.1f}× | {core / ours:.1f}×"

    return [(paper, partial(compare, paper)) for paper in PAPERS]


# The title, what it shows, the columns, and the rows
_SECTIONS: list[tuple[str, str, str, Callable[[Run], Rows]]] = [
    (
        "Kernels",
        "Forward and backward. The gap is the largest difference, as a share of the largest value.",
        "Kernel | Peer | Gap | Ours, ms | Peer, ms",
        kernel_rows,
    ),
    (
        "Smoke studies",
        "On simulated data. The gap is between one model's probabilities there and on the CPU.",
        "Paper | Seconds | Gap | Kernels",
        smoke_rows,
    ),
    (
        "One study on both devices",
        "The benchmark's mean accuracy, with its range over seeds. The means must lie within that.",
        "Model | Data | This device | The CPU",
        study_rows,
    ),
    (
        "Training steps",
        "Each paper's loss and optimiser at its batch size, on noise in the shape of real data.",
        "Paper | Ours, ms | Reference, ms | One CPU core, ms | Reference / ours | Core / ours",
        step_rows,
    ),
]


def print_row(run: Run, name: str, work: Callable[[], Result]) -> bool:
    has_passed, cells = False, "NOT RUN: the time was up"
    if time.monotonic() - run.started < DEADLINE:
        try:
            has_passed, cells = work()
        except Exception as error:  # one failure must not hide the other rows
            cells = (
                f"{type(error).__name__}: {' '.join(str(error).replace('|', ' ').split())[:200]}"
            )
    print(f"| {name}{'' if has_passed else ' **FAILED**'} | {cells} |", flush=True)
    return bool(has_passed)


def report(run: Run) -> bool:
    about = hardware(run.device) | versions("snntorch", "torch-geometric")
    about |= {"CUDA": torch.version.cuda, "HIP": torch.version.hip}
    if run.device.type == "cuda":
        about["capability"] = torch.cuda.get_device_capability(run.device)
    print(f"# {REHEARSAL if run.is_rehearsal else 'Measured on ' + about['device']}\n")
    print(", ".join(f"{key} {value}" for key, value in about.items() if value))
    passed = []
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        for title, note, columns, rows in _SECTIONS:
            print(f"\n## {title}\n\n{note}\n\n| {columns} |\n{'|---' * len(columns.split('|'))}|")
            passed += [print_row(run, name, work) for name, work in rows(run)]
    fallbacks = [str(each.message) for each in said if "does not work on" in str(each.message)]
    absent = [] if "mamba-ssm" in about else ["mamba-ssm is not installed, and was not compared."]
    took = f"{sum(passed)} of {len(passed)} rows passed, in {time.monotonic() - run.started:.0f} s."
    print("".join(f"\n- {note}" for note in (*fallbacks, *absent, took)))
    return all(passed) and not fallbacks


def main(words: Sequence[str]) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", help="cuda, cuda:N or mps")
    parser.add_argument("--data", type=Path, help="the folder with physionet-mi or bci-iv-2b")
    parser.add_argument("--rehearse", action="store_true", help="try the script on the CPU")
    options = parser.parse_args(words)
    if options.device == "cpu" and not options.rehearse:
        parser.error("--device cpu measures no GPU. Use --rehearse.")
    default = "mps" if torch.mps.is_available() else "cuda"
    try:
        device = resolve_device("cpu" if options.rehearse else options.device or default)
    except InputError as error:
        print(f"It did not run, and nothing was compared: {str(error).partition('. Use')[0]}.")
        return NOT_RUN
    torch.manual_seed(0)
    on_device = torch.cuda.device(device if device.type == "cuda" else -1)
    with tempfile.TemporaryDirectory() as scratch, on_device:
        return 0 if report(Run(device, options.data, Path(scratch), options.rehearse)) else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
