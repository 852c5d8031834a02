"""svdb, qtdb and cinc2017, and scoring one database after training on the others."""

import shutil
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import wfdb

from physioprior import InputError, load_dataset
from physioprior.evaluation.folds import Cohort
from physioprior.evaluation.protocols import cross_database_folds

BEAT_TIMES = np.array([1, 2, 2.5, 4, 5])


def write_record(folder, name, sfreq, leads=("MLII", "V1"), annotated=BEAT_TIMES):
    Path(folder).mkdir(parents=True, exist_ok=True)
    times = np.arange(6 * sfreq) / sfreq
    lead = np.exp(-(((times[:, None] - BEAT_TIMES) / 0.03) ** 2)).sum(axis=1)
    signals, count = np.c_[lead, -lead][:, : len(leads)], len(leads)
    options = {"fmt": ["16"] * count, "write_dir": str(folder)}
    wfdb.wrsamp(name, sfreq, ["mV"] * count, list(leads), signals, **options)
    symbols = [*"NNSVNN"][: len(annotated)]
    wfdb.wrann(name, "atr", np.round(annotated * sfreq).astype(int), symbols, write_dir=str(folder))


@pytest.mark.parametrize(
    ("name", "record", "sfreq"), [("svdb", "800", 128), ("qtdb", "sel301", 250)]
)
def test_a_database_is_fetched_and_cut_as_mit_bih_is(name, record, sfreq, site):
    write_record("site", record, sfreq, ("ECG1", "ECG2"))
    site.physionet(name, "site")
    beats = load_dataset(name, subjects=[record])
    assert (beats.shape, beats.sfreq, "".join(beats.labels)) == ((5, 200), 360, "NNSVN")
    np.testing.assert_allclose(beats.onsets, BEAT_TIMES, atol=0.005)
    np.testing.assert_allclose(beats.signals.argmax(axis=1), 100, atol=1)


def test_an_annotation_just_past_the_end_is_dropped_and_a_later_one_refused():
    write_record("svdb", "860", 128, annotated=np.r_[BEAT_TIMES, 6])
    assert len(load_dataset("svdb", ".")) == 5
    write_record("svdb", "860", 128, annotated=np.r_[BEAT_TIMES, 7])
    with pytest.raises(InputError, match="outside the signal"):
        load_dataset("svdb", ".")


def test_qtdb_has_no_cut_of_another_database_and_a_patient_once():
    for name in ("sel100", "sel803", "sele0124", "sele0126"):
        write_record("qtdb", name, 250)
    beats = load_dataset("qtdb", ".")
    assert Counter(beats.subjects) == {"sele0124": 10}
    assert (np.diff(beats.onsets) > 0).all()


@pytest.mark.parametrize(
    ("name", "data", "train", "test"),
    [
        ("svdb", ".", {"mitdb/101", "qtdb/sel301"}, {"800"}),
        ("qtdb", "qtdb", {"mitdb/101", "svdb/800"}, {"sel301"}),
        ("mitdb", ".", {"svdb/800", "qtdb/sel301"}, {"100"}),
    ],
)
def test_the_other_databases_train_and_ds2_never_does(name, data, train, test):
    for record in ("mitdb/100", "mitdb/101", "svdb/800", "qtdb/sel301"):
        write_record(*record.split("/"), 360)
    beats = load_dataset(name, data, form="across")
    (fold,) = cross_database_folds(Cohort.from_examples(beats))
    assert [set(beats.subjects[rows]) for rows in fold] == [train, test]


def test_cinc2017_is_fetched_with_its_latest_labels_even_after_a_failure(site):
    for name in ("A00001", "A00002"):
        write_record("zipped/training2017", name, 300, ["ECG"])
    Path("zipped/training2017/REFERENCE.csv").write_text("A00001,N\nA00002,N\n")
    shutil.make_archive("site/training2017", "zip", "zipped")
    Path("site/REFERENCE-v3.csv").write_text("A00001,A\nA00002,~\n")
    site.physionet("challenge-2017", "site")
    site.faults["training2017.zip"].extend(["corrupt"] * 4)
    with pytest.raises(InputError, match=r"download failed: training2017\.zip .* wrong checksum"):
        load_dataset("cinc2017")
    strips = load_dataset("cinc2017")
    assert (strips.shape, strips.sfreq) == ((2, 1800), 300)
    assert dict(zip(strips.subjects, strips.labels, strict=True)) == {
        "A00001": "af",
        "A00002": "unreadable",
    }


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ("A00001,X\n", "Line 1"),
        ("A00001,N\nA00001,A\n", "Line 2"),
        ("", "empty"),
        ("A9,N", "missing"),
    ],
)
def test_wrong_labels_of_cinc2017_are_explained(labels, message):
    write_record("cinc2017", "A00001", 300, ["ECG"])
    Path("cinc2017/REFERENCE.csv").write_text(labels)
    with pytest.raises(InputError, match=message):
        load_dataset("cinc2017", ".")
