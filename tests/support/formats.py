"""A ``devices.Take`` in each binary or XML format, with a patient's details where it has room."""

import ctypes
import struct
from base64 import b64encode
from pathlib import Path

import edfio
import numpy as np
import openpyxl
import pydicom
from bioread import headers
from devices import SITES
from scipy.io import savemat


def saved(name, content):
    Path(name).write_bytes(content)
    return Path(name)


def xdf_chunk(tag, content):
    return b"\x04" + struct.pack("<IH", len(content) + 2, tag) + content


def xdf_stream(number, kind, sfreq, samples, stamps, labels=(), prolog=""):
    """``samples`` is (samples, channels) of numbers, or a list of texts."""
    is_text = isinstance(samples, list)
    channels = "".join(
        f"<channel><label>{label}</label><unit>microvolts</unit></channel>" for label in labels
    )
    count, form = (1, "string") if is_text else (samples.shape[1], "float32")
    info = (
        f"{prolog}<info><name>{kind.lower()}</name><type>{kind}</type><channel_count>{count}"
        f"</channel_count><nominal_srate>{sfreq}</nominal_srate><channel_format>{form}"
        f"</channel_format><desc><channels>{channels}</channels><subject><name>Jane Doe 1961</name>"
        "</subject></desc></info>"
    )
    cells = (
        bytes([1, len(sample)]) + sample.encode() if is_text else sample.astype("<f4").tobytes()
        for sample in samples
    )
    body = b"".join(
        b"\x08" + struct.pack("<d", t) + cell for t, cell in zip(stamps, cells, strict=True)
    )
    key = struct.pack("<I", number)
    count = b"\x04" + struct.pack("<I", len(samples))
    return xdf_chunk(2, key + info.encode()) + xdf_chunk(3, key + count + body)


def xdf(take, lost=slice(0), more=b"", prolog=""):
    """The stamps jitter. The rows ``lost`` never arrived."""
    stamps = 100 + np.array(take.rows) / take.sfreq
    stamps += np.random.default_rng(0).uniform(-0.3, 0.3, len(stamps)) / take.sfreq
    kept = np.delete(take.rows, lost)
    labels = SITES[: len(take.values)]
    content = b"XDF:" + xdf_chunk(1, b"<info><version>1.0</version></info>")
    content += xdf_stream(
        1, "Markers", 0, list(map(str, take.codes)), 100 + take.starts / take.sfreq
    )
    content += xdf_stream(2, "EEG", take.sfreq, take.values.T[kept], stamps[kept], labels, prolog)
    return saved("lsl.xdf", content + more)


def bci2000(take, state="TargetCode", kind="int16"):
    """In steps of 0.01 µV around an offset. The cue's bits straddle two bytes."""
    count = len(take.values)
    lines = [
        "[ State Vector Definition ] ",
        "Running 5 0 0 0",
        f"{state} 8 0 0 5",
        "[ Parameter Definition ] ",
        f"Source:Signal%20Properties int SamplingRate= {take.sfreq}Hz 256 1 % // rate",
        f"Source floatlist SourceChGain= {count}{' 0.01muV' * count} 0 % % // gain",
        f"Source floatlist SourceChOffset= {count}{' 40' * count} 0 % % // offset",
        f"Source list ChannelNames= {count} {' '.join(SITES[:count])} // names",
        "Storage string SubjectName= Jane%20Doe Name % % // subject",
    ]
    rest = "\r\n".join(["", *lines, "", ""])
    first = (
        "BCI2000V= 1.1 HeaderLen= {:6} " + f"SourceCh= {count} StatevectorLen= 2 DataFormat= {kind}"
    )
    header = first.format(len(first.format(0)) + len(rest)) + rest
    frames = np.zeros(len(take.rows), [("samples", kind, count), ("states", "<u2")])
    frames["samples"] = np.round(100 * take.values.T) + 40
    frames["states"] = 1 + 32 * np.array(take.marks(held=round(take.sfreq)), float)
    return saved("run.dat", header.encode() + frames.tobytes())


