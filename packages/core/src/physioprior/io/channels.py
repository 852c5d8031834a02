"""The types of channels and columns, and the rules that infer a type from a name."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum

from physioprior._utils.errors import InputError, format_list
from physioprior.signals.electrodes import is_auxiliary, is_eog, site_name
from physioprior.signals.units import parse_unit


class ChannelType(Enum):
    """What a channel holds. Each value is the reason that is shown when it is left out."""

    UNKNOWN = "not named as EEG or ECG"  # a waveform, which may be either
    EEG = "EEG"
    ECG = "ECG"
    EOG = "eye movements"
    OTHER = "another signal"  # a waveform that is read only if the user names it
    CLOCK = "a clock"
    COUNTER = "a counter"
    TRIAL = "the trials' numbers"
    MARKER = "markers"
    CODES = "codes, not a waveform"  # which may be markers
    UNUSED = "the device's state"


@dataclass(frozen=True)
class Channel:
    """A channel of a recording, or a column of a table."""

    name: str
    kind: ChannelType = ChannelType.UNKNOWN
    unit: str | None = None  # of voltage, or a clock's as the file spells it
    exclusion_reason: str = ""  # why it is left out, where the type's value does not say enough
    is_guessed: bool = False  # whether the type comes from the name alone, so values may correct it
    alias: str = ""  # the file's own name, if ``name`` is the 10-20 site that it stands for

    @property
    def reason(self) -> str:
        return self.exclusion_reason or self.kind.value

    def with_type(self, kind: ChannelType, reason: str = "") -> "Channel":
        """Return a copy with this type, which is then no longer a guess."""
        return replace(self, kind=kind, exclusion_reason=reason, is_guessed=False)


# Reasons for leaving a channel out that several modules give or test
HEART_RATE = "a heart rate"
MOTION = "a motion sensor"
TRIGGER = "a trigger input"
MARKED_BAD = "marked bad"

SIGNAL_TYPES = (ChannelType.UNKNOWN, ChannelType.EEG, ChannelType.ECG)  # what a model may read
WAVEFORM_TYPES = (*SIGNAL_TYPES, ChannelType.EOG, ChannelType.OTHER)

# The types that LSL's streams and channels state
LSL_TYPES = {"eog": ChannelType.EOG, "ecg": ChannelType.ECG, "ekg": ChannelType.ECG}
LSL_TYPES |= dict.fromkeys(("stim", "trg", "trigger", "marker", "markers"), ChannelType.MARKER)
_GENERIC_LSL_TYPES = ("", "eeg", "exg", "signal", "data")
STREAM_FIELDS = ("label", "name", "unit", "type")  # of a channel's entry in a stream's description
# g.tec's UnicornLSL sends these channels in one stream of the type Data, without a description.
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
# Words in a channel's name → its type and the reason. These take precedence over ``_MARKER``.
_BOOKKEEPING_WORDS = {
    r"index|idx|counter|n?seq|sequence|packet|package|unnamed": (ChannelType.COUNTER, ""),
    r"(event|marker) (date|duration)|duration": (ChannelType.UNUSED, "about the events"),
    r"sampl\w* rate": (ChannelType.UNUSED, "the sampling rate"),
}
# Words in the name of another signal → the reason. The first match counts.
_OTHER_SIGNAL_WORDS = {
    r"bat|v?batt\w*": "the battery",
    r"hr|bpm|heartrate|rate|rri?|ibi|hrv|gto hr|pulse": HEART_RATE,
    r"acc[xyz]?|accel\w*|gyro?[xyz]?|gyroscope|mag|magnet\w*|mot|imu|xyz": MOTION,
    r"cq|eq|hsi|quality|impedance|valid\w*|interpolated|rssi": "signal quality",
    r"delta|theta|alpha|beta|gamma|pow|attention|meditation": "derived from EEG",
    r"ppg|pleth\w*|bvp|spo|sp o|sao|abp": "the pulse, not ECG",
    r"resp\w*|temp|temperature|eda|gsr|conductance|aux": "",
}

# ECG leads, ordered by their similarity to lead II, on which models are usually trained
_LEAD_NAMES = "mlii ml2 ii d2 i mli d1 cm5 v5 v6 v4 avf iii mliii d3 v3 v2 v1 mcl1 avl avr v"
LEADS = tuple(_LEAD_NAMES.split())
_LIMB_LEADS = {"mlii", "ii", "iii", "avf", "avl", "avr"}
# A lead that is named by its two electrodes, such as LL-RA
ELECTRODE_PAIR = re.compile(r"(?<![a-z])(LL[-_ ]RA|LA[-_ ]RA|LL[-_ ]LA|Vx[-_ ]RL)(?![a-z])", re.I)
_LEAD_OF_PAIR = {"llra": "ii", "lara": "i", "llla": "iii", "vxrl": "v"}


def channel_from_name(name: str, unit: str | None = None) -> Channel:
    """Return a channel whose type is guessed from its name."""
    kind, reason = _type_from_name(name.strip())
    return Channel(name, kind, unit, reason, is_guessed=True)


def _type_from_name(name: str) -> tuple[ChannelType, str]:
    """The type and the reason. ECG is tested last, since ECG_Status and ECG_RESP are no ECG."""
    if site_name(name):
        return ChannelType.UNKNOWN, ""
    if is_eog(name):
        return ChannelType.EOG, ""
    if _CLOCK.search(name):
        return ChannelType.CLOCK, ""
    if _TRIAL.fullmatch(name):
        return ChannelType.TRIAL, ""
    words = re.sub(r"[\W\d_]+|(?<=[a-z])(?=[A-Z])", " ", name).lower()  # HeartRate_1: "heart rate "
    for pattern, type_and_reason in _BOOKKEEPING_WORDS.items():
        if re.search(rf"\b({pattern})\b", words):
            return type_and_reason
    if _MARKER.search(name):
        return ChannelType.MARKER, ""
    for pattern, reason in _OTHER_SIGNAL_WORDS.items():
        if re.search(rf"\b({pattern})\b", words):
            return ChannelType.OTHER, reason
    if re.fullmatch(r"[ag] ?[xyz]", words.strip()):
        return ChannelType.OTHER, MOTION
    if re.search(r"e[ck]g|electrocardio", name, re.I):
        return ChannelType.ECG, ""
    return ChannelType.OTHER if is_auxiliary(name) else ChannelType.UNKNOWN, ""


def is_label_name(name: str) -> bool:
    """Whether the name suggests a class for each sample, and not a trigger that rests at 0."""
    return bool(_LABELS.search(name))


def is_trigger_name(name: str) -> bool:
    return bool(_MARKER.search(name)) and not is_label_name(name)


def lead_name(name: str) -> str | None:
    """Return the one of ``LEADS`` that a name means: ``"ii"`` for "ECG Lead II" and "LL-RA"."""
    if pair := ELECTRODE_PAIR.search(name):
        return _LEAD_OF_PAIR[re.sub(r"[\W_]", "", pair[0].lower())]
    lead = re.sub(r"e[ck]g|lead|[\W_]", "", name.lower())
    return lead if lead in LEADS else None


def numbered_names(count: int) -> list[str]:
    """Return "1", "2", … as the names of channels that have none."""
    return [str(number) for number in range(1, count + 1)]


def stream_channels(
    entries: Sequence[Mapping[str, str]], n_channels: int, stream_type: str
) -> list[Channel]:
    """Describe an LSL stream's channels. ``entries`` has the ``STREAM_FIELDS`` of each."""
    stream_type = stream_type.strip().lower()
    has_labels = any(entry.get("label") for entry in entries)
    if n_channels == len(_UNICORN) and stream_type == "data" and not has_labels:
        entries = [{"label": label} for label in _UNICORN]
    channels = []
    for index, number in enumerate(numbered_names(n_channels)):
        entry = entries[index] if index < len(entries) else {}
        name = entry.get("label") or entry.get("name") or number
        channel = channel_from_name(name, parse_unit(entry.get("unit", "")))
        stated = entry.get("type", "").strip().lower() or stream_type
        if channel.kind is ChannelType.UNKNOWN:
            if stated in LSL_TYPES:
                channel = replace(channel, kind=LSL_TYPES[stated])
            elif stated not in (*_GENERIC_LSL_TYPES, stream_type):
                channel = channel.with_type(ChannelType.OTHER, f"of the type {stated[:20]}")
        channels.append(channel)
    return channels


