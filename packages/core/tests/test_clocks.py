"""Timestamps give the true rate and gaps, or a request for --sfreq, and never anything else."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st

from physioprior import InputError
from physioprior.io.opening import open_recording

UNITS = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}


def simulate_rows(rate, seconds, packet, stamping, jitter, losses, repeats, seed):
    """Return each row's true sample index, its timestamp in seconds, and its value."""
    rng = np.random.default_rng(seed)
    samples = np.arange(int(seconds * rate))
    delays = rng.uniform(0, jitter, len(samples))[samples // packet]
    first = samples // packet * packet
    arrival = np.maximum.accumulate((first + packet - 1) / rate + delays)
    times = {
        "each sample": samples / rate + delays,
        "first sample": first / rate + delays,
        "arrival": arrival,
        "burst": arrival + 2e-5 * (samples - first),
    }[stamping]
    kept = np.ones(len(samples), bool)
    for number, lost in enumerate(losses):
        start = first[int(len(samples) * (0.15 + 0.25 * number + rng.uniform(0, 0.1)))]
        kept[start : start + packet * max(round(lost * rate / packet), 1)] = False
    rows = samples[kept]
    if repeats:
        size = max(packet, 25)
        start = rng.integers(1, len(rows) // size - 1) // 2 * 2 * size
        start = np.flatnonzero(rows[start:] % packet == 0)[0] + start
        part = rows[start : start + size // packet * packet]
        twice = np.repeat(part, 2) if repeats == "rows" else np.tile(part, 2)
        rows = np.r_[rows[:start], twice, rows[start + len(part) :]]
    return rows, times[rows], rng.normal(0, 50, len(samples)).round(2)[rows]


def open_csv(
    times,
    values,
    unit="s",
    digits=6,
    named=True,
    origin=0.0,
    sfreq=None,
    preamble="",
    may_ask=False,
):
    """Write a CSV, and return its recording and the notes.

    The times are rounded to `digits` decimals of a second. With `may_ask`, a request for --sfreq
    gives None for the recording.
    """
    decimals = max(digits - round(np.log10(UNITS[unit])), 0)
    stamps = np.char.mod(f"%.{decimals}f", (origin + times).round(digits) * UNITS[unit])
    table = pd.DataFrame({f"time ({unit})" if named else "time": stamps, "C3": values})
    Path("clock.csv").write_text(preamble + table.to_csv(index=False))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            recording = open_recording(Path("clock.csv"), sfreq)
        except InputError as error:
            if not (may_ask and "--sfreq" in str(error)):
                raise
            recording = None
    return recording, " ".join(str(warning.message) for warning in caught)


def max_timing_error(recording, rows):
    """The largest error in the time between two neighbouring rows, in seconds."""
    expected = np.unique(rows)
    assert len(np.arange(len(rows))[recording.kept_rows]) == len(expected)
    actual = (
        np.arange(len(expected)) if recording.sample_indices is None else recording.sample_indices
    )
    np.testing.assert_array_equal(np.diff(actual) > 1, np.diff(expected) > 1)  # the same gaps
    return np.abs(np.diff(actual) - np.diff(expected)).max() / recording.sfreq


CLOCKS = st.fixed_dictionaries(
    {
        "rate": st.sampled_from([100, 125, 128, 130.16, 173.61, 250, 256, 360, 500, 512, 1000]),
        "seconds": st.sampled_from([20, 45]),
        "packet": st.sampled_from([1, 4, 10, 32, 73]),
        "stamping": st.sampled_from(["each sample", "first sample", "arrival", "burst"]),
        "jitter": st.sampled_from([0, 0.002, 0.01, 0.03, 0.1, 0.2, 0.4]),
        "losses": st.lists(st.sampled_from([0.1, 0.3, 1, 2]), max_size=3),
        "repeats": st.sampled_from([None, "rows", "packet"]),
        "seed": st.integers(0, 999),
    }
)
TIME_FORMATS = st.fixed_dictionaries(
    {
        "unit": st.sampled_from(list(UNITS)),
        "digits": st.sampled_from([2, 3, 4, 6]),
        "named": st.booleans(),
        "origin": st.sampled_from([0, 512.5, 1.7e9]),
    }
)
SEEDED = {"derandomize": True, "suppress_health_check": [HealthCheck.function_scoped_fixture]}


@settings(max_examples=200, **SEEDED)
@given(CLOCKS, TIME_FORMATS)
def test_the_rate_and_gaps_are_true_or_sfreq_is_asked_for(clock, time_format):
    rows, times, values = simulate_rows(**clock)
    recording = open_csv(times, values, **time_format, may_ask=True)[0]
    if recording is None:
        is_even = time_format["named"] and time_format["digits"] > 3 and clock["jitter"] <= 0.002
        assert not is_even
        return
    assert recording.sfreq == pytest.approx(clock["rate"], rel=0.005)
    assert (
        max_timing_error(recording, rows)
        <= clock["jitter"] + 2 * 0.1 ** time_format["digits"] + 0.005
    )


@settings(max_examples=100, **SEEDED)
@given(CLOCKS, TIME_FORMATS)
def test_with_sfreq_no_gap_is_invented_and_long_ones_are_found(clock, time_format):
    assume(all(lost >= 1 for lost in clock["losses"]))
    rows, times, values = simulate_rows(**clock)
    recording, _ = open_csv(times, values, **time_format, sfreq=clock["rate"])
    assert recording.sfreq == clock["rate"]
    assert (
        max_timing_error(recording, rows)
        <= clock["jitter"] + 2 * 0.1 ** time_format["digits"] + 0.02
    )


NOISE = np.random.default_rng(0).normal(0, 10, 4000).round(2)
ROWS = np.arange(4000)


def test_uneven_arrival_times_need_sfreq_and_then_lose_no_rows():
    """Packets of ten come too fast, and now and then the program stalls."""
    waits = np.random.default_rng(0).choice([0.036, 0.072, 0.108], 400, p=[0.9, 0.04, 0.06])
    times = waits.cumsum()[ROWS // 10] + 3e-4 * (ROWS % 10)
    with pytest.raises(InputError, match=r"too uneven.*--sfreq"):
        open_csv(times, NOISE, "ms", 3, origin=1.6e9)
    recording, notes = open_csv(times, NOISE, "ms", 3, origin=1.6e9, sfreq=250)
    assert (recording.sfreq, recording.n_samples, "too uneven" in notes) == (250, 4000, True)


def test_sfreq_overrides_the_timestamps_but_not_a_header_that_they_confirm():
    recording, notes = open_csv(ROWS / 320, NOISE, sfreq=250)
    assert (recording.sfreq, recording.n_samples, "say 320 Hz" in notes) == (250, 4000, True)
    with pytest.raises(InputError, match="own rate is 320 Hz"):
        open_csv(ROWS / 320, NOISE, sfreq=250, preamble="fs = 320\n")


@pytest.mark.parametrize("mains", [50, 60])
def test_mains_hum_checks_the_timestamps_and_decides_against_a_header(mains):
    humming = NOISE + 30 * np.sin(2 * np.pi * mains * ROWS / 230)
    assert open_csv(ROWS / 230, humming)[0].sfreq == 230
    with pytest.raises(InputError, match=r"say 250 Hz, but then its mains hum.*--sfreq"):
        open_csv(ROWS / 250, humming)
    for times, header in ((250, 230), (230, 250)):
        assert open_csv(ROWS / times, humming, preamble=f"fs = {header}\n")[0].sfreq == 230
    with pytest.raises(InputError, match="250 Hz, and its times say 230"):
        open_csv(ROWS / 230, NOISE, preamble="fs = 250\n")


def test_ticks_of_an_unknown_length_ask_for_the_rate():
    with pytest.raises(InputError, match="--sfreq"):
        open_csv(ROWS / 250 / 60, NOISE, digits=9, named=False)  # minutes
    assert open_csv(ROWS / 250 / 60, NOISE, digits=9, named=False, sfreq=250)[0].n_samples == 4000


def test_a_single_lost_row_shows_on_an_exact_clock():
    kept = np.delete(ROWS, ROWS[50::97])
    recording, notes = open_csv(kept / 250, NOISE[kept])
    assert (recording.sfreq, recording.n_samples, "bridged 41 gaps" in notes) == (250, 4000, True)


def test_equal_values_in_one_packet_are_not_repeats():
    humming = NOISE.copy()
    humming[1000:1200] = ROWS[:200] % 4
    for values in (np.round(NOISE / 15), humming):
        assert open_csv(ROWS // 73 * 73 / 130, values)[0].n_samples == 4000


def test_a_jump_of_days_is_named_and_takes_no_memory():
    with pytest.raises(InputError, match="clock jumps by 20 days after 8 s"):
        open_csv(ROWS / 250 + 20 * 86400 * (ROWS >= 2000), NOISE)


def test_a_clock_that_wraps_round_needs_the_rate_but_reversed_rows_need_sorting():
    with pytest.raises(InputError, match=r"after sample 2048.*--sfreq"):
        open_csv(ROWS % 2048 / 250, NOISE)
    assert open_csv(ROWS % 2048 / 250, NOISE, sfreq=250)[0].n_samples == 4000
    with pytest.raises(InputError, match="Sort the rows"):
        open_csv(ROWS[::-1] / 250, NOISE, sfreq=250)


@pytest.mark.parametrize("heading", ["time", "index"])
def test_a_repeated_packet_of_integers_is_left_out(heading):
    rows, counts = np.r_[:1073, 1000:4000], NOISE.round().astype(int)
    table = pd.DataFrame({heading: rows / 250 if heading == "time" else rows, "ecg": counts[rows]})
    table.to_csv("twice.csv", index=False)
    with pytest.warns(UserWarning, match="left out 73 repeated rows"):
        recording = open_recording(Path("twice.csv"), 250)
    assert recording.trace("ecg").values.tolist() == counts.tolist()
