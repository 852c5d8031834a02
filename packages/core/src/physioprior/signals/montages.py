"""Inferring electrode sites from the set of a recording's channel names."""

import re
from collections.abc import Sequence
from functools import cache
from importlib.util import find_spec

import numpy as np

from physioprior.signals.arrays import Float64Array
from physioprior.signals.electrodes import site_name

_DERIVATION = re.compile(r"(?:EEG[\s:_.-]*)?([A-Z0-9]+)\s*[-_:]\s*([A-Z0-9]+)\.*", re.IGNORECASE)
_NUMBERED = re.compile(r"(?:\d-)?([A-H][1-3]?\d)")  # the prefix numbers chained amplifiers
_MAX_DISTANCE = 0.015  # metres from a 10-10 site to the electrode that gets its name; a heuristic


def infer_site_names(names: Sequence[str]) -> tuple[dict[str, str], str]:
    """Return new names for some channels, and a note that explains them to the user.

    Derivations with one common reference, such as C3-Cz and C4-Cz, take their first site's name.
    """
    pairs = {name: _DERIVATION.fullmatch(name.strip()) for name in names if not site_name(name)}
    sites = {name: (site_name(m[1]), site_name(m[2])) for name, m in pairs.items() if m}
    active = {name: site for name, (site, reference) in sites.items() if site and reference}
    references = {sites[name][1] for name in active}
    if len(active) > 1 and len(references) == 1 and set(active.values()).isdisjoint(names):
        return active, f"its channels go by their sites, with {references.pop()} as the reference."
    return _biosemi_sites(names)


def _biosemi_sites(names: Sequence[str]) -> tuple[dict[str, str], str]:
    """BioSemi numbers A1 to A32, B1 to B32 and so on, so its C3 is not the 10-20 site."""
    numbered = {name: match[1] for name in names if (match := _NUMBERED.fullmatch(name.strip()))}
    # No 10-20 site has a number above 10.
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
    """Map the codes of a BioSemi cap to the nearest 10-10 sites, as its cap of 64 has them."""
    import mne

    def positions(n_channels: int) -> dict[str, Float64Array]:
        return mne.channels.make_standard_montage(f"biosemi{n_channels}").get_positions()["ch_pos"]

    codes = [f"{'ABCDEFGH'[n // 32]}{n % 32 + 1}" for n in range(size)]
    cap = np.array(list(positions(size).values()))
    distances = {site: np.linalg.norm(cap - xyz, axis=1) for site, xyz in positions(64).items()}
    return {codes[d.argmin()]: site for site, d in distances.items() if d.min() < _MAX_DISTANCE}
