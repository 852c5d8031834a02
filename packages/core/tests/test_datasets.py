"""physionet-mi, a folder of the user's files, and the simulated EEG."""

from collections import Counter
from pathlib import Path

import mne
import numpy as np
import pytest
from scipy import signal

from physioprior import InputError, load_dataset
from physioprior.datasets.physionet_mi import CHANNELS
from physioprior.studies.baselines.tangent_space import TangentSpaceClassifier

PADDED_NAMES = [name.capitalize().ljust(4, ".") for name in ("Oz", *CHANNELS[::-1])]
MNE_FOLDER = "MNE-eegbci-data/files/eegmmidb/1.0.0"


def write_run(path, sfreq=160, names=PADDED_NAMES, cues=(1, 6, 11), first_sample=0):
    """16 s in which channel c holds 10 × the time in seconds + c, in µV; events T0, T1, T2."""
    ramps = 10 * np.arange(16 * sfreq) / sfreq + np.arange(len(names))[:, None]
    info = mne.create_info(list(names), sfreq, "eeg")
    raw = mne.io.RawArray(1e-6 * ramps, info, first_sample, verbose="error")
    raw.set_annotations(mne.Annotations(cues, 0.5, ["T0", "T1", "T2"]))
    path.parent.mkdir(parents=True, exist_ok=True)
    (raw.export if path.suffix == ".edf" else raw.save)(path, verbose="error", overwrite=True)
    return path


def write_subject(folder, number, **options):
    name = f"S{number:03}"
    return [write_run(folder / name / f"{name}R{run:02}.edf", **options) for run in (4, 8, 12)]


def write_epochs(path, names=("C3", "C4"), samples=100, amplitude=1e-5):
    volts = amplitude * np.random.default_rng(0).standard_normal((4, len(names), samples))
    events = np.c_[np.arange(4) * 1000, np.zeros(4, int), [7, 3, 3, 7]]
    info = mne.create_info(list(names), 100, "eeg")
    epochs = mne.EpochsArray(volts, info, events, -0.2, {"left": 7, "right": 3}, verbose="error")
    path.parent.mkdir(parents=True, exist_ok=True)
    epochs.save(path, verbose="error")
    return volts


@pytest.fixture
def physionet(site):
    for subject in (1, 3, 4):
        write_subject(Path("site"), subject)
    site.physionet("eegmmidb", "site")


@pytest.mark.parametrize("subfolder", [".", "eegmmidb", MNE_FOLDER])
def test_physionet_has_the_right_cues_channels_and_unit(tmp_path, subfolder):
    write_subject(tmp_path / subfolder, 10)
    write_subject(tmp_path / subfolder, 2)
    write_run(tmp_path / subfolder / "S002/S002R06.edf")  # fists against feet
    trials = load_dataset("physionet-mi", tmp_path)
    assert (trials.shape, trials.sfreq, trials.ch_names) == ((12, 21, 640), 160, CHANNELS)
    assert trials.labels.tolist() == ["left_hand", "right_hand"] * 6
    assert trials.subjects.tolist() == ["2"] * 6 + ["10"] * 6
    expected = np.add.outer([60, 110], np.arange(21, 0, -1))
    np.testing.assert_allclose(trials.signals[:2, :, 0], expected, atol=0.01)


def test_physionet_resamples_the_subjects_recorded_at_128_hz(tmp_path, monkeypatch):
    for number, sfreq in ((1, 160), (2, 160), (88, 128)):
        write_subject(tmp_path / "eegmmidb", number, sfreq=sfreq)
    monkeypatch.setenv("PHYSIOPRIOR_DATA", str(tmp_path))
    with pytest.warns(UserWarning, match="Resampled to 160 Hz: S088R04"):
        trials = load_dataset("physionet-mi")
    np.testing.assert_allclose(trials.signals[-1], trials.signals[1], atol=0.2)


def test_physionet_names_what_is_absent_or_damaged(tmp_path):
    first, second, third = write_subject(tmp_path, 1)
    with pytest.raises(InputError, match=r"no subject 5 in .*Choose from: 1\."):
        load_dataset("physionet-mi", tmp_path, subjects=[1, 5])
    third.unlink()
    with pytest.warns(UserWarning, match="S001R12.edf is missing"):
        assert len(load_dataset("physionet-mi", tmp_path)) == 4
    second.write_bytes(second.read_bytes()[:-20_000])
    with pytest.raises(InputError, match=r"S001R08.edf: The file is truncated"):
        load_dataset("physionet-mi", tmp_path)
    first.write_text("<html>not found</html>")
    with pytest.raises(InputError, match=r"S001R04.edf: It has no whole EDF.*download it again"):
        load_dataset("physionet-mi", tmp_path)
    write_run(first, names=PADDED_NAMES[:5])
    with pytest.raises(InputError, match=r"S001R04.edf: The channels FC5.* are missing"):
        load_dataset("physionet-mi", tmp_path)


@pytest.mark.usefixtures("physionet")
def test_physionet_is_downloaded_once_and_extended_on_request(site):
    for subjects in ([3], None, [3, 4]):
        assert len(load_dataset("physionet-mi", subjects=subjects)) == 6 * len(subjects or [3])
    assert site.names(".edf") == [f"S00{n}R{run:02}.edf" for n in (3, 4) for run in (4, 8, 12)]


