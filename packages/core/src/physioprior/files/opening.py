"""Opening an EEG file of any kind. No error here names the file: the caller does."""

from pathlib import Path

from physioprior.errors import InputError, listing
from physioprior.files.formats import arrays, through_mne
from physioprior.files.formats.plain_text import open_text
from physioprior.files.limits import agreed_rate, check_file
from physioprior.files.recording import Recording
from physioprior.files.text import samples

_HEADERS = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set"}  # of the other files of a set


def open_recording(path: Path, sfreq: float | None = None) -> Recording:
    """``sfreq`` is the rate of a file that states none."""
    check_file(path)
    if suffix := _HEADERS.get(path.suffix.lower()):
        path = path.with_suffix(suffix)
        if not path.is_file():
            raise InputError(f"It is half of a set whose {path.name} is missing. Copy them all.")
    name = path.name.lower()
    if name.endswith(samples.SUFFIXES):
        return open_text(path, sfreq)
    if name.endswith(arrays.SUFFIXES):
        return arrays.open_arrays(path, sfreq)
    if not name.endswith(through_mne.SUFFIXES):
        known = (*through_mne.SUFFIXES, *arrays.SUFFIXES, *samples.SUFFIXES)
        raise InputError(f"Its type is unknown. Export it as one of: {listing(known)}.")
    recording = through_mne.open_with_mne(path)
    agreed_rate(recording.sfreq, sfreq)
    return recording
