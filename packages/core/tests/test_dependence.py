"""People in paths, and the copies, overlaps and blocks that no split may separate."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from physioprior import InputError, Trials, load_dataset
from physioprior.evaluation import split
from physioprior.evaluation.dependence import Dependence, find_blocks
from physioprior.io.subjects import find_subjects
from physioprior.signals.trials import concatenate_trials


@pytest.mark.parametrize(
    ("paths", "labels", "expected"),
    [
        ("sub-01/ses-2/a.edf subject_3.edf S001R04.edf", "", "1 3 1"),
        (
            "P01_run4.edf p01-run8.edf P02S1.edf C01_a.edf patient_7.edf",
            "",
            "P01 P01 P02 C01 PATIENT7",
        ),
        ("A01T.gdf A01E.gdf B0103T.gdf s02_left.csv", "", "A01 A01 B01 2"),
        ("P01/S01.edf P01/S02.edf", "", "P01 P01"),
        ("P300_1.edf run01.edf s1.edf /mnt/p1/lab/data/a.edf", "", "? ? ? ?"),
        ("lab/ann/day1/a.edf lab/ann/day2/a.edf lab/Bob/eeg/a.edf", "", "ann ann Bob"),
        ("day1/a.edf ses-2/a.edf 2026-03-01/a.edf train/a.edf", "", "? ? ? ?"),
        ("ill/a.edf ill/b.edf well/c.edf well/d.edf", "ill ill well well", "? ? ? ?"),
        ("ill/ann/a.edf well/bob/a.edf", "ill well", "ann bob"),
        ("ann_run1.edf Ann_run2.edf bob_run1.edf", "a a b", "ann ann bob"),
        ("eyes_open_run1.edf eyes_closed_run1.edf", "open closed", "? ?"),
    ],
)
def test_the_person_in_a_path(paths, labels, expected):
    assert find_subjects([Path(path) for path in paths.split()], labels.split()) == expected.split()


def test_stated_people_come_first_and_must_fit_the_files():
    paths = [Path("sub-01.edf"), Path("sub-02.edf"), Path("c.edf")]
    assert find_subjects(paths, stated=["A", "a", "B"]) == ["A", "A", "B"]
    with pytest.raises(InputError, match="2 names for 3 files"):
        find_subjects(paths, stated=["A", "B"])


def make_windows(starts, labels, seed=0, session="1"):
    """Windows of 256 samples from noise in whole µV, under strong mains."""
    signal = np.random.default_rng(seed).normal(0, 10, (3, max(starts) + 256))
    signal = np.round(signal + 300 * np.sin(2 * np.pi * np.arange(signal.shape[1]) / 4))
    windows = np.stack([signal[:, start : start + 256] for start in starts])
    names = {"subjects": ["1"] * len(starts), "sessions": [session] * len(starts)}
    return Trials(windows, 200, labels=labels, **names)


def test_overlap_is_found_in_any_order_offset_and_scale():
    rng = np.random.default_rng(0)
    starts = rng.permutation(rng.integers(30, 400, 80).cumsum())
    trials = make_windows(starts, np.arange(80) % 2)
    changed = (trials.signals - rng.normal(0, 50, (80, 3, 1))) * rng.uniform(0.5, 2, (80, 3, 1))
    shared = Dependence.from_trials(replace(trials, signals=changed)).shared.toarray()
    lags = np.abs(starts - starts[:, None])
    assert shared[(lags > 0) & (lags < 200)].all()
    assert not shared[lags >= 256].any()


@pytest.mark.parametrize(
    ("labels", "blocks"),
    [
        ("abababbaab", "0123456789"),
        ("aaaaabbbbb", "0000011111"),
        ("aaaaaaaaaa", "0000000000"),
        ("rararararbrbrbrb", "0121314156768696"),  # rest between all trials
    ],
)
def test_blocks_are_runs_only_where_chance_would_not_make_them(labels, blocks):
    names = np.full(len(labels), "?")
    assert "".join(map(str, find_blocks(np.array(list(labels)), names, names))) == blocks


def test_a_split_keeps_blocks_whole_and_trains_on_nothing_that_overlaps_its_test():
    starts, blocks = 64 * np.arange(120), np.arange(120) // 10
    folds = split(make_windows(starts, blocks % 2), "kfold")
    assert sorted(np.concatenate([fold.test for fold in folds])) == list(range(120))
    for train, test in folds:
        assert not set(blocks[train]) & set(blocks[test])
        assert np.abs(starts[train] - starts[test, None]).min() == 256
    with pytest.raises(InputError, match="form one block"):
        split(make_windows(4 * starts, blocks // 6), "kfold")


def test_a_session_is_not_tested_on_its_copy():
    first, second = (
        make_windows(256 * np.arange(20), np.arange(20) % 2, seed, str(seed)) for seed in (1, 2)
    )
    copy = replace(first, sessions=["3"] * 20)
    ((train, _),) = split(concatenate_trials([first, second, copy]), "holdout")
    assert train.tolist() == list(range(20, 40))


@pytest.mark.realdata
@pytest.mark.parametrize(
    ("name", "folder"), [("physionet-mi", "eegmmidb"), ("sam40", "sam40"), ("files", "bciiv2b")]
)
def test_independent_real_trials_share_nothing(real_data, name, folder):
    assert not Dependence.from_trials(load_dataset(name, real_data(folder))).shared.nnz
