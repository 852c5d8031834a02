"""The table ``priors``: equal rows, terms that are alive once repaired, and its report."""

import csv
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from torch import nn

from physioprior._utils.choices import BUDGETS
from physioprior.models.training.probe import Probe, Term
from physioprior.studies.bench import installed_papers
from physioprior.studies.reports.sections.priors import term_activity
from physioprior.studies.reproduce import reproduce
from physioprior.studies.runs.cells import run_cell
from physioprior.studies.runs.options import Options
from physioprior.studies.runs.planning import plan_study
from physioprior.studies.selection import choose_tables

STUDIES = {s.name: s for s in installed_papers() if any(t.name == "priors" for t in s.tables)}
OPTIONS = Options(dataset="simulated", tables=["priors"], device="cpu", jobs=1, out=Path("out"))
each_paper = pytest.mark.parametrize(
    "name", ["pa-tcnet", "pinnac", "neurophysnet", "neurograph-tsc"]
)
# What makes the prior, and so may differ between the rows
OF_THE_PRIOR = {
    *("repaired", "rhythmic_context", "roi_gate", "priors", "physics_weight"),
    *("connectivity_weight", "neural_mass_weight", "band_power_weight"),
}


@each_paper
@pytest.mark.parametrize("dataset", ["simulated", "files"])
def test_the_rows_differ_in_their_prior_alone(name, dataset):
    (table,) = choose_tables(STUDIES[name], OPTIONS, dataset)
    paper, *others = table.models
    assert [row.name for row in others] == [f"{name}-no-prior", f"{name}-repaired"]
    assert (
        len({(row.sees_target, row.takes_noise, row.predicts_jointly) for row in table.models}) == 1
    )
    for budget in BUDGETS:
        first, *rest = (
            row.make_estimator(budget, 0, "cpu", dataset).get_params() for row in table.models
        )
        assert {
            key for settings in rest for key in first if settings[key] != first[key]
        } <= OF_THE_PRIOR
    published = STUDIES[name].benchmark_entry.paper.make_estimator("paper", 0, "cpu", "files")
    assert paper.make_estimator("paper", 0, "cpu", "files").get_params() == published.get_params()


def first_cell(name, row, subjects, **settings):
    options = replace(OPTIONS, models=[row], subjects=[str(n + 1) for n in range(subjects)])
    study = STUDIES[name]
    cell = plan_study(study, choose_tables(study, options, "simulated"), options, "")[0]
    return replace(cell, estimator=cell.estimator.set_params(**settings))


@pytest.mark.parametrize(
    ("name", "subjects", "settings", "terms"),
    [
        ("pinnac", 20, {"epochs": 20}, 1),
        ("neurophysnet", 1, {"epochs": 10}, 1),
        ("neurograph-tsc", 20, {"epochs": 3}, 3),
    ],
)
def test_each_repaired_term_is_alive(name, subjects, settings, terms):
    found = list(
        term_activity([run_cell(first_cell(name, f"{name}-repaired", subjects, **settings))])
    )
    assert [life.is_alive for life in found] == [True] * terms, found


def test_the_repaired_gate_is_alive():
    cell = first_cell("pa-tcnet", "pa-tcnet-repaired", 8, epochs=45, warmup_epochs=2)
    (life,) = term_activity(
        [run_cell(replace(cell, model=replace(cell.model, terms=cell.model.terms[1:])))]
    )
    assert life.is_alive, life


def test_the_repaired_context_is_alive():
    """It changes only a few predictions in a hundred, so this looks at the probabilities."""
    cell = first_cell("pa-tcnet", "pa-tcnet-repaired", 8)
    model, data, term = cell.estimator, cell.data.examples, cell.model.terms[0]
    model._probe = Probe([term])
    model.fit(data[cell.fold.train], data.labels[cell.fold.train])
    with term.ablated(model.network_):
        without = model.predict_proba(data)
    assert model._probe.share(term) > 0.005
    assert np.abs(model.predict_proba(data) - without).max() > 0.02


def test_the_papers_heads_are_inert_and_watching_changes_no_prediction():
    cell = first_cell("pinnac", "pinnac-mlp", 20, epochs=20)
    watched, plain = run_cell(cell), run_cell(replace(cell, model=replace(cell.model, terms=())))
    (life,) = term_activity([watched])
    assert (life.share > 0, life.changed, life.is_alive) == (True, 0, False)
    np.testing.assert_array_equal(watched.probabilities["clean"], plain.probabilities["clean"])


def test_a_share_counts_only_the_weights_that_make_predictions():
    network = nn.ModuleDict({name: nn.Linear(1, 1, bias=False) for name in ("a", "b", "decoder")})
    a, b, decoder = (layer.weight.sum() for layer in network.values())
    terms = [
        Term("loss", loss="prior"),
        Term("absent", loss="other"),
        Term("part", module_pattern="b"),
    ]
    probe, prior = Probe(terms), a + 100 * decoder
    probe.measure(network, 3 * a + 4 * b + prior, {"prior": prior})
    assert [probe.share(term) for term in terms] == pytest.approx(
        [1 / 6, 0, 4 / (4 + np.hypot(4, 100))]
    )
    x = torch.tensor([[1.0], [3.0]])
    with terms[2].ablated(network):
        torch.testing.assert_close(network.b(x), (2 * b).expand(2, 1))
    torch.testing.assert_close(network.b(x), b * x)


def test_the_positive_control_is_won_and_the_report_first_says_what_is_alive():
    options = replace(
        OPTIONS, subjects=[str(n + 1) for n in range(30)], protocol="inter-patient", seeds=2
    )
    (chapter,) = reproduce(STUDIES["pinnac"], options).chapters
    rows = list(csv.DictReader(Path("out/results.csv").read_text().splitlines()))
    assert {(row["condition"], row["seed"]) for row in rows} == {
        (condition, seed) for condition in ("clean", "em-10db", "train-25pct") for seed in "01"
    }
    repaired, bare = (
        np.mean(
            [float(r["macro_f1"]) for r in rows if (r["model"], r["condition"]) == (name, "clean")]
        )
        for name in ("pinnac-repaired", "pinnac-no-prior")
    )
    assert repaired > bare + 0.03
    alive, gain = chapter.verdict
    assert alive == "In pinnac-mlp, the prior is inert; in pinnac-repaired, the prior is alive."
    assert f"{100 * (repaired - bare):+.1f} points in pinnac-repaired" in gain
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert re.findall("<h3>(.*)</h3>", page)[:2] == ["Is each term alive?", "What the prior earns"]
    assert all(words in page for words in ("Simulated data", "over 15 subjects", "2 seeds"))
