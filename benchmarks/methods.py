"""Accuracy of ``auto`` and ``gp`` beside scikit-learn's baselines, on the same folds."""

from collections.abc import Iterator

import numpy as np
from harness import Figure, data
from joblib import Parallel, delayed
from sklearn.cross_decomposition import PLSRegression
from sklearn.ensemble import RandomForestClassifier
from sklearn.feature_selection import RFE
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import Normalizer, StandardScaler
from sklearn.svm import SVC

from ionnose.drivers.files import read_samples
from ionnose.models.datasets.dataset import Dataset
from ionnose.models.recipe import Recipe, ValidationRecipe
from ionnose.models.training import train
from ionnose.models.validation.metrics import predict_held_out, summarise
from ionnose.models.validation.splits import make_splits

REPEATS = 5


def measure() -> Iterator[Figure]:
    yield _markers()
    for name in ("wax_percent", "milk_maldi"):
        yield from _quantity(name)
    yield _classes("wax_odour", ValidationRecipe())
    yield _classes("abr1_pos", ValidationRecipe())
    yield _classes("mtbls79_animal", ValidationRecipe(scheme="batch", early_batches=3))


def _splits(name, settings):
    dataset = Dataset.of(read_samples(data(f"tables/{name}.csv")), Recipe())
    return dataset, [
        (seed, *split) for seed in range(REPEATS) for split in make_splits(dataset, settings, seed)[0]
    ]


def _ours(dataset, splits, **keys):
    tasks = (delayed(predict_held_out)(dataset, Recipe(seed=seed, **keys), *split) for seed, *split in splits)
    return summarise(dataset, Parallel(-1)(tasks), "")


def _theirs(dataset, splits, make):
    X, y = np.array([next(iter(sample.scans)).values for sample in dataset.samples]), dataset.y

    def predicted(seed, train, test):
        return make(seed).fit(X[train], y[train]).predict(X[test]).ravel()

    predictions = np.concatenate(Parallel(-1)(delayed(predicted)(*split) for split in splits))
    return predictions, np.concatenate([y[test] for _, _, test in splits])


def _classes(name, settings):
    dataset, splits = _splits(name, settings)
    ours = _ours(dataset, splits, max_features=20).accuracy

    def elimination(seed):
        return RFE(RandomForestClassifier(random_state=seed), n_features_to_select=20, step=0.1)

    forest = np.equal(*_theirs(dataset, splits, elimination)).mean()
    svm = np.equal(
        *_theirs(dataset, splits, lambda _: make_pipeline(StandardScaler(), SVC(kernel="linear")))
    ).mean()
    measured = f"{ours:.1%}; RF-RFE on 20 {forest:.1%}; linear SVM on all {svm:.1%}"
    return Figure(f"auto on at most 20 channels, {name}", measured, "RF-RFE", ours >= forest)


def _quantity(name):
    dataset, splits = _splits(name, ValidationRecipe())

    def pls(seed):
        search = GridSearchCV(
            PLSRegression(), {"n_components": range(1, 13)}, cv=KFold(5, shuffle=True, random_state=seed)
        )
        return make_pipeline(Normalizer("l1"), search)

    baseline = np.sqrt(np.mean(np.subtract(*_theirs(dataset, splits, pls)) ** 2))
    found = _ours(dataset, splits, method="gp")
    measured = f"RMSE {found.rmse:.2f}, {found.rmse / baseline:.2f}× PLS's {baseline:.2f}"
    yield Figure(f"gp, {name}", measured, "1.15×", found.rmse <= 1.15 * baseline)
    covers = 0.85 <= found.coverage <= 0.95
    yield Figure(f"gp's 90 % intervals, {name}", f"cover {found.coverage:.1%}", "85–95 %", covers)


def _markers():
    known = set(data("tables/spiked_apples.markers.txt").read_text().split())
    ranking = train(read_samples(data("tables/spiked_apples.csv")), validate=False).training.choice.ranking
    found = len(known.intersection(list(ranking)[:15]))
    return Figure("known apple markers in the report's top 15", f"{found} of {len(known)}", "4", found >= 4)
