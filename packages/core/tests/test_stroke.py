"""XW-Stroke and 2019-Stroke, on stand-in files in the published layouts."""

import shutil

import numpy as np
import pytest

from physioprior import InputError, load_dataset
from physioprior.datasets.stroke_2019 import read_channel_names
from physioprior.datasets.xw_stroke import paper_cohort, read_clinical, read_edf_labels
from snn_mi import SNNClassifier

ELIGIBLE = (9, "right", "yes", 9)
PAPER_COHORT = "2 5 8 9 11 12 14 17 21 23 24 26 27 28 30 32 33 37 38 43 44 47 49 50"
NAMES = [f"{row}{n}" for row in ("AF", "F", "FC", "C", "CP", "P", "PO") for n in "12345678z"]


@pytest.mark.filterwarnings("ignore:.*(filtered EDF|participants.tsv)")
@pytest.mark.parametrize(
    ("folder", "events"),
    [
        ("xw-stroke/sourcedata", None),
        ("sourcedata/sourcedata", None),
        ("edffile", "task-motor-imagery_events.tsv"),
        ("MNE-liu2024-data/files/edffile", "MNE-liu2024-data/files/38516084"),
    ],
)
def test_each_layout_of_xw_stroke_gives_the_imagery(tmp_path, stroke, folder, events):
    write = stroke.write_edf if events else stroke.write_mat
    write(tmp_path / folder, 7, stroke.epochs(7))
    if events:
        stroke.write_events(tmp_path / events)
    data = load_dataset("xw-stroke", tmp_path, subjects=[7])
    assert (data.shape, data.sfreq, data.eog.shape) == ((40, 30, 1000), 250, (40, 2, 1000))
    assert data.labels.tolist() == ["left_hand", "right_hand"] * 20
    assert np.abs(data.pick(["CPz"]).signals).max() < 0.01
    both = data.pick(["C3", "C4"]).signals @ stroke.rhythm(250) / 500  # amplitudes in phase
    np.testing.assert_allclose(both, np.resize([[30, 0], [0, 30]], (40, 2)), atol=0.8)


@pytest.mark.filterwarnings("ignore:.*participants.tsv")
def test_only_a_flat_channel_other_than_the_reference_is_a_fault(tmp_path, stroke):
    epochs = stroke.epochs(7)
    epochs[:, stroke.C3] = 0
    stroke.write_mat(tmp_path / "sourcedata", 7, epochs)
    data = load_dataset("xw-stroke", tmp_path, subjects=[7])
    with pytest.warns(UserWarning, match=r"1 channel is flat in every trial: C3\."):
        SNNClassifier(epochs=1).fit(data, data.labels)


def test_the_cohort_comes_from_the_clinical_table(tmp_path, stroke):
    others = [(10, "right", "yes", 9), (9, "left", "yes", 9), (9, "right", "no", 9)]
    patients = dict(enumerate([ELIGIBLE, *others, (9, "right", "yes", 10), ELIGIBLE], start=1))
    stroke.write_participants(tmp_path, patients)
    for patient in (1, 2):
        stroke.write_mat(tmp_path / "sourcedata", patient, stroke.epochs(patient))
    with pytest.raises(InputError, match=r"lacks the patients 6 .* from: 1, 2"):
        load_dataset("xw-stroke", tmp_path)
    stroke.write_mat(tmp_path / "sourcedata", 6, stroke.epochs(6))
    data = load_dataset("xw-stroke", tmp_path / "sourcedata")
    assert set(data.subjects) == set(data.clinical) == {"1", "6"}
    assert (data.clinical["6"]["NIHSS"], data.clinical["6"]["MBI"]) == (9, 90)


@pytest.mark.realdata
def test_the_real_side_files_give_the_papers_cohort(real_data):
    clinical = read_clinical(real_data("liu2024") / "participants.tsv")
    assert (len(clinical), paper_cohort(clinical)) == (50, PAPER_COHORT.split())
    with pytest.warns(UserWarning, match="by number"):
        assert paper_cohort(None) == PAPER_COHORT.split()
    labels = read_edf_labels(real_data("liu2024") / "task-motor-imagery_events.tsv")
    assert labels.tolist() == [1, 2] * 20


@pytest.mark.filterwarnings("ignore:.*filtered EDF")
def test_an_edf_takes_its_labels_from_the_table_and_says_what_it_assumes(tmp_path, stroke):
    data = stroke.epochs(1)
    data[6, 32] = 0
    stroke.write_edf(tmp_path / "edffile", 1, data)
    with pytest.warns(UserWarning, match="alternate"), pytest.warns(UserWarning, match="1 trial "):
        assert load_dataset("xw-stroke", tmp_path, subjects=[1]).labels[0] == "left_hand"
    stroke.write_events(tmp_path / "38516084", 3 - stroke.LABELS)
    with pytest.warns(UserWarning, match="at 2 s"):
        assert load_dataset("xw-stroke", tmp_path, subjects=[1]).labels[0] == "right_hand"


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("writer", ["write_mat", "write_edf"])
def test_a_damaged_file_is_named(tmp_path, stroke, writer):
    path = getattr(stroke, writer)(tmp_path, 1, stroke.epochs(1)[:39])
    for content in (path.read_bytes(), path.read_bytes()[:100_000], b""):
        path.write_bytes(content)
        with pytest.raises(InputError, match=path.name):
            load_dataset("xw-stroke", tmp_path, subjects=[1])


