"""Registering a kernel as a torch operator, for ``torch.compile`` and ``torch.export``."""

from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import torch
from torch import Tensor
from torch.autograd.forward_ad import unpack_dual

from physioprior._utils.errors import InputError

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# By operator name: its plain function, and that function with autograd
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
                    'reference, which a network runs with kernels="reference".'
                )
            # The dispatcher costs more than a small kernel does.
            if _needs_dispatcher(args[0]):
                return registered(*args, **kwargs)
            if not torch.is_grad_enabled():
                return function(*args, **kwargs)
            return _DIFFERENTIABLE.get(name, registered)(*args, **kwargs)

        _PLAIN[name] = function
        return call

    return register


def _has_tangent(value: object) -> bool:
    return isinstance(value, Tensor) and unpack_dual(value).tangent is not None


def _needs_dispatcher(first: Any) -> bool:
    """Whether a compiler, tracer or transform must see the operator, or it is not on the CPU."""
    return (
        torch.compiler.is_compiling()
        or torch.jit.is_tracing()  # type: ignore[attr-defined]
        or torch.overrides.has_torch_function((first,))
        or torch._C._are_functorch_transforms_active()
        or not (type(first) in (Tensor, torch.nn.Parameter) and first.is_cpu)
    )


def register_backward(
    name: str, backward: Callable[..., Any], n_saved: int = 0, n_constant: int = 0
) -> None:
    """Register the backward pass of an operator.

    The two counts are of the last outputs: those that are saved for the backward pass, and those
    that have no gradient. ``backward`` gets the inputs, the saved outputs, and the gradients of the
    other outputs.
    """

    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        outputs = output if isinstance(output, tuple) else (output,)
        n_differentiable = len(outputs) - max(n_saved, n_constant)
        ctx.mark_non_differentiable(*outputs[n_differentiable:])
        ctx.set_materialize_grads(False)  # or each saved output would get a gradient of zeros
        ctx.output_specs = [(y.shape, y.dtype, y.device) for y in outputs[:n_differentiable]]
        saved = (*inputs, *outputs[len(outputs) - n_saved :])
        ctx.save_for_backward(*(value if isinstance(value, Tensor) else None for value in saved))
        ctx.non_tensors = [None if isinstance(value, Tensor) else value for value in saved]

    def differentiate(ctx: Any, *d_outputs: Tensor | None) -> Any:
        pairs = zip(ctx.saved_tensors, ctx.non_tensors, strict=True)
        saved = [other if tensor is None else tensor for tensor, other in pairs]
        gradients = [
            torch.zeros(shape, dtype=dtype, device=device) if gradient is None else gradient
            for gradient, (shape, dtype, device) in zip(d_outputs, ctx.output_specs, strict=False)
        ]
        return backward(*saved, *gradients)

    def forward(ctx: Any, *inputs: Any) -> Any:
        output = _PLAIN[name](*inputs)
        setup_context(ctx, inputs, output)
        return output

    methods = {"forward": staticmethod(forward), "backward": staticmethod(differentiate)}
    eager: Any = type(name.replace("::", "_"), (torch.autograd.Function,), methods)
    torch.library.register_autograd(name, differentiate, setup_context=setup_context)
    _DIFFERENTIABLE[name] = eager.apply


def can_fuse_on_cpu(*tensors: Tensor) -> bool:
    """Whether the CPU kernels accept these tensors: float32, on the CPU, and not empty."""
    are_supported = all(t.is_cpu and t.dtype == torch.float32 and t.numel() > 0 for t in tensors)
    return are_supported and not torch.is_autocast_enabled("cpu")


def is_eager_on_cpu(*tensors: Tensor) -> bool:
    """Whether a CPU kernel may run as a plain ``autograd.Function``, and not as an operator.

    Compilers, tracers and ``torch.func`` cannot see through one, so they get the reference.
    """
    is_eager = not (_needs_dispatcher(tensors[0]) or any(map(_has_tangent, tensors)))
    return is_eager and can_fuse_on_cpu(*tensors)


def can_fuse(*tensors: Tensor) -> bool:
    """The same for a kernel that is also in Triton. On a GPU, the caller upcasts half types."""
    if (device := tensors[0].device).type in ("cpu", "mps"):  # Triton has no code for Apple's GPU
        return can_fuse_on_cpu(*tensors)
    dtypes = (torch.float32, torch.float16, torch.bfloat16)
    return all(t.device == device and t.dtype in dtypes and t.numel() > 0 for t in tensors)
