"""The flags of each command, as a dataclass that the command receives with the parsed values."""

from dataclasses import dataclass
from pathlib import Path

import typer

from physioprior.cli import flags
from physioprior.cli.flags import EventMap, NameList, option, switch

CALIBRATED_FILE = Path("mine.safetensors")
ONNX_FILE = Path("model.onnx")
MODEL = option("FILE", "A model file from fit or calibrate.", default=flags.MODEL_FILE)
DATA = option("DIR", "The data set's folder, or its parent.", "$PHYSIOPRIOR_DATA, the cache")

_EVENTS = "T1=left,T2=right", "The cues and their classes."
_TMIN = "S", "The start of a trial, in seconds from its cue."
_TMAX = "S", "The end of a trial, in seconds from its cue."
_NETWORK = switch("--network", "Publish to the local network, and not only on this machine.")
_PROTOCOLS = (
    "loso, holdout, kfold, kfold-first, kfold-last, subject-kfold, subject-calibrated, "
    "inter-patient, and the leaky shuffled-windows, kfold-peeking and loso-best-epoch"
)


@dataclass
class ModelArgs:
    """The flags of the commands that apply a saved model to signals."""

    model: Path = MODEL
    montage: NameList = option("C3,Cz,C4", "Name the EEG channels in order, with - to skip one.")
    device: str = flags.DEVICE


@dataclass
class TrainingArgs:
    """The flags that ``fit`` and ``calibrate`` share, with the defaults of ``fit``."""

    files: list[Path] = flags.FILES
    events: EventMap = option(*_EVENTS, "all")
    markers: str | None = flags.MARKERS
    tmin: float | None = option(*_TMIN, "0")
    tmax: float | None = option(*_TMAX, "4")
    labels: NameList = option("A,B", "The class of each file, for files without events.")
    subjects: NameList = flags.SUBJECTS
    channels: NameList = option("C3,Cz,C4", "Use only these channels.", "all EEG")
    sfreq: float | None = flags.SFREQ
    folds: int = option("N", "At most N folds of cross-validation, or 0 for none.", default=5)
    out: Path = flags.MODEL_OUT
    overwrite: bool = flags.OVERWRITE


@dataclass
class FitArgs(TrainingArgs):
    """The flags of ``fit``."""

    target: list[Path] | None = None  # ``add_eeg_commands`` declares the flag
    budget: str = flags.BUDGET
    seed: int = flags.SEED
    device: str = flags.DEVICE


@dataclass
class CalibrateArgs(TrainingArgs, ModelArgs):
    """The flags of ``calibrate``."""

    events: EventMap = option(*_EVENTS, "the model's")
    tmin: float | None = option(*_TMIN, "the model's")
    tmax: float | None = option(*_TMAX, "the model's")
    out: Path = option("FILE", "The model file to write.", default=CALIBRATED_FILE)
    unlabelled: bool = switch("--unlabelled", "Do not read labels. The classes must be balanced.")


@dataclass
class DecodingArgs(ModelArgs):
    """The flags that ``predict`` and ``stream`` share."""

    static: bool = switch("--static", "Do not follow drift, nor act on a bad signal.")
    threshold: float | None = option(
        "P", "Withhold decisions of a lower probability.", "0.5 or 0.9 for sliding hands, else 0"
    )
    dwell: float | None = option(
        "S", "Withhold a decision until it has held this long.", "0.5 for sliding hands, else 0"
    )


@dataclass
class PredictArgs(DecodingArgs):
    """The flags of ``predict``."""

    files: list[Path] = flags.FILES
    events: EventMap = option("T1,T2", "The events that start a trial.", "the model's")
    markers: str | None = flags.MARKERS
    step: float | None = option("S", "Ignore the events, and slide a window by this many seconds.")
    subjects: NameList = flags.SUBJECTS
    sfreq: float | None = flags.SFREQ
    out: Path | None = flags.CSV_OUT
    report: Path | None = option("FILE", "Write an HTML report of quality, decisions and ERD.")
    overwrite: bool = flags.OVERWRITE


