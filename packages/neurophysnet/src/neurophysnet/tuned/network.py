"""The public network: the paper's, with our tangent readout as an alternative to Tensor-CSPNet."""

from torch import Tensor, nn

from neurophysnet.paper.network import TwoBranchNetwork
from neurophysnet.tuned.tangent import TangentReadout
from physioprior._utils.errors import InputError, check_choice
from physioprior.kernels import KERNELS

GEOMETRIES = ("tensor-cspnet", "tangent", "none")


class NeuroPhysNet(TwoBranchNetwork):
    """The NeuroPhysNet network: a physics branch, a covariance branch and a joint classifier.

    It does no filtering or windowing.

    Parameters
    ----------
    n_chans : int
        Number of channels.
    n_times : int
        Samples in one window of the band signals.
    n_outputs : int, default=4
        Number of classes.
    n_windows : int, default=2
        Time windows per trial.
    n_bands : int, default=9
        Number of frequency bands.
    physics : bool, default=True
        Use the physics branch, which estimates the states v and w from the band signals.
    geometry : {"tensor-cspnet", "tangent", "none"}, default="tensor-cspnet"
        The branch that reads the covariances. `"tangent"` is our linear readout, whose scores are
        added to the logits. It is zero until it is fitted in closed form, as
        `NeuroPhysNetClassifier` does.
    points : int, default=64
        Time points of v and w in one window.
    hidden : int, default=32
        Hidden units of the joint classifier. With 0, it is linear.
    dropout : float, default=0.5
        Dropout probability after the physics branch's convolutions.
    kernels : {"auto", "reference"}, default="auto"
        `"reference"` runs plain PyTorch, with `torch.linalg.eigh`, in place of the fused kernels.
    taps : int, default=1
        Length of the physics branch's first convolution, in samples. It must be odd.

    Raises
    ------
    InputError
        If both branches are off, or if `geometry` or `kernels` is unknown.
    """

    def __init__(
        self,
        n_chans: int,
        n_times: int,
        n_outputs: int = 4,
        *,
        n_windows: int = 2,
        n_bands: int = 9,
        physics: bool = True,
        geometry: str = "tensor-cspnet",
        points: int = 64,
        hidden: int = 32,
        dropout: float = 0.5,
        kernels: str = "auto",
        taps: int = 1,
    ) -> None:
        check_choice("geometry", geometry, GEOMETRIES)
        check_choice("kernels", kernels, KERNELS)
        if not physics and geometry == "none":
            raise InputError("Both branches are off. Set physics=True, or choose a geometry.")
        super().__init__(
            n_chans,
            n_times,
            n_outputs,
            n_windows=n_windows,
            n_bands=n_bands,
            cspnet=geometry == "tensor-cspnet",
            physics=physics,
            points=points,
            hidden=hidden,
            dropout=dropout,
            kernels=kernels,
            taps=taps,
        )
        self.tangent = (
            TangentReadout(n_chans, n_windows, n_bands, n_outputs, kernels)
            if geometry == "tangent"
            else None
        )
        if self.tangent and self.classifier:  # the physics branch's correction starts at zero
            for weight in self.classifier[-1].parameters():
                nn.init.zeros_(weight)

    def forward(
        self, signals: Tensor, covariances: Tensor, scores: Tensor | None = None
    ) -> tuple[Tensor, Tensor | None]:
        """Classify a batch of trials.

        Parameters
        ----------
        signals : Tensor, shape (batch, n_windows, n_times, n_bands * n_chans)
            The band signals, scaled to about unit RMS.
        covariances : Tensor, shape (batch, n_windows, n_bands, n_chans, n_chans)
            Their covariances, in µV².
        scores : Tensor, shape (batch, n_outputs), optional
            Used in place of the tangent readout's scores, such as leave-one-out scores in training.

        Returns
        -------
        logits : Tensor, shape (batch, n_outputs)
            The logits.
        states : Tensor or None, shape (batch, n_windows, 2, n_chans, points)
            The potential v and the recovery w, or None without `physics`.
        """
        if self.tangent and not self.classifier:
            return self.tangent(covariances, scores), None
        logits, states = super().forward(signals, covariances)
        if self.tangent:
            logits = logits + self.tangent(covariances, scores)
        return logits, states
