"""``fit`` and ``predict``, for every paper that reads EEG."""

import pkgutil
from pathlib import Path
from typing import Annotated

import typer

from physioprior.cli.arguments import (
    MODEL_FILE,
    Budget,
    Device,
    Files,
    ModelOut,
    PredictionsOut,
    Rate,
    Seed,
    comma_list,
    event_map,
    mistakes_reported,
    option,
)
from physioprior.errors import InputError
from physioprior.recordings.cut import Cut


def add_eeg_commands(app: typer.Typer, classifier: str, row: str, *, adapts: bool = False) -> None:
    """``classifier`` and ``row``, the ``Model`` that is fitted, are given as ``"module:NAME"``."""
    adapting = typer.Option(
        metavar="FILE",
        help="Adapt to this unlabelled recording of a new person.",
        hidden=not adapts,
    )

    @app.command()
    def fit(
        files: Files,
        events: Annotated[
            str | None, option("T1=left,T2=right", "The cues and their classes.", "all")
        ] = None,
        tmin: Annotated[float | None, option("S", "A trial's start after its cue.", "0")] = None,
        tmax: Annotated[float | None, option("S", "A trial's end after its cue.", "4")] = None,
        labels: Annotated[
            str | None, option("A,B", "Each file's class, for files without events.")
        ] = None,
        channels: Annotated[
            str | None, option("C3,Cz,C4", "Only these channels.", "all EEG")
        ] = None,
        sfreq: Rate = None,
        target: Annotated[Path | None, adapting] = None,
        folds: Annotated[int, option("N", "At most N folds of cross-validation, or 0.", True)] = 5,
        budget: Budget = "quick",
        seed: Seed = 0,
        device: Device = "auto",
        out: ModelOut = MODEL_FILE,
    ) -> None:
        """Train on your recordings, and say how well that works."""
        with mistakes_reported():
            if target is not None and not adapts:
                raise InputError("This model does not adapt. Leave --target out, or use pa-tcnet.")
            cut = Cut(event_map(events), tmin, tmax)
            lists = comma_list("--labels", labels), comma_list("--channels", channels)
            from physioprior.usage import fitting

            options = fitting.Fitting(
                files, cut, *lists, sfreq, target, folds, budget, seed, device, out
            )
            if not fitting.fit(pkgutil.resolve_name(row), options):
                raise typer.Exit(2)

    @app.command()
    def predict(
        files: Files,
        model: Annotated[Path, option("FILE", "What fit wrote.", True)] = MODEL_FILE,
        events: Annotated[
            str | None, option("T1,T2", "The events that start a trial.", "the model's")
        ] = None,
        step: Annotated[
            float | None, option("S", "Slide windows by this step, whatever the events.")
        ] = None,
        sfreq: Rate = None,
        device: Device = "auto",
        out: PredictionsOut = None,
    ) -> None:
        """Classify each trial of your recordings, or each window."""
        with mistakes_reported():
            cues = event_map(events)
            from physioprior.usage.predicting import predict as run

            kind = pkgutil.resolve_name(classifier)
            if not run(
                kind, files, model, events=cues, sfreq=sfreq, step=step, device=device, out=out
            ):
                raise typer.Exit(2)
