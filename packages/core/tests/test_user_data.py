"""The data sets `files` and `moabb:NAME`, and the CSP baselines that come with them."""

import os
from pathlib import Path

import moabb.datasets
import numpy as np
import pandas as pd
import pytest
from moabb.datasets.fake import FakeDataset
from moabb.paradigms import LeftRightImagery, MotorImagery

import physioprior
from physioprior import InputError, load_dataset, read_trials
from physioprior.studies.baselines.rows import CSP_LDA, FBCSP


@pytest.mark.parametrize(
    "name", ["a.edf", "a.vhdr", "a.set", "a.csv", "a.npz", "trials.npz", "a.mat", "trials.mat"]
)
def test_a_folder_gives_what_fit_reads(eeg, name):
    for person in ("alice", "bob"):
        Path("lab", person).mkdir(parents=True)
        path = eeg.write(Path("lab", person, name))
    Path("lab/README.txt").write_text("Recorded in room 4.")
    Path("lab/participants.tsv").write_text("participant_id\tage\nalice\t30\n")
    Path("lab/bob/log.csv").write_text("trial,answer\n1,yes\n")
    with pytest.warns(UserWarning, match="Left out as no recordings: lab/bob/log.csv"):
        trials = load_dataset("files", "lab", tmax=2, channels=["C4", "C3"])
    expected = read_trials(path, tmax=2, channels=["C4", "C3"])
    assert trials.subjects.tolist() == ["alice"] * 12 + ["bob"] * 12
    assert trials.labels[12:].tolist() == expected.labels.tolist()
    np.testing.assert_array_equal(trials[12:].pick(expected.ch_names).signals, expected.signals)


def write_bare_csv(eeg, name):
    table = pd.DataFrame(eeg.microvolts().T).add_prefix("ch").assign(box=eeg.codes())
    table.to_csv(name, index=False)


def test_a_montage_markers_and_a_rate(eeg):
    write_bare_csv(eeg, "P01.csv")
    montage = ["-", *eeg.NAMES[1:]]
    trials = load_dataset("files", ".", tmax=2, montage=montage, markers="box", sfreq=eeg.SFREQ)
    assert (trials.ch_names, set(trials.subjects)) == (tuple(eeg.NAMES[1:]), {"P01"})
    np.testing.assert_allclose(trials.signals, eeg.trials()[:, 1:], atol=1e-3)
    with pytest.raises(InputError, match=r"P01\.csv.*--sfreq"):
        load_dataset("files", ".")
    with pytest.raises(InputError, match="Give sfreq only with 'files'"):
        load_dataset("simulated", sfreq=250)


@pytest.mark.parametrize(
    ("name", "text"), [("sub-1_run-2.csv", "no numbers\n" * 5000), ("sub-2.xlsx", "damaged")]
)
def test_a_damaged_recording_is_not_taken_for_a_log(eeg, name, text):
    eeg.write(Path("sub-1_run-1.csv"))
    Path(name).write_text(text)
    with pytest.raises(InputError, match=name):
        load_dataset("files", ".", tmax=2)


def test_results_inside_the_folder_are_no_recordings(eeg):
    for subject in (1, 2):
        pd.DataFrame(eeg.microvolts(subject).T, columns=eeg.NAMES).assign(
            marker=eeg.codes()
        ).to_csv(f"sub-{subject}.csv", index=False)
    for model in ("csp-lda", "fbcsp"):
        summary = physioprior.bench(model, ".", sfreq=eeg.SFREQ, tmax=2, jobs=1)
    assert summary["model"].tolist() == ["csp-lda", "fbcsp"]
    assert (summary["accuracy"] > 0.9).all()


@pytest.mark.parametrize("row", [CSP_LDA, FBCSP], ids=lambda row: row.name)
def test_csp_tells_four_classes_apart_after_an_average_reference(row):
    trials = load_dataset("simulated", subjects=[1], form="sessions")
    signals = trials.signals - trials.signals.mean(axis=1, keepdims=True)
    first = trials.sessions == trials.sessions[0]
    model = row.make_estimator("quick", 0, "cpu").set_params(sfreq=trials.sfreq)
    assert (
        model.fit(signals[first], trials.labels[first]).score(
            signals[~first], trials.labels[~first]
        )
        > 0.4
    )


