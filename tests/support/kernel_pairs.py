"""Inputs for the fused kernels, and comparing them with their references."""

import torch
from torch import nn
from torch.utils._pytree import tree_leaves

import pa_tcnet.paper.network  # noqa: F401 - these register the operators
import snn_mi.kernels  # noqa: F401


def assert_agree(ours, references, tolerance=2e-4):
    """Each pair agrees to ``tolerance`` times the reference's largest value (or 1)."""
    for index, (one, reference) in enumerate(zip(ours, references, strict=True)):
        limit = tolerance * max(reference.double().abs().max().item(), 1)
        torch.testing.assert_close(
            one.double(), reference.double(), rtol=0, atol=limit, msg=lambda m, i=index: f"{i}: {m}"
        )


def with_gradients(out, inputs):
    weights = torch.randn(out.shape, generator=torch.Generator().manual_seed(1)).to(out)
    return [out, *torch.autograd.grad(out, inputs, weights)]


def ran_fused(out, name):
    """Whether the graph behind ``out`` has a node with this name."""
    nodes, seen = [out.grad_fn], set()
    while nodes:
        seen.add(node := nodes.pop())
        nodes += [parent for parent, _ in node.next_functions if parent and parent not in seen]
    return any(name in type(node).__name__ for node in seen)


def assert_trains_alike(build, inputs, fused_name, tolerance=2e-4):
    """``build(kernels)`` has the same outputs, gradients and running statistics in both modes."""
    results = []
    for kernels in ("auto", "reference"):
        torch.manual_seed(0)
        module = build(kernels)
        for norm in module.modules():
            if isinstance(norm, nn.modules.batchnorm._BatchNorm) and norm.affine:
                nn.init.normal_(norm.bias, std=0.3)
                norm.weight.data[::2] *= -0.7  # which turns a pooling over
        out = tree_leaves(module(*inputs))
        assert ran_fused(out[0], fused_name) == (kernels == "auto")
        leaves = [x for x in (*inputs, *module.parameters()) if getattr(x, "requires_grad", False)]
        joined = torch.cat([part.flatten() for part in out])
        results.append([*with_gradients(joined, leaves), *module.buffers()])
    assert_agree(*results, tolerance)


class Stem(nn.Module):
    def __init__(self, channels, taps=(36, 24, 18), filters=10, depth=3):
        super().__init__()
        count = filters * len(taps)
        self.temporal = nn.ParameterList(0.2 * torch.randn(filters, 1, 1, k) for k in taps)
        self.spatial = nn.Parameter(torch.randn(count * depth, 1, channels, 1))
        self.norms = nn.ModuleList([nn.BatchNorm2d(count), nn.BatchNorm2d(count * depth)])
        for norm in self.norms:  # gains of both signs: a negative one turns the pooling over
            nn.init.uniform_(norm.weight, 0.5, 1.5)
            norm.weight.data *= torch.randn_like(norm.weight).sign()
            nn.init.normal_(norm.bias)
            norm.running_mean.normal_()
            norm.running_var.uniform_(0.5, 2)

    def forward(self, function, x):
        return function(x, list(self.temporal), self.norms[0], self.spatial, self.norms[1])


def scan_inputs(batch, features, length, states, extras=True, device="cpu"):
    torch.manual_seed(0)
    tensors = {
        "u": torch.randn(batch, features, length),
        "delta": torch.rand(batch, features, length),
        "A": -4 * torch.rand(features, states),
        "B": torch.randn(batch, states, length),
        "C": torch.randn(batch, states, length),
    }
    if extras:
        tensors |= {"D": torch.randn(features), "delta_bias": torch.randn(features)}
        tensors["z"] = torch.randn(batch, features, length)
    return {name: tensor.to(device).requires_grad_() for name, tensor in tensors.items()}


def _leaves(*shapes):
    return [torch.randn(shape, requires_grad=True) for shape in shapes]


def _lif():
    constants = [torch.rand(6, requires_grad=True) for _ in range(2)]
    return torch.ops.snn_mi.lif.default, (*_leaves((40, 2, 3)), *constants, 0.7, 1.5)


def _scan():
    inputs = scan_inputs(2, 2, 5, 2, extras=False).values()
    return torch.ops.pa_tcnet.selective_scan.default, (*inputs, *_leaves((2,)))


def _stem():
    inputs = torch.randn(2, 2, 19), *_leaves((5, 7), (15, 2)), torch.randn(15).sign(), [0, 7]
    return torch.ops.pa_tcnet.stem.default, inputs


def _eigh():
    x = torch.randn(2, 3, 5)
    return torch.ops.neurophysnet.eigh.default, (x @ x.mT,)


def _depthwise():
    return torch.ops.pa_tcnet.depthwise.default, (*_leaves((2, 3, 9), (3, 1, 4)), 1)


# Each gives an operator, and small arguments for it.
OPERATORS = {f.__name__[1:]: f for f in (_lif, _scan, _stem, _eigh, _depthwise)}
