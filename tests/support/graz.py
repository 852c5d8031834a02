"""Stand-ins for BCI Competition IV 2a and 2b, in the layouts of the real files.

For 4 s from each cue, EEG channel c holds a tone of amplitude 10 + c µV at 8 + 2 · class Hz, which
starts at its peak. All else is 0, but for the EOG channels.
"""

import struct

import numpy as np
from scipy.io import savemat

SFREQ, TRIAL = 250, 8 * 250
CLASSES = ["left hand", "right hand", "feet", "tongue"]
_NAMED = {0: "EEG-Fz", 7: "EEG-C3", 9: "EEG-Cz", 11: "EEG-C4", 19: "EEG-Pz"}
_CHANNELS = {
    "2a": [*(_NAMED.get(c, "EEG") for c in range(22)), "EOG-left", "EOG-central", "EOG-right"],
    "2b": ["EEG:C3", "EEG:Cz", "EEG:C4", "EOG:ch01", "EOG:ch02", "EOG:ch03"],
}
_SESSIONS = {"2a": ["T", "E"], "2b": ["01T", "02T", "03T", "04E", "05E"]}
_DELAY = {"2a": 2 * SFREQ, "2b": 3 * SFREQ}  # from a trial's start to its cue


def numbers(name, session):
    """The classes of a session's trials, from 1."""
    return np.random.default_rng(session).permutation(8) % (4 if name == "2a" else 2) + 1


def tones(classes, channels):
    """(trials, channels, 1000) in µV."""
    phases = 2 * np.pi * np.outer(8 + 2 * np.asarray(classes), np.arange(4 * SFREQ) / SFREQ)
    return (10 + np.arange(channels))[:, None] * np.cos(phases)[:, None]


def _signals(classes, names, delay):
    signals = np.zeros((len(names), len(classes), TRIAL))
    signals[..., delay : delay + 4 * SFREQ] = tones(classes, len(names)).swapaxes(0, 1)
    signals[[name.startswith("EOG") for name in names]] = 99
    return signals.reshape(len(names), -1)


def write_gdf(path, names, cues, classes=None, delay=2 * SFREQ):
    """GDF 1.99 with 16-bit samples. The second trial is flagged, on the sample of its start."""
    classes = np.subtract(cues, 768) if classes is None else classes
    signals, count = _signals(classes, names, delay), len(names)
    seconds = signals.shape[1] // SFREQ
    events = [(0, 32766), (TRIAL, 1023), *((t * TRIAL, 768) for t in range(len(cues)))]
    events = sorted(events + [(t * TRIAL + delay, cue) for t, cue in enumerate(cues)])
    places, codes = np.array(events).T
    parts = [
        b"GDF 1.99" + bytes(160) + struct.pack("<Q8x", 732331 << 32),  # days from the year 0
        struct.pack("<H50xqIIH2x", count + 1, seconds, 1, 1, count),
        *(name.encode().ljust(16, b"\0") for name in names),
        bytes(86 * count) + np.repeat(4275, count).astype("<u2").tobytes(),  # the code of µV
        np.repeat([-100, 100, -32000, 32000], count).astype("<f8").tobytes(),
        bytes(68 * count) + np.repeat([100, 0.5, 50], count).astype("<f4").tobytes(),  # filters
        np.repeat([SFREQ, 3], count).astype("<i4").tobytes() + bytes(32 * count),
        (320 * signals).round().astype("<i2").reshape(count, seconds, -1).swapaxes(0, 1).tobytes(),
        struct.pack("<BHxf", 3, len(events), SFREQ),
        (places + 1).astype("<u4").tobytes() + codes.astype("<u2").tobytes(),
        bytes(2 * len(events)) + np.where(codes == 768, 1875, 313).astype("<u4").tobytes(),
    ]
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(b"".join(parts))


def gdf(folder, name, subject, labels="true_labels"):
    """The competition's download, with the label files in the folder ``labels``."""
    for session, ending in enumerate(_SESSIONS[name], start=1):
        stem, classes = f"{name[1].upper()}0{subject}{ending}", numbers(name, session)
        cues = [783] * len(classes) if ending.endswith("E") else 768 + classes
        write_gdf(folder / f"{stem}.gdf", _CHANNELS[name], cues, classes, _DELAY[name])
        if labels is not None:
            (folder / labels).mkdir(exist_ok=True)
            savemat(folder / labels / f"{stem}.mat", {"classlabel": classes[:, None]})


def moabb(root, name, subject):
    """MOABB's download. A session of 2a has a run without trials and two with; 2b has one run."""

    def run(classes):
        return {
            "X": _signals(classes, _CHANNELS[name], _DELAY[name]).T if len(classes) else idle,
            "trial": 1 + TRIAL * np.arange(len(classes)),
            "y": classes,
            "fs": SFREQ,
            "classes": np.array(CLASSES[: 4 if name == "2a" else 2], object),
            "artifacts": (np.arange(len(classes)) == 1).astype(int),
            "age": 22,
            "gender": "f",
        }

    idle = np.zeros((TRIAL, len(_CHANNELS[name])))
    folder = root / f"MNE-bnci-data/~bci/database/00{1 if name == '2a' else 4}-2014"
    folder.mkdir(parents=True, exist_ok=True)
    for part in "TE":
        sessions = [
            numbers(name, s) for s, end in enumerate(_SESSIONS[name], 1) if end.endswith(part)
        ]
        runs = np.split(sessions[0], [0, 4]) if name == "2a" else sessions
        data = np.array([run(classes) for classes in runs], object)
        savemat(folder / f"{name[1].upper()}0{subject}{part}.mat", {"data": data})
    return folder
