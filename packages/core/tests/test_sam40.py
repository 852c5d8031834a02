"""SAM-40, on a stand-in archive and on the real files."""

import shutil
import sys
from ctypes.util import find_library
from itertools import product
from pathlib import Path

import numpy as np
import pytest
import xlwt
from scipy.io import loadmat, savemat
from server import write_rar

from neurograph_tsc.paper.stopping import validation_split
from physioprior import InputError, load_dataset
from physioprior.evaluation.folds import Cohort
from physioprior.evaluation.protocols import PROTOCOLS
from physioprior.signals.positions import standard_positions
from physioprior.signals.processing.filters import band_pass
from physioprior.studies.baselines.tangent_space import TangentSpaceClassifier

ROOT = Path("data/sam40")
TASKS = ("Arithmetic", "Mirror_image", "Stroop", "Relax")


@pytest.fixture
def archive():
    """Subject 7. A file holds 10 × its trial + its task's index, and 100 more if filtered."""
    for kind, variable, extra in (("raw_data", "Data", 0), ("filtered_data", "Clean_data", 100)):
        (ROOT / kind).mkdir(parents=True)
        for trial, task in product((1, 2, 3), TASKS):
            signals = np.full((32, 3200), extra + 10 * trial + TASKS.index(task), np.int16)
            savemat(ROOT / kind / f"{task}_sub_7_trial{trial}.mat", {variable: signals})
    write_ratings([1, 3, 4, 6, 7, 10, 2, 5, 8])


def write_ratings(ratings):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Sheet1")
    rows = [["Subject No.", "Trial_1"], ["", *["Maths", "Symmetry", "Stroop"] * 3], [7, *ratings]]
    for r, row in enumerate(rows):
        for c, value in enumerate(row):
            sheet.write(r, c, value)
    book.save(ROOT / "scales.xls")


@pytest.mark.usefixtures("archive")
@pytest.mark.skipif(not find_library("archive"), reason="libarchive is not installed")
def test_the_archive_is_downloaded_and_unpacked(site, monkeypatch):
    shutil.copytree(ROOT, "packed/Data")
    write_rar("site/Data.rar", "packed")
    site.figshare("14562090", "site")
    with monkeypatch.context() as without_library:
        without_library.setitem(sys.modules, "libarchive", None)
        with pytest.raises(InputError, match=r"system library libarchive\. Install .*Relax_sub_1"):
            load_dataset("sam40")
    assert not site.names(".rar")
    for form in ("stress", "filtered"):
        downloaded, copied = (load_dataset("sam40", data, form=form) for data in (None, ROOT))
        assert downloaded.fingerprint() == copied.fingerprint()
    assert site.names(".rar") == ["Data.rar"]


