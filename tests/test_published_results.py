"""The manual's figures are those of the published runs."""

import importlib
import json
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest

import physioprior

ROOT = Path(__file__).parents[1]
PAGES = ["README.md", "docs/benchmark.md"]
PAGES += [f"docs/results/{page.name}" for page in sorted(ROOT.glob("docs/results/*.md"))]
FIGURE = re.compile(r"\d+\.\d+|\d+%")


@pytest.fixture
def script(monkeypatch):
    for folder in ("tools", "benchmarks"):
        monkeypatch.syspath_prepend(ROOT / folder)
    return importlib.import_module


def read(page):
    return (ROOT / page).read_text(encoding="utf-8")


@pytest.mark.parametrize("page", PAGES)
def test_a_page_has_the_figures_of_its_runs(script, page):
    pages = script("results_pages")
    assert pages.BLOCK.search(read(page))
    assert pages.render_page(ROOT / page) == read(page), "Run tools/results_pages.py."


def test_the_readme_differs_once_a_run_does(script, monkeypatch):
    pages = script("results_pages")
    monkeypatch.setattr(pages, "RUNS", Path(shutil.copytree(pages.RUNS, "runs")))
    path = Path("runs/snn-mi-headline/summary.csv")
    pd.read_csv(path).assign(accuracy=0.123).to_csv(path, index=False)
    assert "12.3%" in pages.render_page(ROOT / "README.md")


def test_the_readmes_other_figures_are_in_the_page_that_it_links(script):
    prose = script("results_pages").BLOCK.sub("", read("README.md").partition("## Results")[2])
    checked = []
    for item in re.split(r"\n\n|\n- ", prose):
        linked = " ".join(map(read, re.findall(r"\]\(([^)#]+\.md)", item)))
        checked += (figures := FIGURE.findall(item))
        assert set(figures) <= set(FIGURE.findall(linked))
    assert checked


def test_every_published_run_is_shown_with_its_commit():
    manual = "".join(map(read, PAGES))
    records = sorted(ROOT.glob("docs/results/runs/*/run.json"))
    assert records
    for path in records:
        record = json.loads(path.read_text(encoding="utf-8"))
        assert f"# {path.parent.name}: commit {record['commit']};" in manual
        assert " /" not in record["command"]


def test_publishing_keeps_the_folders_summary_and_gives_its_gains(script, monkeypatch):
    tool, pages = script("publish_run"), script("results_pages")
    for module in (tool, pages):
        monkeypatch.setattr(module, "RUNS", Path("runs"))
    trials = physioprior.load_dataset("simulated", subjects=[1, 2, 3])
    summary = physioprior.bench("csp-lda,tangent-space", trials, out="out", jobs=1)
    tool.publish(Path("out"), "trial", "abc1234", ["csp-lda"], [])
    assert Path("runs/trial/summary.csv").read_bytes() == Path("out/summary.csv").read_bytes()
    gain = 100 * summary["accuracy"].diff().iloc[1]
    assert (
        pages.Run("trial")
        .gain("tangent-space", "csp-lda")
        .startswith(f"{gain:+.1f} (".replace("-", "−"))
    )


@pytest.mark.realdata
def test_the_confirmation_of_pa_tcnets_prior_runs_on_other_subjects(script, real_data, capsys):
    main = script("confirm_pa_tcnet_prior").main
    options = ["--data", str(real_data("eegmmidb")), "--budget", "smoke", "--seeds", "1"]
    main([*options, "--source", "1", "2", "--target", "3", "4"])
    without, repaired, gain = map(float, re.findall(r": ([+-]?\d+\.\d)", capsys.readouterr().out))
    assert gain == pytest.approx(repaired - without, abs=0.11)
    with pytest.raises(SystemExit):
        main([*options, "--target", "15", "16"])
