"""The signal.csv of a Withings export: a row for each ECG, with all its samples in one cell."""

import re

import numpy as np

from physioprior._utils.errors import InputError
from physioprior.io.channels import Channel, ChannelType
from physioprior.io.limits import COPY_AGAIN, check_size, resolve_sfreq
from physioprior.io.recording import InMemoryRecording
from physioprior.io.source import Source, text_format
from physioprior.io.text.small_table import TextTable

_HEADER = r"^(?=.*\bfrequency\b)(?=.*\bwearposition\b).*\bsignal\b"


def _read(source: Source) -> InMemoryRecording:
    table = TextTable(source.path, ("frequency", "signal"))
    rows = zip(table.texts("signal"), table.texts("frequency"), strict=True)
    ecg_rows = [(text, rate) for text, rate in rows if len(text) > 20]  # others hold no signal
    rates, signals = list[float](), []
    for number, (text, rate) in enumerate(ecg_rows, 1):
        cells = re.split(r"[,;\s]+", text.strip("[]\"' ").replace("−", "-"))
        try:
            signals.append(np.array(cells, float))
            rates.append(float(rate.replace(",", ".")))
        except ValueError as error:
            raise InputError(f"Its ECG {number} lacks numbers or a rate. {COPY_AGAIN}") from error
        check_size(number, len(cells), rates[-1])
    if not signals:
        raise InputError(f"It holds no ECG. {COPY_AGAIN}")
    if len(signals) > 1:
        source.note(
            f"it holds {len(signals)} ECGs, of which the first is used, unless --lead gives "
            "another's number."
        )
    channels = [Channel(f"ECG {index + 1}", ChannelType.ECG, "uV") for index in range(len(signals))]
    sfreq = resolve_sfreq(rates[0], source.sfreq)
    recording = InMemoryRecording(source, channels, signals, sfreq, rates=rates)
    recording.is_simultaneous = False
    return recording


FORMATS = (text_format("Withings", _read, _HEADER),)
