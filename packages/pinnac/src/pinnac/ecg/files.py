"""Reading one ECG lead from a WFDB record, an EDF file or a text file."""

import re
import warnings
from collections.abc import Sequence
from pathlib import Path

import edfio
import numpy as np
import wfdb

from physioprior.errors import InputError, listing
from physioprior.files.formats import wfdb_records
from physioprior.files.limits import AGAIN, agreed_rate, check_edf, check_file, check_values
from physioprior.files.text.samples import SUFFIXES, TextSignals
from physioprior.signals.arrays import Floats
from physioprior.signals.units import likeliest_unit, microvolts_per, stated_unit
from pinnac.ecg.labelling import Annotations
from pinnac.ecg.lead import Lead

# From the likest to the lead that the shipped model was trained on
_LEADS = "mlii ml2 ii d2 i mli d1 cm5 v5 v6 v4 avf iii mliii d3 v3 v2 v1 mcl1 avl avr v ecg"
_WFDB = (".hea", ".dat", ".atr")
_PIECE = 2**21  # samples of a record that are decoded at once
_USUAL_QRS = 1000.0  # µV


def read_lead(path: Path, sfreq: float | None = None, wanted: str | None = None) -> Lead:
    """``sfreq`` is the rate of a file that states none, and ``wanted`` a lead's name or number."""
    if record := wfdb_record(path):
        return _from_wfdb(record, sfreq, wanted)
    check_file(path)
    if path.suffix.lower() in (".edf", ".bdf"):
        return _from_edf(path, sfreq, wanted)
    if path.suffix.lower() in SUFFIXES:
        return _from_text(path, sfreq, wanted)
    known = (*_WFDB[:2], ".edf", ".bdf", *SUFFIXES)
    raise InputError(f"Its type is unknown. Export it as one of: {listing(known)}.")


def wfdb_record(path: Path) -> Path | None:
    """The record that a path names by one of its files, or without a suffix."""
    if path.suffix.lower() in _WFDB:
        return path.with_suffix("")
    is_record = any(Path(f"{path}{suffix}").is_file() for suffix in _WFDB)
    return path if is_record and not path.is_file() else None


def read_annotations(path: Path, lead: Lead) -> Annotations:
    """The beats in the ``.atr`` file beside a recording of any type."""
    record = wfdb_record(path) or path.with_suffix("")
    peaks, symbols = wfdb_records.read_beats(record, len(lead.signal))
    return peaks / lead.sfreq, symbols


def _plain(name: str) -> str:
    bare = re.sub(r"e[ck]g|lead|[\W_]", "", name.lower())
    return (
        "ecg" if re.search(r"e[ck]g", name, re.IGNORECASE) and bare not in _LEADS.split() else bare
    )


def _choose(names: Sequence[str], wanted: str | None, fallback: Sequence[int] = ()) -> int:
    """``fallback`` are the signals that are ECG whatever they are called."""
    shown = listing(
        f"{number} ({name})" if name != str(number) else name
        for number, name in enumerate(names, 1)
    )
    if wanted is not None:
        for spell in (str.casefold, _plain):
            if spell(wanted) in (spelled := [spell(name) for name in names]):
                return spelled.index(spell(wanted))
        if wanted in (numbers := [str(number) for number in range(1, len(names) + 1)]):
            return numbers.index(wanted)
        raise InputError(f"It has no lead {wanted}. Choose with --lead from: {shown}.")
    plain = [_plain(name) for name in names]
    known = [plain.index(lead) for lead in _LEADS.split() if lead in plain]
    if not (known or fallback):
        raise InputError(
            f"No signal is named as ECG. If one is, choose it with --lead from: {shown}."
        )
    return [*known, *fallback][0]


def _in_millivolts(name: str, signal: Floats, sfreq: float, unit: str | None) -> Lead:
    """A unit that is missing or cannot be right is told from the size of the beats."""
    span = min(round(2 * sfreq), len(signal))
    if span:
        pieces = signal[: len(signal) // span * span].reshape(-1, span)
        sizes = np.ptp(pieces[:: max(len(pieces) // 500, 1)].astype(float), axis=1)
        size = float(np.median(sizes[sizes > 0])) if (sizes > 0).any() else 1.0
        if unit is None or not 0.01 < size * microvolts_per(unit) / _USUAL_QRS < 100:
            unit = likeliest_unit(size, _USUAL_QRS)
        signal *= np.float32(microvolts_per(unit) / 1000)
    # An unknown name is not repeated: it may be a title that names the patient.
    return Lead(f"lead {name}" if _plain(name) in _LEADS.split()[:-1] else "the ECG", signal, sfreq)


def _from_wfdb(record: Path, sfreq: float | None, wanted: str | None) -> Lead:
    header = wfdb_records.read_header(record)
    about = next(part for part in getattr(header, "segments", [header]) if part is not None)
    names, units = [str(name or "") for name in about.sig_name], list(about.units or ())
    row = _choose(names, wanted, [row for row, unit in enumerate(units) if stated_unit(unit)])
    rate, length = agreed_rate(float(header.fs), sfreq), header.sig_len
    check_values(length or 0)
    ends = (
        [(start, min(start + _PIECE, length)) for start in range(0, length, _PIECE)]
        if length
        else [(0, None)]
    )
    with wfdb_records.explaining_failures(record):
        parts = [wfdb.rdrecord(str(record), *own, channels=[row], return_res=32) for own in ends]
        signal = np.concatenate([part.p_signal[:, 0] for part in parts], dtype=np.float32)
    return _in_millivolts(names[row], signal, rate, stated_unit(units[row]))


def _from_edf(path: Path, sfreq: float | None, wanted: str | None) -> Lead:
    check_edf(path)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            file = edfio.read_bdf(path) if path.suffix.lower() == ".bdf" else edfio.read_edf(path)
            signals = file.signals
            own = signals[_choose([s.label for s in signals], wanted, [0] * (len(signals) == 1))]
            rate = agreed_rate(own.sampling_frequency, sfreq)
            check_values(file.duration * rate)
            if not file.is_continuous:
                raise InputError("It is a discontinuous EDF+, which is not read. Export its parts.")
            low, high = own.digital_range
            gain = (own.physical_max - own.physical_min) / (high - low)
            signal, unit = own.digital.astype(np.float32), stated_unit(own.physical_dimension)
            signal *= np.float32(gain)
    except InputError:
        raise
    except Exception as error:  # its own words may quote the patient's details
        raise InputError(f"It is damaged ({type(error).__name__}). {AGAIN}") from error
    return _in_millivolts(own.label, signal, rate, unit)


def _from_text(path: Path, sfreq: float | None, wanted: str | None) -> Lead:
    file = TextSignals(path)
    names = [column.name for column in file.channels]
    volts = [row for row, column in enumerate(file.channels) if stated_unit(column.unit)]
    row = _choose(names, wanted, [0] if len(names) == 1 else volts * (len(volts) == 1))
    samples = file.read([file.channels[row]], sfreq)
    return _in_millivolts(names[row], samples.signals[0], samples.sfreq, samples.units[0])
