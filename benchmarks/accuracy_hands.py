"""The shipped model's recipe on PhysioNet people whom it leaves out, montage by montage.

It needs ``eegmmidb`` in ``$PHYSIOPRIOR_DATA``. Each third of a person's trials is scored in turn,
and the other two calibrate.
"""

import warnings
from collections import defaultdict
from statistics import fmean

from pa_tcnet.classifier import HandsClassifier
from pa_tcnet.recipe import load_physionet
from pa_tcnet.tuned.hands.training import MONTAGES
from physioprior.evaluation.calibration_splits import N_DRAWS
from physioprior.evaluation.folds import Cohort
from physioprior.evaluation.protocols import new_subject_folds
from physioprior.evaluation.statistics.significance import confidence_interval
from physioprior.studies.baselines.controls import ERDPatternClassifier


def main() -> None:
    warnings.simplefilter("ignore")
    data = load_physionet(None)
    data = data[data.labels != "rest"]
    montages = {"all 64": data.ch_names or (), **MONTAGES, "C3, C4": ["C3", "C4"]}
    scores = defaultdict[tuple[str, str], list[float]](list)  # of each person
    for fold in new_subject_folds(Cohort.from_examples(data)):
        known, accuracies = data[fold.train], defaultdict(list)
        model = HandsClassifier(start="nothing", random_state=0)
        model.fit(known, known.labels, groups=known.subjects)
        pattern = ERDPatternClassifier().fit(known, known.labels)
        for montage, names in montages.items():
            for number, split in enumerate(fold.calibration_splits):
                pool, test = data[split.pool].pick(names), data[split.test].pick(names)
                models = {"10 labelled": model.calibrate(pool[:10], pool[:10].labels)}
                if not number % N_DRAWS:  # the others have the same pool
                    models["unlabelled"] = model.calibrate(pool)
                    models |= {"not calibrated": model, "erd-pattern": pattern.calibrate(pool)}
                for kind, calibrated in models.items():
                    accuracies[montage, kind].append(calibrated.score(test, test.labels))
        for key, values in accuracies.items():
            scores[key].append(fmean(values))
    for (montage, kind), values in scores.items():
        low, high = confidence_interval(values) or (0, 1)
        print(f"{montage:26}{kind:16}{fmean(values):.1%} ({low:.1%} to {high:.1%})")


if __name__ == "__main__":
    main()
