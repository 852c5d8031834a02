"""``predict`` for EEG."""

import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from physioprior.atomic import write_atomically
from physioprior.commands.file_loop import FileLoop, PredictionCsv, check_outputs
from physioprior.commands.in_use import InUse
from physioprior.console import say, show
from physioprior.errors import FlatChannels, InputError, check_number, collected_notes, listing
from physioprior.files.bids import with_folders_opened
from physioprior.files.events import Events
from physioprior.files.recording import Recording
from physioprior.files.trials.cutting import cut_trials
from physioprior.files.trials.unlabelled import own_channels, unlabelled_trials
from physioprior.reports.recordings.decoded import Decoded, accuracy_text
from physioprior.signals.trials import Trials

_BASELINE = 1.0  # s before a cue


@dataclass(frozen=True)
class PredictOptions:
    events: Mapping[str, str] | None
    markers: str | None
    sfreq: float | None
    step: float | None
    out: Path | None
    report: Path | None


def predict(use: InUse, files: Sequence[Path], options: PredictOptions) -> None:
    if options.step is not None:
        check_number("--step", options.step, 0.001, 86400)
        if options.events:
            raise InputError("--step slides windows, and --events cuts them at events. Give one.")
    files = with_folders_opened(files)
    check_outputs([options.out, options.report], [*files, use.path])
    if options.markers and options.step is None and use.events(options.events) is None:
        raise InputError("The model knows no events. Name those in --markers with --events.")

    tell = show if options.out else say  # standard output may be the CSV
    loop, table, done = FileLoop(), PredictionCsv(options.out, use.model.classes_), []
    for path, own in loop.each(files, lambda path: _decoded(use, path, options)):
        labels = use.model.classes_[own.predicted]
        table.add(path, own.onsets, labels, own.probabilities)
        say(f"{path}: {listing(f'{n} {label}' for label, n in sorted(Counter(labels).items()))}.")
        if text := accuracy_text([own]):
            tell(f"{path}: {text}")
        done.append(own)
    table.close()
    if sum(own.scored.any() for own in done) > 1:
        tell(f"All files: {accuracy_text(done)}")
    if options.report and done:
        from physioprior.reports.recordings.page import page

        write_atomically(options.report, page(done, use.path.name))
        tell(f"Report: {options.report}")
    loop.finish()


def _decoded(use: InUse, path: Path, options: PredictOptions) -> Decoded:
    with collected_notes() as notes:
        recording = use.opened(path, options.sfreq, options.markers)
        cut, channels = use.cut_for(recording, options.events), use.channels_of(recording)
        strict = bool(options.events)
        cutting = unlabelled_trials(recording, cut, channels, strict=strict, step=options.step)
        with warnings.catch_warnings(action="ignore", category=FlatChannels):
            probabilities = use.model.predict_proba(cutting.trials)
    for note in notes:
        warnings.warn(note, stacklevel=1)
    trials, cues = cutting.trials, cutting.cues
    truth = np.array([-1 if own is None else own for own in use.truth(cues.names, options.events)])
    decoded = Decoded(
        str(path),
        [str(name) for name in use.model.classes_],
        cues.onsets,
        probabilities,
        truth,
        is_known=use.has_learned_from(trials),
        notes=notes,
    )
    if options.report is None:
        return decoded
    from physioprior.reports.recordings.rhythms import Desynchronisation

    before = _before(recording, cues, channels) if any(cues.names) else None
    return replace(decoded, rhythms=Desynchronisation.of(trials, decoded.groups, before))


def _before(recording: Recording, cues: Events, channels: Sequence[str]) -> Trials | None:
    """The time before the cues, if the file has it."""
    length = round(_BASELINE * recording.sfreq)
    with collected_notes(), suppress(InputError):
        return cut_trials(
            recording, cues, -length, length, own_channels(recording, channels)
        ).trials
    return None
