"""A study of cheap models that can be made to wait, fail or crash. It runs as a command."""

import os
import signal
import time
from pathlib import Path

import numpy as np
import torch
from sklearn.base import BaseEstimator

from physioprior.cli import make_app
from physioprior.studies.declarations import Model, Study, Table


class Guess(BaseEstimator):
    """It obeys files in the working folder: ``ORDER-SUBJECT``, for the subject that is tested."""

    def __init__(self, obedient=False, random_state=None):
        self.obedient, self.random_state = obedient, random_state

    def fit(self, X, y, X_target=None):
        subject = X_target.subjects[0]
        if self.obedient:
            Path(f"pid-{subject}").write_text(str(os.getpid()))
            while Path(f"wait-{subject}").exists():
                time.sleep(0.05)
            if Path(f"fail-{subject}").exists():
                raise ZeroDivisionError("as ordered")
            if Path(f"crash-{subject}").exists():
                os.kill(os.getpid(), signal.SIGKILL)
        torch.manual_seed(self.random_state)
        self.classes_, self.weights_ = np.unique(y), torch.randn(X.shape[1]).numpy()
        return self

    def predict_proba(self, X):
        p = 1 / (1 + np.exp(-X.signals[..., 0] @ self.weights_ / 100))
        return np.c_[p, 1 - p]


MODELS = [
    Model(name, Guess(name == "obedient"), "", sees_target=True) for name in ("plain", "obedient")
]
STUDY = Study("toy", "Toy", "No paper", "simulated", [Table("main", "Main", "loso", MODELS)], None)
app = make_app("toy", "A toy.", "toy:STUDY", datasets="simulated", tables="main")

if __name__ == "__main__":
    app()
