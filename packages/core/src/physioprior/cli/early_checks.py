"""Checks that run before torch is imported, which takes seconds."""

import os
from collections.abc import Sequence
from pathlib import Path

from physioprior._utils.choices import check_device
from physioprior.io.companions import wfdb_record


def check_inputs_early(
    files: Sequence[Path] = (), model: Path | None = None, device: str = "auto"
) -> None:
    """Check the device, the model file, and that at least one of ``files`` exists."""
    check_device(device)
    if model is not None:
        from physioprior.models.model_file import ModelFile

        ModelFile.read(model)
    if not any(os.path.lexists(path) or wfdb_record(path) for path in files):
        from physioprior.cli.shared.file_loop import FileLoop
        from physioprior.io.limits import check_file

        loop = FileLoop()
        list(loop.process(files, check_file))  # prints an error for each file
        loop.finish()
