"""The settings that we add to the paper's, and our best values."""

from neurograph_tsc.paper.method import PaperSettings
from physioprior._utils.errors import InputError, check_choice, check_number
from physioprior.models.settings import has_settings

TUNED_SETTINGS = {
    "relative": True,
    "remove_artefacts": False,
    "batch_norm": False,  # its inputs are already centred on the subject
    "neural_mass_weight": 0.0,
    "band_power_weight": 0.0,
    "patience": None,
    "epochs": 15,
    "learning_rate": 0.003,
    "weight_decay": 0.001,
    "schedule": "cosine",
}


@has_settings
class ExtendedSettings(PaperSettings):
    relative: bool = False
    readout_weight: float = 0.85
    centring: str = "target"
    repaired: bool = False

    def _check_settings(self) -> None:
        super()._check_settings()
        check_number("readout_weight", self.readout_weight, 0, 1)
        check_choice("centring", self.centring, ("target", "call"))
        if self.relative and self.repaired:
            raise InputError(
                "The repaired terms are for the paper's network. Set relative=False or "
                "repaired=False."
            )
        if self.relative and (self.neural_mass_weight or self.band_power_weight):
            raise InputError(
                "With relative=True the network reads no waveform, and so reconstructs none. Set "
                "neural_mass_weight and band_power_weight to 0."
            )
