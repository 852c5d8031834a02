"""Recognising the electrode names of the 10-20, 10-10 and 10-5 systems."""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache

Positions = Mapping[str, tuple[float, ...]]  # (x, y, z) in metres, by standard name

# From front to back, then the earlobes and mastoids
_ROWS = (
    "N NFp Fp AFp AF AFF F FFC FFT FC FT FCC FTT C T CCP TTP CP TP CPP TPP P PPO PO POO O OI I A M"
)
_SPELLING = {row.upper(): row for row in _ROWS.split(" ")}
_OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
_SITE = re.compile(r"(?P<row>[A-Z]+?)(?P<column>Z|10|[1-9])(?P<half>H?)")
# A site with the prefix and reference that devices add. A derivation like "C3-C4" does not match.
_DECORATED = re.compile(
    r"(?:EEG[\s:_.-]*|RAW[_ ])?(?P<site>[A-Z0-9]+)\.*"
    r"(?:\s*[-_:]\s*(?:REF|LE|AR|AVG|CAR|[AM][12]|A1A2))?"
)
_NOT_EEG = re.compile(
    r"[HV]?EO[GLR]|E[CK]G|EMG|^STI|STATUS|TRIG|MARK|EVENT|ANNOT|RESP|^ACC|GYRO|GSR|PHOTIC"
    r"|^TRG|LABEL|^CLASS|^TARGET|^COND|^Y$"
    r"|^EXG(?![ _]CHANNEL)"  # BioSemi's external electrodes, but not OpenBCI's channels
)


@lru_cache(maxsize=4096)  # every prediction looks up its channels several times
def site_name(name: str) -> str | None:
    """Return the standard spelling of a site (`"EEG c3-REF"` → `"C3"`), or None."""
    decorated = _DECORATED.fullmatch(name.strip().upper())
    site = _SITE.fullmatch(decorated["site"]) if decorated else None
    if not site or site["row"] not in _SPELLING:
        return None
    standard = _SPELLING[site["row"]] + (site["column"] + site["half"]).lower()
    return _OLD_NAMES.get(standard, standard)


def is_scalp_site(name: str) -> bool:
    """Whether the name is a site other than A1, A2 and so on.

    Those can be earlobes, but are more often analogue inputs or the start of a numbered series.
    """
    return (site_name(name) or "A").rstrip("0123456789") != "A"


def standard_names(names: Sequence[str]) -> tuple[str, ...]:
    """Give sites their standard spelling. Other names, and names that would collide, are kept."""
    standard = [site_name(str(name)) or str(name) for name in names]
    pairs = zip(standard, names, strict=True)
    return tuple(new if standard.count(new) == 1 else str(old) for new, old in pairs)


@lru_cache(maxsize=4096)
def is_auxiliary(name: str) -> bool:
    """Whether the name is that of a trigger, EOG, ECG or other channel that is not EEG."""
    return bool(_NOT_EEG.search(name.strip().upper()))


def is_eog(name: str) -> bool:
    return bool(re.search(r"EO[GLR]", name.upper()))


def sort_by_scalp_position(names: Sequence[str]) -> list[str]:
    """Sort sites from front to back and from left to right. Other names follow in their order."""

    def row_and_column(name: str) -> tuple[int, int]:
        site = _SITE.fullmatch((site_name(name) or "").upper())
        if site is None:
            return len(_SPELLING), 0
        row = list(_SPELLING).index(site["row"].replace("T", "C"))  # T7 is in the row of C3
        number = int(site["column"].replace("Z", "0"))
        from_midline = 2 * number - bool(site["half"])
        return row, -from_midline if number % 2 else from_midline  # odd numbers are on the left

    return sorted(names, key=row_and_column)


def frontal_channels(names: Sequence[str]) -> list[str]:
    """Return the sites on the forehead and temples, or else any in front of the C row."""
    for pattern in (r"(N|NFp|Fp|AFp|AF)(z|\d+h?)|F(7|8|9|10)|FT(9|10)", r"(AFF|FF?[CT]?)(z|\d+h?)"):
        if matches := [name for name in names if re.fullmatch(pattern, name)]:
            return matches
    return []


def peripheral_channels(names: Sequence[str]) -> list[str]:
    """Return the sites at the edge of the cap, over the muscles of the forehead, jaw and neck."""
    edge = r"(N|NFp|Fp|AFp|AF|O|OI|I|A|M)(z|\d+h?)|[A-Z]+(7|8|9|10)h?"
    return [name for name in names if site_name(name) and re.fullmatch(edge, name)]


def channels_to_plot(names: Sequence[str] | None, n_channels: int) -> dict[str, int]:
    """Choose channels to plot, with their indices: any of C3, Cz and C4, or else the first 3."""
    names = list(names or (f"channel {row + 1}" for row in range(n_channels)))
    shown = [name for name in ("C3", "Cz", "C4") if name in names] or names[:3]
    return {name: names.index(name) for name in shown}


@lru_cache(maxsize=4096)
def contralateral_site(name: str) -> str | None:
    """Return the site across the midline (C3 ↔ C4, Cz ↔ Cz), or None for an unknown name."""
    site = site_name(name)
    if site is None:
        return None
    # Each odd number on the left pairs with the next even number on the right.
    return re.sub(r"\d+", lambda n: str(int(n[0]) + (1 if int(n[0]) % 2 else -1)), site)


def contralateral_indices(names: Sequence[str] | None) -> list[int] | None:
    """Return the index of each channel's contralateral channel, or None unless all have one."""
    sites = list(names or ())
    if not sites or any(contralateral_site(name) not in sites for name in sites):
        return None
    return [sites.index(contralateral_site(name) or name) for name in sites]
