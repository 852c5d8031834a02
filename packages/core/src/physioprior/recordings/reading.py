"""Reading labelled trials from EEG files, through MNE, and joining those of several files."""

import warnings
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import mne
import numpy as np
from numpy.typing import NDArray

from physioprior.errors import InputError, counted, listing
from physioprior.recordings.cut import Cut
from physioprior.recordings.filters import resample
from physioprior.recordings.inputs import as_eog, eeg_channels, eog_channels, from_epochs
from physioprior.recordings.positions import positions_in
from physioprior.recordings.trials import Trials, concatenate
from physioprior.recordings.units import check_amplitude

SUFFIXES = (".edf", ".bdf", ".gdf", ".vhdr", ".set", ".fif", ".fif.gz")
_EPOCHS_SUFFIXES = ("epo.fif", "epo.fif.gz")
_SIGNS_OF_TRUNCATION = ("does not match the file size", "Invalid tag")


def read_trials(
    path: Path, cut: Cut, subject: str, session: str, channels: Sequence[str] = ()
) -> Trials:
    """The trials of one file, in µV, on the named channels or on all that are EEG."""
    try:
        is_epochs = path.name.lower().endswith(_EPOCHS_SUFFIXES)
        volts = _from_epochs_file(path, cut) if is_epochs else _from_continuous_file(path, cut)
        return owned_microvolts(volts.pick(channels) if channels else volts, subject, session)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def owned_microvolts(volts: Trials, subject: str, session: str) -> Trials:
    check_amplitude(volts.signals, "V", "Correct the unit stored in the file.")
    return replace(
        volts,
        signals=volts.signals * np.float32(1e6),
        unit="uV",
        subjects=np.full(len(volts), subject),
        sessions=np.full(len(volts), session),
    )


@contextmanager
def _reading() -> Iterator[None]:
    remedy = "Copy or download it again, or move it out of the folder."
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            yield
        except Exception as error:  # MNE's readers raise nearly every type on a damaged file
            cause = f"{type(error).__name__}: {error}"
            raise InputError(f"MNE cannot read this file ({cause}). {remedy}") from error
    if any(sign in str(warning.message) for warning in caught for sign in _SIGNS_OF_TRUNCATION):
        raise InputError(f"The file is truncated: it is not as long as it says. {remedy}")


def _cues(events: list[str], cut: Cut) -> dict[int, str]:
    """The class of each event that starts a trial, by its position."""
    cues = {i: label for i, event in enumerate(events) if (label := cut.label(event)) is not None}
    if not cues:
        raise InputError(
            f"No event starts a trial; the file has {listing(sorted(set(events))) or 'none'}. "
            "Annotate the cues, and name them with --events NAME=CLASS,NAME=CLASS."
        )
    return cues


def _from_epochs_file(path: Path, cut: Cut) -> Trials:
    with _reading():
        epochs = mne.read_epochs(path, verbose="warning")
    names = {code: name for name, code in epochs.event_id.items()}
    cues = _cues([names[code] for code in epochs.events[:, 2]], cut)
    trials = from_epochs(epochs)[list(cues)]
    end = epochs.tmax + 1 / trials.sfreq
    start, length = cut.samples(trials.sfreq, epochs.tmin, end)
    start -= round(epochs.tmin * trials.sfreq)
    if start < 0 or start + length > trials.shape[2]:
        raise InputError(f"The epochs span {epochs.tmin:g} to {end:g} s. Choose a window inside.")
    return replace(trials.cropped(start, length), labels=np.array(list(cues.values())))


def read_raw(path: Path) -> Any:
    with _reading():
        return mne.io.read_raw(path, preload=True, verbose="warning")


def _from_continuous_file(path: Path, cut: Cut) -> Trials:
    raw = read_raw(path)
    names = eeg_channels(raw.info)
    cues = _cues([str(text) for text in raw.annotations.description], cut)
    onsets, labels = raw.annotations.onset[list(cues)], np.array(list(cues.values()))
    return cut_at(raw, names, onsets, labels, *cut.samples(raw.info["sfreq"], 0.0, 4.0))


def cut_at(
    raw: Any,
    names: Sequence[str],
    onsets: NDArray[np.float64],
    labels: NDArray[Any],
    offset: int,
    length: int,
) -> Trials:
    """Trials in volts, of ``length`` samples from ``offset`` samples after each onset (s)."""
    sfreq = raw.info["sfreq"]
    starts = np.round((onsets - raw.first_time) * sfreq) + offset
    whole = (starts >= 0) & (starts + length <= raw.n_times)
    if not whole.any():
        raise InputError("No trial's window fits inside the recording. Choose a shorter window.")
    if not whole.all():
        source = Path(raw.filenames[0] or "A run").name
        warnings.warn(
            f"{source}: left out {counted((~whole).sum(), 'trial')} cut off by the file's end.",
            stacklevel=2,
        )

    def cut(channels: Sequence[str]) -> NDArray[Any]:
        volts = raw.get_data(picks=list(channels))
        return np.stack([volts[:, start : start + length] for start in starts[whole].astype(int)])

    eyes = eog_channels(raw.info)
    eog = as_eog(cut(eyes), sfreq, eyes, "V") if eyes else None
    return Trials(
        cut(names), sfreq, names, "V", labels[whole], eog=eog, positions=positions_in(raw.info)
    )


def join(files: Mapping[Path, Trials]) -> Trials:
    """All files' trials, on the channels that they share and at their commonest rate."""
    named = [list(trials.ch_names or ()) for trials in files.values()]
    shared = [name for name in named[0] if all(name in names for names in named)]
    if not shared:
        raise InputError(
            f"The files have no channel in common; {next(iter(files))} has {listing(named[0])}. "
            "Give one electrode the same name in all of them."
        )
    if dropped := sorted({name for names in named for name in names} - set(shared)):
        warnings.warn(f"Left out channels that some files lack: {listing(dropped)}.", stacklevel=2)

    sfreq = Counter(trials.sfreq for trials in files.values()).most_common(1)[0][0]
    if others := [path.name for path, trials in files.items() if trials.sfreq != sfreq]:
        warnings.warn(f"Resampled to {sfreq:g} Hz: {listing(others)}.", stacklevel=2)
    signals = {p: resample(t.pick(shared).signals, t.sfreq, sfreq) for p, t in files.items()}

    short, long = (extreme(signals, key=lambda p: signals[p].shape[2]) for extreme in (min, max))
    length = signals[short].shape[2]
    if signals[long].shape[2] - length > 1 + sfreq / min(t.sfreq for t in files.values()):
        raise InputError(
            f"Trials last {length / sfreq:g} s in {short} but {signals[long].shape[2] / sfreq:g} s "
            f"in {long}. Choose one window with --tmin and --tmax."
        )
    return concatenate(
        [
            replace(trials, signals=signals[path], sfreq=sfreq, ch_names=shared).cropped(0, length)
            for path, trials in files.items()
        ]
    )
