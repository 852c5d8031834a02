"""Following an LSL stream of markers."""

import time
from typing import Any

from physioprior._utils.errors import InputError, format_list
from physioprior.live import lsl

_SEARCH_INTERVAL, _CONNECT_TIMEOUT = 0.1, 5.0  # s


class MarkerListener:
    """Never waits once it is connected. After a restart, it follows the same machine's stream."""

    def __init__(self, name: str, wait: float) -> None:
        self._lsl, self._name, self._host = lsl(), name, ""
        self._resolver, self._inlet = self._lsl.ContinuousResolver(forget_after=1.0), None
        deadline = time.monotonic() + max(wait, 1)
        while not self._connect():
            if time.monotonic() >= deadline:
                others = format_list(sorted({stream.name() for stream in self._resolver.results()}))
                raise InputError(
                    f"No LSL stream of markers is named {name}, after {wait:g} s. "
                    + (f"There are: {others}. " if others else "")
                    + "Start it, or name it with --markers."
                )
            time.sleep(_SEARCH_INTERVAL)

    def _connect(self) -> bool:
        for stream in self._resolver.results():
            if stream.name() == self._name and self._host in ("", stream.hostname()):
                inlet = self._lsl.StreamInlet(stream, recover=False)
                try:
                    inlet.open_stream(_CONNECT_TIMEOUT)
                except (self._lsl.util.LostError, self._lsl.util.TimeoutError):
                    continue
                self._inlet, self._host = inlet, stream.hostname()
                return True
        return False

    @property
    def is_connected(self) -> bool:
        return self._inlet is not None

    def poll(self, eeg_host: str, eeg_clock_offset: float) -> list[tuple[float, str]]:
        """The new markers, with their times by the clock of the EEG's machine.

        ``eeg_clock_offset`` is what takes that clock to this machine's, in seconds.
        """
        if self._inlet is None and not self._connect():
            return []
        assert self._inlet is not None
        try:
            samples, timestamps = self._inlet.pull_chunk(0.0)
            offset = 0.0
            if len(timestamps) and eeg_host != self._host:
                offset = self._inlet.time_correction(_CONNECT_TIMEOUT) - eeg_clock_offset
        except (self._lsl.util.LostError, self._lsl.util.TimeoutError):
            self._inlet = None
            return []
        pairs = zip(timestamps, samples, strict=True)
        return [(stamp + offset, _marker_name(sample[0])) for stamp, sample in pairs]


def _marker_name(value: Any) -> str:
    return value.strip() if isinstance(value, str) else f"{value:.10g}"
