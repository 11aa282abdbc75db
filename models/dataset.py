"""Samples made ready for training, and the checks that they can be learned from."""

import hashlib
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ..spectra.chain import is_background, prepare
from ..spectra.errors import InputError
from ..spectra.recipe import ChainRecipe
from ..spectra.scan import Indices, Sample
from .spill import Spill


@dataclass(frozen=True)
class Dataset:
    """Prepared samples, with the class and the group of each as a number. Blanks are kept apart."""

    samples: Sequence[Sample]
    blanks: Sequence[Sample]
    left_out: Sequence[str] = ()

    @classmethod
    def of(cls, samples: Iterable[Sample], recipe: ChainRecipe, *, skip_invalid: bool = False) -> Self:
        """Prepare labelled samples. One with no valid scan is an error, unless ``skip_invalid`` is set."""
        samples = list(samples)
        _check_labels(samples)
        left_out: list[str] = []

        def refuse(sample: Sample, reason: str) -> None:
            if not skip_invalid:
                raise InputError(f"sample {sample.name} cannot be used: {reason}. Mend it or remove it.")
            left_out.append(f"{sample.name} was left out: {reason}.")

        prepared = prepare(samples, recipe, refuse, Spill().keep)
        blanks = [sample for sample in prepared if is_background(sample, recipe)]
        if recipe.background is not None and not blanks:
            raise InputError(
                f"the recipe's background is {recipe.background!r}, but no sample has that label. "
                "Label the blanks so, or remove the key."
            )
        dataset = cls([sample for sample in prepared if not is_background(sample, recipe)], blanks, left_out)
        dataset._check_classes()
        return dataset

    def subset(self, positions: Indices) -> Self:
        """Take some of the samples, with the blanks that belong to none of the other samples' groups."""
        kept = [self.samples[position] for position in positions]
        others = {sample.group for sample in self.samples} - {sample.group for sample in kept} - {None}
        return type(self)(kept, [blank for blank in self.blanks if blank.group not in others] or self.blanks)

    @cached_property
    def samples_by_class(self) -> dict[str, int]:
        return dict(sorted(Counter(str(sample.label) for sample in self.samples).items()))

    @cached_property
    def classes(self) -> tuple[str, ...]:
        return tuple(self.samples_by_class)

    @cached_property
    def y(self) -> Indices:
        return np.array([self.classes.index(str(sample.label)) for sample in self.samples], dtype=np.intp)

    @cached_property
    def groups(self) -> Indices:
        """A sample with no group is a group of its own."""
        numbers: dict[str | int, int] = {}
        keys = [at if sample.group is None else sample.group for at, sample in enumerate(self.samples)]
        return np.array([numbers.setdefault(key, len(numbers)) for key in keys], dtype=np.intp)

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


def _check_labels(samples: Sequence[Sample]) -> None:
    unlabelled = [sample.name for sample in samples if sample.label is None]
    if len(unlabelled) == len(samples):
        raise InputError("the samples have no labels. Add a column named label, or use --label-column.")
    if unlabelled:
        raise InputError(f"sample {unlabelled[0]} has no label. Fill it in or remove the row.")
