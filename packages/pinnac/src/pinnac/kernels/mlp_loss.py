"""PINNAC-MLP's loss, fused on a CPU. Its layers are so small that torch's overhead dominates."""

from collections.abc import Sequence
from itertools import accumulate
from typing import Any

import torch
from torch import Tensor, nn

from physioprior.kernels.simd.vector import LANES
from physioprior.models.layers import Dropout
from pinnac.kernels import mlp_loss_cpu
from pinnac.kernels.residuals import field_coefficients


class MLPLoss:
    """Equation 10, for a network with heads whose encoder is Linear, ReLU and Dropout layers."""

    def __init__(self, network: Any, dropout: float, confidence_floor: float) -> None:
        heads, fields = network.heads, network.fields
        layers = [layer for layer in network.encoder if isinstance(layer, nn.Linear)]
        self._widths = [layer.out_features for layer in layers]
        self._dropout, self._confidence_floor = Dropout(dropout), float(confidence_floor)
        modules = (*layers, heads.from_features, network.classifier, heads)
        self._weights = [w for module in modules for w in module.parameters(recurse=False)]
        starts = accumulate((w.numel() for w in self._weights), initial=0)
        self._layout = torch.tensor(
            [
                (start, w.numel() // w.shape[-1], w.shape[-1])
                for w, start in zip(self._weights, starts, strict=False)
            ]
        )
        shared = torch.tensor(heads.input_scales), heads.start, heads.speeds, heads.gains
        scales, *pairs = (values.expand(len(fields), -1) for values in shared)
        coefficients = field_coefficients(fields, torch.float32, scales.device).flatten(1)
        columns = scales, heads.driven, heads.trend[:, 0], *pairs, coefficients
        self._constants = torch.cat(columns, dim=1)

    def draw_masks(self, n_beats: int) -> list[Tensor]:
        """The masks that the encoder's dropout layers would draw."""
        return [self._dropout.mask(torch.Size((n_beats, width))) for width in self._widths]

    def __call__(
        self,
        x: Tensor,
        targets: Tensor,
        masks: Sequence[Tensor],
        points: tuple[Tensor, Tensor],
        lambdas: Tensor,
        cross_entropy_weight: float = 1.0,
    ) -> Tensor:
        """``points`` is t and I, each (priors, beats), and ``lambdas`` is (priors,)."""
        inputs = torch.cat([x, *masks, torch.cat(points).T.contiguous()], dim=1)
        with torch.no_grad():
            flat = torch.cat([weight.view(-1) for weight in self._weights])
        n_threads = min(torch.get_num_threads(), -(-len(x) // LANES))
        gradients = flat.new_zeros(n_threads, len(flat) + LANES)
        mlp_loss_cpu.run(
            gradients, flat, self._layout, self._constants, inputs, targets, lambdas,
            self._confidence_floor, cross_entropy_weight,
        )  # fmt: skip
        total = gradients[0] if n_threads == 1 else gradients.sum(dim=0)
        return _KnownGradients.apply(total, *self._weights)


class _KnownGradients(torch.autograd.Function):
    """Gives autograd the kernel's result: the weights' gradients, followed by the loss."""

    @staticmethod
    def forward(ctx: Any, result: Tensor, *weights: Tensor) -> Tensor:
        ctx.gradients, ctx.shapes = result[:-LANES], [weight.shape for weight in weights]
        return result[-1].clone()

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, d_loss: Tensor) -> tuple[Tensor | None, ...]:
        parts = (ctx.gradients * d_loss).split([shape.numel() for shape in ctx.shapes])
        return None, *(part.view(shape) for part, shape in zip(parts, ctx.shapes, strict=True))
