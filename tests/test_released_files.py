"""What a release wrote opens whole. If a test here fails, add a migration; never rewrite a sample.

Each paper's own tests hold its model files to their predictions. The result folders lack only
``report.html``, which needs none of our code.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from commands import probabilities, run
from typer.testing import CliRunner

from physioprior import Trials
from physioprior._utils.escaping import as_csv
from physioprior.models.model_file import ModelFile
from physioprior.studies.bench import installed_papers
from physioprior.studies.reports.figures import data_uri
from physioprior.studies.reports.page import build_chapter
from physioprior.studies.runs.cell_files import read_predictions, write_predictions
from physioprior.studies.runs.options import Options
from physioprior.studies.runs.results import per_class_rows, result_rows
from physioprior.studies.selection import choose_tables
from snn_mi.cli import app

PACKAGES = Path(__file__).parents[1] / "packages"
PAPERS = ["neurograph-tsc", "neurophysnet", "pa-tcnet", "pinnac", "snn-mi"]
EEG_PAPERS = [paper for paper in PAPERS if paper != "pinnac"]
STUDIES = {study.name: study for study in installed_papers()}


def samples(paper, version=1):
    return PACKAGES / paper / "tests" / f"format-{version}"


def load(paper, path):
    return type(STUDIES[paper].benchmark_entry.paper.estimator).load(path)


def read_json(path):
    return json.loads(path.read_text(encoding="utf-8"))


@pytest.mark.parametrize("paper", PAPERS)
def test_a_model_file_loses_nothing_on_its_way_through_an_estimator(paper):
    paths = sorted(samples(paper).glob("*.safetensors"))
    assert len(paths) >= 2
    for path in paths:
        load(paper, path).save("again.safetensors")
        old, new = ModelFile.read(path), ModelFile.read("again.safetensors")
        settings = old.metadata.pop("settings") | {"device": "auto"}  # it is chosen anew
        del old.metadata["format_version"]
        assert settings.items() <= new.metadata["settings"].items()
        assert old.metadata.items() <= new.metadata.items()
        np.testing.assert_equal({name: new.arrays[name] for name in old.arrays}, old.arrays)


@pytest.mark.parametrize("form", ["paper", "tuned"])
@pytest.mark.parametrize("paper", EEG_PAPERS)
def test_a_calibrated_model_predicts_as_when_it_was_written(paper, form):
    model = load(paper, samples(paper, 2) / f"{form}.safetensors")
    model.save("again.safetensors")
    front = model.front_end_
    hertz = 9 + 2 * np.arange(2 * front.n_chans).reshape(2, -1, 1)
    tones = 10 * np.sin(2 * np.pi * hertz * np.arange(front.samples) / front.sfreq + 1)
    expected = read_json(samples(paper, 2) / "log_probabilities.json")[form]
    for loaded in (model, load(paper, "again.safetensors")):
        found = loaded.predict_proba(Trials(tones, front.sfreq, front.ch_names))
        np.testing.assert_allclose(np.log(found), expected, atol=0.02)


@pytest.mark.parametrize("file", ["later_raw.fif", "sub-JaneDoe_raw.fif"])
@pytest.mark.parametrize(
    ("paper", "name", "left"),
    [
        ("pa-tcnet", "hands", [0.9837, 0.0117, 0.9829, 0.0113]),
        ("neurograph-tsc", "with-target", [0.5775, 0.9646, 0.136, 0.4193]),
    ],
)
def test_a_personal_model_from_the_commands_still_serves_its_person(eeg, file, paper, name, left):
    eeg.raw().pick(["C3", "Cz", "C4"]).save(file)
    model = samples(paper, 2) / f"from-command-{name}.safetensors"
    result = run(["predict", file, f"--model={model}"], paper.replace("-", "_"))
    np.testing.assert_allclose(probabilities(result)[:4, 0], left, atol=1e-3)


def test_a_model_from_the_command_still_cuts_its_trials(eeg):
    model = samples("snn-mi") / "from-fit.safetensors"
    result = CliRunner().invoke(app, ["predict", str(eeg.write(Path("a.edf"))), f"--model={model}"])
    _, onsets, labels, *_ = zip(*(row.split(",") for row in result.stdout.split()[1:]), strict=True)
    assert [float(onset) for onset in onsets] == eeg.ONSETS.tolist()
    assert labels == ("left", "right") * 6


@pytest.mark.parametrize("paper", PAPERS)
def test_a_result_folder_gives_its_cells_its_scores_and_its_report_again(paper):
    folder = samples(paper) / "results"
    record = read_json(folder / "run.json")
    paths = [folder / "predictions" / name for name in record["cells"]]
    cells = [read_predictions(path) for path in paths]
    for path, cell in zip(paths, cells, strict=True):
        write_predictions(cell, Path("again.json"))
        content = read_json(path)
        del content["sha256"], content["format_version"]
        assert content.items() <= read_json(Path("again.json")).items()
    for name, rows in (("results.csv", result_rows), ("per_class.csv", per_class_rows)):
        assert as_csv(rows(cells)) == (folder / name).read_text(encoding="utf-8")

    asked, models = record["settings"], sorted({cell.model for cell in cells})
    options = Options(tables=asked["tables"], models=models, protocol=asked["protocol"])
    (table,) = choose_tables(STUDIES[paper], options, "simulated")
    figures = [
        section.figure
        for section in build_chapter(STUDIES[paper], table, cells).sections
        if section.figure
    ]
    assert len(set(map(data_uri, figures))) >= 2


def test_a_new_run_in_an_old_folder_keeps_its_cells():
    old = samples("snn-mi") / "results"
    shutil.copytree(old, "results")
    _, arguments = read_json(old / "run.json")["command"].split(" ", 1)
    assert CliRunner().invoke(app, arguments).exit_code == 0
    (cell,) = (old / "predictions").iterdir()
    assert Path("results/predictions", cell.name).read_bytes() == cell.read_bytes()
    assert cell.name not in read_json(Path("results/run.json"))["cells"]  # other code made it
