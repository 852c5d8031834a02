"""Whether a physiological term is alive: it moves the weights, and predictions depend on it."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from statistics import fmean
from typing import Any

import torch
from torch import Tensor, nn


@dataclass(frozen=True)
class Term:
    """One part of a prior.

    ``loss`` is its key in the objective's ``terms``. ``part`` is a pattern for the names of the
    modules through which it reaches a prediction. A term with no such part acts in training alone,
    and ``without`` has the settings that train a model without it.
    """

    name: str
    loss: str = ""
    part: str = ""
    without: Mapping[str, Any] = field(default_factory=dict)

    def modules(self, network: nn.Module) -> list[nn.Module]:
        return [module for name, module in network.named_modules() if re.fullmatch(self.part, name)]

    @contextmanager
    def silenced(self, network: nn.Module) -> Iterator[None]:
        """Its part gives every example of a batch the batch's mean, and so tells none apart."""

        def alike(_module: nn.Module, _inputs: Any, output: Tensor) -> Tensor:
            return output.mean(dim=0).expand_as(output)

        with ExitStack() as hooks:
            for module in self.modules(network):
                hooks.enter_context(module.register_forward_hook(alike))
            yield


class Probe:
    """Measures each term's share of the gradient in an epoch's first step. It changes no weight."""

    def __init__(self, terms: Sequence[Term]) -> None:
        self._shares: dict[str, list[float]] = {term.name: [] for term in terms}
        self._terms = terms

    def measure(self, network: nn.Module, loss: Tensor, parts: Mapping[str, Tensor]) -> None:
        """``parts`` are the summands of ``loss`` that have a name."""
        weights = list(network.parameters())
        whole = _gradient(loss, weights)
        # A decoder that only the priors train has no bearing on a prediction.
        others = _gradient(loss - sum(parts.values()), weights) if parts else whole
        bears = [bool(gradient.any()) for gradient in others]
        for term in self._terms:
            if term.loss:
                term_gradient = _gradient(parts.get(term.loss), weights)
                rest = [a - b for a, b in zip(whole, term_gradient, strict=True)]
                term_gradient, rest = (
                    [g for g, b in zip(x, bears, strict=True) if b] for x in (term_gradient, rest)
                )
            else:
                inside = {id(w) for module in term.modules(network) for w in module.parameters()}
                term_gradient = [g for g, w in zip(whole, weights, strict=True) if id(w) in inside]
                rest = [g for g, w in zip(whole, weights, strict=True) if id(w) not in inside]
            self._shares[term.name].append(
                _length(term_gradient) / (_length(term_gradient) + _length(rest) + 1e-30)
            )

    def share(self, term: Term) -> float:
        """The mean over the second half of training, since a term may start late or die early."""
        shares = self._shares[term.name]
        return fmean(shares[len(shares) // 2 :])


def _gradient(loss: Tensor | None, weights: Sequence[Tensor]) -> Sequence[Tensor]:
    if loss is None or not loss.requires_grad:
        return [torch.zeros_like(weight) for weight in weights]
    return torch.autograd.grad(loss, weights, retain_graph=True, materialize_grads=True)


def _length(gradient: Sequence[Tensor]) -> float:
    return sum(float(part.square().sum()) for part in gradient) ** 0.5
