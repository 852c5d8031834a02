"""The one place that recognises electrode names (the 10-20, 10-10 and 10-5 systems)."""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache

Positions = Mapping[str, tuple[float, ...]]  # (x, y, z) in metres, by standard name

_ROWS = (
    "N NFp Fp AFp AF AFF F FFC FFT FC FT FCC FTT C T CCP TTP CP TP CPP TPP P PPO PO POO O OI I A M"
)
_SPELLING = {row.upper(): row for row in _ROWS.split(" ")}
_OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
_SITE = re.compile(r"(?P<row>[A-Z]+?)(?P<column>Z|10|[1-9])(?P<half>H?)")
# What devices write around the site. "C3-C4" is a derivation and no site, so it is left alone.
_DECORATED = re.compile(
    r"(?:EEG[\s:_.-]*|RAW[_ ])?(?P<site>[A-Z0-9]+)\.*"
    r"(?:\s*[-_:]\s*(?:REF|LE|AR|AVG|CAR|[AM][12]|A1A2))?"
)
_NOT_EEG = re.compile(
    r"[HV]?EO[GLR]|E[CK]G|EMG|^STI|STATUS|TRIG|MARK|EVENT|ANNOT|RESP|^ACC|GYRO|GSR|PHOTIC"
    r"|^TRG|LABEL|^CLASS|^TARGET|^COND|^Y$"
    r"|^EXG(?![ _]CHANNEL)"  # BioSemi's external electrodes, but not OpenBCI's channels
)


@lru_cache(maxsize=4096)  # every prediction spells its channels several times
def electrode(name: str) -> str | None:
    """Return the standard spelling of a site (``"EEG c3-REF"`` → ``"C3"``), or None."""
    decorated = _DECORATED.fullmatch(name.strip().upper())
    site = _SITE.fullmatch(decorated["site"]) if decorated else None
    if not site or site["row"] not in _SPELLING:
        return None
    spelled = _SPELLING[site["row"]] + (site["column"] + site["half"]).lower()
    return _OLD_NAMES.get(spelled, spelled)


def is_scalp_site(name: str) -> bool:
    """A1 and A2 are earlobes, but more often analogue inputs or the first of a numbered series."""
    return (electrode(name) or "A").rstrip("0123456789") != "A"


def standard_names(names: Sequence[str]) -> tuple[str, ...]:
    """Spell sites the standard way. Other names stay, and so do two that would become one."""
    spelled = [electrode(str(name)) or str(name) for name in names]
    pairs = zip(spelled, names, strict=True)
    return tuple(new if spelled.count(new) == 1 else str(old) for new, old in pairs)


@lru_cache(maxsize=4096)
def is_auxiliary(name: str) -> bool:
    """Whether the name is that of a trigger, EOG, ECG or other channel that is not EEG."""
    return bool(_NOT_EEG.search(name.strip().upper()))


def is_eog(name: str) -> bool:
    return bool(re.search(r"EO[GLR]", name.upper()))


def in_scalp_order(names: Sequence[str]) -> list[str]:
    """From front to back and from left to right. Other names follow, in the order given."""

    def place(name: str) -> tuple[int, int]:
        site = _SITE.fullmatch((electrode(name) or "").upper())
        if site is None:
            return len(_SPELLING), 0
        number = int(site["column"].replace("Z", "0"))
        away = 2 * number - bool(site["half"])
        return list(_SPELLING).index(site["row"].replace("T", "C")), -away if number % 2 else away

    return sorted(names, key=place)


def frontal_channels(names: Sequence[str]) -> list[str]:
    """The sites on the forehead and the temples; failing those, any in front of the C row."""
    for pattern in (r"(N|NFp|Fp|AFp|AF)(z|\d+h?)|F(7|8|9|10)|FT(9|10)", r"(AFF|FF?[CT]?)(z|\d+h?)"):
        if found := [name for name in names if re.fullmatch(pattern, name)]:
            return found
    return []


def peripheral_channels(names: Sequence[str]) -> list[str]:
    """The sites at the edge of the cap, over the muscles of the forehead, the jaw and the neck."""
    rim = r"(N|NFp|Fp|AFp|AF|O|OI|I|A|M)(z|\d+h?)|[A-Z]+(7|8|9|10)h?"
    return [name for name in names if electrode(name) and re.fullmatch(rim, name)]


def central_three(names: Sequence[str] | None, count: int) -> dict[str, int]:
    """Channels to draw, and their rows: those of C3, Cz and C4 that there are, or the first."""
    names = list(names or (f"channel {row + 1}" for row in range(count)))
    shown = [name for name in ("C3", "Cz", "C4") if name in names] or names[:3]
    return {name: names.index(name) for name in shown}


@lru_cache(maxsize=4096)
def contralateral_site(name: str) -> str | None:
    """Return the site across the midline (C3 ↔ C4, Cz ↔ Cz), or None for an unknown name."""
    site = electrode(name)
    if site is None:
        return None
    return re.sub(r"\d+", lambda n: str(int(n[0]) + (1 if int(n[0]) % 2 else -1)), site)


def contralateral_rows(names: Sequence[str] | None) -> list[int] | None:
    """The row of each channel's counterpart, if there are names and all have one."""
    sites = list(names or ())
    if not sites or any(contralateral_site(name) not in sites for name in sites):
        return None
    return [sites.index(contralateral_site(name) or name) for name in sites]
