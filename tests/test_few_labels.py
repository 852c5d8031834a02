"""The protocol ``new-person``, and the table ``few-labels``."""

import csv
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from commands import run

from pa_tcnet.study.tables import STUDY
from physioprior import InputError, load_dataset
from physioprior.evaluation import split
from physioprior.evaluation.folds import Cohort
from physioprior.evaluation.protocols import new_subject_folds
from physioprior.studies.runs.cells import StudyData, run_cell
from physioprior.studies.runs.options import Options
from physioprior.studies.runs.planning import plan_cells

DAYS = load_dataset("simulated", subjects=[1, 2], form="sessions")
HANDS = DAYS[np.isin(DAYS.labels, ["left_hand", "right_hand"])]
TABLE = next(table for table in STUDY.tables if table.name == "few-labels")


def test_the_later_session_is_scored_after_several_balanced_draws_from_the_earlier():
    for fold in new_subject_folds(Cohort.from_examples(DAYS)):
        assert fold.subject not in DAYS.subjects[fold.train]
        assert len({tuple(sorted(split.pool[:8])) for split in fold.calibration_splits}) == 5
        for draw in fold.calibration_splits:
            assert set(DAYS.subjects[np.r_[draw.pool, draw.test]]) == {fold.subject}
            assert (set(DAYS.sessions[draw.pool]), set(DAYS.sessions[draw.test])) == (
                {"1"},
                {"2"},
            )
            assert np.unique(DAYS.labels[draw.pool[:8]], return_counts=True)[1].tolist() == [2] * 4


def test_in_one_session_each_trial_is_scored_without_having_calibrated():
    data = load_dataset("simulated", subjects=[1, 2])
    for fold in new_subject_folds(Cohort.from_examples(data)):
        assert (
            np.bincount(fold.test)[data.subjects[: fold.test.max() + 1] == fold.subject].min() == 5
        )
        assert not any(np.isin(split.test, split.pool).any() for split in fold.calibration_splits)
    lacking = DAYS[(DAYS.labels != "feet") | (DAYS.sessions == "2")]
    with pytest.raises(InputError, match="no trial of feet"):
        new_subject_folds(Cohort.from_examples(lacking))
    with pytest.raises(InputError, match="Unknown protocol"):
        split(data, "new-person")


@pytest.mark.parametrize("model", TABLE.models, ids=lambda model: model.name)
def test_only_the_drawn_labels_reach_a_model(model):
    options = Options(budget="smoke", device="cpu")
    table = replace(TABLE, conditions=["labelled-0", "labelled-10"])
    cell = plan_cells(table, StudyData("simulated", HANDS), options, "", models=[model])[0]
    drawn = np.concatenate([split.pool[:10] for split in cell.fold.calibration_splits])
    swapped = np.where(HANDS.labels == "left_hand", "right_hand", "left_hand")

    def probabilities(changed):
        labels = np.where(changed & (HANDS.subjects == "1"), swapped, HANDS.labels)
        material = StudyData("simulated", replace(HANDS, labels=labels))
        return run_cell(replace(cell, data=material)).probabilities

    is_drawn = np.isin(np.arange(len(HANDS)), drawn)
    others, theirs = probabilities(~is_drawn), probabilities(is_drawn)
    np.testing.assert_equal(others, run_cell(cell).probabilities)
    np.testing.assert_equal(theirs["labelled-0"], others["labelled-0"])
    assert (theirs["labelled-10"] == others["labelled-10"]).all() == (model.name == "erd-pattern")


def test_the_table_has_the_counts_that_the_data_allow():
    flags = "--dataset simulated --table few-labels --subjects 1,2 --jobs 1 --out out"
    result = run(f"reproduce {flags} --models hands,erd-pattern", "pa_tcnet")
    assert "lacks labelled-40" in result.stderr
    with Path("out/results.csv").open() as file:
        conditions = {row["condition"] for row in csv.DictReader(file)}
    assert conditions == {f"labelled-{count}" for count in (0, 10, 20, "all")}
    assert 'alt="Learning a person"' in Path("out/report.html").read_text(encoding="utf-8")
    assert "only with each other" in run(f"reproduce {flags} --protocol loso", "pa_tcnet", 2).stderr


@pytest.mark.parametrize("package", ["snn_mi", "neurophysnet", "neurograph_tsc"])
def test_the_other_packages_have_the_table_too(package):
    model = f"{package.replace('_', '-')}-tuned"
    flags = "--dataset simulated --table few-labels --subjects 1,2 --budget smoke --jobs 1"
    assert f"trials, {model} reaches" in " ".join(
        run(f"reproduce {flags} --models {model}", package).stdout.split()
    )
