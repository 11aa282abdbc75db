"""Whether a model's held-out results could be luck.

Scans of one interval are near copies, so the unit of evidence is a *cell*: one class within one group.
benchmarks/promotion.py measures how often noise passes.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import betainc, fdtrc

from ...models.datasets.folds import renumbered
from ...models.validation.run import Training
from ...spectra.scan import Floats, Indices

# Three intervals of each of two classes, all right, are luck once in 64 times; more often in truth, as the folds
# share their data. So the distance between the classes must add evidence: the two p-values are multiplied.
# They are not independent, which is why the limit, set on simulated noise, is far below 0.05.
_MAX_JOINT_P = 1e-3
# A judgement: however far apart the classes are, the model must get clearly more right than guessing does.
_MAX_HELD_OUT_P = 0.15
# Judgements, below 0.05 because drift is not the straight line, nor errors as independent, as the tests assume.
_MAX_P_BEYOND_DRIFT = 0.005
_MAX_QUANTITY_P = 0.01
# Within a batch, a quantity's low, middle and high values count as one observation each.
_RANGE_EDGES = (1 / 3, 2 / 3)
# Keeps a ratio finite where a channel is constant.
_TINY = 1e-12


class ChanceTest(NamedTuple):
    """The held-out ``score`` and that of ``guessing``, as accuracies or RMSEs, and what luck could do.

    ``p_held_out`` is the chance of so good a score, and ``p_apart`` that of classes so far apart. Where they are
    confounded with time, ``p_beyond_drift`` is the latter once a steady drift is taken out.
    """

    is_quantity: bool
    score: float
    guessing: float
    group_count: int
    p_held_out: float
    p_apart: float = 1.0
    p_beyond_drift: float = 0.0

    @property
    def beats_guessing(self) -> bool:
        if self.is_quantity:
            return self.p_held_out <= _MAX_QUANTITY_P
        return self.p_held_out <= _MAX_HELD_OUT_P and self.p_held_out * self.p_apart <= _MAX_JOINT_P

    @property
    def could_be_drift(self) -> bool:
        return self.p_beyond_drift > _MAX_P_BEYOND_DRIFT

    def __str__(self) -> str:
        if self.is_quantity:
            figures = f"a held-out error of {self.score:.3g} where the mean alone gives {self.guessing:.3g}"
        else:
            figures = (
                f"{self.score:.0%} of held-out scans right (weighing each class and each of its groups the same) "
                f"where guessing gives {self.guessing:.0%}"
            )
        return f"{figures}, in {self.group_count} groups"


def against_chance(training: Training, confounded_times: Floats | None = None) -> ChanceTest:
    """Test a validated model. If its classes are confounded with time, pass the time of each fitted sample."""
    if training.dataset.is_quantity:
        return _test_quantity(training)
    dataset = training.dataset
    tested = np.array([position for position, _ in training.held_out])
    is_right = np.array([guess.label == dataset.samples[at].label for at, guess in training.held_out])
    classes = renumbered(dataset.y[tested])
    cells = _cells(dataset.groups[tested], classes)
    class_of_cell = _means(classes, cells).round().astype(np.intp)
    accuracy = float(_means(_means(is_right, cells), class_of_cell).mean())
    cell_counts = np.bincount(class_of_cell)
    # Each class weighs the same, so the rarest bounds the evidence.
    trials = len(cell_counts) ** 2 / (1 / cell_counts).sum()
    guessing = 1 / len(dataset.classes)
    # The binomial tail, for counts that need not be whole.
    p_held_out = float(betainc(accuracy * trials + _TINY, (1 - accuracy) * trials + 1, guessing))
    test = ChanceTest(False, accuracy, guessing, dataset.group_count, p_held_out, _p_apart(training, None))
    if confounded_times is None:
        return test
    return test._replace(p_beyond_drift=_p_apart(training, confounded_times))


def _test_quantity(training: Training) -> ChanceTest:
    """Test the explained variance as a correlation's square. A sample without a value explains nothing."""
    dataset = training.dataset
    tested = np.array([position for position, _ in training.held_out])
    targets = dataset.y[tested]
    cells = _cells(dataset.groups[tested], np.searchsorted(np.quantile(targets, _RANGE_EDGES), targets))
    mean = _means(targets, cells).mean()
    values = np.array([mean if guess.value is None else guess.value for _, guess in training.held_out])
    error = float(_means(np.square(values - targets), cells).mean())
    variance = float(_means(np.square(mean - targets), cells).mean())
    freedom = int(cells.max()) - 1
    p_value = (
        float(betainc(freedom / 2, 0.5, error / variance)) / 2 if error < variance and freedom > 0 else 1.0
    )
    return ChanceTest(True, error**0.5, variance**0.5, dataset.group_count, p_value)


def _p_apart(training: Training, times: Floats | None) -> float:
    """Analyse the variance of the cells' means, on each channel and on their first principal component.

    The component is found without the labels, so its test is fair. Bonferroni's correction covers the choice.
    """
    table = training.fit.table
    cells = _cells(training.fit.dataset.groups[table.sample_of_row], table.y)
    means = _means(table.X, cells)
    scan_noise = (table.X - means[cells]).std(axis=0)
    if (scan_noise > _TINY).any():
        means = means / np.where(scan_noise > _TINY, scan_noise, np.inf)
    means = means - means.mean(axis=0)
    component = np.linalg.svd(means, full_matrices=False)[0][:, :1]
    classes = _means(np.eye(table.y.max() + 1)[table.y], cells)
    background = np.ones((len(means), 1))
    if times is not None:
        cell_times = _means(times[table.sample_of_row], cells)
        background = np.column_stack([background, (cell_times - cell_times.mean()) / np.ptp(times)])
    on_component = _f_test(component, classes, background).min()
    on_best_channel = _f_test(means, classes, background).min() * means.shape[1]
    return float(min(1.0, 2 * min(on_component, on_best_channel)))


def _f_test(columns: Floats, classes: Floats, background: Floats) -> Floats:
    """Return each column's p-value for the classes explaining more of it than the background alone does."""
    without, rank_without = _residual_squares(columns, background)
    within, rank = _residual_squares(columns, np.hstack([background, classes]))
    gained = rank - rank_without
    left = len(columns) - rank
    if not (gained and left):
        return np.ones(columns.shape[1])
    ratio = (np.maximum(without - within, 0) / gained) / (within / left + _TINY)
    return np.asarray(fdtrc(gained, left, ratio))


def _residual_squares(columns: Floats, design: Floats) -> tuple[Floats, int]:
    weights, _, rank, _ = np.linalg.lstsq(design, columns, rcond=_TINY)
    return np.square(columns - design @ weights).sum(axis=0), int(rank)


def _cells(groups: Indices, classes: Indices) -> Indices:
    return renumbered(groups * (classes.max() + 1) + classes)


def _means(values: NDArray[Any], cells: Indices) -> Floats:
    return np.array([values[cells == cell].mean(axis=0) for cell in range(cells.max() + 1)])