def neuroscan(take, width=2, stated_samples=None):
    count = len(take.values)
    samples = np.round(100 * take.values.T).astype(f"<i{width}").tobytes()
    start, header = 900 + 75 * count, bytearray(900 + 75 * count)
    header[:11], header[21:28], header[121:129] = b"Version 3.0", b"7734512", b"Jane Doe"
    header[225:233], header[235:243] = b"01/31/24", b"08:00:00"
    struct.pack_into("<H4xH", header, 370, count, take.sfreq)
    struct.pack_into(
        "<I", header, 864, len(take.rows) if stated_samples is None else stated_samples
    )
    struct.pack_into("<I", header, 886, start + len(samples))
    for number, site in enumerate(SITES[:count]):
        place = 900 + 75 * number
        struct.pack_into("<10s9xff", header, place, site.encode(), number % 3, number // 3)
        struct.pack_into("<f8xf", header, place + 59, 2.048, 1)
    # An event is saved with the end of its sample.
    events = b"".join(
        struct.pack("<HBBi", code, 0, 0, start + (first + 1) * count * width)
        for first, code in zip(take.starts, take.codes, strict=True)
    )
    return saved("run.cnt", header + samples + struct.pack("<Bii", 1, len(events), 0) + events)


def edf(take, labels=None, pause=(0, 0), name="run.edf"):
    """``pause`` is a record, and the seconds that pass before it. The file is then EDF+D."""
    whole = len(take.rows) // take.sfreq * take.sfreq
    signals = [
        edfio.EdfSignal(row[:whole], take.sfreq, label=label, physical_dimension="uV")
        for label, row in zip(labels or SITES, take.values, strict=False)
    ]
    records, (after, seconds) = whole // take.sfreq, pause
    times = take.starts / take.sfreq if labels is None else []
    lists = bytearray()
    for record in range(records):
        late = seconds * (record >= after)
        text = f"+{record + late}\x14\x14\0"
        for time, code in zip(times, take.codes, strict=False):
            text += f"+{time + late:.4f}\x14{code}\x14\0" * (int(time) == record)
        lists += text.encode().ljust(60, b"\0")
    digital = np.frombuffer(lists, np.int16)
    signals.append(edfio.EdfSignal.from_digital(digital, 30, label="EDF Xnnotations"))
    content = edfio.Edf(signals, patient=edfio.Patient(name="Jane_Doe", code="7734512")).to_bytes()
    content = content[:192] + (b"EDF+D" if seconds else b"EDF+C") + content[197:]
    return saved(name, content.replace(b"EDF Xnn", b"EDF Ann", 1))


def acqknowledge(take, points=None):
    """Version 3.8.1: the ECG, and respiration at a quarter of its rate."""

    def packed(kind, length_in=None, **fields):
        header = kind.for_revision(41, "<")._struct_class()
        for name, value in (
            fields | ({length_in: ctypes.sizeof(header)} if length_in else {})
        ).items():
            setattr(header, name, value)
        return bytes(header)

    lead = take.values[-1, : len(take.rows) // 4 * 4].astype("<i2").reshape(-1, 4)
    graph = {"lVersion": 41, "nChannels": 2, "dSampleTime": 1000 / take.sfreq}
    content = packed(headers.GraphHeader, "lExtItemHeaderLen", **graph)
    for number, (name, unit, divider) in enumerate(
        ((b"RESP", b"Volts", 4), (b"EKG - ERS100C", b"mV", 1))
    ):
        about = {"szCommentText": name, "szUnitsText": unit, "nVarSampleDivider": divider}
        about |= {
            "lBufLength": points or lead.size // divider,
            "dAmplScale": 1e-3,
            "nChanOrder": number,
        }
        content += packed(headers.ChannelHeader, "lChanHeaderLen", **about)
    ending = bytes(8) + bytes([0x44, 0x33, 0x22, 0x11]) + bytes(90)  # no markers, and no journal
    content += struct.pack("<6h", 4, 0, 2, 2, 2, 2)  # no foreign data, and two channels of int16
    return saved(
        "run.acq", content + np.c_[lead[:, :1] // 9, lead].astype("<i2").tobytes() + ending
    )


def dicom(take, name="ecg.dcm", samples=None):
    def item(**fields):
        dataset = pydicom.Dataset()
        dataset.update(fields)
        return dataset

    def group(values, origin):
        channels = [
            item(
                ChannelSourceSequence=[item(CodeValue=f"5.6.3-9-{code}", CodeMeaning="Jane Doe")],
                ChannelSensitivity=0.5,
                ChannelSensitivityUnitsSequence=[item(CodeValue="uV")],
            )
            for code in (3, 1, 2)[-len(values) :]
        ]
        return item(
            WaveformOriginality=origin,
            NumberOfWaveformChannels=len(values),
            NumberOfWaveformSamples=samples or values.shape[1],
            SamplingFrequency=take.sfreq,
            ChannelDefinitionSequence=channels,
            WaveformBitsAllocated=16,
            WaveformSampleInterpretation="SS",
            WaveformData=(2 * values.T).astype("<i2").tobytes(),
        )

    file = item(PatientName="Doe^Jane", PatientID="7734512", PatientBirthDate="19610203")
    file.update({"SOPClassUID": pydicom.uid.TwelveLeadECGWaveformStorage, "SOPInstanceUID": "1.2"})
    file.Modality = "ECG"
    file.WaveformSequence = [group(take.values[:, :200], "DERIVED"), group(take.values, "ORIGINAL")]
    file.save_as(name, implicit_vr=True, little_endian=True, enforce_file_format=True)
    return Path(name)


def aecg(take, prolog="", name="Jane Doe"):
    def group(values):
        step = f'<increment value="{1000 / take.sfreq}" unit="ms"/>'
        time = f'<code code="TIME_RELATIVE"/><value>{step}</value>'
        leads = (
            f'<code code="MDC_ECG_LEAD_{lead}"/><value><origin value="0" unit="uV"/>'
            f'<scale value="0.5" unit="uV"/><digits>{" ".join(f"{2 * v:.0f}" for v in row)}'
            "</digits></value>"
            for lead, row in zip(("V1", "I", "II")[-len(values) :], values, strict=True)
        )
        parts = "".join(
            f"<component><sequence>{sequence}</sequence></component>" for sequence in (time, *leads)
        )
        return f"<component><sequenceSet>{parts}</sequenceSet></component>"

    median = (
        f"<derivation><derivedSeries>{group(take.values[:, :200])}</derivedSeries></derivation>"
    )
    text = (
        f'{prolog}<AnnotatedECG xmlns="urn:hl7-org:v3"><subject><name>{name}</name>'
        f'<birthTime value="19610203"/></subject><component><series>{group(take.values)}{median}'
        "</series></component></AnnotatedECG>"
    )
    return saved("ecg.xml", text.encode())


def wfdb(take, first="{count} {sfreq} {samples}", per_frame=1, suffix="dat"):
    """``first`` is the header's first line, after the record's name."""
    digital = take.values[:, : len(take.rows) // per_frame * per_frame].astype("<i2")
    if suffix == "mat":
        savemat("record.mat", {"val": digital}, format="4")
    else:
        frames = digital.reshape(len(digital), -1, per_frame).swapaxes(0, 1)
        saved("record.dat", frames.tobytes())
    form = "16+24" if suffix == "mat" else f"16x{per_frame}"
    about = {
        "count": len(digital),
        "sfreq": take.sfreq / per_frame,
        "samples": digital.shape[1] // per_frame,
    }
    lines = [
        f"record.{suffix} {form} 1000/mV 16 0 0 0 0 {n}" for n in ("V1", "I", "II")[-len(digital) :]
    ]
    return saved(
        "record.hea", "\n".join([f"record {first.format(**about)}", *lines, "# Jane Doe"]).encode()
    )


def wfdb_mat(take):
    return wfdb(take, "{count} {sfreq} {samples} 05-Feb-2020 11:39:16", suffix="mat").with_suffix(
        ".mat"
    )


def ecg_mat(take):
    savemat(
        "ecg.mat",
        {"ecg": take.values[-1], "t": np.array(take.rows) / take.sfreq, "name": "Jane Doe"},
    )
    return Path("ecg.mat")


def ecg_npz(take):
    names = ["V1", "I", "II"][-len(take.values) :]
    np.savez("ecg.npz", signal=take.values.T / 1000, fs=take.sfreq, leads=names)
    return Path("ecg.npz")


def ecg_edf(take):
    return edf(take, ["ECG V1", "ECG I", "ECG II"][-len(take.values) :])


def ecg_npy(take):
    np.save("ecg.npy", np.c_[np.array(take.rows) / take.sfreq, take.values[-1]])
    return Path("ecg.npy")


def workbook(take):
    """A cover sheet, and a title and an empty row above the table."""
    book = openpyxl.Workbook()
    book.active.append(["Jane Doe", "visit 2"])
    sheet = book.create_sheet()
    for row in (["Resting ECG"], [], ["Time (s)", "ECG (mV)"]):
        sheet.append(row)
    for n in take.rows:
        sheet.append([n / take.sfreq, take.values[-1, n] / 1000])
    book.save("ecg.xlsx")
    return Path("ecg.xlsx")


def _base64(values):
    return b64encode(np.asarray(values).astype("<i2").tobytes()).decode()


def ge_muse(take):
    """The median beats come first."""
    waveforms = ""
    for kind, values in (("Median", take.values[:, :600]), ("Rhythm", take.values)):
        leads = "".join(
            f"<LeadData><LeadSampleCountTotal>{len(row)}</LeadSampleCountTotal>"
            "<LeadAmplitudeUnitsPerBit>0,5</LeadAmplitudeUnitsPerBit><LeadAmplitudeUnits>MICROVOLTS"
            f"</LeadAmplitudeUnits><LeadID>{name}</LeadID><WaveFormData>\n{_base64(2 * row)}\n"
            "</WaveFormData></LeadData>"
            for name, row in zip(["V1", "I", "II"][-len(values) :], values, strict=True)
        )
        waveforms += (
            f"<Waveform><WaveformType>{kind}</WaveformType><SampleBase>{take.sfreq}</SampleBase>"
            f"<SampleExponent>0</SampleExponent>{leads}</Waveform>"
        )
    top = '<?xml version="1.0" encoding="ISO-8859-1"?><!DOCTYPE RestingECG SYSTEM "restecg.dtd">'
    text = f"{top}<RestingECG><PatientLastName>Doe</PatientLastName>{waveforms}</RestingECG>"
    return saved("muse.xml", text.encode())


def _xli(values):
    """Second differences, their high bytes first, each byte as a literal code of ten bits."""
    values = values.astype(int)
    bends = 2 * values[1:-1] - values[:-2] - values[2:]
    words = np.r_[values[:2], bends[1:] + 64, 64].astype(">i2").view("u1").reshape(-1, 2)
    bits = "".join(f"{byte:010b}" for byte in words.T.ravel()) + "1" * 10
    packed = np.packbits(np.array(list(bits), int)).tobytes()
    return struct.pack("<ihh", len(packed), 1, bends[0]) + packed


def philips(take, compressed=False):
    names = ["V1", "I", "II"][-len(take.values) :]
    values = 2 * take.values[:, : len(take.rows) // take.sfreq * take.sfreq]
    content = b64encode(b"".join(map(_xli, values))).decode() if compressed else _base64(values)
    text = (
        '<?xml version="1.0" encoding="UTF-16"?><restingecgdata xmlns="http://www3.medical.'
        'philips.com"><patient>Jane Doe</patient><waveforms><parsedwaveforms dataencoding="Base64" '
        f'leadlabels="{" ".join(names)}" samplespersecond="{take.sfreq}" resolution="0.5" '
        f'durationperchannel="{1000 * values.shape[1] // take.sfreq}" '
        + 'compression="XLI"' * compressed
        + f">{content}</parsedwaveforms></waveforms></restingecgdata>"
    )
    return saved("philips.xml", text.encode("utf-16"))


def philips_xli(take):
    return philips(take, compressed=True)


# As in devices
EEG = {
    xdf: ("XDF", (4, 1, 14), (250, 128, 500)),
    bci2000: ("BCI2000", (4, 1, 14), (250, 160, 512)),
    neuroscan: ("Neuroscan", (4, 14), (250, 500)),
}
ECG = {
    acqknowledge: ("AcqKnowledge", (1,), (500, 200, 1000)),
    dicom: ("DICOM", (3, 1), (500, 1000)),
    aecg: ("HL7 aECG", (3, 1), (500, 1000)),
    wfdb: ("WFDB", (1, 3), (360, 128)),
    wfdb_mat: ("WFDB", (1, 3), (360, 300)),
    ecg_mat: ("MAT", (1,), (360, 250)),
    ecg_npz: ("NPZ", (1, 3), (360, 250)),
    ecg_npy: ("NPY", (1,), (360, 250)),
    workbook: ("text table", (1,), (200, 128)),
    ge_muse: ("GE MUSE", (3, 1), (500, 250)),
    philips: ("Philips", (3, 1), (500, 1000)),
    philips_xli: ("Philips", (3, 1), (500,)),
    ecg_edf: ("EDF", (1, 3), (256, 200)),
}
