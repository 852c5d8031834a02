"""BCI Competition IV 2a and 2b, on stand-in files in the published layouts."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from moabb.datasets.bnci.base import BNCI_URL
from scipy.io import loadmat, savemat

from physioprior import InputError, load_dataset
from physioprior.studies.baselines.rows import TANGENT_SPACE
from physioprior.studies.declarations import Study, Table
from physioprior.studies.runs.options import Options
from physioprior.studies.runs.planning import plan_study

DATA = Path("data")
CLASSES = np.array(["", "left_hand", "right_hand", "feet", "tongue"])
CHANNELS = {
    "2a": "Fz FC3 FC1 FCz FC2 FC4 C5 C3 C1 Cz C2 C4 C6 CP3 CP1 CPz CP2 CP4 P1 Pz P2 POz",
    "2b": "C3 Cz C4",
}


@pytest.mark.parametrize("layout", ["gdf", "moabb"])
@pytest.mark.parametrize(("name", "sessions"), [("2a", 2), ("2b", 5)])
def test_labels_cue_times_channels_and_unit_are_right(layout, name, sessions, graz):
    getattr(graz, layout)(DATA / "download" if layout == "gdf" else DATA, name, subject=3)
    trials = load_dataset(f"bci-iv-{name}", DATA)
    numbers = np.concatenate([graz.numbers(name, s + 1) for s in range(sessions)])
    assert (trials.sfreq, " ".join(trials.ch_names)) == (250, CHANNELS[name])
    assert trials.labels.tolist() == CLASSES[numbers].tolist()
    assert trials.sessions.tolist() == [str(s + 1) for s in range(sessions) for _ in range(8)]
    assert set(trials.subjects) == {"3"}
    assert trials.eog.shape == (len(trials), 3, 1000)
    np.testing.assert_allclose(trials.eog.signals, 99, atol=0.01)
    np.testing.assert_allclose(trials.signals, graz.tones(numbers, trials.shape[1]), atol=0.01)


def test_signal_files_may_lie_anywhere_and_are_told_from_label_files(graz):
    graz.moabb(Path("elsewhere"), "2a", subject=1).rename(DATA)
    signals = load_dataset("bci-iv-2a", DATA)
    graz.gdf(DATA, "2a", subject=1)
    assert load_dataset("bci-iv-2a", DATA).labels.tolist() == signals.labels.tolist()
    shutil.rmtree(DATA / "true_labels")
    with pytest.raises(InputError, match=r"A01E.gdf.*hides its classes.*has no classlabel"):
        load_dataset("bci-iv-2a", DATA)


def test_2b_is_tested_on_its_two_evaluation_sessions(graz):
    graz.gdf(DATA, "2b", subject=1)
    table = Table("main", "Main", "holdout", [TANGENT_SPACE])
    study = Study("toy", "Toy", "No paper", "bci-iv-2b", [table], Path())
    (cell,) = plan_study(study, [table], Options("bci-iv-2b", DATA), "")
    assert set(cell.data.examples.sessions[cell.fold.test]) == {"4", "5"}


@pytest.mark.parametrize(
    ("labels", "message"), [([1, 2, 3], "8 cues, but .* 3 labels"), ([0] * 8, "numbered 1 to 4")]
)
def test_wrong_labels_are_refused(labels, message, graz):
    graz.gdf(DATA, "2a", subject=1, labels=".")
    savemat(DATA / "A01E.mat", {"classlabel": labels})
    with pytest.raises(InputError, match=message):
        load_dataset("bci-iv-2a", DATA)


@pytest.mark.parametrize(("layout", "file"), [("gdf", "A01T.gdf"), ("moabb", "A01E.mat")])
def test_a_truncated_file_is_named(layout, file, graz):
    getattr(graz, layout)(DATA, "2a", subject=1)
    (path,) = DATA.rglob(file)
    path.write_bytes(path.read_bytes()[:50_000])
    with pytest.raises(InputError, match=f"{file}.*ownload it again"):
        load_dataset("bci-iv-2a", DATA)


def test_a_missing_session_or_subject_is_reported(graz):
    graz.gdf(DATA, "2a", subject=1)
    (DATA / "A01E.gdf").unlink()
    with pytest.warns(UserWarning, match="Subject 1 lacks A01E.gdf"):
        assert len(load_dataset("bci-iv-2a", DATA)) == 8
    with pytest.raises(InputError, match="no subject 2"):
        load_dataset("bci-iv-2a", DATA, subjects=[2])


@pytest.mark.parametrize("fault", ["no-length", "page", 202])
def test_a_wrong_download_is_not_kept_and_the_next_run_finishes(site, graz, fault):
    for subject in range(1, 10):
        folder = graz.moabb(Path("site"), "2a", subject)
    site.publish(BNCI_URL.removeprefix("https://") + "001-2014", folder)
    site.faults["A02T.mat"].extend([fault] * 4)
    with pytest.raises(InputError, match=r"download failed.*A01T.gdf.*--dataset simulated"):
        load_dataset("bci-iv-2a")
    assert len(set(load_dataset("bci-iv-2a").subjects)) == 9
    assert len(site.asked) == 18 + 4


def test_a_download_of_some_subjects_is_reported_as_partial(graz):
    graz.moabb(DATA, "2a", 4)
    with pytest.warns(UserWarning, match="holds 1 of the 9 subjects"):
        load_dataset("bci-iv-2a", DATA)


@pytest.mark.realdata
def test_the_true_label_files_are_read(real_data, graz):
    labels = Path(shutil.copytree(real_data("bciiv2a-labels"), DATA / "labels"))
    truth = loadmat(labels / "A05E.mat")["classlabel"].ravel()
    graz.write_gdf(DATA / "A05E.gdf", ["EEG"] * 22 + ["EOG"] * 3, [783] * 288, truth)
    with pytest.warns(UserWarning, match="lacks A05T.gdf"):
        trials = load_dataset("bci-iv-2a", DATA)
    assert np.unique(trials.labels, return_counts=True)[1].tolist() == [72] * 4
    assert trials.labels.tolist() == CLASSES[truth].tolist()
