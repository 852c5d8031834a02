"""``pinnac score``: its rules on series that are small enough to count, and the command."""

import csv
import subprocess
import sys
import tracemalloc
from pathlib import Path

import hearts
import numpy as np
import pytest
import wfdb
from commands import run
from hearts import SFREQ

from pinnac.ecg.annotations import Annotations
from pinnac.scoring.beats import compare_beats
from pinnac.scoring.counts import Counts
from pinnac.scoring.episodes import compare_episodes
from pinnac.scoring.matching import match_beats
from pinnac.scoring.records import RecordScores, score_record
from pinnac.scoring.runs import compare_runs
from pinnac.scoring.tables import COLUMNS, csv_rows


def annotate(letters="", **episodes):
    """A beat in each second from 0, except where there is a dot."""
    labels = np.array(list(letters), str)
    onsets, labels = np.flatnonzero(labels != ".").astype(float), labels[labels != "."]
    spans = {kind.replace("_", "-"): np.array(pairs, float) for kind, pairs in episodes.items()}
    return Annotations(onsets, labels, labels, spans)


def test_beats_match_once_and_within_150_ms():
    reference = np.array([1, 2, 3, 4, 4.2])
    reported = np.array([1.15, 2.16, 2.9, 3.05, 4.12])
    rows, partners = match_beats(reference, reported)
    assert (rows.tolist(), partners.tolist()) == ([0, 2, 4], [0, 3, 4])


def test_beats_are_counted_as_ec57_says():
    reference = annotate("NNNNVVVVFQ.SSFQN")
    reported = annotate("NNVSVVQ.VVVSNSS.")
    counts = compare_beats(reference, reported, 0)
    assert counts["QRS"] == Counts(15, 13, 14, 13)
    # Of the 14 reported beats, 3 are on a V and 2 on an S. V on F or Q is excused, as is S on Q.
    assert counts["V"] == Counts(4, 2, 4, 2, negatives=9, unscored=2)
    assert counts["S"] == Counts(2, 1, 3, 1, negatives=11, unscored=1)
    scores = counts["S"]
    assert (scores.sensitivity, scores.positive_predictivity) == (1 / 2, 1 / 3)
    assert (scores.f1, scores.false_positive_rate) == pytest.approx((0.4, 2 / 11))


def test_beats_in_the_learning_period_and_in_marked_fibrillation_are_not_scored():
    reference = annotate("VNN...NN", fast_activity=[[2.5, 5.5]])
    reported = annotate("NVNVVV.N", fast_activity=[[5.5, 6.5]])
    counts = compare_beats(reference, reported, 2)
    assert (counts["QRS"], counts["V"]) == (Counts(3, 2, 2, 2), Counts(negatives=2))


@pytest.mark.parametrize(
    ("reference", "reported", "expected"),
    [
        ("NVVNNVVN", "NVVVNVNN", {"V-couplet": (2, 1, 0, 0), "V-short-run": (0, 0, 1, 0)}),
        ("NVFVN", "NVVVN", {"V-short-run": (1, 1, 1, 1)}),
        ("VVVVVV", "VVVVVN", {"V-long-run": (1, 0, 0, 0), "V-short-run": (0, 0, 1, 1)}),
        ("VVVVV", "VVQVV", {"V-short-run": (1, 0, 0, 0), "V-couplet": (0, 0, 2, 2)}),
        ("SSSNN", "NSSSN", {"S-short-run": (1, 0, 1, 0)}),  # only two beats coincide
        ("SSVSS", "NNNNN", {"S-couplet": (2, 0, 0, 0)}),
    ],
)
def test_runs(reference, reported, expected):
    counts = compare_runs(annotate(reference), annotate(reported), 0)
    assert {kind: n for kind, n in counts.items() if n != Counts()} == {
        kind: Counts(*numbers) for kind, numbers in expected.items()
    }


def test_fibrillation_is_a_long_run_and_unusable_time_ends_one():
    reference = annotate("NVVVVVVNVV.VVNNNNNNN", unusable=[[9.5, 10.5]], af=[[13.5, 19.5]])
    reported = annotate("NV.....NNNNNNNSSSSSS", fast_activity=[[1.5, 6.5]])
    counts = compare_runs(reference, reported, 0)
    assert counts["V-long-run"] == counts["S-long-run"] == Counts(1, 1, 1, 1)
    assert (counts["V-couplet"], counts["V-short-run"]) == (Counts(2), Counts())
    assert compare_runs(reference, reported, 10)["V-couplet"] == Counts(1)


def test_episodes_by_number_and_by_duration():
    reference = annotate(af=[[10, 20], [30, 40], [50, 60]], flutter=[[70, 80]], unusable=[[90, 95]])
    reported = annotate(af=[[15, 35], [60, 62], [72, 76], [91, 94]])
    episodes, seconds = compare_episodes(reference, reported, "af", 0, 100)
    assert episodes == Counts(3, 2, 2, 1, unscored=1)
    assert seconds == Counts(30, 10, 22, 10, negatives=55, unscored=4)
    episodes, seconds = compare_episodes(reference, reported, "af", 32, 100)
    assert (episodes.reference, seconds.reference, seconds.found) == (2, 18, 3)


