"""``stream``: classifying a live LSL stream."""

import math
import time
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress

import numpy as np

from physioprior._utils import console
from physioprior._utils.console import log, log_warnings, show_csv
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
from physioprior.cli.shared.file_loop import probability_cells
from physioprior.cli.shared.loaded_model import LoadedModel
from physioprior.cli.shared.subject_matching import calibrate_command
from physioprior.cli.shared.tracking import check_decoding_args, describe_gains, make_tracker
from physioprior.io.epoch_spec import EpochSpec
from physioprior.live import check_name, lsl
from physioprior.live.listener import PAUSE_SECONDS, Chunk, Connected, Listener, StreamEvent
from physioprior.live.loopback import CannotConfine
from physioprior.live.markers import MarkerListener
from physioprior.live.outlets import open_outlet
from physioprior.live.stream_channels import StreamChannels
from physioprior.live.windows import BREAK_SECONDS, CuedWindows, SlidingWindows, Window
from physioprior.models.tracking.tracker import UNSURE, describe_faults
from physioprior.signals.trials import Trials

_STEP_SECONDS = 0.5
# These limits are heuristics.
_LATE_SECONDS = 1.0  # a decision that comes longer than this after its last sample is late
_MAX_BACKLOG_SECONDS = 2.0  # after this much work on a backlog, only its newest window is decided
_BATCH_SIZE = 16  # windows
_MAX_OTHER_MARKERS = 8  # that get a note
_NOTE_INTERVAL, _WARNING_INTERVAL = 10.0, 60.0  # s before the same kind of message is repeated

_Pending = tuple[Window, float]  # a window, and the time at which its last sample arrived


def stream(loaded: LoadedModel, args: StreamArgs) -> None:
    check_name(args.name)
    is_cued = bool(args.markers or args.events)
    if args.step is not None:
        check_number("--step", args.step, 0.001, 86400)
        if is_cued:
            raise InputError("--step slides windows, and --markers or --events cue them. Give one.")
    check_decoding_args(args, is_sliding=not is_cued)
    if is_cued and loaded.resolve_events(args.events) is None:
        raise InputError("The model knows no events. Name those in --markers with --events.")
    check_number("--wait", args.wait, 0)
    if args.seconds is not None:
        check_number("--seconds", args.seconds, loaded.trial_seconds)  # or no window would fill
    if loaded.model._needs_calibration or len(loaded.model._subjects) > 1:
        raise InputError(
            "The model is not calibrated for one person, and a stream cannot calibrate it. Do that "
            f"on a recording of this person first: {calibrate_command(loaded)}"
        )
    decoder = Decoder(loaded, args, None if is_cued else args.step or _STEP_SECONDS)
    with suppress(KeyboardInterrupt):
        log(f"Looking for the stream {args.name}.")
        # The markers come first, since a source may start as soon as its samples have a listener.
        marker_name = args.markers or f"{args.name}-markers"
        markers = MarkerListener(marker_name, args.wait) if is_cued else None
        with Listener(args.name, args.wait, measures_clock=is_cued) as listener:
            while not (decoder.is_done or console.stdout_error):
                decoder.process(list(listener.poll()), markers)
    log(decoder.summary)


