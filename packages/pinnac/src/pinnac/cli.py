"""The ``pinnac`` command."""

from pathlib import Path
from typing import Annotated

import typer

from physioprior.cli import make_app
from physioprior.cli.arguments import (
    MODEL_FILE,
    Budget,
    Device,
    Files,
    ModelOut,
    PredictionsOut,
    Rate,
    Seed,
    event_map,
    mistakes_reported,
    option,
)
from physioprior.errors import InputError

app = make_app(
    "pinnac",
    "PINNAC: classifying heartbeats under noise, and in new patients.",
    "pinnac.study:STUDY",
    datasets="mitdb, mitdb-features, simulated",
    tables="main, main-subset-1, main-subset-2, features, ablation, weights, inter-patient",
)

Lead = Annotated[str | None, option("NAME", "The lead, by name or number.", "the likest to II")]
Window = Annotated[float | None, typer.Option(hidden=True)]


@app.command()
def fit(
    files: Files,
    events: Annotated[
        str | None, option("N=N,V=V", "The beats' symbols and their classes.", "the AAMI classes")
    ] = None,
    tmin: Window = None,
    tmax: Window = None,
    lead: Lead = None,
    sfreq: Rate = None,
    noise: Annotated[
        Path | None, option("DIR", "Train with the noise records of nstdb.", "simulated noise")
    ] = None,
    folds: Annotated[int, option("N", "At most N folds of cross-validation, or 0.", True)] = 3,
    budget: Budget = "quick",
    seed: Seed = 0,
    device: Device = "auto",
    out: ModelOut = MODEL_FILE,
) -> None:
    """Train on records whose beats are annotated in .atr files."""
    with mistakes_reported():
        if (tmin, tmax) != (None, None):
            raise InputError(
                "A beat is 0.28 s either side of its R peak. Leave --tmin and --tmax out."
            )
        classes = event_map(events)
        from pinnac.ecg.fitting import fit as run
        from pinnac.study import IN_CONTEXT

        estimator = IN_CONTEXT.checked(budget, seed, device)
        if not run(
            estimator,
            files,
            classes=classes,
            lead=lead,
            sfreq=sfreq,
            noise=noise,
            folds=folds,
            out=out,
        ):
            raise typer.Exit(2)


@app.command()
def predict(
    files: Files,
    model: Annotated[Path | None, option("FILE", "What fit wrote.", "the shipped model")] = None,
    events: Annotated[
        str | None, option("N,V", "Label the beats that the .atr file marks so.", "detect beats")
    ] = None,
    lead: Lead = None,
    sfreq: Rate = None,
    min_confidence: Annotated[float, option("P", "A less certain beat is labelled Q.", True)] = 0.5,
    device: Device = "auto",
    out: PredictionsOut = None,
    report: Annotated[Path | None, option("FILE", "Write a page with the marked strips.")] = None,
    annotations: Annotated[
        Path | None, option("DIR", "Write WFDB annotations there, as RECORD.pinnac.")
    ] = None,
) -> None:
    """Find and label the beats of your ECG: WFDB, EDF, CSV, Apple Watch or Polar."""
    with mistakes_reported():
        symbols = event_map(events)
        from pinnac.ecg.predicting import predict as run

        done = run(
            files,
            model,
            symbols=symbols,
            lead=lead,
            sfreq=sfreq,
            confidence=min_confidence,
            device=device,
            out=out,
            report=report,
            annotations=annotations,
        )
        if not done:
            raise typer.Exit(2)
