"""PA-TCNet's repaired prior on PhysioNet subjects on whom nothing was chosen.

The models of the table ``priors`` train on the source subjects, with all target subjects' trials
as one unlabelled target. Missing subjects are downloaded.
"""

import argparse
from collections.abc import Sequence

import numpy as np

from pa_tcnet.study.rows import PRIOR_VARIANTS
from physioprior import Trials, load_dataset
from physioprior.evaluation import confidence_interval
from physioprior.studies.declarations import Model
from physioprior.studies.runs.cells import one_thread

WITHOUT, REPAIRED = "pa-tcnet-no-prior", "pa-tcnet-repaired"


def accuracies(model: Model, source: Trials, target: Trials, budget: str, seed: int) -> list[float]:
    """One accuracy for each target subject."""
    assert target.subjects is not None
    estimator = model.make_estimator(budget, seed, "cpu")
    with one_thread():
        estimator.fit(source.unlabelled(), source.labels, source.subjects, target.unlabelled())
        is_correct = estimator.predict(target.unlabelled()) == target.labels
    return [is_correct[target.subjects == name].mean() for name in np.unique(target.subjects)]


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", help="the data set's folder")
    parser.add_argument("--source", type=int, nargs="+", default=[*range(1, 16), 42])
    parser.add_argument("--target", type=int, nargs="+", default=range(16, 24))
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--budget", choices=("smoke", "quick"), default="quick")
    args = parser.parse_args(arguments)
    if len(set(args.target)) < 2 or set(args.source) & set(args.target):
        parser.error("--target needs two or more subjects, and none that is in --source")
    source, target = (
        load_dataset("physionet-mi", args.data, subjects=subjects)
        for subjects in (args.source, args.target)
    )

    means = {}  # over the seeds, for each subject
    for model in (model for model in PRIOR_VARIANTS if model.name in (WITHOUT, REPAIRED)):
        runs = [accuracies(model, source, target, args.budget, seed) for seed in range(args.seeds)]
        means[model.name] = np.mean(runs, axis=0)
        print(f"{model.name}: {means[model.name].mean():.1%}", flush=True)
    gains = 100 * (means[REPAIRED] - means[WITHOUT])
    interval = confidence_interval(gains.tolist())
    assert interval is not None
    print(
        f"Gain at the {args.budget} budget: {gains.mean():+.1f} points; 95% interval over "
        f"{len(gains)} subjects, {interval[0]:+.1f} to {interval[1]:+.1f}."
    )


if __name__ == "__main__":
    main()
