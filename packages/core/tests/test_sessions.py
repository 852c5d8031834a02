"""Folds within a session, shares of the training data, and the EOG that travels with trials."""

import csv
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
import pytest

from physioprior import load_dataset
from physioprior.evaluation.folds import Cohort, stratified_sample
from physioprior.evaluation.protocols import PROTOCOLS
from physioprior.evaluation.statistics.subject_scores import SubjectScores
from physioprior.signals.inputs import as_trials
from physioprior.signals.processing.windows import Windows
from physioprior.studies.baselines.rows import TANGENT_SPACE
from physioprior.studies.declarations import Study, Table
from physioprior.studies.reports.sections.contrasts import Contrast
from physioprior.studies.reproduce import reproduce
from physioprior.studies.runs.options import Options
from physioprior.studies.runs.progress import merge_similar_notes

DATA = load_dataset("simulated", subjects=[1, 2], form="sessions")


@pytest.mark.parametrize(
    ("protocol", "sessions"), [("kfold", "12"), ("kfold-first", "1"), ("kfold-last", "2")]
)
def test_eeg_folds_stay_within_a_session_and_test_each_trial_once(protocol, sessions):
    cohort = Cohort(DATA.subjects, DATA.sessions, DATA.labels, session_folds=8)
    folds = PROTOCOLS[protocol].split(cohort)
    for fold in folds:
        rows = np.r_[fold.train, fold.test]
        assert (len(set(rows)), len(set(DATA.sessions[rows]))) == (96, 1)
        assert set(DATA.subjects[rows]) == {fold.subject}
        assert np.unique(DATA.labels[fold.test], return_counts=True)[1].tolist() == [3] * 4
    tested = np.sort(np.concatenate([fold.test for fold in folds]))
    np.testing.assert_array_equal(tested, np.flatnonzero(np.isin(DATA.sessions, list(sessions))))


def test_shares_of_the_training_data_are_balanced_and_nested():
    rows = np.arange(96)
    half, quarter = (stratified_sample(rows, DATA.labels, fraction) for fraction in (0.5, 0.25))
    assert np.unique(DATA.labels[quarter], return_counts=True)[1].tolist() == [6] * 4
    assert set(quarter) < set(half) < set(rows)


def test_a_subjects_folds_count_as_one_observation():
    Path("claims.csv").write_text("table,dataset,protocol,model,accuracy\n")
    table = Table(
        "main", "", "kfold-first", [TANGENT_SPACE], form="sessions", training_shares=[0.5]
    )
    study = Study(
        "toy", "", "", "simulated", [table], Path("claims.csv"), session_folds={"quick": 2}
    )
    (chapter,) = reproduce(study, Options(subjects=["1", "2"], jobs=1, out=Path("out"))).chapters
    rows = list(csv.DictReader(Path("out/results.csv").read_text().splitlines()))
    sizes = [(row["condition"], row["n_train"]) for row in rows]
    assert sizes == [("clean", "48")] * 4 + [("train-50pct", "24")] * 4
    per_subject = np.reshape([float(row["accuracy"]) for row in rows[:4]], (2, 2)).mean(axis=1)
    assert chapter.summary.standings[0].scores.per_unit == pytest.approx(per_subject)


@pytest.mark.parametrize(
    ("gains", "words"),
    [
        ([2] * 6, "helps: +2.0 points (p = 0.031)."),
        ([1] * 7 + [33], "helps: +5.0 points (p = 0.008, borderline)."),
        ([0] * 5 + [-0.1], "+0.0 points (p = 1.000)."),
        ([-2] * 6, "harms"),
        ([3, 3, 3, 3, 3, -4], "no clear difference"),
        ([2] * 3, "3 subjects cannot test"),
    ],
)
def test_a_contrast_claims_only_what_its_test_shows(gains, words):
    both = (0.6 + np.array(gains) / 100, np.full(len(gains), 0.6))
    contrast = Contrast(*(SubjectScores("accuracy", list(values), values) for values in both))
    assert words in contrast.sentence("It")


@pytest.mark.parametrize("layout", ["gdf", "moabb"])
def test_eog_stays_beside_its_trials_and_out_of_the_eeg(layout, graz):
    getattr(graz, layout)(Path("data"), "2b", subject=1)
    trials = load_dataset("bci-iv-2b", "data")
    np.testing.assert_allclose(trials.eog.signals, np.full((40, 3, 1000), 99), atol=0.01)
    assert Windows().split_trials(trials[:2].crop(0, 750)).eog.shape == (6, 3, 500)
    assert replace(trials, signals=trials.signals[..., ::2]).eog is None
    assert replace(trials, eog=None).fingerprint() != trials.fingerprint()


def test_a_gap_in_the_eog_does_not_cost_the_eeg():
    volts = 1e-6 * DATA.signals[:4, :2]
    volts[0, 1, 5] = np.nan
    info = mne.create_info(["C3", "eye"], 128, ["eeg", "eog"])
    trials = as_trials(mne.EpochsArray(volts, info, verbose="error"), None, None, "uV")
    assert (trials.ch_names, trials.eog) == (("C3",), None)


def test_notes_that_differ_only_in_their_numbers_are_given_once():
    flat = [f"net-1: {count} of 90 trials are flat." for count in range(2, 7)]
    others = ["net-2: 2 of 90 trials are flat.", *(f"net-1: C{i} is absent." for i in range(1, 6))]
    assert merge_similar_notes([*flat, *others, *flat]) == [
        "net-1: 2 of 90 trials are flat. The cells' files hold 4 more notes like this.",
        *others,
    ]
