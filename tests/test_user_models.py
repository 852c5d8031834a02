"""A user's own model in `bench`, `reproduce` and `physioprior.bench`."""

import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from textwrap import dedent

import numpy as np
import pandas as pd
import pytest
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from sklearn.base import BaseEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, GroupKFold, LeaveOneGroupOut, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC
from torch import nn
from typer.testing import CliRunner

import physioprior
from physioprior import InputError, UserModel, load_dataset
from physioprior.cli.main import app
from physioprior.studies.bench import installed_papers
from physioprior.studies.reproduce import reproduce
from physioprior.studies.runs.options import Options
from snn_mi import SNNClassifier

TRIALS = load_dataset("simulated", subjects=[1, 2, 3])
BENCH = "bench --dataset simulated --table simulated-people --subjects 1,2,3 --protocol loso"
MINE = """
    import numpy as np
    from sklearn.base import BaseEstimator

    class Mine(BaseEstimator):
        def fit(self, X, y):
            with open("fits", "a") as log:
                log.write("x")
            print("chatter")
            self.weights_ = np.random.normal(size=X.shape[1])  # VERSION 1
            return self

        def predict(self, X):
            return (X[..., 0] @ self.weights_ > 0).astype(int)

    mine = Mine()
"""


def write(name, source):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text(dedent(source).lstrip())


def run(models, options="", status=0):
    result = CliRunner().invoke(app, f"{BENCH} --jobs 1 --models {models} {options}")
    assert result.exit_code == status, (result.output, result.exception)
    return result


def summary():
    return pd.read_csv("results/bench/summary.csv").set_index("model")


def n_fits():
    return len(Path("fits").read_text())


def bench(models, data=TRIALS, **options):
    return physioprior.bench(models, data, protocol="loso", jobs=1, **options).set_index("model")


class Spy(BaseEstimator):
    calls = []  # noqa: RUF012

    def __init__(self, sfreq=None, ch_names=None, random_state=None):
        self.sfreq, self.ch_names, self.random_state = sfreq, ch_names, random_state

    def fit(self, X, y):
        Spy.calls.append({"X": X.copy(), "y": y, **self.get_params()})
        X[:] = 0
        return self

    def predict(self, X):
        return np.zeros(len(X), int)


class Adapting(Spy):
    def fit(self, X, y, groups, X_target, groups_target):
        Spy.calls.append({"groups": groups, "X_target": X_target, "groups_target": groups_target})
        return self


class PerSubject(Spy):
    def predict(self, X, groups):
        return (groups == "2").astype(int)


@pytest.fixture(autouse=True)
def no_earlier_calls():
    Spy.calls.clear()


def test_a_pipeline_scores_as_in_scikit_learn():
    pipeline = make_pipeline(Covariances("oas"), TangentSpace(), SVC())  # it has no probabilities
    X, y, groups = TRIALS.signals.astype(float), TRIALS.labels, TRIALS.subjects
    expected = cross_val_score(pipeline, X, y, groups=groups, cv=LeaveOneGroupOut())
    row = bench({"svm": pipeline}).loc["svm"]
    assert pd.read_csv("results/bench/results.csv")["accuracy"].tolist() == expected.tolist()
    assert (row["accuracy"], row["uses_target"]) == (pytest.approx(expected.mean()), 0)


def test_a_model_gets_its_own_copy_in_microvolts_and_the_settings_of_the_run():
    bench({"spy": Spy()}, replace(TRIALS, signals=TRIALS.signals * 1e-6, unit="V"), seed=7)
    assert len(Spy.calls) == 3
    for call, subject in zip(Spy.calls, "123", strict=True):
        train = TRIALS[TRIALS.subjects != subject]
        np.testing.assert_allclose(call["X"], train.signals, rtol=1e-5)
        assert call["y"].tolist() == (train.labels == "right_hand").tolist()
        assert (call["sfreq"], call["ch_names"], call["random_state"]) == (128, TRIALS.ch_names, 7)


