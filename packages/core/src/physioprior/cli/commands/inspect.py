"""``inspect``: what is in a file, what would be used of it, and the command that does so."""

import json
import math
import re
import shlex
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path

import numpy as np

from physioprior._utils.console import say, show, show_block
from physioprior._utils.errors import InputError, collect_warnings, format_count, format_list
from physioprior.cli.shared.file_loop import FileLoop
from physioprior.io.annotations.events import Events, format_event_counts
from physioprior.io.bids import expand_folders
from physioprior.io.channels import HEART_RATE, ChannelType
from physioprior.io.ecg.leads import SHORTEST, choose_lead, ecg_leads, in_millivolts, looks_like_ecg
from physioprior.io.epoch_spec import EpochSpec
from physioprior.io.recording import ContinuousRecording, Recording
from physioprior.io.trials.cues import FEWEST, find_cues
from physioprior.io.trials.epoching import check_has_eeg, describe_excluded
from physioprior.io.trials.reader import TrialReader
from physioprior.signals.electrodes import is_scalp_site

_EEG_COMMANDS, _ECG_COMMAND = ("pa-tcnet", "neurophysnet", "snn-mi", "neurograph-tsc"), "pinnac"
_USUAL_TRIAL, _SHORTEST_TRIAL = 4.0, 1.0  # seconds
_MOST_LEADS = 15

Command = tuple[str, ...]  # a program, its command and its options, without the files


@dataclass(frozen=True)
class FileSummary:
    """The fields of ``--json``."""

    file: str
    format: str
    sfreq: float
    duration_s: float
    eeg: list[str]
    ecg: list[str]
    left_out: dict[str, str]
    events: dict[str, int]
    notes: list[str]


def inspect(files: Sequence[Path], sfreq: float | None, markers: str | None, as_json: bool) -> None:
    reading = TrialReader(expand_folders(files), EpochSpec(), sfreq=sfreq, markers=markers)
    loop, findings, commands = FileLoop(), [], dict[tuple[Command, str], list[str]]()
    for path, (finding, file_commands) in loop.each(
        reading.files, lambda file: _examined(reading, file)
    ):
        findings.append(finding)
        for command in file_commands:
            # Files are fitted together only if they are alike.
            likeness = str((finding.eeg, list(finding.events))) if command[1] == "fit" else ""
            name = f"./{path}" if str(path).startswith("-") else str(path)
            commands.setdefault((command, likeness), []).append(name)
        if not as_json:
            for line in _described(finding):
                show(line)
    if as_json:
        show_block(json.dumps([asdict(finding) for finding in findings], indent=2) + "\n")
    elif findings:
        _suggest(commands, has_eeg=any(finding.eeg for finding in findings))
    loop.finish()


def _examined(reading: TrialReader, path: Path) -> tuple[FileSummary, list[Command]]:
    with collect_warnings() as notes:
        recording = reading.opened(path)
        eeg, ecg, lead = _signals(recording)
        if not (eeg or ecg):
            _refuse(recording)
        sfreq, seconds, commands = recording.sfreq, recording.seconds, list[Command]()
        given = ("--sfreq", f"{reading.sfreq:g}") if reading.sfreq else ()
        if ecg and isinstance(recording, ContinuousRecording):
            trace = recording.trace(ecg[0])
            if not eeg:
                sfreq, seconds = trace.sfreq, len(in_millivolts(trace).values) / trace.sfreq
            if seconds < SHORTEST:
                recording.note(f"it is too short to judge beats in, which takes {SHORTEST:g} s.")
            else:
                commands.append((_ECG_COMMAND, "predict", *lead, *given))
        cues = _cues(reading, recording, has_eeg=bool(eeg))
        if eeg and cues and (window := _fitting_window(reading, path, recording, cues)) is not None:
            marked = ("--markers", reading.markers) if reading.markers else ()
            commands.append((_eeg_command(), "fit", *window, *marked, *given))
    counts = dict(sorted(Counter(cues.names if cues else ()).items()))
    file_notes = [_with_owners(note.removeprefix(f"{recording.path.name}: ")) for note in notes]
    left_out = recording.left_out([*eeg, *ecg])
    left_out |= {name: ChannelType.UNKNOWN.value for name in recording.eeg if name in left_out}
    about = str(path), recording.format, sfreq, round(seconds, 6)
    return FileSummary(*about, eeg, ecg, left_out, counts, file_notes), commands


def _with_owners(note: str) -> str:
    """Options that only another command has are named with it."""
    note = re.sub(r"--(events|tmin|tmax)\b", r"fit \g<0>", note)
    return note.replace("--lead", f"{_ECG_COMMAND} predict --lead")


