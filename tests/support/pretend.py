"""A device that computes on the CPU, is as strict as a GPU, and lists what it is asked to do.

Importing this changes torch for the whole process, and must precede its first backward pass.
"""

import importlib
import traceback
from contextlib import contextmanager
from types import SimpleNamespace

import launches
import torch
from torch.utils import backend_registration
from torch.utils._python_dispatch import TorchDispatchMode, return_and_correct_aliasing
from torch.utils._pytree import tree_leaves, tree_map

from neurophysnet.kernels import decomposition
from pa_tcnet.kernels import scan, stem
from physioprior.kernels import gpu
from snn_mi.kernels import neuron

aten = torch.ops.aten


class Backend(backend_registration._DummyBackendModule):
    """It draws from the CPU's generator."""

    def get_rng_state(self, _device):
        return None

    def set_rng_state(self, _state, _device):
        pass

    def manual_seed(self, _seed):
        pass

    def get_amp_supported_dtype(self):
        return [torch.float16]


backend_registration._setup_privateuseone_for_python_backend("pretend", Backend())
DEVICE = torch.device("pretend", 0)

# On CUDA, these read a value or a size back, or check for errors.
_WAITING = {
    *(aten._local_scalar_dense, aten.equal, aten.nonzero, aten.masked_select, aten.bincount),
    *(aten._unique2, aten._linalg_eigh, aten.linalg_matrix_exp, aten._linalg_check_errors),
    aten.repeat_interleave,
}
_INDEXING = {aten.index, aten.index_put, aten.index_put_, aten._index_put_impl_}
_OURS = {"lif": neuron, "selective_scan": scan, "stem": stem, "eigh": decomposition}

seen = SimpleNamespace(operations=[], waits=[], copied=0)


@contextmanager
def watched():
    seen.operations, seen.waits, seen.copied = [], [], 0
    yield seen


class Pretended(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl

    def __new__(cls, real):
        wrapper = cls._make_wrapper_subclass(
            cls, real.shape, real.stride(), real.storage_offset(), dtype=real.dtype, device=DEVICE
        )
        wrapper.real_tensor = real
        return wrapper

    def tolist(self):
        return self.cpu().tolist()

    @classmethod
    def __torch_dispatch__(cls, operation, _types, args=(), kwargs=None):
        return _run(operation, args, kwargs or {})


def _wait(why):
    ours = [frame for frame in traceback.extract_stack() if "/src/" in frame.filename]
    seen.waits.append(f"{why} in {ours[-1].name if ours else 'a backward pass'}")


def _judge(operation, args, kwargs):
    kind, given = operation.overloadpacket, tree_leaves((args, kwargs))
    if any(isinstance(argument, torch.Generator) for argument in given):
        raise RuntimeError(f"{operation} got a generator of the CPU")
    on_cpu = [argument for argument in given if torch.is_tensor(argument) and argument.is_cpu]
    if kind in (aten._to_copy, aten.copy_):
        is_blocking = not (kwargs.get("non_blocking") or args[2:] == (True,))
        leaves = kwargs.get("device") == gpu.CPU or (args[0].is_cpu and kind is aten.copy_)
        seen.copied += sum(tensor.numel() for tensor in on_cpu if tensor.is_floating_point())
        if leaves or (on_cpu and is_blocking):
            _wait("a copy")
    elif kind in _INDEXING and not args[0].is_cpu:
        if any(
            index is not None and (index.is_cpu or index.dtype == torch.bool) for index in args[1]
        ):
            _wait("an index")
    elif any(tensor.ndim for tensor in on_cpu):
        raise RuntimeError(f"{operation} got tensors on two devices")
    elif kind in _WAITING:
        _wait(operation)


def _inside(operation, args):
    """What one of our operators does on a GPU: its launch, and the sums after it."""
    name = operation.overloadpacket.__name__
    way = importlib.import_module(_OURS[name.removesuffix("_backward")].BACKENDS.triton.module)
    empty = tree_map(lambda leaf: leaf.to("meta") if torch.is_tensor(leaf) else leaf, args)
    empty = empty[:3] if name == "lif" else empty
    steps = []

    class Listing(TorchDispatchMode):
        def __torch_dispatch__(self, inner, _types, args=(), kwargs=None):
            steps.append(inner)
            return inner(*args, **kwargs or {})

    with launches.recorded() as launched, Listing():
        empty = [leaf.contiguous() if torch.is_tensor(leaf) else leaf for leaf in empty]
        (way.backward if name.endswith("_backward") else way.forward)(*empty)
    return steps + [operation] * len(launched)


def _run(operation, args, kwargs):
    _judge(operation, args, kwargs)
    owners = {
        id(leaf.real_tensor): leaf
        for leaf in tree_leaves((args, kwargs))
        if isinstance(leaf, Pretended)
    }

    def real(leaf):
        if isinstance(leaf, torch.device):
            return gpu.CPU
        return leaf.real_tensor if isinstance(leaf, Pretended) else leaf

    def pretended(leaf):
        if not torch.is_tensor(leaf):
            return leaf
        if operation._schema.is_mutable and id(leaf) in owners:
            return owners[id(leaf)]
        with torch.inference_mode(leaf.is_inference()):
            return Pretended(leaf)

    plain = tree_map(real, args)
    seen.operations += [operation] if operation.namespace == "aten" else _inside(operation, plain)
    result = operation(*plain, **tree_map(real, kwargs))
    is_home = kwargs.get("device") == gpu.CPU or (
        operation is aten.copy_.default and args[0].is_cpu
    )
    if torch.Tag.inplace_view in operation.tags:
        return return_and_correct_aliasing(operation, args, kwargs, args[0])
    return result if is_home else tree_map(pretended, result)


def _factory(operation):
    def make(*args, **kwargs):
        return Pretended(operation(*args, **kwargs | {"device": gpu.CPU}))

    return make


_LIBRARY = torch.library.Library("aten", "IMPL")
for _name in ("empty.memory_format", "empty_strided.default"):
    _packet, _overload = _name.split(".")
    _operation = getattr(getattr(aten, _packet), _overload)
    _LIBRARY.impl(_operation, _factory(_operation), "PrivateUse1")


def _copy_from(source, target, _non_blocking=False):
    """How ``torch.tensor(…, device=…)`` gets there."""
    return _run(aten.copy_.default, (target, source), {})


def _lstm_cell(from_input, from_state, cell, input_bias=0, state_bias=0):
    """A GPU has it as one operation, and the CPU not at all."""
    gates = from_input + from_state + input_bias + state_bias
    admit, keep, new, show = gates.chunk(4, dim=1)
    cell = keep.sigmoid() * cell + admit.sigmoid() * new.tanh()
    return show.sigmoid() * cell.tanh(), cell, gates


_LIBRARY.impl("_copy_from", _copy_from, "PrivateUse1")
_LIBRARY.impl("_thnn_fused_lstm_cell", _lstm_cell, "AutogradPrivateUse1")
