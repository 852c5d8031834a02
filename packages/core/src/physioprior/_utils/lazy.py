"""Imports that wait until a name is used, so that ``--help`` loads no torch."""

import importlib
from collections.abc import Callable
from typing import Any


def lazy_exports(package: str, **submodules: str) -> Callable[[str], Any]:
    """Return a ``__getattr__`` for ``package``, which imports each name from its submodule."""

    def get_attribute(name: str) -> Any:
        if name not in submodules:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{package}.{submodules[name]}"), name)

    return get_attribute
