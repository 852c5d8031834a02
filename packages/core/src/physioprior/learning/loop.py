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

from physioprior.errors import InputError
from physioprior.learning.devices import has_room, sent
from physioprior.learning.probe import Probe
from physioprior.learning.warm_ups import Start, digest, is_sharing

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


class Objective:
    """Cross-entropy on ``inputs`` (examples, …) and class indices ``targets`` (examples,).

    ``warm_up`` promises that so many epochs run exactly as this class runs them, so that similar
    runs can share them. Its text names whatever shapes them besides weights, data and schedule.

    The attributes in ``resident`` move to the network's device if it has room. Row numbers come on
    that side too, and a step should read no value back, which would wait for the device.
    """

    resident: tuple[str, ...] = ("inputs", "targets")  # tensors, lists of them, or objectives
    exhausted = False  # an objective that stops early sets it
    trace: Trace | None = None
    probe: Probe | None = None
    terms: Mapping[str, Tensor] = {}  # the last loss's physiological summands, for the probe
    warm_up: tuple[int, str] = (0, "")

    def __init__(self, inputs: Tensor, targets: Tensor) -> None:
        self.inputs, self.targets = inputs, targets

    def replace_data(self, change: Callable[[Tensor], Tensor]) -> None:
        def changed(own: Any) -> Any:
            if isinstance(own, Objective):
                own.replace_data(change)
            if isinstance(own, list):
                return [changed(part) for part in own]
            return change(own) if isinstance(own, Tensor) else own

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
    objective.replace_data(lambda own: data.setdefault(id(own), own))
    if has_room(device, sum(own.nbytes for own in data.values())):
        moved = {key: own.to(device) for key, own in data.items()}
        objective.replace_data(lambda own: moved.get(id(own), own))


def shuffled_batches(count: int, size: int, device: torch.device) -> list[Tensor]:
    """Row numbers in random batches. A trailing single row is left out: batch norm needs two."""
    batches = list(sent(torch.randperm(count), device).split(size))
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


class _WarmUp:
    """Saves a run's state where its warm-up ends, or takes up that of an earlier run."""

    def __init__(
        self,
        network: nn.Module,
        optimisers: list[torch.optim.Optimizer],
        objective: Objective,
        schedule: Schedule,
    ) -> None:
        self._parts: list[Any] = [network, *optimisers]
        self._epochs, self._trace, self._start = objective.warm_up[0], objective.trace, None
        may_share = is_sharing() and device_of(network).type == "cpu" and not objective.probe
        if self._epochs and may_share:
            data = (torch.get_rng_state(), objective.inputs, objective.targets)
            about = (objective.warm_up, schedule)
            self._start = Start(digest(about, [*data, *network.state_dict().values()]))
            self._traced = digest((), [self._trace.inputs]) if self._trace else None

    def resume(self) -> History:
        state = self._start and self._start.find(self._traced)
        if not state:
            return []
        for part, saved in zip(self._parts, state["parts"], strict=True):
            part.load_state_dict(saved)
        torch.set_rng_state(state["random"])
        if self._trace:
            self._trace.logits = state["logits"]
        return state["history"]

    def keep_if_over(self, history: History) -> None:
        if self._start and len(history) == self._epochs:
            state = {"history": history, "random": torch.get_rng_state(), "traced": self._traced}
            parts = [part.state_dict() for part in self._parts]
            self._start.keep(state | {"parts": parts, "logits": self._trace and self._trace.logits})


@_denormals_flushed()
def train(network: nn.Module, objective: Objective, schedule: Schedule, verbose: bool) -> History:
    """Train in place. Without early stopping, the final epoch's weights are the result."""
    device = device_of(network)
    optimisers = objective.optimisers(network, schedule)
    trace = objective.trace
    warm_up = _WarmUp(network, optimisers, objective, schedule)
    history = warm_up.resume()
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
                loss = objective.loss(network, sent(inputs, device), sent(targets, device))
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
        warm_up.keep_if_over(history)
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
    outputs = torch.cat([network(sent(batch, device)) for batch in inputs.split(batch_size)]).cpu()
    if was_training:
        network.train()
    return outputs
