"""From a study and the user's options to tables, their data, and cells."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import groupby, product

from physioprior._utils.errors import InputError, check_choice, format_list
from physioprior.datasets import DATASETS, FORMS, DatasetSpec, datasets_with, find_dataset, with_ica
from physioprior.datasets.request import Request
from physioprior.evaluation.conditions import (
    SHUFFLED,
    labelled_count,
    needs_records,
    training_share,
    with_shuffled_labels,
)
from physioprior.evaluation.duplicates import exclude_duplicate_subjects, find_duplicate_subjects
from physioprior.evaluation.folds import (
    SESSION_FOLDS,
    Cohort,
    Fold,
    Names,
    cap_class_sizes,
    with_training_fraction,
)
from physioprior.evaluation.protocols import PROTOCOLS
from physioprior.io.epoch_spec import EpochSpec
from physioprior.signals.identifiers import natural_sort
from physioprior.signals.trials import Trials
from physioprior.studies.declarations import FEW_LABELS, Model, Study, Table
from physioprior.studies.runs import provenance
from physioprior.studies.runs.cells import Cell, StudyData
from physioprior.studies.runs.options import Options


def choose_dataset(study: Study, options: Options) -> str:
    name = study.dataset if options.dataset is None else options.dataset
    forms = [table.form for table in study.tables]
    suitable = datasets_with(*forms)
    if name in DATASETS and name not in suitable:
        raise InputError(f"{name} has no {FORMS[forms[0]]}. Choose from: {format_list(suitable)}.")
    check_choice("data set", name, suitable)
    return name


def choose_tables(study: Study, options: Options, dataset: str) -> list[Table]:
    """The tables asked for, cut down to the models asked for, under the protocol asked for.

    That replaces all of a table's protocols but the leaky ones, which stay to be set against it.
    """
    names = options.tables or [next(t.name for t in study.tables if t.form in DATASETS[dataset])]
    if not options.tables and names != ["main"]:
        warnings.warn(f"{dataset} does not suit the table main, so {names[0]} runs.", stacklevel=2)
    for name in names:
        check_choice("table", name, [*(table.name for table in study.tables), "all"])
    tables = [t for t in study.tables if {t.name, t.part_of, "all"} & set(names)]
    for name in options.models or ():
        check_choice("model", name, dict.fromkeys(m.name for t in tables for m in t.models))
    if options.protocol is not None:
        check_choice("protocol", options.protocol, PROTOCOLS)

    if dataset == "simulated":
        tables = [replace(table, **table.simulated) for table in tables]
    chosen = [
        replace(
            table,
            protocol=options.protocol or table.protocol,
            other_protocols=[
                name
                for name in table.other_protocols
                if PROTOCOLS[name].leaks or not options.protocol
            ],
            models=[
                model
                for model in table.models
                if model.name in (options.models or [model.name])
                and _runs(model, options, model.requires)
            ],
        )
        for table in tables
    ]
    return [table for table in chosen if table.models]


def _runs(model: Model, options: Options, check: Callable[[], object] | None) -> bool:
    """What ``check`` finds lacking is an error for a model that was named, and else a note."""
    try:
        if check:
            check()
    except InputError as error:
        if options.models is not None:
            raise InputError(f"{model.name} cannot run: {error}") from error
        warnings.warn(f"{model.name} is left out: {error}", stacklevel=2)
        return False
    return True


def plan_study(study: Study, tables: Sequence[Table], options: Options, context: str) -> list[Cell]:
    """Load the tables' data, and plan their cells. ``options`` has its data set and device set.

    A table that these data do not suit is an error if it was named, and a note otherwise.
    """
    request = Request(
        options.data, options.subjects, EpochSpec(options.events, options.tmin, options.tmax)
    )
    load = cache(
        lambda name, form, view: _material(
            study, options, replace(request, dataset=name, form=form, view=view)
        )
    )
    load_noise = cache(lambda source: source.load_noise(request))
    most = study.most_per_class.get(options.budget)
    if most:
        warnings.warn(
            f"The {options.budget} budget trains and tests on at most {most} examples of a class.",
            stacklevel=2,
        )

    cells: list[Cell] = []
    refusals: list[InputError] = []
    for table in tables:
        dataset = table.dataset or options.dataset
        assert dataset is not None
        source = DATASETS[dataset].get(table.form)
        # A broken file stops a study of one data set, unless it is that of another database.
        if source and table.dataset is None and not source.reads_others:
            load(dataset, table.form, None)
            if _needs_noise(table):
                load_noise(source)
        try:
            whole = load(dataset, table.form, None)  # without a source, this says what is lacking
            noise = load_noise(source) if _needs_noise(table) else None
            examples = table.select(whole.examples) if table.select else whole.examples
            material = replace(whole, examples=examples, noise=noise)
            assert source is not None
            materials = _by_model(
                table, source, material, options, partial(load, dataset, table.form)
            )
            for seed in range(options.seed, options.seed + options.seeds):
                cells += _plan_arms(study, table, materials, replace(options, seed=seed), context)
        except InputError as error:
            refusals.append(InputError(f"Table {table.name}: {error}"))
            if table.name in (options.tables or ()):
                raise refusals[-1] from error
            warnings.warn(f"The table {table.name} is left out: {error}", stacklevel=2)
    if not cells:
        raise refusals[0]
    return cells


def _material(study: Study, options: Options, request: Request) -> StudyData:
    source = find_dataset(request.dataset, request.form, request.cut)
    examples = source.load(request)
    copies = find_duplicate_subjects(examples)  # before ICA, which may clean two copies differently
    if options.budget in study.ica_budgets if options.ica is None else options.ica:
        examples = with_ica(examples)
    return StudyData(source.name, examples, None, source.test_sessions, copies)


def _by_model(
    table: Table,
    source: DatasetSpec,
    usual: StudyData,
    options: Options,
    load: Callable[[str], StudyData],
) -> list[tuple[StudyData, list[Model]]]:
    """The models that these data suit, in runs that read the same view of them."""

    def material(wanted: str | None) -> StudyData:
        view = source.view(wanted)
        return load(view) if view else usual

    def check(model: Model) -> None:
        examples = material(model.view).examples
        if model.suits:
            model.suits(examples)

    suited = [model for model in table.models if _runs(model, options, partial(check, model))]
    return [
        (material(view), list(view_models))
        for view, view_models in groupby(suited, lambda m: m.view)
    ]


def _plan_arms(
    study: Study,
    table: Table,
    materials: Sequence[tuple[StudyData, list[Model]]],
    options: Options,
    context: str,
) -> list[Cell]:
    most = study.most_per_class.get(options.budget)
    folds, cells = study.session_folds.get(options.budget, SESSION_FOLDS), []
    for arm, (material, models) in product(table.arms(), materials):
        # --test-sessions is meant for the table's own protocol, and for its leaky counterpart.
        heeds = arm.protocol == table.protocol or PROTOCOLS[arm.protocol].splits_windows
        arm_options = options if heeds else replace(options, test_sessions=None)
        cells += plan_cells(
            arm, _for_arm(arm, material, options), arm_options, context, most, folds, models
        )
    return cells


def _for_arm(arm: Table, material: StudyData, options: Options) -> StudyData:
    """Labels are shuffled before windows are cut, so that a trial's windows still share one."""
    if arm.conditions[0] == SHUFFLED:
        material = replace(material, examples=with_shuffled_labels(material.examples, options.seed))
    if not PROTOCOLS[arm.protocol].splits_windows:
        return material
    if not isinstance(material.examples, Trials):
        raise InputError(f"{arm.protocol} cuts EEG trials. For beats, use --protocol kfold.")
    return material.in_windows(arm.windows)


