"""Planning a study: from the chosen tables to their data and their cells."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import groupby, product

from physioprior._utils.errors import InputError, format_list
from physioprior.datasets import DatasetSpec, apply_ica, dataset_forms, find_dataset
from physioprior.datasets.request import Request
from physioprior.evaluation import conditions
from physioprior.evaluation.duplicates import exclude_duplicate_subjects, find_duplicate_subjects
from physioprior.evaluation.folds import Cohort, Fold, Labels, cap_class_sizes, stratified_sample
from physioprior.evaluation.protocols import PROTOCOLS
from physioprior.io.epoch_spec import EpochSpec
from physioprior.signals.identifiers import natural_sort
from physioprior.signals.trials import Trials
from physioprior.studies.declarations import FEW_LABELS, Model, Study, Table
from physioprior.studies.runs import provenance
from physioprior.studies.runs.cells import Cell, StudyData
from physioprior.studies.runs.options import Options

LoadView = Callable[[str], StudyData]
ModelGroups = list[tuple[StudyData, list[Model]]]  # models, grouped by the data that they read

_warn = partial(warnings.warn, stacklevel=2)  # these become the notes of the report


def plan_study(
    study: Study, tables: Sequence[Table], options: Options, versions: str
) -> list[Cell]:
    """Load the tables' data, and plan their cells. `options` has its data set and device set.

    A table that these data do not suit is an error if the user named it, and otherwise a note.
    """
    epoch_spec = EpochSpec(options.events, options.tmin, options.tmax)
    reading = {key: getattr(options, key) for key in ("channels", "montage", "markers", "sfreq")}
    request = Request(
        options.data, options.subjects, epoch_spec, examples=options.examples, **reading
    )
    uses_ica = options.budget in study.ica_budgets if options.ica is None else options.ica
    load = cache(partial(_load_data, request, uses_ica))
    load_noise = cache(lambda source: source.load_noise(request))
    if cap := study.max_per_class.get(options.budget):
        _warn(f"The {options.budget} budget trains and tests on at most {cap} examples of a class.")

    cells: list[Cell] = []
    errors: list[InputError] = []
    for table in tables:
        dataset = table.dataset or options.dataset
        assert dataset is not None
        source, load_view = (
            dataset_forms(dataset).get(table.form),
            partial(load, dataset, table.form),
        )
        # A broken file stops a study of one data set, unless it is that of another database. So
        # these are loaded outside the try block, and come from the cache inside it.
        if source and table.dataset is None and not source.loads_other_datasets:
            load_view(None)
            if _needs_noise(table):
                load_noise(source)
        try:
            data = load_view(None)  # without a source, this raises and says what is lacking
            assert source is not None
            noise = load_noise(source) if _needs_noise(table) else None
            examples = table.select(data.examples) if table.select else data.examples
            data = replace(data, examples=examples, noise=noise)
            groups = _group_models(table, source, data, options, load_view)
            for seed in range(options.seed, options.seed + options.seeds):
                cells += _plan_variants(study, table, groups, replace(options, seed=seed), versions)
        except InputError as error:
            errors.append(InputError(f"Table {table.name}: {error}"))
            if table.name in (options.tables or ()):
                raise errors[-1] from error
            _warn(f"The table {table.name} is left out: {error}")
    if not cells:
        raise errors[0]
    return cells


def _load_data(request: Request, ica: bool, dataset: str, form: str, view: str | None) -> StudyData:
    request = replace(request, dataset=dataset, form=form, view=view)
    source = find_dataset(dataset, request)
    examples = source.load(request)
    copies = find_duplicate_subjects(examples)  # before ICA, which may clean two copies differently
    examples = apply_ica(examples) if ica else examples
    return StudyData(source.name, examples, None, source.test_sessions, copies)


def _needs_noise(table: Table) -> bool:
    """Whether to load the noise records. Features are trained with Gaussian noise instead."""
    trains_with_it = table.form != "features" and any(model.takes_noise for model in table.models)
    return trains_with_it or any(map(conditions.needs_recorded_noise, table.conditions))


def can_run(model: Model, options: Options, check: Callable[[], object] | None) -> bool:
    """A failed `check` is an error if the user named the model, and otherwise a note."""
    try:
        if check:
            check()
    except InputError as error:
        if model.name in (options.models or ()):
            raise InputError(f"{model.name} cannot run: {error}") from error
        _warn(f"{model.name} is left out: {error}")
        return False
    return True


def _group_models(
    table: Table, source: DatasetSpec, data: StudyData, options: Options, load: LoadView
) -> ModelGroups:
    """The models that the data suit. Neighbours that read the same view of them form a group."""

    @cache
    def data_for(view_name: str | None) -> StudyData:
        view = source.resolve_view(view_name)
        return replace(load(view), default_fingerprint=data.fingerprint) if view else data

    def check(model: Model) -> None:
        examples = data_for(model.view).examples
        if model.check_data:
            model.check_data(examples)

    suited = [model for model in table.models if can_run(model, options, partial(check, model))]
    return [(data_for(view), list(models)) for view, models in groupby(suited, lambda m: m.view)]


def _plan_variants(
    study: Study, table: Table, groups: ModelGroups, options: Options, versions: str
) -> list[Cell]:
    cap, n_folds = study.max_per_class.get(options.budget), study.session_folds.get(options.budget)
    cells = []
    for variant, (data, models) in product(table.variants(), groups):
        examples, protocol = data.examples, variant.protocol
        # Labels are shuffled before windows are cut, so that a trial's windows still share one.
        if variant.conditions[0] == conditions.SHUFFLED:
            examples = conditions.with_shuffled_labels(examples, options.seed)
            data = replace(data, examples=examples)
        if PROTOCOLS[protocol].splits_windows:
            if not isinstance(examples, Trials):
                raise InputError(f"{protocol} cuts EEG trials. For beats, use --protocol kfold.")
            data = replace(data, examples=variant.windows.split_trials(examples), is_windowed=True)
        # --test-sessions is meant for the table's main protocol, and for its leaky counterpart.
        keeps_sessions = protocol == table.protocol or data.is_windowed
        variant_options = options if keeps_sessions else replace(options, test_sessions=None)
        cells += plan_cells(variant, data, variant_options, versions, cap, n_folds, models)
    return cells


def plan_cells(
    table: Table,
    data: StudyData,
    options: Options,
    versions: str,
    max_per_class: int | None = None,
    session_folds: int | None = None,
    models: Sequence[Model] | None = None,
) -> list[Cell]:
    """The cells of one variant of a table, with one seed.

    The optional arguments cap the examples of a class on each side of a fold, replace the default
    number of folds within a session, and replace the table's models.
    """
    cohort = Cohort.from_examples(data.examples, data.dependence)
    defaults = [session for session in data.default_test_sessions if session in cohort.sessions]
    cohort = replace(cohort, test_sessions=options.test_sessions, default_test_sessions=defaults)
    if cohort.session_folds:
        n_folds = session_folds or cohort.session_folds
        cohort = replace(cohort, session_folds=None if table.pools_subjects else n_folds)
    protocol = PROTOCOLS[table.protocol]
    folds = protocol.split(cohort)
    folds = [exclude_duplicate_subjects(f, cohort.subjects, data.duplicate_subjects) for f in folds]
    folds = [cohort.purge(fold) for fold in folds]
    if (table.name == FEW_LABELS) != protocol.calibrates:
        raise InputError(
            f"The protocol new-person and the table {FEW_LABELS} go only with each other. Leave "
            "--protocol out."
        )
    if protocol.calibrates:
        table = _drop_impossible_counts(table, folds, cohort.labels)
    folds = _subsample(folds, cohort.labels, table, options.budget, max_per_class)

    cells = []
    for model in models or table.models:
        estimator = model.make_estimator(options.budget, options.seed, options.device, data.dataset)
        if protocol.picks_epoch and not model.records_epochs:
            _warn(f"{model.name} is scored at its final epoch.")
        if options.trials and not model.search:
            _warn(f"{model.name} has no settings for --trials to tune.")
        n_trials = options.trials if model.search else 0
        per_subject = model.fits_per_subject and table.scores_subjects
        origin = versions, provenance.code_digest(estimator)
        cells += [
            Cell(table, model, data, number, part, estimator, options.seed, n_trials, *origin)
            for number, fold in enumerate(folds, start=1)
            for part in (_split_by_subject(fold, cohort) if per_subject else [fold])
        ]
    return cells


def _drop_impossible_counts(table: Table, folds: Sequence[Fold], labels: Labels) -> Table:
    """Drop the conditions with more labelled trials than a subject has, or fewer than classes."""
    pool_size = min(len(split.pool) for fold in folds for split in fold.calibration_splits)
    counts = {condition: conditions.labelled_count(condition) for condition in table.conditions}
    kept = [c for c, count in counts.items() if not count or len(set(labels)) <= count <= pool_size]
    if dropped := [condition for condition in counts if condition not in kept]:
        _warn(
            f"The table {table.name} lacks {format_list(dropped)}: a subject has only {pool_size} "
            "trials to calibrate on."
        )
    return replace(table, conditions=kept)


def _subsample(
    folds: list[Fold], labels: Labels, table: Table, budget: str, cap: int | None
) -> list[Fold]:
    """Apply the table's training fraction, the study's `cap` per class, and the table's cap."""
    fraction = table.labelled * conditions.training_fraction(table.conditions[0])
    if fraction != 1:
        folds = [replace(f, train=stratified_sample(f.train, labels, fraction)) for f in folds]
    if cap:
        thin = partial(cap_class_sizes, labels=labels, max_size=cap)
        folds = [replace(fold, train=thin(fold.train), test=thin(fold.test)) for fold in folds]
    if limit := table.max_train_size.get(budget):
        n_before = len(folds[0].train)
        folds = [replace(fold, train=cap_class_sizes(fold.train, labels, limit)) for fold in folds]
        if len(folds[0].train) < n_before:
            _warn(
                f"In {table.name}, the {budget} budget trains on at most {limit} trials of a class."
            )
    return folds


def _split_by_subject(fold: Fold, cohort: Cohort) -> list[Fold]:
    """One fold for each test subject, all with the same training rows."""
    folds, subjects, rows = [], cohort.subjects, fold.calibration
    for name in natural_sort(subjects[fold.test]):
        calibration = None if rows is None else rows[subjects[rows] == name]
        folds.append(Fold(name, fold.train, fold.test[subjects[fold.test] == name], calibration))
    return folds
