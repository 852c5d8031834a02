"""MNE's own files, continuous or epoched."""

import re

from physioprior.io.formats._mne import as_named, continuous_or_epoched
from physioprior.io.recording import Recording
from physioprior.io.source import Format, Source


def _read(source: Source) -> Recording:
    name = re.sub(r"(?i)\.fif(\.gz)?$", lambda suffix: suffix[0].lower(), source.path.name)
    return continuous_or_epoched(
        as_named(source, {name: source.path}), "FIF", "read_raw_fif", "read_epochs"
    )


FORMATS = (Format("FIF", (".fif", ".fif.gz"), _read),)