@pytest.fixture
def moabb_home(monkeypatch, tmp_path):
    """MOABB writes to MNE's configuration and to the environment."""
    monkeypatch.setattr(os, "environ", os.environ.copy())
    os.environ.update(_MNE_FAKE_HOME_DIR=str(tmp_path), MNE_DATA=str(tmp_path))
    os.environ["MOABB_DOWNLOAD_PROVIDER"] = "upstream"


@pytest.mark.usefixtures("moabb_home")
@pytest.mark.parametrize(
    ("options", "paradigm"),
    [
        ({}, {"fmin": None, "fmax": None}),
        ({"form": "filtered"}, {}),
        (
            {
                "form": "filtered",
                "events": {"fake3": "fake3", "fake1": "fake1"},
                "tmin": 0.5,
                "tmax": 2,
                "channels": ["C4", "C3"],
            },
            {
                "events": ["fake1", "fake3"],
                "n_classes": 2,
                "tmin": 0.5,
                "tmax": 2,
                "channels": ["C4", "C3"],
            },
        ),
    ],
)
def test_the_trials_equal_those_of_moabbs_paradigm(options, paradigm):
    trials = load_dataset("moabb:FakeDataset", subjects=[2, 10], **options)
    X, labels, metadata = MotorImagery(**paradigm).get_data(FakeDataset(seed=0), [2, 10])
    np.testing.assert_array_equal(trials.signals, X.astype(np.float32))
    assert trials.labels.tolist() == labels.tolist()
    assert trials.subjects.tolist() == metadata["subject"].astype(str).tolist()
    assert (trials.sessions.tolist(), trials.sfreq) == (metadata["session"].tolist(), 128)


@pytest.mark.usefixtures("moabb_home")
def test_a_data_set_that_is_not_stored_in_volts(monkeypatch):
    class Scaled(FakeDataset):
        def __init__(self):
            super().__init__(["left_hand", "right_hand"], seed=5)
            self.unit_factor, self.interval = 1e5, [1, 2.5]

    monkeypatch.setattr(moabb.datasets, "Lab2020_001", Scaled, raising=False)
    trials = load_dataset("moabb:Lab2020-001", subjects=[1], form="filtered")
    np.testing.assert_allclose(trials.signals, LeftRightImagery().get_data(Scaled(), [1])[0], 1e-6)


@pytest.mark.usefixtures("moabb_home")
def test_the_benchmark_on_moabbs_noise_is_at_chance_and_says_that_it_is_simulated():
    options = {"subjects": [1, 2], "protocol": "holdout", "jobs": 1}
    assert physioprior.bench("csp-lda", "moabb:FakeDataset", **options)["accuracy"].item() < 0.45
    assert "Simulated data" in Path("results/bench/report.html").read_text(encoding="utf-8")


@pytest.mark.usefixtures("moabb_home")
@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("BNCI2014001x", {}, "Did you mean 'BNCI2014_001'"),
        ("BNCI2014_008", {}, "is a p300 data set"),
        ("FakeDataset", {"events": {"left": "left"}}, "Choose from: fake1"),
        ("FakeDataset", {"tmin": 5}, "is empty"),
        ("FakeDataset", {"subjects": [11]}, "11"),
        ("BNCI2014_004", {"subjects": [1]}, "MOABB cannot load subject 1"),
    ],
)
def test_mistakes_with_moabb_are_explained(name, options, message):
    with pytest.raises(InputError, match=message):
        load_dataset(f"moabb:{name}", **options)


@pytest.mark.realdata
@pytest.mark.usefixtures("moabb_home")
def test_moabbs_physionet_trials_are_those_of_our_own_reader(real_data):
    Path("moabb/MNE-eegbci-data/files/eegmmidb").mkdir(parents=True)
    Path("moabb/MNE-eegbci-data/files/eegmmidb/1.0.0").symlink_to(real_data("eegmmidb"))
    ours = load_dataset("physionet-mi", real_data("eegmmidb"), subjects=[1])
    events = {"left_hand": "left_hand", "right_hand": "right_hand"}
    theirs = load_dataset(
        "moabb:PhysionetMI", "moabb", subjects=[1], events=events, channels=ours.ch_names
    )
    assert theirs.labels.tolist() == ours.labels.tolist()
    np.testing.assert_allclose(theirs.signals, ours.signals[..., : theirs.shape[2]], atol=1e-3)
