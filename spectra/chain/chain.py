"""The chain from a scan to features. Training and live labelling run the same steps, from this module."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, compress
from typing import Protocol, Self

import numpy as np

from ..errors import InputError, InvalidScanError
from ..front_end import FrontEnd, Preparer, Reader, Reading
from ..ms.centroids import is_centroided, summed
from ..recipe import ChainRecipe
from ..scan import Floats, Indices, Sample, Scan
from ..stored import Stored, require
from .registry import FRONT_ENDS, AnyFrontEnd, technique_mismatch
from .scaling import Scaler

# A judgement that bounds the cost of training: a longer sample window is thinned to about this many scans.
_MAX_SCANS_PER_FILE = 100
# The scans are taken in this many blocks of consecutive ones, so that a moving average still sees neighbours.
_BLOCKS_PER_WINDOW = 10


class ScanCollection(Protocol):
    """Scans that can be counted, and iterated more than once."""

    def __len__(self) -> int: ...

    def __iter__(self) -> Iterator[Scan]: ...


@dataclass(frozen=True)
class Rows:
    """The readings of several samples, and for each row the position of the sample that it came from."""

    values: Floats
    sample: Indices


class Chain(Stored, frozen=True):
    """The steps of a recipe, with all that they learned."""

    recipe: ChainRecipe
    front_end: AnyFrontEnd
    levels: Scaler

    def __post_init__(self) -> None:
        require(len(self.channels) == len(self.levels.centre), "the scaling does not fit the channels")

    @property
    def channels(self) -> tuple[str, ...]:
        return self.front_end.channels

    @classmethod
    def fit(cls, prepared: Sequence[Sample], recipe: ChainRecipe) -> tuple[Self, Rows, Floats]:
        """Fit to samples from ``prepare``. Return the chain, the samples' rows, and the rows of blanks."""
        technique = next(iter(prepared[0].scans)).technique
        front_end = FRONT_ENDS[technique].fit(prepared, recipe)
        rows = _read(front_end, recipe, prepared)
        is_blank = np.array([is_background(sample, recipe) for sample in prepared])[rows.sample]
        kept = Rows(rows.values[~is_blank], rows.sample[~is_blank])
        if not len(kept.values):
            raise InputError("none of the samples has a valid scan to learn from.")
        blanks = rows.values[is_blank]
        scaler = Scaler.fit(kept.values, blanks, front_end, recipe)
        return cls(recipe, front_end, scaler), kept, blanks

    def with_scaler(self, rows: Rows, blanks: Floats, recipe: ChainRecipe) -> Self:
        """Keep the front end, and refit the later steps by another recipe."""
        return type(self)(recipe, self.front_end, Scaler.fit(rows.values, blanks, self.front_end, recipe))

    def read(self, prepared: Sequence[Sample]) -> Rows:
        """Read samples that ``prepare`` gave, each as a stream of its own. Invalid scans give no row."""
        return _read(self.front_end, self.recipe, prepared)

    def follow(self) -> Reader:
        """Start on a stream of raw scans. The returned function raises ``InvalidScanError`` for a bad one."""
        kind = type(self.front_end)
        prepare_scan = _checked_preparer(kind, self.recipe)
        read = self.follow_prepared()
        return lambda scan: read(prepare_scan(scan))

    def follow_prepared(self) -> Reader:
        """Start on a stream of scans that ``prepare`` gave."""
        return _averaged(self.front_end.reader(self.recipe), self.recipe.average)


def is_background(sample: Sample, recipe: ChainRecipe) -> bool:
    """Tell whether the recipe names this sample as a blank to subtract, rather than a class to learn."""
    return recipe.background is not None and sample.label == recipe.background


