"""The report's charts."""

import base64
import io
from collections.abc import Mapping, Sequence

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor

from ...spectra.channels import channel_mz
from ...spectra.scan import Floats, Indices
from ..fitting.model_selection import Table
from ..fitting.outliers import principal_scores
from ..validation.run import Training
from .pls import PlsDiagnostics

# More points hide each other, and the proximity matrix grows with their square.
_MAX_POINTS = 400
# A judgement: a pair is out of bag in about one tree of seven, so some twenty trees judge each.
_PROXIMITY_TREES = 150
# As much text as stays legible.
_MAX_CHANNEL_LABELS = 30
_MAX_LEGEND_CHARACTERS = 24
_FULL_WIDTH_IN = 11
_TINY = 1e-300
_COLOURS = mpl.colormaps["tab10"]
_MARKERS = "osD^v"
_ACCENT = "#c2571a"
_SECOND_ACCENT = "#0072b2"


def _chart(width_in: float = 5.4, height_in: float = 3.9) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(width_in, height_in), dpi=130, layout="constrained")
    axes = figure.subplots()
    axes.spines[["top", "right"]].set_visible(False)
    return figure, axes


def data_url(figure: Figure) -> str:
    image = io.BytesIO()
    figure.savefig(image, format="png", metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()


def spectrum(training: Training) -> Figure:
    """The mean of every channel, with the chosen ones marked and shaded by how often they were chosen."""
    model = training.bundle.model
    frequency = training.fit.choice.frequency
    channels = model.chain.channels
    mean = model.chain.levels.unscaled(training.fit.table.X).mean(axis=0)
    mz = np.array([channel_mz(name) for name in channels])
    has_mz = not np.isnan(mz).any()
    x = mz if has_mz else np.arange(len(channels))
    figure, axes = _chart(_FULL_WIDTH_IN, 3.6)
    axes.vlines(x, 0, mean, color="0.6", linewidth=0.7)
    axes.set(xlabel="m/z" if has_mz else "channel", ylabel="mean, after normalisation")
    if mean.max() > 0:
        axes.set_yscale(
            "function", functions=(lambda v: np.sign(v) * np.sqrt(np.abs(v)), lambda v: v * np.abs(v))
        )
    if frequency:
        chosen = model.selected
        shades = [frequency[channels[channel]] for channel in chosen]
        marks = axes.scatter(
            x[chosen], mean[chosen], c=shades, cmap="Oranges", vmin=0, vmax=1, edgecolors="0.2", zorder=3
        )
        figure.colorbar(marks, label="share of searches that chose it")
        for number, channel in enumerate(chosen[:_MAX_CHANNEL_LABELS]):
            staggered_offset_pt = 8 + 22 * (number % 3)
            axes.annotate(
                channels[channel],
                (x[channel], mean[channel]),
                (0, staggered_offset_pt),
                textcoords="offset points",
                rotation=90,
                ha="center",
                size=7,
            )
    return figure


def components(training: Training) -> Figure:
    """The PCA score plot of the selected channels."""
    table = _thinned(training.fit.table)
    scores, explained = principal_scores(table.X[:, training.bundle.model.selected], 2)
    names = [f"PC{number} ({fraction:.0%})" for number, fraction in enumerate(explained, 1)]
    return _scatter(training, table, scores, names)


def proximity(training: Training) -> Figure:
    """Rows are close if a forest puts them in one leaf. Only trees that saw neither row count, so noise stays mixed."""
    table = _thinned(training.fit.table)
    forest_type = RandomForestRegressor if table.is_quantity else RandomForestClassifier
    forest = forest_type(_PROXIMITY_TREES, max_features="sqrt", random_state=0).fit(table.X, table.y)
    same_leaf = np.zeros((len(table.X), len(table.X)))
    both_out_of_bag = np.zeros_like(same_leaf)
    for leaves, drawn in zip(forest.apply(table.X).T, forest.estimators_samples_, strict=True):
        out_of_bag = ~np.isin(np.arange(len(leaves)), drawn)
        pairs = np.outer(out_of_bag, out_of_bag)
        both_out_of_bag += pairs
        same_leaf += pairs & (leaves[:, None] == leaves)
    scores, _ = principal_scores(same_leaf / np.maximum(both_out_of_bag, 1), 2)
    return _scatter(training, table, scores, ["first axis", "second axis"])


def predicted_against_actual(training: Training) -> Figure:
    pairs = [
        (training.dataset.y[position], prediction.value)
        for position, prediction in training.held_out
        if prediction.value is not None
    ]
    actual, predicted = np.array(pairs).T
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


def pls_scores(training: Training, pls: PlsDiagnostics) -> Figure:
    rows = evenly_spaced(len(pls.scores), _MAX_POINTS)
    names = [f"component {number} ({fraction:.0%})" for number, fraction in enumerate(pls.explained[:2], 1)]
    return _scatter(training, _thinned(training.fit.table), pls.scores[rows, :2], names)


def pls_errors(pls: PlsDiagnostics) -> Figure:
    figure, axes = _chart()
    axes.plot(np.arange(len(pls.errors)) + 1, pls.errors, "o-", color=_ACCENT)
    axes.axvline(pls.component_count, color="0.6", linestyle="--", linewidth=1)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set(xlabel="components", ylabel="RMSECV", ylim=(0, None))
    return figure


def pls_loadings(channels: Sequence[str], pls: PlsDiagnostics) -> Figure:
    figure, axes, x = _channel_chart(channels, "loading")
    for number, loadings in enumerate(pls.loadings.T[:2]):
        colour = (_ACCENT, _SECOND_ACCENT)[number]
        axes.plot(x, loadings, _MARKERS[number], color=colour, markersize=3, label=f"component {number + 1}")
    axes.axhline(0, color="0.6", linewidth=1)
    figure.legend(loc="outside upper right", ncols=2, frameon=False)
    return figure


def pls_vip(channels: Sequence[str], pls: PlsDiagnostics) -> Figure:
    figure, axes, x = _channel_chart(channels, "VIP")
    axes.vlines(x, 0, pls.vip, color=np.where(pls.vip > 1, _ACCENT, "0.6").tolist(), linewidth=2)
    axes.axhline(1, color="0.6", linestyle="--", linewidth=1)
    axes.set_ylim(0, None)
    return figure


def _channel_chart(channels: Sequence[str], ylabel: str) -> tuple[Figure, Axes, Floats]:
    """Return a wide chart, and each channel's place on it: in turn and by name if they are few, or else by m/z."""
    figure, axes = _chart(_FULL_WIDTH_IN, 2.8)
    mz = np.array([channel_mz(name) for name in channels])
    are_few = len(channels) <= _MAX_CHANNEL_LABELS
    is_by_mz = not (are_few or np.isnan(mz).any())
    x = mz if is_by_mz else np.arange(len(channels), dtype=float)
    if are_few:
        axes.set_xticks(x, [name[:_MAX_LEGEND_CHARACTERS] for name in channels], rotation=90)
    axes.set(xlabel="m/z" if is_by_mz else "channel", ylabel=ylabel)
    return figure, axes, x


def gallery(patches: Sequence[Sequence[Floats]], samples: Sequence[str], peaks: Sequence[str]) -> Figure:
    """A row for each sample and a column for each peak, on one scale a column."""
    tiles = np.maximum(np.array(patches), 0)
    tiles /= np.maximum(tiles.max(axis=(0, 2, 3), keepdims=True), _TINY)
    tiles = np.pad(tiles[:, :, ::-1], ((0, 0), (0, 0), (0, 1), (0, 1)), constant_values=np.nan)
    figure, axes = _chart(min(_FULL_WIDTH_IN, 3.5 + 0.5 * len(peaks)), 1.6 + 0.33 * len(samples))
    axes.imshow(
        np.vstack([np.hstack(list(row)) for row in tiles]),
        "viridis",
        aspect="auto",
        extent=(0, len(peaks), len(samples), 0),
    )
    axes.set_xticks(np.arange(len(peaks)) + 0.5, peaks, rotation=90, size=8)
    axes.set_yticks(np.arange(len(samples)) + 0.5, samples, size=8)
    return figure


def evenly_spaced(length: int, max_count: int) -> Indices:
    """Return up to ``max_count`` positions in a sequence, from its first to its last."""
    return np.unique(np.linspace(0, length - 1, max_count).astype(np.intp))


def _thinned(table: Table) -> Table:
    rows = evenly_spaced(len(table.X), _MAX_POINTS)
    return Table(table.X[rows], table.y[rows], table.groups[rows], table.sample_of_row[rows], table.scaler)


def _scatter(training: Training, table: Table, scores: Floats, names: Sequence[str]) -> Figure:
    x, y = np.pad(scores, ((0, 0), (0, 2 - scores.shape[1]))).T
    figure, axes = _chart()
    if table.is_quantity:
        figure.colorbar(axes.scatter(x, y, c=table.y, s=20), label="target")
    else:
        classes = training.fit.dataset.classes
        marks = []
        for number in range(len(classes)):
            rows = table.y == number
            # The markers shift each time that the colours start again, so that no pair of them recurs soon.
            cycle, colour = divmod(number, _COLOURS.N)
            marker = _MARKERS[(number + cycle) % len(_MARKERS)]
            marks.append(axes.scatter(x[rows], y[rows], s=20, color=_COLOURS(colour), marker=marker))
        labels = [name[:_MAX_LEGEND_CHARACTERS] for name in classes]
        figure.legend(marks, labels, loc="outside right upper", frameon=False, fontsize=7)
    axes.set(xlabel=names[0], ylabel=names[1] if len(names) > 1 else "")
    return figure
