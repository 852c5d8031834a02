"""Following a stream by its name, through pauses and restarts."""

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

SILENCE = 1.0  # s without a sample that count as a pause

_POLL, _SEARCH, _CONNECTING = 0.1, 1.0, 5.0  # s
_MOST_SAMPLES, _MOST_CHUNKS = 2048, 4096  # beyond these, LSL's own buffer fills, and then drops


@dataclass(frozen=True)
class Connected:
    host: str
    sfreq: float  # 0 if the stream states none
    channels: list[Channel]


@dataclass(frozen=True, eq=False)
class Chunk:
    samples: NDArray[Any]  # (samples, channels)
    stamps: Float64Array  # s, by the source's clock
    arrival: float  # s, by LSL's clock here


class Lost:
    """The source has closed."""


News = Connected | Chunk | Lost


class Listener:
    """A thread takes samples as they come, since LSL discards those of a source that closes."""

    def __init__(self, name: str, wait: float) -> None:
        self._lsl, self._name, self._host = lsl(), name, ""
        self._news = queue.Queue[News | Exception](_MOST_CHUNKS)
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._follow, args=(self._first(wait),), daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopped.set()
        self._thread.join(_CONNECTING + _SEARCH)

    def news(self) -> Iterator[News]:
        """All that has come. It waits a moment if nothing has."""
        with suppress(queue.Empty):
            for number in range(max(self._news.qsize(), 1)):
                if isinstance(item := self._news.get(not number, _POLL), Exception):
                    raise item
                yield item

    def _first(self, wait: float) -> Any:
        deadline = time.monotonic() + wait
        while not (found := self._named(present := self._lsl.resolve_streams(_SEARCH))):
            if time.monotonic() >= deadline:
                others = format_list(sorted({stream.name() for stream in present} - {self._name}))
                raise InputError(
                    f"No LSL stream of samples is named {self._name}, after {wait:g} s. "
                    + (f"There are: {others}. " if others else "")
                    + "Start the device's stream or 'physioprior replay', and check the firewall."
                )
        if len(found) > 1:
            raise InputError(
                f"{len(found)} streams are named {self._name}, on "
                f"{format_list(stream.hostname() for stream in found)}. Give each its own name."
            )
        self._host = found[0].hostname()
        return found[0]

    def _named(self, streams: list[Any]) -> list[Any]:
        """After a restart, only the same machine's: another's would be another person's."""
        found = [
            stream
            for stream in streams
            if stream.name() == self._name
            and stream.channel_format() != self._lsl.cf_string
            and self._host in ("", stream.hostname())
        ]
        return [stream for stream in found if stream.type().upper() == "EEG"] or found

    def _another(self, than: str = "") -> Any:
        found = self._named(self._lsl.resolve_streams(_SEARCH))
        return next((stream for stream in found if stream.uid() != than), None)

    def _follow(self, stream: Any) -> None:
        try:
            while not self._stopped.is_set():
                try:
                    stream = self._pull(stream) if stream else self._another()
                except (self._lsl.util.LostError, self._lsl.util.TimeoutError):
                    stream = None
                    self._tell(Lost())
        except Exception as error:  # to be raised in the main thread
            self._tell(error)

    def _pull(self, stream: Any) -> Any:
        """Until it is stopped, or until the source is silent and has a successor to return."""
        # LSL's own recovery would hide a restart, after which the channels may be others.
        inlet = self._lsl.StreamInlet(stream, recover=False, as_numpy=True)
        self._tell(_described(inlet.info(_CONNECTING)))
        inlet.open_stream(_CONNECTING)
        heard = time.monotonic()
        while not self._stopped.is_set():
            samples, stamps = inlet.pull_chunk(_POLL, _MOST_SAMPLES, min_samples=1)
            if len(stamps):
                self._tell(Chunk(samples.copy(), stamps.copy(), self._lsl.local_clock()))
                heard = time.monotonic()
            elif time.monotonic() - heard > 3 * SILENCE:
                if successor := self._another(stream.uid()):
                    self._tell(Lost())
                    return successor
                heard = time.monotonic()
        return None

    def _tell(self, news: News | Exception) -> None:
        while not self._stopped.is_set():
            with suppress(queue.Full):
                return self._news.put(news, timeout=_POLL)
        return None


def _described(info: Any) -> Connected:
    entries, node = [], info.desc().child("channels").child("channel")
    while not node.empty():
        entries.append({key: node.child_value(key) for key in STREAM_FIELDS})
        node = node.next_sibling("channel")
    channels = stream_channels(entries, info.channel_count(), info.type())
    return Connected(info.hostname(), float(np.nan_to_num(info.nominal_srate())), channels)
