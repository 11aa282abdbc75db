"""Samples of known class or value, read through the chain of the model that is to be adapted."""

import math
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from numbers import Real
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ...spectra.chain.chain import Chain, is_background, sample_scans
from ...spectra.channels import list_channels
from ...spectra.errors import InputError, InvalidScanError
from ...spectra.front_end import Reading
from ...spectra.scan import Floats, Indices, Sample
from ..datasets.folds import renumbered
from ..inference.model import Model
from ..inference.neighbours import NeighbourIndex
from ..inference.novelty import standardisation
from ..inference.prediction import Prediction, vote
from ..inference.training_rows import TrainingRows

# As in training: neighbouring scans are near copies.
_MAX_SCANS_READ = 100
_MAX_ROWS_PER_STANDARD = 30
# Bounds the time. More standards than this are left out a few at a time.
_MAX_FOLDS = 20
# One standard cannot be checked against another, and two values give no idea of their spread.
MIN_STANDARDS = 2
_MIN_STANDARDS_FOR_QUANTITY = 3

_GIVE_ORIGINAL = "Give the data that the model was trained on."


@dataclass(frozen=True)
class Standards:
    """Samples that share a group and a label or value are replicates, and make one standard.

    Attributes:
        rows: Their readings. ``groups`` is each row's standard, and ``classes`` are positions in ``classes``.
        names: The name of each standard.
        truths: The label or value of each.
        before: The old model's prediction for each.
        classes: The model's classes, then any new ones.
        new_classes: Those that the model lacked.
        measured: The channels that every row has. The others are filled in from the nearest training row.
        warnings: What was passed over.
    """

    rows: TrainingRows
    names: list[str]
    truths: list[str | float]
    before: list[Prediction]
    classes: tuple[str, ...]
    new_classes: tuple[str, ...]
    measured: Indices
    warnings: list[str]

    def folds(self) -> Iterator[NDArray[np.bool_]]:
        """Mark the rows of each standard in turn. Where several must share a fold, they differ in class."""
        rank = np.argsort(np.argsort(np.array(self.truths), kind="stable"))
        fold_of_row = rank[self.rows.groups] % _MAX_FOLDS
        return (fold_of_row == fold for fold in np.unique(fold_of_row))

    def without(self, numbers: Collection[int]) -> Self:
        """Leave out some standards of a classifier, and any new class that only they had."""
        kept = [number for number in range(len(self.names)) if number not in numbers]
        truths = [self.truths[number] for number in kept]
        is_kept = np.isin(self.rows.groups, kept)
        standard_of_row = np.searchsorted(kept, self.rows.groups[is_kept])
        classes = tuple(name for name in self.classes if name in truths or name not in self.new_classes)
        return replace(
            self,
            rows=_rows(
                self.rows.readings[is_kept], standard_of_row, [truths[n] for n in standard_of_row], classes
            ),
            names=[self.names[number] for number in kept],
            truths=truths,
            before=[self.before[number] for number in kept],
            classes=classes,
        )

    def means(self, by_row: Floats) -> Floats:
        """Average over the rows of each standard."""
        return np.array(
            [by_row[self.rows.groups == number].mean(axis=0) for number in range(len(self.names))]
        )

    def weights(self, old_count: int, used: NDArray[np.bool_]) -> Floats:
        """Weigh the old rows, then the ``used`` ones. The standards count alike, and together as the old rows do."""
        standard_of_row = renumbered(self.rows.groups[used])
        sizes = np.bincount(standard_of_row)
        weight = max(1, old_count / len(sizes))
        return np.concatenate([np.ones(old_count), weight / sizes[standard_of_row]])


def scaled(chain: Chain, readings: Floats) -> Floats:
    """Normalise, transform and scale readings."""
    return chain.levels.scaled(chain.levels.normalised(readings))


def read_standards(
    model: Model, old: TrainingRows, samples: Sequence[Sample], skip_invalid: bool
) -> Standards:
    """Read and check the standards. One with no valid scan is an error, unless ``skip_invalid`` is set."""
    warnings = []
    if any(is_background(sample, model.chain.recipe) for sample in samples):
        warnings.append("The blanks were passed over: the model keeps the background of its training.")
    replicates: dict[tuple[str | int, str | float], list[Reading]] = {}
    names: dict[tuple[str | int, str | float], str] = {}
    for position, sample in enumerate(samples):
        if is_background(sample, model.chain.recipe):
            continue
        key = (position if sample.group is None else sample.group, _truth(model, sample))
        try:
            readings = _valid_readings(model, sample)
        except InvalidScanError as error:
            if not skip_invalid:
                raise InputError(
                    f"standard {sample.name} cannot be used: {error}. Mend it or remove it."
                ) from error
            warnings.append(f"{sample.name} was left out: {error}.")
            continue
        replicates.setdefault(key, []).extend(readings)
        names.setdefault(key, sample.name)
    truths = [truth for _, truth in replicates]
    _check_count(len(truths), model)
    classes = () if model.quantity else (*model.classes, *_new_classes(truths, model.classes))
    by_standard = [_thinned(readings) for readings in replicates.values()]
    values = np.array([reading.values for readings in by_standard for reading in readings])
    standard_of_row = np.repeat(np.arange(len(truths)), [len(readings) for readings in by_standard])
    is_measured = np.isfinite(values).all(axis=0)
    return Standards(
        rows=_rows(
            _completed(values, old.readings), standard_of_row, [truths[n] for n in standard_of_row], classes
        ),
        names=list(names.values()),
        truths=truths,
        before=[vote(model.predict_readings(readings)) for readings in by_standard],
        classes=classes,
        new_classes=classes[len(model.classes) :],
        measured=np.flatnonzero(is_measured),
        warnings=warnings + _uncovered(model, is_measured, by_standard),
    )