class Decoder:
    """Turns a ``Listener``'s events into CSV rows, decisions on an outlet, and notes.

    Windows slide by ``step`` seconds, or follow the cues if that is None.
    """

    _channels: StreamChannels
    _cutter: SlidingWindows | CuedWindows

    def __init__(self, loaded: LoadedModel, args: StreamArgs, step: float | None) -> None:
        self._loaded, self._args, self._step, self._clock = loaded, args, step, lsl().local_clock
        with log_warnings():
            self._tracker = make_tracker(loaded.model, args, step)
        self._cues = EpochSpec(loaded.resolve_events(args.events))
        self._other_markers: set[str] = set()
        self._host, self._clock_offset, self._last_end = "", 0.0, 0.0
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

    def process(self, events: Sequence[StreamEvent], markers: MarkerListener | None) -> None:
        # While the whole process is suspended, samples wait unseen, and then seem fresh.
        stall = self._clock() - self._last_processed
        was_stalled = stall > _LATE_SECONDS + PAUSE_SECONDS
        if was_stalled:
            self._note("stall", f"Running behind: this program was held up for {stall:.1f} s.", 0)
        pending: list[_Pending] = []
        for event in events:
            if isinstance(event, Chunk):
                pending += [(window, event.arrival) for window in self._cut_windows(event)]
                pending += self._follow_cues(markers)
                continue
            self._decide(pending)
            pending = []
            if isinstance(event, Connected):
                self._connect(event)
            elif not self.is_done:
                self._note_silence("The source has closed. Waiting for it to come back.")
        self._decide(pending + self._follow_cues(markers))
        self._last_processed = self._clock()
        is_paused = self._last_processed - self._last_arrival > PAUSE_SECONDS
        if is_paused and not (events or self._is_silent or was_stalled):
            self._note_silence("The source has paused. Waiting for samples.")

    def _connect(self, source: Connected) -> None:
        args, seconds = self._args, self._loaded.trial_seconds
        is_reconnection = self._first_arrival < math.inf
        with self._noting_warnings():
            channels = StreamChannels(source, self._loaded.match_channels, args.sfreq)
            sfreq, length = channels.sfreq, round(seconds * channels.sfreq)
            if self._step:
                self._cutter = SlidingWindows(len(channels.rows), sfreq, length, self._step)
            else:
                self._cutter = CuedWindows(sfreq, length, round(self._loaded.tmin * sfreq))
            log(
                f"{'Reconnected' if is_reconnection else 'Connected'} to {args.name} on "
                f"{source.host}: {format_count(len(channels.names), 'channel')} at "
                f"{channels.sfreq:g} Hz. The first decision takes {seconds:.3g} s of signal."
            )
        self._channels, self._is_new_connection, self._is_silent = channels, True, is_reconnection
        self._last_arrival, self._host = min(self._last_arrival, self._clock()), source.host
        self._tracker._gate.restart()
        show_csv(self._header)
        self._header = ""

    def _cut_windows(self, chunk: Chunk) -> list[Window]:
        """The windows that ``chunk`` completes, timed from the start of the first connection."""
        if self._is_new_connection and self._first_arrival < math.inf:
            self._connection_start = self._position + chunk.arrival - self._last_arrival
        self._first_arrival = min(self._first_arrival, chunk.arrival)
        self._last_arrival, self._clock_offset = chunk.arrival, chunk.clock_offset
        self._is_new_connection = self._is_silent = False
        with np.errstate(over="ignore"):
            samples = chunk.samples[:, self._channels.rows].T.astype(np.float32)
        windows, gaps = self._cutter.feed(samples, chunk.timestamps)
        self._position = self._connection_start + self._cutter.seconds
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
        return self._in_session_time(windows)

    def _in_session_time(self, windows: Iterable[Window]) -> list[Window]:
        shifted = (Window(self._connection_start + end, values) for end, values in windows)
        return [window for window in shifted if window.end <= self._max_seconds + 1e-9]

    def _follow_cues(self, markers: MarkerListener | None) -> list[_Pending]:
        """Take the new cues, and return the windows that were only waiting for theirs."""
        if markers is None or self._is_new_connection or self._first_arrival == math.inf:
            return []
        assert isinstance(self._cutter, CuedWindows)
        cues = []
        for timestamp, name in markers.poll(self._host, self._clock_offset):
            if self._cues.label(name) is not None:
                cues.append(timestamp)
            elif name not in self._other_markers and len(self._other_markers) < _MAX_OTHER_MARKERS:
                self._other_markers.add(name)
                log(f"Note: The marker {name} starts no trial, unless --events names it.")
        windows = self._in_session_time(self._cutter.add_cues(cues))
        if self._cutter.n_missed:
            self._problem_counts["missed cue"] += self._cutter.n_missed
            self._cutter.n_missed = 0
            self._note("missed", "A cue gets no decision, since its signal was not received.")
        if not (markers.is_connected or self._is_silent):
            self._note("markers", "The marker stream has closed. Waiting for it to come back.")
        return [(window, self._last_arrival) for window in windows]

    def _decide(self, pending: list[_Pending]) -> None:
        started = self._clock()
        while pending:
            if len(pending) > 1 and self._clock() - started > _MAX_BACKLOG_SECONDS:
                self._problem_counts["skipped window"] += len(pending) - 1
                skipped = format_count(len(pending) - 1, "window")
                self._note("skip", f"Fell behind, and skipped {skipped}. Use a larger --step.")
                pending = pending[-1:]
            batch, pending = pending[:_BATCH_SIZE], pending[_BATCH_SIZE:]
            self._predict_and_send(batch)

    def _predict_and_send(self, batch: Sequence[_Pending]) -> None:
        first_arrival = batch[0][1]
        for run in self._consecutive_runs(batch):
            with self._noting_warnings():
                windows = [window.values for window, _ in run]
                decisions = self._tracker._decode(*self._channels.to_trials(windows))
            for row, (window, arrival) in enumerate(run):
                label, probabilities = decisions.labels[row], decisions.probabilities[row]
                if self._outlet is not None:
                    self._outlet.push_sample(probabilities, arrival)
                cells = [round(window.end, 4), str(label), *probability_cells(probabilities)]
                show_csv(csv_lines([cells]))
                self._report(window.end, decisions.reasons[row], decisions.faults[row])
        if drift := describe_gains(self._tracker.gains):
            self._note("drift", f"By {self._last_end:.1f} s, {drift}", _WARNING_INTERVAL)
        if (delay := self._clock() - first_arrival) > _LATE_SECONDS:
            self._problem_counts["late decision"] += len(batch)
            self._note("late", f"Running behind: a decision came {delay:.1f} s after its signal.")

    def _consecutive_runs(self, batch: Sequence[_Pending]) -> Iterator[list[_Pending]]:
        """Split where windows were lost or skipped. A dwell time starts anew there."""
        run: list[_Pending] = []
        for window, arrival in batch:
            if self._step and window.end - self._last_end > 1.5 * self._step + 0.02:
                yield from [run] * bool(run)
                run = []
                self._tracker._gate.restart()
            run.append((window, arrival))
            self._last_end = window.end
        yield run

    def _report(self, end: float, reason: str, faults: dict[str, str]) -> None:
        """Count a decision, and say what is wrong with its signal."""
        self._n_decisions += not reason
        if reason == UNSURE:
            self._problem_counts["unsure window"] += 1
        elif reason:
            self._problem_counts["unusable window"] += 1
            self._is_interrupted = True
            kind = f"unusable {next(iter(faults.items()), None)}"
            self._note(kind, f"No decision at {end:.1f} s, since {reason}.")
            return
        if self._is_interrupted:
            self._is_interrupted = False
            self._note("resumed", f"Decisions resume at {end:.1f} s.", 1)
        if faults:
            remedy = "--static ignores that" if self._args.static else "The others suffice"
            self._note("fault", f"At {end:.1f} s, {describe_faults(faults)}. {remedy}.")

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