def test_2019_stroke_keeps_the_same_stretch_of_unequal_trials(tmp_path, stroke):
    stroke.write_2019(tmp_path / "stroke-2019", 6)
    stroke.write_2019(tmp_path / "stroke-2019", 10)
    data = load_dataset("stroke-2019", tmp_path)
    assert (data.shape, data.sfreq, data.ch_names) == ((160, 63, 1708), 250, None)
    assert data.subjects.tolist() == ["6"] * 80 + ["10"] * 80
    sign = np.where(data.labels == "left_hand", 1, -1)
    np.testing.assert_allclose(data.signals[:, 0, 1500], sign * 15 * 512 / 250, atol=0.05)

    (tmp_path / "stroke-2019/channels.txt").write_text("\n".join(NAMES))
    assert load_dataset("stroke-2019", tmp_path, subjects=[6]).ch_names == tuple(NAMES)
    (tmp_path / "stroke-2019/exp1-S6-right.mat").write_bytes(b"MATLAB")
    with pytest.raises(InputError, match=r"exp1-S6-right\.mat is damaged"):
        load_dataset("stroke-2019", tmp_path)
    (tmp_path / "stroke-2019/exp1-S6-left.mat").unlink()
    with pytest.raises(InputError, match=r"exp1-S6-left\.mat is missing"):
        load_dataset("stroke-2019", tmp_path)


@pytest.mark.parametrize("separator", ["\n", "\r\n\r\n", ", ", " ", ";"])
def test_channel_names_are_read_as_people_type_them(tmp_path, separator):
    path = tmp_path / "channels.txt"
    path.write_text("My cap\n" + separator.join(NAMES), encoding="utf-16")
    assert read_channel_names(path) == NAMES
    for wrong in (NAMES[1:], ["Oz", *NAMES]):
        for title in ("", "My cap\n"):
            path.write_text(title + separator.join(wrong))
            with pytest.raises(InputError, match="Give 63"):
                read_channel_names(path)


def test_xw_stroke_is_downloaded_and_unpacked(tmp_path, stroke, site):
    with pytest.raises(InputError, match=r"download failed.*sub-01.*--dataset simulated"):
        load_dataset("xw-stroke")
    stroke.write_mat(tmp_path / "zipped/sourcedata", 3, stroke.epochs(3))
    stroke.write_participants(tmp_path / "site", {3: ELIGIBLE})
    shutil.make_archive(tmp_path / "site/sourcedata", "zip", tmp_path / "zipped")
    (tmp_path / "site/stimuli.zip").write_text("not needed")
    site.figshare("21679035/versions/5", "site")
    assert set(load_dataset("xw-stroke").subjects) == {"3"}
    assert not list((tmp_path / "cache").rglob("*.zip"))


@pytest.fixture
def article(tmp_path, stroke, site):
    for patient in range(1, 16):
        stroke.write_2019(tmp_path / "site", patient, trials=1)
    site.figshare("7636301", "site")
    return site


@pytest.mark.parametrize("data", [None, "."])
def test_the_patients_asked_for_are_downloaded_and_later_all_fifteen(article, data):
    assert set(load_dataset("stroke-2019", data, subjects=[9]).subjects) == {"9"}
    assert article.names(".mat") == ["exp1-S9-left.mat", "exp1-S9-right.mat"]
    article.faults["exp1-S12-left.mat"].extend(["corrupt"] * 8)
    for _ in range(2):
        with pytest.raises(InputError, match=r"download failed: exp1-S12-left\.mat"):
            load_dataset("stroke-2019", data)
    assert len(set(load_dataset("stroke-2019", data).subjects)) == 15
    assert len(article.names(".mat")) == 30 + 8


def test_a_list_of_ten_files_is_not_taken_for_the_article(article):
    (listed,) = article.articles.values()
    del listed[10:]
    with pytest.raises(InputError, match="figshare lists 10 files, without exp1-S2-left"):
        load_dataset("stroke-2019")


def test_a_partial_copy_is_completed_in_the_cache_and_only_reported_elsewhere(
    tmp_path, stroke, article
):
    for root in ("user", "cache/physioprior"):
        stroke.write_2019(tmp_path / root / "stroke-2019", 1, trials=1)
    with pytest.warns(UserWarning, match="lacks the patients 2, 3, 4"):
        load_dataset("stroke-2019", "user")
    assert not article.asked
    assert len(set(load_dataset("stroke-2019").subjects)) == 15
