"""The one training loop. A method changes what is minimised by subclassing :class:`Objective`."""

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


@dataclass(frozen=True)
class Schedule:
    """Adam's settings. With ``cosine`` the rate falls to zero over the steps."""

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
    """The logits of unlabelled ``inputs`` after each epoch. Training never reads them."""

    inputs: Tensor
    predict: Callable[[nn.Module, Tensor], Tensor]
    logits: list[Tensor] = field(default_factory=list)


class Checkpoint:
    """A subclass lets training skip its first epochs, by restoring the state that they end in."""

    def restore(
        self, network: nn.Module, optimisers: list[torch.optim.Optimizer], schedule: Schedule
    ) -> History:
        """Return the history of the restored epochs."""
        return []

    def after_epoch(self, history: History) -> None:
        """The place to save that state."""


class Objective:
    """Cross-entropy on ``inputs`` (examples, …) and class indices ``targets`` (examples,).

    The attributes in ``resident`` move to the network's device if it has room. Row numbers come on
    that side too, and a step should read no value back, which would wait for the device.
    """

    resident: tuple[str, ...] = ("inputs", "targets")  # tensors, lists of them, or objectives
    exhausted = False  # an objective that stops early sets it
    trace: Trace | None = None
    probe: Probe | None = None
    terms: Mapping[str, Tensor] = {}  # the last loss's physiological summands, for the probe
    checkpoint = Checkpoint()

    def __init__(self, inputs: Tensor, targets: Tensor) -> None:
        self.inputs, self.targets = inputs, targets

    def replace_data(self, change: Callable[[Tensor], Tensor]) -> None:
        def changed(value: Any) -> Any:
            if isinstance(value, Objective):
                value.replace_data(change)
            if isinstance(value, list):
                return [changed(part) for part in value]
            return change(value) if isinstance(value, Tensor) else value

        for name in self.resident:
            setattr(self, name, changed(getattr(self, name, None)))

    def start(self, network: nn.Module) -> None:
        """The place to set a new network's weights from the training data, on the CPU."""

    def optimisers(self, network: nn.Module, schedule: Schedule) -> list[torch.optim.Optimizer]:
        return [schedule.adam(network.parameters())]

    def begin_epoch(self, network: nn.Module, epoch: int) -> dict[str, float]:
        """Prepare for an epoch, counted from 0, and return figures for the history."""
        return {}

    def batch(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        """The inputs and targets of a step: the place to augment them."""
        self.rows = rows  # for a loss that knows more about each example
        return self.inputs[rows], self.targets[rows]

    def loss(self, network: nn.Module, inputs: Tensor, targets: Tensor) -> Tensor:
        return F.cross_entropy(network(inputs), targets)

    def after_step(self, network: nn.Module) -> None:
        """Called once the weights have been updated."""

    def end_epoch(self, network: nn.Module) -> dict[str, float]:
        """More figures for the history."""
        return {}

    def finish(self, network: nn.Module) -> None:
        """The place to go back to an earlier epoch's weights."""


def device_of(network: nn.Module) -> torch.device:
    return next(network.parameters()).device


def _settle(objective: Objective, device: torch.device) -> None:
    """Put its data on ``device`` if they fit. A tensor that several parts hold is copied once."""
    data: dict[int, Tensor] = {}
    objective.replace_data(lambda tensor: data.setdefault(id(tensor), tensor))
    if has_room(device, sum(tensor.nbytes for tensor in data.values())):
        moved = {key: tensor.to(device) for key, tensor in data.items()}
        objective.replace_data(lambda tensor: moved.get(id(tensor), tensor))


def shuffled_batches(count: int, size: int, device: torch.device) -> list[Tensor]:
    """Row numbers in random batches. A trailing single row is left out: batch norm needs two."""
    batches = list(to_device(torch.randperm(count), device).split(size))
    return batches[:-1] if len(batches) > 1 and len(batches[-1]) == 1 else batches


@contextmanager
def _denormals_flushed() -> Iterator[None]:
    """Weight decay shrinks unused weights into denormal numbers, on which a CPU is slow."""
    already = bool(torch.tensor(1e-30) * 1e-10 == 0)
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(already)


@_denormals_flushed()
def train(network: nn.Module, objective: Objective, schedule: Schedule, verbose: bool) -> History:
    """Train in place. Without early stopping, the final epoch's weights are the result."""
    device = device_of(network)
    optimisers = objective.optimisers(network, schedule)
    trace = objective.trace
    history = objective.checkpoint.restore(network, optimisers, schedule)
    _settle(objective, device)
    for epoch in range(len(history), schedule.epochs):
        figures = objective.begin_epoch(network, epoch)
        network.train()
        batches = shuffled_batches(
            len(objective.targets), schedule.batch_size, objective.targets.device
        )
        total = torch.zeros((), device=device)
        for step, rows in enumerate(batches):
            if schedule.cosine:
                done = (epoch + step / len(batches)) / schedule.epochs
                for optimiser in optimisers:
                    rate = optimiser.defaults["lr"] * (1 + math.cos(math.pi * done)) / 2
                    optimiser.param_groups[0]["lr"] = rate
            for optimiser in optimisers:
                optimiser.zero_grad()
            with torch.enable_grad():
                inputs, targets = objective.batch(rows)
                loss = objective.loss(
                    network, to_device(inputs, device), to_device(targets, device)
                )
                if objective.probe and not step:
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
        figures |= objective.end_epoch(network)
        history.append({"epoch": epoch + 1, "loss": float(total) / len(batches), **figures})
        if trace:
            trace.logits.append(trace.predict(network, trace.inputs))
        objective.checkpoint.after_epoch(history)
        if verbose:
            print("  ".join(f"{k} {v:.4g}" for k, v in history[-1].items()), file=sys.stderr)
        if objective.exhausted:
            break
    objective.finish(network)
    network.eval()
    return history


@torch.no_grad()
def infer(network: nn.Module, inputs: Tensor, batch_size: int = 64) -> Tensor:
    """Return the outputs on the CPU, in evaluation mode: no example affects another."""
    was_training, device = network.training, device_of(network)
    if was_training:
        network.eval()
    outputs = torch.cat(
        [network(to_device(batch, device)) for batch in inputs.split(batch_size)]
    ).cpu()
    if was_training:
        network.train()
    return outputs
