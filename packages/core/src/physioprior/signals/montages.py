"""Electrode sites that only a recording's names together reveal."""

import re
from collections.abc import Sequence
from functools import cache
from importlib.util import find_spec

import numpy as np

from physioprior.signals.electrodes import electrode

_DERIVATION = re.compile(r"(?:EEG[\s:_.-]*)?([A-Z0-9]+)\s*[-_:]\s*([A-Z0-9]+)\.*", re.IGNORECASE)
_NUMBERED = re.compile(r"(?:\d-)?([A-H][1-3]?\d)")  # the prefix numbers chained amplifiers
_NEAR = 0.015  # metres within which an electrode of a dense cap stands for a 10-10 site


def renamed_sites(names: Sequence[str]) -> tuple[dict[str, str], str]:
    """The new names of some channels, and a note that explains them."""
    pairs = {name: _DERIVATION.fullmatch(name.strip()) for name in names if not electrode(name)}
    sites = {name: (electrode(m[1]), electrode(m[2])) for name, m in pairs.items() if m}
    active = {name: site for name, (site, reference) in sites.items() if site and reference}
    references = {sites[name][1] for name in active}
    if len(active) > 1 and len(references) == 1 and not {*active.values()} & {*names}:
        return active, f"its channels go by their sites, with {references.pop()} as the reference."
    return _biosemi_sites(names)


def _biosemi_sites(names: Sequence[str]) -> tuple[dict[str, str], str]:
    """BioSemi numbers A1 to A32, B1 to B32 and so on, so its C3 is not the 10-20 site."""
    numbered = {name: found[1] for name in names if (found := _NUMBERED.fullmatch(name.strip()))}
    banks = sorted({code[0] for code in numbered.values() if int(code[1:]) > 10})
    if len(banks) < 2:
        return {}, ""
    size, sites = 32 * len(banks), {}
    note = "its channels are numbered in banks, so none is a 10-20 site."
    is_cap = "ABCDEFGH".startswith("".join(banks)) and len(numbered) > 0.8 * size
    if is_cap and size in (64, 128, 160, 256) and find_spec("mne"):
        sites = _cap_sites(size)
        note = f"its channels are taken for BioSemi's cap of {size}, and go by their 10-10 sites."
    return {name: sites.get(code, f"channel {code}") for name, code in numbered.items()}, note


@cache
def _cap_sites(size: int) -> dict[str, str]:
    """Numbers → sites. The cap of 64 has the 10-10 sites, on the same sphere as the others."""
    import mne

    cap, sites = (
        mne.channels.make_standard_montage(f"biosemi{n}").get_positions()["ch_pos"]
        for n in (size, 64)
    )
    codes = [f"{'ABCDEFGH'[n // 32]}{n % 32 + 1}" for n in range(size)]
    places = np.array(list(cap.values()))
    distances = {site: np.linalg.norm(places - place, axis=1) for site, place in sites.items()}
    return {codes[away.argmin()]: site for site, away in distances.items() if away.min() < _NEAR}
