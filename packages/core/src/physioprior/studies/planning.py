"""From a study and the user's options to tables and cells."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

from physioprior.datasets import DATASETS
from physioprior.datasets.request import TRY_SIMULATED
from physioprior.errors import InputError, check_choice, listing
from physioprior.evaluation.protocols import PROTOCOLS
from physioprior.recordings.trials import Trials
from physioprior.studies.cells import Cell
from physioprior.studies.options import Options
from physioprior.studies.study import Model, Study, Table


def choose_dataset(study: Study, options: Options) -> str:
    name = study.dataset if options.dataset is None else options.dataset
    if name == study.dataset and name not in DATASETS:
        raise InputError(
            f"This version has no loader for the paper's own data set, {name}. Give --dataset "
            f"one of: {listing(DATASETS)}. {TRY_SIMULATED}"
        )
    return name


def choose_tables(study: Study, options: Options) -> list[Table]:
    """The tables asked for, cut down to the models asked for, under the protocol asked for."""
    for name in options.tables:
        check_choice("table", name, [*(table.name for table in study.tables), "all"])
    tables = [t for t in study.tables if t.name in options.tables or "all" in options.tables]
    for name in options.models or ():
        check_choice("model", name, dict.fromkeys(m.name for t in tables for m in t.models))
    if options.protocol is not None:
        check_choice("protocol", options.protocol, PROTOCOLS)

    chosen = [
        replace(
            table,
            protocol=options.protocol or table.protocol,
            models=[model for model in table.models if _runs(model, options.models)],
        )
        for table in tables
    ]
    return [table for table in chosen if table.models]


def _runs(model: Model, named: Sequence[str] | None) -> bool:
    """A missing library is an error for a model that was named, and a note otherwise."""
    if named is not None and model.name not in named:
        return False
    try:
        if model.requires:
            model.requires()
    except InputError as error:
        if named is not None:
            raise InputError(f"{model.name} cannot run: {error}") from error
        warnings.warn(f"{model.name} is left out: {error}", stacklevel=2)
        return False
    return True


def plan_cells(tables: Sequence[Table], data: Trials, options: Options, context: str) -> list[Cell]:
    """``options`` has its data set and device filled in."""
    assert data.subjects is not None
    assert data.sessions is not None
    assert options.dataset is not None
    cells = []
    for table in tables:
        folds = PROTOCOLS[table.protocol].split(data.subjects, data.sessions, options.test_sessions)
        for model in table.models:
            estimator = model.configured(options.budget, options.seed, options.device)
            cells += [
                Cell(
                    table=table.name,
                    dataset=options.dataset,
                    protocol=table.protocol,
                    model=model.name,
                    number=number,
                    seed=options.seed,
                    fold=fold,
                    estimator=estimator,
                    sees_target=model.sees_target,
                    context=context,
                )
                for number, fold in enumerate(folds, start=1)
            ]
    return cells