def test_a_band_and_a_rate():
    bench({"spy": UserModel(Spy(), band=(8, 12), sfreq=64)})
    power = np.square(np.abs(np.fft.rfft(Spy.calls[0]["X"]))).sum(axis=(0, 1))  # 0.5 Hz per bin
    assert (Spy.calls[0]["sfreq"], len(power)) == (64, 65)
    assert power[14:27].sum() > 0.97 * power.sum()


def test_a_model_that_asks_for_more_gets_it_and_is_marked():
    search = GridSearchCV(LogisticRegression(), {"C": [1]}, cv=GroupKFold(2))
    models = {"adapting": Adapting(), "per-subject": PerSubject()}
    models["search"] = make_pipeline(Covariances("oas"), TangentSpace(), search)
    rows = bench(models)
    assert rows[["uses_target", "uses_subjects"]].values.tolist() == [[1, 1], [1, 1], [0, 1]]
    call = Spy.calls[0]
    assert (set(call["groups"]), set(call["groups_target"])) == ({"2", "3"}, {"1"})
    np.testing.assert_array_equal(call["X_target"], TRIALS[TRIALS.subjects == "1"].signals)
    assert "adapting †" in Path("results/bench/report.html").read_text(encoding="utf-8")


def test_a_model_that_adapts_without_asking_is_marked_too():
    def pipeline(adapts):
        return make_pipeline(
            Covariances("oas"), TangentSpace(tsupdate=adapts), LogisticRegression()
        )

    rows = bench({"plain": pipeline(False), "adapts": pipeline(True)})
    assert rows["uses_target"].tolist() == [0, 1]


def test_an_earlier_fit_on_the_test_data_is_dropped():
    labels = np.random.default_rng(0).permutation(TRIALS.labels)
    model = LogisticRegression(C=1e6, warm_start=True, max_iter=200)
    pipeline = make_pipeline(Covariances("oas"), TangentSpace(), model)
    assert pipeline.fit(TRIALS.signals, labels).score(TRIALS.signals, labels) > 0.95
    pipeline.set_params(logisticregression__tol=1e3)  # so a warm start would not move
    assert bench({"old": pipeline}, replace(TRIALS, labels=labels))["accuracy"].item() < 0.7


class LogPower(nn.Module):
    def __init__(self):
        super().__init__()
        self.readout = nn.Sequential(nn.LazyBatchNorm1d(), nn.LazyLinear(2))

    def forward(self, x):
        return self.readout(x.var(dim=-1).log())


def test_our_loop_trains_a_module_and_shuffled_labels_take_it_to_chance():
    model = UserModel(LogPower(), band=(8, 30), learning_rate=0.03)
    trials = load_dataset("simulated", subjects=range(1, 7))
    rows = bench({"power": model}, trials, shuffled_labels=True).set_index("condition")
    assert rows.loc["clean", "accuracy"] > 0.6 > rows.loc["shuffled-labels", "accuracy"]
    assert rows.loc["clean", "parameters"] == 2 * 15 + 2 * 16


def test_braindecodes_classifier_and_network_and_our_own_estimator():
    write(
        "deep.py",
        """
        from braindecode import EEGClassifier

        def skorch():
            return EEGClassifier("ShallowFBCSPNet", max_epochs=1, train_split=None)
        """,
    )
    ours = {"ours": SNNClassifier.tuned(epochs=1)}
    rows = bench(["deep.py:skorch", "braindecode.models:EEGNet", ours], budget="smoke")
    assert rows.index.tolist() == ["skorch", "EEGNet", "ours"]
    assert rows["accuracy"].between(0.3, 0.9).all()


def test_a_file_with_the_usual_parts_of_research_code():
    write(
        "lab.py",
        """
        import enum, functools, logging
        from dataclasses import dataclass
        import torch
        from braindecode import EEGClassifier
        from braindecode.models.base import EEGModuleMixin

        log = logging.getLogger(__name__)
        Pooling = enum.Enum("Pooling", "MEAN MAX")

        @dataclass
        class Config:
            pooling: Pooling = Pooling.MEAN

        @functools.lru_cache
        def window(n):
            return torch.hann_window(n)

        class Net(EEGModuleMixin, torch.nn.Module):
            def __init__(self, n_chans=None, n_outputs=None, n_times=None):
                super().__init__(n_chans=n_chans, n_outputs=n_outputs, n_times=n_times)
                self.config, self.final_layer = Config(), torch.nn.Linear(n_chans, n_outputs)

            def forward(self, x):
                log.debug("%s", self.config)
                return self.final_layer((x * window(x.shape[-1])).std(dim=-1))

        wrapped = EEGClassifier(Net, max_epochs=1, train_split=None)

        if __name__ == "__main__":
            raise SystemExit("This is for running it as a script.")
        """,
    )
    run("lab.py:Net,lab.py:wrapped", "--budget smoke")
    assert "Reusing 6 of 6" in run("lab.py:wrapped,lab.py:Net", "--budget smoke").stderr


