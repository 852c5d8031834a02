"""Following an LSL stream by its name, through pauses and restarts."""

import queue
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from physioprior._utils.errors import InputError, format_list
from physioprior.io.channels import STREAM_FIELDS, Channel, stream_channels
from physioprior.live import lsl
from physioprior.signals.arrays import Float64Array

PAUSE_SECONDS = 1.0  # this long without a sample is a pause

_POLL_TIMEOUT, _SEARCH_TIMEOUT, _CONNECT_TIMEOUT = 0.1, 1.0, 5.0  # s
# Beyond these limits, LSL's own buffer fills, and then drops samples.
_MAX_CHUNK_SAMPLES, _MAX_QUEUED_EVENTS = 2048, 4096


@dataclass(frozen=True)
class Connected:
    """A connection was made."""

    host: str
    sfreq: float  # 0 if the stream states none
    channels: list[Channel]


@dataclass(frozen=True, eq=False)
class Chunk:
    samples: NDArray[Any]  # (samples, channels)
    timestamps: Float64Array  # s, by the source's clock
    arrival: float  # s, by this machine's LSL clock
    clock_offset: float  # s from the source's clock to this machine's, if that was asked for


class Disconnected:
    """The source has closed."""


StreamEvent = Connected | Chunk | Disconnected


class Listener:
    """Pulls samples in a thread, since LSL discards the unread samples of a source that closes."""

    def __init__(self, name: str, wait: float, *, measures_clock: bool = False) -> None:
        self._measures_clock = measures_clock
        self._lsl, self._name, self._host = lsl(), name, ""
        self._queue = queue.Queue[StreamEvent | Exception](_MAX_QUEUED_EVENTS)
        self._stopped = threading.Event()
        stream = self._wait_for_stream(wait)
        self._thread = threading.Thread(target=self._follow, args=(stream,), daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopped.set()
        self._thread.join(_CONNECT_TIMEOUT + _SEARCH_TIMEOUT)

    def poll(self) -> Iterator[StreamEvent]:
        """Yield the queued events. If there is none, wait briefly for one."""
        with suppress(queue.Empty):
            for index in range(max(self._queue.qsize(), 1)):
                event = self._queue.get(block=index == 0, timeout=_POLL_TIMEOUT)
                if isinstance(event, Exception):
                    raise event
                yield event

    def _wait_for_stream(self, wait: float) -> Any:
        deadline = time.monotonic() + wait
        while True:
            present = self._lsl.resolve_streams(_SEARCH_TIMEOUT)
            if matches := self._matching(present):
                break
            if time.monotonic() >= deadline:
                others = format_list(sorted({stream.name() for stream in present} - {self._name}))
                raise InputError(
                    f"No LSL stream of samples is named {self._name}, after {wait:g} s. "
                    + (f"There are: {others}. " if others else "")
                    + "Start the device's stream or 'physioprior replay', and check the firewall."
                )
        if len(matches) > 1:
            raise InputError(
                f"{len(matches)} streams are named {self._name}, on "
                f"{format_list(stream.hostname() for stream in matches)}. Give each its own name."
            )
        self._host = matches[0].hostname()
        return matches[0]

    def _matching(self, streams: list[Any]) -> list[Any]:
        """The numeric streams with our name, preferring EEG.

        After a restart, only the same host counts: another host's stream would be another person's.
        """
        matches = [
            stream
            for stream in streams
            if stream.name() == self._name
            and stream.channel_format() != self._lsl.cf_string
            and self._host in ("", stream.hostname())
        ]
        return [stream for stream in matches if stream.type().upper() == "EEG"] or matches

    def _find_successor(self, previous_uid: str = "") -> Any:
        matches = self._matching(self._lsl.resolve_streams(_SEARCH_TIMEOUT))
        return next((stream for stream in matches if stream.uid() != previous_uid), None)

    def _follow(self, stream: Any) -> None:
        try:
            while not self._stopped.is_set():
                try:
                    stream = self._pull(stream) if stream else self._find_successor()
                except (self._lsl.util.LostError, self._lsl.util.TimeoutError):
                    stream = None
                    self._put(Disconnected())
        except Exception as error:  # to be raised in the main thread
            self._put(error)

    def _pull(self, stream: Any) -> Any:
        """Queue samples until stopped. If the source is silent and has a successor, return that."""
        # LSL's own recovery would hide a restart, after which the channels may be others.
        inlet = self._lsl.StreamInlet(stream, recover=False, as_numpy=True)
        self._put(_connection_event(inlet.info(_CONNECT_TIMEOUT)))
        inlet.open_stream(_CONNECT_TIMEOUT)
        last_arrival = time.monotonic()
        while not self._stopped.is_set():
            samples, timestamps = inlet.pull_chunk(_POLL_TIMEOUT, _MAX_CHUNK_SAMPLES, min_samples=1)
            if len(timestamps):
                arrival = self._lsl.local_clock()
                offset = inlet.time_correction(_CONNECT_TIMEOUT) if self._measures_clock else 0.0
                self._put(Chunk(samples.copy(), timestamps.copy(), arrival, offset))
                last_arrival = time.monotonic()
            elif time.monotonic() - last_arrival > 3 * PAUSE_SECONDS:
                if successor := self._find_successor(stream.uid()):
                    self._put(Disconnected())
                    return successor
                last_arrival = time.monotonic()
        return None

    def _put(self, event: StreamEvent | Exception) -> None:
        while not self._stopped.is_set():
            with suppress(queue.Full):
                self._queue.put(event, timeout=_POLL_TIMEOUT)
                return


def _connection_event(info: Any) -> Connected:
    entries, node = [], info.desc().child("channels").child("channel")
    while not node.empty():
        entries.append({key: node.child_value(key) for key in STREAM_FIELDS})
        node = node.next_sibling("channel")
    channels = stream_channels(entries, info.channel_count(), info.type())
    return Connected(info.hostname(), float(np.nan_to_num(info.nominal_srate())), channels)
