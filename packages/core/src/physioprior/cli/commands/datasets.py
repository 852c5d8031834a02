"""``datasets``: which public data sets are on this machine, and how to get the others."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from physioprior._utils.console import show
from physioprior._utils.errors import InputError, collect_warnings
from physioprior.datasets import DATASETS
from physioprior.datasets.mitdb import NSTDB
from physioprior.datasets.request import MissingDataError, Request


def list_datasets(data: Path | None) -> None:
    """Print each data set's status. Nothing is downloaded."""
    request = Request(data, dataset="mitdb", allow_download=False)
    show(f"Looking in {' and '.join(map(str, request.search_folders()))}.")
    show(f"{'simulated':15} built in")
    for name, sources in DATASETS.items():
        if name not in ("simulated", "files"):
            source = next(iter(sources.values()))
            _show_status(name, source.description, partial(source.locate, request))
    _show_status("nstdb", "The noise that is added to mitdb.", partial(NSTDB.locate, request, None))
    show(f"{'files':15} your own recordings, in the folder that --data names")
    show(f"{'moabb:NAME':15} a motor-imagery data set of MOABB, such as moabb:BNCI2014_001")


def _show_status(name: str, description: str, locate: Callable[[], Path]) -> None:
    try:
        with collect_warnings():
            show(f"{name:15} present in {locate()}")
    except InputError as error:
        show(f"{name:15} {'missing' if isinstance(error, MissingDataError) else 'cannot be read'}")
        show(f"    {description}")
        show(f"    {error.instructions if isinstance(error, MissingDataError) else error}")
