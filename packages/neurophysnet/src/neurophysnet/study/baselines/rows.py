"""The paper's eight baselines as rows of a table."""

from dataclasses import replace

from neurophysnet.classifier import NeuroPhysNetClassifier
from neurophysnet.study.baselines.mdm import MDMClassifier
from neurophysnet.study.baselines.spdnet import SPDNetClassifier, spd_learn_models
from physioprior.studies.baselines.convnets import ConvNetClassifier
from physioprior.studies.baselines.rows import EEGNET, FBCSP, SHALLOW, TANGENT_SPACE
from physioprior.studies.declarations import Model

BUDGETS = {"smoke": {"epochs": 1}, "quick": {"epochs": 60}}

TENSOR_CSPNET = Model(
    "tensor-cspnet",
    NeuroPhysNetClassifier(physics=False, hidden=0, batch_size=29),
    "NeuroPhysNet's covariance branch alone, with its authors' linear classifier and batch size.",
    BUDGETS,
)
BASELINES = [
    TENSOR_CSPNET,
    FBCSP,
    EEGNET,
    replace(SHALLOW, description=f"The paper's ConvNet: {SHALLOW.description}"),
    replace(
        EEGNET,
        name="fbcnet",
        estimator=ConvNetClassifier(
            architecture="fbcnet", band=None, learning_rate=0.001, weight_decay=0.0
        ),
        description="braindecode's FBCNet, with its own nine bands.",
    ),
    Model("mdm", MDMClassifier(), "pyRiemann's minimum distance to the mean, 8–30 Hz."),
    replace(
        TANGENT_SPACE,
        description="The paper's TSM: logistic regression on 8–30 Hz covariances in pyRiemann's "
        "tangent space, regularised by cross-validation on the training data.",
    ),
    Model(
        "spdnet",
        SPDNetClassifier(),
        "spd_learn's SPDNet on 8–30 Hz covariances.",
        BUDGETS,
        requires=spd_learn_models,
    ),
]
