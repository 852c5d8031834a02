"""Signals in text files, as people and spreadsheets save them, give the same result."""

import io
import re
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from physioprior import InputError
from physioprior._utils.escaping import csv_lines, printable
from physioprior.datasets.stroke_2019 import read_channel_names
from physioprior.io.opening import open_recording
from physioprior.io.text.columns import ColumnType, read_columns
from physioprior.io.text.layout import sniff

VALUES = np.random.default_rng(0).normal(0, 700, (2, 400)).round(3)


def lines(separator=",", decimal=".", form="{}", header=("time", "C3", "C4"), time=lambda t: t):
    """The lines of a table of `VALUES` at 200 Hz. `time` formats a time in seconds."""
    rows = [[time(n / 200), *(form.format(v) for v in sample)] for n, sample in enumerate(VALUES.T)]
    rows = [separator.join(str(cell).replace(".", decimal) for cell in row) for row in rows]
    return [separator.join(header), *rows] if header else rows


def read(content, sfreq=None):
    content = "\n".join(content) if isinstance(content, list) else content
    Path("file.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    recording = open_recording(Path("file.csv"), sfreq)
    signals = [recording.trace(name).values for name in recording.eeg or ["ecg"]]
    return SimpleNamespace(signals=np.array(signals), sfreq=recording.sfreq)


FORMS = {
    "plain": lines(),
    "semicolons and commas": lines(";", ","),
    "tabs": lines("\t"),
    "spaces": lines("  "),
    "padded": lines(" , "),
    "quoted commas": lines(",", ",", '"{}"', time=lambda t: f'"{t}"'),
    "thousands": lines(";", ".", "{:,}"),
    "scientific": lines(form="{:.8E}"),
    "title": ["Visit 2, room 14", "2024-01-31", "", *lines()],
    "comments": ["# made by 3 tools", "# " + lines()[0], *lines()[1:99], "# pause", *lines()[99:]],
    "blank rows": ["", *lines()[:50], "", ",,", *lines()[50:], "", ""],
    "footer": [*lines(), "Total,400 rows"],
    "repeated header": [*lines()[:99], lines()[0], *lines()[99:]],
    "trailing separators": [line + "," for line in lines()],
    "no header": lines(header=None),
    "a missing time": [lines()[0], lines()[1].replace("0.0,", "NaN,", 1), *lines()[2:]],
    "dashes for units": [lines()[0], "s,-,-", *lines()[1:]],
    "units row": [lines()[0], "s,uV,uV", *lines()[1:]],
    "milliseconds": lines(time=lambda t: round(1000 * t)),
    "epoch nanoseconds": lines(time=lambda t: 17 * 10**17 + round(1e9 * t)),
    "midnight": lines(
        time=lambda t: str(
            np.datetime64("2024-01-31T23:59:59") + np.timedelta64(round(1e3 * t), "ms")
        )
    ),
    "twelve hours": lines(
        time=lambda t: f"1/31/2024 {12 - 11 * (t >= 1)}:{59 * (t < 1):02}:{(59 + t) % 60:06.3f} PM"
    ),
    "stated rate": [
        "Filter: 50 Hz",
        "fs = 200",
        *lines(header=("", "C3", "C4"), time=lambda t: round(200 * t)),
    ],
    "accounting": [re.sub(r"-([\d.]+)", r"(\1)", line) for line in lines()],
    "trailing minus": [re.sub(r"-([\d.]+)", r"\1-", line) for line in lines()],
    "carriage returns": "\r".join(lines()),
    "minus signs": "\n".join(lines()).replace("-", "−"),
    **{
        name: "\r\n".join(["Größe µ", *lines()]).encode(name)
        for name in ("utf-16", "utf-32", "cp1252", "utf-8-sig")
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_ordinary_forms_give_the_clean_result(form):
    samples = read(FORMS[form])
    assert samples.sfreq == 200
    np.testing.assert_allclose(samples.signals, VALUES, rtol=1e-6)


def test_a_comma_between_digits_is_told_from_a_separator():
    decimals = read([f"{value:.3f}".replace(".", ",") for value in VALUES[0]], 200)
    np.testing.assert_allclose(decimals.signals, VALUES[:1], rtol=1e-6)
    counted = read(["sample,ecg", *(f"{n},{900 + n % 7}" for n in range(99))], 200)
    assert counted.signals.tolist() == [[900 + n % 7 for n in range(99)]]


def test_thousands_in_one_column_of_whole_numbers():
    values = [1088 if n == 1501 else 100 + n * n % 97 for n in range(2000)]
    rows = (f"{n / 200:.3f};{value:,}".replace(",", ".") for n, value in enumerate(values))
    assert read(["time;ecg", *rows]).signals.tolist() == [values]


@pytest.mark.parametrize("mark", ",.")
def test_thousands_in_times_and_in_values_that_come_after_the_head(mark, monkeypatch):
    monkeypatch.setattr("physioprior.io.source.HEAD_BYTES", 9000)
    values = [1000 + n % 2 * 88 if n in (1501, 1502) else 100 + n * n % 97 for n in range(2000)]
    rows = (f"{5 * n:,};{value:,}".replace(",", mark) for n, value in enumerate(values))
    samples = read(["time (ms);ecg", *rows])
    assert (samples.sfreq, samples.signals.tolist()) == (200, [values])


@pytest.mark.parametrize("digits", [3, 4])
@pytest.mark.parametrize("heading", ["Time (s)", "time"])
def test_a_decimal_point_beside_whole_numbers_is_not_a_thousands_mark(heading, digits):
    values = [500 + n * n % 97 for n in range(6000)]
    samples = read([f"{heading},ecg", *(f"{n / 200:.{digits}f},{v}" for n, v in enumerate(values))])
    assert (samples.sfreq, samples.signals.tolist()) == (200, [values])


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_labels_stay_as_they_were_typed_also_late_in_the_file(encoding, monkeypatch):
    monkeypatch.setattr("physioprior.io.text.encoding.HEAD_BYTES", 2000)
    labels = {300: 'say "right"', 330: "Füße – 5 €", 360: "'tis"}
    rows = [f"{line};{labels.get(n, '')}" for n, line in enumerate(lines(";")[1:])]
    Path("file.csv").write_bytes("\n".join(["time;C3;C4;marker", *rows]).encode(encoding))
    assert open_recording(Path("file.csv")).event_sources[0].names == list(labels.values())


def test_a_mistake_in_the_first_row_is_not_a_title():
    rows = [",".join(map(str, sample)) for sample in np.r_[VALUES, VALUES].T]
    with pytest.raises(InputError, match="Line 1 has text"):
        read(["#DIV/0!,1.5,2,7", *rows], 200)


def test_a_long_file_is_read_in_chunks_that_keep_their_order_and_lines(monkeypatch):
    monkeypatch.setattr("physioprior.io.text.columns._CHUNK_CELLS", 150)
    monkeypatch.setattr("physioprior.io.tables.table._MAX_CELLS_AT_ONCE", 0)
    noted = [f'{line},"two\nlines"' for line in lines(header=("time", "C3", "C4"))[1:]]
    for form in (lines(), FORMS["comments"], FORMS["utf-16"], ["time,C3,C4,note", *noted]):
        np.testing.assert_allclose(read(form).signals, VALUES, rtol=1e-6)
    for wrong in ("1.0,oops,3", "1,2,3,4,5,6"):
        with pytest.raises(InputError, match="Line 301 has text"):
            read([*lines()[:300], wrong, *lines()[300:]])


@pytest.mark.parametrize("blank", [[], [", , "], ["# a, b, c"]])
def test_spaces_before_cells_change_nothing_where_a_column_is_left_out(blank):
    rows = [f"{n}, {2 * n}, 97" for n in range(100)]
    rows[7] = "7, , 97"
    rows[50:50] = blank
    text = io.StringIO("\n".join([*rows, ""]))
    first, second, _ = read_columns(
        text, sniff(rows), [ColumnType.SIGNAL, ColumnType.SIGNAL, ColumnType.SKIPPED], at_once=False
    )
    np.testing.assert_array_equal(first, range(100))
    np.testing.assert_array_equal(second, np.where(first == 7, np.nan, 2 * first))


def test_lost_rows_and_missing_values_are_gaps():
    rows = lines()
    rows[11] = "0.05,NaN,"
    expected = VALUES.copy()
    expected[:, 10] = expected[:, 100:160] = np.nan
    np.testing.assert_allclose(read(rows[:101] + rows[161:]).signals, expected, rtol=1e-6)


def test_rounded_times_give_the_true_rate():
    for rate, digits in ((360, 3), (360, 2), (130.16, 6)):
        rows = (f"{n / rate:.{digits}f},{n % 7}" for n in range(4000))
        assert read(["t,ecg", *rows]).sfreq == pytest.approx(rate, rel=1e-6)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lines(time=lambda t: round(200 * t)), "no sampling rate"),
        (lines(",", ","), "both the separator and the decimal mark"),
        ([*lines()[:200], "1.0,oops,3", *lines()[200:]], "Line 201 has text"),
        ([*lines()[:200], "1,2,3,4,5,6", *lines()[200:]], "Line 201 has text"),
        ([lines()[0], "#DIV/0!,1,2", *lines()[2:]], "Line 2 has text"),
        ([*lines(), *lines(form="{:.1f}")[1:]], "run backwards"),
        (
            [*lines(), *lines(time=lambda t: t + 1e7)[1:]],
            "clock jumps by 116 days after 2 s",
        ),
        (["fs: 100", "Sampling rate: 200", *lines()], "several rates"),
        (lines()[:1], "no rows of samples"),
        ([",".join(map(str, range(n))) for n in (5000, 4000)], "a column for each channel"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_ambiguous_file_names_the_cause(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


WORDS = ["0", "1", "17", "1e999", "nan", "time", "C3", "marker", "Hz", "\0", "µV"]
TOKENS = st.lists(st.sampled_from([*",;\t|\n\r\"'.-e:# ", *WORDS]), max_size=40)
JUNK = st.binary(max_size=60) | TOKENS.map("".join).map(str.encode)


@settings(max_examples=200, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(JUNK, st.integers(0, 300), st.integers(0, 600), st.sampled_from([None, 200]))
def test_any_bytes_give_a_recording_or_an_input_error(junk, offset, end, sfreq):
    valid = "\n".join(lines(header=("time", "C3", "marker"))).encode()
    Path("any.csv").write_bytes(valid[:offset] + junk + valid[offset:end])
    with suppress(InputError):
        recording = open_recording(Path("any.csv"), sfreq)
        assert recording.n_samples > 0
        assert all(len(events.names) == len(events.onsets) for events in recording.event_sources)
    with suppress(InputError):
        assert len(read_channel_names(Path("any.csv"))) == 63


def test_output_escapes_formulas_and_control_characters():
    assert (
        csv_lines([["=1+1", " @a", "a;-b", "-1", -0.5, "left"]])
        == "'=1+1,' @a,a;'-b,-1,-0.5,left\n"
    )
    assert printable("a\x1b[2J\n\u202eé\udcff") == r"a\x1b[2J\n\u202eé\udcff"
