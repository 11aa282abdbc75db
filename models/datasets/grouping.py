"""Deciding which samples belong together, and so are never on both sides of a split."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ...spectra.scan import Indices, Sample
from ..recipe import Scheme, ValidationRecipe
from .replicates import by_name, exact_copies, marked_stem, near_copies, numbered
from .signatures import scan_times, signatures
from .stretches import stretches

Unit = Literal["group", "batch", "crossed batch", "stretch"]

# What a split must leave to train on: two groups for the folds inside the fit, with two samples each.
_MIN_TRAINING_GROUPS = 2
_MIN_TRAINING_SAMPLES = 4
# A judgement: a model of less of a class, or of the targets, says little about the final one.
_MIN_FRACTION_AFTER_PURGE = 0.5
# A draw needs two groups to train on, and one to test.
_MIN_BOOTSTRAP_GROUPS = 3


@dataclass(frozen=True)
class Grouping:
    """What validation holds out whole.

    Attributes:
        unit: Groups of replicates, batches, or stretches of time. Where groups cross batches, a held-out
            batch takes its groups out of the training part.
        blocks: The block that is held out whole, for each ``Sample.group``; for crossed batches, for each
            ``Sample.batch``. Empty if the unit is the group.
        warnings: What was joined without being asked for, and what could not be kept together.
    """

    unit: Unit = "group"
    blocks: Mapping[str | None, int] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    def block_of(self, sample: Sample) -> int | str | None:
        """Return a key that the samples which are held out together share."""
        return self.blocks.get(_key(sample, self.unit), sample.group)


def _key(sample: Sample, unit: Unit) -> str | None:
    return sample.batch if unit == "crossed batch" else sample.group


class _Option(NamedTuple):
    unit: Unit
    replicates: Indices
    blocks: Indices


def group_samples(
    samples: Sequence[Sample], y: NDArray[Any], settings: ValidationRecipe
) -> tuple[list[Sample], Grouping]:
    """Give every sample a group, and choose the strictest grouping that still allows validation.

    Groups that were given are trusted: only samples without one are searched for replicates.
    """
    scheme = settings.scheme
    given = numbered(sample.group for sample in samples)
    replicates = _replicates(samples, y, given, scheme)
    options = list(_options(samples, y, given, replicates, settings))
    chosen = next((option for option in options if _can_validate(option, y, scheme)), options[-1])
    warnings = list(_replicate_warnings(samples, replicates, chosen, given))
    warnings += _parted_replicate_warnings(samples, y, chosen)
    warnings += _merged_cell_warnings("group", [sample.group for sample in samples])
    warnings += _merged_cell_warnings("batch", [sample.batch for sample in samples])
    if scheme != "batch":
        warnings += _batch_warnings(samples, y, chosen)
    if chosen.unit != "stretch" and options[0].unit == "stretch":
        warnings.append(
            "Neighbours in time resemble each other, and are too few to hold out in stretches. "
            "That flatters the validation: measure again on another day."
        )
    # A name that no user can give. It keeps a sample one group when the bootstrap draws it twice.
    grouped = [
        replace(sample, group=f"\0{number}") if sample.group is None else sample
        for sample, number in zip(samples, chosen.replicates.tolist(), strict=True)
    ]
    blocks = {
        _key(sample, chosen.unit): block
        for sample, block in zip(grouped, chosen.blocks.tolist(), strict=True)
    }
    return grouped, Grouping(chosen.unit, {} if chosen.unit == "group" else blocks, tuple(warnings))


def _replicates(samples: Sequence[Sample], y: NDArray[Any], given: Indices, scheme: Scheme) -> Indices:
    free = np.flatnonzero([sample.group is None for sample in samples])
    if not len(free):
        return given
    ungrouped = [samples[position] for position in free.tolist()]
    classes = np.zeros(len(free), dtype=np.intp) if y.dtype.kind == "f" else y[free]
    evidence = [by_name(ungrouped, classes), exact_copies(ungrouped)]
    if len({sample.batch for sample in samples}) == 1:
        evidence.append(near_copies(signatures(ungrouped), classes))
    found = _joined(*evidence)
    if scheme == "batch":
        found = numbered(zip(found.tolist(), (sample.batch for sample in ungrouped), strict=True))
    replicates = given.copy()
    replicates[free] = len(samples) + found
    return numbered(replicates.tolist())


def _options(
    samples: Sequence[Sample],
    y: NDArray[Any],
    given: Indices,
    replicates: Indices,
    settings: ValidationRecipe,
) -> Iterator[_Option]:
    """Yield the groupings from the strictest to the one that was given."""
    if _has_batches(samples):
        batches = numbered(sample.batch for sample in samples)
        yield _Option("batch", replicates, _joined(replicates, batches))
        if settings.scheme in ("folds", "leave-one-out") and all(s.batch is not None for s in samples):
            count = batches.max() + 1
            folds = min(count, settings.folds) if settings.scheme == "folds" else count
            yield _Option("crossed batch", replicates, batches * folds // count)
        within_batches = numbered(zip(replicates.tolist(), (s.batch for s in samples), strict=True))
        yield _Option("batch", _joined(given, within_batches), _joined(given, within_batches, batches))
    elif all(sample.group is None for sample in samples):
        times = scan_times(samples)
        order = np.arange(len(samples)) if times is None else np.argsort(times, kind="stable")
        # Replicates resemble each other without any drift, so one of each speaks for all.
        firsts = order[np.sort(np.unique(replicates[order], return_index=True)[1])]
        numbers = _stretch_of_replicates(samples, y, firsts)
        if numbers is not None:
            yield _Option("stretch", replicates, numbers[np.argsort(replicates[firsts])][replicates])
    yield _Option("group", replicates, replicates)
    yield _Option("group", given, given)


def _stretch_of_replicates(samples: Sequence[Sample], y: NDArray[Any], firsts: Indices) -> Indices | None:
    if not np.ptp(y[firsts]):
        return None
    return stretches(signatures([samples[position] for position in firsts]), y[firsts])


def _has_batches(samples: Sequence[Sample]) -> bool:
    return len({sample.batch for sample in samples} - {None}) > 1


def _joined(*numberings: Indices) -> Indices:
    """Number the samples so that any two which share a number in any numbering share one."""
    count = len(numberings[0])
    links = []
    for numbers in numberings:
        _, firsts, inverse = np.unique(numbers, return_index=True, return_inverse=True)
        links.append(firsts[inverse])
    sources = np.tile(np.arange(count), len(links))
    graph = coo_array((np.ones(len(sources)), (sources, np.concatenate(links))), shape=(count, count))
    return numbered(connected_components(graph, directed=False)[1].tolist())


def _can_validate(option: _Option, y: NDArray[Any], scheme: Scheme) -> bool:
    blocks = np.unique(option.blocks)
    if scheme == "bootstrap" and len(blocks) < _MIN_BOOTSTRAP_GROUPS:
        return False
    if y.dtype.kind != "f" and not all(np.ptp(option.blocks[y == number]) for number in np.unique(y)):
        return False
    return all(_can_train_without(option.blocks == block, option.replicates, y) for block in blocks)


def _can_train_without(held_out: NDArray[np.bool_], replicates: Indices, y: NDArray[Any]) -> bool:
    rest = ~np.isin(replicates, replicates[held_out])
    classes = np.zeros(len(y), dtype=np.intp) if y.dtype.kind == "f" else y
    return bool(
        np.count_nonzero(rest) >= _MIN_TRAINING_SAMPLES
        and len(np.unique(replicates[rest])) >= _MIN_TRAINING_GROUPS
        and np.ptp(y[rest])
        and (np.bincount(classes, rest) >= _MIN_FRACTION_AFTER_PURGE * np.bincount(classes, ~held_out)).all()
    )


def _replicate_warnings(
    samples: Sequence[Sample], found: Indices, chosen: _Option, given: Indices
) -> Iterator[str]:
    if found.max() == given.max():
        return
    first = next(p for p, s in enumerate(samples) if s.group is None and np.sum(found == found[p]) > 1)
    second = np.flatnonzero(found == found[first])[1]
    seeming = (
        f"Some samples seem to be replicates by their names or values, such as {samples[first].name} "
        f"and {samples[second].name}"
    )
    if np.array_equal(chosen.replicates, found):
        yield f"{seeming}, and were kept together. To decide yourself, add a group column."
    else:
        yield f"{seeming}, but too few groups would be left if all were kept together. That flatters the validation."


def _parted_replicate_warnings(samples: Sequence[Sample], y: NDArray[Any], chosen: _Option) -> Iterator[str]:
    """A group column that merely numbers the rows overrules names that say better."""
    sizes = Counter(sample.group for sample in samples)
    alone = [
        p for p, s in enumerate(samples) if s.group is not None and sizes[s.group] == 1 and marked_stem(s)
    ]
    if not alone:
        return
    classes = np.zeros(len(alone), dtype=np.intp) if y.dtype.kind == "f" else y[alone]
    firsts: dict[int, int] = {}
    for position, stem in zip(alone, by_name([samples[p] for p in alone], classes).tolist(), strict=True):
        first = firsts.setdefault(stem, position)
        if chosen.blocks[first] != chosen.blocks[position]:
            yield (
                f"Some samples are replicates by their names, such as {samples[first].name} and "
                f"{samples[position].name}, but each has a group of its own. That flatters the validation: "
                "give replicates one group, or remove the group column."
            )
            return


def _merged_cell_warnings(column: str, cells: Sequence[str | None]) -> Iterator[str]:
    """A spreadsheet saves a merged cell in its first row, and leaves the others empty."""
    filled = [position for position, cell in enumerate(cells) if cell is not None]
    heading_gaps = sum(cells[position + 1] is None for position in filled if position + 1 < len(cells))
    if heading_gaps > max(1, len(filled) / 2):
        yield (
            f"The {column} seems to be written only on the first of its rows, as merged cells are saved. The other "
            f"rows then have none, so the validation may be far too good. Unmerge the cells, fill in the {column} "
            "on every row, and train again."
        )


def _batch_warnings(samples: Sequence[Sample], y: NDArray[Any], chosen: _Option) -> Iterator[str]:
    names = {sample.batch for sample in samples} - {None}
    if not names:
        return
    batches = numbered(sample.batch for sample in samples)
    groups_cross = _joined(chosen.replicates, batches).max() < batches.max()
    if chosen.unit == "crossed batch":
        yield (
            "Groups have samples in several batches, so each held-out batch took its groups out of the training "
            "part. With less to learn from, the validation errs on the low side."
        )
        return
    if chosen.unit == "batch":
        if groups_cross:
            yield "Some groups have samples in several batches, so those batches were held out together."
        if unbatched := [sample.name for sample in samples if sample.batch is None]:
            yield f"{len(unbatched)} samples have no batch, such as {unbatched[0]}. That can flatter the validation."
        return
    confined = [] if y.dtype.kind == "f" else [n for n in np.unique(y) if not np.ptp(batches[y == n])]
    if len(names) == 1:
        cause = "there is only one"
    elif confined:
        cause = f"class {samples[int(np.argmax(y == confined[0]))].label!r} is in only one"
    elif groups_cross:
        cause = "groups have samples in several"
    else:
        cause = "they are too few or too small"
    yield (
        f"Whole batches could not be held out, since {cause}. The validation holds out samples of known batches, "
        "and a new batch may do worse. Measure more batches."
    )
