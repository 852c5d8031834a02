"""Running a package's command in this process, and reading its CSV."""

import csv
import importlib
import io

import numpy as np
from typer.testing import CliRunner


def run(arguments, package="neurograph_tsc", status=0):
    result = CliRunner().invoke(importlib.import_module(f"{package}.cli").app, arguments)
    assert result.exit_code == status, (result.output, result.exception)
    return result


def table(result):
    return list(csv.DictReader(io.StringIO(result.stdout)))


def probabilities(result):
    """NaN where a decision is withheld."""
    rows = table(result)
    return np.array([[float(v or "nan") for k, v in row.items() if k[:2] == "p_"] for row in rows])
