"""The formats that MNE reads, with an answer for each way in which they arrive broken."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any

import mne
import numpy as np

from physioprior.errors import InputError
from physioprior.files.limits import AGAIN, check_edf, check_size, check_values
from physioprior.files.recording import Continuous, Epoched, Recording
from physioprior.signals.inputs import eeg_channels, eog_channels
from physioprior.signals.positions import positions_in

SUFFIXES = (".edf", ".bdf", ".gdf", ".vhdr", ".set", ".fif", ".fif.gz")

_PRELOADED = 10**8  # values; a longer recording is read trial by trial


@contextmanager
def explaining_failures() -> Iterator[list[warnings.WarningMessage]]:
    """MNE's own words are never passed on, since they may quote the patient's details."""
    with (
        warnings.catch_warnings(record=True) as caught,
        mne.use_log_level("warning"),
        redirect_stdout(io.StringIO()),
    ):
        warnings.simplefilter("always")
        try:
            yield caught
        except InputError:
            raise
        except FileNotFoundError as error:
            part = Path(error.filename).name if error.filename else "data file"
            raise InputError(
                f"It is half of a set whose {part} is missing. Copy them all."
            ) from error
        except Exception as error:  # MNE's readers raise nearly every type on a damaged file
            raise InputError(
                f"MNE cannot read this file ({type(error).__name__}): it is damaged or truncated, "
                f"or of another type than its name says. {AGAIN}"
            ) from error


def read_raw(path: Path) -> Any:
    suffix = path.suffix.lower()
    with explaining_failures() as caught:
        if suffix in (".edf", ".bdf"):
            check_edf(path)
        if suffix == ".vhdr":
            _check_brainvision(path)
        raw = mne.io.read_raw(path)
        check_size(len(raw.ch_names), raw.n_times, raw.info["sfreq"])
        raw.get_data(start=max(raw.n_times - 1, 0))  # fails if the end is missing
        if len(raw.ch_names) * raw.n_times <= _PRELOADED:
            raw.load_data()
    # A BrainVision header need not give a length, and then only its markers show one.
    signs = "Invalid tag" + "|^Omitted" * (suffix == ".vhdr")
    if any(re.search(signs, str(warning.message)) for warning in caught):
        raise InputError(f"The file is truncated: it is not as long as it says. {AGAIN}")
    return raw


def _check_brainvision(path: Path) -> None:
    with path.open("rb") as file:
        header = dict(re.findall(r"(?m)^(\w+)\s*=\s*(.*?)\s*$", file.read(2**22).decode("latin-1")))
    channels = int(header["NumberOfChannels"])
    check_size(channels)
    for key, suffix in (("DataFile", ".eeg"), ("MarkerFile", ".vmrk")):
        places = (path.parent / header.get(key, ""), path.with_suffix(suffix))
        found = next((place for place in places if place.is_file()), None)
        if found is None and header.get(key):
            raise FileNotFoundError(0, "", str(places[1]))
        if (
            found
            and suffix == ".eeg"
            and (bits := re.search(r"\d+", header.get("BinaryFormat", "")))
        ):
            frames, rest = divmod(found.stat().st_size, channels * int(bits[0]) // 8)
            if rest or frames < int(header.get("DataPoints", 1)):
                raise InputError(f"Its data file {found.name} is truncated. {AGAIN}")


def open_with_mne(path: Path) -> Recording:
    if path.name.lower().endswith(("epo.fif", "epo.fif.gz")):
        return _open_epochs(path)
    try:
        raw = read_raw(path)
    except InputError as error:
        # Neither format says in its name whether it is continuous.
        if path.name.lower().endswith((".set", ".fif", ".fif.gz")) and isinstance(
            error.__cause__, TypeError | ValueError
        ):
            return _open_epochs(path)
        raise
    unitless = []
    if path.suffix.lower() in (".edf", ".bdf", ".gdf"):  # MNE takes an unknown unit for volts
        gains = zip(raw.ch_names, raw._raw_extras[0]["units"], strict=False)
        unitless = [n for n, gain in gains if gain == 1 and raw._orig_units.get(n) != "V"]
    return Continuous(path, raw, unitless, explaining_failures)


def _open_epochs(path: Path) -> Epoched:
    with explaining_failures() as caught:
        is_fif = path.suffix.lower() != ".set"
        epochs = mne.read_epochs(path, preload=False) if is_fif else mne.read_epochs_eeglab(path)
        check_size(len(epochs.ch_names), len(epochs.times), epochs.info["sfreq"])
        check_values(len(epochs.events) * len(epochs.ch_names) * len(epochs.times))
        names = eeg_channels(epochs.info) + eog_channels(epochs.info)
        volts = epochs.get_data(picks=names)
    if any("Invalid tag" in str(warning.message) for warning in caught):
        raise InputError(f"The file is truncated: it is not as long as it says. {AGAIN}")
    events = {code: name for name, code in epochs.event_id.items()}
    return Epoched(
        path,
        volts,
        epochs.info["sfreq"],
        names,
        labels=[events[code] for code in epochs.events[:, 2]],
        onsets=epochs.events[:, 0] / np.ravel(epochs._raw_sfreq)[0],
        tmin=float(epochs.tmin),
        all_names=epochs.ch_names,
        eyes=eog_channels(epochs.info),
        positions=positions_in(epochs.info),
    )
