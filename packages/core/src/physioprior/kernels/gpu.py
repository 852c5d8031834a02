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

# Runs a backend on fixed inputs, on a device, and returns its outputs and gradients.
SelfTest = Callable[[Any, torch.device], Sequence[Tensor]]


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
    """The GPU code in ``module``. On first use, its results must match ``reference`` on the CPU."""

    name: str
    module: str
    reference: Any
    self_test: SelfTest
    fallback_note: str = "Plain PyTorch runs in its place, and is slower"
    _verdicts: dict[torch.device, Any] = field(default_factory=dict)  # the module, or None
    _lock: Any = field(default_factory=threading.Lock)

    def module_for(self, device: torch.device) -> Any:
        """Return the verified module, or None if it failed on ``device``."""
        with self._lock:
            if device not in self._verdicts:
                with self.disabling_on_error(device):
                    module = importlib.import_module(self.module)
                    self._compare(module, device)
                    self._verdicts[device] = module
        return self._verdicts[device]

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

    def _compare(self, module: Any, device: torch.device) -> None:
        with _with_autograd(), at_full_precision(device):
            pairs = zip(
                self.self_test(module, device), self.self_test(self.reference, CPU), strict=True
            )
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

    def run(self, method: str, *args: Any) -> Any:
        args = tuple(arg.contiguous() if isinstance(arg, Tensor) else arg for arg in args)
        if runs_numba(args[0]):
            return getattr(self.numba, method)(*args)
        device = args[0].device
        if module := self.triton.module_for(device):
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