@pytest.mark.usefixtures("physionet")
def test_half_a_download_is_not_taken_for_the_data_set(site):
    for _ in range(2):
        with pytest.raises(InputError, match=r"download failed.*S001R04.edf.*--dataset simulated"):
            load_dataset("physionet-mi")
    assert site.names("R04.edf") == ["S001R04.edf"] + ["S002R04.edf"] * 8


def test_files_take_subject_and_session_from_their_paths(tmp_path):
    volts = write_epochs(tmp_path / "sub-10_ses-02_epo.fif")
    write_epochs(tmp_path / "sub-02/ses-pre/eeg/run-epo.fif")
    write_epochs(tmp_path / "sub-ann/run_epo.fif")
    write_epochs(tmp_path / "derivatives/sub-02/run_epo.fif")
    (tmp_path / "._sub-10_epo.fif").write_text("macOS")
    trials = load_dataset("files", tmp_path)
    assert trials.subjects[::4].tolist() == ["2", "10", "ann"]
    assert trials.sessions[::4].tolist() == ["pre", "2", "1"]
    assert trials.labels[:4].tolist() == ["left", "right", "right", "left"]
    cut = load_dataset("files", tmp_path, subjects=["sub-10"], events={"right": "R"}, tmin=0)
    np.testing.assert_allclose(cut.signals, 1e6 * volts[1:3, :, 20:], rtol=1e-5)


@pytest.mark.parametrize(("name", "first_sample"), [("sub-1.edf", 0), ("sub-1_raw.fif", 777)])
def test_continuous_files_are_cut_at_their_cues(tmp_path, name, first_sample):
    write_run(tmp_path / name, names=["C3", "EOG left", "C4"], first_sample=first_sample)
    trials = load_dataset("files", tmp_path, events={"T1": "l", "T2": "r"}, tmin=-0.5, tmax=2)
    assert (trials.shape, trials.labels.tolist()) == ((2, 2, 400), ["l", "r"])
    np.testing.assert_allclose(trials.signals[..., 0], [[55, 57], [105, 107]], atol=0.01)
    with pytest.warns(UserWarning, match="left out 1 trial"):
        assert load_dataset("files", tmp_path, tmax=6).labels.tolist() == ["T0", "T1"]
    with pytest.raises(InputError, match=r"the file has T0 \(1\), T1 \(1\), T2 \(1\)"):
        load_dataset("files", tmp_path, events={"left": "left"})


def test_files_are_joined_by_channel_name(tmp_path):
    write_epochs(tmp_path / "sub-1_epo.fif")
    volts = write_epochs(tmp_path / "sub-2_epo.fif", ["c4", "Pz", "EEG C3"], samples=101)
    with pytest.warns(UserWarning, match="some files lack: Pz"):
        trials = load_dataset("files", tmp_path)
    np.testing.assert_allclose(trials.signals[4:], 1e6 * volts[:, [2, 0], :100], rtol=1e-5)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("run_epo.fif", {}, "No subject is named"),
        ("sub-2_epo.fif", {"samples": 200}, "--tmin and --tmax"),
        ("sub-2_epo.fif", {"names": ["O1"]}, "no channel in common"),
        ("sub-2_epo.fif", {"amplitude": np.nan}, r"sub-2_epo.fif: .*NaN"),
    ],
)
def test_files_that_do_not_fit_are_named(tmp_path, name, options, message):
    write_epochs(tmp_path / "sub-1_epo.fif")
    write_epochs(tmp_path / name, **options)
    with pytest.raises(InputError, match=message):
        load_dataset("files", tmp_path)


@pytest.mark.parametrize(("band", "channel"), [((8, 13), "C3"), ((17, 27), "C4")])
def test_simulated_rhythms_weaken_opposite_the_hand(band, channel):
    trials = load_dataset("simulated").pick([channel])
    freqs, power = signal.welch(trials.signals[:, 0, 64:], trials.sfreq, nperseg=128)
    level = np.log(power[:, (band[0] <= freqs) & (freqs <= band[1])].mean(axis=1))
    opposite = trials.labels == {"C3": "right_hand", "C4": "left_hand"}[channel]
    assert level[opposite].mean() < level[~opposite].mean() - 0.05
    assert power[:, 2].mean() > 5 * power[:, 45].mean()


def test_simulated_data_are_repeatable_and_neither_trivial_nor_hopeless():
    trials = load_dataset("simulated")
    third = load_dataset("simulated", subjects=[3])
    assert third.fingerprint() == trials[trials.subjects == "3"].fingerprint()
    train, test = trials[:192], trials[192:]
    model = TangentSpaceClassifier().fit(train, train.labels, train.subjects)
    assert 0.6 < model.score(test, test.labels) < 0.9


@pytest.mark.realdata
def test_real_physionet(real_data):
    trials = load_dataset("physionet-mi", real_data("eegmmidb").parent, subjects=[1, 2])
    assert trials.shape == (90, 21, 640)
    assert Counter(trials.labels[:45]) == {"left_hand": 23, "right_hand": 22}
    assert 10 < trials.signals.std() < 100
