"""The report's charts, each as a data URL."""

import base64
import io
from collections.abc import Mapping, Sequence

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor

from ...spectra.channels import channel_mz
from ...spectra.scan import Floats
from ..fitting.model_selection import Table
from ..fitting.outliers import principal_scores
from ..validation.run import Training

_MAX_POINTS = 400
_MARKERS = "osD^v"
_ACCENT = "#c2571a"


def _chart(width: float = 5.4, height: float = 3.9) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(width, height), dpi=130, layout="constrained")
    axes = figure.subplots()
    axes.spines[["top", "right"]].set_visible(False)
    return figure, axes


def data_url(figure: Figure) -> str:
    image = io.BytesIO()
    figure.savefig(image, format="png", metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()


def spectrum(training: Training) -> Figure:
    """The mean of every channel, with the chosen ones marked and shaded by how often they were chosen."""
    model, frequency = training.bundle.model, training.fit.choice.frequency
    levels, channels = model.chain.levels, model.chain.channels
    mean = levels.unscaled(training.fit.table.X).mean(axis=0)
    mz = np.array([channel_mz(name) for name in channels])
    places = np.arange(len(channels)) if np.isnan(mz).any() else mz
    figure, axes = _chart(11, 3.6)
    axes.vlines(places, 0, mean, color="0.6", linewidth=0.7)
    axes.set(xlabel="channel" if np.isnan(mz).any() else "m/z", ylabel="mean, after normalisation")
    if mean.max() > 0:
        axes.set_yscale(
            "function", functions=(lambda v: np.sign(v) * np.sqrt(np.abs(v)), lambda v: v * np.abs(v))
        )
    if frequency:
        chosen = model.selected
        shades = [frequency[channels[at]] for at in chosen]
        marks = axes.scatter(
            places[chosen], mean[chosen], c=shades, cmap="Oranges", vmin=0, vmax=1, edgecolors="0.2", zorder=3
        )
        figure.colorbar(marks, label="share of searches that chose it")
        for turn, at in enumerate(chosen[:30]):
            axes.annotate(
                channels[at],
                (places[at], mean[at]),
                (0, 8 + 22 * (turn % 3)),
                textcoords="offset points",
                rotation=90,
                ha="center",
                size=7,
            )
    return figure


def components(training: Training) -> Figure:
    table = _thinned(training.fit.table)
    scores, shares = principal_scores(table.X[:, training.bundle.model.selected], 2)
    names = [f"PC{number} ({share:.0%})" for number, share in enumerate(shares, 1)]
    return _scatter(training, table, scores, names)


def proximity(training: Training) -> Figure:
    """Rows are close if a forest puts them in one leaf. Only trees that saw neither row count, so noise stays mixed."""
    table = _thinned(training.fit.table)
    kind = RandomForestRegressor if table.is_quantity else RandomForestClassifier
    forest = kind(150, max_features="sqrt", random_state=0).fit(table.X, table.y)
    together, both_unseen = np.zeros((2, len(table.X), len(table.X)))
    for leaves, drawn in zip(forest.apply(table.X).T, forest.estimators_samples_, strict=True):
        unseen = ~np.isin(np.arange(len(leaves)), drawn)
        both_unseen += np.outer(unseen, unseen)
        together += np.outer(unseen, unseen) & (leaves[:, None] == leaves)
    return _scatter(
        training,
        table,
        principal_scores(together / np.maximum(both_unseen, 1), 2)[0],
        ["first axis", "second axis"],
    )


def predicted_against_actual(training: Training) -> Figure:
    actual, predicted = np.array(
        [(training.dataset.y[at], a.value) for at, a in training.held_out if a.value is not None]
    ).T
    figure, axes = _chart()
    axes.axline((actual.mean(), actual.mean()), slope=1, color="0.6", linewidth=1)
    axes.scatter(actual, predicted, s=18, color=_ACCENT, alpha=0.7)
    axes.set(xlabel="actual", ylabel="predicted while held out")
    return figure


def error_curve(curve: Mapping[int, float]) -> Figure:
    figure, axes = _chart()
    axes.semilogx(list(curve), list(curve.values()), "o-", color=_ACCENT)
    axes.set(xlabel="channels", ylabel="held-out error", ylim=(0, None))
    return figure


def gallery(patches: Sequence[Sequence[Floats]], samples: Sequence[str], peaks: Sequence[str]) -> Figure:
    """A row for each sample and a column for each peak, on one scale a column."""
    tiles = np.maximum(np.array(patches), 0)
    tiles /= np.maximum(tiles.max(axis=(0, 2, 3), keepdims=True), 1e-300)
    tiles = np.pad(tiles[:, :, ::-1], ((0, 0), (0, 0), (0, 1), (0, 1)), constant_values=np.nan)
    figure, axes = _chart(min(11, 3.5 + 0.5 * len(peaks)), 1.6 + 0.33 * len(samples))
    axes.imshow(
        np.vstack([np.hstack(list(row)) for row in tiles]),
        "viridis",
        aspect="auto",
        extent=(0, len(peaks), len(samples), 0),
    )
    axes.set_xticks(np.arange(len(peaks)) + 0.5, peaks, rotation=90, size=8)
    axes.set_yticks(np.arange(len(samples)) + 0.5, samples, size=8)
    return figure


def _thinned(table: Table) -> Table:
    rows = np.unique(np.linspace(0, len(table.X) - 1, _MAX_POINTS).astype(int))
    return Table(table.X[rows], table.y[rows], table.groups[rows], table.owners[rows])


def _scatter(training: Training, table: Table, scores: Floats, names: Sequence[str]) -> Figure:
    x, y = np.pad(scores, ((0, 0), (0, 2 - scores.shape[1]))).T
    figure, axes = _chart()
    if table.is_quantity:
        figure.colorbar(axes.scatter(x, y, c=table.y, s=20), label="target")
    else:
        classes = training.fit.dataset.classes
        marks = [
            axes.scatter(
                x[table.y == at],
                y[table.y == at],
                s=20,
                color=mpl.colormaps["tab10"](at % 10),
                marker=_MARKERS[(at + at // 10) % 5],
            )
            for at in range(len(classes))
        ]
        figure.legend(
            marks, [name[:24] for name in classes], loc="outside right upper", frameon=False, fontsize=7
        )
    axes.set(xlabel=names[0], ylabel=names[1] if len(names) > 1 else "")
    return figure
