"""``calibrate``: adapting a saved model to the person in some recordings."""

from dataclasses import replace

from physioprior._utils.console import log_warnings, show
from physioprior._utils.errors import FlatChannelsWarning, InputError, check_number, format_list
from physioprior.cli.arguments import CALIBRATED_FILE, CalibrateArgs
from physioprior.cli.shared.class_balance import balance_files, class_counts, describe_labels
from physioprior.cli.shared.cross_validation import cross_validate
from physioprior.cli.shared.loaded_model import LoadedModel, trial_digests
from physioprior.cli.shared.screening import screen_trials
from physioprior.cli.shared.subject_matching import folder_digests
from physioprior.cli.shared.training_files import CalibrationFiles, make_reader
from physioprior.evaluation.duplicates import drop_duplicate_trials
from physioprior.io.epoch_spec import EpochSpec
from physioprior.io.trials.labelled import join_files
from physioprior.io.trials.reader import TrialReader
from physioprior.models.outputs import ModelOutput
from physioprior.signals.identifiers import UNKNOWN_SUBJECT, natural_sort

_IF_UNBALANCED = "Name the cues of all classes in --events, or leave --unlabelled out."


def calibrate(loaded: LoadedModel, args: CalibrateArgs) -> None:
    base_model, reader = loaded.model, make_reader(args)
    _check_args(args, loaded, reader)
    output = ModelOutput(args.out, CALIBRATED_FILE, args.overwrite)
    output.check([*reader.files, loaded.path])
    source = CalibrationFiles(reader, loaded, args.unlabelled)
    files = source.read()

    with log_warnings(ignore=FlatChannelsWarning):
        if args.unlabelled:
            classes = base_model.classes_.tolist()
            counts = class_counts(source.cues, EpochSpec(source.events), classes)
            balanced = balance_files(
                files, counts, classes, loaded.has_class_per_file, _IF_UNBALANCED
            )
            data = join_files(balanced)
        else:
            data = join_files(files)
        data = drop_duplicate_trials(data)
        data = screen_trials(data, base_model, has_labels=not args.unlabelled)
    # Apart, so that the notes above are printed even if too few trials are left
    with log_warnings(ignore=FlatChannelsWarning):
        model = base_model.calibrate(data, data.labels)

    config = source.updated_config(base_model._recording_config, source.events, data)
    if data.labels is not None:
        digests = trial_digests(files.values(), model.front_end_.ch_names or data.ch_names or ())
        config = replace(config, learned_from=[*(config.learned_from or ()), *digests])
    montage = args.montage or config.montage
    model._recording_config = replace(config, montage=montage, folder=folder_digests(list(files)))

    labels = "no labels were read" if data.labels is None else describe_labels(data.labels)
    show(f"Calibrated on {data.describe()}: {labels}.")
    output.write(model)
    if data.labels is None:
        show("That holds if the trials have each class about equally often.")
    elif args.folds and any(map(loaded.has_learned_from, files.values())):
        show("There is no cross-validated score, since the model has learned from these trials.")
    elif args.folds:
        for line in cross_validate(
            data, lambda train, _: base_model.calibrate(train, train.labels), args.folds
        ):
            show(line)
    source.loop.finish()


def _check_args(args: CalibrateArgs, loaded: LoadedModel, reader: TrialReader) -> None:
    if args.folds:
        check_number("--folds", args.folds, 2, whole=True)
    if args.unlabelled and args.labels:
        raise InputError("--labels gives classes, and --unlabelled reads none. Give one.")
    if args.channels and not loaded.model._takes_any_montage:
        raise InputError("This model's channels are fixed. Leave --channels out.")
    subjects = set(reader.subject_of.values()) - {UNKNOWN_SUBJECT}
    if len(subjects) > 1:
        raise InputError(
            f"The files are of the people {format_list(natural_sort(subjects))}. Calibrate for one "
            "at a time, or if they are one person, name that person with --subjects."
        )
