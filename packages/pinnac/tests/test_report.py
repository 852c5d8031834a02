"""The findings in words, and the pages of ``pinnac predict --report``."""

import datetime
import gc
import html
import re
import tracemalloc
from dataclasses import replace
from pathlib import Path
from urllib.parse import unquote, urljoin, urlparse

import hearts
import numpy as np
import pytest
from typer.testing import CliRunner

from physioprior import InputError
from physioprior.models.outputs import check_outputs
from pinnac import analyse
from pinnac.cli import app
from pinnac.ecg.lead import Lead
from pinnac.report import Report
from pinnac.report.burden import time_shares
from pinnac.rhythm import descriptions
from pinnac.rhythm.analysis import Analysis
from pinnac.rhythm.episodes import EPISODE_KINDS, Episode

PAGE, FOLDER = Path("page.html"), Path("page.html-pages")
TWELVE_LEADS = ["I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6"]


def make_analysis(seconds=10, episodes=(), rates=(), **changes):
    """Beats at 60 bpm, but for the ``rates``, which are (onset, end, bpm)."""
    onsets = np.arange(0.5, seconds)
    for onset, end, bpm in rates:
        others = onsets[(onsets < onset - 0.3) | (onsets > end + 0.3)]
        onsets = np.sort(np.r_[others, np.arange(onset, end + 1e-6, 60 / bpm)])
    count = len(onsets)
    analysis = Analysis(
        file="a.edf",
        duration_s=seconds,
        beats={"N": count, "S": 0, "V": 0, "F": 0, "Q": 0},
        heart_rate={"mean": 60.0, "min": 60.0, "max": 60.0},
        rhythm="sinus",
        episodes=[Episode(*episode) for episode in episodes],
        hrv=None,
        hrv_withheld="there are too few intervals",
        rhythm_reason=None,
        leads=["lead II"],
        onsets=onsets,
        labels=np.full(count, "N"),
        probabilities=np.ones((count, 1)),
        classes=np.array(["N"]),
        rr_ms=np.r_[np.nan, 1000 * np.diff(onsets)],
        is_normal=np.arange(count) > 0,
    )
    return replace(analysis, **changes)


def make_leads(seconds=10, names=("II",)):
    """White noise, which is the costliest to draw. A long lead repeats one sample."""
    count = round(360 * seconds)
    noise = np.random.default_rng(0).normal(0, 0.3, count if seconds < 4000 else 1)
    signal = np.broadcast_to(noise.astype(np.float32), count)
    return [Lead(f"lead {name}", signal, 360.0) for name in names]


def write(*analyses, strip_leads=None, path=PAGE, **details):
    report = Report(path, None, [])
    for analysis in analyses:
        report.add(analysis, strip_leads or make_leads(analysis.duration_s), **details)
    report.write()
    return path.read_text(encoding="utf-8")


def make_analyses(count):
    return [make_analysis(file=f"{number}.edf") for number in range(count)]


def episode_rows(page):
    tables = "".join(re.findall(r'<table class="figures episodes">(.*?)</table>', page, re.S))
    return [row.split("<td>") for row in re.findall(r"<tr[^>]*><td>(.*)", tables)]


def figures(page):
    """Each strip's caption, and the names of its leads."""
    return [
        (
            re.sub("<.*?>", "", re.search("<figcaption.*", figure)[0]),
            re.findall(r'class="lead".*?>(.*?)<', figure),
        )
        for figure in re.findall("<figure.*?</figure>", page, re.S)
    ]


def linked_files(path):
    """The files that a page's links lead to, as a browser resolves them."""
    page, base = path.read_text(encoding="utf-8"), path.resolve().as_uri()
    base = urljoin(base, "".join(re.findall('<base href="(.*?)"', page)))
    links = (urljoin(base, html.unescape(link)) for link in re.findall('<a href="([^#].*?)"', page))
    return [Path(unquote(urlparse(link).path)) for link in links]


def contents():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


