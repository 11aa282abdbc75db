"""Samples made ready for training, and the checks that they can be learned from."""

import hashlib
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ...spectra.chain.chain import is_background, prepare
from ...spectra.errors import InputError
from ...spectra.scan import Indices, Sample
from ..recipe import Recipe
from .disk_cache import DiskCache

MIN_SAMPLES_FOR_QUANTITY = 6


@dataclass(frozen=True)
class Dataset:
    """Prepared samples, with the class or target and the group of each as a number. Blanks are kept apart."""

    samples: Sequence[Sample]
    blanks: Sequence[Sample]
    is_quantity: bool
    left_out: Sequence[str] = ()

    @classmethod
    def of(
        cls, samples: Iterable[Sample], recipe: Recipe, *, skip_invalid: bool = False, spill: bool = True
    ) -> Self:
        """Prepare labelled samples. One with no valid scan is an error, unless ``skip_invalid`` is set."""
        samples = list(samples)
        is_quantity = _is_quantity([s for s in samples if not is_background(s, recipe.chain)], recipe)
        left_out: list[str] = []

        def refuse(sample: Sample, reason: str) -> None:
            if not skip_invalid:
                raise InputError(f"sample {sample.name} cannot be used: {reason}. Mend it or remove it.")
            left_out.append(f"{sample.name} was left out: {reason}.")

        prepared = prepare(samples, recipe.chain, refuse, DiskCache().keep if spill else list)
        blanks = [sample for sample in prepared if is_background(sample, recipe.chain)]
        if recipe.chain.background is not None and not blanks:
            raise InputError(
                f"the recipe's background is {recipe.chain.background!r}, but no sample has that label. "
                "Label the blanks so, or remove the key."
            )
        # A sample with no group is a group of its own, and stays one when the bootstrap draws it twice.
        own = [
            replace(s, group=f"\0{at}") if s.group is None else s
            for at, s in enumerate(prepared)
            if s not in blanks
        ]
        dataset = cls(own, blanks, is_quantity, left_out)
        if is_quantity:
            dataset._check_targets()
        else:
            dataset._check_classes()
        return dataset

    def subset(self, positions: Indices) -> Self:
        """Take some of the samples, with the blanks that belong to none of the other samples' groups."""
        kept = [self.samples[position] for position in positions]
        others = {sample.group for sample in self.samples} - {sample.group for sample in kept}
        return replace(
            self, samples=kept, blanks=[b for b in self.blanks if b.group not in others] or self.blanks
        )

    def without(self, positions: Indices) -> Self:
        """Leave samples out, unless a class would be left with fewer than two."""
        keep = ~np.isin(np.arange(len(self.samples)), positions)
        if not self.is_quantity:
            keep |= np.bincount(self.y, keep)[self.y] < 2
        return self.subset(np.flatnonzero(keep))

    def shuffled(self, seed: int) -> Self:
        """Deal the labels or targets anew: among the groups if each has only one, and otherwise within each group."""
        random, members = (
            np.random.default_rng(seed),
            [np.flatnonzero(self.groups == g) for g in range(self.group_count)],
        )
        donors = np.arange(len(self.samples))
        if all(len(set(self.y[rows])) == 1 for rows in members):
            donors = random.permutation([rows[0] for rows in members])[self.groups]
        else:
            for rows in members:
                donors[rows] = random.permutation(rows)
        pairs = zip(self.samples, (self.samples[donor] for donor in donors.tolist()), strict=True)
        return replace(
            self, samples=[replace(s, label=donor.label, target=donor.target) for s, donor in pairs]
        )

    @cached_property
    def samples_by_class(self) -> dict[str, int]:
        return {} if self.is_quantity else dict(sorted(Counter(str(s.label) for s in self.samples).items()))

    @cached_property
    def classes(self) -> tuple[str, ...]:
        return tuple(self.samples_by_class)

    @cached_property
    def y(self) -> NDArray[Any]:
        if self.is_quantity:
            return np.array([sample.target for sample in self.samples], dtype=np.float64)
        return np.array([self.classes.index(str(sample.label)) for sample in self.samples], dtype=np.intp)

    @cached_property
    def groups(self) -> Indices:
        numbers: dict[str | None, int] = {}
        return np.array(
            [numbers.setdefault(sample.group, len(numbers)) for sample in self.samples], dtype=np.intp
        )

    @property
    def group_count(self) -> int:
        return int(self.groups.max()) + 1

    def classes_in_one_group(self) -> list[str]:
        """Name the classes that no split can have on both of its sides."""
        return [name for at, name in enumerate(self.classes) if len(set(self.groups[self.y == at])) == 1]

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
        if lone := [repr(sample.label) for sample in single if sum(1 for _ in sample.scans) == 1]:
            raise InputError(
                f"class {', '.join(lone[:5])}{' and others' * (len(lone) > 5)} has only one sample. "
                "Measure another, remove it, or check the label's spelling."
            )

    def _check_targets(self) -> None:
        if len(self.samples) < MIN_SAMPLES_FOR_QUANTITY:
            raise InputError(
                f"there are {len(self.samples)} samples, and a quantity needs six or more. Measure more."
            )
        if self.y.min() == self.y.max():
            raise InputError(
                f"the target is constant: {self.y[0]:g} in every sample. Add samples at other values."
            )


def _is_quantity(samples: Sequence[Sample], recipe: Recipe) -> bool:
    """Labels are learned if there are any, unless the recipe asks for a quantity."""
    asked = recipe.quantity is not None or recipe.method in ("mlp", "rbf", "gp")
    has_labels, has_targets = (
        any(getattr(s, key) is not None for s in samples) for key in ("label", "target")
    )
    if not (has_labels or has_targets):
        raise InputError(
            "the samples have no labels. Add a column named label or target, or use --label-column."
        )
    if recipe.quantity is not None and not has_targets:
        raise InputError(
            f"the samples have no values of {recipe.quantity}. Put them in a column named target."
        )
    key = "target" if has_targets and (asked or not has_labels) else "label"
    if lacking := [sample.name for sample in samples if getattr(sample, key) is None]:
        raise InputError(f"sample {lacking[0]} has no {key}. Fill it in or remove the row.")
    return key == "target"
