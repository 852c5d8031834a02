"""Train the shipped networks. The model card says on what, and how long it takes."""

from dataclasses import replace
from pathlib import Path

import torch
import typer

from physioprior._utils.errors import import_extra
from physioprior.cli.flags import OVERWRITE, option, report_input_errors
from physioprior.models.model_file import ModelFile
from physioprior.models.outputs import ModelOutput
from pinnac.ecg.networks.graphs import torch_graph
from pinnac.ecg.networks.modules import numpy_state_dict
from pinnac.recipe.classifier_training import train_classifier
from pinnac.recipe.corpus import THIRDS, read_corpus
from pinnac.recipe.detector_training import train_detector
from pinnac.recipe.export import add_graphs
from pinnac.recipe.rhythm_training import train_rhythm_network

_DEFAULT_OUT = Path("pinnac.safetensors")


def main(
    data: Path | None = option("DIR", "The folder of the databases.", "$PHYSIOPRIOR_DATA"),
    without: int | None = typer.Option(
        None, min=1, max=THIRDS, help="Leave this third of the patients out, to be scored."
    ),
    detector_epochs: int = typer.Option(36, min=1, help="Epochs of the beat detector."),
    rhythm_epochs: int = typer.Option(60, min=1, help="Epochs of the rhythm network."),
    epochs: int = typer.Option(24, min=1, help="Epochs of the beat classifier."),
    seed: int = typer.Option(0, min=0, help="The seed of all three networks."),
    out: Path = option("FILE", "The model file to write.", default=_DEFAULT_OUT),
    overwrite: bool = OVERWRITE,
) -> None:
    """Train the detector, the rhythm network and the beat classifier, as one file."""
    with report_input_errors():
        output = ModelOutput(out, _DEFAULT_OUT, overwrite)
        output.check()
        import_extra("onnxscript", "export")  # now, and not after the training
        torch.set_num_threads(1)  # sums are rounded differently on more threads
        corpus = read_corpus(data, without)
        detector = train_detector(corpus, detector_epochs, seed).eval().requires_grad_(False)
        classifier, heads = train_classifier(corpus, torch_graph(detector), epochs, seed)
        rhythm_network = train_rhythm_network(corpus, rhythm_epochs, seed)
        classifier._recording_config = replace(classifier._recording_config, without=without)
        file = ModelFile()
        classifier._save_state(file)  # so that PINNACClassifier.load reads it too
        file.put("detector", dict(numpy_state_dict(detector)))
        file.put("rhythm", dict(heads))
        file.put("rhythm_network", dict(numpy_state_dict(rhythm_network)))
        add_graphs(file, classifier)
        output.write_file(file)


if __name__ == "__main__":
    typer.run(main)