@pytest.mark.usefixtures("archive")
class TestStandIn:
    @pytest.mark.parametrize("folder", ["data", ROOT, ROOT / "raw_data"])
    def test_tasks_and_stress_levels_have_the_right_labels(self, folder):
        tasks = load_dataset("sam40", folder)
        assert (tasks.shape, tasks.sfreq, tasks.ch_names[:3]) == (
            (12, 32, 3200),
            128,
            ("Cz", "Fz", "Fp1"),
        )
        for value, label, session in zip(
            tasks.signals[:, 0, 0], tasks.labels, tasks.sessions, strict=True
        ):
            assert (str(int(value // 10)), TASKS[int(value % 10)].lower()) == (session, label)
        stress = load_dataset("sam40", folder, form="stress")
        assert stress.signals[:, 0, 0].tolist() == [10, 11, 12, 20, 21, 22, 30, 31, 32]
        assert "".join(label[0] for label in stress.labels) == "llmmhhlmh"

    def test_filtered_files_are_read_on_request_or_with_a_note(self):
        assert load_dataset("sam40", "data", form="filtered").signals.min() == 110
        with pytest.warns(UserWarning, match="filtered files"):
            assert load_dataset("sam40", ROOT / "filtered_data").signals.min() == 110

    @pytest.mark.parametrize(
        "damage",
        [
            Path.unlink,
            lambda path: path.write_bytes(path.read_bytes()[:999]),
            lambda path: savemat(path, {"Data": np.ones((32, 99))}),
        ],
    )
    def test_a_missing_or_damaged_file_is_named(self, damage):
        damage(ROOT / "raw_data/Stroop_sub_7_trial2.mat")
        with pytest.raises(InputError, match=r"Stroop_sub_7_trial2.mat.*Extract it again"):
            load_dataset("sam40", "data")

    def test_bad_side_files_are_named(self):
        write_ratings([1, 3, 4, 6, "n/a", 10, 2, 5, 8])
        with pytest.raises(InputError, match="subject 7, trial 2, Mirror_image"):
            load_dataset("sam40", "data", form="stress")
        (ROOT / "scales.xls").unlink()
        with pytest.raises(InputError, match=r"scales.xls.*is missing"):
            load_dataset("sam40", "data", form="stress")
        (ROOT / "Coordinates.locs").write_text("1 0 0 Cz\n2 0 0.2 Fz\n")
        with pytest.raises(InputError, match=r"Coordinates.locs does not list"):
            load_dataset("sam40", "data")

    @pytest.mark.realdata
    def test_an_untouched_file_is_read(self, real_data):
        path = real_data("formats") / "Relax_sub_1_trial1.mat"
        shutil.copyfile(path, ROOT / "raw_data/Relax_sub_7_trial1.mat")
        np.testing.assert_allclose(
            load_dataset("sam40", "data").signals[3], loadmat(path)["Data"], 1e-6
        )


@pytest.mark.realdata
def test_the_real_ratings_and_positions(real_data):
    stress = load_dataset("sam40", real_data("sam40"), form="stress")
    assert np.unique(stress.labels, return_counts=True)[1].tolist() == [70, 102, 188]
    recorded, standard = (
        [known[n] for n in stress.ch_names] for known in (stress.positions, standard_positions())
    )
    assert min(np.corrcoef(np.transpose(recorded), np.transpose(standard)).diagonal(3)) > 0.9


@pytest.mark.realdata
def test_each_real_filtered_trial_is_most_like_its_raw_one(real_data):
    raw, filtered = (
        load_dataset("sam40", real_data("sam40"), subjects=[1, 2], form=form)
        for form in ("tasks", "filtered")
    )
    assert filtered.labels.tolist() == raw.labels.tolist()
    rhythms = [band_pass(trials.signals, trials.sfreq, (8.0, 30.0)) for trials in (raw, filtered)]
    correlation = np.corrcoef(*(rhythm.reshape(24, -1) for rhythm in rhythms))[:24, 24:]
    assert correlation.argmax(axis=1).tolist() == list(range(24))
    assert correlation.diagonal().max() < 0.999


def test_subject_folds_and_stopping_keep_people_whole():
    people, labels = np.repeat(np.arange(12), 4).astype(str), np.arange(48) % 4
    folds = PROTOCOLS["subject-kfold"].split(Cohort(people, people, labels))
    assert sorted(np.concatenate([fold.test for fold in folds])) == list(range(48))
    for train, test in [
        *((f.train, f.test) for f in folds),
        validation_split(labels, people, 0, 0.2),
    ]:
        assert len(test) in (8, 12)
        assert not set(people[train]) & set(people[test])
    # Where each person has one class, setting one aside would lose that class.
    train, _ = validation_split(labels, labels, 0, 0.2)
    assert set(labels[train]) == {0, 1, 2, 3}


def test_the_aligned_baseline_centres_each_test_subject_alone():
    data = load_dataset("simulated", subjects=[1, 2, 3, 4]).pick(["C3", "Cz", "C4"])
    known, pair, last = data[:64], data[64:], data[96:]
    together, alone = (
        TangentSpaceClassifier().fit(known, known.labels, known.subjects, target)
        for target in (pair, last)
    )
    np.testing.assert_allclose(together.predict_proba(pair)[32:], alone.predict_proba(last))
