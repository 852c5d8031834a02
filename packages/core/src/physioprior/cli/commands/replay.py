"""``replay``: playing a file as an LSL stream."""

import itertools
import time
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np

from physioprior._utils.console import log, log_warnings
from physioprior._utils.errors import InputError, check_number, error_context, format_count
from physioprior.cli.arguments import ReplayArgs
from physioprior.io.annotations.events import Events
from physioprior.io.channels import ChannelType
from physioprior.io.opening import open_recording
from physioprior.io.recording import EpochedRecording, Recording
from physioprior.io.trials.epoching import describe_excluded
from physioprior.live import check_name, lsl
from physioprior.live.outlets import open_outlet
from physioprior.signals.arrays import Float32Array

_BLOCK_SECONDS = 60.0  # of the file, which are read at once
_CHUNK_INTERVAL = 0.02  # s between two chunks
_LINGER_SECONDS = 1.0  # for listeners to take the last samples, which LSL would discard


def replay(args: ReplayArgs) -> None:
    name, network = args.name, args.network
    check_name(name)
    check_number("--speed", args.speed, 0.01, 1000)
    clock = lsl().local_clock
    with error_context(args.file), log_warnings():
        recording = open_recording(args.file, args.sfreq, args.markers)
        channels, events = _describe_channels(recording), _timed_events(recording)
        ch_names, sfreq = [label for label, _, _ in channels], recording.sfreq
        next(_read_blocks(recording, ch_names))  # so a damaged file fails before anyone listens
    outlet = open_outlet(name, channels[0][1], sfreq, channels, network=network)
    markers = open_outlet(f"{name}-markers", "Markers", 0, (), network=network) if events else None
    audience = "the local network" if network else "this machine only"
    with_events = f", with its events in {name}-markers" if events else ""
    log(
        f"{name}: {format_count(len(ch_names), 'channel')} at {sfreq:g} Hz, "
        f"{recording.seconds:.4g} s{with_events}, for {audience}. It starts once a program listens."
    )
    while not outlet.wait_for_consumers(0.1):
        pass
    log("Playing. Ctrl-C ends it.")
    start, n_sent = clock(), 0
    chunk_size = max(round(_CHUNK_INTERVAL * args.speed * sfreq), 1)
    for _ in itertools.count() if args.loop else range(1):
        pending = deque((n_sent / sfreq + onset, text) for onset, text in events)
        with error_context(args.file):
            for block in _read_blocks(recording, ch_names):
                for chunk in np.split(block, range(chunk_size, len(block), chunk_size)):
                    n_sent += len(chunk)
                    time.sleep(max(start + n_sent / sfreq / args.speed - clock(), 0))
                    # The time stamps follow the recording's own rate, at any speed.
                    outlet.push_chunk(chunk, start + (n_sent - 1) / sfreq)
                    while markers and pending and pending[0][0] < n_sent / sfreq:
                        onset, text = pending.popleft()
                        markers.push_sample([text], start + onset)
    time.sleep(_LINGER_SECONDS)
    log(f"Played {n_sent / sfreq:.4g} s.")


def _describe_channels(recording: Recording) -> list[tuple[str, str, str]]:
    """The label, type and unit of each EEG, ECG and EOG channel."""
    ecg = recording.names_of_type(ChannelType.ECG)
    kinds = {"EEG": recording.eeg, "ECG": ecg, "EOG": recording.eog}
    channels = [
        (name, kind, "microvolts" if recording.channel(name).unit else "")
        for kind, names in kinds.items()
        for name in names
    ]
    if not channels:
        raise InputError(
            "None of its channels is EEG or ECG: "
            f"{describe_excluded(recording.exclusion_reasons(()))}. Check that it is the right "
            "file."
        )
    return channels


def _timed_events(recording: Recording) -> list[tuple[float, str]]:
    """Each event's time in the stream, in seconds, and its name."""
    if isinstance(recording, EpochedRecording):
        duration, tmin = recording.n_samples / recording.sfreq, min(recording.tmin or 0.0, 0.0)
        names = recording.epochs.names
        return [(index * duration - tmin, name) for index, name in enumerate(names) if name]
    known = [events for events in recording.event_sources if not events.is_guessed]
    pairs = (zip(events.onsets.tolist(), events.names, strict=True) for events in known)
    return sorted(chain.from_iterable(pairs))


def _read_blocks(recording: Recording, names: Sequence[str]) -> Iterator[Float32Array]:
    """Yield (samples, channels), in µV where the file has a unit. Epochs follow each other."""
    units = [recording.channel(name).unit for name in names]
    gains = np.array([1e6 if unit else 1 for unit in units], np.float32)
    if isinstance(recording, EpochedRecording):
        offset, epochs = round((recording.tmin or 0.0) * recording.sfreq), recording.epochs
        for index in range(len(epochs.names)):
            yield recording.read(names, epochs[[index]], offset, recording.n_samples)[0].T * gains
        return
    size = max(round(_BLOCK_SECONDS * recording.sfreq), 1)
    origin = Events("", "", np.zeros(1), [""])  # one event, at the start of the file
    for offset in range(0, recording.n_samples, size):
        length = min(size, recording.n_samples - offset)
        yield recording.read(names, origin, offset, length)[0].T * gains
