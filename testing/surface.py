"""Lists what is public: names with their arguments, commands with their flags, and rows of tables.

On a release's commit, ``python testing/surface.py > tests/released/COMMIT.json`` records it.
"""

import dataclasses
import importlib
import inspect
import json
import pkgutil
from importlib import metadata

import typer

from physioprior.datasets import DATASETS
from physioprior.evaluation.protocols import PROTOCOLS

PACKAGES = ("physioprior", "pa_tcnet", "pinnac", "snn_mi", "neurophysnet", "neurograph_tsc")
_OPERATORS = ("__array__", "__call__", "__getitem__", "__iter__", "__len__")


def _arguments(function):
    """Each as it is written in a signature, with ``*`` before those that go by name only."""
    parameters = inspect.signature(function).parameters.values()
    return [
        "*" * (own.kind is own.KEYWORD_ONLY) + str(own.replace(annotation=own.empty))
        for own in parameters
        if own.name != "self"
    ]


def _members(kind):
    """Those that we define, and not torch or scikit-learn. A value has no arguments."""
    if dataclasses.is_dataclass(kind):
        yield from ((field.name, []) for field in dataclasses.fields(kind))
    for base in (base for base in kind.__mro__ if base.__module__.startswith(PACKAGES)):
        for name in vars(base):
            if (name in _OPERATORS or not name.startswith("_")) and not name.endswith("_request"):
                member = getattr(kind, name)
                if inspect.isroutine(member) or isinstance(member, property):
                    yield name, _arguments(member) if callable(member) else []


def names():
    """Every name in an ``__all__``, and its members → their arguments."""
    found = {}
    for package in map(importlib.import_module, PACKAGES):
        below = pkgutil.iter_modules(package.__path__, f"{package.__name__}.")
        for module in (package, *(importlib.import_module(own.name) for own in below if own.ispkg)):
            for name in getattr(module, "__all__", ()):
                value, path = getattr(module, name), f"{module.__name__}.{name}"
                is_class = inspect.isclass(value)
                found[path] = [] if is_class and issubclass(value, Exception) else _arguments(value)
                found |= {f"{path}.{n}": own for n, own in (_members(value) if is_class else ())}
    return found


def flags():
    """Every command → its flags and arguments, each with its default unless it is required."""
    found = {}
    for script in metadata.entry_points(group="console_scripts"):
        if script.module.startswith(PACKAGES):
            for name, command in typer.main.get_command(script.load()).commands.items():
                found[f"{script.name} {name}"] = [
                    flag if own.required else f"{flag}={own.default}"
                    for own in command.params
                    for flag in (*own.opts, *own.secondary_opts)
                ]
    return found


def choices():
    """What ``--dataset``, ``--protocol``, ``--table`` and ``--models`` take."""
    found = {"--protocol": list(PROTOCOLS)}
    found |= {f"--dataset {name}": list(forms) for name, forms in DATASETS.items()}
    for point in metadata.entry_points(group="physioprior.studies"):
        for table in point.load().tables:
            found[f"{point.name} --table {table.name}"] = [model.name for model in table.models]
    return found


def _as_json(parts):
    """A line for each entry."""
    blocks = (
        f'"{title}": {{\n'
        + ",\n".join(f"  {json.dumps(key)}: {json.dumps(part[key])}" for key in sorted(part))
        + "\n}"
        for title, part in parts.items()
    )
    return "{" + ",\n".join(blocks) + "}"


if __name__ == "__main__":
    print(_as_json({"names": names(), "flags": flags(), "choices": choices()}))
