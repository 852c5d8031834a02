"""Making a kernel a torch operator, so that ``torch.compile`` and ``torch.export`` can hold it."""

from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import torch
from torch import Tensor
from torch.autograd.forward_ad import unpack_dual

from physioprior._utils.errors import InputError

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# By an operator's name: its function, and that with autograd
_PLAIN: dict[str, Callable[..., Any]] = {}
_DIFFERENTIABLE: dict[str, Callable[..., Any]] = {}


def operator(
    name: str, fake: Callable[..., Any]
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Register a function as ``name``, which is ``"package::operator"``.

    ``fake`` gives empty outputs of the right shapes. The real ones must be contiguous and new.
    """

    def register(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        registered = torch.library.custom_op(name, function, mutates_args=())
        registered.register_fake(fake)

        def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
            if any(map(_has_tangent, args)):  # torch would drop it, and give a derivative of zero
                raise InputError(
                    f"{name} is fused, and has no forward-mode derivative. Use backward(), or the "
                    'plain twin, which a network runs with kernels="reference".'
                )
            # The dispatcher costs more than a small kernel does.
            if _is_watched(args[0]):
                return registered(*args, **kwargs)
            if not torch.is_grad_enabled():
                return function(*args, **kwargs)
            return _DIFFERENTIABLE.get(name, registered)(*args, **kwargs)

        _PLAIN[name] = function
        return call

    return register


def _has_tangent(value: object) -> bool:
    return isinstance(value, Tensor) and unpack_dual(value).tangent is not None


def _is_watched(first: Any) -> bool:
    """By a compiler, a tracer or a transform, which must see the operator."""
    return (
        torch.compiler.is_compiling()
        or torch.jit.is_tracing()  # type: ignore[attr-defined]
        or torch.overrides.has_torch_function((first,))
        or torch._C._are_functorch_transforms_active()
        or not (type(first) is Tensor and first.is_cpu)
    )


def with_first_derivatives(
    name: str, backward: Callable[..., Any], kept: int = 0, constant: int = 0
) -> None:
    """Give an operator its autograd.

    Its last ``kept`` outputs are for the backward pass, and the last ``constant`` pass no gradient.
    ``backward`` gets the inputs, the kept outputs, and the other outputs' gradients.
    """

    def remember(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        outputs = output if isinstance(output, tuple) else (output,)
        ctx.count = len(outputs) - max(kept, constant)
        ctx.mark_non_differentiable(*outputs[ctx.count :])
        ctx.set_materialize_grads(False)  # or each kept output would get a gradient of zeros
        ctx.forms = [(output.shape, output.dtype, output.device) for output in outputs[: ctx.count]]
        saved = (*inputs, *outputs[len(outputs) - kept :])
        ctx.save_for_backward(*(value if isinstance(value, Tensor) else None for value in saved))
        ctx.others = [None if isinstance(value, Tensor) else value for value in saved]

    def differentiate(ctx: Any, *d_outputs: Tensor | None) -> Any:
        pairs = zip(ctx.saved_tensors, ctx.others, strict=True)
        incoming = [
            torch.zeros(shape, dtype=dtype, device=device) if given is None else given
            for given, (shape, dtype, device) in zip(d_outputs, ctx.forms, strict=False)
        ]
        return backward(
            *(other if tensor is None else tensor for tensor, other in pairs), *incoming
        )

    def forward(ctx: Any, *inputs: Any) -> Any:
        remember(ctx, inputs, output := _PLAIN[name](*inputs))
        return output

    methods = {"forward": staticmethod(forward), "backward": staticmethod(differentiate)}
    eager: Any = type(name.replace("::", "_"), (torch.autograd.Function,), methods)
    torch.library.register_autograd(name, differentiate, setup_context=remember)
    _DIFFERENTIABLE[name] = eager.apply


def fusable(*tensors: Tensor) -> bool:
    """Whether the kernels for a CPU take these tensors: float32, on the CPU, not empty."""
    return not torch.is_autocast_enabled("cpu") and all(
        t.is_cpu and t.dtype == torch.float32 and t.numel() > 0 for t in tensors
    )


def fusable_anywhere(*tensors: Tensor) -> bool:
    """For a kernel that is also written in Triton. On a GPU, the caller widens half types."""
    if (device := tensors[0].device).type in ("cpu", "mps"):  # Triton has no code for Apple's GPU
        return fusable(*tensors)
    narrow = (torch.float32, torch.float16, torch.bfloat16)
    return all(t.device == device and t.dtype in narrow and t.numel() > 0 for t in tensors)