def _needs_noise(table: Table) -> bool:
    """Features are trained with Gaussian noise, which needs no records."""
    trains_with_it = table.form != "features" and any(model.takes_noise for model in table.models)
    return trains_with_it or any(map(needs_records, table.conditions))


def plan_cells(
    table: Table,
    material: StudyData,
    options: Options,
    context: str,
    most: int | None = None,
    session_folds: int = SESSION_FOLDS,
    models: Sequence[Model] | None = None,
) -> list[Cell]:
    per_session = None if table.pools_subjects else session_folds
    cohort = Cohort.of(material.examples, per_session, material.dependence)
    usual = [session for session in material.usual_test_sessions if session in cohort.sessions]
    cohort = replace(cohort, test_sessions=options.test_sessions, usual_test_sessions=usual)
    protocol = PROTOCOLS[table.protocol]
    folds = [
        exclude_duplicate_subjects(fold, cohort.subjects, material.copies)
        for fold in protocol.split(cohort)
    ]
    folds = [cohort.purged(fold) for fold in folds]
    table = _with_possible_counts(table, folds, cohort)
    share = table.labelled * training_share(table.conditions[0])
    folds = [with_training_fraction(fold, cohort.labels, share) for fold in folds]
    if most:
        folds = [cap_class_sizes(fold, cohort.labels, most) for fold in folds]
    if limit := table.most_to_train.get(options.budget):
        fewer = [
            replace(fold, train=cap_class_sizes(fold, cohort.labels, limit).train) for fold in folds
        ]
        if len(fewer[0].train) < len(folds[0].train):
            note = f"In {table.name}, the {options.budget} budget trains on at most {limit}"
            warnings.warn(f"{note} trials of a class.", stacklevel=2)
        folds = fewer
    cells = []
    for model in models or table.models:
        estimator = model.configured(options.budget, options.seed, options.device, material.dataset)
        if protocol.picks_epoch and not model.traced:
            warnings.warn(f"{model.name} is scored at its final epoch.", stacklevel=2)
        trials = options.trials if model.search else 0
        if options.trials and not trials:
            warnings.warn(f"{model.name} has no settings for --trials to tune.", stacklevel=2)
        apart = model.for_one_person and table.scores_subjects
        origin = context, provenance.code_digest(estimator)
        cells += [
            Cell(table, model, material, number, fold, estimator, options.seed, trials, *origin)
            for number, whole in enumerate(folds, start=1)
            for fold in (_by_person(whole, cohort.subjects) if apart else [whole])
        ]
    return cells


