"""Whether the time of measurement alone tells the classes, or the target. Drift would then pass for a result."""

from itertools import product

import numpy as np
from scipy.stats import spearmanr

from ...spectra.scan import Floats
from ..datasets.dataset import Dataset
from ..datasets.replicates import numbered
from ..datasets.signatures import scan_times, signatures
from ..datasets.trends import has_trend
from .splits import batches_in_order

# Judgements. Of the pairs of samples from two classes that are each measured twice in turn, 75 % are in one order.
_MIN_ORDERED_PAIRS = 0.95
_MIN_RANK_CORRELATION = 0.9
# Keeps a message to a line or two.
_MAX_CLASSES_NAMED = 4


def time_confounding(dataset: Dataset) -> str | None:
    """Return a warning if the classes or the target follow the order in time, and otherwise ``None``.

    The order is that of the scans' times, or else of the batches, or else of rows that evidently drift.
    Classes that recur in turn, or follow each other within every batch, are not confounded.
    """
    times = _times(dataset)
    if times is not None and np.ptp(times):
        return _warning(dataset, times)
    warning = _warning(dataset, np.arange(len(dataset.samples), dtype=np.float64))
    if warning and (dataset.grouping.unit == "stretch" or _rows_have_trend(dataset)):
        return f"{warning} The rows drift in their order, which was taken for that of measurement."
    return None


def _warning(dataset: Dataset, times: Floats) -> str | None:
    return _target_warning(dataset, times) if dataset.is_quantity else _class_warning(dataset, times)


def _rows_have_trend(dataset: Dataset) -> bool:
    """Replicates resemble each other without any drift, so one of each speaks for all."""
    specimens = numbered(zip(dataset.replicate_groups.tolist(), dataset.y.tolist(), strict=True))
    firsts = np.unique(specimens, return_index=True)[1]
    return has_trend(signatures([dataset.samples[position] for position in firsts]), dataset.y[firsts])


def _times(dataset: Dataset) -> Floats | None:
    times = scan_times(dataset.samples)
    if times is not None:
        return times
    ranks: dict[str | None, int] = {batch: rank for rank, batch in enumerate(batches_in_order(dataset))}
    if len(ranks) > 1 and all(sample.batch in ranks for sample in dataset.samples):
        return np.array([ranks[sample.batch] for sample in dataset.samples], dtype=np.float64)
    return None


def _target_warning(dataset: Dataset, times: Floats) -> str | None:
    correlation = spearmanr(times, dataset.y).statistic
    if abs(correlation) < _MIN_RANK_CORRELATION:
        return None
    return (
        f"The target is confounded with time: it {'rises' if correlation > 0 else 'falls'} with the order of "
        "measurement, so the model may have learned drift. Measure in mixed order, or add another batch."
    )


def _class_warning(dataset: Dataset, times: Floats) -> str | None:
    by_class = {name: np.sort(times[dataset.y == number]) for number, name in enumerate(dataset.classes)}
    order = sorted(by_class, key=lambda name: float(np.median(by_class[name])))
    for cut in range(1, len(order)):
        early = order[:cut]
        late = order[cut:]
        if all(_precedes(by_class[first], by_class[second]) for first, second in product(early, late)):
            return (
                f"The classes are confounded with time: {_listed(early)} came before {_listed(late)}, "
                "so the model may have learned drift. Measure the classes in turn, more than once."
            )
    return None


def _precedes(first: Floats, second: Floats) -> bool:
    """Tell whether nearly all of the sorted times ``first`` lie before those of ``second``."""
    ordered_pairs = np.searchsorted(first, second).sum()
    return bool(ordered_pairs >= _MIN_ORDERED_PAIRS * len(first) * len(second))


def _listed(names: list[str]) -> str:
    others = " and others" if len(names) > _MAX_CLASSES_NAMED else ""
    return ", ".join(names[:_MAX_CLASSES_NAMED]) + others
