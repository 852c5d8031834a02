"""What a channel or column holds, and what its name says about that."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum

from physioprior._utils.errors import InputError, format_list
from physioprior.signals.electrodes import electrode, is_auxiliary, is_eog
from physioprior.signals.units import stated_unit


class ChannelType(Enum):
    """Each value is the usual reason for leaving such a channel out."""

    UNKNOWN = "not named as EEG or ECG"  # a waveform, which may be either
    EEG = "EEG"
    ECG = "ECG"
    EOG = "eye movements"
    OTHER = "another signal"  # which an option may still choose
    CLOCK = "a clock"
    COUNTER = "a counter"
    TRIAL = "the trials' numbers"
    MARKER = "markers"
    CODES = "codes, not a waveform"  # which may be markers
    UNUSED = "the device's state"


@dataclass(frozen=True)
class Channel:
    name: str
    kind: ChannelType = ChannelType.UNKNOWN
    unit: str | None = None  # of voltage, or a clock's as the file spells it
    why: str = ""  # it is left out, where the kind does not say enough
    guessed: bool = False  # whether the kind rests on the name alone, so that values may correct it
    alias: str = ""  # the file's own name, if ``name`` is the site that it stands for

    @property
    def reason(self) -> str:
        return self.why or self.kind.value

    def taken_as(self, kind: ChannelType, why: str = "") -> "Channel":
        return replace(self, kind=kind, why=why, guessed=False)


HEART_RATE, MOTION, BAD, TRIGGER = (
    "a heart rate",
    "a motion sensor",
    "marked bad",
    "a trigger input",
)
SIGNALS = (ChannelType.UNKNOWN, ChannelType.EEG, ChannelType.ECG)  # what a model may read
WAVEFORMS = (*SIGNALS, ChannelType.EOG, ChannelType.OTHER)
# The types of LSL's streams and channels
STREAM_KINDS = {
    "eog": ChannelType.EOG,
    "ecg": ChannelType.ECG,
    "ekg": ChannelType.ECG,
    "trg": ChannelType.MARKER,
}
STREAM_KINDS |= dict.fromkeys(("stim", "trigger", "marker", "markers"), ChannelType.MARKER)
STREAM_FIELDS = ("label", "name", "unit", "type")  # of a channel's entry
_UNTYPED = ("", "eeg", "exg", "signal", "data")
# What g.tec's UnicornLSL sends in one stream of the type Data, without a description
_UNICORN = [f"EEG {number}" for number in range(1, 9)]
_UNICORN += [f"{sensor} {axis}" for sensor in ("Accelerometer", "Gyroscope") for axis in "XYZ"]
_UNICORN += ["Battery Level", "Counter", "Validation Indicator"]

_MARKER = re.compile(
    r"^sti|status|trig|^trg|(?<!re)mark|event|annot|^cues?$"
    r"|label|^class|^target|^cond(?!uct)|^y$",
    re.I,
)
_LABELS = re.compile(r"label|^class|^target|^cond|^y$", re.I)
_CLOCK = re.compile(
    r"time|stamp|^t$|^ts$|^zeit|^temps|^tiempo|^elapsed|^date|^unix"
    r"|^([mun]?s|min|(milli|micro)s|(m|milli|micro)?sec(ond)?s?)$",
    re.I,
)
_TRIAL = re.compile(r"(trial|epoch)s?[\W_]*(id|no|nr|num(ber)?|index|idx)?", re.I)
# Words of a name, the first that fits. Status and RESP come before ECG in ECG_Status, ECG_RESP.
_WORDS = (
    (r"index|idx|counter|n?seq|sequence|packet|package|unnamed", ChannelType.COUNTER, ""),
    (r"(event|marker) (date|duration)|duration", ChannelType.UNUSED, "about the events"),
    (r"sampl\w* rate", ChannelType.UNUSED, "the sampling rate"),
    (r"bat|v?batt\w*", ChannelType.OTHER, "the battery"),
    (r"hr|bpm|heartrate|rate|rri?|ibi|hrv|gto hr|pulse", ChannelType.OTHER, HEART_RATE),
    (
        r"acc[xyz]?|accel\w*|gyro?[xyz]?|gyroscope|mag|magnet\w*|mot|imu|xyz",
        ChannelType.OTHER,
        MOTION,
    ),
    (
        r"cq|eq|hsi|quality|impedance|valid\w*|interpolated|rssi",
        ChannelType.OTHER,
        "signal quality",
    ),
    (
        r"delta|theta|alpha|beta|gamma|pow|attention|meditation",
        ChannelType.OTHER,
        "derived from EEG",
    ),
    (r"ppg|pleth\w*|bvp|spo|sp o|sao|abp", ChannelType.OTHER, "the pulse, not ECG"),
    (r"resp\w*|temp|temperature|eda|gsr|conductance|aux", ChannelType.OTHER, ""),
)
# From the likest to lead II, on which models are usually trained
_LEADS = "mlii ml2 ii d2 i mli d1 cm5 v5 v6 v4 avf iii mliii d3 v3 v2 v1 mcl1 avl avr v"
LEADS = tuple(_LEADS.split())
_LIMB_LEADS = {"mlii", "ii", "iii", "avf", "avl", "avr"}
_PAIRS = {"llra": "ii", "lara": "i", "llla": "iii", "vxrl": "v"}
PAIR = re.compile(r"(?<![a-z])(LL[-_ ]RA|LA[-_ ]RA|LL[-_ ]LA|Vx[-_ ]RL)(?![a-z])", re.I)


def channel_from_name(name: str, unit: str | None = None) -> Channel:
    kind, why = _kind_of(name.strip())
    return Channel(name, kind, unit, why, guessed=True)


def _kind_of(name: str) -> tuple[ChannelType, str]:
    if electrode(name):
        return ChannelType.UNKNOWN, ""
    if is_eog(name):
        return ChannelType.EOG, ""
    if _CLOCK.search(name):
        return ChannelType.CLOCK, ""
    if _TRIAL.fullmatch(name):
        return ChannelType.TRIAL, ""
    words = re.sub(r"[\W\d_]+|(?<=[a-z])(?=[A-Z])", " ", name).lower()
    found = next((rule for rule in _WORDS if re.search(rf"\b({rule[0]})\b", words)), None)
    if _MARKER.search(name) and not (
        found and found[1] in (ChannelType.COUNTER, ChannelType.UNUSED)
    ):
        return ChannelType.MARKER, ""
    if found:
        return found[1:]
    if re.fullmatch(r"[ag] ?[xyz]", words.strip()):
        return ChannelType.OTHER, MOTION
    if re.search(r"e[ck]g|electrocardio", name, re.I):
        return ChannelType.ECG, ""
    return ChannelType.OTHER if is_auxiliary(name) else ChannelType.UNKNOWN, ""


def is_named_labels(name: str) -> bool:
    """Whether the name promises a class for each sample, and not a trigger that rests at 0."""
    return bool(_LABELS.search(name))


def is_named_trigger(name: str) -> bool:
    return bool(_MARKER.search(name)) and not is_named_labels(name)


def lead_of(name: str) -> str | None:
    """Which of ``LEADS`` the name is: ``"ECG Lead II"`` and ``"LL-RA"`` are ``"ii"``."""
    bare = re.sub(r"e[ck]g|lead|[\W_]", "", name.lower())
    if pair := PAIR.search(name):
        return _PAIRS[re.sub(r"[\W_]", "", pair[0].lower())]
    return bare if bare in LEADS else None


def numbered_names(count: int) -> list[str]:
    """The names of channels that have none."""
    return [str(number) for number in range(1, count + 1)]


def stream_channels(entries: Sequence[Mapping[str, str]], count: int, kind: str) -> list[Channel]:
    """From an LSL stream's type, and the ``STREAM_FIELDS`` that it lists for its channels."""
    channels, kind = [], kind.strip().lower()
    if (count, kind) == (len(_UNICORN), "data") and not any(e.get("label") for e in entries):
        entries = [{"label": label} for label in _UNICORN]
    for number, entry in zip(numbered_names(count), [*entries, *[{}] * count], strict=False):
        name = entry.get("label") or entry.get("name") or number
        channel = channel_from_name(name, stated_unit(entry.get("unit", "")))
        stated = entry.get("type", "").strip().lower() or kind
        if channel.kind is ChannelType.UNKNOWN and stated in STREAM_KINDS:
            channel = replace(channel, kind=STREAM_KINDS[stated])
        elif channel.kind is ChannelType.UNKNOWN and stated not in (*_UNTYPED, kind):
            channel = channel.taken_as(ChannelType.OTHER, f"of the type {stated[:20]}")
        channels.append(channel)
    return channels


