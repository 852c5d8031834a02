"""Annotation files: reading and writing them, and ``pinnac predict --labels-from``."""

import json
import shutil
from pathlib import Path

import hearts
import numpy as np
import pytest
import wfdb
from commands import run, table
from hearts import SFREQ

from physioprior._utils.errors import InputError
from physioprior.io.opening import open_recording
from pinnac.ecg.annotations import Annotations, encode_annotations, read_annotations

LABELS = "N" * 20 + "VVV" + "N" * 17
SIGNAL, TIMES = hearts.spelt(LABELS)


def write_record(name="a", signal=SIGNAL, leads=("MLII",)):
    count = len(leads)
    signals = np.tile(signal[:, None], count)
    wfdb.wrsamp(name, SFREQ, ["mV"] * count, list(leads), signals, fmt=["16"] * count)


def write_marks(marks, name="a", annotator="atr", **options):
    """Each is its time, its symbol, and perhaps a text or a subtype."""
    extras = [mark[2] if len(mark) > 2 else "" for mark in marks]
    wfdb.wrann(
        name,
        annotator,
        np.array([round(mark[0] * SFREQ) for mark in marks]),
        [mark[1] for mark in marks],
        subtype=np.array([extra if isinstance(extra, int) else 0 for extra in extras]),
        aux_note=[extra if isinstance(extra, str) else "" for extra in extras],
        **options,
    )


def read(path="a.atr", classes=()):
    return read_annotations(Path(path), open_recording(Path("a")), SFREQ, classes)


def episode_lists(annotations):
    return {kind: spans.round(6).tolist() for kind, spans in annotations.episodes.items()}


def labels(arguments):
    return "".join(row["label"] for row in table(run(f"predict {arguments}", "pinnac")))


def test_the_marks_of_physionets_databases():
    write_record(signal=np.sin(np.arange(30 * SFREQ)))
    rhythms = [(2, "+", "(AFIB\0"), (4, "+", "(VT"), (5, "+", "(NOD"), (6, "+", "(NOISE")]
    flutter = [(8, "["), (8.2, "+", "(VFL"), (8.4, "!"), (10, "]"), (10.2, "+", "(PM")]
    write_marks([(1, "L"), (1.4, "|"), (1.6, "a"), *rhythms, *flutter, (11, "/"), (12, "r")])
    annotations = read()
    assert annotations.onsets.tolist() == [1, 1.6, 11, 12]
    assert ("".join(annotations.symbols), "".join(annotations.labels)) == ("La/r", "NSQV")
    assert episode_lists(annotations) == {
        "af": [[2, 4]],
        "v-run": [[4, 5]],
        "unusable": [[6, 8.2]],
        "fast-activity": [[8, 10.2]],
        "paced": [[10.2, 30]],
    }


@pytest.mark.parametrize(
    ("leads", "expected"), [(["MLII"], [[2, 4], [5, 6]]), (["MLII", "V1"], [[3, 4], [5, 6]])]
)
def test_time_is_unusable_only_where_all_signals_are_unreadable(leads, expected):
    write_record(leads=leads)
    noise = [(1, "~", 0x03), (2, "~", 0x11), (3, "~", 0x33), (4, "~", 0), (5, "~", -1), (6, "~", 1)]
    write_marks([(0, "+", "(N"), *noise])
    assert episode_lists(read()) == {"unusable": expected}
    write_marks(noise)
    assert read().episodes is None


def test_overlapping_episodes_and_a_models_classes_are_read_back():
    write_record(signal=np.sin(np.arange(30 * SFREQ)))
    episodes = {
        "af": [[0, 10]],
        "paced": [[0, 6], [8, 12]],
        "v-run": [[3, 4]],
        "wide-rhythm": [[3.5, 14]],
        "fast-activity": [[15, 18]],
        "unusable": [[18, 20]],
        "av-block": [[21, 25]],
        "flutter": [[22, 23]],
        "svt": [[26, 30]],
    }
    classes = np.array(["N", "L", "Q", "früh\n"])
    spans = {kind: np.array(pairs, float) for kind, pairs in episodes.items()}
    written = Annotations(np.array([0, 3, 4, 29.999]), classes, classes, spans)
    Path("a.pinnac").write_bytes(encode_annotations(written, SFREQ, 30))
    annotations = read("a.pinnac", classes.tolist())
    assert episode_lists(annotations) == episodes
    assert annotations.onsets.tolist() == [0, 3, 4, 29.996]
    assert annotations.labels.tolist() == classes.tolist()

    marks = wfdb.rdann("a", "pinnac")
    rhythms = [t for symbol, t in zip(marks.symbol, marks.aux_note, strict=True) if symbol == "+"]
    assert rhythms[:4] == ["(AFIB", "(VT", "(VT", "(AFIB"]
    assert marks.sample[np.isin(marks.symbol, ["[", "]"])].tolist() == [15 * SFREQ, 18 * SFREQ]
    assert marks.subtype[np.equal(marks.symbol, "~")].tolist() == [-1, 0]
    assert len({*zip(marks.sample, marks.num, strict=True)}) == len(marks.sample)


