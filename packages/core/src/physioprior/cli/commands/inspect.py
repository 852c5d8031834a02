"""``inspect``: what is in a file, what would be used of it, and the command to run next."""

import json
import math
import re
import shlex
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cache, partial
from importlib.metadata import entry_points
from pathlib import Path

import numpy as np

from physioprior._utils.console import log, show, show_block
from physioprior._utils.errors import InputError, collect_warnings, format_count, format_list
from physioprior.cli.shared.electrode_quality import (
    ElectrodeQuality,
    describe_electrodes,
    measure_electrodes,
)
from physioprior.cli.shared.file_loop import FileLoop
from physioprior.io.annotations.events import Events, format_event_counts
from physioprior.io.bids import expand_folders
from physioprior.io.channels import HEART_RATE, ChannelType
from physioprior.io.ecg_leads import (
    MIN_ECG_SECONDS,
    choose_lead,
    ecg_leads,
    looks_like_ecg,
    scale_to_millivolts,
)
from physioprior.io.epoch_spec import EpochSpec
from physioprior.io.recording import ContinuousRecording, Recording
from physioprior.io.trials.cues import MIN_TRIALS_PER_CLASS, find_cues
from physioprior.io.trials.epoching import check_has_eeg, describe_excluded
from physioprior.io.trials.reader import TrialReader
from physioprior.signals.electrodes import is_scalp_site

_EEG_PROGRAMS = ("pa-tcnet", "neurophysnet", "snn-mi", "neurograph-tsc")  # by preference
_ECG_PROGRAM = "pinnac"
_DEFAULT_TRIAL_SECONDS, _MIN_TRIAL_SECONDS = 4.0, 1.0
_MAX_ECG_LEADS = 15  # more unnamed channels are taken to be EEG
_MAX_EVENT_SOURCES = 8  # that are listed beside the one in use

Command = tuple[str, ...]  # a program, its command and its options, without the files


@dataclass(frozen=True)
class FileSummary:
    """What is in one file. The fields are the keys of ``--json``."""

    file: str
    format: str
    sfreq: float
    duration_s: float
    eeg: list[str]
    ecg: list[str]
    left_out: dict[str, str]
    events: dict[str, int]
    notes: list[str]
    quality: dict[str, ElectrodeQuality]


def inspect(files: Sequence[Path], sfreq: float | None, markers: str | None, as_json: bool) -> None:
    reader = TrialReader(expand_folders(files), EpochSpec(), sfreq=sfreq, markers=markers)
    loop, summaries = FileLoop(), []
    # The files for each command. Files are fitted together only if channels and events agree.
    commands: dict[tuple[Command, str], list[str]] = {}
    inspect_file = partial(_inspect_file, reader)
    for path, (summary, file_commands) in loop.process(reader.files, inspect_file):
        summaries.append(summary)
        argument = f"./{path}" if str(path).startswith("-") else str(path)
        for command in file_commands:
            layout = str((summary.eeg, list(summary.events))) if command[1] == "fit" else ""
            commands.setdefault((command, layout), []).append(argument)
        if not as_json:
            _print_summary(summary, is_alone=len(reader.files) == 1)
    if as_json:
        show_block(json.dumps([asdict(summary) for summary in summaries], indent=2) + "\n")
    elif summaries:
        _suggest_commands(commands, has_eeg=any(summary.eeg for summary in summaries))
    loop.finish()


def _inspect_file(reader: TrialReader, path: Path) -> tuple[FileSummary, list[Command]]:
    sfreq_flag = ("--sfreq", f"{reader.sfreq:g}") if reader.sfreq else ()
    markers_flag = ("--markers", reader.markers) if reader.markers else ()
    commands: list[Command] = []
    with collect_warnings() as notes:
        recording = reader.open(path)
        eeg, ecg, lead_flag = _split_eeg_and_ecg(recording)
        if not (eeg or ecg):
            _raise_no_signal(recording)
        sfreq, seconds = recording.sfreq, recording.seconds
        if ecg and isinstance(recording, ContinuousRecording):
            trace = recording.trace(ecg[0])
            if not eeg:
                sfreq, seconds = trace.sfreq, len(scale_to_millivolts(trace).values) / trace.sfreq
            if seconds < MIN_ECG_SECONDS:
                recording.note(
                    f"it is too short to judge beats in, which takes {MIN_ECG_SECONDS:g} s."
                )
            else:
                commands.append((_ECG_PROGRAM, "predict", *lead_flag, *sfreq_flag))
        cues = _note_events(reader, recording, has_eeg=bool(eeg))
        if eeg and cues and (window := _window_flags(reader, path, recording, cues)) is not None:
            commands.append((_eeg_program(), "fit", *window, *markers_flag, *sfreq_flag))
        quality = measure_electrodes(recording, eeg) if eeg else {}
    counts = dict(sorted(Counter(cues.names if cues else ()).items()))
    notes = [_qualify_flags(note.removeprefix(f"{recording.path.name}: ")) for note in notes]
    left_out = recording.exclusion_reasons([*eeg, *ecg])
    left_out |= {name: ChannelType.UNKNOWN.value for name in recording.eeg if name in left_out}
    header = str(path), recording.format, sfreq, round(seconds, 6)
    return FileSummary(*header, eeg, ecg, left_out, counts, notes, quality), commands


def _qualify_flags(note: str) -> str:
    """Put the name of its command before each flag that ``inspect`` does not have."""
    note = re.sub(r"--(events|tmin|tmax)\b", r"fit \g<0>", note)
    return note.replace("--lead", f"{_ECG_PROGRAM} predict --lead")


