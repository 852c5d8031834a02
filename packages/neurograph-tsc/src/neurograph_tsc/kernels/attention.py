"""Graph attention with edge weights, over many copies of one graph."""

from functools import cache
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from neurograph_tsc.kernels import attention_cpu
from physioprior.kernels.operators import can_fuse_on_cpu, operator, register_backward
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


def attend(x: Tensor, edges: Edges, weights: AttentionWeights) -> tuple[Tensor, Tensor]:
    """``attend_reference``, fused on a CPU, with first derivatives only."""
    if not can_fuse_on_cpu(x, *weights):
        fallback = attend_densely if torch.compiler.is_compiling() else attend_reference
        return fallback(x, edges, weights)
    # The scores are linear in x, so one product gives them along with the messages.
    linear = weights.linear.unflatten(0, weights.source.shape[1:])  # (heads, width, inputs)
    scorers = torch.stack([weights.source[0], weights.target[0]], dim=1) @ linear
    projected = F.linear(x, torch.cat([linear, scorers], dim=1).flatten(0, 1))
    starts = torch.searchsorted(edges.targets, torch.arange(x.shape[1] + 1))
    return _attend(projected, _edge_bias(edges, weights), starts, edges.sources)[:2]


def _edge_bias(edges: Edges, weights: AttentionWeights) -> Tensor:
    """The edge weights' contribution to the attention scores, (edges, heads)."""
    gain = (weights.edge_linear.view_as(weights.edge) * weights.edge).sum(dim=-1)
    return edges.weights[:, None] * gain


def _into_lanes(x: Tensor) -> Tensor:
    """(graphs, a, b) → a new (groups, a, b, LANES)."""
    if padding := -len(x) % LANES:
        x = F.pad(x, (0, 0, 0, 0, 0, padding))
    lanes_last = x.unflatten(0, (-1, LANES)).permute(0, 2, 3, 1)
    return lanes_last.clone(memory_format=torch.contiguous_format)


def _out_of_lanes(x: Tensor, graphs: int) -> Tensor:
    return x.permute(0, 3, 1, 2).contiguous().flatten(0, 1)[:graphs]


def _fake(projected: Tensor, bias: Tensor, *_: Tensor) -> tuple[Tensor, ...]:
    graphs, nodes, rows = projected.shape
    groups = (graphs + LANES - 1) // LANES
    shapes = (graphs, nodes, rows - 2 * bias.shape[1]), (graphs, *bias.shape)
    saved = (groups * LANES * nodes * rows,), (groups * LANES * bias.numel(),)
    return tuple(projected.new_empty(shape) for shape in (*shapes, *saved))


@operator("neurograph_tsc::attend", _fake)
def _attend(
    projected: Tensor, bias: Tensor, starts: Tensor, sources: Tensor
) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """Return the summed messages and the attention, and then two tensors for the backward pass.

    Those are ``projected`` and the attention, in the kernel's layout. They are flattened, since an
    axis of length 1 would make a compiler fix the batch size.
    """
    nodes, graphs = _into_lanes(projected), len(projected)
    groups, n_nodes, rows, _ = nodes.shape
    attention = nodes.new_empty(groups, *bias.shape, LANES)
    out = nodes.new_empty(groups, n_nodes, rows - 2 * bias.shape[1], LANES)
    attention_cpu.forward(nodes, bias.contiguous(), starts, sources.contiguous(), attention, out)
    weights = attention.permute(0, 3, 1, 2).clone(memory_format=torch.contiguous_format)
    saved = nodes.view(-1), attention.view(-1)
    return _out_of_lanes(out, graphs), weights.flatten(0, 1)[:graphs], *saved


def _fake_backward(nodes: Tensor, bias: Tensor, *rest: Tensor) -> tuple[Tensor, Tensor]:
    graphs, n_nodes, features = rest[-2].shape
    return nodes.new_empty(graphs, n_nodes, features + 2 * bias.shape[1]), bias.new_empty(
        bias.shape
    )


@operator("neurograph_tsc::attend_backward", _fake_backward)
def _attend_backward(
    nodes: Tensor, bias: Tensor, starts: Tensor, sources: Tensor, attention: Tensor,
    d_out: Tensor, d_attention: Tensor,
) -> tuple[Tensor, Tensor]:  # fmt: skip
    attention = attention.view(-1, *bias.shape, LANES)
    nodes = nodes.view(len(attention), len(starts) - 1, -1, LANES)
    d_nodes, d_bias = torch.empty_like(nodes), nodes.new_empty(len(nodes), *bias.shape)
    attention_cpu.backward(
        nodes, bias.contiguous(), starts, sources.contiguous(), attention,
        _into_lanes(d_out), _into_lanes(d_attention), d_nodes, d_bias,
    )  # fmt: skip
    return _out_of_lanes(d_nodes, len(d_out)), d_bias.sum(dim=0)


def _differentiate(*args: Tensor) -> tuple[Tensor | None, ...]:
    _, bias, starts, sources, nodes, attention, *d_outputs = args
    return *_attend_backward(nodes, bias, starts, sources, attention, *d_outputs), None, None


register_backward("neurograph_tsc::attend", _differentiate, n_saved=2)
