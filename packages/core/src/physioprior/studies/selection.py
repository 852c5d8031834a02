"""Choosing a study's data set, tables and models from the user's options."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from physioprior._utils.errors import InputError, check_choice, format_list
from physioprior.datasets import FORMS, check_dataset, dataset_forms, datasets_with_form
from physioprior.evaluation.protocols import PROTOCOLS
from physioprior.studies.declarations import FEW_LABELS, Study, Table
from physioprior.studies.runs.options import Options
from physioprior.studies.runs.planning import can_run
from physioprior.studies.runs.stored import read_record
from physioprior.studies.user_models.rows import UserRow, user_rows

_ALL = "all"  # in --table and --models

_warn = partial(warnings.warn, stacklevel=2)  # these become the notes of the report


def choose_dataset(study: Study, options: Options) -> str:
    name = study.dataset if options.dataset is None else options.dataset
    forms = [table.form for table in study.tables]
    suitable = datasets_with_form(*forms)
    if dataset_forms(name) and dataset_forms(name).keys().isdisjoint(forms):
        raise InputError(f"{name} has no {FORMS[forms[0]]}. Choose from: {format_list(suitable)}.")
    check_dataset(name, suitable)
    return name


def choose_tables(study: Study, options: Options, dataset: str) -> list[Table]:
    """The requested tables, with the requested models and protocol."""
    forms = dataset_forms(dataset)
    names = options.tables or [next(t.name for t in study.tables if t.form in forms)]
    if not options.tables and names != ["main"]:
        _warn(f"{dataset} does not suit the table main, so {names[0]} runs.")
    for name in names:
        check_choice("table", name, [*(table.name for table in study.tables), _ALL])
    tables = [t for t in study.tables if {t.name, t.part_of, _ALL} & set(names)]
    if options.protocol is not None:
        check_choice("protocol", options.protocol, PROTOCOLS)

    available = dict.fromkeys(model.name for table in tables for model in table.models)
    for name in options.models or ():
        if ":" not in name and name != _ALL:
            check_choice("model", name, [*available, _ALL, "FILE.py:NAME"])
    taken = {model.name: "" for table in study.tables for model in table.models}
    users = user_rows(options, _origins_in_folder(options) | taken)
    wanted = available if options.models is None or _ALL in options.models else options.models

    chosen = []
    for table in tables:
        requested = [model for model in table.models if model.name in wanted]
        models = [model for model in requested if can_run(model, options, model.requires)]
        if models := [*models, *_users_for(table, tables, users)]:
            chosen.append(replace(_configure_table(table, options, dataset), models=models))
    if not chosen:
        raise InputError("None of these models suits these tables. Change --models or --table.")
    return chosen


def _origins_in_folder(options: Options) -> dict[str, str]:
    """Where each user's model that already has a row in the result folder came from."""
    record = read_record(options.out) if options.out else None
    tables = (record or {}).get("rows", {}).values()
    return {name: row["origin"] for rows in tables for name, row in rows.items() if row["origin"]}


def _configure_table(table: Table, options: Options, dataset: str) -> Table:
    """`--protocol` replaces all of a table's protocols except leaky ones, which stay to compare."""
    table = replace(table, **table.on_dataset.get(dataset, {}))
    if options.protocol:
        leaky = [name for name in table.other_protocols if PROTOCOLS[name].leaks]
        table = replace(table, protocol=options.protocol, other_protocols=leaky)
    is_shuffled = options.shuffled_labels and table.name != FEW_LABELS
    return replace(table, shuffles_labels=True) if is_shuffled else table


def _users_for(table: Table, tables: Sequence[Table], users: Sequence[UserRow]) -> list[UserRow]:
    """A user's model is taken to be for EEG, unless all the tables are of ECG."""
    if users and not _is_eeg(table) and any(map(_is_eeg, tables)):
        _warn(f"Your models run on EEG only. For ECG, add --table {table.name}.")
        return []
    if table.name != FEW_LABELS:
        return list(users)
    if unsuited := [row.name for row in users if not row.can_calibrate]:
        problem = f"{format_list(unsuited)} has no method calibrate, which {FEW_LABELS} needs."
        if len(tables) == 1:
            raise InputError(f"{problem} Add one, or choose another table.")
        _warn(problem)
    return [replace(row, sees_target=False) for row in users if row.can_calibrate]


def _is_eeg(table: Table) -> bool:
    return "ECG" not in FORMS[table.form]
