"""``fit`` and ``predict``, for every paper that reads EEG."""

import pkgutil
from pathlib import Path

import typer

from physioprior.cli import flags
from physioprior.cli.flags import comma_list, mistakes_reported, option
from physioprior.errors import InputError
from physioprior.files.cut import Cut, event_map


def add_eeg_commands(app: typer.Typer, classifier: str, row: str, *, adapts: bool = False) -> None:
    """``classifier`` and ``row``, the ``Model`` that is fitted, are given as ``"module:NAME"``."""
    adapting = option("FILE", "Adapt to a new person's unlabelled recording; repeat it for more.")
    adapting.hidden = not adapts

    @app.command()
    def fit(
        files: list[Path] = flags.FILES,
        events: str | None = option("T1=left,T2=right", "The cues and their classes.", "all"),
        markers: str | None = flags.MARKERS,
        tmin: float | None = option("S", "A trial's start after its cue.", "0"),
        tmax: float | None = option("S", "A trial's end after its cue.", "4"),
        labels: str | None = option("A,B", "Each file's class, for files without events."),
        channels: str | None = option("C3,Cz,C4", "Only these channels.", "all EEG"),
        sfreq: float | None = flags.SFREQ,
        target: list[Path] | None = adapting,
        folds: int = option("N", "At most N folds of cross-validation, or 0.", default=5),
        budget: str = flags.BUDGET,
        seed: int = flags.SEED,
        device: str = flags.DEVICE,
        out: Path = flags.MODEL_OUT,
    ) -> None:
        """Train on your recordings, and say how well that works."""
        with mistakes_reported():
            if target and not adapts:
                raise InputError("This model does not adapt. Leave --target out, or use pa-tcnet.")
            cut = Cut(event_map(events), tmin, tmax)
            lists = comma_list("--labels", labels), comma_list("--channels", channels)
            from physioprior.commands import fitting
            from physioprior.files.bids import with_folders_opened
            from physioprior.files.trials.reading import Reading

            reading = Reading(with_folders_opened(files), cut, *lists, sfreq, markers)
            options = fitting.FitOptions(
                reading, with_folders_opened(target or []), folds, budget, seed, device, out
            )
            fitting.fit(pkgutil.resolve_name(row), options)

    @app.command()
    def predict(
        files: list[Path] = flags.FILES,
        model: Path = option("FILE", "What fit wrote.", default=flags.MODEL_FILE),
        events: str | None = option("T1,T2", "The events that start a trial.", "the model's"),
        markers: str | None = flags.MARKERS,
        step: float | None = option("S", "Slide windows by this step, whatever the events."),
        sfreq: float | None = flags.SFREQ,
        device: str = flags.DEVICE,
        out: Path | None = flags.CSV_OUT,
    ) -> None:
        """Classify each trial of your recordings, or each window."""
        with mistakes_reported():
            cues = event_map(events)
            from physioprior.commands.predicting import predict as run

            kind = pkgutil.resolve_name(classifier)
            run(
                kind,
                files,
                model,
                events=cues,
                markers=markers,
                sfreq=sfreq,
                step=step,
                device=device,
                out=out,
            )
