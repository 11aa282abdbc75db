"""``auto`` for a quantity beside plain PLS, in five shuffled folds with two seeds, and its 90 % intervals."""

from collections.abc import Iterator

import numpy as np
from harness import Figure, data
from sklearn.cross_decomposition import PLSRegression
from sklearn.model_selection import GridSearchCV, KFold

from ionnose.drivers.files import read_samples
from ionnose.models.training import train

TABLES = ("tables/wax_percent", "tables/milk_maldi", "drift/corn_1", "drift/corn_2")
SEEDS = (0, 1)
MIN_COVERAGE = 0.85
# Nine in ten Gaussian errors lie within 1.64 times their RMS. Models of fewer rows set the margin, so allow more.
MAX_MARGIN_IN_RMSE = 2.2


def measure() -> Iterator[Figure]:
    for table in TABLES:
        yield from _compare(table.partition("/")[2], list(read_samples(data(f"{table}.csv"))))


def _compare(name, samples):
    X = np.array([next(iter(sample.scans)).values for sample in samples])
    y = np.array([sample.target for sample in samples])
    errors = []
    margins = []
    plain_errors = []
    for seed in SEEDS:
        for training, test in KFold(5, shuffle=True, random_state=seed).split(X):
            model = train([samples[row] for row in training], validate=False).model
            errors += [model.predict(samples[row]).value - y[row] for row in test]
            margins += [model.task.margin] * len(test)
            plain_errors += list(_plain_pls(X[training], y[training], X[test]) - y[test])
    rmse = np.sqrt(np.mean(np.square(errors)))
    plain_rmse = np.sqrt(np.mean(np.square(plain_errors)))
    yield Figure(f"RMSE, {name}", f"{rmse:.3g}; plain PLS {plain_rmse:.3g}", "plain PLS", rmse <= plain_rmse)
    coverage = np.mean(np.abs(errors) <= margins)
    margin = np.mean(margins)
    yield Figure(
        f"90 % intervals, {name}",
        f"{coverage:.0%} within ±{margin:.3g}",
        f"{MIN_COVERAGE:.0%} within {MAX_MARGIN_IN_RMSE} × RMSE",
        coverage >= MIN_COVERAGE and margin <= MAX_MARGIN_IN_RMSE * rmse,
    )


def _plain_pls(X, y, new):
    """Total-normalised and unscaled, with 1 to 8 components chosen in four folds."""
    search = GridSearchCV(
        PLSRegression(scale=False),
        {"n_components": range(1, 9)},
        scoring="neg_mean_squared_error",
        cv=KFold(4, shuffle=True, random_state=0),
    )
    search.fit(X / X.sum(axis=1, keepdims=True), y)
    return search.predict(new / new.sum(axis=1, keepdims=True))
