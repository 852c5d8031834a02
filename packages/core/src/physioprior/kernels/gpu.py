"""Choosing a kernel by device, and checking a GPU kernel against its PyTorch reference."""

import importlib
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor

CPU = torch.device("cpu")
NUMBA_DEVICES = {"cpu"}  # tests empty it, so that Triton's interpreter gets the CPU's tensors

_TOLERANCE = 2e-3  # of a result's largest value

# Takes a backend, a device and any sizes, and returns the outputs and gradients for fixed inputs.
SelfTest = Callable[..., Sequence[Tensor]]
Sizes = tuple[int, ...]


def compiled_like(size: int, ordinary: int) -> int:
    """A small size with the same code as ``size``. Triton compiles 1 and multiples of 16 apart."""
    return 1 if size == 1 else ordinary if size % 16 else ordinary + -ordinary % 16


def runs_numba(tensor: Tensor) -> bool:
    return tensor.device.type in NUMBA_DEVICES


def at_full_precision(device: torch.device) -> AbstractContextManager[Any]:
    """A block without autocast."""
    is_on = device.type in ("cpu", "cuda", "mps") and torch.is_autocast_enabled(device.type)
    return torch.autocast(device.type, enabled=False) if is_on else nullcontext()


@contextmanager
def _with_autograd() -> Iterator[None]:
    """Enable autograd even inside an operator, where ``enable_grad`` alone has no effect."""
    with torch.inference_mode(False), torch.enable_grad(), at_full_precision(CPU):
        yield


def gradients(
    function: Callable[..., Sequence[Tensor]], inputs: Sequence[Tensor], d_outputs: Sequence[Tensor]
) -> tuple[Tensor, ...]:
    """The backward pass of a plain PyTorch ``function``, which reruns its forward pass."""
    with _with_autograd():
        leaves = [tensor.detach().requires_grad_() for tensor in inputs]
        grads = torch.autograd.grad(function(*leaves), leaves, d_outputs, materialize_grads=True)
    return tuple(gradient.clone(memory_format=torch.contiguous_format) for gradient in grads)


def random_inputs(device: torch.device, *shapes: Sequence[int]) -> list[Tensor]:
    """Normal random numbers that are the same on every device, from a separate generator."""
    generator = torch.Generator().manual_seed(0)
    options: dict[str, Any] = {"generator": generator, "dtype": torch.float32, "device": CPU}
    return [torch.randn(shape, **options).to(device) for shape in shapes]


@dataclass(eq=False)
class VerifiedGpuKernel:
    """The GPU code in ``module``. On first use, its results must match ``reference`` on the CPU.

    Other sizes can compile to other code, so each is tested on its first use too.
    """

    name: str
    module: str
    reference: Any
    self_test: SelfTest
    fallback_note: str = "Plain PyTorch runs in its place, and is slower"
    _verdicts: dict[torch.device, Any] = field(default_factory=dict)  # tested sizes, or None
    _module: Any = None
    _lock: Any = field(default_factory=threading.Lock)

    def module_for(self, device: torch.device, sizes: Sizes = ()) -> Any:
        """Return the module, verified at ``sizes``, or None if it failed on ``device``."""
        with self._lock:
            tested = self._verdicts.get(device, frozenset())
            if tested is not None and sizes not in tested:
                with self.disabling_on_error(device):
                    self._module = importlib.import_module(self.module)
                    self._compare(device, sizes)
                    self._verdicts[device] = tested | {sizes}
        return None if self.has_failed(device) else self._module

    def has_failed(self, device: torch.device) -> bool:
        return device in self._verdicts and self._verdicts[device] is None

    @contextmanager
    def disabling_on_error(self, device: torch.device) -> Iterator[None]:
        """If the block fails, warn, and stop using the module on ``device``."""
        try:
            yield
        except torch.OutOfMemoryError:
            raise  # which says nothing about the kernel
        except Exception as error:
            self._verdicts[device] = None
            cause = (str(error).strip().splitlines() or [""])[-1][:200]
            warnings.warn(
                f"{self.name} does not work on {device} ({type(error).__name__}: {cause}). "
                f"{self.fallback_note}. Please report it, with the output of `nox -s gpu`.",
                stacklevel=2,
            )

    def _compare(self, device: torch.device, sizes: Sizes) -> None:
        with _with_autograd(), at_full_precision(device):
            ours = self.self_test(self._module, device, *sizes)
            pairs = zip(ours, self.self_test(self.reference, CPU, *sizes), strict=True)
        for actual, expected in pairs:
            if not (error := relative_error(actual, expected)) <= _TOLERANCE:
                raise ArithmeticError(
                    f"it differs from its reference by {error:.2g} of the largest value"
                )


def relative_error(actual: Tensor, expected: Tensor) -> float:
    actual, expected = (tensor.detach().cpu().double() for tensor in (actual, expected))
    return float((actual - expected).abs().max() / expected.abs().max().clamp(min=1e-30))


@dataclass(frozen=True)
class Backends:
    """A kernel in numba and in Triton. Both have the same methods, on contiguous tensors."""

    numba: Any
    triton: VerifiedGpuKernel
    # For a call's arguments: the sizes of a self-test that runs the same code
    test_sizes: Callable[..., Sizes]

    def run(self, method: str, *args: Any) -> Any:
        args = tuple(arg.contiguous() if isinstance(arg, Tensor) else arg for arg in args)
        if runs_numba(args[0]):
            return getattr(self.numba, method)(*args)
        device = args[0].device
        if module := self.triton.module_for(device, self.test_sizes(*args)):
            with self.triton.disabling_on_error(device):  # a new size compiles again
                return getattr(module, method)(*args)
        with at_full_precision(device):
            return getattr(self.triton.reference, method)(*args)

    def backend_name(self, device: torch.device, reference: str) -> str:
        """The name of the backend that ``kernels="auto"`` uses on ``device``, for the record."""
        if device.type == "cpu":
            return "fused"
        return reference if device.type == "mps" or self.triton.has_failed(device) else "triton"


def launch(kernel: Any, grid: tuple[int, ...], *args: Any, **constants: Any) -> None:
    """Launch a Triton kernel on the GPU that holds its tensors, and not the current one."""
    with torch.cuda.device_of(args[0]):
        kernel[grid](*args, **{"enable_fp_fusion": True} | constants)  # Triton warns of its default
