"""``calibrate``: a model for the person in some recordings."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from physioprior._utils.console import say_notes, show
from physioprior._utils.errors import (
    AlreadyReported,
    FlatChannels,
    InputError,
    check_number,
    collected_notes,
    listing,
)
from physioprior.cli.shared.class_balance import (
    check_balance,
    class_counts,
    describe_counts,
    equal_shares,
)
from physioprior.cli.shared.cross_validation import cross_validate
from physioprior.cli.shared.file_loop import FileLoop
from physioprior.cli.shared.loaded_model import InUse, signatures, unnamed_ecg
from physioprior.cli.shared.subject_matching import folder_digests
from physioprior.evaluation.duplicates import without_copies
from physioprior.io.epoch_spec import Cut
from physioprior.io.recording import Continuous
from physioprior.io.trials.labelled import join, owned
from physioprior.io.trials.reader import Reading
from physioprior.io.trials.unlabelled import find_windows, own_channels, unless_already_cut
from physioprior.models.outputs import ModelOutput
from physioprior.signals.electrodes import standard_names
from physioprior.signals.identifiers import ANYONE, in_order
from physioprior.signals.trials import Trials


@dataclass(frozen=True)
class CalibrateOptions:
    """What ``reading`` leaves open is the model's own."""

    reading: Reading
    unlabelled: bool
    folds: int
    out: ModelOutput


def calibrate(use: InUse, options: CalibrateOptions) -> None:
    reading = options.reading
    _check(use, options)
    loop, reader = FileLoop(), _Reader(use, options)
    files = dict(loop.each(reading.files, reader.read))
    if not files:
        raise AlreadyReported
    with collected_notes(without=FlatChannels) as notes:
        data = without_copies(join(_balanced(use, files, reader) if options.unlabelled else files))
        model = use.model.calibrate(data, data.labels)
    say_notes(notes)
    model._recording = {
        **{key: value for key, value in use.model._recording.items() if key != "folder"},
        **vars(Cut(reader.events, reader.tmin, reader.tmin + data.shape[2] / data.sfreq)),
        **({"markers": reading.markers} if reading.markers else {}),
        **({"montage": use.montage} if use.montage else {}),
        **reader.unnamed_ecg,
        **folder_digests(list(files)),
    }
    if data.labels is not None:
        names = model.front_end_.ch_names or data.ch_names or ()
        seen = signatures(files.values(), names)
        model._recording["learned_from"] = [*use.model._recording.get("learned_from", ()), *seen]

    counts = Counter[str](() if data.labels is None else data.labels.tolist())
    show(f"Calibrated on {data.describe()}: {describe_counts(counts) or 'no labels were read'}.")
    options.out.write(model)
    if not counts:
        show("That holds if the trials have each class about equally often.")
    elif options.folds and any(map(use.has_learned_from, files.values())):
        show("There is no cross-validated score, since the model has learned from these trials.")
    elif options.folds:
        for line in cross_validate(
            data, lambda train, _: use.model.calibrate(train, train.labels), options.folds
        ):
            show(line)
    loop.finish()


def _balanced(use: InUse, files: Mapping[Path, Trials], reader: "_Reader") -> Mapping[Path, Trials]:
    classes = use.model.classes_.tolist()
    counts = class_counts(reader.cues, Cut(reader.events), classes)
    check_balance(counts, "Name the cues of all classes in --events, or leave --unlabelled out.")
    return equal_shares(files, len(classes)) if use.has_class_per_file and not counts else files


def _check(use: InUse, options: CalibrateOptions) -> None:
    reading = options.reading
    if options.folds:
        check_number("--folds", options.folds, 2, whole=True)
    if options.unlabelled and reading.labels:
        raise InputError("--labels gives classes, and --unlabelled reads none. Give one.")
    if reading.channels and not use.model._takes_any_montage:
        raise InputError("This model's channels are fixed. Leave --channels out.")
    if len(people := set(reading.subject_of.values()) - {ANYONE}) > 1:
        raise InputError(
            f"The files are of the people {listing(in_order(people))}. Calibrate for one at a "
            "time, or if they are one person, name that person with --subjects."
        )
    options.out.check([*reading.files, use.path])


class _Reader:
    """Reads the files as the model wants them, and keeps how they were cut."""

    def __init__(self, use: InUse, options: CalibrateOptions) -> None:
        self._use, self._reading, self._unlabelled = use, options.reading, options.unlabelled
        self.tmin, self.unnamed_ecg = 0.0, dict[str, list[bool]]()
        self.cues: list[str] = []  # of the unlabelled trials
        self.events: Mapping[str, str] | None = None
        if not options.reading.labels:
            self.events = use.events(options.reading.cut.events)
            if not options.unlabelled:
                self.events = self.events or {str(own): str(own) for own in use.model.classes_}

    def read(self, path: Path) -> Trials:
        use, reading = self._use, self._reading
        recording = use.opened(path, reading.sfreq, reading.markers)
        self.unnamed_ecg = {} if reading.channels else unnamed_ecg(recording)
        own, given = use.cut_for(recording, None), reading.cut
        assert own.tmin is not None
        assert own.tmax is not None
        tmin = own.tmin if given.tmin is None else given.tmin
        tmax = own.tmax + (tmin - own.tmin) * (not use.model._takes_any_montage)
        cut = Cut(self.events, tmin, tmax if given.tmax is None else given.tmax)
        channels = use.channels_of(recording)
        channels = standard_names(reading.channels) if reading.channels else channels
        self.tmin = 0.0 if reading.labels and isinstance(recording, Continuous) else tmin
        if self._unlabelled:
            strict = bool(given.events)
            found = find_windows(recording, cut, channels, strict=strict, to_learn=True).whole()
            self.cues += found.cues.names
            return owned(found.trials, reading.subject_of[path], "1")
        cut, names = unless_already_cut(recording, cut), own_channels(recording, channels)
        try:
            trials = replace(reading, cut=cut, channels=names).trials_of(path, recording)
        except InputError as error:
            if recording.sources:
                raise
            raise InputError(f"{error} Or pass --unlabelled.") from error
        return replace(trials, ch_names=channels)
