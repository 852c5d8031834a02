"""The training loop. A method changes the loss by subclassing ``Objective``."""

import math
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from physioprior._utils.errors import InputError
from physioprior.models.devices import has_room, to_device
from physioprior.models.training.probe import Probe

History = list[dict[str, float]]  # one entry per epoch
Optimisers = list[torch.optim.Optimizer]


@dataclass(frozen=True)
class Schedule:
    """The length of training, and Adam's settings. With ``cosine``, the rate decays to zero."""

    epochs: int
    batch_size: int
    learning_rate: float
    weight_decay: float
    cosine: bool

    def adam(self, weights: Iterable[Tensor]) -> torch.optim.Adam:
        return torch.optim.Adam(
            weights, self.learning_rate, weight_decay=self.weight_decay, fused=True
        )


@dataclass
class Trace:
    """Collects the logits of unlabelled ``inputs`` after each epoch. Training never reads them."""

    inputs: Tensor
    predict: Callable[[nn.Module, Tensor], Tensor]
    logits: list[Tensor] = field(default_factory=list)


class Checkpoint:
    """Does nothing. A subclass lets training skip its first epochs, by restoring their result."""

    def restore(self, network: nn.Module, optimisers: Optimisers, schedule: Schedule) -> History:
        """Return the history of the restored epochs."""
        return []

    def after_epoch(self, history: History) -> None:
        """A hook for saving that state."""


