"""The shared baselines as rows of a table."""

from physioprior.studies.baselines.convnets import ConvNetClassifier, braindecode_models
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
