"""What all five estimators promise, under the paper's settings and under ours."""

import copy
import inspect
import pickle
import re

import mne
import numpy as np
import pytest
import torch
from sklearn.base import clone, is_classifier
from sklearn.exceptions import NotFittedError
from torch.nn.utils import parameters_to_vector

from neurograph_tsc import NeuroGraphClassifier
from neurophysnet import NeuroPhysNetClassifier
from pa_tcnet import PATCNetClassifier
from physioprior import InputError, load_dataset
from physioprior.studies.bench import installed_papers
from pinnac import PINNACClassifier
from snn_mi import SNNClassifier

ESTIMATORS = [
    PATCNetClassifier,
    SNNClassifier,
    NeuroPhysNetClassifier,
    NeuroGraphClassifier,
    PINNACClassifier,
]
COMMON = {
    "epochs": 1,
    "batch_size": 16,
    "random_state": 3,
    "device": "cpu",
    "kernels": "auto",
    "verbose": False,
}


def test_no_paper_is_missing_here():
    assert {type(paper.benchmark_entry.paper.estimator) for paper in installed_papers()} == set(
        ESTIMATORS
    )


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("kind", "form"),
    [
        (kind, form)
        for kind in ESTIMATORS
        for form in ("paper", "tuned", "repaired")
        if form != "repaired" or form in kind().get_params()
    ],
)
def test_the_contract(kind, form):
    is_ecg = kind is PINNACClassifier
    data = load_dataset("simulated", subjects=[1], form="beats" if is_ecg else "trials")
    about = {} if is_ecg else {"sfreq": data.sfreq, "ch_names": data.ch_names}
    X, y = data.signals.copy(), np.unique(data.labels, return_inverse=True)[1] * 10 + 5
    about |= {"repaired": True, "sfreq": data.sfreq} if form == "repaired" else {}
    model = (kind.tuned if form == "tuned" else kind)(**COMMON, **about)
    assert is_classifier(model)
    assert COMMON.items() <= model.get_params().items()
    with pytest.raises(NotFittedError):
        model.predict(X)

    settings = model.get_params()
    assert model.fit(X, y) is model
    probabilities = copy.deepcopy(model).predict_proba(X)
    assert model.get_params() == settings
    assert model.classes_.tolist() == sorted(set(y))
    np.testing.assert_array_equal(X, data.signals)
    np.testing.assert_allclose(probabilities.sum(axis=1), 1)
    np.testing.assert_array_equal(model.predict(X), model.classes_[probabilities.argmax(axis=1)])
    assert model.score(X, y) == np.mean(model.predict(X) == y)

    model.save("model.safetensors")
    for duplicate in (
        clone(model).fit(X, y),
        pickle.loads(pickle.dumps(model)),
        kind.load("model.safetensors"),
    ):
        np.testing.assert_allclose(duplicate.predict_proba(X), probabilities, atol=1e-6)
    other = clone(model).set_params(random_state=4).fit(X, y)
    assert not torch.equal(*(parameters_to_vector(m.network_.parameters()) for m in (model, other)))
    if not is_ecg:
        epochs = mne.EpochsArray(1e-6 * X, mne.create_info(list(data.ch_names), data.sfreq, "eeg"))
        np.testing.assert_allclose(model.predict_proba(epochs), probabilities, atol=0.01)
    with pytest.raises(InputError, match="NaN"):
        model.predict(np.nan * X)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_the_docstring_lists_exactly_the_settings(estimator):
    """MkDocs cannot check this, since attrs generates the signature."""
    section = re.search(r"Parameters\n-+\n(.*?)\n\nAttributes", inspect.getdoc(estimator), re.S)[1]
    documented = ", ".join(re.findall(r"^(\w[\w, ]*) : ", section, re.M)).split(", ")
    assert sorted(documented) == sorted(estimator().get_params())
