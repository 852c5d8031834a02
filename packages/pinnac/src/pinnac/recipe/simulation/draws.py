"""Random draws that NumPy's generator does not offer in one call."""

from collections.abc import Mapping, Sequence
from typing import TypeVar

from numpy.random import Generator

Option = TypeVar("Option")


def log_uniform(rng: Generator, low: float, high: float) -> float:
    """A random number whose logarithm is uniform."""
    return float(low * (high / low) ** rng.random())


def uniform_choice(rng: Generator, options: Sequence[Option]) -> Option:
    return options[int(rng.integers(len(options)))]


def weighted_choice(rng: Generator, probabilities: Mapping[Option, float]) -> Option:
    index = rng.choice(len(probabilities), p=list(probabilities.values()))
    return list(probabilities)[index]