def _split_eeg_and_ecg(recording: Recording) -> tuple[list[str], list[str], Command]:
    """Return the EEG channels as ``fit`` takes them, the ECG leads, and any ``--lead`` needed.

    Without cues or electrode names, a few channels beside a heartbeat are taken to be ECG too.
    """
    eeg, ecg, lead_flag = list(recording.eeg), ecg_leads(recording), Command()
    is_named_eeg = bool(recording.names_of_type(ChannelType.EEG)) or any(map(is_scalp_site, eeg))
    is_eeg = is_named_eeg or len(eeg) > _MAX_ECG_LEADS or _has_cues(recording)
    if not (recording.names_of_type(ChannelType.ECG) or (ecg and recording.usually_ecg)):
        ecg_like = [name for name in recording.eeg_candidates if name not in eeg]
        if not (is_eeg and eeg) and isinstance(recording, ContinuousRecording):
            names = dict.fromkeys(ecg + recording.eeg_candidates)
            ecg_like = [name for name in names if looks_like_ecg(recording.trace(name))] or ecg_like
        if not ecg_like:
            return eeg, [], ()
        if ecg_like[:1] != ecg[:1]:
            lead_flag = ("--lead", ecg_like[0])
        ecg = ecg_like
    return [name for name in eeg if name not in ecg] if is_eeg else [], ecg, lead_flag


def _has_cues(recording: Recording) -> bool:
    try:
        certain = [events for events in recording.event_sources if not events.is_guessed]
        return any(len(events.classes()) > 1 for events in certain)
    except InputError:
        return False


def _raise_no_signal(recording: Recording) -> None:
    """Raise the error of the command that comes nearest to reading the file."""
    has_heart_rate = any(channel.exclusion_reason == HEART_RATE for channel in recording.channels)
    if has_heart_rate and not recording.eeg:
        choose_lead(recording, None)
    check_has_eeg(recording)


def _note_events(reader: TrialReader, recording: Recording, *, has_eeg: bool) -> Events | None:
    """Return the cues that ``fit`` would use, and add a note for the file's other events."""
    if has_eeg:
        check_has_eeg(recording)
    cues = find_cues(recording, reader.epoch_spec)
    used = (cues.name, *cues.name.split(",")) if cues else ()
    others = [events for events in recording.all_event_sources if events.name not in used]
    for events in others[:_MAX_EVENT_SOURCES]:
        recording.note(
            f"{events.source} has {format_event_counts(events.names, 6)}; --markers chooses it."
        )
    if has_eeg and cues is None:
        recording.note("it has no events. fit needs those, or several files of one class each.")
    return cues


def _window_flags(
    reader: TrialReader, path: Path, recording: Recording, cues: Events
) -> Command | None:
    """The ``--tmax`` that ``fit`` needs for this file, if any. None if it could not learn."""
    spec, window = EpochSpec(), Command()
    counts = Counter(cues.names)
    common = cues[np.array([counts[name] >= MIN_TRIALS_PER_CLASS for name in cues.names], bool)]
    if cues.rows is None and len(common.names) > 1:
        intervals = np.diff(np.unique(common.onsets), append=recording.seconds)
        held_for = common.durations if common.is_held else None
        durations = intervals if held_for is None else held_for
        available = min(float(np.median(intervals)), float(np.median(durations)))
        # Rounded down to half seconds, with 10 ms allowed for jitter
        seconds = max(math.floor(2 * (available + 0.01)) / 2, _MIN_TRIAL_SECONDS)
        if seconds < _DEFAULT_TRIAL_SECONDS:
            spec, window = EpochSpec(tmax=seconds), ("--tmax", f"{seconds:g}")
    try:
        reader = replace(reader, epoch_spec=spec)
        data = reader.join({path: reader.read_trials_from(path, recording)})
        reader.check_learnable(data)
    except InputError as error:
        warnings.warn(f"fit cannot learn from it alone. {error}", stacklevel=2)
        return None
    return window


@cache
def _installed_programs() -> set[str]:
    return {point.name for point in entry_points(group="physioprior.studies")}


def _eeg_program() -> str:
    return next((name for name in _EEG_PROGRAMS if name in _installed_programs()), _EEG_PROGRAMS[0])


def _print_summary(summary: FileSummary, *, is_alone: bool) -> None:
    show(f"{summary.file}: {summary.format}, {summary.duration_s:.5g} s at {summary.sfreq:g} Hz")
    for kind, names in (("EEG", summary.eeg), ("ECG", summary.ecg)):
        if names:
            show(f"  {kind}, {format_count(len(names), 'channel')}: {format_list(names, 128)}")
    if summary.left_out:
        show(f"  Left out, {len(summary.left_out)}: {describe_excluded(summary.left_out)}")
    events = format_list(f"{name} ({count})" for name, count in summary.events.items())
    show(f"  Events: {events or 'none'}")
    if summary.quality:
        for line in describe_electrodes(summary.quality, lists_all=is_alone):
            show(f"  {line}")
    for note in summary.notes:
        show(f"  Note: {note}")


def _suggest_commands(commands: dict[tuple[Command, str], list[str]], *, has_eeg: bool) -> None:
    lines = [[*command[:2], *files, *command[2:]] for (command, _), files in commands.items()]
    lines.sort(key=lambda line: line[1] == "fit")
    lines = lines or [[_eeg_program(), "fit", "--help"] if has_eeg else [_ECG_PROGRAM, "--help"]]
    if missing := sorted({line[0] for line in lines} - _installed_programs()):
        log(f"Note: install {format_list(missing)} first.")
    show("")
    for line in lines:
        show(shlex.join(line))
