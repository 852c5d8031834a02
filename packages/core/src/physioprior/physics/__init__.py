"""Models of excitable cells, and how far a network's output is from obeying them.

A field maps a state (..., variables) and a drive to the state's rate of change. Any function
with that signature serves as one.
"""

from physioprior.physics.cardiac import AlievPanfilov, CardiacFitzHughNagumo
from physioprior.physics.dynamics import difference_residual, integrate, residual
from physioprior.physics.neuronal import FitzHughNagumo, JansenRit

__all__ = [
    "AlievPanfilov",
    "CardiacFitzHughNagumo",
    "FitzHughNagumo",
    "JansenRit",
    "difference_residual",
    "integrate",
    "residual",
]
