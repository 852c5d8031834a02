"""The shared baselines as rows of a table."""

from physioprior.signals.processing.filters import check_band
from physioprior.studies.baselines.convnets import ConvNetClassifier, braindecode_models
from physioprior.studies.baselines.csp import FILTER_BANK, CSPClassifier
from physioprior.studies.baselines.tangent_space import TangentSpaceClassifier
from physioprior.studies.declarations import Model

_EPOCHS = {"smoke": {"epochs": 1}, "quick": {"epochs": 30}, "paper": {"epochs": 200}}

TANGENT_SPACE = Model(
    "tangent-space",
    TangentSpaceClassifier(),
    "Logistic regression on 8–30 Hz covariances, regularised by cross-validation over the "
    "training subjects.",
)
TANGENT_SPACE_ALIGNED = Model(
    "tangent-space-aligned",
    TangentSpaceClassifier(),
    "The tangent-space model, with each subject centred on their own mean covariance.",
    sees_target=True,
)
CSP_LDA = Model(
    "csp-lda", CSPClassifier(), "Six common spatial patterns at 8–30 Hz, and shrinkage LDA."
)
FBCSP = Model(
    "fbcsp",
    CSPClassifier(bands=FILTER_BANK, n_components=4),
    "Filter-bank CSP: four patterns in each of nine bands from 4 to 40 Hz, selection by mutual "
    "information, and shrinkage LDA.",
    check_data=lambda trials: check_band(FILTER_BANK[-1], trials.sfreq),
)
EEGNET = Model(
    "eegnet",
    ConvNetClassifier(architecture="eegnet"),
    "braindecode's EEGNet on 8–30 Hz.",
    budgets=_EPOCHS,
    requires=braindecode_models,
)
SHALLOW = Model(
    "shallow",
    ConvNetClassifier(architecture="shallow", learning_rate=0.0006),
    "braindecode's ShallowFBCSPNet on 8–30 Hz.",
    budgets=_EPOCHS,
    requires=braindecode_models,
)