def test_the_command_puts_the_findings_first_and_links_each_to_a_strip():
    ectopic, _ = hearts.spelt("N" * 60 + "VV" + "N" * 60 + "S" + "N" * 60)
    signal = np.r_[ectopic, hearts.fibrillation(60), hearts.flutter(15), np.zeros(1250), ectopic]
    np.savetxt("a.txt", signal, "%.3f", header=f"fs = {hearts.SFREQ}")
    result = CliRunner().invoke(app, "predict a.txt --out beats.csv --report page.html")
    assert result.stdout.startswith("a.txt: Large, fast activity"), result.exception
    page = PAGE.read_text(encoding="utf-8")
    order = ["Findings", "Large, fast", "Rhythm:", "Burden", "Episodes", "Strips", "Poincaré"]
    assert sorted(order, key=page.index) == order
    episodes = analyse("a.txt").episodes
    anchors = [f"{kind}-1" for kind in dict.fromkeys(episode.kind for episode in episodes)]
    assert re.findall('<figure id="(.*?)"', page) == re.findall('href="#(.*?)"', page) == anchors
    assert len(episode_rows(page)) == len(episodes) > 3
    assert page.count("not a medical device") == 1
    assert not FOLDER.exists()


def test_the_longest_and_the_fastest_are_named_and_shown_in_two_leads():
    runs = [(20.5, 26.5, 100), (60.5, 61.4, 200), (90.5, 91.5, 120)]
    analysis = make_analysis(120, [("v-run", onset, end - onset) for onset, end, _ in runs], runs)
    longest, fastest = "11 beats at 100 bpm from 0:00:20", "4 beats at 200 bpm from 0:01:00"
    description = f"3 episodes; the longest {longest}; the fastest {fastest}."
    page = write(analysis, strip_leads=make_leads(120, ["V1", "II", "V5"]))
    assert f"Ventricular run: {description}" in descriptions.summary_lines(analysis)
    assert description in page
    assert figures(page)[:2] == [
        (f"Ventricular run, the longest: {longest}. Strip from 0:00:18", ["V1", "II"]),
        (f"Ventricular run, the fastest: {fastest}. Strip from 0:00:56", ["V1", "II"]),
    ]


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        ("svt", "the longest and fastest 30.0 s at 40 bpm from 0:00:10."),
        ("av-block", "30.0 s at 40 bpm from 0:00:10; the slowest 10.0 s at 30 bpm from 0:01:00."),
        ("pause", "2 episodes, 40.0 s in all (40.0%); the longest 30.0 s from 0:00:10."),
    ],
)
def test_a_slow_rhythm_gives_its_slowest_episode_and_a_pause_no_rate(kind, expected):
    episodes = [(kind, 10.5, 30), (kind, 60.5, 10)]
    analysis = make_analysis(100, episodes, [(10.5, 40.5, 40), (60.5, 70.5, 30)])
    assert descriptions.summary_lines(analysis)[-1].endswith(expected)


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        (["the ECG"], "the ECG"),
        (["the ECG"] * 2, "2 leads"),
        (["lead MLII", "lead V1"], "leads MLII and V1"),
        ([f"lead {name}" for name in TWELVE_LEADS], "12 leads"),
    ],
)
def test_the_leads_and_the_reason_are_named(names, expected):
    analysis = make_analysis(leads=names, rhythm="other", rhythm_reason="atrial flutter")
    beats, rhythm = descriptions.summary_lines(analysis)
    assert f"0:00:10 of {expected}: " in beats
    assert rhythm == "Rhythm: other (atrial flutter)."
    assert "other (atrial flutter)" in write(analysis)


def test_every_kind_has_a_strip_and_the_grave_ones_stand_out():
    episodes = [
        (kind, 100 * rank + offset + 0.5, seconds)
        for rank, kind in enumerate(EPISODE_KINDS)
        for offset, seconds in ((0, 36), (50, 2))
    ]
    rates = [(onset, onset + 2, 150) for _, onset, _ in episodes[1::2]]
    page = write(make_analysis(3600, episodes, rates), strip_leads=make_leads(3600, ["II", "V1"]))
    assert re.findall('<figure id="(.*?)-1"', page) == [*EPISODE_KINDS]
    grave = ["fast-activity", "pause", "v-run", "wide-rhythm", "av-block"]
    assert re.findall('<p class="grave"><strong><a href="#(.*?)-1"', page) == grave
    assert re.findall('<figure id="(.*?)-1">\n<figcaption class="grave"', page) == grave
    hours = re.search('<table class="figures periods">.*?</table>', page, re.S)[0]
    burden = dict(zip(*(re.findall(f"<{t}>(.*?)</{t}>", hours) for t in ("th", "td")), strict=True))
    assert {burden[name] for name in ("Wide rhythm", "AV block", "Flutter", "SVT", "Paced")} == {
        "1%"
    }
    assert len(page.encode()) < 2.5e6


