"""Which of the public data sets are on this machine, and how to get the others."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from physioprior._utils.errors import InputError, collect_warnings
from physioprior.datasets import DATASETS
from physioprior.datasets.mitdb import NSTDB
from physioprior.datasets.request import MissingDataError, Request
from physioprior.io.epoch_spec import EpochSpec


def list_datasets(data: Path | None) -> Iterator[str]:
    """Lines for the terminal. Nothing is downloaded."""
    request = Request(data, None, EpochSpec(), "trials", "mitdb", downloads=False)
    yield f"Looking in {' and '.join(map(str, request.folders()))}."
    yield f"{'simulated':15} built in"
    for name, sources in DATASETS.items():
        if name not in ("simulated", "files"):
            source = next(iter(sources.values()))
            yield from _entry(name, source.description, partial(source.locate, request))
    yield from _entry(
        "nstdb", "The noise that is added to mitdb.", partial(NSTDB.locate, request, None)
    )
    yield f"{'files':15} your own recordings, in the folder that --data names"


def _entry(name: str, description: str, locate: Callable[[], Path]) -> Iterator[str]:
    try:
        with collect_warnings():
            folder = locate()
        yield f"{name:15} present in {folder}"
    except InputError as error:
        yield f"{name:15} {'missing' if isinstance(error, MissingDataError) else 'cannot be read'}"
        yield f"    {description}"
        yield f"    {error.layout if isinstance(error, MissingDataError) else error}"
