"""Data on their way to another process. What several tables or arms share is sent and held once."""

import hashlib
import io
import pickle
from collections.abc import Callable
from typing import Any

import numpy as np

Parcel = tuple[str, ...]  # the digests of a pickle, and of the large arrays that it leaves out

_LARGE = 2**16  # bytes


class Packing:
    def __init__(self) -> None:
        self.contents: dict[str, memoryview] = {}  # by digest; views of the arrays themselves
        self._parcels: dict[Any, Parcel] = {}

    def parcel(self, thing: Any) -> Parcel:
        if thing not in self._parcels:
            stream, views = io.BytesIO(), []

            def is_inside(buffer: pickle.PickleBuffer) -> bool:
                if is_large := buffer.raw().nbytes >= _LARGE:
                    views.append(buffer.raw())
                return not is_large

            _Pickler(stream, 5, buffer_callback=is_inside).dump(thing)
            self._parcels[thing] = tuple(map(self._keep, [stream.getbuffer(), *views]))
        return self._parcels[thing]

    def _keep(self, content: memoryview) -> str:
        self.contents.setdefault(digest := hashlib.sha256(content).hexdigest(), content)
        return digest


class _Pickler(pickle.Pickler):
    def reducer_override(self, thing: Any) -> Any:
        """NumPy would copy an array with gaps into the pickle."""
        if isinstance(thing, np.ndarray) and not thing.flags.forc:
            return thing.copy().__reduce_ex__(5)
        return NotImplemented


class Unpacking:
    def __init__(self) -> None:
        self._contents: dict[str, bytearray] = {}
        self._things: dict[Parcel, Any] = {}

    def thing(self, parcel: Parcel, fetch: Callable[[str], bytearray]) -> Any:
        """``fetch`` is asked only for what has not come yet."""
        if parcel not in self._things:
            for digest in parcel:
                if digest not in self._contents:
                    self._contents[digest] = fetch(digest)
            stream, *arrays = (self._contents[digest] for digest in parcel)
            self._things[parcel] = pickle.loads(stream, buffers=arrays)
        return self._things[parcel]
