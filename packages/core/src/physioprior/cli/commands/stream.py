"""``stream``: decisions on a live LSL stream."""

import math
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from physioprior._utils import console
from physioprior._utils.console import say, show_csv
from physioprior._utils.errors import (
    InputError,
    check_number,
    collect_warnings,
    error_context,
    format_count,
    format_list,
)
from physioprior._utils.escaping import csv_lines
from physioprior.cli.shared.loaded_model import LoadedModel
from physioprior.cli.shared.subject_matching import calibrate_command
from physioprior.live import check_name, lsl
from physioprior.live.listener import SILENCE, Chunk, Connected, Listener
from physioprior.live.loopback import CannotConfine
from physioprior.live.outlets import numeric_outlet
from physioprior.live.stream_channels import StreamChannels
from physioprior.live.windows import BREAK, SlidingWindows, Window
from physioprior.signals.trials import Trials

_LATE = 1.0  # s after its last sample, past which a decision is called late
_STALE = 2.0  # s of work on one backlog, after which only its newest window is decided
_BATCH = 16  # windows
_QUIET = 10.0  # s before the same kind of note is repeated


@dataclass(frozen=True)
class StreamOptions:
    name: str
    step: float
    seconds: float | None
    wait: float
    sfreq: float | None
    network: bool


def stream(use: LoadedModel, options: StreamOptions) -> None:
    check_name(options.name)
    check_number("--step", options.step, 0.001, 86400)
    check_number("--wait", options.wait, 0)
    if options.seconds is not None:
        check_number("--seconds", options.seconds, use.seconds)  # or no window would fill
    if use.model._needs_calibration or len(use.model._subjects) > 1:
        raise InputError(
            "The model is not calibrated for one person, and a stream cannot calibrate it. Do that "
            f"on a recording of this person first: {calibrate_command(use)}"
        )
    decoder = Decoder(use, options)
    try:
        say(f"Looking for the stream {options.name}.")
        with Listener(options.name, options.wait) as listener:
            while not (decoder.is_done or console.stdout_error):
                decoder.hear(list(listener.news()))
    except KeyboardInterrupt:
        pass
    say(decoder.summary)


