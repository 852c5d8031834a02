"""``replay``: a file as an LSL stream."""

import itertools
import time
from collections import deque
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from physioprior._utils.console import say, say_notes
from physioprior._utils.errors import (
    InputError,
    check_number,
    collect_warnings,
    error_context,
    format_count,
)
from physioprior.io.annotations.events import Events
from physioprior.io.channels import ChannelType
from physioprior.io.opening import open_recording
from physioprior.io.recording import EpochedRecording, Recording
from physioprior.io.trials.epoching import describe_excluded
from physioprior.live import check_name, lsl
from physioprior.live.outlets import marker_outlet, numeric_outlet
from physioprior.signals.arrays import Float32Array

_BLOCK = 60.0  # s of a file that are read at once
_TICK = 0.02  # s between two chunks
_LINGER = 1.0  # s for listeners to take the last samples, which LSL would discard


def replay(
    path: Path,
    name: str,
    *,
    sfreq: float | None,
    markers: str | None,
    speed: float,
    loop: bool,
    network: bool,
) -> None:
    check_name(name)
    check_number("--speed", speed, 0.01, 1000)
    clock = lsl().local_clock
    with error_context(path), collect_warnings() as notes:
        recording = open_recording(path, sfreq, markers)
        channels, events = _channels(recording), _events(recording)
        names, rate = [label for label, _, _ in channels], recording.sfreq
        next(_blocks(recording, names))  # so that a damaged file fails before anyone listens
    say_notes(notes)
    outlet = numeric_outlet(name, channels[0][1], rate, channels, network=network)
    marks = marker_outlet(f"{name}-markers", network=network) if events else None
    cued = f", with its events in {name}-markers" * bool(events)
    say(
        f"{name}: {format_count(len(names), 'channel')} at {rate:g} Hz, {recording.seconds:.4g} s"
        f"{cued}, for {'the local network' if network else 'this machine only'}. It starts once a "
        "program listens."
    )
    while not outlet.wait_for_consumers(0.1):
        pass
    say("Playing. Ctrl-C ends it.")
    start, sent, size = clock(), 0, max(round(_TICK * speed * rate), 1)
    for _ in itertools.count() if loop else range(1):
        due = deque((sent / rate + onset, text) for onset, text in events)
        with error_context(path):
            for block in _blocks(recording, names):
                for chunk in np.split(block, range(size, len(block), size)):
                    sent += len(chunk)
                    time.sleep(max(start + sent / rate / speed - clock(), 0))
                    # The stamps keep the recording's own pace, at any speed.
                    outlet.push_chunk(chunk, start + (sent - 1) / rate)
                    while marks and due and due[0][0] < sent / rate:
                        onset, text = due.popleft()
                        marks.push_sample([text], start + onset)
    time.sleep(_LINGER)
    say(f"Played {sent / rate:.4g} s.")


def _channels(recording: Recording) -> list[tuple[str, str, str]]:
    """The label, type and unit of each that is EEG, EOG or ECG."""
    kinds = {"EEG": recording.eeg, "ECG": recording.named(ChannelType.ECG), "EOG": recording.eyes}
    channels = [
        (name, kind, "microvolts" if recording.channels[recording.rows[name]].unit else "")
        for kind, names in kinds.items()
        for name in names
    ]
    if not channels:
        raise InputError(
            f"None of its channels is EEG or ECG: {describe_excluded(recording.left_out(()))}. "
            "Check that it is the right file."
        )
    return channels


def _events(recording: Recording) -> list[tuple[float, str]]:
    """Each one's time in the stream, and its name."""
    if isinstance(recording, EpochedRecording):
        each, before = recording.samples / recording.sfreq, min(recording.tmin or 0.0, 0.0)
        names = recording.epochs.names
        return [(row * each - before, name) for row, name in enumerate(names) if name]
    sure = [events for events in recording.sources if not events.guessed]
    return sorted(
        pair for events in sure for pair in zip(events.onsets.tolist(), events.names, strict=True)
    )


def _blocks(recording: Recording, names: Sequence[str]) -> Iterator[Float32Array]:
    """(samples, channels), in µV where the file has a unit. Epochs follow each other."""
    units = [recording.channels[recording.rows[name]].unit for name in names]
    gains, rate = np.array([1e6 if unit else 1 for unit in units], np.float32), recording.sfreq
    if isinstance(recording, EpochedRecording):
        first, epochs = round((recording.tmin or 0.0) * rate), recording.epochs
        parts = [(epochs[[row]], first, recording.samples) for row in range(len(epochs.names))]
    else:
        size, start = max(round(_BLOCK * rate), 1), Events("", "", np.zeros(1), [""])
        firsts = range(0, recording.samples, size)
        parts = [(start, first, min(size, recording.samples - first)) for first in firsts]
    for part in parts:
        yield recording.read(names, *part)[0].T * gains
