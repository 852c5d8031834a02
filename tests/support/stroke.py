"""Stand-ins for XW-Stroke and 2019-Stroke, in their published layouts and with their pitfalls."""

import edfio
import numpy as np
from scipy.io import savemat

C3, C4, REFERENCE = 13, 14, 17
ONSETS = np.array([1000, 0, 1850, 1003, *[1000] * 36])  # usual, at the epoch's start, late, odd
LABELS = np.resize([1, 2], 40)
CLINICAL = (
    "Participant_ID Gender Age Duration ParalysisSide Handedness IsFirstTime StrokeLocation NIHSS "
    "MBI mRS"
)


def epochs(seed):
    """(40, 33, 4000) in µV. Only during the imagery, one of C3 and C4 has 12 Hz from phase 0."""
    data = np.random.default_rng(seed).normal(0, 4, (40, 33, 4000))
    data[:, [REFERENCE, 32]] = 0
    for epoch, onset, label in zip(data, ONSETS, LABELS, strict=True):
        epoch[C3 if label == 1 else C4, onset : onset + 2000] += 30 * rhythm(500)
        epoch[32, [0, onset + 2000]] = 1, 3
        epoch[32, onset] = 2
    data[4, 32, [1500, 3500]] = 2  # stray markers
    data[5:7, 32, 0] = 2
    data[6, 32, [3000, 3010]] = 0, 3  # and a late break
    data[7, 32, 3000] = 0  # and none
    return data


def rhythm(sfreq):
    return np.sin(2 * np.pi * 12 * np.arange(4 * sfreq) / sfreq)


def write_mat(folder, patient, data):
    path = folder / f"sub-{patient:02}" / f"sub-{patient:02}_task-motor-imagery_eeg.mat"
    path.parent.mkdir(parents=True, exist_ok=True)
    savemat(path, {"eeg": {"rawdata": data.astype(np.float32), "label": LABELS[:, None]}})
    return path


def write_edf(folder, patient, data):
    path = folder / f"sub-{patient:02}" / "eeg" / f"sub-{patient:02}_task-motor-imagery_eeg.edf"
    path.parent.mkdir(parents=True, exist_ok=True)
    labels = [*(f"row{row}" for row in range(32)), ""]
    signals = [
        edfio.EdfSignal(row, 500, label=label, physical_dimension="uV", physical_range=(-200, 200))
        for row, label in zip(np.concatenate(data, axis=1), labels, strict=True)
    ]
    edfio.Edf(signals, data_record_duration=1).write(path)
    return path


def write_tsv(path, rows):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes("".join("\t".join(map(str, row)) + "\r\n" for row in rows).encode())


def write_events(path, labels=LABELS):
    rows = [
        (8000 * trial + onset, duration, label, "N/A", value, "stim")
        for trial, label in enumerate(labels)
        for value, onset, duration in ((1, 1, 2000), (2, 2001, 4000), (3, 6001, 2000))
    ]
    header = ("onset", "duration", "trial_type", "response_time", "value", "stim_file")
    write_tsv(path, [header, *rows])


def write_participants(folder, patients):
    """``patients`` maps a number to Duration, Handedness, IsFirstTime and NIHSS."""
    rows = [
        (f"sub-{n:02}", "male", 50 + n, days, "left", hand, first, '"pons,\tleft"', nihss, 90, 1)
        for n, (days, hand, first, nihss) in patients.items()
    ]
    write_tsv(folder / "participants.tsv", [CLINICAL.split(), *rows])


def write_2019(folder, patient, trials=20):
    """Row 0 holds the sample's number for the left hand, and its negative for the right."""
    folder.mkdir(parents=True, exist_ok=True)
    rng, samples = np.random.default_rng(patient), 3500 if patient <= 8 else 4000
    for hand, sign in (("left", 1), ("right", -1)):
        blocks = {name: np.empty((1, trials), object) for name in ("DATA1", "DATA2")}
        for block in blocks.values():
            for trial in range(trials):
                signals = rng.normal(0, 10, (63, samples)).astype(np.float32)
                signals[0] = sign * np.arange(samples) / 100
                signals[1:] -= signals.sum(axis=0) / 62  # an average reference, so rank 62
                block[0, trial] = signals
        savemat(folder / f"exp1-S{patient}-{hand}.mat", blocks)
