"""A user's model as bytes, with a digest that changes when its settings or its code do."""

import copy
import functools
import hashlib
import io
import marshal
import pickle
import sys
from dataclasses import dataclass, field
from pathlib import Path
from types import CodeType
from typing import Any, Self

import cloudpickle
import torch
from torch.nn.parameter import UninitializedBuffer, is_lazy
from torch.utils.hooks import RemovableHandle

from physioprior._utils.errors import InputError
from physioprior.studies.runs.provenance import file_digest, is_installed, package_digest
from physioprior.studies.user_models.settings import UserModel

_CachedFunction = type(functools.cache(print))


@dataclass(frozen=True)
class FrozenModel:
    """Each fit thaws its own copy, so no state passes between folds, and no worker needs the file.

    Its repr stands for the model in a cell's key and in run.json.
    """

    origin: str = field(repr=False)  # FILE.py:NAME, or the name that it has in Python
    digest: str
    pickled: bytes = field(repr=False)
    files: dict[str, str] = field(repr=False)  # path → digest, for the user's source files
    definition: str = field(repr=False)  # FILE:LINE, where that is known
    # Only in the user's own process, where unpickling would rewrite the classes of their notebook
    original: UserModel | None = field(default=None, repr=False)

    @classmethod
    def freeze(cls, model: UserModel, origin: str, files: set[Path], definition: str = "") -> Self:
        pickled, content = io.BytesIO(), io.BytesIO()
        pickler = _RepeatablePickler(content)
        try:
            _TracebackPickler(pickled).dump(model)
            pickler.dump(model)
        except Exception as error:  # a __reduce__ may raise anything
            raise InputError(
                f"{origin} cannot be copied for each fold ({type(error).__name__}: {error}). "
                "Open files and connections inside fit, and not before."
            ) from error

        versions = []
        for name in sorted(pickler.modules & sys.modules.keys() - {"__main__"}):
            path, package = getattr(sys.modules[name], "__file__", None), name.partition(".")[0]
            version = getattr(sys.modules.get(package), "__version__", None)
            if path is None or package in sys.stdlib_module_names:
                continue
            if not (version and is_installed(Path(path))):
                files, version = files | {Path(path)}, package_digest(package)
            versions.append(version)
        digests = {str(path): file_digest(path) for path in sorted(files)}
        content.write(repr([versions, *digests.values()]).encode())
        digest = hashlib.sha256(content.getvalue()).hexdigest()
        return cls(origin, digest, pickled.getvalue(), digests, definition)

    def thaw(self) -> UserModel:
        if self.original is None:
            return pickle.loads(self.pickled)
        model = self.original.model
        buffers = model.buffers() if isinstance(model, torch.nn.Module) else ()
        # torch cannot copy the buffers of a lazy layer.
        lazy = {id(buffer): UninitializedBuffer() for buffer in buffers if is_lazy(buffer)}
        return copy.deepcopy(self.original, lazy)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"original": None}

    def __deepcopy__(self, _memo: object) -> Self:
        return self


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        # cloudpickle looks a cached function up in its module, which a user's file is not.
        if isinstance(value, _CachedFunction) and value.__module__ not in sys.modules:
            return functools.cache, (value.__wrapped__,)
        return super().reducer_override(value)


class _TracebackPickler(_Pickler):
    """Keeps each function's file name for tracebacks, which cloudpickle would drop."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, CodeType):
            return marshal.loads, (marshal.dumps(value),)
        return super().reducer_override(value)


class _RepeatablePickler(_Pickler):
    """Writes the same bytes in every process. They serve only for a digest, and do not load."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.modules: set[str] = set()  # of the classes and functions that it has met

    def persistent_id(self, value: Any) -> Any:
        if isinstance(value, str):  # pickle would share equal texts only if they are one object
            return value.encode(errors="backslashreplace")
        if isinstance(value, set | frozenset):  # their order depends on the process
            return sorted(value, key=repr)
        return None

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, torch.Tensor) and not is_lazy(value):
            # torch names a storage after its address.
            return tuple, ((value.requires_grad, value.detach().cpu().double().numpy()),)
        if isinstance(value, torch.nn.Module):  # its hooks are numbered across the process
            members = {k: v for k, v in vars(value).items() if not isinstance(v, RemovableHandle)}
            members |= {
                k: list(v.values())
                for k, v in members.items()
                if "_hooks" in k and isinstance(v, dict)
            }
            return type(value), (), members
        if callable(value) and isinstance(module := getattr(value, "__module__", None), str):
            self.modules.add(module)
        reduced = super().reducer_override(value)
        if isinstance(value, type) and reduced is not NotImplemented and len(reduced) > 2:
            # cloudpickle gives each class a random ID, and copying an instance adds __slotnames__.
            members = {k: v for k, v in reduced[2][0].items() if k != "__slotnames__"}
            return str, (value.__qualname__,), (value.__bases__, members)
        return reduced
