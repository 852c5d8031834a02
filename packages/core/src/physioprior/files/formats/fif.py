"""MNE's own files, continuous or epoched."""

from physioprior.errors import InputError
from physioprior.files import through_mne
from physioprior.files.recording import Recording
from physioprior.files.source import Format, Source


def _read(source: Source) -> Recording:
    if not source.path.name.lower().endswith(("epo.fif", "epo.fif.gz")):
        try:
            with through_mne.using_mne("FIF") as mne:
                raw = through_mne.checked(mne.io.read_raw_fif(source.path))
        except InputError as error:
            if not through_mne.is_epoched(error):
                raise
        else:
            return through_mne.FromRaw(source, raw, "FIF")
    with through_mne.using_mne("FIF") as mne:
        epochs = mne.read_epochs(source.path, preload=False)
        values = through_mne.epochs_values(epochs)
    return through_mne.from_epochs(source, epochs, values)


FORMATS = (Format("FIF", (".fif", ".fif.gz"), _read),)
