"""BrainVision: a header, a file of samples and one of markers, named by any of them."""

import re
from dataclasses import replace
from pathlib import Path

from physioprior._utils.errors import InputError
from physioprior.io.companions import companion
from physioprior.io.formats._mne import (
    SHORTER,
    FromRaw,
    as_named,
    checked,
    half_of_a_set,
    using_mne,
)
from physioprior.io.limits import AGAIN, check_size
from physioprior.io.source import Format, Source
from physioprior.io.text.lines import decode


def _read(source: Source) -> FromRaw:
    if (path := source.beside(".vhdr")) is None:
        raise half_of_a_set(source.path.with_suffix(".vhdr"))
    source = replace(source, path=path)
    # The header need not give a length, and then only the markers show one.
    with using_mne("BrainVision", source, cut_short="^Omitted") as mne:
        header = dict(re.findall(r"(?m)^(\w+)\s*=\s*(.*?)\s*$", decode(source.head)))
        check_size(n_channels := int(header["NumberOfChannels"]))
        parts = {path.with_suffix(".vhdr").name: path}
        for key, suffix in (("MarkerFile", ".vmrk"), ("DataFile", ".eeg")):
            if name := header.get(key):
                if not (found := companion(path.parent / name) or source.beside(suffix)):
                    raise half_of_a_set(path.with_suffix(suffix))
                parts[name] = found
        is_cut = _is_cut(header, n_channels, parts[header["DataFile"]])
        source = as_named(source, parts)
        raw = checked(mne.io.read_raw_brainvision(source.path))
    if is_cut:
        source.truncated(SHORTER)
    return FromRaw(source, raw, "BrainVision")


def _is_cut(header: dict[str, str], n_channels: int, data: Path) -> bool:
    if not (bits := re.search(r"\d+", header.get("BinaryFormat", ""))):
        return False
    frames, rest = divmod(data.stat().st_size, n_channels * int(bits[0]) // 8)
    is_cut = bool(rest) or frames < int(header.get("DataPoints", 1))
    if is_cut and (not frames or header.get("DataOrientation") == "VECTORIZED"):
        raise InputError(f"Its data file {data.name} is truncated. {AGAIN}")
    return is_cut


FORMATS = (
    Format("BrainVision", (".vhdr", ".eeg", ".vmrk"), _read),
    Format("BrainVision", (".dat",), _read, lambda source: source.beside(".vhdr")),
)