def test_a_damaged_file_is_refused_with_its_cause():
    write_record()
    write_marks([(1, "N"), (2, "N"), (500, "N")])
    with pytest.raises(InputError, match="another record"):
        read()
    Path("a.atr").write_bytes(Path("a.atr").read_bytes()[:-2])
    with pytest.raises(InputError, match="truncated"):
        read()
    write_marks([(0, '"', "## checked"), (1, "N"), (2, "N")])  # wfdb would never return
    with pytest.raises(InputError, match="Remove that comment"):
        read()


def test_what_annotations_writes_gives_the_same_findings():
    write_record(signal=np.r_[SIGNAL, SIGNAL, hearts.fibrillation(60), SIGNAL])
    first = table(run("predict a --annotations marks --summary first.json", "pinnac"))
    second = table(run("predict a --labels-from marks --summary second.json", "pinnac"))
    assert [row["label"] for row in second] == [row["label"] for row in first]
    onsets = [[float(row["onset_s"]) for row in rows] for rows in (first, second)]
    np.testing.assert_allclose(*onsets, atol=1 / SFREQ)
    before, after = (
        json.loads(Path(f"{name}.json").read_text())[0]["episodes"] for name in ("first", "second")
    )
    assert {"af", "v-run"} <= {episode["kind"] for episode in before}
    assert after == [pytest.approx(episode, abs=2 / SFREQ) for episode in before]


def test_labels_from_takes_an_annotator_a_folder_or_a_file():
    write_record()
    write_marks([*zip(TIMES, "LA" + LABELS[2:], strict=True)])
    Path("marks").mkdir()
    write_marks([*zip(TIMES, "F" + LABELS[1:], strict=True)], annotator="pinnac", write_dir="marks")
    shutil.copy("a.atr", "checked [1]")
    assert labels("a --labels-from atr") == labels("a --labels-from 'checked [1]'")
    assert labels("a --labels-from atr") == "NS" + LABELS[2:]
    assert labels("a --labels-from atr --events A,V") == "SVVV"
    for options in ("marks", "marks/a.pinnac", "pinnac --annotations marks"):
        assert labels(f"a --labels-from {options}") == "F" + LABELS[1:]

    write_record("b")
    shutil.copy("a.atr", "a.pinnac")
    write_marks([(0, "+", "(AFIB")], annotator="rhythm")
    for arguments, cause in {
        "a --labels-from qrs": "finds no annotations",
        "a b --labels-from a.atr": "names one file",
        "a --labels-from pinnac --annotations marks": "differ",
        "a --labels-from rhythm": "no beats",
        "a --markers rhythm": "fewer than two beats",
        "a --labels-from atr --markers atr": "Give one",
        "a --labels-from atr --out a.atr --overwrite": "an input",
    }.items():
        assert cause in run(f"predict {arguments}", "pinnac", 2).stderr


def test_the_manuals_correction_is_reported_and_never_overwritten(manual_commands, manual_example):
    for name in ("100", "101"):
        write_record(name, np.r_[SIGNAL, np.tile(SIGNAL[: 16 * SFREQ], 17)])
        write_marks([*zip(TIMES, LABELS, strict=True)], name)
    assert "Gross" in manual_commands("ecg-scoring.md")[0].stdout
    manual_example("ecg-scoring.md")
    corrected = Path("marks/100.pinnac").read_bytes()

    assert "--overwrite" in run("predict 100 --annotations marks", "pinnac", 2).stderr
    options = "--labels-from pinnac --annotations marks --overwrite --report page.html"
    assert labels(f"100 {options}").startswith("VNN")
    assert "100.pinnac" in Path("page.html").read_text(encoding="utf-8")
    assert Path("marks/100.pinnac").read_bytes() == corrected
    assert labels("100 --annotations marks --overwrite").startswith("NNN")
    assert Path("marks/100.pinnac").read_bytes() != corrected


def test_an_edit_that_keeps_the_checksum_is_noticed_and_an_earlier_releases_file_is_replaced():
    write_record()
    write_marks([*zip(TIMES, LABELS, strict=True)], annotator="pinnac", fs=SFREQ)
    run("predict a --annotations .", "pinnac")
    Path("a.pinnac").write_bytes(Path("a.pinnac").read_bytes().replace(b"(VT", b"(VF"))
    assert "uncorrected" in run("predict a --annotations .", "pinnac", 2).stderr


def test_the_readers_notes_reach_the_page():
    write_record()
    Path("a.dat").write_bytes(Path("a.dat").read_bytes()[: 2 * 15 * SFREQ])
    result = run("predict a --report page.html", "pinnac")
    assert result.stderr.count("it is truncated") == 1
    assert "it is truncated" in Path("page.html").read_text(encoding="utf-8")
