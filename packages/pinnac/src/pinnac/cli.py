"""The ``pinnac`` command. Each subcommand imports its code late, so that ``--help`` is fast."""

from pathlib import Path

import typer

from physioprior._utils.choices import check_budget_and_seed
from physioprior.cli import flags, make_app
from physioprior.cli.early_checks import check_inputs_early
from physioprior.cli.flags import comma_list, option, report_input_errors
from physioprior.io.epoch_spec import parse_event_map

app = make_app(
    "pinnac",
    "PINNAC: classifying heartbeats under noise, and in new patients.",
    "pinnac.study.tables:STUDY",
    datasets="mitdb, mitdb-features, svdb, qtdb, vfdb, cinc2015, cinc2017, chapman, ptbxl, "
    "simulated",
    tables="main, main-subset-1, main-subset-2, features, ablation, weights, priors, "
    "inter-patient, new-databases, rhythm",
)

_RECORDS = typer.Argument(metavar="RECORD...", help="Recordings that have reference annotations.")
_LEADS = option("A,B", "The leads, by name or number.", "the file's ECG leads")
_MODEL = option("FILE", "What fit wrote.", "the shipped model")
_MIN_CONFIDENCE = option("P", "A less certain beat is labelled Q.", default=0.5)
_DEVICE = option("NAME", "For a model of yours: auto, cpu, cuda or mps.", default="auto")
_MARKERS = option(
    "NAME", "The column, variable or annotator that marks the beats.", "the .atr file"
)


@app.command()
def fit(
    files: list[Path] = flags.FILES,
    events: str | None = option(
        "N=N,V=V", "The beats' symbols and their classes.", "the AAMI classes"
    ),
    markers: str | None = _MARKERS,
    subjects: str | None = flags.SUBJECTS,
    lead: str | None = option("NAME", "The lead, by name or number.", "the most similar to II"),
    sfreq: float | None = flags.SFREQ,
    noise: Path | None = option("DIR", "Train with the noise records of nstdb.", "simulated noise"),
    folds: int = option("N", "At most N folds of cross-validation, or 0.", default=3),
    budget: str = flags.BUDGET,
    seed: int = flags.SEED,
    device: str = flags.DEVICE,
    out: Path = flags.MODEL_OUT,
    overwrite: bool = flags.OVERWRITE,
) -> None:
    """Train on records whose beats are annotated in .atr files."""
    with report_input_errors():
        classes = parse_event_map(events)
        check_budget_and_seed(budget, seed)
        check_inputs_early(files, None, device)
        from physioprior.models.outputs import ModelOutput
        from pinnac.commands.fit import fit as run
        from pinnac.study.tables import CONTEXT_MODEL

        estimator = CONTEXT_MODEL.make_checked_estimator(budget, seed, device)
        run(
            estimator,
            files,
            classes=classes,
            markers=markers,
            lead=lead,
            sfreq=sfreq,
            noise_folder=noise,
            max_folds=folds,
            subjects=comma_list("--subjects", subjects),
            budget=budget,
            out=ModelOutput(out, flags.MODEL_FILE, overwrite),
        )


@app.command()
def predict(
    files: list[Path] = flags.FILES,
    model: Path | None = _MODEL,
    events: str | None = option(
        "N,V", "Label the beats that the .atr file marks so.", "detect beats"
    ),
    markers: str | None = _MARKERS,
    labels_from: str | None = option(
        "NAME",
        "Take the beats, their labels and any rhythms from annotations: an annotator such as atr "
        "or pinnac, a folder that --annotations wrote, or a file.",
    ),
    lead: str | None = _LEADS,
    sfreq: float | None = flags.SFREQ,
    min_confidence: float = _MIN_CONFIDENCE,
    device: str = _DEVICE,
    out: Path | None = flags.CSV_OUT,
    report: Path | None = option("FILE", "Write a page with the findings, charts and strips."),
    summary: Path | None = option("FILE", "Write the rhythm, the episodes and HRV as JSON."),
    rr: Path | None = option("FILE", "Write the RR intervals as CSV."),
    annotations: Path | None = option("DIR", "Write WFDB annotations there, as RECORD.pinnac."),
    overwrite: bool = flags.OVERWRITE,
) -> None:
    """Find the beats and the rhythm of your ECG, as a watch, a strap or a recorder saved it."""
    with report_input_errors():
        symbols = parse_event_map(events)
        from pinnac.commands.predict import Outputs
        from pinnac.commands.predict import predict as run

        run(
            files,
            model,
            symbols=symbols,
            markers=markers,
            labels_from=labels_from,
            lead=lead,
            sfreq=sfreq,
            min_confidence=min_confidence,
            device=device,
            outputs=Outputs(out, report, summary, rr, annotations, overwrite),
        )


@app.command()
def score(
    records: list[Path] = _RECORDS,
    model: Path | None = _MODEL,
    markers: str | None = option(
        "NAME", "The annotator, column or variable that is the reference.", "the .atr file"
    ),
    lead: str | None = _LEADS,
    sfreq: float | None = flags.SFREQ,
    start: float = option("SECONDS", "Score from this time on. EC57 takes 300.", default=0.0),
    min_confidence: float = _MIN_CONFIDENCE,
    device: str = _DEVICE,
    out: Path | None = option("FILE", "Write all counts and scores as CSV."),
    overwrite: bool = flags.OVERWRITE,
) -> None:
    """Compare what predict finds with reference annotations, in the manner of ANSI/AAMI EC57."""
    with report_input_errors():
        from pinnac.commands.score import score as run

        run(
            records,
            model,
            markers=markers,
            lead=lead,
            sfreq=sfreq,
            start=start,
            min_confidence=min_confidence,
            device=device,
            out=out,
            overwrite=overwrite,
        )
