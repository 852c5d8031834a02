"""The study: the paper's tables, and our own under its protocol."""

from dataclasses import replace

from pa_tcnet.study.baselines.rows import BASELINES, MIRRORED
from pa_tcnet.study.hands import RETRAINED, SHIPPED
from pa_tcnet.study.rows import (
    ABLATIONS,
    NO_PRIORS,
    PAPER,
    PRIOR_VARIANTS,
    READOUT,
    SWEEP_VARIANTS,
    TUNED,
    variant,
)
from pa_tcnet.study.sections import sections
from pa_tcnet.study.sections.comparison import CLAIMS
from physioprior._utils.errors import InputError
from physioprior.signals.processing.filters import band_pass
from physioprior.signals.trials import Trials
from physioprior.studies.baselines.controls import controls_table
from physioprior.studies.baselines.convnets import ConvNetClassifier
from physioprior.studies.baselines.few_labels import few_labels_table
from physioprior.studies.baselines.rows import EEGNET, TANGENT_SPACE, TANGENT_SPACE_ALIGNED
from physioprior.studies.declarations import BenchmarkEntry, Study, Table, priors_table


def _band_passed(trials: Trials) -> Trials:
    """Filter before the noise is added, since the filter would remove a drift completely."""
    return replace(trials, signals=band_pass(trials.signals, trials.sfreq, (8.0, 30.0)))


def _require_clinical_table(trials: Trials) -> Trials:
    if not trials.clinical:
        raise InputError(
            "it groups patients by a clinical table, and these data have none. Only xw-stroke "
            "does, with its participants.tsv."
        )
    return trials


_UNFILTERED = [
    variant("", PAPER.description, band=None),
    variant("no-context", "Plain Mamba blocks.", band=None, rhythmic_context=False),
    replace(EEGNET, estimator=ConvNetClassifier(architecture="eegnet", band=None)),
]
_NOISE_CONDITIONS = [
    "clean",
    "drift-0.5",
    "drift-1",
    "drift-2",
    "spikes-2",
    "spikes-5",
    "spikes-10",
]

_POSITIVE_CONTROL = {"form": "erd", "labelled": 0.06, "training_shares": [0.5]}
_COMPARED = [PAPER, TUNED, TANGENT_SPACE, TANGENT_SPACE_ALIGNED, MIRRORED, *BASELINES]
_MAIN = Table("main", "Comparison of methods", "loso", _COMPARED)

STUDY = Study(
    name="pa-tcnet",
    title="PA-TCNet",
    paper="Wang et al., PA-TCNet, arXiv:2604.16554",
    dataset="xw-stroke",
    tables=[
        _MAIN,
        priors_table(
            PRIOR_VARIANTS, "loso", "spikes-5", 0.25, on_dataset={"simulated": _POSITIVE_CONTROL}
        ),
        controls_table(_MAIN, [TUNED, READOUT]),
        few_labels_table([SHIPPED, RETRAINED, TUNED]),
        Table("ablation", "Each part removed", "loso", [PAPER, *ABLATIONS]),
        Table("sensitivity", "Each setting swept", "loso", SWEEP_VARIANTS),
        Table(
            "noise", "Drift and spikes", "loso", _UNFILTERED, _NOISE_CONDITIONS, select=_band_passed
        ),
        Table("subgroups", "Groups of patients", "loso", [PAPER], select=_require_clinical_table),
        Table(
            "protocols",
            "What the best epoch is worth",
            "loso",
            [PAPER],
            other_protocols=["loso-best-epoch"],
            shuffles_labels=True,
        ),
    ],
    claims=CLAIMS,
    departures=[
        "The paper's figures are for two data sets of stroke patients, and do not carry over to "
        "other data.",
        "We score the final epoch. The authors' code stops on the test subject's labelled loss and "
        "reports the epoch with the best test accuracy; the protocol loso-best-epoch does that.",
        "Of two subjects with nearly identical recordings, neither is trained on while the other "
        "is tested. The paper's XW-Stroke cohort has such a pair, 47 and 49.",
        "Pseudo-labels are refreshed each epoch and rejected trials are dropped, as in the paper. "
        "The authors' code refreshes them each step and never revokes one.",
        "The quick budget trains pa-tcnet for 46 epochs, 40 of them warm-up, at a rate that falls "
        "from 0.004, without ICA. Pseudo-labels then hardly move the weights, so rows that differ "
        "in a gate can tie; in the table priors, the warm-up is therefore 12 epochs. The "
        "paper budget is the paper's: ICA, and 200 epochs at 0.001.",
        "The paper names no filter and no rule for ICA. Ours is a zero-phase Butterworth of order "
        "4 on each trial, and ICA comes before it. Baseline correction removes the mean.",
        "The paper gives no training settings for its baselines, no sizes of its noise, and no "
        "swept values in its text. These are ours, and so are the tangent-space models.",
    ],
    sections=sections,
    benchmark_entry=BenchmarkEntry(
        "people", PAPER, TUNED, "rhythmic context and ROI gate", NO_PRIORS
    ),
    ica_budgets=["paper"],
)
