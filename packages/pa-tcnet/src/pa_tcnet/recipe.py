"""Train the shipped model of the two hands. Its model card describes the training data."""

from pathlib import Path

import numpy as np
import torch
import typer

from pa_tcnet.classifier import HandsClassifier
from pa_tcnet.tuned.hands.rest_readout import RestPrior
from physioprior._utils.console import show
from physioprior.cli.flags import OVERWRITE, comma_list, option, report_input_errors
from physioprior.cli.shared.loaded_model import trial_digest
from physioprior.datasets import physionet_mi
from physioprior.datasets.request import WHOLE_CAP, Request
from physioprior.io.epoch_spec import EpochSpec
from physioprior.models.checks import encode_groups
from physioprior.models.outputs import ModelOutput
from physioprior.models.recording_config import RecordingConfig
from physioprior.signals.identifiers import natural_sort
from physioprior.signals.trials import Trials

# Events that mean a hand in any file. PhysioNet's T1 and T2 mean other things in other runs.
_CUES = {"left_hand": ("left_hand", "left", "769"), "right_hand": ("right_hand", "right", "770")}
_EPOCH_SPEC = EpochSpec({cue: label for label, cues in _CUES.items() for cue in cues}, 0.0, 4.0)
_RUN_SPEC = EpochSpec({"T0": "rest", "T1": "left_hand", "T2": "right_hand"}, 0.0, 4.0)
_DEFAULT_OUT = Path("hands.safetensors")


def load_physionet(data: Path | None, subjects: list[str] | None = None) -> Trials:
    """Load PhysioNet's trials of rest and of the imagined fists, with all 64 electrodes."""
    return physionet_mi.load(Request(data, subjects, view=WHOLE_CAP), _RUN_SPEC)


def train(trials: Trials, seed: int = 0) -> HandsClassifier:
    """Train the weights for the hands, and those for rest, on trials of ``load_physionet``."""
    is_rest = np.asarray(trials.labels == "rest")
    hands = trials[~is_rest]
    model = HandsClassifier(start="nothing", random_state=seed, device="cpu")
    model.fit(hands, hands.labels, groups=hands.subjects)
    names, subjects = model.front_end_.ch_names or (), encode_groups(trials.subjects, len(trials))
    model._rest_prior = RestPrior.fit(model._preprocess(trials), names, is_rest, subjects)
    return model.set_params(start="shipped")


def main(
    data: Path | None = option("DIR", "PhysioNet's eegmmidb.", "$PHYSIOPRIOR_DATA"),
    subjects: str | None = option("1,2", "The people to train on.", "all that are present"),
    seed: int = typer.Option(0, min=0),
    out: Path = option("FILE", "The model file to write.", default=_DEFAULT_OUT),
    overwrite: bool = OVERWRITE,
) -> None:
    """Train the model of the hands on PhysioNet's motor imagery."""
    with report_input_errors():
        output = ModelOutput(out, _DEFAULT_OUT, overwrite)
        output.check()
        torch.set_num_threads(1)  # with more threads, sums are rounded differently
        trials = load_physionet(data, comma_list("--subjects", subjects))
        assert trials.subjects is not None
        model = train(trials, seed)
        model._recording_config = RecordingConfig(
            **vars(_EPOCH_SPEC),
            trained_on=natural_sort(trials.subjects),
            learned_from=[trial_digest(trial) for trial in trials.signals],
        )
        show(f"Trained on {trials.describe()}.")
        output.write(model)


if __name__ == "__main__":
    typer.run(main)
