"""Samples made ready for training, and the checks that they can be learned from."""

import hashlib
import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ...spectra.chain.chain import is_background, prepare
from ...spectra.errors import InputError
from ...spectra.scan import Indices, Sample
from ..recipe import Recipe
from .disk_cache import DiskCache
from .gaps import without_gaps
from .grouping import Grouping, group_samples
from .replicates import numbered
from .spellings import with_one_spelling

# A judgement: with fewer, the folds inside the folds have next to nothing to fit a line to.
MIN_SAMPLES_FOR_QUANTITY = 6

_METHODS_FOR_QUANTITIES_ONLY = ("mlp", "rbf", "gp")
# One for each of the folds inside a fit.
_MIN_SELECTION_GROUPS = 5
# Keeps a message to a line or two.
_MAX_CLASSES_NAMED = 5


@dataclass(frozen=True)
class Dataset:
    """Prepared samples, with the class or target and the group of each as a number. Blanks are kept apart."""

    samples: Sequence[Sample]
    blanks: Sequence[Sample]
    is_quantity: bool
    left_out: Sequence[str] = ()
    repairs: Sequence[str] = ()
    """Warnings on the spellings that were merged, and on what missing values cost."""
    grouping: Grouping = field(default_factory=Grouping)

    @classmethod
    def of(
        cls,
        samples: Iterable[Sample],
        recipe: Recipe,
        *,
        skip_invalid: bool = False,
        cache_on_disk: bool = True,
    ) -> Self:
        """Prepare labelled samples. One with no valid scan is an error, unless ``skip_invalid`` is set."""
        samples, repairs = with_one_spelling(list(samples))
        is_quantity = _is_quantity([s for s in samples if not is_background(s, recipe.chain)], recipe)
        if not skip_invalid:
            samples, gap_warnings = without_gaps(samples, MIN_SAMPLES_FOR_QUANTITY if is_quantity else 0)
            repairs += gap_warnings
        left_out: list[str] = []

        def refuse(sample: Sample, reason: str) -> None:
            if not skip_invalid:
                raise InputError(f"sample {sample.name} cannot be used: {reason}. Mend it or remove it.")
            left_out.append(f"{sample.name} was left out: {reason}.")

        prepared = prepare(samples, recipe.chain, refuse, DiskCache().keep if cache_on_disk else list)
        blanks = [sample for sample in prepared if is_background(sample, recipe.chain)]
        if recipe.chain.background is not None and not blanks:
            raise InputError(
                f"the recipe's background is {recipe.chain.background!r}, but no sample has that label. "
                "Label the blanks so, or remove the key."
            )
        dataset = cls(
            [sample for sample in prepared if sample not in blanks], blanks, is_quantity, left_out, repairs
        )
        if is_quantity:
            dataset._check_targets()
        else:
            dataset._check_classes()
        grouped, grouping = group_samples(dataset.samples, dataset.y, recipe.validation)
        return replace(dataset, samples=grouped, grouping=grouping)

    def subset(self, positions: Indices) -> Self:
        """Take some of the samples, with the blanks that belong to none of the other samples' groups."""
        kept = [self.samples[position] for position in positions]
        other_groups = {sample.group for sample in self.samples} - {sample.group for sample in kept}
        blanks = [blank for blank in self.blanks if blank.group not in other_groups]
        return replace(self, samples=kept, blanks=blanks or self.blanks)

    def without(self, positions: Indices) -> Self:
        """Leave samples out, unless a class would be left with fewer than two."""
        keep = ~np.isin(np.arange(len(self.samples)), positions)
        if not self.is_quantity:
            kept_by_class = np.bincount(self.y, keep)
            keep |= kept_by_class[self.y] < 2
        return self.subset(np.flatnonzero(keep))

    def shuffled(self, seed: int) -> Self:
        """Permute the labels or targets: among the groups if each has only one, and otherwise within each."""
        random = np.random.default_rng(seed)
        members = [np.flatnonzero(self.groups == group) for group in range(self.group_count)]
        if all(len(set(self.y[rows])) == 1 for rows in members):
            donors = random.permutation([rows[0] for rows in members])[self.groups]
        else:
            donors = self._donors_within(members, random)
        permuted = [
            replace(sample, label=self.samples[donor].label, target=self.samples[donor].target)
            for sample, donor in zip(self.samples, donors.tolist(), strict=True)
        ]
        return replace(self, samples=permuted)

    def _donors_within(self, members: Sequence[Indices], random: np.random.Generator) -> Indices:
        """Permute within each group. Replicates that share a label or target go on sharing one."""
        has_replicates = self.grouping.unit != "group"
        specimens = numbered(zip(self.replicate_groups.tolist(), self.y.tolist(), strict=True))
        donors = np.arange(len(self.samples))
        for rows in members:
            units = specimens[rows] if has_replicates else rows
            _, firsts, unit_of_row = np.unique(units, return_index=True, return_inverse=True)
            donors[rows] = random.permutation(rows[firsts])[unit_of_row]
        return donors

    @cached_property
    def samples_by_class(self) -> dict[str, int]:
        if self.is_quantity:
            return {}
        counts = Counter(str(sample.label) for sample in self.samples)
        return dict(sorted(counts.items()))

    @cached_property
    def classes(self) -> tuple[str, ...]:
        return tuple(self.samples_by_class)

    @cached_property
    def y(self) -> NDArray[Any]:
        """Each sample's target as a float, or its class as a position in ``classes``."""
        if self.is_quantity:
            return np.array([sample.target for sample in self.samples], dtype=np.float64)
        return np.array([self.classes.index(str(sample.label)) for sample in self.samples], dtype=np.intp)

    @cached_property
    def groups(self) -> Indices:
        """What validation holds out whole: each sample's batch, stretch of time or group, numbered from 0."""
        return numbered(map(self.grouping.block_of, self.samples))

    @cached_property
    def replicate_groups(self) -> Indices:
        """Each sample's given group or set of replicates, without batches or stretches, numbered from 0."""
        return numbered(sample.group for sample in self.samples)

    @cached_property
    def selection_groups(self) -> Indices:
        """What the folds inside a fit hold out whole.

        These are the ``groups``, so that confidences and intervals hold for a new batch. But a few of them
        make too coarse a test, and a batch that holds several classes does not give its class away.
        """
        if self.is_quantity and len(self.samples) - np.bincount(self.replicate_groups).max() == 1:
            # Without the largest group, there would be no two points to fit a line to.
            return np.arange(len(self.samples))
        if self.grouping.unit == "crossed batch":
            return self.replicate_groups
        if self.is_quantity:
            return self.groups if self.group_count >= _MIN_SELECTION_GROUPS else self.replicate_groups
        side_by_side = self.grouping.unit == "batch" and sum(self.groups_by_class.values()) > self.group_count
        return self.replicate_groups if side_by_side or self.classes_in_one_group() else self.groups

    @property
    def group_count(self) -> int:
        return int(self.groups.max()) + 1

    @property
    def groups_by_class(self) -> dict[str, int]:
        return {name: len(set(self.groups[self.y == number])) for number, name in enumerate(self.classes)}

    def classes_in_one_group(self) -> list[str]:
        """Name the classes that no split can have on both of its sides."""
        return [name for name, count in self.groups_by_class.items() if count == 1]

    def content_hash(self) -> str:
        """Hash the values, labels and grouping, whatever the order of the channels."""
        digest = hashlib.sha256(self.groups.astype("<i8").tobytes())
        for sample in (*self.samples, *self.blanks):
            digest.update(repr((sample.label, sample.target)).encode())
            for scan in sample.scans:
                digest.update(np.sort(scan.values, axis=None).astype("<f8").tobytes())
        return digest.hexdigest()

    def _check_classes(self) -> None:
        if len(self.classes) < 2:
            found = f"every sample is labelled {self.classes[0]!r}" if self.classes else "no sample is usable"
            raise InputError(f"{found}. Training needs samples of two or more classes.")
        # The scans of one file can be learned from, though not validated.
        single = [sample for sample in self.samples if self.samples_by_class[str(sample.label)] == 1]
        too_small = [repr(sample.label) for sample in single if sum(1 for _ in sample.scans) == 1]
        if too_small:
            others = " and others" if len(too_small) > _MAX_CLASSES_NAMED else ""
            raise InputError(
                f"class {', '.join(too_small[:_MAX_CLASSES_NAMED])}{others} has only one sample. "
                "Measure another, remove it, or check the label's spelling."
            )

    def _check_targets(self) -> None:
        for sample in self.samples:
            if not _is_finite_number(sample.target):
                raise InputError(
                    f"the target of sample {sample.name} is {sample.target!r}, but must be a finite number. "
                    "Correct it or remove the sample."
                )
        if len(self.samples) < MIN_SAMPLES_FOR_QUANTITY:
            raise InputError(
                f"there are {len(self.samples)} samples, and a quantity needs six or more. Measure more."
            )
        if self.y.min() == self.y.max():
            raise InputError(
                f"the target is constant: {self.y[0]:g} in every sample. Add samples at other values."
            )


def _is_finite_number(value: Any) -> bool:
    try:
        return math.isfinite(float(value))
    except (TypeError, ValueError):
        return False


def _is_quantity(samples: Sequence[Sample], recipe: Recipe) -> bool:
    """Labels are learned if there are any, unless the recipe asks for a quantity."""
    wants_quantity = recipe.quantity is not None or recipe.method in _METHODS_FOR_QUANTITIES_ONLY
    has_labels = any(sample.label is not None for sample in samples)
    has_targets = any(sample.target is not None for sample in samples)
    if not (has_labels or has_targets):
        raise InputError(
            "the samples have no labels. Add a column named label or target, or use --label-column."
        )
    if recipe.quantity is not None and not has_targets:
        raise InputError(
            f"the samples have no values of {recipe.quantity}. Put them in a column named target."
        )
    key = "target" if has_targets and (wants_quantity or not has_labels) else "label"
    for sample in samples:
        if getattr(sample, key) is None:
            raise InputError(f"sample {sample.name} has no {key}. Fill it in or remove the row.")
    return key == "target"