def sample_scans(sample: Sample, recipe: ChainRecipe, max_scans: int | None = None) -> Iterator[Scan]:
    """Return a sample's scans without the background around it, and of a long window only some blocks."""
    scans = iter(sample.scans)
    first = next(scans, None)
    if first is None:
        return
    if recipe.ms.sum_s and is_centroided(first) and "sum_s" not in first.conditions:
        yield summed(chain([first], scans), recipe.ms.sum_s)
        return
    kind = FRONT_ENDS[first.technique]
    in_window = None if sample.lead_in else kind.sample_window(sample.scans, recipe)
    if in_window is None:
        yield from chain([first], scans)
        return
    if max_scans:
        block_length = max(max_scans // _BLOCKS_PER_WINDOW, recipe.average)
        block_of_scan = (np.cumsum(in_window) - 1) // block_length
        stride = max(1, in_window.sum() // max(max_scans, block_length))
        in_window &= block_of_scan % stride == 0
    yield from compress(chain([first], scans), in_window)


def prepare(
    samples: Iterable[Sample],
    recipe: ChainRecipe,
    refuse: Callable[[Sample, str], None],
    keep: Callable[[Iterable[Scan]], ScanCollection] = list,
) -> list[Sample]:
    """Run the steps that learn nothing, and have ``keep`` hold each sample's scans.

    ``refuse`` is called with each sample that has no valid scan, and the reason.
    """
    kind: type[FrontEnd] | None = None

    def valid_scans(sample: Sample, faults: dict[int, str]) -> Iterator[Scan]:
        nonlocal kind
        prepare_scan = None
        for position, scan in enumerate(sample_scans(sample, recipe, _MAX_SCANS_PER_FILE)):
            kind = kind or FRONT_ENDS[scan.technique]
            prepare_scan = prepare_scan or _checked_preparer(kind, recipe)
            try:
                yield _require_finite(prepare_scan(scan))
            except InvalidScanError as error:
                faults[position] = str(error)

    prepared = []
    for sample in samples:
        faults: dict[int, str] = {}
        scans = keep(valid_scans(sample, faults))
        lead_in = sum(position not in faults for position in range(sample.lead_in))
        if len(scans) > lead_in:
            prepared.append(replace(sample, scans=scans, lead_in=lead_in))
        else:
            refuse(sample, faults[max(faults)] if faults else "it holds no scans")
    return prepared


def _checked_preparer(kind: type[FrontEnd], recipe: ChainRecipe) -> Preparer:
    prepare_scan = kind.preparer(recipe)

    def check_and_prepare(scan: Scan) -> Scan:
        if scan.fault is not None:
            raise InvalidScanError(scan.fault)
        mismatch = technique_mismatch(scan, kind)
        if mismatch:
            raise InvalidScanError(mismatch)
        if not scan.values.size:
            raise InvalidScanError("the scan is empty")
        return prepare_scan(scan)

    return check_and_prepare


def _require_finite(scan: Scan) -> Scan:
    gaps = ~np.isfinite(scan.values)
    if gaps.any():
        channels = scan.axes[0].channels
        place = f"channel {channels[int(gaps.argmax())]}" if channels else "a point"
        raise InvalidScanError(f"{place} has no value")
    return scan


def _averaged(read: Reader, count: int) -> Reader:
    """Add a moving average over ``count`` spectra to a reader."""
    if count == 1:
        return read
    recent: deque[tuple[Floats, float]] = deque()

    def averaged(scan: Scan) -> Reading:
        reading = read(scan)
        # A scan that was stored as an average counts for the spectra in it.
        recent.append((reading.values, float(scan.conditions.get("averaged", 1))))
        while sum(spectra for _, spectra in recent) - recent[0][1] >= count:
            recent.popleft()
        # A gap must spoil this scan alone, not the next ``count`` as well.
        stack = np.array([values for values, _ in recent])
        weights = np.isfinite(stack) * np.array([[spectra] for _, spectra in recent])
        total = (np.where(weights, stack, 0) * weights).sum(axis=0)
        mean = total / np.maximum(weights.sum(axis=0), 1)
        return reading._replace(values=np.where(weights[-1], mean, np.nan))

    return averaged


def _read(front_end: FrontEnd, recipe: ChainRecipe, prepared: Sequence[Sample]) -> Rows:
    def rows_of(sample: Sample) -> Iterator[Floats]:
        read = _averaged(front_end.reader(recipe), recipe.average)
        for position, scan in enumerate(sample.scans):
            try:
                values = read(scan).values
            except InvalidScanError:
                continue
            if position >= sample.lead_in:
                yield values

    indexed_rows = [
        (sample_index, row) for sample_index, sample in enumerate(prepared) for row in rows_of(sample)
    ]
    values = np.array([row for _, row in indexed_rows]).reshape(len(indexed_rows), len(front_end.channels))
    return Rows(values, np.array([sample_index for sample_index, _ in indexed_rows], dtype=np.intp))