def refine_channel_types(channels: Sequence[Channel]) -> list[Channel]:
    """Correct the types that depend on the other channels' names, and number repeated names."""
    names = {channel.name.lower() for channel in channels}
    axes = {"x", "y", "z"}
    # Without a limb lead, V1 and D2 are no leads: R and BioSemi number their columns like that.
    has_limb_leads = any(lead_name(name) in _LIMB_LEADS for name in names)
    counts = Counter(channel.name for channel in channels)
    seen, refined = Counter[str](), []
    for channel in channels:
        name = channel.name
        if channel.is_guessed and name.lower() in axes and names >= axes:
            channel = channel.with_type(ChannelType.OTHER, MOTION)
        if channel.kind is ChannelType.UNKNOWN and has_limb_leads and lead_name(name):
            channel = replace(channel, kind=ChannelType.ECG)
        if counts[name] > 1:
            channel = replace(channel, name=f"{name}-{seen[name]}")
        refined.append(channel)
        seen[name] += 1
    return refined


def check_unique_electrodes(channels: Sequence[Channel]) -> None:
    """Refuse two channels with the same name of an electrode."""
    counts = Counter(channel.name for channel in channels if channel.kind is ChannelType.UNKNOWN)
    if twice := sorted(name for name, count in counts.items() if count > 1 and site_name(name)):
        raise InputError(f"It has the channels {format_list(twice)} twice. Rename or delete one.")


def eeg_channel_names(channels: Sequence[Channel]) -> list[str]:
    """Return the channels that may be EEG, by their types and names.

    If at least half are known electrodes, unknown names such as CB1 or Light are left out.
    """
    types = (ChannelType.EEG, ChannelType.UNKNOWN)
    candidates = [c for c in channels if c.kind in types and not is_auxiliary(c.name)]
    names = [c.name for c in candidates]
    known = {c for c in candidates if c.kind is ChannelType.EEG or c.alias or site_name(c.name)}
    if 2 * sum(c in known for c in candidates) < len(candidates):
        return names
    is_biosemi = {"A10", "A11"} <= set(names)
    numbered = r"EEG[\W_]?\d+|A\d\d" if is_biosemi else r"EEG[\W_]?\d+"
    return [c.name for c in candidates if c in known or re.fullmatch(numbered, c.name)]
