"""The recipe of the shipped weights, on stand-ins for its databases."""

from pathlib import Path

import hearts
import numpy as np
import pytest
import typer
import wfdb
from typer.testing import CliRunner

from physioprior.datasets.simulated_ecg import simulate_record
from physioprior.evaluation.protocols import DS1
from physioprior.models.model_file import ModelFile
from physioprior.signals.processing.noise import simulated_noise
from pinnac.ecg.detection import detect
from pinnac.ecg.detection.scanning import scan_lead
from pinnac.ecg.lead import BAND, SFREQ, Lead
from pinnac.ecg.networks import SHIPPED_WEIGHTS, load_networks
from pinnac.recipe import __main__ as recipe
from pinnac.recipe.corpus import read_corpus, records_in_third
from pinnac.recipe.record import OCCURS_IN_SPAN


def test_the_thirds_partition_the_patients():
    names = ["sele0121", "sele0122", "sele0124", "sele0126", "sele0129", "sele0133", "sele0136"]
    assert [records_in_third(names, third) for third in (1, 2, 3, None)] == [
        *([*names[:2], names[6]], names[2:4], names[4:6], [])
    ]


def write_record(folder, name, signals, sfreq, record=None, comments=()):
    Path(folder).mkdir(exist_ok=True)
    leads = ["MLII", "V1"][: len(signals)]
    options = {"fmt": ["16"] * len(leads), "write_dir": folder, "comments": [*comments]}
    wfdb.wrsamp(
        name, sfreq, ["mV"] * len(leads), leads, np.transpose(signals).astype(float), **options
    )
    if record:
        wfdb.wrann(name, "atr", record.peaks, list(record.symbols), write_dir=folder)


def write_databases(sinus_ecg):
    """A few short records of each database. ``sinus_ecg`` is a minute at 250 Hz."""
    record = simulate_record("1", n_beats=110)
    records = {"mitdb": "101 102 100", "svdb": "800 801 802", "qtdb": "sel301 sel302"}
    for folder, names in records.items():
        for name in names.split():
            write_record(folder, name, record.signals, 360, record)
    for kind, signals in simulated_noise(360, 0, 40).records.items():
        write_record("nstdb", kind, signals, 360)
    for name in ("cu01", "cu02"):
        write_record(
            "cudb",
            name,
            [np.r_[hearts.draw(hearts.sinus(60)), hearts.flutter(20), np.zeros(2500)]],
            250,
        )
    strips = {f"A0000{number}": label for number, label in enumerate("NNANO~", start=1)}
    for name in strips:
        write_record("cinc2017", name, [hearts.draw(hearts.sinus(20), sfreq=300)], 300)
    Path("cinc2017/REFERENCE.csv").write_text("\n".join(map(",".join, strips.items())))
    for name in ("418", "419"):
        write_record("vfdb", name, [np.r_[sinus_ecg, hearts.flutter(20)]] * 2, 250)
        wfdb.wrann(
            name, "atr", np.array([1, 15000]), ["+"] * 2, aux_note=["(N", "(VFL"], write_dir="vfdb"
        )
    for name, verdict in {"v100s": "True", "v101l": "False", "v102s": "True"}.items():
        write_record(
            "cinc2015",
            name,
            [sinus_ecg] * 2,
            250,
            comments=["Ventricular_Tachycardia", f"{verdict} alarm"],
        )
    for number in (1, 2):
        write_record(
            "chapman", f"JS0000{number}", [sinus_ecg[:2500]] * 2, 250, comments=["Dx: 426783006"]
        )
        write_record(
            "ptbxl",
            f"0000{number}_lr",
            [sinus_ecg[:2500]] * 2,
            250,
            comments=["Codes: PACE", f"Patient: {number}"],
        )


def test_the_recipe_makes_a_model_without_ds2_or_the_third_that_is_left_out(monkeypatch):
    sinus_ecg = hearts.draw(hearts.sinus(61), seconds=60)
    write_databases(sinus_ecg)
    assert "100" not in DS1
    monkeypatch.setattr("pinnac.recipe.corpus.DS1", "101")
    monkeypatch.setattr("pinnac.recipe.corpus.PACED", ["102"])

    corpus = read_corpus(Path(), 1)
    groups = corpus.annotated, corpus.strips, corpus.ventricular, corpus.alarms, corpus.twelve_lead
    assert [" ".join(record.name for record in group) for group in groups] == [
        *("101 801 802 sel302", "A00002 A00003 A00005 A00006"),
        *("419 cu02", "v101l v102s", "JS00002 00002_lr"),
    ]
    for record in corpus.ventricular:
        np.testing.assert_allclose(record.vf_spans, [[60, 80]], atol=2)
    assert corpus.ventricular[0].rhythm_at("ventricular", np.array([30, 70])).tolist() == [0, 1]
    before_alarms = [alarm.rhythm_at("ventricular", np.array([55]))[0] for alarm in corpus.alarms]
    assert before_alarms == [0, OCCURS_IN_SPAN]
    np.testing.assert_allclose(corpus.twelve_lead[0].onsets, hearts.sinus(10.5), atol=0.02)

    monkeypatch.setattr("pinnac.recipe.detector_training._STEPS_PER_EPOCH", 40)
    monkeypatch.setattr("pinnac.recipe.classifier_training._STEPS_PER_EPOCH", 2)
    monkeypatch.setattr("pinnac.recipe.rhythm_training._STEPS_PER_EPOCH", 10)
    monkeypatch.setattr("torch.set_num_threads", lambda _: None)
    (app := typer.Typer()).command()(recipe.main)
    result = CliRunner().invoke(
        app, "--data . --without 1 --detector-epochs 1 --rhythm-epochs 1 --epochs 1"
    )
    assert result.exit_code == 0, result.exception
    assert (
        ModelFile.read("pinnac.safetensors").get("onnx").keys()
        == ModelFile.read(SHIPPED_WEIGHTS).get("onnx").keys()
    )
    lead = Lead("", sinus_ecg, 250).preprocess(SFREQ, BAND)
    detection = detect([scan_lead(lead, load_networks(Path("pinnac.safetensors")).detector)])
    assert len(detection.onsets) == pytest.approx(len(hearts.sinus(60.5)), abs=3)