def test_beats():
    beats = load_dataset("simulated", form="aami")
    models = {
        "linear": LogisticRegression(),
        "net": lambda: nn.Sequential(nn.Flatten(), nn.LazyLinear(len(set(beats.labels)))),
    }
    rows = physioprior.bench(models, beats, jobs=1, budget="smoke").set_index("model")
    assert rows["protocol"].tolist() == ["inter-patient"] * 2
    assert rows.loc["linear", "accuracy"] > rows.loc["linear", "chance_accuracy"]


def test_cells_are_reused_until_the_file_or_its_helper_changes():
    write("models/helper.py", MINE)
    write("models/main.py", "from helper import Mine\nmine = Mine()")
    assert "chatter" not in run("models/main.py:mine").stdout
    run("./models/main.py:mine")
    assert n_fits() == 3
    write("models/helper.py", MINE.replace("VERSION 1", "VERSION 2"))
    run("models/main.py:mine")
    assert n_fits() == 6
    write("models/main.py", "from helper import Mine\nmine = Mine()  # edited")
    run("models/main.py:mine")
    assert (n_fits(), summary().index.tolist()) == (9, ["mine"])


def test_a_module_in_the_working_folder_and_a_run_in_workers_give_the_same():
    write("lab_models.py", MINE)
    run("lab_models:mine")
    run("lab_models.py:Mine", "--jobs 2")
    assert summary().loc["mine", "kappa"] == summary().loc["Mine", "kappa"]


def test_a_script_resumes_in_a_new_process():
    script = dedent(MINE) + dedent(
        """
        import physioprior, torch
        net = torch.nn.Sequential(torch.nn.Flatten(), torch.nn.LazyLinear(2))
        mine.kinds = {"left", "right", "rest"}
        data = physioprior.load_dataset("simulated", subjects=[1, 2])
        physioprior.bench({"mine": mine, "net": net}, data, protocol="loso", jobs=1, budget="smoke")
        """
    )
    write("script.py", script)
    for hash_seed in "12":
        environment = os.environ | {"PYTHONHASHSEED": hash_seed}
        done = subprocess.run([sys.executable, "script.py"], env=environment, capture_output=True)
    assert b"Reusing 4 of 4" in done.stderr, done.stderr


def test_a_failure_in_one_fold_costs_no_other_model():
    write("mine.py", MINE)
    write(
        "fragile.py",
        """
        import numpy as np

        class Fragile:
            def fit(self, X, y, groups):
                if "2" not in groups:
                    np.linalg.inv(np.zeros((2, 2)))
            def predict(self, X):
                return np.zeros(len(X))
        """,
    )
    errors = run("fragile.py:Fragile,mine.py:mine,csp-lda", status=1).stderr
    assert (
        "Fragile, testing subject 2: LinAlgError: Singular matrix (fragile.py:6, raised" in errors
    )
    assert summary().index.tolist() == ["csp-lda", "mine"]