def refine_channel_types(channels: Sequence[Channel]) -> list[Channel]:
    """With what only the other names tell, and each with a name of its own."""
    names = {channel.name.lower() for channel in channels}
    # V1 and D2 alone are also how R and BioSemi number their columns.
    has_limbs = any(lead_of(name) in _LIMB_LEADS for name in names)
    counts, seen, result = Counter(channel.name for channel in channels), Counter[str](), []
    for channel in channels:
        name = channel.name
        if channel.guessed and name.lower() in ("x", "y", "z") and names >= {"x", "y", "z"}:
            channel = channel.taken_as(ChannelType.OTHER, MOTION)
        if channel.kind is ChannelType.UNKNOWN and has_limbs and lead_of(name):
            channel = replace(channel, kind=ChannelType.ECG)
        result.append(
            replace(channel, name=f"{name}-{seen[name]}") if counts[name] > 1 else channel
        )
        seen[name] += 1
    return result


def check_distinct(channels: Sequence[Channel]) -> None:
    counts = Counter(
        c.name for c in channels if c.kind is ChannelType.UNKNOWN and electrode(c.name)
    )
    if repeated := sorted(name for name, count in counts.items() if count > 1):
        raise InputError(
            f"It has the channels {format_list(repeated)} twice. Rename or delete one."
        )


def eeg_channel_names(channels: Sequence[Channel]) -> list[str]:
    """Among named electrodes, a channel such as CB1 or Light is none."""
    possible = [
        c
        for c in channels
        if c.kind in (ChannelType.EEG, ChannelType.UNKNOWN) and not is_auxiliary(c.name)
    ]
    has_bank = {"A10", "A11"} <= {c.name for c in possible}  # BioSemi's numbering
    sites = [
        c
        for c in possible
        if c.kind is ChannelType.EEG
        or c.alias
        or electrode(c.name)
        or re.fullmatch(r"EEG[\W_]?\d+", c.name)
        or (has_bank and re.fullmatch(r"A\d\d", c.name))
    ]
    sure = sum(c.kind is ChannelType.EEG or bool(c.alias or electrode(c.name)) for c in sites)
    return [channel.name for channel in (sites if 2 * sure >= len(possible) else possible)]
