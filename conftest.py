import importlib
import os
import re
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("seeded")

_REAL_DATA = os.environ.get("PHYSIOPRIOR_DATA") and Path(os.environ["PHYSIOPRIOR_DATA"]).resolve()


@pytest.fixture(autouse=True)
def isolated(tmp_path, monkeypatch):
    """No test sees the user's data or cache, or writes into the checkout."""
    monkeypatch.delenv("PHYSIOPRIOR_DATA", raising=False)
    monkeypatch.setattr("platformdirs.user_cache_path", lambda name: tmp_path / "cache" / name)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def real_data():
    """Return a function from a data set's folder name to its path, which skips if it is absent."""

    def find(name):
        if not (_REAL_DATA and Path(_REAL_DATA, name).is_dir()):
            pytest.skip(f"$PHYSIOPRIOR_DATA does not name a folder that holds {name}")
        return Path(_REAL_DATA, name)

    return find


@pytest.fixture
def graz():
    """The module that writes stand-ins for BCI Competition IV."""
    return importlib.import_module("graz")


@pytest.fixture
def manual_example():
    """Return a function that runs the one Python example of a page, and gives its variables."""

    def run(page):
        text = (Path(__file__).with_name("docs") / page).read_text(encoding="utf-8")
        (example,) = re.findall(r"```python\n(.*?)```", text, re.DOTALL)
        names = {}
        exec(example, names)
        return names

    return run
