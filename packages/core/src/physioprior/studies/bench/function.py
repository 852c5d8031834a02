"""`physioprior.bench`: the benchmark as a Python function."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import pandas as pd

from physioprior._utils.errors import InputError, check_choice
from physioprior.datasets import DATASETS, IN_MEMORY, MOABB_PREFIX
from physioprior.evaluation.folds import Cohort
from physioprior.io.epoch_spec import parse_event_map
from physioprior.signals.beats import Beats
from physioprior.signals.trials import Trials
from physioprior.studies.bench import bench as run_benchmark
from physioprior.studies.reproduce import CellsFailed
from physioprior.studies.runs.options import Options

_OWN_ARGUMENTS = {"models", "model_objects", "dataset", "examples", "data", "out"}
_LISTS = ("tables", "subjects", "test_sessions", "channels", "montage")


def bench(
    models: Any,
    data: Trials | Beats | str | os.PathLike[str],
    *,
    data_dir: str | os.PathLike[str] | None = None,
    out: str | os.PathLike[str] = "results/bench",
    **options: Any,
) -> pd.DataFrame:
    """Run the benchmark, as the command `physioprior bench` does.

    It writes a result folder, and resumes from it. A model that fails is left out with a warning.

    Parameters
    ----------
    models : mapping, sequence or None
        Your models by name, as in `{"mdm": pipeline}`. Each is an estimator, a torch module, a
        function that returns one, or a `UserModel`. A sequence may mix such mappings and models
        with the texts that `--models` takes, as in `["eegnet", {"mdm": pipeline}]`. None runs all
        of our models.
    data : Trials, Beats, str or path-like
        Trials or beats with their labels and subjects; the name of a data set, such as
        `"physionet-mi"` or `"moabb:BNCI2014_001"`; or a folder of your own recordings.
    data_dir : path-like, optional
        Where a data set that `data` names is kept, as in `--data`.
    out : path-like, default="results/bench"
        The result folder.
    **options
        The command's other options, with `_` for `-`: `protocol`, `subjects`, `test_sessions`,
        `budget`, `seeds`, `shuffled_labels`, `events`, `jobs`, `scheduler` and so on. `--table` is
        `tables`.

    Returns
    -------
    pandas.DataFrame
        The rows of the folder's `summary.csv`, with those that earlier runs have left in it.

    Raises
    ------
    InputError
        If a model, the data or an option is invalid, or if every model fails.
    """
    for name in options:
        check_choice(
            "option", name, [f.name for f in fields(Options) if f.name not in _OWN_ARGUMENTS]
        )
    options |= {name: _as_texts(options[name]) for name in _LISTS if options.get(name) is not None}
    if isinstance(options.get("events"), str):
        options["events"] = parse_event_map(options["events"])
    names, objects = (None, {}) if models is None else _split_models(models)
    folder = None if data_dir is None else Path(data_dir)
    settings = Options(models=names, model_objects=objects, data=folder, out=Path(out), **options)
    try:
        outcome = run_benchmark(_with_data(settings, data), "physioprior.bench(…)")
    except CellsFailed as failure:
        if failure.outcome is None:
            raise InputError(" ".join(failure.messages)) from None
        for message in failure.messages:
            warnings.warn(f"Left out {message}", stacklevel=2)
        outcome = failure.outcome
    return pd.DataFrame(outcome.summary)


def _as_texts(values: Any) -> list[str]:
    if isinstance(values, str | int):
        return [text.strip() for text in str(values).split(",")]
    return [str(value) for value in values]


def _split_models(models: Any) -> tuple[list[str], dict[str, Any]]:
    """The texts, and the objects by name. A model without a name gets its function's or class's."""
    names: list[str] = []
    objects: dict[str, Any] = {}
    is_list = isinstance(models, Sequence) and not isinstance(models, str)
    for item in models if is_list else [models]:
        if isinstance(item, str):
            names += _as_texts(item)
            continue
        unnamed = {getattr(item, "__name__", type(item).__name__): item}
        for name, model in (item if isinstance(item, Mapping) else unnamed).items():
            if str(name) in objects:
                raise InputError(
                    f"Two models are named {name}. Name each, as in {{'a': a, 'b': b}}."
                )
            objects[str(name)] = model
    if not (names or objects):
        raise InputError("models is empty. Give a model, or None for all of ours.")
    return names, objects


def _with_data(options: Options, data: Any) -> Options:
    if isinstance(data, str) and (data in DATASETS or data.startswith(MOABB_PREFIX)):
        return replace(options, dataset=data)
    if isinstance(data, str | os.PathLike):
        if not Path(data).expanduser().is_dir():
            check_choice("folder or data set", os.fspath(data), DATASETS)
        return replace(options, dataset="files", data=Path(data))
    Cohort.from_examples(data)  # it says what the data lack
    table = f"{IN_MEMORY}-{'beats' if isinstance(data, Beats) else 'people'}"
    return replace(options, dataset=IN_MEMORY, examples=data, tables=[table])
