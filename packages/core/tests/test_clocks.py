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


def recorded(rate, seconds, packet, stamping, jitter, losses, repeats, seed):
    """Each row's true sample, its timestamp in seconds, and its values."""
    random = np.random.default_rng(seed)
    samples = np.arange(int(seconds * rate))
    late = random.uniform(0, jitter, len(samples))[samples // packet]
    first = samples // packet * packet
    times = {
        "each sample": samples / rate + late,
        "first sample": first / rate + late,
        "arrival": np.maximum.accumulate((first + packet - 1) / rate + late),
        "burst": np.maximum.accumulate((first + packet - 1) / rate + late)
        + 2e-5 * (samples - first),
    }[stamping]
    kept = np.ones(len(samples), bool)
    for number, lost in enumerate(losses):
        start = first[int(len(samples) * (0.15 + 0.25 * number + random.uniform(0, 0.1)))]
        kept[start : start + packet * max(round(lost * rate / packet), 1)] = False
    rows = samples[kept]
    if repeats:
        size = max(packet, 25)
        at = random.integers(1, len(rows) // size - 1) // 2 * 2 * size
        at = np.flatnonzero(rows[at:] % packet == 0)[0] + at
        part = rows[at : at + size // packet * packet]
        twice = np.repeat(part, 2) if repeats == "rows" else np.tile(part, 2)
        rows = np.r_[rows[:at], twice, rows[at + len(part) :]]
    return rows, times[rows], random.normal(0, 50, len(samples)).round(2)[rows]


def opened(
    times, values, unit="s", digits=6, named=True, origin=0.0, sfreq=None, above="", may_ask=False
):
    stamps = np.char.mod(
        f"%.{max(digits - len(str(int(UNITS[unit]))) + 1, 0)}f",
        (origin + times).round(digits) * UNITS[unit],
    )
    table = pd.DataFrame({f"time ({unit})" if named else "time": stamps, "C3": values})
    Path("clock.csv").write_text(above + table.to_csv(index=False))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            recording = open_recording(Path("clock.csv"), sfreq)
        except InputError as error:
            if not (may_ask and "--sfreq" in str(error)):
                raise
            recording = None
    return recording, " ".join(str(warning.message) for warning in caught)


def worst_shift(recording, rows):
    """Seconds between where a row was put and where it belongs."""
    true = np.unique(rows)
    assert len(np.arange(len(rows))[recording.kept_rows]) == len(true)
    placed = np.arange(len(true)) if recording.kept_samples is None else recording.kept_samples
    assert (
        np.flatnonzero(np.diff(placed) > 1).tolist() == np.flatnonzero(np.diff(true) > 1).tolist()
    )
    return np.abs(np.diff(placed) - np.diff(true)).max() / recording.sfreq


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
SPELLINGS = st.fixed_dictionaries(
    {
        "unit": st.sampled_from(list(UNITS)),
        "digits": st.sampled_from([2, 3, 4, 6]),
        "named": st.booleans(),
        "origin": st.sampled_from([0, 512.5, 1.7e9]),
    }
)
SEEDED = {"derandomize": True, "suppress_health_check": [HealthCheck.function_scoped_fixture]}


@settings(max_examples=200, **SEEDED)
@given(CLOCKS, SPELLINGS)
def test_the_rate_and_gaps_are_true_or_sfreq_is_asked_for(clock, spelling):
    rows, times, values = recorded(**clock)
    recording = opened(times, values, **spelling, may_ask=True)[0]
    if recording is None:
        is_even = spelling["named"] and spelling["digits"] > 3 and clock["jitter"] <= 0.002
        assert not is_even
        return
    assert recording.sfreq == pytest.approx(clock["rate"], rel=0.005)
    assert worst_shift(recording, rows) <= clock["jitter"] + 2 * 0.1 ** spelling["digits"] + 0.005


@settings(max_examples=100, **SEEDED)
@given(CLOCKS, SPELLINGS)
def test_with_sfreq_no_gap_is_invented_and_long_ones_are_found(clock, spelling):
    assume(all(lost >= 1 for lost in clock["losses"]))
    rows, times, values = recorded(**clock)
    recording, _ = opened(times, values, **spelling, sfreq=clock["rate"])
    assert recording.sfreq == clock["rate"]
    assert worst_shift(recording, rows) <= clock["jitter"] + 2 * 0.1 ** spelling["digits"] + 0.02


NOISE = np.random.default_rng(0).normal(0, 10, 4000).round(2)
ROWS = np.arange(4000)


def test_arrival_times_ask_for_the_rate_and_then_lose_nothing():
    """Packets of ten come too fast, and now and then the program stalls."""
    waits = np.random.default_rng(0).choice([0.036, 0.072, 0.108], 400, p=[0.9, 0.04, 0.06])
    times = waits.cumsum()[ROWS // 10] + 3e-4 * (ROWS % 10)
    with pytest.raises(InputError, match=r"too uneven.*--sfreq"):
        opened(times, NOISE, "ms", 3, origin=1.6e9)
    recording, notes = opened(times, NOISE, "ms", 3, origin=1.6e9, sfreq=250)
    assert (recording.sfreq, recording.samples, "too uneven" in notes) == (250, 4000, True)


def test_sfreq_comes_before_the_timestamps_but_not_before_a_header_that_they_confirm():
    recording, notes = opened(ROWS / 320, NOISE, sfreq=250)
    assert (recording.sfreq, recording.samples, "say 320 Hz" in notes) == (250, 4000, True)
    with pytest.raises(InputError, match="own rate is 320 Hz"):
        opened(ROWS / 320, NOISE, sfreq=250, above="fs = 320\n")


@pytest.mark.parametrize("mains", [50, 60])
def test_mains_hum_checks_the_timestamps_and_decides_against_a_header(mains):
    humming = NOISE + 30 * np.sin(2 * np.pi * mains * ROWS / 230)
    assert opened(ROWS / 230, humming)[0].sfreq == 230
    with pytest.raises(InputError, match=r"say 250 Hz, but then its mains hum.*--sfreq"):
        opened(ROWS / 250, humming)
    for times, header in ((250, 230), (230, 250)):
        assert opened(ROWS / times, humming, above=f"fs = {header}\n")[0].sfreq == 230
    with pytest.raises(InputError, match="250 Hz, and its times say 230"):
        opened(ROWS / 230, NOISE, above="fs = 250\n")


def test_ticks_of_an_unknown_length_ask_for_the_rate():
    with pytest.raises(InputError, match="--sfreq"):
        opened(ROWS / 250 / 60, NOISE, digits=9, named=False)  # minutes
    assert opened(ROWS / 250 / 60, NOISE, digits=9, named=False, sfreq=250)[0].samples == 4000


def test_a_single_lost_row_shows_on_an_exact_clock():
    kept = np.delete(ROWS, ROWS[50::97])
    recording, notes = opened(kept / 250, NOISE[kept])
    assert (recording.sfreq, recording.samples, "bridged 41 gaps" in notes) == (250, 4000, True)


def test_equal_values_in_one_packet_are_no_repeats():
    humming = NOISE.copy()
    humming[1000:1200] = ROWS[:200] % 4
    for values in (np.round(NOISE / 15), humming):
        assert opened(ROWS // 73 * 73 / 130, values)[0].samples == 4000


def test_a_jump_of_days_is_named_and_takes_no_memory():
    with pytest.raises(InputError, match="clock jumps by 20 days after 8 s"):
        opened(ROWS / 250 + 20 * 86400 * (ROWS >= 2000), NOISE)


def test_a_clock_that_wraps_round_needs_the_rate_but_reversed_rows_need_sorting():
    with pytest.raises(InputError, match=r"after sample 2048.*--sfreq"):
        opened(ROWS % 2048 / 250, NOISE)
    assert opened(ROWS % 2048 / 250, NOISE, sfreq=250)[0].samples == 4000
    with pytest.raises(InputError, match="Sort the rows"):
        opened(ROWS[::-1] / 250, NOISE, sfreq=250)


@pytest.mark.parametrize("heading", ["time", "index"])
def test_a_packet_of_whole_numbers_that_came_twice(heading):
    rows, counts = np.r_[:1073, 1000:4000], NOISE.round().astype(int)
    table = pd.DataFrame({heading: rows / 250 if heading == "time" else rows, "ecg": counts[rows]})
    table.to_csv("twice.csv", index=False)
    with pytest.warns(UserWarning, match="left out 73 repeated rows"):
        recording = open_recording(Path("twice.csv"), 250)
    assert recording.trace("ecg").values.tolist() == counts.tolist()
