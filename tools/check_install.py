"""Install each paper with only the core, outside the checkout, and run it: ``nox -s install``.

Each is installed from wheels that are built from the source distributions, and from the last commit
by its git URL. With ``--lowest``, from wheels with the oldest direct dependencies that it allows.
``--python=PATH`` names another interpreter, and names of papers may follow.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
_ECG, _EEG = {"wfdb", "neurokit2"}, {"mne", "moabb", "pyriemann", "braindecode"}
_COMPILED = {"mamba-ssm", "nvidia-cuda-nvcc", "nvidia-cuda-nvcc-cu12"}
# Paper → a model that needs no extra, and the distributions that must not come along
PAPERS = {
    "pinnac": ("pinnac-mlp", _EEG | _COMPILED),
    "pa-tcnet": ("pa-tcnet", _ECG | _COMPILED),
    "snn-mi": ("snn-mi", _ECG | _COMPILED),
    "neurophysnet": ("neurophysnet", _ECG | _COMPILED),
    "neurograph-tsc": ("neurograph-tsc", _ECG | _COMPILED),
}
_CALIBRATE = """
import pa_tcnet, physioprior, torch
trials = physioprior.load_dataset("simulated", subjects=[3])
model = pa_tcnet.PATCNetClassifier.pretrained().calibrate(trials)
model.save("model.safetensors")
assert model.score(trials, trials.labels) > 0.7
exported = model.to_module()(torch.tensor(trials.signals)).numpy()
assert abs(exported - model.predict_proba(trials)).max() < 0.001
"""
# Record 1 has a slow, blunt beat that the detector passes over, as the model card says.
_WRITE_ECG = (
    "import numpy; from physioprior.datasets.simulated_ecg import simulate_record; "
    "numpy.savetxt('ecg.csv', simulate_record('3', 40).signals[0], header='fs = 360')"
)


def run(folder: Path, *command: str | Path, status: int = 0) -> str:
    hidden = ("PYTHONPATH", "VIRTUAL_ENV", "PHYSIOPRIOR_DATA")
    environment = {name: value for name, value in os.environ.items() if name not in hidden}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    if done.returncode != status:
        sys.exit(
            f"{' '.join(map(str, command))} gave {done.returncode}:\n{done.stdout}{done.stderr}"
        )
    return done.stdout if status == 0 else done.stderr


def direct_dependencies(paper: str) -> list[str]:
    """The paper's and the core's, so that uv counts them as direct."""
    project, core = (
        tomllib.loads((ROOT / "packages" / name / "pyproject.toml").read_text())["project"]
        for name in (paper, "core")
    )
    (on_core,) = (text for text in project["dependencies"] if text.startswith("physioprior["))
    extras = on_core.partition("[")[2].partition("]")[0].split(",")
    needed = [*project["dependencies"], *core["dependencies"]]
    needed += [text for extra in extras for text in core["optional-dependencies"][extra]]
    return [text for text in needed if text != on_core]


def check(paper: str, requirements: list[str], folder: Path, python: str) -> None:
    model, unwanted = PAPERS[paper]
    folder.mkdir()
    run(folder, "uv", "venv", "--python", python, ".venv")
    run(folder, "uv", "pip", "install", "--no-sources", *requirements)
    installed = {
        package["name"] for package in json.loads(run(folder, "uv", "pip", "list", "--format=json"))
    }
    if surplus := installed & (unwanted | PAPERS.keys() - {paper}):
        sys.exit(f"{paper} brings {', '.join(surplus)} along")

    scripts = folder / ".venv" / ("Scripts" if os.name == "nt" else "bin")
    study = ["--dataset=simulated", "--subjects=1,2", "--budget=smoke", "--jobs=2", "--out=out"]
    protocol = "--protocol=" + ("inter-patient" if paper == "pinnac" else "loso")
    run(folder, scripts / paper, "reproduce", *study, protocol, f"--models={model}")
    if "data:image/png" not in (folder / "out/report.html").read_text(encoding="utf-8"):
        sys.exit(f"{paper}'s report has no figure")
    if paper == "pa-tcnet":
        run(folder, scripts / "python", "-c", _CALIBRATE)
        if "[live]" not in run(folder, scripts / paper, "stream", "--name=a", status=2):
            sys.exit("stream does not name its extra")
        if "[export]" not in run(folder, scripts / paper, "export", status=2):
            sys.exit("export does not name its extra")
    if paper == "pinnac":
        run(folder, scripts / "python", "-c", _WRITE_ECG)
        if "40 beats" not in run(
            folder, scripts / paper, "predict", "ecg.csv", "--report=e.html", "--out=e.csv"
        ):
            sys.exit("pinnac predict does not find the 40 beats")
        if "pinnac predict" not in run(folder, scripts / "physioprior", "inspect", "ecg.csv"):
            sys.exit("inspect does not see the ECG")
        refusal = run(
            folder, scripts / "physioprior", "bench", *study, "--models=lightgbm", status=2
        )
        if "pip install 'pinnac[baselines]'" not in refusal:
            sys.exit(f"a missing extra is not named: {refusal}")
    shutil.rmtree(folder)


def main(arguments: list[str]) -> None:
    named = (
        argument.removeprefix("--python=")
        for argument in arguments
        if argument.startswith("--python=")
    )
    python = next(named, sys.executable)
    with tempfile.TemporaryDirectory() as scratch:
        dist = Path(scratch, "dist")
        run(ROOT, "uv", "build", "--all-packages", "--out-dir", dist)
        for paper in [name for name in arguments if name in PAPERS] or PAPERS:
            wheels = [
                str(next(dist.glob(f"{n.replace('-', '_')}-*.whl"))) for n in ("physioprior", paper)
            ]
            urls = [
                f"{name} @ git+{ROOT.as_uri()}#subdirectory=packages/{folder}"
                for name, folder in (("physioprior", "core"), (paper, paper))
            ]
            origins = {"wheels": wheels, "git": urls}
            if "--lowest" in arguments:
                origins = {
                    "lowest": ["--resolution=lowest-direct", *wheels, *direct_dependencies(paper)]
                }
            for origin, requirements in origins.items():
                check(paper, requirements, Path(scratch, f"{paper}-{origin}"), python)
                print(f"{paper}, {origin}: ok", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
