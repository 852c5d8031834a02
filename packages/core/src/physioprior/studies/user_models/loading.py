"""Loading `FILE.py:NAME` or `MODULE:NAME`, and calling the function that makes the model."""

import importlib
import inspect
import random
import re
import sys
import tokenize
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import torch

from physioprior._utils.errors import InputError, format_list
from physioprior.models.devices import seeded
from physioprior.studies.runs.failures import describe_error
from physioprior.studies.user_models.frozen import FrozenModel
from physioprior.studies.user_models.settings import UserModel

# What a function or class that makes a network may ask for. These are braindecode's names.
SHAPE_ARGUMENTS = ("n_chans", "n_times", "n_outputs", "sfreq")
_SCRIPT_MODULE = "_physioprior_user_model"  # not the file's own name, which a library may have


def _file_path(source: str) -> Path | None:
    return Path(source).expanduser().resolve() if source.lower().endswith(".py") else None


def absolute_reference(reference: str) -> str:
    """The same text however the path is typed."""
    source, _, name = reference.rpartition(":")
    return f"{_file_path(source) or source}:{name}"


def load_model(reference: str, seed: int) -> FrozenModel:
    """The file is run anew for each seed, so that a network in it starts from other weights."""
    source, _, name = reference.rpartition(":")
    path = _file_path(source)
    if not (source and name.isidentifier()):
        raise InputError(f"{reference} names no model. Write FILE.py:NAME or MODULE:NAME.")
    if path and not path.is_file():
        raise InputError(f"{source}: There is no such file. Check the path in --models.")

    with _importing_from(path.parent if path else Path.cwd()) as files:
        with _running_user_code(reference, seed):
            module = _run_file(path) if path else importlib.import_module(source)
        if not hasattr(module, name):
            members = vars(module).items()
            choices = [
                key for key, value in members if key[0] != "_" and _is_defined_in(module, value)
            ]
            raise InputError(
                f"{source} has no {name}. It defines: {format_list(choices) or 'no model'}."
            )
        model = _make_model(getattr(module, name), reference, seed)
    return FrozenModel.freeze(model, reference, files, _find_definition(module, name))


def freeze_model(model: Any, name: str, seed: int) -> FrozenModel:
    """The same for a model that is passed in Python."""
    made = _make_model(model, name, seed)
    return replace(FrozenModel.freeze(made, name, set()), original=made)


def is_estimator(model: Any) -> bool:
    can_predict = hasattr(model, "predict") or hasattr(model, "predict_proba")
    return hasattr(model, "fit") and can_predict


def shape_arguments(function: Any) -> list[str]:
    return [name for name in inspect.signature(function).parameters if name in SHAPE_ARGUMENTS]


def _is_factory(model: Any) -> bool:
    is_model = is_estimator(model) or isinstance(model, torch.nn.Module)
    return isinstance(model, type) or (callable(model) and not is_model)


def _make_model(found: Any, origin: str, seed: int) -> UserModel:
    """Call a function or a class, unless it needs the shape of the data. Then each fit calls it."""
    if isinstance(found, UserModel):
        return replace(found, model=_make_model(found.model, origin, seed).model)
    if not _is_factory(found):
        if is_estimator(found) or isinstance(found, torch.nn.Module):
            return UserModel(found)
        raise InputError(
            f"{origin} gives a {type(found).__name__}. Give an estimator with fit and predict, a "
            "torch module, or a function that returns one."
        )

    takes = [] if is_estimator(found) else shape_arguments(found)
    try:
        inspect.signature(found).bind(**dict.fromkeys(takes))
    except TypeError as error:
        raise InputError(
            f"{origin} cannot be called ({error}). Give its arguments defaults; a network may ask "
            f"for {format_list(SHAPE_ARGUMENTS)}."
        ) from error
    if takes:
        return UserModel(found)
    with _running_user_code(origin, seed):
        made = found()
    return _make_model(made, origin, seed)


@contextmanager
def seeded_user_code(seed: int, device: torch.device) -> Iterator[None]:
    """Seed every global generator for a block, and send its prints to standard error."""
    python_state, numpy_state = random.getstate(), np.random.get_state()  # noqa: NPY002
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    try:
        with seeded(seed, device), redirect_stdout(sys.stderr):
            yield
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)  # noqa: NPY002


@contextmanager
def _running_user_code(origin: str, seed: int) -> Iterator[None]:
    try:
        with seeded_user_code(seed, torch.device("cpu")):
            yield
    except (Exception, SystemExit) as error:
        raise InputError(f"{origin} does not load: {describe_error(error)}") from error


@contextmanager
def _importing_from(folder: Path) -> Iterator[set[Path]]:
    """Let a block import the folder's modules, as a script there could, and collect their files.

    They are forgotten afterwards. So they are pickled by value, and an edit is seen next time.
    """
    files: set[Path] = set()
    known, wrote_bytecode = set(sys.modules), sys.dont_write_bytecode
    sys.path.insert(0, str(folder))
    sys.dont_write_bytecode = True  # it would hide an edit of equal length within a second
    importlib.invalidate_caches()
    try:
        yield files
    finally:
        sys.path.remove(str(folder))
        sys.dont_write_bytecode = wrote_bytecode
        for name in set(sys.modules) - known:
            top = folder / name.partition(".")[0]
            path = Path(getattr(sys.modules[name], "__dict__", {}).get("__file__") or "")
            if name == _SCRIPT_MODULE or path == top.with_suffix(".py") or top in path.parents:
                files.add(path)
                del sys.modules[name]


def _run_file(path: Path) -> ModuleType:
    module = sys.modules[_SCRIPT_MODULE] = ModuleType(_SCRIPT_MODULE)
    module.__file__ = str(path)
    exec(compile(path.read_bytes(), path, "exec"), vars(module))
    return module


def _is_defined_in(module: ModuleType, value: Any) -> bool:
    """Whether `value` may be a model of the module's own, and not an import or a constant."""
    if _is_factory(value):
        return getattr(value, "__module__", None) == module.__name__
    return is_estimator(value) or isinstance(value, torch.nn.Module | UserModel)


def _find_definition(module: ModuleType, name: str) -> str:
    """FILE:LINE, for an error that passes through none of the user's own functions."""
    path = Path(getattr(module, "__file__", None) or "")
    if path.suffix.lower() != ".py":
        return ""
    pattern = re.compile(rf"(def |class )?{name}\b")
    with tokenize.open(path) as file:
        numbers = [number for number, line in enumerate(file, start=1) if pattern.match(line)]
    return f"{path.name}:{numbers[-1]}" if numbers else ""
