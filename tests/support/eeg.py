"""One small EEG recording, and that recording in each format that the commands read."""

import edfio
import mne
import numpy as np
from scipy.io import savemat

SFREQ, NAMES = 128, ["FC3", "FC4", "C3", "Cz", "C4", "CP3", "CP4"]
ONSETS, CUES = 1.0 + 3 * np.arange(12), ["T1", "T2"] * 6


def microvolts(seed=0):
    """(channels, samples). For 2 s after each cue, 11 Hz is strong on C3 or on C4."""
    signals = np.random.default_rng(seed).normal(0, 10, (len(NAMES), 38 * SFREQ))
    for start, cue in zip((ONSETS * SFREQ).astype(int), CUES, strict=True):
        rhythm = 25 * np.sin(2 * np.pi * 11 * np.arange(2 * SFREQ) / SFREQ)
        signals[2 if cue == "T1" else 4, start : start + 2 * SFREQ] += rhythm
    return signals.round(2)


def trials(seed=0):
    return np.stack([microvolts(seed)[:, s : s + 2 * SFREQ] for s in (ONSETS * SFREQ).astype(int)])


def codes():
    marks = np.zeros(38 * SFREQ, int)
    marks[(ONSETS * SFREQ).astype(int)] = [1, 2] * 6
    return marks


def raw(seed=0, annotated=True):
    recording = mne.io.RawArray(
        1e-6 * microvolts(seed), mne.create_info(NAMES, SFREQ, "eeg"), verbose=0
    )
    return recording.set_annotations(mne.Annotations(ONSETS, 0, CUES)) if annotated else recording


def with_channels(recording, **channels):
    """``channels`` maps a name to its type and values."""
    kinds, values = zip(*channels.values(), strict=True)
    info = mne.create_info(list(channels), recording.info["sfreq"], list(kinds))
    extra = mne.io.RawArray(np.array(values, float), info, verbose=0)
    return recording.add_channels([extra], force_update_info=True)


def epochs():
    events, names = mne.events_from_annotations(raw(), verbose=0)
    return mne.Epochs(raw(), events, names, -0.5, 2.5, baseline=None, preload=True, verbose=0)


def write_calm_and_busy(count):
    """``0.npz`` and so on, without events. In the odd ones, two channels are coupled."""
    for seed in range(count):
        signals = microvolts(seed)
        signals[0] += signals[1] * (seed % 2)
        np.savez(f"{seed}.npz", X=signals)


def write_edf(path, unit="uV", gain=1.0, trigger=False, **header):
    signal, file = (
        (edfio.BdfSignal, edfio.Bdf) if path.suffix == ".bdf" else (edfio.EdfSignal, edfio.Edf)
    )
    signals = [
        signal(gain * row, SFREQ, label=f"EEG {name}-REF", physical_dimension=unit)
        for name, row in zip(NAMES, microvolts(), strict=True)
    ]
    marks = [edfio.EdfAnnotation(onset, None, cue) for onset, cue in zip(ONSETS, CUES, strict=True)]
    if trigger:
        signals.append(
            signal(codes().astype(float), SFREQ, label="Marker", physical_dimension="uV")
        )
    file(signals, annotations=None if trigger else marks, **header).write(path)


def write_gdf(path):
    """GDF 1.25, in 16-bit steps of 0.01 µV."""
    count, digital = len(NAMES), np.round(microvolts() * 100).astype("<i2")

    def each(value, kind):
        return np.full(count, value, kind).tobytes()

    header = b"GDF 1.25" + b" " * 160 + b"2024010108000000" + np.int64(256 * (count + 1)).tobytes()
    header += bytes(44) + np.int64(38).tobytes() + np.array([1, 1, count], "<u4").tobytes()
    header += b"".join(name.encode().ljust(16) for name in NAMES) + b" " * 80 * count
    header += b"uV      " * count + each(-300, "<f8") + each(300, "<f8")
    header += each(-30000, "<i8") + each(30000, "<i8") + b" " * 80 * count
    header += each(SFREQ, "<i4") + each(3, "<i4") + bytes(32 * count)
    events = bytes([1, SFREQ, 0, 0]) + np.uint32(12).tobytes()
    events += (ONSETS * SFREQ + 1).astype("<u4").tobytes() + np.array([1, 2] * 6, "<u2").tobytes()
    path.write_bytes(header + digital.reshape(count, 38, -1).swapaxes(0, 1).tobytes() + events)


def csv_text(separator=",", decimal=".", marker=True):
    columns = [np.arange(38 * SFREQ) / SFREQ, *microvolts(), *[codes()] * marker]
    lines = [
        ["time", *NAMES, *["marker"] * marker],
        *([f"{v:.9g}" for v in row] for row in zip(*columns, strict=True)),
    ]
    return "".join(separator.join(c.replace(".", decimal) for c in line) + "\n" for line in lines)


def write(path):
    """By the path's name."""
    about = {"sfreq": SFREQ, "ch_names": np.array(NAMES)}
    if path.suffix in (".edf", ".bdf"):
        write_edf(path)
    elif path.suffix == ".gdf":
        write_gdf(path)
    elif path.suffix == ".csv":
        path.write_text(csv_text())
    elif path.name == "trials.npz":
        np.savez(path, X=trials(), y=CUES, **about)
    elif path.name == "trials.mat":  # in a struct, in MATLAB's usual order, and in millivolts
        content = {
            "data": trials().transpose(1, 2, 0) / 1000,
            "labels": [1.0, 2.0] * 6,
            "srate": SFREQ,
        }
        savemat(path, {"EEG": content | {"channels": np.array(NAMES, object)}})
    elif path.suffix == ".npz":
        np.savez(
            path,
            data=1e-6 * microvolts(),
            events=np.c_[ONSETS * SFREQ, [0] * 12, [1, 2] * 6],
            **about,
        )
    elif path.suffix == ".mat":
        savemat(path, {"cnt": microvolts().T, "y": codes(), **about})
    else:
        recording = epochs() if path.stem.startswith("epochs") else raw()
        (recording.save if path.suffix == ".fif" else recording.export)(path, verbose="error")
    return path
