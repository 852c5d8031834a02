"""``fit``, ``calibrate``, ``predict``, ``stream`` and ``export``, for the papers that read EEG."""

import pkgutil
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from physioprior._utils.choices import check_training
from physioprior._utils.errors import InputError
from physioprior.cli import flags
from physioprior.cli.early_checks import refuse_early
from physioprior.cli.flags import comma_list, option, report_input_errors
from physioprior.io.epoch_spec import EpochSpec, event_map

if TYPE_CHECKING:
    from physioprior.cli.shared.loaded_model import LoadedModel

_LABELS = option("A,B", "Each file's class, for files without events.")
_MONTAGE = option("C3,Cz,C4", "Name the EEG channels in order, with - for one that is not used.")
_FOLDS = option("N", "At most N folds of cross-validation, or 0.", default=5)
_UNLABELLED = typer.Option(False, "--unlabelled", help="Read no labels; needs balanced classes.")
_CALIBRATED, _EXPORTED = Path("mine.safetensors"), Path("model.onnx")


def add_eeg_commands(
    app: typer.Typer,
    classifier: str,
    row: str,
    *,
    adapts: bool = False,
    shipped: Mapping[str, str] | None = None,
) -> None:
    """``classifier``, the ``Model`` that is fitted, and the paths of the ``shipped`` models by
    their names, are given as ``"module:NAME"``.
    """
    others = "".join(f", or {name}" for name in shipped or ())
    saved = option("FILE", f"What fit or calibrate wrote{others}.", default=flags.MODEL_FILE)
    some_channels = option("C3,Cz,C4", "Only these channels, for a shipped model.", "all EEG")
    some_channels.hidden = not shipped
    adapting = option("FILE", "Adapt to a new person's unlabelled recording; repeat it for more.")
    adapting.hidden = not adapts

    @app.command()
    def fit(
        files: list[Path] = flags.FILES,
        events: str | None = option("T1=left,T2=right", "The cues and their classes.", "all"),
        markers: str | None = flags.MARKERS,
        tmin: float | None = option("S", "A trial's start after its cue.", "0"),
        tmax: float | None = option("S", "A trial's end after its cue.", "4"),
        labels: str | None = _LABELS,
        subjects: str | None = flags.SUBJECTS,
        channels: str | None = option("C3,Cz,C4", "Only these channels.", "all EEG"),
        sfreq: float | None = flags.SFREQ,
        target: list[Path] | None = adapting,
        folds: int = _FOLDS,
        budget: str = flags.BUDGET,
        seed: int = flags.SEED,
        device: str = flags.DEVICE,
        out: Path = flags.MODEL_OUT,
        overwrite: bool = flags.OVERWRITE,
    ) -> None:
        """Train on your recordings, and say how well that works."""
        with report_input_errors():
            if target and not adapts:
                raise InputError("This model does not adapt. Leave --target out, or use pa-tcnet.")
            cut = EpochSpec(event_map(events), tmin, tmax)
            lists = comma_list("--labels", labels), comma_list("--channels", channels)
            check_training(budget, seed)
            refuse_early(files, None, device)
            from physioprior.cli.commands import fit as command
            from physioprior.io.bids import expand_folders
            from physioprior.io.trials.reader import TrialReader
            from physioprior.models.outputs import ModelOutput

            people = comma_list("--subjects", subjects)
            reading = TrialReader(expand_folders(files), cut, *lists, sfreq, markers, people)
            output = ModelOutput(out, flags.MODEL_FILE, overwrite)
            options = command.FitOptions(
                reading, expand_folders(target or []), folds, budget, seed, device, output
            )
            command.fit(pkgutil.resolve_name(row), options)

    def user_file(model: Path) -> Path | None:
        """None for the name of a shipped model."""
        return None if str(model) in (shipped or ()) and not model.is_file() else model

    def in_use(model: Path, device: str, montage: str | None) -> "LoadedModel":
        from physioprior.cli.shared.loaded_model import LoadedModel

        path = user_file(model) or pkgutil.resolve_name((shipped or {})[str(model)])
        sites = comma_list("--montage", montage)
        return LoadedModel.of(pkgutil.resolve_name(classifier), path, device, sites, str(model))

    @app.command()
    def calibrate(
        files: list[Path] = flags.FILES,
        model: Path = saved,
        events: str | None = option("T1=left,T2=right", "The cues and classes.", "the model's"),
        unlabelled: bool = _UNLABELLED,
        markers: str | None = flags.MARKERS,
        tmin: float | None = option("S", "A trial's start after its cue.", "the model's"),
        tmax: float | None = option("S", "A trial's end after its cue.", "the model's"),
        labels: str | None = _LABELS,
        subjects: str | None = flags.SUBJECTS,
        channels: str | None = some_channels,
        montage: str | None = _MONTAGE,
        sfreq: float | None = flags.SFREQ,
        folds: int = _FOLDS,
        device: str = flags.DEVICE,
        out: Path = option("FILE", "The model file to write.", default=_CALIBRATED),
        overwrite: bool = flags.OVERWRITE,
    ) -> None:
        """Make a model for one person, from a few of their trials."""
        with report_input_errors():
            cut = EpochSpec(event_map(events), tmin, tmax)
            lists = comma_list("--labels", labels), comma_list("--channels", channels)
            refuse_early(files, user_file(model), device)
            from physioprior.cli.commands import calibrate as command
            from physioprior.io.bids import expand_folders
            from physioprior.io.trials.reader import TrialReader
            from physioprior.models.outputs import ModelOutput

            people = comma_list("--subjects", subjects)
            reading = TrialReader(expand_folders(files), cut, *lists, sfreq, markers, people)
            output = ModelOutput(out, _CALIBRATED, overwrite)
            options = command.CalibrateOptions(reading, unlabelled, folds, output)
            command.calibrate(in_use(model, device, montage), options)

    @app.command()
    def predict(
        files: list[Path] = flags.FILES,
        model: Path = saved,
        events: str | None = option("T1,T2", "The events that start a trial.", "the model's"),
        markers: str | None = flags.MARKERS,
        step: float | None = option("S", "Slide windows by this step, whatever the events."),
        subjects: str | None = flags.SUBJECTS,
        montage: str | None = _MONTAGE,
        sfreq: float | None = flags.SFREQ,
        device: str = flags.DEVICE,
        out: Path | None = flags.CSV_OUT,
        report: Path | None = option("FILE", "A page of probabilities, errors and rhythms."),
        overwrite: bool = flags.OVERWRITE,
    ) -> None:
        """Classify each trial of your recordings, or each window."""
        with report_input_errors():
            cues = event_map(events)
            refuse_early(files, user_file(model), device)
            from physioprior.cli.commands import predict as command

            people = comma_list("--subjects", subjects)
            options = command.PredictOptions(
                cues, markers, sfreq, step, out, report, people, overwrite
            )
            command.predict(in_use(model, device, montage), files, options)

    @app.command()
    def stream(
        name: str = typer.Option(..., metavar="LSL_NAME", help="The stream to decode."),
        model: Path = saved,
        step: float = option("S", "The time between two decisions.", default=0.5),
        seconds: float | None = option("S", "End after so long.", "at Ctrl-C"),
        wait: float = option("S", "How long to look for the stream at first.", default=20),
        montage: str | None = _MONTAGE,
        sfreq: float | None = option("HZ", "The sampling rate of a stream that states none."),
        network: bool = flags.NETWORK,
        device: str = flags.DEVICE,
    ) -> None:
        """Decode a live LSL stream, to standard output and to the stream NAME-decisions."""
        with report_input_errors("No decision was made."):
            refuse_early((), user_file(model), device)
            from physioprior.cli.commands import stream as command

            options = command.StreamOptions(name, step, seconds, wait, sfreq, network)
            command.stream(in_use(model, device, montage), options)

    @app.command()
    def export(
        model: Path = saved,
        samples: int | None = option("N", "A trial's length.", "the training data's"),
        out: Path = option("FILE", "The ONNX file to write.", default=_EXPORTED),
        overwrite: bool = flags.OVERWRITE,
    ) -> None:
        """Write the whole model, filters and calibration included, as an ONNX graph."""
        with report_input_errors():
            refuse_early((), user_file(model))
            from physioprior.cli.commands import export as command

            use = in_use(model, "cpu", None)
            command.export(use, out, samples, is_default=out == _EXPORTED, overwrite=overwrite)
