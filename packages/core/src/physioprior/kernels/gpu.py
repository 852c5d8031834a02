"""Choosing a kernel by device, and trusting one for a GPU only after it has matched its twin."""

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

# Runs a way on fixed inputs, on a device, and returns its outputs and gradients.
Trial = Callable[[Any, torch.device], Sequence[Tensor]]


def runs_numba(tensor: Tensor) -> bool:
    return tensor.device.type in NUMBA_DEVICES


def at_full_precision(device: torch.device) -> AbstractContextManager[Any]:
    """A block without autocast."""
    is_on = device.type in ("cpu", "cuda", "mps") and torch.is_autocast_enabled(device.type)
    return torch.autocast(device.type, enabled=False) if is_on else nullcontext()


@contextmanager
def _recording() -> Iterator[None]:
    """Autograd, even inside an operator, where ``enable_grad`` alone has no effect."""
    with torch.inference_mode(False), torch.enable_grad(), at_full_precision(CPU):
        yield


def gradients(
    function: Callable[..., Sequence[Tensor]], inputs: Sequence[Tensor], d_outputs: Sequence[Tensor]
) -> tuple[Tensor, ...]:
    """The backward pass of a twin, which runs its forward pass again."""
    with _recording():
        leaves = [tensor.detach().requires_grad_() for tensor in inputs]
        found = torch.autograd.grad(function(*leaves), leaves, d_outputs, materialize_grads=True)
    return tuple(gradient.clone(memory_format=torch.contiguous_format) for gradient in found)


def random_inputs(device: torch.device, *shapes: Sequence[int]) -> list[Tensor]:
    """Normal numbers that are the same on every device, and cost the caller's generator none."""
    generator = torch.Generator().manual_seed(0)
    like: dict[str, Any] = {"generator": generator, "dtype": torch.float32, "device": CPU}
    return [torch.randn(shape, **like).to(device) for shape in shapes]


@dataclass(eq=False)
class VerifiedGpuKernel:
    """The GPU code in ``module``, which must give on its first use what ``twin`` gives on a CPU."""

    name: str
    module: str
    twin: Any
    trial: Trial
    instead: str = "Plain PyTorch runs in its place, and is slower"
    _verdicts: dict[torch.device, Any] = field(default_factory=dict)  # the module, or None
    _lock: Any = field(default_factory=threading.Lock)

    def on(self, device: torch.device) -> Any:
        """The module, or None where it failed."""
        with self._lock:
            if device not in self._verdicts:
                with self.attempt(device):
                    module = importlib.import_module(self.module)
                    self._compare(module, device)
                    self._verdicts[device] = module
        return self._verdicts[device]

    def has_failed(self, device: torch.device) -> bool:
        return device in self._verdicts and self._verdicts[device] is None

    @contextmanager
    def attempt(self, device: torch.device) -> Iterator[None]:
        """A failure in the block ends the module's use on that device."""
        try:
            yield
        except torch.OutOfMemoryError:
            raise  # which says nothing about the kernel
        except Exception as error:
            self._verdicts[device] = None
            cause = (str(error).strip().splitlines() or [""])[-1][:200]
            warnings.warn(
                f"{self.name} does not work on {device} ({type(error).__name__}: {cause}). "
                f"{self.instead}. Please report it, with the output of `nox -s gpu`.",
                stacklevel=2,
            )

    def _compare(self, module: Any, device: torch.device) -> None:
        with _recording(), at_full_precision(device):
            pairs = zip(self.trial(module, device), self.trial(self.twin, CPU), strict=True)
        for ours, twins in pairs:
            if not (gap := relative_error(ours, twins)) <= _TOLERANCE:
                raise ArithmeticError(f"it differs from its twin by {gap:.2g} of the largest value")


def relative_error(ours: Tensor, twins: Tensor) -> float:
    ours, twins = (tensor.detach().cpu().double() for tensor in (ours, twins))
    return float((ours - twins).abs().max() / twins.abs().max().clamp(min=1e-30))


@dataclass(frozen=True)
class Backends:
    """A kernel in numba and in Triton. Each way has the same methods, on contiguous tensors."""

    numba: Any
    triton: VerifiedGpuKernel

    def run(self, method: str, *args: Any) -> Any:
        args = tuple(
            argument.contiguous() if isinstance(argument, Tensor) else argument for argument in args
        )
        if runs_numba(args[0]):
            return getattr(self.numba, method)(*args)
        device = args[0].device
        if module := self.triton.on(device):
            with self.triton.attempt(device):  # other sizes are compiled anew, and may fail
                return getattr(module, method)(*args)
        with at_full_precision(device):
            return getattr(self.triton.twin, method)(*args)

    def name_on(self, device: torch.device, twin: str) -> str:
        """For the record of a run: what ``kernels="auto"`` uses there."""
        if device.type == "cpu":
            return "fused"
        return twin if device.type == "mps" or self.triton.has_failed(device) else "triton"


def launch(kernel: Any, grid: tuple[int, ...], *args: Any, **constants: Any) -> None:
    """Triton runs on the current GPU, whichever one holds the tensors."""
    with torch.cuda.device_of(args[0]):
        kernel[grid](*args, **{"enable_fp_fusion": True} | constants)  # Triton warns of its default
