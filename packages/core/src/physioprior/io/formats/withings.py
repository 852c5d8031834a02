"""The signal.csv of a Withings export: a row for each ECG, with all its samples in one cell."""

import re

import numpy as np

from physioprior._utils.errors import InputError
from physioprior.io.channels import Channel, ChannelType
from physioprior.io.limits import AGAIN, check_size, resolve_sfreq
from physioprior.io.recording import InMemoryRecording
from physioprior.io.source import TEXT, Format, Source
from physioprior.io.text.small_table import TextTable


def _recognises(source: Source) -> bool:
    return bool(source.find(r"^(?=.*\bfrequency\b)(?=.*\bwearposition\b).*\bsignal\b"))


def _read(source: Source) -> InMemoryRecording:
    table = TextTable(source.path, ("frequency", "signal"))
    rows = zip(table.texts("signal"), table.texts("frequency"), strict=True)
    rates, values = list[float](), []
    for number, (text, rate) in enumerate((row for row in rows if len(row[0]) > 20), 1):
        cells = re.split(r"[,;\s]+", text.strip("[]\"' ").replace("−", "-"))
        try:
            values.append(np.array(cells, float))
            rates.append(float(rate.replace(",", ".")))
        except ValueError as error:
            raise InputError(f"Its ECG {number} lacks numbers or a rate. {AGAIN}") from error
        check_size(number, len(cells), rates[-1])
    if not values:
        raise InputError(f"It holds no ECG. {AGAIN}")
    if len(values) > 1:
        source.note(
            f"it holds {len(values)} ECGs, of which the first is used, unless --lead gives "
            "another's number."
        )
    channels = [
        Channel(f"ECG {number + 1}", ChannelType.ECG, "uV") for number in range(len(values))
    ]
    recording = InMemoryRecording(
        source, channels, values, resolve_sfreq(rates[0], source.sfreq), rates=rates
    )
    recording.is_simultaneous = False
    return recording


FORMATS = (Format("Withings", TEXT, _read, _recognises),)
