"""One known signal, as each device writes it in text or in a MAT file."""

import json
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cache
from pathlib import Path

import numpy as np
from scipy.io import savemat

from physioprior.datasets.simulated_ecg import simulate_record

UNIX = 1_700_000_000
PATIENT = ("Jane", "Doe", "1961", "7734512")  # in the files, and in no output
SITES = ["AF3", "F7", "F3", "FC5", "T7", "P7", "O1", "O2", "P8", "T8", "FC6", "F4", "F8", "AF4"]
MUSE = ["TP9", "AF7", "AF8", "TP10"]


@dataclass
class Take:
    """``values`` is (channels, samples) in µV. Cues of two classes alternate, 1.25 s apart."""

    values: np.ndarray
    sfreq: float
    separator: str = ","
    ending: str = "\n"
    spelling: str = "{}"  # of a marker

    @property
    def rows(self):
        return range(self.values.shape[1])

    @property
    def starts(self):
        count = int((len(self.rows) / self.sfreq - 1.3) / 1.25) + 1
        return np.round((0.25 + 1.25 * np.arange(count)) * self.sfreq).astype(int)

    @property
    def codes(self):
        return [1 + number % 2 for number in range(len(self.starts))]

    def marks(self, rest=0, held=1):
        marks = [rest if rest == "" else self.spelling.format(rest)] * len(self.rows)
        for start, code in zip(self.starts, self.codes, strict=True):
            marks[start : start + held] = [self.spelling.format(code)] * held
        return marks

    def trials(self):
        """The second after each cue."""
        return np.stack([self.values[:, s : s + round(self.sfreq)] for s in self.starts])

    def cells(self, row, gain=1.0, digits=2):
        return [f"{gain * value:.{digits}f}" for value in self.values[:, row]]

    def arrival(self, row, packet=1):
        """Seconds at which the row's packet is complete."""
        return (row // packet * packet + packet - 1) / self.sfreq

    def clock(self, row, packet=1):
        moment = datetime(2023, 11, 14, 23, 59, 58) + timedelta(seconds=self.arrival(row, packet))
        return moment.isoformat(" ", "milliseconds")

    def save(self, name, above, rows):
        lines = [*above, *(self.separator.join(map(str, row)) for row in rows)]
        Path(name).write_bytes((self.ending.join(lines) + self.ending).encode())
        return Path(name)


def eeg(channels=8, sfreq=250, trials=6, **style):
    samples = round((0.3 + 1.25 * trials) * sfreq)
    return Take(
        np.random.default_rng(0).normal(0, 10, (channels, samples)).round(2), sfreq, **style
    )


@cache
def heart():
    return simulate_record("1", n_beats=16)


def ecg(channels=1, sfreq=250, **style):
    """The last channel is the ECG, and the others are its halves."""
    lead = 1000 * heart().signals[0].astype(float)
    times = np.arange(int(len(lead) / 360 * sfreq)) / sfreq
    values = np.interp(times, np.arange(len(lead)) / 360, lead).round()
    return Take(np.array([values / 2] * (channels - 1) + [values]).round(), sfreq, **style)


def motion(row):
    return [
        f"{level + 0.01 * np.sin(row * step):.3f}" for level, step in ((0, 1), (0.1, 2), (1, 3))
    ]


def openbci_above(take, title):
    return [
        f"%OpenBCI Raw {title} Data",
        f"%Number of channels = {len(take.values)}",
        f"%Sample Rate = {take.sfreq} Hz",
    ]


def openbci_gui(take, marker="Marker Channel"):
    names = ["Sample Index", *(f"EXG Channel {n}" for n in range(len(take.values)))]
    names += [f"Accel Channel {n}" for n in range(3)]
    names += ["Not Used", "Digital Channel 0 (D11)", "Not Used", "Analog Channel 0"]
    names += ["Timestamp", marker, "Timestamp (Formatted)"]
    rows = (
        [
            n % 256,
            *take.cells(n),
            *motion(n),
            192,
            0,
            0,
            0,
            UNIX + take.arrival(n, 4),
            mark,
            take.clock(n, 4),
        ]
        for n, mark in enumerate(take.marks())
    )
    above = [*openbci_above(take, "EXG"), "%Board = OpenBCI_GUI$BoardCytonSerial"]
    return take.save("OpenBCI-RAW.txt", above, [names, *rows])


def openbci_5_0(take):
    return openbci_gui(take, marker="Other")


def events_beside(take, path):
    rows = (f"{s / take.sfreq}\t1\t{code}" for s, code in zip(take.starts, take.codes, strict=True))
    path.with_name(f"{path.stem}_events.tsv").write_text(
        "\n".join(["onset\tduration\ttrial_type", *rows])
    )
    return path


def openbci_4(take):
    rows = (
        [
            n % 256,
            *take.cells(n),
            *motion(n),
            take.clock(n)[11:],
            1000 * UNIX + round(1e3 * take.arrival(n)),
        ]
        for n in take.rows
    )
    above = [*openbci_above(take, "EEG"), "%Other Columns = EEG in microvolts, then acceleration"]
    return events_beside(take, take.save("old.txt", above, rows))


def openbci_2(take):
    """No count of channels, no times, and accelerations only when there are new ones."""
    above = ["%OpenBCI Raw EEG Data", "%", f"%Sample Rate = {take.sfreq:.1f} Hz"]
    rows = ([n % 256, *take.cells(n), *motion(n) * (n % 10 == 7)] for n in take.rows)
    return events_beside(take, take.save("oldest.txt", above, rows))


def brainflow(take):
    """The computer's clock runs a little faster than the board's, and stamps packets."""
    states = {4: 5, 8: 10, 16: 10}.get(len(take.values), 0)
    rows = (
        [
            float(n % 256),
            *take.cells(n),
            *motion(n),
            *[192.0] * states,
            f"{UNIX + take.arrival(n, 30) / 1.0015:.6f}",
            mark,
        ]
        for n, mark in enumerate(take.marks())
    )
    return take.save("brainflow.csv", [], rows)


def unicorn(take, header=True):
    names = [f"EEG {n + 1}" for n in range(8)]
    names += [f"{sensor} {axis}" for sensor in ("Accelerometer", "Gyroscope") for axis in "XYZ"]
    names += ["Battery Level", "Counter", "Validation Indicator", "Trigger"]
    rows = (
        [*take.cells(n), *motion(n), *motion(3 * n), "73.333", 5000 + n, "1.000", mark]
        for n, mark in enumerate(take.marks())
    )
    return take.save("unicorn.csv", [], [*[names] * header, *rows])


def bare_unicorn(take):
    return unicorn(take, header=False)


def emotiv(take):
    """Each marker is an interval's, whose end has a row too."""
    sites, marks = SITES[: len(take.values)], take.marks("")
    title = (
        f"title:Jane Doe, headset type:EPOCX, sampling rate:eeg_{take.sfreq};mot_32, version:2.2"
    )
    names = ["Timestamp", "OriginalTimestamp", "EEG.Counter", "EEG.Interpolated"]
    names += [f"EEG.{site}" for site in sites]
    names += ["EEG.RawCq", "EEG.Battery", "MarkerIndex", "MarkerType", "MarkerValueInt"]
    names += ["EEG.MarkerHardware", *(f"CQ.{site}" for site in sites), "POW.AF3.Theta"]
    markers = {}
    for index, start in enumerate(take.starts, 1):
        markers |= {start: [index, 1, marks[start]], start + 99: [-index, 1, marks[start]]}
    rows = (
        [
            *[f"{UNIX + n / take.sfreq:.6f}"] * 2,
            n % 128,
            0,
            *take.cells(n),
            500,
            4,
            *markers.get(n, [""] * 3),
            0,
            *[4] * len(sites),
            "" if n % 16 else n / 7,
        ]
        for n in take.rows
    )
    return take.save("emotiv.csv", [title], [names, *rows])


def emotiv_testbench(take):
    names = ["COUNTER", "INTERPOLATED", *SITES[: len(take.values)], "RAW_CQ", "GYROX", "MARKER"]
    title = (
        f"title:a, sampling:{take.sfreq}, subject:Jane Doe, labels:{' '.join(names)}, units:emotiv"
    )
    rows = ([n % 129, 0, *take.cells(n), 500, 1650 + n % 3, m] for n, m in enumerate(take.marks()))
    return take.save("testbench.csv", [title], rows)


def mind_monitor(take):
    """Each event has a row of its own."""
    names = ["TimeStamp", *(f"{kind}_{site}" for kind in ("Alpha", "RAW") for site in MUSE)]
    names += ["AUX_RIGHT", "Accelerometer_X", "Accelerometer_Y", "Accelerometer_Z", "HeadBandOn"]
    rows = [[*names, "HSI_TP9", "Battery", "Elements"]]
    for n, mark in enumerate(take.marks("")):
        events = ["/muse/elements/blink"] * (n % 200 == 0) + [f"/Marker/{mark[:1]}"] * bool(mark)
        rows += [[take.clock(n, 12), *[""] * 15, event] for event in events]
        rows.append(
            [
                take.clock(n, 12),
                *[n // 25 % 9 / 10] * 4,
                *take.cells(n),
                800 + n * n % 97,
                *motion(n // 5),
                1,
                1,
                77,
            ]
        )
    return take.save("mindMonitor.csv", [], rows)


def muse_lsl(take):
    rows = (
        [f"{UNIX + n / take.sfreq:.3f}", *take.cells(n), n * n % 97, mark]
        for n, mark in enumerate(take.marks())
    )
    return take.save("muselsl.csv", [], [["timestamps", *MUSE, "Right AUX", "Marker0"], *rows])


def enobio(take):
    sensors = [0, 0, 9800] * (len(take.values) != 20)
    rows = (
        [*take.cells(n, 1000, 0), *sensors, mark, 1000 * UNIX + round(1e3 * n / take.sfreq)]
        for n, mark in enumerate(take.marks())
    )
    return take.save("enobio.easy", [], rows)


def openvibe(take):
    """A beep shares the row of every third cue."""
    names = [f"Time:{take.sfreq}Hz", "Epoch", *SITES[: len(take.values)]]
    events = {}
    for number, (start, code) in enumerate(zip(take.starts, take.codes, strict=True)):
        codes = [33282] * (number % 3 == 0) + [768 + code]
        dates = [f"{start / take.sfreq:.10f}"] * len(codes)
        events[start] = [":".join(map(str, cells)) for cells in (codes, dates, [0] * len(codes))]
    rows = (
        [f"{n / take.sfreq:.10f}", n // 32, *take.cells(n), *events.get(n, [""] * 3)]
        for n in take.rows
    )
    return take.save(
        "openvibe.csv", [], [[*names, "Event Id", "Event Date", "Event Duration"], *rows]
    )


def openvibe_mat(take):
    stims = np.c_[take.starts / take.sfreq, np.add(768, take.codes), 0 * take.starts]
    content = {
        "samples": take.values.T,
        "sampleTime": np.array(take.rows) / take.sfreq,
        "stims": stims,
    }
    names = np.array(SITES[: len(take.values)], object)
    savemat("openvibe.mat", content | {"samplingFreq": take.sfreq, "channelNames": names})
    return Path("openvibe.mat")


def gtec(take):
    trig = np.array(take.marks(held=round(take.sfreq)), float)
    savemat(
        "gtec.mat",
        {"y": take.values.T, "trig": np.where(trig == 1, -1, trig / 2), "fs": take.sfreq},
    )
    return Path("gtec.mat")


def gtec_simulink(take):
    """One matrix, with the time in its first row and the trigger in its last."""
    times = np.array(take.rows) / take.sfreq
    savemat("simulink.mat", {"y": np.vstack([times, take.values, np.array(take.marks(), float)])})
    return Path("simulink.mat")


def bnci(take, runs=1):
    run = {"X": take.values.T, "trial": take.starts + 1, "y": take.codes, "fs": take.sfreq}
    run["classes"] = np.array(["left hand", "right hand"], object)
    savemat("bnci.mat", {"data": np.array([run | {"trial": [], "y": []}, *[run] * runs], object)})
    return Path("bnci.mat")


def biopac(take, name="ECG (.05 - 150 Hz)", time="sec", counts="{}"):
    others = [line for _ in take.values[1:] for line in ("Pulse", "mV")]
    above = ["Jane Doe.acq", f"{1000 / take.sfreq:g} msec/sample", f"{len(take.values)} channels"]
    per_second, blank = {"sec": 1, "min": 1 / 60, "": 0}[time], [""] * bool(time)
    rows = [[*[time] * bool(time), *(f"CH{n + 1}" for n in range(len(take.values))), ""]]
    rows += [[*blank, *[counts.format(len(take.rows))] * len(take.values), ""]] * bool(counts)
    rows += [
        [*[f"{n / take.sfreq * per_second:.6g}"] * bool(time), *take.cells(n, 1e-3, 3), ""]
        for n in take.rows
    ]
    return take.save("biopac.txt", [*above, *others, name, "mV"], rows)


def biopac_in_minutes(take):
    return biopac(take, "ECG100C", "min", "{} samples")


def biopac_without_times(take):
    return biopac(take, time="")


def biopac_mat(take):
    names = ["RSP100C"] * (len(take.values) - 1) + ["ECG100C"]
    content = {"data": take.values.T / 1000, "labels": names, "units": ["mV"] * len(names)}
    savemat("biopac.mat", content | {"isi": 1000 / take.sfreq, "isi_units": "ms"})
    return Path("biopac.mat")


def opensignals(take):
    labels = [f"A{n + 2}" for n in range(len(take.values))]
    device = {"sensor": ["EDA"] * (len(labels) - 1) + ["ECGBIT"], "sampling rate": take.sfreq}
    device |= {"column": ["nSeq", "I1", "I2", "O1", "O2", *labels], "comments": "Jane Doe"}
    above = [
        "# OpenSignals Text File Format",
        f"# {json.dumps({'00:07': device})}",
        "# EndOfHeader",
    ]
    return take.save(
        "opensignals.txt",
        above,
        ([n % 16, 1, 1, 0, 0, *take.cells(n, 1, 0), ""] for n in take.rows),
    )


def shimmer(take):
    leads = ["LA-RA", "Vx-RL", "LL-RA"][-len(take.values) :]
    names = [
        "Timestamp_Unix",
        "ECG_EMG_Status1",
        "ECGtoHR_LL_RA",
        *(f"ECG_{lead}_24BIT" for lead in leads),
    ]
    rows = [
        [*(f"S_0000_{name}_CAL" for name in names), ""],
        ["ms", "no_units", "BPM", *["mV"] * len(leads), ""],
    ]
    rows += [
        [f"{1000 * (UNIX + n / take.sfreq):.2f}", 128.0, 72.0, *take.cells(n, 1e-3, 3), ""]
        for n in take.rows
    ]
    return take.save("shimmer.csv", [f'"sep={take.separator}"'], rows)


def shimmer_capture(take):
    rows = [["Shimmer"] * 4, ["Timestamp"] * 2 + ["ECG LL-RA"] * 2, ["RAW", "CAL"] * 2]
    rows.append(["no units", "mSecs", "no units", "mVolts"])
    rows += [
        [64 * n % 65536, 1000 * n / take.sfreq, take.cells(n, 3, 0)[-1], take.cells(n, 1e-3, 3)[-1]]
        for n in take.rows
    ]
    return take.save("capture.csv", [], rows)


def withings(take):
    names = ["date", "type", "frequency", "duration", "wearposition", "signal", "doctor_name"]
    signals = (",".join(f"{value:.0f}" for value in signal) for signal in take.values[::-1])
    rows = (
        ['"2024-01-01 10:00:00"', "ECG", take.sfreq, 30, 1, f'"[{signal}]"', "Jane Doe"]
        for signal in signals
    )
    return take.save("signal.csv", [], [names, *rows])


def polar_packets(take):
    rows = ([f"{UNIX + n // 73 * 73 / take.sfreq:.3f}", *take.cells(n, 1, 0)] for n in take.rows)
    return take.save("polar.csv", [], [["timestamp", "ecg"], *rows])


def polar_packet_rows(take):
    packets = take.values[0, : len(take.rows) // 73 * 73].reshape(-1, 73).astype(int)
    rows = (
        [6 * 10**17 + round(73e9 * n / take.sfreq), *packet] for n, packet in enumerate(packets)
    )
    return take.save("packets.csv", [], rows)


def arduino_monitor(take):
    rows = ([f"{take.clock(n // 7 * 7)[11:]} -> {take.values[0, n]:.0f}"] for n in take.rows)
    return take.save("monitor.txt", [], rows)


def arduino_millis(take):
    rows = ([round(1000 * n / take.sfreq), *take.cells(n, 1, 0)] for n in take.rows)
    return take.save("millis.csv", [], [["millis", "value"], *rows])


def arduino_plotter(take):
    rows = (
        [f"millis:{round(1000 * n / take.sfreq)}", "BPM:72", f"ECG:{take.values[0, n]:.0f}"]
        for n in take.rows
    )
    return take.save("plotter.log", ["Starting the AD8232"], rows)


def sample_rows(take):
    times = [f"{n / take.sfreq:.6f}" for n in take.rows]
    return take.save("rows.csv", [], [times, take.values[0]])


def labchart(take, blocks=1):
    """A row of ranges under the titles, and a comment at the end of a row."""
    others = len(take.values) - 1
    rows = [["Interval=", f"{1 / take.sfreq:.9g} s"], ["ExcelDateTime=", "4.38315e+04", "01/01/20"]]
    rows.append(["ChannelTitle=", *["Breathing"] * others, "ECG"])
    rows.append(["Range=", *["10.000 V"] * others, "5.000 mV"])
    for n in take.rows:
        rows.append(
            [f"{n / take.sfreq:.4f}", *take.cells(n, 1e-3, 3), *["#* stand up"] * (n == 900)]
        )
    return take.save("labchart.txt", [], rows * blocks)


def labview(take, timed=True):
    """Each segment of a second repeats the header."""
    rows = [["LabVIEW Measurement", ""], ["Operator", "Jane Doe"], ["***End_of_Header***", ""]]
    for n in take.rows:
        if n % take.sfreq == 0:
            rows += [[""], ["Channels", 1], ["Y_Unit_Label", "Volts"]]
            rows += [["Delta_X", f"{1 / take.sfreq:.6f}"], ["***End_of_Header***", ""]]
            rows.append(["X_Value", "Voltage", "Comment"])
        rows.append([f"{n / take.sfreq:.6f}" * timed, *take.cells(n, 1e-6, 6)])
    return take.save("labview.lvm", [], rows)


def labview_without_times(take):
    return labview(take, timed=False)


# Writer → its format's name, and the counts of channels and the rates that the device has
EEG = {
    openbci_gui: ("OpenBCI GUI", (8, 4, 16), (250, 125, 200)),
    openbci_5_0: ("OpenBCI GUI", (8, 4, 16), (250, 125, 200)),
    openbci_4: ("OpenBCI GUI", (8, 4, 16), (250, 125, 200)),
    openbci_2: ("OpenBCI GUI", (8, 4, 16), (250, 125, 200)),
    brainflow: ("BrainFlow", (8, 4, 16, 32), (250, 125, 200, 256)),
    unicorn: ("Unicorn", (8,), (250,)),
    bare_unicorn: ("Unicorn", (8,), (250,)),
    emotiv: ("Emotiv", (14, 5, 2), (128, 256)),
    emotiv_testbench: ("Emotiv", (14, 5), (128, 256)),
    mind_monitor: ("Mind Monitor", (4,), (256, 220)),
    muse_lsl: ("muse-lsl", (4,), (256,)),
    enobio: ("Enobio", (8, 20, 32), (250, 500)),
    openvibe: ("OpenViBE", (4, 1, 14), (250, 128, 512)),
    openvibe_mat: ("OpenViBE", (8, 1, 14), (250, 128, 512)),
    gtec: ("MAT", (8, 16, 2), (250, 256)),
    gtec_simulink: ("MAT", (8, 16, 2), (250, 256)),
    bnci: ("BNCI", (8, 3, 15), (250, 512)),
}
ECG = {
    biopac: ("Biopac", (1, 3), (200, 500, 1000)),
    biopac_in_minutes: ("Biopac", (1, 3), (500, 200, 1000)),
    biopac_without_times: ("Biopac", (1, 3), (500, 200)),
    biopac_mat: ("Biopac", (1, 3), (500, 200)),
    opensignals: ("OpenSignals", (1, 3), (1000, 100, 700)),
    shimmer: ("Shimmer", (2, 1, 3), (256, 512, 204.8)),
    shimmer_capture: ("Shimmer", (1,), (256, 512)),
    withings: ("Withings", (1, 2), (300, 500)),
    polar_packets: ("text table", (1,), (130,)),
    polar_packet_rows: ("Polar", (1,), (130,)),
    arduino_monitor: ("Arduino log", (1,), (200, 125, 500)),
    arduino_millis: ("text table", (1,), (200, 125, 360)),
    arduino_plotter: ("Arduino log", (1,), (200, 125, 360)),
    labchart: ("LabChart", (2, 1), (200, 1000, 256)),
    labview: ("LabVIEW", (1,), (500, 256)),
    labview_without_times: ("LabVIEW", (1,), (256, 1024)),
    sample_rows: ("text with samples along rows", (1,), (300, 250)),
}
