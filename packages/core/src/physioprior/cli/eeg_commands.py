"""``fit``, ``calibrate``, ``predict``, ``stream`` and ``export``, for the papers that read EEG."""

import pkgutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from physioprior._utils.choices import check_budget_and_seed
from physioprior._utils.errors import InputError
from physioprior.cli import arguments
from physioprior.cli.early_checks import check_inputs_early
from physioprior.cli.flags import MODEL_FILE, option, register_command

if TYPE_CHECKING:
    from physioprior.cli.shared.loaded_model import LoadedModel


def add_eeg_commands(
    app: typer.Typer,
    classifier: str,
    model_spec: str,
    *,
    adapts: bool = False,
    shipped: Mapping[str, str] | None = None,
) -> None:
    """Add the five commands to a paper's app.

    Objects are given as ``"module:NAME"``, so that ``--help`` need not import them: the estimator
    class ``classifier``, the study's ``Model`` that ``fit`` trains, and the path of each
    ``shipped`` model, by its name. ``adapts`` is whether ``fit`` accepts ``--target``.
    """
    shipped = shipped or {}
    names = "".join(f", or {name}" for name in shipped)
    model_flag = option("FILE", f"A model file from fit or calibrate{names}.", default=MODEL_FILE)
    channels_flag = option("C3,Cz,C4", "Use only these channels, for a shipped model.", "all EEG")
    channels_flag.hidden = not shipped
    target_flag = option(
        "FILE", "Adapt to a new person's unlabelled recording. It may be repeated."
    )
    target_flag.hidden = not adapts

    def check_and_load(args: arguments.ModelArgs, files: Sequence[Path] = ()) -> "LoadedModel":
        """Run the checks that need no torch, and then load the model."""
        name = str(args.model)
        is_shipped = name in shipped and not args.model.is_file()
        check_inputs_early(files, None if is_shipped else args.model, args.device)
        from physioprior.cli.shared.loaded_model import LoadedModel

        path = pkgutil.resolve_name(shipped[name]) if is_shipped else args.model
        return LoadedModel.load(pkgutil.resolve_name(classifier), path, args)

    @register_command(app, target=target_flag)
    def fit(args: arguments.FitArgs) -> None:
        """Train a model on your recordings, and cross-validate it."""
        if args.target and not adapts:
            raise InputError("This model does not adapt. Leave --target out, or use pa-tcnet.")
        check_budget_and_seed(args.budget, args.seed)
        check_inputs_early(args.files, None, args.device)
        from physioprior.cli.commands.fit import fit

        fit(pkgutil.resolve_name(model_spec), args)

    @register_command(app, model=model_flag, channels=channels_flag)
    def calibrate(args: arguments.CalibrateArgs) -> None:
        """Calibrate a model for one person, on a few of their trials."""
        loaded = check_and_load(args, args.files)
        from physioprior.cli.commands.calibrate import calibrate

        calibrate(loaded, args)

    @register_command(app, model=model_flag)
    def predict(args: arguments.PredictArgs) -> None:
        """Classify each trial of your recordings, or each sliding window."""
        loaded = check_and_load(args, args.files)
        from physioprior.cli.commands.predict import predict

        predict(loaded, args)

    @register_command(app, on_interrupt="No decision was made.", model=model_flag)
    def stream(args: arguments.StreamArgs) -> None:
        """Decode a live LSL stream, to standard output and to the stream NAME-decisions."""
        loaded = check_and_load(args)
        from physioprior.cli.commands.stream import stream

        stream(loaded, args)

    @register_command(app, model=model_flag)
    def export(args: arguments.ExportArgs) -> None:
        """Write the whole model, filters and calibration included, as an ONNX graph."""
        loaded = check_and_load(arguments.ModelArgs(args.model, montage=None, device="cpu"))
        from physioprior.cli.commands.export import export

        export(loaded, args)