class Decoder:
    """Turns what a :class:`Listener` hears into rows, decisions on an outlet, and notes."""

    _intake: StreamChannels
    _slider: SlidingWindows

    def __init__(self, use: LoadedModel, options: StreamOptions) -> None:
        self._use, self._options, self._now = use, options, lsl().local_clock
        self._limit = math.inf if options.seconds is None else options.seconds
        self._began = self._heard = math.inf  # when the first and the latest samples came
        self._turned = math.inf  # when it last finished with what it had heard
        self._origin = 0.0  # the time of this connection's first sample, in s
        self._reached = 0.0  # and of the latest
        self._is_new = self._is_troubled = self._is_silent = False
        self._said: dict[str, float] = {}
        self._made, self._counts = 0, Counter[str]()
        columns = [f"p_{name}" for name in use.model.classes_]
        self._header = csv_lines([["time_s", "label", *columns]])
        described = [(column, "Probability", "") for column in columns]
        name, self._outlet = f"{options.name}-decisions", None
        try:
            self._outlet = numeric_outlet(name, "Decisions", 0, described, network=options.network)
        except CannotConfine as error:
            say(f"Note: Decisions go to standard output only. {error}")
        _warm_up(use)

    @property
    def is_done(self) -> bool:
        """After so many seconds of signal. A source that stops short gets as long by the clock."""
        waited = self._now() - min(self._began, self._heard)
        return self._reached >= self._limit or waited > self._limit + SILENCE

    @property
    def summary(self) -> str:
        others = format_list(format_count(count, what) for what, count in self._counts.items())
        made, seconds = format_count(self._made, "decision"), min(self._reached, self._limit)
        return f"{made} in {seconds:.1f} s of signal{f'; {others}' * bool(others)}."

    def hear(self, news: Sequence[object]) -> None:
        # While the whole process is held up, samples wait unseen, and then seem fresh.
        if was_held := (held := self._now() - self._turned) > _LATE + SILENCE:
            self._note("held", f"Running behind: this program was held up for {held:.1f} s.", 0)
        due: list[tuple[Window, float]] = []
        for item in news:
            if isinstance(item, Chunk):
                due += [(window, item.arrival) for window in self._windows(item)]
                continue
            self._decide(due)
            due = []
            if isinstance(item, Connected):
                self._connect(item)
            elif not self.is_done:
                self._is_troubled = self._is_silent = True
                self._note("lost", "The source has closed. Waiting for it to come back.", 0)
        self._decide(due)
        self._turned = self._now()
        if not (news or self._is_silent or was_held) and self._turned - self._heard > SILENCE:
            self._is_troubled = self._is_silent = True
            self._note("pause", "The source has paused. Waiting for samples.", 0)

    def _connect(self, source: Connected) -> None:
        options = self._options
        with error_context(f"The stream {options.name}"), collect_warnings() as notes:
            intake = StreamChannels(source, self._use.channels_of, options.sfreq)
        length = round(self._use.seconds * intake.sfreq)
        self._intake, self._is_new = intake, True
        self._slider = SlidingWindows(len(intake.rows), intake.sfreq, length, options.step)
        self._heard, self._is_silent = min(self._heard, self._now()), self._began < math.inf
        say(
            f"{'Reconnected' if self._is_silent else 'Connected'} to {options.name} on "
            f"{source.host}: {format_count(len(intake.channels), 'channel')} at {intake.sfreq:g} "
            f"Hz. The first decision takes {self._use.seconds:.3g} s of signal."
        )
        self._pass_on(notes)
        show_csv(self._header)
        self._header = ""

    def _windows(self, chunk: Chunk) -> list[Window]:
        """With their ends counted from the first sample of all connections."""
        if self._is_new and self._began < math.inf:
            self._origin = self._reached + chunk.arrival - self._heard
        self._began, self._heard = min(self._began, chunk.arrival), chunk.arrival
        self._is_new = self._is_silent = False
        with np.errstate(over="ignore"):
            samples = chunk.samples[:, self._intake.rows].T.astype(np.float32)
        cuts = self._slider.feed(samples, chunk.stamps)
        self._reached = self._origin + self._slider.seconds
        for start, seconds in cuts.gaps:
            lost = format_count(round(seconds * self._intake.sfreq), "sample")
            is_break = seconds >= BREAK
            self._counts["gap"] += 1
            self._is_troubled |= is_break
            self._note(
                f"gap {is_break}",
                f"By its time stamps, the source {'' if is_break else 'may have '}dropped {lost} "
                f"({seconds:.3g} s) at {self._origin + start:.1f} s. "
                + ("No window spans that." if is_break else "Decisions go on."),
            )
        windows = (Window(self._origin + window.end, window.values) for window in cuts.windows)
        return [window for window in windows if window.end <= self._limit + 1e-9]

    def _decide(self, due: list[tuple[Window, float]]) -> None:
        started = self._now()
        while due:
            if len(due) > 1 and self._now() - started > _STALE:
                self._counts["skipped window"] += len(due) - 1
                skipped, due = format_count(len(due) - 1, "window"), due[-1:]
                self._note("skip", f"Fell behind, and skipped {skipped}. Use a larger --step.")
            batch, due = [pair for pair in due[:_BATCH] if self._is_sound(pair[0])], due[_BATCH:]
            if batch:
                self._send(batch)

    def _is_sound(self, window: Window) -> bool:
        with collect_warnings() as notes:
            fault = self._intake.fault(window.values)
        self._pass_on(notes)
        if fault:
            self._counts["unusable window"] += 1
            self._is_troubled = True
            self._note(
                fault.split()[0], f"No decision at {window.end:.1f} s: the window has {fault}."
            )
        return not fault

    def _send(self, batch: Sequence[tuple[Window, float]]) -> None:
        model = self._use.model
        with error_context(f"The stream {self._options.name}"), collect_warnings() as notes:
            trials = self._intake.trials([window.values for window, _ in batch])
            probabilities = model.predict_proba(trials)
        self._pass_on(notes)
        if self._is_troubled:
            self._is_troubled = False
            self._note("resumed", f"Decisions resume at {batch[0][0].end:.1f} s.", 1)
        for (window, arrival), row in zip(batch, probabilities, strict=True):
            if self._outlet is not None:
                self._outlet.push_sample(row, arrival)
            label = str(model.classes_[row.argmax()])
            show_csv(csv_lines([[round(window.end, 4), label, *(f"{p:.8f}" for p in row)]]))
        self._made += len(batch)
        if (delay := self._now() - batch[0][1]) > _LATE:
            self._counts["late decision"] += len(batch)
            self._note("late", f"Running behind: a decision came {delay:.1f} s after its signal.")

    def _pass_on(self, notes: Sequence[str]) -> None:
        for note in notes:
            self._note(note, note, 6 * _QUIET)

    def _note(self, kind: str, text: str, quiet: float = _QUIET) -> None:
        if kind not in self._said or time.monotonic() - self._said[kind] >= quiet:
            self._said[kind] = time.monotonic()
            say(f"Note: {text}")


def _warm_up(use: LoadedModel) -> None:
    """Kernels load or compile on their first use, which must not delay a decision."""
    front = use.model.front_end_
    shape = 1, front.n_chans, round(use.seconds * front.sfreq)
    noise = 10 * np.random.default_rng(0).standard_normal(shape)
    with collect_warnings(), suppress(InputError):
        use.model.predict_proba(Trials(noise.astype(np.float32), front.sfreq, front.ch_names))
