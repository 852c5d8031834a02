"""`physioprior compare`, and the figures that it shares with a folder's other files."""

import io
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.base import BaseEstimator
from typer.testing import CliRunner

import physioprior
from physioprior import Trials
from physioprior.cli.main import app
from physioprior.studies.bench import installed_papers
from physioprior.studies.reproduce import reproduce
from physioprior.studies.runs.options import Options

PACKAGES = Path(__file__).parents[1] / "packages"
ODD_NAMES = ["a_b & 5% #1 $x$ {y} ~z^", r"[\input{x}] <b>|*", "=1+1"]


def cohort(n_subjects=8):
    """The first sample of channel n has the class's sign, plus noise that grows with n."""
    rng, labels = np.random.default_rng(0), np.tile([0, 1], 10 * n_subjects)
    signals = rng.normal(size=(len(labels), 3, 64))
    signals[..., 0] = (2 * labels[:, None] - 1) + signals[..., 0] * [0.5, 2, 8]
    return Trials(signals, 64, labels=labels, subjects=np.repeat(range(n_subjects), 20))


class Sign(BaseEstimator):
    def __init__(self, channel=0):
        self.channel = channel

    def fit(self, X, y):
        return self

    def predict(self, X):
        return (X[:, self.channel, 0] > 0).astype(int)


@pytest.fixture(autouse=True)
def without_figures(monkeypatch):
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)


def bench(out, channels, data=None, **options):
    models = {name: Sign(channel) for name, channel in channels.items()}
    return physioprior.bench(models, data or cohort(), out=out, jobs=1, **options)


def compare(arguments, status=0):
    result = CliRunner().invoke(app, f"compare {arguments}")
    assert result.exit_code == status, (result.output, result.exception)
    return result


def rows(arguments):
    return pd.read_csv(io.StringIO(compare(f"{arguments} --format csv").stdout))


def per_subject(channel):
    trials = cohort()
    return ((trials.signals[:, channel, 0] > 0) == trials.labels).reshape(8, 20).mean(axis=1)


def test_a_figure_has_one_value_everywhere():
    returned = bench("a", {"good": 0, "fair": 1, "poor": 2})
    scores = per_subject(1)
    interval = stats.t.interval(0.95, 7, scores.mean(), stats.sem(scores))
    for table in (returned, pd.read_csv("a/summary.csv"), rows("a")):
        found = table.set_index("model").loc["fair", ["accuracy", "accuracy_low", "accuracy_high"]]
        assert found.tolist() == pytest.approx([scores.mean(), *interval])
    results = pd.read_csv("a/results.csv")
    assert results[results["model"] == "fair"]["accuracy"].mean() == pytest.approx(scores.mean())

    mean, low, high = (f"{100 * value:.1f}" for value in (scores.mean(), *interval))
    p_value = f"{rows('a')['p_holm'][1]:.3f}"
    report = re.sub(r"\s", "", Path("a/report.html").read_text(encoding="utf-8"))
    assert f"<td>fair</td><td>{mean}%</td><td>{low}%to{high}%</td><td>{p_value}" in report
    for form in ("markdown", "latex"):
        text = compare(f"a --format {form}").stdout
        assert re.search(rf"fair +. +{mean} \({low} to {high}\).* {p_value} ", text)
        assert "confidence interval over 8 subjects" in text


def test_folders_with_the_same_splits_are_paired_whatever_their_seeds():
    bench("a", {"good": 0, "poor": 2})
    bench("b", {"fair": 1}, seed=3, seeds=2)
    bench("c", {"good": 0})
    table = rows("a b c --against fair").set_index("model")
    assert table.index.tolist() == ["good", "fair", "poor"]
    gains = per_subject(0) - per_subject(1)
    expected = gains.mean(), *stats.t.interval(0.95, 7, gains.mean(), stats.sem(gains)), 2 / 2**8
    columns = ["difference", "difference_low", "difference_high", "p"]
    assert table.loc["good", columns].tolist() == pytest.approx(expected)


def test_one_name_for_two_models_is_told_apart():
    bench("a", {"net": 0})
    bench("b", {"net": 1})
    assert re.findall(r"net \(\w\)", compare("a b").stdout) == ["net (a)", "net (b)"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"protocol": "loso"}, "splits differ"), ({"data": cohort(9)}, "data differ")],
)
def test_other_splits_or_data_are_listed_and_not_paired(options, cause):
    bench("a", {"good": 0})
    bench("b", {"poor": 2}, **options)
    result = compare("a b")
    assert f"a and b are not paired, since their {cause}" in result.stdout
    assert cause in result.stderr
    table = rows("a b")
    assert (table["group"].tolist(), table["p"].isna().all()) == ([1, 2], True)


def test_a_papers_folder_pairs_with_the_benchmarks_although_they_average_differently():
    (study,) = (paper for paper in installed_papers() if paper.name == "pa-tcnet")
    subjects = list("1234567")
    options = Options("simulated", subjects=subjects, protocol="subject-kfold", jobs=1, models=[])
    reproduce(
        study, Options(**vars(options) | {"model_objects": {"one": Sign(0)}, "out": Path("a")})
    )
    bench("b", {"two": 1}, "simulated", subjects=subjects, tables="simulated-people")
    table = rows("a b --against one").set_index("model")
    assert table["mean_over"].to_dict() == {"one": "fold", "two": "subject"}
    trials = physioprior.load_dataset("simulated", subjects=subjects)
    one, two = ((trials.signals[:, :2, 0].T > 0) == (trials.labels == "right_hand")).mean(axis=1)
    assert table.loc["two", "difference"] == pytest.approx(two - one)


def test_names_stay_text_in_every_format(compile_latex):
    bench("a_$1", dict(zip(ODD_NAMES, range(3), strict=True)), shuffled_labels=True)
    assert set(rows("a_$1")["model"]) == {*ODD_NAMES[:2], "'=1+1"}
    lines = [line for line in compare("a_$1").stdout.splitlines() if line.startswith("|")]
    assert {len(re.findall(r"(?<!\\)\|", line)) for line in lines} == {7}
    assert r"\[\\input{x}\] \<b>\|\*" in "".join(lines)
    Path("table.tex").write_bytes(compare("a_$1 --format latex --against =1+1").stdout_bytes)
    assert "Missing character" not in compile_latex("table")


@pytest.mark.parametrize("paper", [paper.name for paper in installed_papers()])
def test_a_released_folder_gives_its_scores(paper):
    folder = PACKAGES / paper / "tests/format-1/results"
    keys = ["model", "protocol", "condition"]
    expected = pd.read_csv(folder / "results.csv").groupby(keys)["accuracy"]
    table = rows(f"'{folder}'").set_index(keys)
    assert table["accuracy"].to_dict() == pytest.approx(expected.mean().to_dict())
    assert table["uses_target"].notna().all()
    assert "says nothing about real recordings" in compare(f"'{folder}'").stdout


def test_mistakes_are_explained():
    bench("a", {"good": 0})
    Path("empty").mkdir()
    for arguments, message in [
        ("absent", "absent is not a folder"),
        ("empty", "has no run.json"),
        ("a --format tex", "Did you mean 'latex'"),
        ("a --against god", "Did you mean 'good'"),
        ("a --table main", "Unknown table"),
    ]:
        assert message in compare(arguments, status=2).stderr
    next(Path("a/predictions").iterdir()).write_text("{")
    assert "missing or damaged" in compare("a", status=2).stderr