def read_training_rows(model: Model, samples: Sequence[Sample]) -> TrainingRows:
    """Make up the rows that a bundle of format 1 lacks, from the samples that it was trained on."""
    values = []
    truths = []
    groups = []
    for position, sample in enumerate(samples):
        if is_background(sample, model.chain.recipe):
            continue
        try:
            readings = _thinned(_valid_readings(model, sample))
        except InvalidScanError as error:
            raise InputError(
                f"training sample {sample.name} cannot be used: {error}. {_GIVE_ORIGINAL}"
            ) from error
        values += [reading.values for reading in readings]
        truths += [_truth(model, sample)] * len(readings)
        groups += [f"sample {position}" if sample.group is None else f"group {sample.group}"] * len(readings)
    if not (values and np.isfinite(values).all()):
        raise InputError(f"the training data lack channels that the model was trained on. {_GIVE_ORIGINAL}")
    if model.classes and set(truths) != set(model.classes):
        odd = quoted(sorted(map(str, set(truths) ^ set(model.classes))))
        raise InputError(f"the training data and the model differ in class {odd}. {_GIVE_ORIGINAL}")
    return _rows(np.array(values), renumbered(groups), truths, model.classes)


def _rows(
    values: Floats, groups: Indices, truths: list[str | float], classes: tuple[str, ...]
) -> TrainingRows:
    if classes:
        return TrainingRows(
            values, groups, np.array([classes.index(truth) for truth in truths], dtype=np.intp)
        )
    return TrainingRows(values, groups, targets=np.array(truths, dtype=np.float64))


def _truth(model: Model, sample: Sample) -> str | float:
    if model.quantity is None:
        if sample.label is None:
            raise InputError(
                f"sample {sample.name} has no label, and the model is a classifier. "
                "Fill in the column named label, or use --label-column."
            )
        return str(sample.label)
    if not (isinstance(sample.target, Real) and math.isfinite(sample.target)):
        raise InputError(
            f"sample {sample.name} has no value of {model.quantity}. Put a number in a column named target."
        )
    return float(sample.target)


def _valid_readings(model: Model, sample: Sample) -> list[Reading]:
    """Read a sample as it would be read in use. Raises ``InvalidScanError`` if no scan of it is valid."""
    read = model.chain.follow()
    outcomes: list[Reading | str | None] = []
    for scan in sample_scans(sample, model.chain.recipe, _MAX_SCANS_READ):
        try:
            reading = read(scan)
        except InvalidScanError as error:
            outcomes.append(str(error))
            continue
        (prediction,) = model.predict_readings([reading])
        outcomes.append(prediction.reason if prediction.status == "invalid" else reading)
    readings = [each for each in islice(outcomes, sample.lead_in, None) if isinstance(each, Reading)]
    if not readings:
        raise InvalidScanError(outcomes[-1] if len(outcomes) > sample.lead_in else "it holds no scans")
    return readings


def _thinned(readings: list[Reading]) -> list[Reading]:
    return readings[:: math.ceil(len(readings) / _MAX_ROWS_PER_STANDARD)]


def _check_count(count: int, model: Model) -> None:
    needed = _MIN_STANDARDS_FOR_QUANTITY if model.quantity else MIN_STANDARDS
    if count < needed:
        advice = "ten, across the range" if model.quantity else "three of each class"
        raise InputError(
            f"adapting needs at least {needed} standards, and was given {count}; replicates in one group "
            f"count as one. Measure about {advice}."
        )


def _new_classes(truths: list[str | float], known: tuple[str, ...]) -> list[str]:
    """Name the classes to add. What is more likely a slip of the pen is refused."""
    counts = Counter(str(truth) for truth in truths if truth not in known)
    if sum(counts.values()) == len(truths):
        raise InputError(
            f"no standard is of a class that the model knows: they are labelled {quoted(sorted(counts))}, "
            f"and it knows {quoted(known)}. Correct the labels, or train a new model."
        )
    for label, count in counts.items():
        if twins := [name for name in known if name.casefold() == label.casefold()]:
            raise InputError(
                f"a standard is labelled {label!r}, but the model's class is {twins[0]!r}. Spell it so."
            )
        if count < MIN_STANDARDS:
            raise InputError(
                f"one standard is labelled {label!r}, and the model knows only {quoted(known)}. "
                "Correct the label, or measure a second standard to add the class."
            )
    return sorted(counts)


def _completed(values: Floats, old_readings: Floats) -> Floats:
    is_measured = np.isfinite(values)
    centre, spread = standardisation(old_readings)
    index = NeighbourIndex((old_readings - centre) / spread, np.zeros((len(centre), 0)))
    filled = index.completed(np.where(is_measured, (values - centre) / spread, np.nan))
    return np.where(is_measured, values, filled * spread + centre)


def _uncovered(model: Model, is_measured: NDArray[np.bool_], by_standard: list[list[Reading]]) -> list[str]:
    """Warn of channels that the standards lack, and of signals in them that no channel covers."""
    warnings = []
    if lacking := [model.chain.channels[position] for position in np.flatnonzero(~is_measured)]:
        warnings.append(
            f"Standards have no value for {list_channels(lacking)}, so the model does not use that."
        )
    reasons = (reading.unexplained for readings in by_standard for reading in readings)
    if reason := next(filter(None, reasons), None):
        warnings.append(
            f"Scans like some of the standards stay unknown, since adapting adds no channels: {reason}. "
            "Train a new model to cover that."
        )
    return warnings


def quoted(labels: Sequence[str]) -> str:
    return ", ".join(map(repr, labels))
