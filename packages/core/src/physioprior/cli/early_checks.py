"""Refusing what is plainly wrong, before the seconds that importing torch takes."""

import os
from collections.abc import Sequence
from pathlib import Path

from physioprior._utils.choices import check_device
from physioprior.io.companions import wfdb_record


def refuse_early(
    files: Sequence[Path] = (), model: Path | None = None, device: str = "auto"
) -> None:
    """Where some of the files are there, the command itself says what becomes of the others."""
    check_device(device)
    if model is not None:
        from physioprior.models.model_file import ModelFile

        ModelFile.read(model)
    if not any(os.path.lexists(path) or wfdb_record(path) for path in files):
        from physioprior.cli.shared.file_loop import FileLoop
        from physioprior.io.limits import check_file

        list((loop := FileLoop()).each(files, check_file))
        loop.finish()
