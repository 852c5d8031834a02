"""The leak-free folds, scores and statistics of `reproduce`, for use with any model."""

from physioprior.evaluation.conditions import with_shuffled_labels
from physioprior.evaluation.folds import Fold
from physioprior.evaluation.metrics import chance_score, class_scores, scores
from physioprior.evaluation.splitting import split
from physioprior.evaluation.statistics.significance import confidence_interval, wilcoxon

__all__ = [
    "Fold",
    "chance_score",
    "class_scores",
    "confidence_interval",
    "scores",
    "split",
    "wilcoxon",
    "with_shuffled_labels",
]
