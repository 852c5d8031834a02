"""BrainVision: a header, a file of samples and one of markers, named by any of them."""

import re
from dataclasses import replace
from pathlib import Path

from physioprior.errors import InputError
from physioprior.files.limits import AGAIN, check_size
from physioprior.files.source import Format, Source
from physioprior.files.through_mne import FromRaw, checked, half_of_a_set, using_mne


def _read(source: Source) -> FromRaw:
    if source.path.suffix.lower() != ".vhdr":
        source = replace(source, path=source.path.with_suffix(".vhdr"))
        if not source.path.is_file():
            raise half_of_a_set(source.path)
    # The header need not give a length, and then only the markers show one.
    with using_mne("BrainVision", cut_short="^Omitted") as mne:
        _check_parts(source.path)
        raw = checked(mne.io.read_raw_brainvision(source.path))
    return FromRaw(source, raw, "BrainVision")


def _check_parts(path: Path) -> None:
    with path.open("rb") as file:
        header = dict(re.findall(r"(?m)^(\w+)\s*=\s*(.*?)\s*$", file.read(2**22).decode("latin-1")))
    channels = int(header["NumberOfChannels"])
    check_size(channels)
    bits = re.search(r"\d+", header.get("BinaryFormat", ""))
    for key, suffix in (("DataFile", ".eeg"), ("MarkerFile", ".vmrk")):
        places = (path.parent / header.get(key, ""), path.with_suffix(suffix))
        found = next((place for place in places if place.is_file()), None)
        if found is None and header.get(key):
            raise half_of_a_set(places[1])
        if found and suffix == ".eeg" and bits:
            frames, rest = divmod(found.stat().st_size, channels * int(bits[0]) // 8)
            if rest or frames < int(header.get("DataPoints", 1)):
                raise InputError(f"Its data file {found.name} is truncated. {AGAIN}")


FORMATS = (
    Format("BrainVision", (".vhdr", ".eeg", ".vmrk"), _read),
    Format("BrainVision", (".dat",), _read, lambda own: own.path.with_suffix(".vhdr").is_file()),
)