def test_ventricular_tachycardia_and_fibrillation_are_one_group():
    reference = annotate(v_run=[[10, 20]], fast_activity=[[20, 30]])
    reported = annotate(fast_activity=[[10, 14]], v_run=[[12, 16]], wide_rhythm=[[25, 35]])
    counts = score_record(reference, reported, 0, 100)
    assert counts["episode", "vt-vf"] == Counts(1, 1, 1, 1)
    assert counts["duration", "vt-vf"] == Counts(20, 6, 6, 6, negatives=80)
    assert counts["duration", "vt-vf-or-wide"] == Counts(20, 11, 16, 11, negatives=80)
    assert ("beat", "QRS") not in counts


def test_gross_pools_the_counts_and_average_the_scores_that_exist():
    parts = [Counts(10, 9, 9, 9), Counts(2, 1, 3, 1), Counts(0, 0, 4, 0)]
    records = [
        RecordScores(str(number), {("beat", "V"): counts, ("episode", "af"): Counts(reported=1)})
        for number, counts in enumerate(parts)
    ]
    rows = [dict(zip(COLUMNS, row, strict=True)) for row in csv_rows(records)]
    assert {row["kind"] for row in rows} == {"V"}  # no reference marks AF
    pooled = [row[name] for row in rows[-2:] for name in ("sensitivity", "positive_predictivity")]
    assert pooled == pytest.approx([10 / 12, 10 / 16, 0.7, 4 / 9], abs=1e-6)


def test_a_day_is_scored_in_little_memory():
    day = annotate("NNVVNNNSSS" * 10_000, af=np.arange(0, 100_000, 50).reshape(-1, 2))
    tracemalloc.start()
    counts = score_record(day, day, 0, 100_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (counts["beat", "QRS"].found, counts["run", "V-couplet"].found) == (100_000, 10_000)
    assert peak < 40e6


def write(name, signal, times, symbols, texts=None, annotator="atr"):
    wfdb.wrsamp(name, SFREQ, ["mV"], ["MLII"], signal[:, None], fmt=["16"])
    samples = np.round(np.array(times) * SFREQ).astype(int)
    wfdb.wrann(name, annotator, samples, list(symbols), aux_note=texts)


def scores(arguments, status=0):
    result = run(f"score {arguments} --out scores.csv", "pinnac", status)
    rows = csv.DictReader(Path("scores.csv").read_text().splitlines())
    return result, {(row["record"] or row["scope"], row["level"], row["kind"]): row for row in rows}


LABELS = "N" * 20 + "V" + "N" * 19
SIGNAL, TIMES = hearts.spelt(LABELS)


def test_a_refused_record_is_all_missed_and_an_unreadable_one_is_left_out():
    write("good", SIGNAL, TIMES, LABELS.replace("N", "V", 1))
    for suffix in ("hea", "atr"):
        Path(f"good.{suffix}").rename(f"=good.{suffix}")
    write("flat", np.zeros(20 * SFREQ), np.arange(1, 11), "N" * 10)
    write("bare", SIGNAL, TIMES, LABELS, annotator="qrs")
    result, rows = scores("=good flat bare", status=2)
    assert rows["'=good", "beat", "V"]["sensitivity"] == "0.5"
    gross = rows["gross", "beat", "QRS"]
    assert [gross[name] for name in ("reference", "found", "refused")] == ["50", "40", "1"]
    assert rows["average", "beat", "QRS"]["sensitivity"] == "0.5"
    assert "Gross 50 80.00 100.00 88.89 2 50.0 100.0 66.7 0.00" in " ".join(result.stdout.split())
    assert "all missed: flat." in result.stdout
    assert "Left out after an error: bare." in result.stdout
    assert "bare.atr is missing" in result.stderr

    _, rows = scores(f"bare --markers qrs --start {TIMES[30] - 0.3}")
    assert rows["gross", "beat", "QRS"]["reference"] == "10"
    assert "earlier --start" in run("score flat --start 300", "pinnac", 2).stderr
    assert "an input" in run("score flat --out flat.atr --overwrite", "pinnac", 2).stderr


def test_a_reference_of_rhythms_alone_scores_episodes():
    signal = np.r_[SIGNAL, hearts.flutter(20), SIGNAL]
    start = len(SIGNAL) / SFREQ
    write("a", signal, [0, start, start + 20], "+++", ["(N", "(VFL", "(N"])
    _, rows = scores("a")
    assert {key[1] for key in rows} == {"episode", "duration"}
    seconds = rows["a", "duration", "vt-vf"]
    assert float(seconds["reference"]) == pytest.approx(20)
    assert float(seconds["f1"]) > 0.85


def test_score_imports_no_torch():
    write("a", SIGNAL, TIMES, LABELS)
    code = (
        "import sys, pinnac.cli as c; c.app(standalone_mode=False); print('torch' in sys.modules)"
    )
    process = subprocess.run([sys.executable, "-c", code, "score", "a"], capture_output=True)
    assert process.stdout.split()[-3:] == [b"s", b"on.", b"False"], process.stderr
