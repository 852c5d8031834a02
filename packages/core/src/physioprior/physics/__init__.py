"""Models of excitable cells, and how far a network's output is from obeying them.

A *field* is the right-hand side of a system of differential equations. `field(state, drive)` maps a
state of shape (..., n_variables) and an external input to the state's rate of change. The classes
here are fields, and so is any function with that signature.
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
