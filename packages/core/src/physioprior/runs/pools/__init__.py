"""Where cells run: in this process, in local ones, or on a Dask cluster.

A pool has ``size``, and ``run(cells)``, which gives each cell with its outcome as they finish.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Failure:
    cause: str
    is_mistake: bool = False  # of the user's, and not a fault of ours or of a machine
