"""Graph attention with edge weights, over many copies of one graph."""

from functools import cache
from typing import Any, NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from neurograph_tsc.kernels import attention_cpu
from physioprior.kernels.launch import fusable
from physioprior.kernels.simd import LANES


class Edges(NamedTuple):
    """Each is (edges,), sorted by target. Every node has an edge to itself."""

    sources: Tensor
    targets: Tensor
    weights: Tensor


class Weights(NamedTuple):
    """Those of ``GATConv(inputs, width, heads, edge_dim=1, bias=False)``."""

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


def attend_reference(x: Tensor, edges: Edges, weights: Weights) -> tuple[Tensor, Tensor]:
    """(graphs, nodes, inputs) → (graphs, nodes, heads · width), and the attention.

    That is (graphs, edges, heads). The copies form one graph for PyTorch Geometric's ``GATConv``.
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


def attend(x: Tensor, edges: Edges, weights: Weights) -> tuple[Tensor, Tensor]:
    """:func:`attend_reference`, fused on a CPU, with first derivatives only."""
    if not fusable(x, *weights):
        return attend_reference(x, edges, weights)
    graphs, nodes, _ = x.shape
    # The scores are linear in x, so one product gives them along with the messages.
    linear = weights.linear.unflatten(0, weights.source.shape[1:])  # (heads, width, inputs)
    scorers = torch.stack([weights.source[0], weights.target[0]], dim=1) @ linear
    projected = F.linear(x, torch.cat([linear, scorers], dim=1).flatten(0, 1))
    edge_gain = (weights.edge_linear.view_as(weights.edge) * weights.edge).sum(dim=-1)
    starts = torch.searchsorted(edges.targets, torch.arange(nodes + 1))
    out, attention = _Fused.apply(
        _into_lanes(projected), edges.weights[:, None] * edge_gain, starts, edges.sources
    )
    return _out_of_lanes(out, graphs), _out_of_lanes(attention, graphs)


def _into_lanes(x: Tensor) -> Tensor:
    """(graphs, a, b) → (groups, a, b, LANES)."""
    if spare := -len(x) % LANES:
        x = F.pad(x, (0, 0, 0, 0, 0, spare))
    return x.unflatten(0, (-1, LANES)).permute(0, 2, 3, 1).contiguous()


def _out_of_lanes(x: Tensor, graphs: int) -> Tensor:
    x = x.permute(0, 3, 1, 2).flatten(0, 1)
    return x if len(x) == graphs else x[:graphs]


class _Fused(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, nodes: Tensor, bias: Tensor, starts: Tensor, sources: Tensor
    ) -> tuple[Tensor, Tensor]:
        groups, count, rows, _ = nodes.shape
        inputs = nodes, bias.contiguous(), starts, sources.contiguous()
        attention = nodes.new_empty(groups, *bias.shape, LANES)
        out = nodes.new_empty(groups, count, rows - 2 * bias.shape[1], LANES)
        attention_cpu.forward(*inputs, attention, out)
        ctx.save_for_backward(*inputs, attention)
        return out, attention

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, d_out: Tensor, d_attention: Tensor) -> tuple[Tensor, Tensor, None, None]:
        nodes, bias, *_ = saved = ctx.saved_tensors
        d_nodes, d_bias = torch.empty_like(nodes), nodes.new_empty(len(nodes), *bias.shape)
        scratch = d_attention.clone(memory_format=torch.contiguous_format)
        attention_cpu.backward(*saved, d_out.contiguous(), scratch, d_nodes, d_bias)
        return d_nodes, d_bias.sum(dim=0), None, None