@pytest.mark.parametrize(
    ("source", "status", "message"),
    [
        ("x = (", 2, "SyntaxError: '(' was never closed (bad.py:1)"),
        ("\nimport absent_library", 2, "No module named 'absent_library' (bad.py:2)"),
        ("def other(): pass", 2, "bad.py has no x. It defines: other."),
        ("x = 3", 2, "bad.py:x gives a int"),
        ("def x(): pass", 2, "bad.py:x gives a NoneType"),
        ("def x(width): pass", 2, "missing a required argument: 'width'"),
        ("def x():\n  raise SystemExit(0)", 2, "SystemExit: 0 (bad.py:2)"),
        ("from sklearn.svm import SVC\n\nx = SVC()", 1, "(bad.py:3, raised in validation.py"),
        ("from torch import nn\nx = nn.LazyLinear(2)", 2, "to (2, 15, 2). Return one logit"),
        ("class x:\n  fit = predict = lambda *_: ['left']", 2, "Return one of the training labels"),
        ("class x:\n  fit = predict = lambda *_: __import__('sys').exit(0)", 1, "(bad.py:2)"),
        ("class x:\n  fit = predict_proba = lambda _, X, *y: X[:, :2, 0] * 1e999 * 0", 2, "NaN"),
        ("import threading as t\nclass x:\n  fit = predict = t.Lock()", 2, "cannot be copied"),
    ],
)
def test_a_mistake_in_the_file_is_explained(source, status, message):
    write("bad.py", "# mine" * source.startswith("\n") + source)
    assert message in run("bad.py:x", status=status).stderr
    assert not Path("results/bench/results.csv").exists()


@pytest.mark.parametrize(
    ("models", "message"),
    [("mine.py", "mine.py:NAME"), ("absent.py:x", "no such file"), ("absent:x", "No module named")],
)
def test_a_mistake_in_the_reference_is_explained(models, message):
    assert message in run(models, status=2).stderr


def test_in_python_a_failed_model_is_a_warning_and_a_mistake_an_error():
    with pytest.warns(UserWarning, match="Left out svm, testing subject 1"):
        assert bench({"svm": SVC(), "spy": Spy()}).index.tolist() == ["spy"]
    for models, data, options, message in [
        ({"eegnet": Spy()}, TRIALS, {}, "One of our models is named eegnet"),
        ([Spy(), Spy()], TRIALS, {}, "Two models are named Spy"),
        (Spy(), TRIALS.signals, {}, "Pass Trials or Beats"),
        (Spy(), "physionet", {}, "Did you mean 'physionet-mi'"),
        (Spy(), TRIALS, {"budgets": "smoke"}, "Did you mean 'budget'"),
    ]:
        with pytest.raises(InputError, match=message):
            bench(models, data, **options)


def test_rows_add_up_and_a_taken_name_replaces_no_row():
    write("a.py", MINE)
    write("b.py", MINE + "    eegnet = mine\n")
    run("csp-lda")
    first = summary()
    run("a.py:mine")
    run("b.py:mine,b.py:eegnet")
    assert summary().index.tolist() == ["csp-lda", "mine", "b.py:mine", "b.py:eegnet"]
    assert summary().loc["csp-lda"].dropna().equals(first.loc["csp-lda"].dropna())
    assert not list(Path("results/bench").glob("*.1.*"))

    write("a.py", MINE + "    # edited\n")
    assert "rows of mine are left out, since their code has changed" in run("csp-lda").stderr
    assert summary().index.tolist() == ["csp-lda", "b.py:mine", "b.py:eegnet"]
    assert "mine" in pd.read_csv("results/bench/summary.1.csv")["model"].tolist()


@pytest.mark.parametrize(
    ("option", "cause"), [("--seed 1", "had another --seed"), ("--subjects 1,2", "of other data")]
)
def test_rows_of_other_data_or_settings_are_not_added(option, cause):
    write("mine.py", MINE)
    run("csp-lda")
    assert cause in run("mine.py:mine", option).stderr
    assert summary().index.tolist() == ["mine"]


class Calibrating(Spy):
    def calibrate(self, X, y):
        return self


@pytest.mark.parametrize("study", installed_papers(), ids=lambda study: study.name)
def test_every_table_of_a_paper_takes_a_users_model(study, monkeypatch):
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)  # for speed
    tables = [
        table
        for table in study.tables
        if "-subset-" not in table.name and "-case-" not in table.name
    ]
    options = Options("simulated", tables=["all"], models=[], budget="smoke", jobs=1)
    options = replace(options, subjects=["1", "2", "3"], model_objects={"mine": Calibrating()})
    names = {row["table"] for row in reproduce(replace(study, tables=tables), options).summary}
    assert names >= {table.name for table in tables} - {"subgroups", "stress-levels", "rhythm"}
