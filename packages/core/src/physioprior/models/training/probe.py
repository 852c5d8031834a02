"""Measuring whether a physiological term affects the gradients and the predictions."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from itertools import compress
from statistics import fmean
from typing import Any

import torch
from torch import Tensor, nn


@dataclass(frozen=True)
class Term:
    """One term of a prior. A term that has no modules of its own acts only in training."""

    name: str
    loss: str = ""  # its key in the objective's ``terms``
    module_pattern: str = ""  # a regular expression for the names of its modules
    # For a term without modules: the settings that train a model without it
    ablation_settings: Mapping[str, Any] = field(default_factory=dict)

    def modules(self, network: nn.Module) -> list[nn.Module]:
        modules = network.named_modules()
        return [module for name, module in modules if re.fullmatch(self.module_pattern, name)]

    @contextmanager
    def ablated(self, network: nn.Module) -> Iterator[None]:
        """Replace the outputs of the term's modules with their mean over the batch."""

        def batch_mean(_module: nn.Module, _inputs: Any, output: Tensor) -> Tensor:
            return output.mean(dim=0).expand_as(output)

        with ExitStack() as hooks:
            for module in self.modules(network):
                hooks.enter_context(module.register_forward_hook(batch_mean))
            yield


class Probe:
    """Measures each term's share of the gradient in an epoch's first step. It changes no weight."""

    def __init__(self, terms: Sequence[Term]) -> None:
        self._shares: dict[str, list[float]] = {term.name: [] for term in terms}
        self._terms = terms

    def measure(self, network: nn.Module, loss: Tensor, parts: Mapping[str, Tensor]) -> None:
        """``parts`` are the named terms in the sum ``loss``."""
        weights = list(network.parameters())
        total = _gradient(loss, weights)
        # Weights that only the priors train, such as a decoder's, do not affect a prediction.
        without_priors = _gradient(loss - sum(parts.values()), weights) if parts else total
        is_predictive = [bool(gradient.any()) for gradient in without_priors]
        for term in self._terms:
            if term.loss:
                gradient = _gradient(parts.get(term.loss), weights)
                remainder = [whole - part for whole, part in zip(total, gradient, strict=True)]
                term_norm = _norm(compress(gradient, is_predictive))
                rest_norm = _norm(compress(remainder, is_predictive))
            else:
                ids = {id(w) for module in term.modules(network) for w in module.parameters()}
                term_norm = _norm(compress(total, [id(weight) in ids for weight in weights]))
                rest_norm = _norm(compress(total, [id(weight) not in ids for weight in weights]))
            self._shares[term.name].append(term_norm / (term_norm + rest_norm + 1e-30))

    def share(self, term: Term) -> float:
        """The mean over the second half of training, since a term may start late or fade."""
        shares = self._shares[term.name]
        return fmean(shares[len(shares) // 2 :])


def _gradient(loss: Tensor | None, weights: Sequence[Tensor]) -> Sequence[Tensor]:
    if loss is None or not loss.requires_grad:
        return [torch.zeros_like(weight) for weight in weights]
    return torch.autograd.grad(loss, weights, retain_graph=True, materialize_grads=True)


def _norm(gradient: Iterable[Tensor]) -> float:
    return sum(float(part.square().sum()) for part in gradient) ** 0.5
