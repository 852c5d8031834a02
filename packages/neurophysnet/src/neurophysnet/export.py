"""NeuroPhysNet's logits in plain PyTorch, without an eigendecomposition, for ``to_module``."""

import copy

import torch
from torch import Tensor, nn

from neurophysnet.kernels.bimaps import widened
from neurophysnet.kernels.decomposition import eigh_reference
from neurophysnet.paper import tensor_cspnet
from neurophysnet.paper.filter_bank import FilterBank, sections
from neurophysnet.tuned import tangent
from physioprior.models.export.filters import CausalFilter
from physioprior.models.export.linear import Readout, constant
from physioprior.models.export.matrices import clamp_eigenvalues, logm
from physioprior.signals.arrays import Float32Array


class _CSPNet(nn.Module):
    def __init__(self, branch: tensor_cspnet.TensorCSPNet) -> None:
        super().__init__()
        move = branch.norm.move_from(branch.norm.running_mean, eigh_reference)
        self.widen, self.narrow = (
            constant(matrix.numpy(force=True), torch.float64)
            for matrix in (branch.widen, branch.narrow @ move)
        )
        self.temporal = branch.temporal

    def forward(self, covariances: Tensor) -> Tensor:
        x = widened(covariances.flatten(1, 2).transpose(0, 1).double(), self.widen).transpose(0, 1)
        x = self.narrow.mT @ clamp_eigenvalues(x, tensor_cspnet.FLOOR) @ self.narrow
        return self.temporal(logm(clamp_eigenvalues(x, tensor_cspnet.FLOOR)).flatten(1).float())


class _Tangent(nn.Module):
    def __init__(self, branch: tangent.TangentReadout) -> None:
        super().__init__()
        gain = branch.log_gain.detach().exp()
        self.whiteners = constant(branch.whiteners.numpy(), torch.float64)
        self.readout = Readout((gain * branch.weight).numpy(), (gain * branch.bias).numpy())

    def forward(self, covariances: Tensor, _scores: None) -> Tensor:
        whitened = self.whiteners @ covariances.double() @ self.whiteners
        return self.readout(logm(clamp_eigenvalues(whitened, tangent.FLOOR))).float()


class Logits(nn.Module):
    def __init__(
        self, network: nn.Module, bank: FilterBank, gains: Float32Array, samples: int
    ) -> None:
        super().__init__()
        self.bands = nn.ModuleList(CausalFilter(sections(*band), samples) for band in bank.bands)
        self.network, self.bank, self.gains = copy.deepcopy(network), bank, constant(gains)
        if isinstance(self.network.cspnet, tensor_cspnet.TensorCSPNet):
            self.network.cspnet = _CSPNet(self.network.cspnet)
        if isinstance(self.network.tangent, tangent.TangentReadout):
            self.network.tangent = _Tangent(self.network.tangent)

    def forward(self, signals: Tensor) -> Tensor:
        waves, covariances = self.bank.windowed(
            torch.stack([f(signals) for f in self.bands], dim=1)
        )
        return self.network(waves * self.gains, covariances)[0]
