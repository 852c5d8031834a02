"""MIT-BIH as beats and as features, on stand-in records."""

from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import wfdb

from physioprior import InputError, load_dataset, load_noise
from physioprior.datasets.mitdb_features import COLUMNS, FILE_NAME

PEAKS = np.array([50, 300, 400, 700, 1000, 1200, 1600, 1950])
SYMBOLS = [*"N+NVLAFN"]  # the first and the last have no whole window
HEIGHTS = {"MLII": 1.0, "V5": 0.5, "V1": -0.25}  # mV


def write_record(folder, name, leads=("MLII", "V1")):
    Path(folder).mkdir(parents=True, exist_ok=True)
    signals = np.zeros((2000, 2))
    signals[PEAKS] = [HEIGHTS[lead] for lead in leads]
    coding = {"fmt": ["212"] * 2, "adc_gain": [200] * 2, "baseline": [0] * 2}
    wfdb.wrsamp(name, 360, ["mV"] * 2, list(leads), signals, write_dir=str(folder), **coding)
    wfdb.wrann(name, "atr", PEAKS, SYMBOLS, write_dir=str(folder))
    return Path(folder, name)


def test_beats_are_cut_around_their_annotations_with_their_rhythm():
    write_record("data/mitdb", "100")
    beats = load_dataset("mitdb", "data", subjects=[100])
    assert (beats.labels.tolist(), beats.shape) == ([*"NVLA"], (4, 200))
    assert beats.signals[:, 100] == pytest.approx([1] * 4, abs=0.02)
    np.testing.assert_allclose(360 * beats.onsets, [400, 700, 1000, 1200])
    np.testing.assert_allclose(360 * beats.intervals[[0, 3]], [[350, 300], [200, 400]])
    aami = load_dataset("mitdb", "data/mitdb", subjects=[100], form="aami")
    assert aami.labels.tolist() == [*"NVNSF"]


def test_the_lead_is_chosen_by_name():
    write_record("mitdb", "114", ("V5", "MLII"))
    write_record("mitdb", "102", ("V1", "V5"))
    with pytest.warns(UserWarning, match="102 has no lead MLII, so V5 is used"):
        beats = load_dataset("mitdb", ".", subjects=[114, 102])
    heights = dict(zip(beats.subjects, np.ptp(beats.signals, axis=1), strict=True))
    assert heights == pytest.approx({"102": 0.5, "114": 1})


def truncate(path):
    path.write_bytes(path.read_bytes()[:-6])


@pytest.mark.parametrize("name", ["mitdb", "mitdb-features"])
@pytest.mark.parametrize(
    ("suffix", "damage", "message"),
    [
        (".dat", truncate, r"100\.dat is truncated: it has 5,994 of the 6,000 bytes.*again"),
        (".atr", truncate, r"100\.atr is truncated.*again"),
        (".dat", Path.unlink, r"100\.dat is missing.*again"),
        (".atr", Path.unlink, r"100\.atr is missing.*again"),
        (".hea", Path.unlink, r"100\.hea is missing.*again"),
        (".hea", lambda path: path.write_text("<html>"), r"100\.hea cannot be read.*again"),
        (
            ".hea",
            lambda path: path.write_text(path.read_text().replace("MLII", "V2")),
            "has the leads V2, V1, but not MLII or V5.*--subjects",
        ),
    ],
)
def test_a_broken_record_is_named_with_a_remedy(name, suffix, damage, message):
    damage(write_record("mitdb", "100").with_suffix(suffix))
    with pytest.raises(InputError, match=message):
        load_dataset(name, ".", subjects=[100])


def test_only_what_is_absent_is_downloaded(site):
    for project, names in (("mitdb", ("100", "101", "102")), ("nstdb", ("em", "ma", "bw"))):
        for name in names:
            write_record(project, name)
        site.physionet(project, project)
    site.faults["100.dat"].extend(["cut", "corrupt"])
    load_dataset("mitdb", subjects=[100])
    assert set(load_dataset("mitdb", subjects=[100, 101]).subjects) == {"100", "101"}
    assert list(load_noise().records) == ["em", "ma", "bw"]
    assert site.names(".hea") == ["100.hea", "101.hea", "bw.hea", "em.hea", "ma.hea"]
    with pytest.raises(InputError, match=r"download failed: .*103\.dat gives the status 404"):
        load_dataset("mitdb")


def test_a_failed_download_says_where_the_files_go():
    with pytest.raises(
        InputError,
        match=r"download failed: physionet.org cannot be reached.*100\.hea.*--dataset simulated",
    ):
        load_dataset("mitdb")


def test_computed_features_follow_the_public_tables_rules():
    beats = load_dataset("simulated", subjects=[1], form="features")
    column = dict(zip(COLUMNS, beats.signals.T, strict=True))
    parts = (column[f"0_{name}_interval"] for name in ("pq", "qrs", "st"))
    assert (column["0_qt_interval"] == sum(parts)).all()
    assert (column["1_qrs_morph0"] == column["1_qPeak"]).all()
    assert (column["0_pre-RR"][1:] == column["0_post-RR"][:-1]).all()
    assert np.median(column["0_rPeak"]) > 0.5 > 0 > np.median(column["0_sPeak"])


def write_table(separator=",", decimal=".", encoding="utf-8", title="", last="VEB"):
    rows = [["type", "record", *COLUMNS[::-1]]]
    for record, kind in [("100", "N"), ("101", "SVEB"), (f"101{decimal}0", last)]:
        rows.append([kind, record, *(f"{n}{decimal}5" for n in range(32))])
    Path(FILE_NAME).write_text(title + "\n\n".join(map(separator.join, rows)), encoding)


@pytest.mark.filterwarnings("ignore:The features are read")
@pytest.mark.parametrize(
    "style", [{}, {"separator": ";", "decimal": ","}, {"encoding": "utf-16", "title": "Beats\n"}]
)
def test_the_public_table_is_read_however_it_was_saved(style):
    write_table(**style)
    beats = load_dataset("mitdb-features", ".", subjects=[101])
    assert beats.labels.tolist() == ["S", "V"]
    assert beats.signals[0].tolist() == [31.5 - n for n in range(32)]


@pytest.mark.filterwarnings("ignore:The features are read")
@pytest.mark.parametrize(
    ("style", "message"),
    [
        ({"last": "X"}, "the beat type 'X'"),
        ({"decimal": "x"}, "line 3, has '31x5' under 0_pre-RR"),
        ({"decimal": ","}, "line 3, has more than the header's 34 fields"),
        ({"separator": " "}, "lacks the columns"),
    ],
)
def test_a_broken_table_is_refused(style, message):
    write_table(**style)
    with pytest.raises(InputError, match=message):
        load_dataset("mitdb-features", FILE_NAME)


@pytest.mark.realdata
def test_the_real_records_give_the_papers_feature_counts(real_data):
    beats = load_dataset("mitdb-features", real_data("mitdb"))
    assert beats.shape == (100_689, 32)
    assert Counter(beats.labels) == {"N": 90_083, "S": 2779, "V": 7009, "F": 803, "Q": 15}
    assert load_noise(real_data("mitdb")).records["em"].shape == (2, 650_000)