class Objective:
    """Cross-entropy on ``inputs`` (examples, …) and class indices ``targets`` (examples,).

    The data attributes that are listed below move to the network's device if it has room, and the
    row indices of a batch are on the same device as ``targets``. A step should not read values
    back to the CPU, since that waits for the device.
    """

    # Each is a tensor, a list of tensors, or an objective.
    data_attributes: tuple[str, ...] = ("inputs", "targets")
    should_stop = False  # set it to stop training after this epoch
    trace: Trace | None = None
    probe: Probe | None = None
    terms: Mapping[str, Tensor] = {}  # the physiological terms of the last loss, for the probe
    checkpoint = Checkpoint()

    def __init__(self, inputs: Tensor, targets: Tensor) -> None:
        self.inputs, self.targets = inputs, targets

    def map_data(self, transform: Callable[[Tensor], Tensor]) -> None:
        """Replace each data tensor with ``transform`` of it."""

        def transformed(value: Any) -> Any:
            if isinstance(value, Objective):
                value.map_data(transform)
            if isinstance(value, list):
                return [transformed(part) for part in value]
            return transform(value) if isinstance(value, Tensor) else value

        for name in self.data_attributes:
            setattr(self, name, transformed(getattr(self, name, None)))

    def start(self, network: nn.Module) -> None:
        """A hook to initialise a new network's weights from the training data, on the CPU."""

    def optimisers(self, network: nn.Module, schedule: Schedule) -> Optimisers:
        return [schedule.adam(network.parameters())]

    def begin_epoch(self, network: nn.Module, epoch: int) -> dict[str, float]:
        """Prepare for an epoch, counted from 0, and return metrics for the history."""
        return {}

    def batch(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        """Return the inputs and targets of a step. Override it to augment them."""
        self.rows = rows  # for a loss that looks up more data about each example
        return self.inputs.index_select(0, rows), self.targets[rows]

    def loss(self, network: nn.Module, inputs: Tensor, targets: Tensor) -> Tensor:
        return F.cross_entropy(network(inputs), targets)

    def after_step(self, network: nn.Module) -> None:
        """Called once the weights have been updated."""

    def end_epoch(self, network: nn.Module) -> dict[str, float]:
        """Return more metrics for the history."""
        return {}

    def finish(self, network: nn.Module) -> None:
        """A hook after training, for example to restore an earlier epoch's weights."""


def crop(signals: Tensor, trials: Tensor, starts: Tensor, length: int) -> Tensor:
    """Cut one window from each of the ``trials`` of (trials, channels, samples)."""
    windows = signals.unfold(2, length, 1)  # (trials, channels, starts, length)
    if not signals.is_cpu:
        return windows[trials, :, starts]
    # On a CPU, torch copies value by value, and NumPy row by row.
    return torch.from_numpy(windows.numpy()[trials.numpy(), :, starts.numpy()])


def device_of(network: nn.Module) -> torch.device:
    return next(network.parameters()).device


def _move_data(objective: Objective, device: torch.device) -> None:
    """Move the data to ``device`` if they fit. A tensor with several owners is copied once."""
    data: dict[int, Tensor] = {}
    objective.map_data(lambda tensor: data.setdefault(id(tensor), tensor))
    if has_room(device, sum(tensor.nbytes for tensor in data.values())):
        moved = {key: tensor.to(device) for key, tensor in data.items()}
        objective.map_data(lambda tensor: moved.get(id(tensor), tensor))


def shuffled_batches(count: int, size: int, device: torch.device) -> list[Tensor]:
    """Row numbers in random batches. A trailing single row is left out: batch norm needs two."""
    batches = list(to_device(torch.randperm(count), device).split(size))
    return batches[:-1] if len(batches) > 1 and len(batches[-1]) == 1 else batches


@contextmanager
def _denormals_flushed() -> Iterator[None]:
    """Weight decay shrinks unused weights into denormal numbers, on which a CPU is slow."""
    was_flushing = bool(torch.tensor(1e-30) * 1e-10 == 0)
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(was_flushing)


@_denormals_flushed()
def train(network: nn.Module, objective: Objective, schedule: Schedule, verbose: bool) -> History:
    """Train in place. Without early stopping, the final epoch's weights are the result."""
    optimisers = objective.optimisers(network, schedule)
    history = objective.checkpoint.restore(network, optimisers, schedule)
    _move_data(objective, device_of(network))
    for epoch in range(len(history), schedule.epochs):
        metrics = objective.begin_epoch(network, epoch)
        loss = _train_epoch(network, objective, optimisers, schedule, epoch)
        metrics |= objective.end_epoch(network)
        history.append({"epoch": epoch + 1, "loss": loss, **metrics})
        if trace := objective.trace:
            trace.logits.append(trace.predict(network, trace.inputs))
        objective.checkpoint.after_epoch(history)
        if verbose:
            print("  ".join(f"{k} {v:.4g}" for k, v in history[-1].items()), file=sys.stderr)
        if objective.should_stop:
            break
    objective.finish(network)
    network.eval()
    return history


def _train_epoch(
    network: nn.Module, objective: Objective, optimisers: Optimisers, schedule: Schedule, epoch: int
) -> float:
    """Return the mean loss of the epoch's batches."""
    network.train()
    device, data_device = device_of(network), objective.targets.device
    batches = shuffled_batches(len(objective.targets), schedule.batch_size, data_device)
    total = torch.zeros((), device=device)
    for step, rows in enumerate(batches):
        progress = (epoch + step / len(batches)) / schedule.epochs
        for optimiser in optimisers:
            if schedule.cosine:
                rate = optimiser.defaults["lr"] * (1 + math.cos(math.pi * progress)) / 2
                optimiser.param_groups[0]["lr"] = rate
            optimiser.zero_grad()
        with torch.enable_grad():
            inputs, targets = objective.batch(rows)
            loss = objective.loss(network, to_device(inputs, device), to_device(targets, device))
            if objective.probe and step == 0:
                objective.probe.measure(network, loss, objective.terms)
            loss.backward()
        for optimiser in optimisers:
            optimiser.step()
        objective.after_step(network)
        total += loss.detach()
    if not total.isfinite():
        raise InputError(
            f"Training diverged in epoch {epoch + 1}: the loss is not finite. Lower "
            "learning_rate, and check the input for extreme values."
        )
    return float(total) / len(batches)


@torch.no_grad()
def infer(network: nn.Module, inputs: Tensor, batch_size: int = 64) -> Tensor:
    """Return the outputs on the CPU, in evaluation mode: no example affects another."""
    was_training, device = network.training, device_of(network)
    if was_training:
        network.eval()
    batches = inputs.split(batch_size)
    outputs = torch.cat([network(to_device(batch, device)) for batch in batches]).cpu()
    if was_training:
        network.train()
    return outputs
