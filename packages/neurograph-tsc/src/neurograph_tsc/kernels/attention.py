"""Graph attention with edge weights, over many copies of one graph."""

import math
from functools import cache
from typing import Any, NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from neurograph_tsc.kernels import attention_cpu
from physioprior._utils.errors import InputError
from physioprior.kernels.simd.memory import padded
from physioprior.kernels.simd.vector import LANES


class Edges(NamedTuple):
    """Each is (edges,), sorted by target. Every node has an edge to itself."""

    sources: Tensor
    targets: Tensor
    weights: Tensor


class AttentionWeights(NamedTuple):
    """The parameters of ``GATConv(inputs, width, heads, edge_dim=1, bias=False)``."""

    linear: Tensor  # (heads · width, inputs)
    edge_linear: Tensor  # (heads · width, 1)
    source: Tensor  # (1, heads, width), as are the next two
    target: Tensor
    edge: Tensor


_GAT_NAMES = ("lin.weight", "lin_edge.weight", "att_src", "att_dst", "att_edge")


@cache
def _gat(inputs: int, heads: int, width: int) -> nn.Module:
    from torch_geometric.nn import GATConv  # it takes seconds to import

    with torch.random.fork_rng([]):  # its own weights are never used
        return GATConv(inputs, width, heads, edge_dim=1, add_self_loops=False, bias=False)


def attend_reference(x: Tensor, edges: Edges, weights: AttentionWeights) -> tuple[Tensor, Tensor]:
    """Map (graphs, nodes, inputs) to (graphs, nodes, heads · width) with ``GATConv``.

    Also return the attention (graphs, edges, heads). The copies are joined into one graph.
    """
    graphs, nodes, inputs = x.shape
    offsets = nodes * torch.arange(graphs, device=x.device)[:, None]
    index = torch.stack([edges.sources + offsets, edges.targets + offsets]).flatten(1)
    out, (_, attention) = torch.func.functional_call(
        _gat(inputs, *weights.source.shape[1:]),
        dict(zip(_GAT_NAMES, weights, strict=True)),
        (x.flatten(0, 1), index, edges.weights.repeat(graphs)),
        {"return_attention_weights": True},
    )
    return out.unflatten(0, (graphs, nodes)), attention.unflatten(0, (graphs, -1))


def attend_densely(x: Tensor, edges: Edges, weights: AttentionWeights) -> tuple[Tensor, Tensor]:
    """``attend_reference`` on all pairs of nodes, which every compiler and runtime supports."""
    messages = F.linear(x, weights.linear).unflatten(2, weights.source.shape[1:]).transpose(1, 2)
    source, target = (
        messages @ vector[0, :, :, None] for vector in (weights.source, weights.target)
    )
    bias = x.new_full((x.shape[1], x.shape[1], weights.edge.shape[1]), -torch.inf)
    bias = bias.index_put((edges.targets, edges.sources), _edge_bias(edges, weights).to(x.dtype))
    scores = target + source.mT + bias.permute(2, 0, 1)  # (graphs, heads, targets, sources)
    attention = F.leaky_relu(scores, attention_cpu.SLOPE).softmax(dim=3)
    out = (attention @ messages).transpose(1, 2).flatten(2)
    return out, attention[:, :, edges.targets, edges.sources].mT


def attend_to_patches(
    x: Tensor, patch: int, edges: Edges, weights: AttentionWeights, residual: nn.Linear
) -> tuple[Tensor, Tensor]:
    """``GraphAttention`` in one CPU kernel. ``x`` gets no gradient."""
    if (n_nodes := int(edges.targets[-1]) + 1) != x.shape[1]:  # the kernel checks no bounds
        raise InputError(
            f"x has {x.shape[1]} nodes, and the graph {n_nodes}. Pass one signal each."
        )
    # The scores are linear in x, so one product gives them along with the messages.
    linear = weights.linear.unflatten(0, weights.source.shape[1:])  # (heads, width, inputs)
    scorers = torch.stack([weights.source[0], weights.target[0]], dim=1) @ linear
    projection = torch.cat([torch.cat([linear, scorers], dim=1).flatten(0, 1), residual.weight])
    starts = torch.searchsorted(edges.targets, torch.arange(x.shape[1] + 1))
    return _Attention.apply(
        x.unfold(2, patch, patch).contiguous(),
        projection,
        residual.bias,
        _edge_bias(edges, weights).contiguous(),
        starts,
        edges.sources.contiguous(),
    )


def _edge_bias(edges: Edges, weights: AttentionWeights) -> Tensor:
    """The edge weights' contribution to the attention scores, (edges, heads)."""
    gain = (weights.edge_linear.view_as(weights.edge) * weights.edge).sum(dim=-1)
    return edges.weights[:, None] * gain


class _Attention(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, x: Tensor, projection: Tensor, offset: Tensor, bias: Tensor, *graph: Tensor
    ) -> tuple[Tensor, Tensor]:
        batch, n_nodes, steps, _ = x.shape
        groups = math.ceil(batch * steps / LANES)
        nodes = x.new_empty(groups, n_nodes, len(projection), LANES)
        attention = x.new_empty(groups, *bias.shape, LANES)
        out, by_step = (
            x.new_empty(batch, steps, n_nodes, len(offset)),
            x.new_empty(batch, steps, len(bias)),
        )
        attention_cpu.forward(
            nodes, attention, x, projection, offset, bias, *graph,
            out.view(batch * steps, -1), by_step.flatten(0, 1),
        )  # fmt: skip
        ctx.save_for_backward(nodes, attention, x, bias, *graph)
        return out, by_step.mean(dim=1) / bias.shape[1]

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, d_out: Tensor, d_mean: Tensor) -> tuple[Tensor | None, ...]:
        nodes, _, x, bias, *_ = ctx.saved_tensors
        (batch, _, steps, patch), (groups, _, n_rows, _) = x.shape, nodes.shape
        d_by_step = (d_mean / (steps * bias.shape[1])).repeat_interleave(steps, dim=0)
        d_projection = x.new_zeros(groups, n_rows, padded(patch))
        d_offset, d_bias = x.new_zeros(groups, d_out.shape[3]), x.new_empty(groups, *bias.shape)
        attention_cpu.backward(
            *ctx.saved_tensors, d_out.contiguous().view(batch * steps, -1), d_by_step,
            d_projection, d_offset, d_bias,
        )  # fmt: skip
        by_group = d_projection[..., :patch], d_offset, d_bias
        return None, *(gradient.sum(dim=0) for gradient in by_group), None, None