def test_episodes_are_listed_in_time_order_with_their_clock_times():
    episodes = [("pause", 70.5, 3), ("svt", 10.5, 4), ("bigeminy", 40.5, 4)]
    analysis = make_analysis(100, episodes, [(10.5, 14.5, 180)])
    assert episode_rows(write(analysis, start_time=datetime.time(23, 59, 9, 600_000))) == [
        ["SVT", "0:00:10.5", "23:59:20", "4.0 s", "13", "180"],
        ["Bigeminy", "0:00:40.5", "23:59:50", "4.0 s", "5", ""],
        ["Pause", "0:01:10.5", "day 2 00:00:20", "3.0 s", "", ""],
    ]
    assert episode_rows(write(analysis))[0] == ["SVT", "0:00:10.5", "4.0 s", "13", "180"]


def test_a_resting_ecg_shows_all_its_leads_in_their_usual_order():
    ((_, names),) = figures(
        write(make_analysis(), strip_leads=make_leads(names=TWELVE_LEADS[::-1]))
    )
    assert names == TWELVE_LEADS


def test_a_strip_is_on_the_scale_of_ecg_paper():
    signal = hearts.draw(0.5 + np.arange(10.0), seconds=10, noise=0.002).astype(np.float32)
    signal[2000:2250] = np.nan
    page = write(make_analysis(), strip_leads=[Lead("the ECG", signal, hearts.SFREQ)])
    assert re.search(r'width="260.0mm" height="(.*?)mm" viewBox="0 0 260.0 \1"', page)
    across, up, path = re.search(r'scale\((.*?) (.*?)\)" d="M(.*?)"', page).groups()
    before, after = (
        np.array(re.findall(r"-?\d+", part), int).reshape(-1, 2).cumsum(axis=0)
        * [float(across), -float(up)]
        for part in path.split("M")
    )
    drawn = np.interp(25 * np.arange(2000) / hearts.SFREQ, *before.T)
    np.testing.assert_allclose(drawn, 10 * signal[:2000], atol=0.03)
    assert (before[-1, 0], after[0, 0]) == pytest.approx((199.9, 225))


def test_corrected_labels_may_have_a_class_that_the_model_lacks():
    analysis = make_analysis(100, beats={"N": 99, "V": 1})
    analysis.labels[70] = "V"
    assert "come from the annotation file" not in write(analysis)
    page = write(analysis, labels_from="a.fixed")
    assert "come from the annotation file <strong>a.fixed" in page
    assert figures(page)[0][0] == "A beat of class V. Strip from 0:01:06"


@pytest.mark.parametrize("count", [1, 11])
def test_the_users_text_stays_text(count):
    text, path = '<i>"{{ 7 }}\x1b\udcff', Path("a #1 & 50%20 ü.html")
    analysis = make_analysis(file=f"file{text}", leads=[f"lead {text}"], beats={text: 10})
    report = Report(path, Path(f"model{text}"), [f"warning{text}"])
    for _ in range(count):
        report.add(
            analysis, make_leads(names=[text]), notes=[f"note{text}"], labels_from=f"marks{text}"
        )
    report.write()
    pages = "".join(page.read_text(encoding="utf-8") for page in (path, *linked_files(path)))
    assert "<i>" not in pages
    for name in ("file", "lead ", "model", "warning", "note", "marks"):
        assert rf'{name}<i>"{{{{ 7 }}}}\x1b\udcff' in html.unescape(pages)
    assert [linked_files(page) for page in linked_files(path)] == [[path.resolve()]] * count * (
        count > 1
    )


def test_a_few_recordings_share_a_page_and_more_get_an_index_with_the_grave_first():
    assert (len(figures(write(*make_analyses(10)))), [*Path().iterdir()]) == (10, [PAGE])
    grave = make_analysis(
        episodes=[("pause", 2.5, 3), ("pause", 6.5, 3), ("paced", 0.5, 2)], rhythm="other"
    )
    index = write(*make_analyses(10), grave)
    rows = [re.sub("<.*?>", " ", row).split() for row in re.findall("<tr><td>.*", index)]
    assert " ".join(rows[0]) == "a.edf 0:00:10 other 60 bpm Pause ×2 , Paced"
    names = ["a.edf", *(f"{number}.edf" for number in range(10))]
    assert [row[0] for row in rows] == names
    assert [
        re.search("<h2>(.*?)<", page.read_text("utf-8"))[1] for page in linked_files(PAGE)
    ] == names


