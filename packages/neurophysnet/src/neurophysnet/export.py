"""NeuroPhysNet's logits in plain PyTorch, without an eigendecomposition, for ``to_module``."""

import copy

import torch
from torch import Tensor, nn

from neurophysnet.kernels.bimaps import widening_bimap
from neurophysnet.kernels.decomposition import eigh_reference
from neurophysnet.paper import tensor_cspnet
from neurophysnet.paper.filter_bank import FilterBank, band_pass_sos
from neurophysnet.tuned import tangent
from physioprior.models.export.filters import CausalFilter
from physioprior.models.export.linear import Readout, constant
from physioprior.models.export.matrices import clamp_eigenvalues, logm
from physioprior.signals.arrays import Float32Array


class _PlainTensorCSPNet(nn.Module):
    def __init__(self, branch: tensor_cspnet.TensorCSPNet) -> None:
        super().__init__()
        centring = branch.norm.centring_transform(branch.norm.running_mean, eigh_reference)
        self.widen, self.narrow = (
            constant(matrix.numpy(force=True), torch.float64)
            for matrix in (branch.widen, branch.narrow @ centring)
        )
        self.temporal = branch.temporal

    def forward(self, covariances: Tensor) -> Tensor:
        x = widening_bimap(
            covariances.flatten(1, 2).transpose(0, 1).double(), self.widen
        ).transpose(0, 1)
        floor = tensor_cspnet.EIGENVALUE_FLOOR
        x = self.narrow.mT @ clamp_eigenvalues(x, floor) @ self.narrow
        return self.temporal(logm(clamp_eigenvalues(x, floor)).flatten(1).float())


class _PlainTangentReadout(nn.Module):
    def __init__(self, branch: tangent.TangentReadout) -> None:
        super().__init__()
        gain = branch.log_gain.detach().exp()
        self.whiteners = constant(branch.whiteners.numpy(), torch.float64)
        self.readout = Readout((gain * branch.weight).numpy(), (gain * branch.bias).numpy())

    def forward(self, covariances: Tensor, _scores: None) -> Tensor:
        whitened = self.whiteners @ covariances.double() @ self.whiteners
        return self.readout(logm(clamp_eigenvalues(whitened, tangent.EIGENVALUE_FLOOR))).float()


class Logits(nn.Module):
    """The filter bank and the network: (trials, channels, samples) → (trials, classes)."""

    def __init__(
        self, network: nn.Module, bank: FilterBank, gains: Float32Array, samples: int
    ) -> None:
        super().__init__()
        self.bands = nn.ModuleList(
            CausalFilter(band_pass_sos(*band), samples) for band in bank.bands
        )
        self.network, self.bank, self.gains = copy.deepcopy(network), bank, constant(gains)
        if isinstance(self.network.cspnet, tensor_cspnet.TensorCSPNet):
            self.network.cspnet = _PlainTensorCSPNet(self.network.cspnet)
        if isinstance(self.network.tangent, tangent.TangentReadout):
            self.network.tangent = _PlainTangentReadout(self.network.tangent)

    def forward(self, signals: Tensor) -> Tensor:
        filtered = torch.stack([band_pass(signals) for band_pass in self.bands], dim=1)
        band_signals, covariances = self.bank.network_inputs(filtered)
        return self.network(band_signals * self.gains, covariances)[0]