@dataclass
class StreamArgs(DecodingArgs):
    """The flags of ``stream``."""

    name: str = option("LSL_NAME", "The stream to decode.", default=...)
    step: float | None = option("S", "The time between two decisions, in seconds.", "0.5")
    markers: str | None = option("LSL_NAME", "Decide only after the cues in this marker stream.")
    events: EventMap = option("T1,T2", "Decide only after these cues, by default in NAME-markers.")
    seconds: float | None = option("S", "Stop after this many seconds.", "at Ctrl-C")
    wait: float = option("S", "How many seconds to wait for the stream to appear.", default=20)
    sfreq: float | None = option("HZ", "The sampling rate, if the stream does not state it.")
    network: bool = _NETWORK


@dataclass
class ExportArgs:
    """The flags of ``export``."""

    model: Path = MODEL
    samples: int | None = option("N", "The length of a trial, in samples.", "the training data's")
    out: Path = option("FILE", "The ONNX file to write.", default=ONNX_FILE)
    overwrite: bool = flags.OVERWRITE


@dataclass
class ReplayArgs:
    """The flags of ``replay``."""

    file: Path = typer.Argument(metavar="FILE", help="The recording.")  # noqa: RUF009
    name: str = option("LSL_NAME", "The stream's name.", default=...)
    speed: float = option("X", "The playback speed, where 1 is real time.", default=1)
    loop: bool = switch("--loop", "Repeat the recording until Ctrl-C.")
    sfreq: float | None = flags.SFREQ
    markers: str | None = flags.MARKERS
    network: bool = _NETWORK


@dataclass
class CompareArgs:
    """The flags of ``compare``."""

    folders: list[Path] = typer.Argument(metavar="DIR...", help="The result folders.")  # noqa: RUF009
    format: str = option("NAME", "markdown, latex or csv.", default="markdown")
    table: NameList = option("A,B", "Show only these tables.", "all")
    metric: str | None = option("NAME", "Rank and test by accuracy or macro_f1.", "the table's")
    against: str | None = option("MODEL", "Test the other models against this one.", "the best")


@dataclass
class StudyArgs:
    """The flags of ``bench``. ``reproduce`` has other help for ``dataset``, ``table`` and ``out``.

    Except for ``table``, the fields are named as in the studies' ``Options``.
    """

    dataset: str | None = option(
        "NAME",
        "One that 'physioprior datasets' lists: files and moabb:NAME too.",
        "all that are present",
    )
    data: Path | None = DATA
    table: NameList = option("A,B|all", "The tables to compute, by data set name.", "all")
    models: NameList = option(
        "A,B", "The models to run: ours by name, or yours as FILE.py:NAME or MODULE:NAME.", "all"
    )
    subjects: NameList = option("1,2", "Use only these subjects.")
    protocol: str | None = option("NAME", f"One of: {_PROTOCOLS}.", "the table's")
    test_sessions: NameList = option("4,5", "The sessions that holdout tests on.", "the last")
    events: EventMap = option("T1=left,T2=right", "For files: the cues and their classes.", "all")
    tmin: float | None = option("S", "For files: the start of a trial, in seconds from its cue.")
    tmax: float | None = option("S", "For files: the end of a trial, in seconds from its cue.")
    channels: NameList = option("C3,Cz,C4", "For files: use only these channels.", "all EEG")
    montage: NameList = option(
        "C3,Cz,C4", "For files: name the EEG channels in order; - skips one."
    )
    markers: str | None = flags.MARKERS
    sfreq: float | None = flags.SFREQ
    shuffled_labels: bool = switch(
        "--shuffled-labels", "Also run on shuffled labels, as a control."
    )
    ica: bool | None = typer.Option(
        None, help="Remove EEG artefacts by ICA.", show_default="set by the budget"
    )
    budget: str = flags.BUDGET
    trials: int = option("N", "Tune each model with N Optuna trials per training fold.", default=0)
    seed: int = option("N", "The random seed of the models and the test noise.", default=0)
    seeds: int = option("N", "Repeat with N seeds, counting up from --seed.", default=1)
    jobs: int | None = option("N", "Run N folds at once, one per core.", "the cores, up to 8")
    scheduler: str | None = option("ADDRESS", "Run the folds on this Dask scheduler.")
    device: str = flags.DEVICE
    out: Path | None = option("DIR", "The result folder.", "results/bench")
    overwrite: bool = flags.OVERWRITE
