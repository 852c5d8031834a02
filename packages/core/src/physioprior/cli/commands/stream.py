"""``stream``: classifying a live LSL stream."""

import math
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

import numpy as np

from physioprior._utils import console
from physioprior._utils.console import log, show_csv
from physioprior._utils.errors import (
    InputError,
    check_number,
    collect_warnings,
    error_context,
    format_count,
    format_list,
)
from physioprior._utils.escaping import csv_lines
from physioprior.cli.arguments import StreamArgs
from physioprior.cli.shared.loaded_model import LoadedModel
from physioprior.cli.shared.subject_matching import calibrate_command
from physioprior.live import check_name, lsl
from physioprior.live.listener import PAUSE_SECONDS, Chunk, Connected, Listener, StreamEvent
from physioprior.live.loopback import CannotConfine
from physioprior.live.outlets import open_outlet
from physioprior.live.stream_channels import StreamChannels
from physioprior.live.windows import BREAK_SECONDS, SlidingWindows, Window
from physioprior.signals.trials import Trials

# These limits are heuristics.
_LATE_SECONDS = 1.0  # a decision that comes longer than this after its last sample is late
_MAX_BACKLOG_SECONDS = 2.0  # after this much work on a backlog, only its newest window is decided
_BATCH_SIZE = 16  # windows
_NOTE_INTERVAL, _WARNING_INTERVAL = 10.0, 60.0  # s before the same kind of message is repeated

_Pending = tuple[Window, float]  # a window, and the time at which its last sample arrived


def stream(loaded: LoadedModel, args: StreamArgs) -> None:
    check_name(args.name)
    check_number("--step", args.step, 0.001, 86400)
    check_number("--wait", args.wait, 0)
    if args.seconds is not None:
        check_number("--seconds", args.seconds, loaded.trial_seconds)  # or no window would fill
    if loaded.model._needs_calibration or len(loaded.model._subjects) > 1:
        raise InputError(
            "The model is not calibrated for one person, and a stream cannot calibrate it. Do that "
            f"on a recording of this person first: {calibrate_command(loaded)}"
        )
    decoder = Decoder(loaded, args)
    with suppress(KeyboardInterrupt):
        log(f"Looking for the stream {args.name}.")
        with Listener(args.name, args.wait) as listener:
            while not (decoder.is_done or console.stdout_error):
                decoder.process(list(listener.poll()))
    log(decoder.summary)