def _with_possible_counts(table: Table, folds: Sequence[Fold], cohort: Cohort) -> Table:
    """Without the numbers of labelled trials that someone lacks, or that leave out a class."""
    if (table.name == FEW_LABELS) != PROTOCOLS[table.protocol].calibrates:
        raise InputError(
            f"The protocol new-person and the table {FEW_LABELS} go only with each other. Leave "
            "--protocol out."
        )
    if table.name != FEW_LABELS:
        return table
    most = min(len(split.pool) for fold in folds for split in fold.calibration_splits)
    counts = {condition: labelled_count(condition) for condition in table.conditions}
    kept = [c for c, n in counts.items() if not n or len(set(cohort.labels)) <= n <= most]
    if lacking := [condition for condition in counts if condition not in kept]:
        warnings.warn(
            f"The table {table.name} lacks {format_list(lacking)}: a subject has only {most} "
            "trials to calibrate on.",
            stacklevel=2,
        )
    return replace(table, conditions=kept)


def _by_person(fold: Fold, subjects: Names) -> list[Fold]:
    tested = subjects[fold.test]
    seen = fold.calibration
    return [
        Fold(
            name,
            fold.train,
            fold.test[tested == name],
            seen if seen is None else seen[subjects[seen] == name],
        )
        for name in natural_sort(tested)
    ]