def test_half_a_minute_has_charts_unless_it_is_one_of_many(monkeypatch):
    assert write(make_analysis(10)).count("<img") == 0
    assert write(make_analysis(30)).count("<img") == 2
    monkeypatch.setattr("pinnac.report.report._MAX_CHAPTERS", 1)
    write(make_analysis(30), make_analysis(30), make_analysis(30), make_analysis(70))
    assert [page.read_text("utf-8").count("<img") for page in linked_files(PAGE)] == [0, 0, 0, 2]


def test_recordings_and_an_index_too_large_for_one_page_are_split(monkeypatch):
    monkeypatch.setattr("pinnac.report.report._MAX_PAGE_BYTES", 30_000)
    write(*make_analyses(3))
    assert len(linked_files(PAGE)) == 3
    write(*(make_analysis(file=f"{number}" * 2000) for number in range(10, 20)))
    second = (FOLDER / "index-2.html").resolve()
    assert second in linked_files(PAGE)
    assert PAGE.resolve() in linked_files(second)
    assert {*linked_files(PAGE), *linked_files(second)} == {
        *FOLDER.resolve().iterdir(),
        PAGE.resolve(),
    }


@pytest.mark.parametrize(("count", "is_one_page"), [(40_000, True), (100_000, False)])
def test_a_week_lists_every_episode_and_no_page_is_over_5_mb(count, is_one_page):
    week = 7 * 86400
    episodes = [("couplet", week // count * number + 0.5, 1.0) for number in range(count)]
    page = write(make_analysis(week, episodes), start_time=datetime.time(9))
    pages = [PAGE, *linked_files(PAGE)]
    assert (len(pages) == 1) == is_one_page
    assert max(path.stat().st_size for path in pages) < 5e6
    listed = [row[1] for path in pages for row in episode_rows(path.read_text("utf-8"))]
    assert listed == [f"{descriptions.format_elapsed(onset)}.5" for _, onset, _ in episodes]
    days, hours = (
        [
            int(cell.replace(",", ""))
            for cell in re.findall(r"<tr>(?:<td>.*?</td>){3}<td>(.*?)<", part)
        ]
        for part in page[page.index("<h3>Burden") :].split("Hour by hour")
    )
    assert (days, hours) == ([86400] * 7, [3600] * 168)


def test_an_earlier_runs_pages_go_and_the_users_files_stay():
    write(*make_analyses(13))
    (FOLDER / "0013.html").write_text("mine")
    (FOLDER / "0012 checked.html").write_bytes((FOLDER / "0012.html").read_bytes())
    kept = {"0013.html", "0012 checked.html"}
    with pytest.raises(InputError, match=r"0013\.html would replace"):
        check_outputs(Report.outputs(PAGE, 13))
    check_outputs(Report.outputs(PAGE, 11))
    write(*make_analyses(11))
    assert {path.name for path in FOLDER.iterdir()} == kept | {
        path.name for path in linked_files(PAGE)
    }
    write(make_analysis())
    assert {path.name for path in FOLDER.iterdir()} == kept


def test_no_folder_is_left_that_is_not_needed():
    check_outputs(Report.outputs(PAGE, 1000))
    assert not contents()
    write(*make_analyses(11))
    write(make_analysis())
    assert [*contents()] == [PAGE]


def test_a_file_in_the_folders_place_is_noticed_before_the_work():
    FOLDER.write_text("mine")
    with pytest.raises(InputError, match="Cannot write"):
        check_outputs(Report.outputs(PAGE, 11))


def test_a_run_that_stops_leaves_the_earlier_report_whole():
    write(*make_analyses(11))
    before, report = contents(), Report(PAGE, None, [])
    report.write()
    for _ in range(12):
        report.add(make_analysis(), make_leads())
    del report
    assert contents() == before


def test_memory_does_not_grow_with_the_pages():
    report, sizes = Report(PAGE, None, []), []
    tracemalloc.start()
    for _ in range(2):
        for analysis in make_analyses(20):
            report.add(analysis, make_leads())
        gc.collect()
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[1] - sizes[0] < 20 * 3000  # a strip alone has 20,000 bytes


def test_an_episode_counts_in_each_hour_that_it_touches():
    (finding,) = descriptions.group_findings(
        make_analysis(9000, [("af", 3000, 4500), ("af", 8000, 100)])
    ).values()
    edges = np.array([0, 3600, 7200, 9000.0])
    np.testing.assert_allclose(time_shares(finding, edges) * np.diff(edges), [600, 3600, 400])