class Decoder:
    """Turns a ``Listener``'s events into CSV rows, decisions on an outlet, and notes."""

    _channels: StreamChannels
    _slider: SlidingWindows

    def __init__(self, loaded: LoadedModel, args: StreamArgs) -> None:
        self._loaded, self._args, self._clock = loaded, args, lsl().local_clock
        self._max_seconds = math.inf if args.seconds is None else args.seconds
        # Times by LSL's clock, which are infinite until they first happen
        self._first_arrival = self._last_arrival = self._last_processed = math.inf
        # Times in the signal, in seconds from the first sample of the first connection
        self._connection_start = self._position = 0.0
        self._is_new_connection = self._is_interrupted = self._is_silent = False
        self._note_times: dict[str, float] = {}  # when each kind of note was last printed
        self._n_decisions, self._problem_counts = 0, Counter[str]()
        columns = [f"p_{name}" for name in loaded.model.classes_]
        self._header = csv_lines([["time_s", "label", *columns]])
        channels = [(column, "Probability", "") for column in columns]
        name, self._outlet = f"{args.name}-decisions", None
        try:
            self._outlet = open_outlet(name, "Decisions", 0, channels, network=args.network)
        except CannotConfine as error:
            log(f"Note: Decisions go to standard output only. {error}")
        _warm_up(loaded)

    @property
    def is_done(self) -> bool:
        """Whether ``--seconds`` have passed: in the signal, or by the clock if the source stops."""
        elapsed = self._clock() - min(self._first_arrival, self._last_arrival)
        return self._position >= self._max_seconds or elapsed > self._max_seconds + PAUSE_SECONDS

    @property
    def summary(self) -> str:
        seconds = min(self._position, self._max_seconds)
        text = f"{format_count(self._n_decisions, 'decision')} in {seconds:.1f} s of signal"
        problems = [format_count(count, kind) for kind, count in self._problem_counts.items()]
        return f"{text}; {format_list(problems)}." if problems else f"{text}."

    def process(self, events: Sequence[StreamEvent]) -> None:
        # While the whole process is suspended, samples wait unseen, and then seem fresh.
        stall = self._clock() - self._last_processed
        was_stalled = stall > _LATE_SECONDS + PAUSE_SECONDS
        if was_stalled:
            self._note("stall", f"Running behind: this program was held up for {stall:.1f} s.", 0)
        pending: list[_Pending] = []
        for event in events:
            if isinstance(event, Chunk):
                pending += [(window, event.arrival) for window in self._cut_windows(event)]
                continue
            self._decide(pending)
            pending = []
            if isinstance(event, Connected):
                self._connect(event)
            elif not self.is_done:
                self._note_silence("The source has closed. Waiting for it to come back.")
        self._decide(pending)
        self._last_processed = self._clock()
        is_paused = self._last_processed - self._last_arrival > PAUSE_SECONDS
        if is_paused and not (events or self._is_silent or was_stalled):
            self._note_silence("The source has paused. Waiting for samples.")

    def _connect(self, source: Connected) -> None:
        args, seconds = self._args, self._loaded.trial_seconds
        is_reconnection = self._first_arrival < math.inf
        with self._noting_warnings():
            channels = StreamChannels(source, self._loaded.match_channels, args.sfreq)
            length = round(seconds * channels.sfreq)
            self._slider = SlidingWindows(len(channels.rows), channels.sfreq, length, args.step)
            log(
                f"{'Reconnected' if is_reconnection else 'Connected'} to {args.name} on "
                f"{source.host}: {format_count(len(channels.names), 'channel')} at "
                f"{channels.sfreq:g} Hz. The first decision takes {seconds:.3g} s of signal."
            )
        self._channels, self._is_new_connection, self._is_silent = channels, True, is_reconnection
        self._last_arrival = min(self._last_arrival, self._clock())
        show_csv(self._header)
        self._header = ""

    def _cut_windows(self, chunk: Chunk) -> list[Window]:
        """The windows that ``chunk`` completes, timed from the start of the first connection."""
        if self._is_new_connection and self._first_arrival < math.inf:
            self._connection_start = self._position + chunk.arrival - self._last_arrival
        self._first_arrival = min(self._first_arrival, chunk.arrival)
        self._last_arrival = chunk.arrival
        self._is_new_connection = self._is_silent = False
        with np.errstate(over="ignore"):
            samples = chunk.samples[:, self._channels.rows].T.astype(np.float32)
        windows, gaps = self._slider.feed(samples, chunk.timestamps)
        self._position = self._connection_start + self._slider.seconds
        for start, seconds in gaps:
            lost = format_count(round(seconds * self._channels.sfreq), "sample")
            is_break = seconds >= BREAK_SECONDS
            self._problem_counts["gap"] += 1
            self._is_interrupted |= is_break
            self._note(
                "break" if is_break else "gap",
                f"By its time stamps, the source {'' if is_break else 'may have '}dropped {lost} "
                f"({seconds:.3g} s) at {self._connection_start + start:.1f} s. "
                + ("No window spans that." if is_break else "Decisions go on."),
            )
        shifted = (Window(self._connection_start + end, values) for end, values in windows)
        return [window for window in shifted if window.end <= self._max_seconds + 1e-9]

    def _decide(self, pending: list[_Pending]) -> None:
        started = self._clock()
        while pending:
            if len(pending) > 1 and self._clock() - started > _MAX_BACKLOG_SECONDS:
                self._problem_counts["skipped window"] += len(pending) - 1
                skipped = format_count(len(pending) - 1, "window")
                self._note("skip", f"Fell behind, and skipped {skipped}. Use a larger --step.")
                pending = pending[-1:]
            batch, pending = pending[:_BATCH_SIZE], pending[_BATCH_SIZE:]
            if usable := [item for item in batch if self._is_usable(item[0])]:
                self._predict_and_send(usable)

    def _is_usable(self, window: Window) -> bool:
        with collect_warnings() as notes:
            fault = self._channels.find_fault(window.values)
        for note in notes:
            self._note(note, note, _WARNING_INTERVAL)
        if fault:
            self._problem_counts["unusable window"] += 1
            self._is_interrupted = True
            kind = fault.split()[0]
            self._note(kind, f"No decision at {window.end:.1f} s: the window has {fault}.")
        return not fault

    def _predict_and_send(self, batch: Sequence[_Pending]) -> None:
        model, (first_window, first_arrival) = self._loaded.model, batch[0]
        with self._noting_warnings():
            trials = self._channels.to_trials([window.values for window, _ in batch])
            probabilities = model.predict_proba(trials)
        if self._is_interrupted:
            self._is_interrupted = False
            self._note("resumed", f"Decisions resume at {first_window.end:.1f} s.", 1)
        for (window, arrival), row in zip(batch, probabilities, strict=True):
            if self._outlet is not None:
                self._outlet.push_sample(row, arrival)
            label = str(model.classes_[row.argmax()])
            show_csv(csv_lines([[round(window.end, 4), label, *(f"{p:.8f}" for p in row)]]))
        self._n_decisions += len(batch)
        if (delay := self._clock() - first_arrival) > _LATE_SECONDS:
            self._problem_counts["late decision"] += len(batch)
            self._note("late", f"Running behind: a decision came {delay:.1f} s after its signal.")

    @contextmanager
    def _noting_warnings(self) -> Iterator[None]:
        """Name the stream in the block's errors, and print its warnings afterwards."""
        with error_context(f"The stream {self._args.name}"), collect_warnings() as notes:
            yield
        for note in notes:
            self._note(note, note, _WARNING_INTERVAL)

    def _note_silence(self, text: str) -> None:
        self._is_interrupted = self._is_silent = True
        log(f"Note: {text}")

    def _note(self, kind: str, text: str, interval: float = _NOTE_INTERVAL) -> None:
        """Print a note, unless one of its ``kind`` was printed in the last ``interval`` seconds."""
        if time.monotonic() - self._note_times.get(kind, -math.inf) >= interval:
            self._note_times[kind] = time.monotonic()
            log(f"Note: {text}")


def _warm_up(loaded: LoadedModel) -> None:
    """Kernels load or compile on their first use, which must not delay a decision."""
    front_end = loaded.model.front_end_
    shape = 1, front_end.n_chans, round(loaded.trial_seconds * front_end.sfreq)
    noise = (10 * np.random.default_rng(0).standard_normal(shape)).astype(np.float32)  # µV
    with collect_warnings(), suppress(InputError):
        loaded.model.predict_proba(Trials(noise, front_end.sfreq, front_end.ch_names))
