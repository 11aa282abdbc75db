"""Accuracy and speed of three-step selection and fuzzy ARTMAP."""

import csv
from collections.abc import Iterator
from functools import partial

import numpy as np
from artlib.optimized.backends.cpp import cppFuzzyARTMAP
from harness import Figure, best_seconds, data, speed_up
from sklearn.ensemble import RandomForestClassifier
from sklearn.feature_selection import RFE
from sklearn.preprocessing import StandardScaler, minmax_scale

from ionnose.models.datasets.folds import group_folds
from ionnose.models.fitting.registry import make_learner
from ionnose.models.learners.artmap_core import held_out_margins
from ionnose.models.recipe import Recipe
from ionnose.models.selection.three_step import ThreeStepSelector

REPEATS = 5


def measure() -> Iterator[Figure]:
    yield _artmap_speed()
    yield from _selection_speed()
    for name in ("wax_odour", "abr1_pos"):
        X, y, groups = _table(name)
        splits = [(seed, *fold) for seed in range(REPEATS) for fold in group_folds(y, groups, 5, seed)]
        yield _accuracy(f"{name}, {REPEATS} × 5 folds", "artmap", X, y, groups, splits, gain_points=5)
        yield _accuracy(f"{name}, {REPEATS} × 5 folds", "lda", X, y, groups, splits)
    X, y, groups = _table("mtbls79_animal")
    early = np.isin(groups, ["batch1", "batch2", "batch3"])
    splits = [(seed, np.flatnonzero(early), np.flatnonzero(~early)) for seed in range(REPEATS)]
    for method in ("artmap", "lda"):
        yield _accuracy(f"mtbls79_animal, batches 1–3 → 4–8, {REPEATS} seeds", method, X, y, groups, splits)


def _table(name):
    """Read the square roots of each row's fractions, the labels and the groups."""
    with data(f"tables/{name}.csv").open(newline="") as file:
        header, *rows = csv.reader(file)
    columns = dict(zip(header, np.array(rows).T, strict=True))
    channels = [column for column in header if column not in ("sample", "label", "group", "batch")]
    X = np.column_stack([columns[channel] for channel in channels]).astype(float).clip(min=0)
    return (
        np.sqrt(X / X.sum(axis=1, keepdims=True)),
        columns["label"],
        columns.get("group", columns["sample"]),
    )


def _accuracy(what, method, X, y, groups, splits, gain_points=None):
    right_on_all = right_on_selected = tested = channels = 0
    for seed, train, test in splits:
        scaled, learner = (
            StandardScaler().fit(X[train]).transform(X),
            make_learner(Recipe(method=method, seed=seed), False),
        )
        selector = ThreeStepSelector(learner, random_state=seed).fit(scaled[train], y[train], groups[train])
        selected = selector.transform(scaled)
        right_on_all += (learner.fit(scaled[train], y[train]).predict(scaled[test]) == y[test]).sum()
        right_on_selected += (learner.fit(selected[train], y[train]).predict(selected[test]) == y[test]).sum()
        tested += len(test)
        channels += selected.shape[1] / len(splits)
    gain = 100 * (right_on_selected - right_on_all) / tested
    measured = (
        f"{right_on_selected / tested:.1%} on {channels:.0f} channels, "
        f"{right_on_all / tested:.1%} on all ({gain:+.1f} points)"
    )
    if gain_points is None:
        return Figure(f"{method}, {what}", measured)
    return Figure(f"{method}, {what}", measured, f"+{gain_points} points", gain >= gain_points)


def _simulated_hams():
    """Make a table of the paper's size: 109 rows, 209 channels, 11 classes that overlap a little."""
    random = np.random.default_rng(0)
    y = np.arange(109) % 11
    means = random.normal(size=(11, 209)) * random.uniform(0, 1.5, 209)
    return means[y] + random.normal(size=(109, 209)), y


def _artmap_speed():
    X, y = _simulated_hams()
    points, train, test = minmax_scale(X[:, :40]), np.arange(87), np.arange(87, 109)
    coded, labels = np.hstack([points, 1 - points]), y[:87].astype(np.int32)
    settings = {"rho": 0.0, "alpha": 0.001, "beta": 1.0, "MT": "MT+", "epsilon": 1e-10}

    def peer():
        _, weights, classes = cppFuzzyARTMAP.fit(coded[:87], labels, **settings)
        cppFuzzyARTMAP.predict(coded[87:], **settings, weights=np.array(weights), cluster_labels=classes)

    ours = partial(held_out_margins, np.ascontiguousarray(points), y, train, test, 0.0, 0.001)
    ours_s, peer_s = (best_seconds(work, repeats=20, calls=50) for work in (ours, peer))
    return speed_up("ARTMAP core: learn 87 × 40, judge 22 (simulated)", ours_s, "artlib's C++", peer_s, 5)


def _selection_speed():
    X, y = _simulated_hams()
    what = "selection, 109 × 209, 11 classes, 5 searches of 50 × 40 moves (simulated)"
    ours_s = best_seconds(partial(ThreeStepSelector().fit, X, y), repeats=3)
    for step, goal in ((1, 5), (0.1, None)):
        peer = RFE(RandomForestClassifier(100, random_state=0), n_features_to_select=15, step=step)
        peer_s = best_seconds(partial(peer.fit, X, y), repeats=1)
        figure = speed_up(what, ours_s, f"RFE to 15, 100 trees, step={step}", peer_s, goal or 0)
        yield figure if goal else Figure(figure.what, figure.measured)