def _signals(recording: Recording) -> tuple[list[str], list[str], Command]:
    """The EEG, as ``fit`` takes it; the ECG; and the option that chooses a lead if no name does.

    Without cues or sites, a few channels beside a heartbeat are taken for more of its leads.
    """
    eeg, ecg, lead = list(recording.eeg), ecg_leads(recording), Command()
    sure = recording.named(ChannelType.EEG) or any(map(is_scalp_site, eeg))
    is_eeg = bool(sure) or len(eeg) > _MOST_LEADS or _has_cues(recording)
    if not (recording.named(ChannelType.ECG) or (ecg and recording.usually_ecg)):
        spiky = [name for name in recording.maybe_eeg if name not in eeg]
        if not (is_eeg and eeg) and isinstance(recording, ContinuousRecording):
            names = dict.fromkeys(ecg + recording.maybe_eeg)
            spiky = [name for name in names if looks_like_ecg(recording.trace(name))] or spiky
        if not spiky:
            return eeg, [], ()
        ecg, lead = spiky, () if spiky[:1] == ecg[:1] else ("--lead", spiky[0])
    return [name for name in eeg if name not in ecg] if is_eeg else [], ecg, lead


def _has_cues(recording: Recording) -> bool:
    try:
        return any(len(events.classes()) > 1 and not events.guessed for events in recording.sources)
    except InputError:
        return False


def _refuse(recording: Recording) -> None:
    """In the words of the command that comes nearest to reading it."""
    if not recording.eeg and any(channel.why == HEART_RATE for channel in recording.channels):
        choose_lead(recording, None)
    check_has_eeg(recording)


def _cues(reading: TrialReader, recording: Recording, *, has_eeg: bool) -> Events | None:
    if has_eeg:
        check_has_eeg(recording)
    cues = find_cues(recording, reading.cut)
    used = (cues.name, *cues.name.split(",")) if cues else ()
    others = [events for events in recording.all_sources if events.name not in used]
    for events in others[:8]:
        recording.note(
            f"{events.source} has {format_event_counts(events.names, 6)}; --markers chooses it."
        )
    if has_eeg and cues is None:
        recording.note("it has no events. fit needs those, or several files of one class each.")
    return cues


def _fitting_window(
    reading: TrialReader, path: Path, recording: Recording, cues: Events
) -> Command | None:
    """The options with which the trials are cut, as ``fit`` would. None if it could not learn."""
    cut, window = EpochSpec(), Command()
    counts = Counter(cues.names)
    common = cues[np.array([counts[name] >= FEWEST for name in cues.names], bool)]
    if cues.rows is None and len(common.names) > 1:
        room = np.diff(np.unique(common.onsets), append=recording.seconds)
        held = common.durations if common.held and common.durations is not None else room
        longest = min(float(np.median(room)), float(np.median(held))) + 0.01
        seconds = max(math.floor(2 * longest) / 2, _SHORTEST_TRIAL)
        if seconds < _USUAL_TRIAL:
            cut, window = EpochSpec(tmax=seconds), ("--tmax", f"{seconds:g}")
    try:
        reading = replace(reading, cut=cut)
        data = reading.joined({path: reading.trials_of(path, recording)})
        reading.check_learnable(data)
    except InputError as error:
        warnings.warn(f"fit cannot learn from it alone. {error}", stacklevel=2)
        return None
    return window


@cache
def _installed() -> set[str]:
    return {point.name for point in entry_points(group="physioprior.studies")}


def _eeg_command() -> str:
    return next(filter(_installed().__contains__, _EEG_COMMANDS), _EEG_COMMANDS[0])


def _described(finding: FileSummary) -> Iterator[str]:
    yield f"{finding.file}: {finding.format}, {finding.duration_s:.5g} s at {finding.sfreq:g} Hz"
    for kind, names in (("EEG", finding.eeg), ("ECG", finding.ecg)):
        if names:
            yield f"  {kind}, {format_count(len(names), 'channel')}: {format_list(names, 128)}"
    if finding.left_out:
        yield f"  Left out, {len(finding.left_out)}: {describe_excluded(finding.left_out)}"
    events = format_list(f"{name} ({count})" for name, count in finding.events.items())
    yield f"  Events: {events or 'none'}"
    for note in finding.notes:
        yield f"  Note: {note}"


def _suggest(commands: dict[tuple[Command, str], list[str]], *, has_eeg: bool) -> None:
    lines = [[*command[:2], *files, *command[2:]] for (command, _), files in commands.items()]
    lines.sort(key=lambda line: line[1] == "fit")
    lines = lines or [[_eeg_command(), "fit", "--help"] if has_eeg else [_ECG_COMMAND, "--help"]]
    if missing := sorted({line[0] for line in lines} - _installed()):
        say(f"Note: install {format_list(missing)} first.")
    show("")
    for line in lines:
        show(shlex.join(line))
