import importlib
import os
import re
import shlex
import shutil
import subprocess
from importlib.metadata import entry_points
from pathlib import Path
from types import SimpleNamespace

import pytest
import server
from hypothesis import settings
from typer.testing import CliRunner

settings.register_profile("seeded", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("seeded")

os.environ["LSLAPICFG"] = str(Path(__file__).parent / "tests" / "support" / "lsl_api.cfg")

_REAL_DATA = os.environ.get("PHYSIOPRIOR_DATA") and Path(os.environ["PHYSIOPRIOR_DATA"]).resolve()


@pytest.fixture(autouse=True)
def isolated(tmp_path, monkeypatch):
    """No test sees the user's data or cache, or writes into the checkout."""
    monkeypatch.delenv("PHYSIOPRIOR_DATA", raising=False)
    monkeypatch.setattr("platformdirs.user_cache_path", lambda name: tmp_path / "cache" / name)
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def network(monkeypatch):
    """No download leaves this machine, or waits before it tries again."""
    adapter = server.Redirected()
    monkeypatch.setattr("requests.Session.get_adapter", lambda _session, url: adapter)
    monkeypatch.setattr("pooch.core.time", SimpleNamespace(sleep=lambda _seconds: None))
    return adapter


@pytest.fixture
def site(network):
    """The local server that downloads reach."""
    local_site = server.Site()
    network.port = local_site.server_port
    yield local_site
    local_site.close()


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
def stroke():
    """The module that writes stand-ins for the stroke data sets."""
    return importlib.import_module("stroke")


@pytest.fixture
def eeg():
    """The module that writes one EEG recording in many formats."""
    return importlib.import_module("eeg")


@pytest.fixture
def manual_commands():
    """Return a function that runs the commands of a page, and gives their results."""

    def run(page, *extra):
        text = (Path(__file__).with_name("docs") / page).read_text(encoding="utf-8")
        results = []
        for block in re.findall(r"```sh\n(.*?)```", text, re.DOTALL):
            for line in block.replace("\\\n", " ").splitlines():
                command, _, output_file = line.partition(" > ")
                name, *words = shlex.split(command)
                app = entry_points(group="console_scripts")[name].load()
                results.append(CliRunner().invoke(app, [*words, *extra * (words[0] == "fit")]))
                assert results[-1].exit_code == 0, (line, results[-1].output)
                if output_file:
                    Path(output_file).write_bytes(results[-1].stdout_bytes)
        return results

    return run


@pytest.fixture
def compile_latex():
    """Return a function that compiles a file's table in a document without packages."""
    if not shutil.which("pdflatex"):
        pytest.skip("pdflatex is not installed")

    def run(name):
        Path("paper.tex").write_text(
            rf"\documentclass{{article}}\begin{{document}}\input{{{name}}}\end{{document}}"
        )
        done = subprocess.run(
            ["pdflatex", "-halt-on-error", "paper"], input=b"", capture_output=True
        )
        assert done.returncode == 0, done.stdout.decode(errors="replace")
        return Path("paper.log").read_text(errors="replace")

    return run


@pytest.fixture
def manual_example():
    """Return a function that runs a Python example of a page, and gives its variables."""

    def run(page, number=0):
        text = (Path(__file__).with_name("docs") / page).read_text(encoding="utf-8")
        example = re.findall(r"```python\n(.*?)```", text, re.DOTALL)[number]
        names = {}
        exec(example, names)
        return names

    return run
