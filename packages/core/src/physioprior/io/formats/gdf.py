"""The General Data Format of BioSig, in which the BCI competitions and OpenViBE save."""

from pathlib import Path
from typing import Any

from physioprior.io.formats._mne import FromRaw, checked, using_mne
from physioprior.io.limits import check_size
from physioprior.io.source import Format, Source


def read_raw(path: Path) -> Any:
    with using_mne("GDF") as mne, path.open("rb") as file:
        head = file.read(256)  # MNE believes any count of channels
        check_size(int.from_bytes(head[252 : 256 if head[4:5] == b"1" else 254], "little"))
        return checked(mne.io.read_raw_gdf(path))


def _read(source: Source) -> FromRaw:
    raw = read_raw(source.path)
    gains = zip(raw.ch_names, raw._raw_extras[0]["units"], strict=False)
    # MNE takes an unknown unit for volts.
    unitless = [name for name, gain in gains if gain == 1 and raw._orig_units.get(name) != "V"]
    return FromRaw(source, raw, "GDF", unitless)


FORMATS = (Format("GDF", (".gdf",), _read),)
