"""The baselines other than ``PINNACClassifier``. The paper gives no settings for them."""

from functools import partial
from typing import Any

from physioprior.models.training.search import SearchRange, SearchSpace
from physioprior.studies.declarations import Model, Settings
from pinnac.study.baselines.libraries import AdaBoost, LibraryClassifier, TabNet, import_class
from pinnac.study.baselines.tabseq import TabSeqClassifier

_LEARNING_RATES = SearchRange(0.02, 0.4, log=True)


def _baseline(
    name: str,
    description: str,
    path: str,
    search: SearchSpace,
    *,
    quick: Settings | None = None,
    smoke: Settings | None = None,
    wrapper: type[LibraryClassifier] = LibraryClassifier,
    **options: Any,
) -> Model:
    budgets = {"quick": quick or {}, "smoke": {**(quick or {}), **(smoke or {})}}
    requires = partial(import_class, path)
    return Model(
        name, wrapper(path, **options), description, budgets, search=search, requires=requires
    )


BASELINES = [
    _baseline(
        "lightgbm",
        "LightGBM, with a ridge penalty: without one, rare classes make it diverge.",
        "lightgbm:LGBMClassifier",
        {"learning_rate": _LEARNING_RATES, "num_leaves": SearchRange(8, 128, log=True)},
        quick={"n_estimators": 150, "learning_rate": 0.15, "max_bin": 63},
        smoke={"n_estimators": 5},
        n_estimators=600,
        learning_rate=0.05,
        colsample_bytree=0.3,
        reg_lambda=1.0,
        min_child_samples=5,
        n_jobs=1,
        verbose=-1,
    ),
    _baseline(
        "xgboost",
        "XGBoost.",
        "xgboost:XGBClassifier",
        {"learning_rate": _LEARNING_RATES, "max_depth": SearchRange(3, 10)},
        quick={"n_estimators": 120, "learning_rate": 0.3, "max_bin": 64},
        smoke={"n_estimators": 5},
        n_estimators=600,
        learning_rate=0.1,
        colsample_bytree=0.3,
        n_jobs=1,
    ),
    _baseline(
        "catboost",
        "CatBoost.",
        "catboost:CatBoostClassifier",
        {"learning_rate": _LEARNING_RATES, "depth": SearchRange(4, 8)},
        quick={"iterations": 300, "learning_rate": 0.3, "border_count": 32, "rsm": 0.25},
        smoke={"iterations": 5},
        iterations=1500,
        learning_rate=0.1,
        thread_count=1,
        verbose=0,
        allow_writing_files=False,
    ),
    _baseline(
        "random-forest",
        "scikit-learn's random forest.",
        "sklearn.ensemble:RandomForestClassifier",
        {"max_features": SearchRange(0.03, 0.4, log=True), "min_samples_leaf": SearchRange(1, 5)},
        quick={"n_estimators": 40},
        smoke={"n_estimators": 5},
        n_estimators=300,
    ),
    _baseline(
        "gbm",
        "scikit-learn's gradient boosting, in its histogram form.",
        "sklearn.ensemble:HistGradientBoostingClassifier",
        {"learning_rate": _LEARNING_RATES, "max_leaf_nodes": SearchRange(8, 128, log=True)},
        quick={"max_iter": 80, "learning_rate": 0.2, "max_bins": 63},
        smoke={"max_iter": 3},
        max_iter=400,
        l2_regularization=1.0,
        min_samples_leaf=5,
        early_stopping=False,
    ),
    _baseline(
        "adaboost",
        "scikit-learn's AdaBoost, over trees of depth 6.",
        "sklearn.ensemble:AdaBoostClassifier",
        {"learning_rate": SearchRange(0.1, 1.5), "max_depth": SearchRange(1, 8)},
        quick={"n_estimators": 40},
        smoke={"n_estimators": 3},
        wrapper=AdaBoost,
        n_estimators=400,
        max_depth=6,
        max_features="sqrt",
    ),
    _baseline(
        "decision-tree",
        "scikit-learn's decision tree.",
        "sklearn.tree:DecisionTreeClassifier",
        {"max_depth": SearchRange(4, 40), "min_samples_leaf": SearchRange(1, 20, log=True)},
        quick={"max_features": 0.3},
        criterion="entropy",
    ),
    _baseline(
        "knn",
        "scikit-learn's k nearest neighbours, weighted by distance.",
        "sklearn.neighbors:KNeighborsClassifier",
        {"n_neighbors": SearchRange(1, 15)},
        n_neighbors=3,
        weights="distance",
    ),
    _baseline(
        "svm",
        "scikit-learn's RBF support vector machine. The quick budget trains it on 15,000 beats.",
        "sklearn.svm:SVC",
        {"C": SearchRange(0.3, 300.0, log=True)},
        quick={"most_beats": 15_000},
        C=30.0,
        break_ties=True,
    ),
    _baseline(
        "lasso",
        "scikit-learn's logistic regression under an L1 penalty, by stochastic gradient descent.",
        "sklearn.linear_model:SGDClassifier",
        {"alpha": SearchRange(1e-6, 1e-2, log=True)},
        quick={"max_iter": 15},
        smoke={"max_iter": 2},
        loss="log_loss",
        penalty="l1",
        alpha=1e-5,
        learning_rate="invscaling",
        eta0=0.1,
        power_t=0.3,
        max_iter=100,
        tol=None,
    ),
    _baseline(
        "naive-bayes",
        "scikit-learn's Gaussian naive Bayes.",
        "sklearn.naive_bayes:GaussianNB",
        {"var_smoothing": SearchRange(1e-9, 1.0, log=True)},
    ),
    _baseline(
        "tabnet",
        "TabNet, from pytorch-tabnet.",
        "pytorch_tabnet.tab_model:TabNetClassifier",
        {"learning_rate": SearchRange(0.003, 0.05, log=True), "width": (8, 16, 32, 64)},
        quick={"epochs": 10},
        smoke={"epochs": 1},
        wrapper=TabNet,
        epochs=100,
        learning_rate=0.03,
        width=16,
    ),
    Model(
        "tabseq",
        TabSeqClassifier(),
        "TabSeq, written anew: its package needs an old TensorFlow.",
        {"smoke": {"epochs": 2}, "quick": {"epochs": 12}},
        search={"learning_rate": SearchRange(3e-4, 1e-2, log=True)},
    ),
]
