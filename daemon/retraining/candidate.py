"""Fitting a candidate, and gathering the evidence that the rules of promotion judge. Nothing here is stored."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from ...models.datasets.dataset import Dataset
from ...models.inference.prediction import Prediction
from ...models.recipe import Recipe
from ...models.validation.confounding import time_confounding
from ...models.validation.parallel import Progress
from ...models.validation.run import Training, train_on
from ...spectra.scan import Sample
from ..store.training_sets import TrainingSet
from . import first_data, promotion
from .chance import against_chance
from .comparison import Pair, compare, held_out_loss
from .incumbent import Incumbent
from .promotion import Check, Verdict, verdict_of
from .suspects import Suspect, by_period, suspect_labels, suspect_values

# With fewer, a fit that leaves one group out would see a single group.
_MIN_GROUPS_TO_VALIDATE = 3


class Candidate(NamedTuple):
    training: Training
    verdict: Verdict
    suspects: Sequence[Suspect] = ()


def propose(
    training_set: TrainingSet, incumbent: Incumbent | None, jobs: int = 1, progress: Progress | None = None
) -> Candidate:
    """Fit a model and judge it. If it fails only by forgetting the first model's rows, fit again with those."""
    training = _train(training_set.samples, training_set.recipe, jobs, progress)
    dataset = training.dataset
    if training.bundle.training.validation is None:
        lone = dataset.classes_in_one_group()
        return Candidate(training, verdict_of([promotion.untestable(lone, dataset.group_count)]))
    chance = _chance_check(training, training_set)
    if incumbent is None:
        figures = f"the first model: {chance.figures}" if chance.passed else chance.figures
        verdict = verdict_of([chance._replace(figures=figures)])
        return Candidate(training, verdict, _suspects(training, training_set, None))

    contest = _Contest(training_set, incumbent)
    suspects = _suspects(training, training_set, contest)
    checks = [chance, *contest.on_recorded_scans(training)]
    if not verdict_of(checks).promote:
        return Candidate(training, verdict_of(checks), suspects)
    memory = contest.on_first_data(training)
    if not verdict_of(memory).promote and (inherited := contest.inherited_samples(training)):
        training = _train([*training_set.samples, *inherited], training_set.recipe, jobs, progress)
        note = Check(True, f"it also learned from {len(inherited)} of the first model's rows", "")
        checks = [chance, *contest.on_recorded_scans(training), note]
        memory = contest.on_first_data(training)
    return Candidate(training, verdict_of([*checks, *memory]), suspects)


def _train(samples: Sequence[Sample], recipe: Recipe, jobs: int, progress: Progress | None) -> Training:
    dataset = Dataset.of(samples, recipe, skip_invalid=True)
    can_validate = dataset.group_count >= _MIN_GROUPS_TO_VALIDATE and not dataset.classes_in_one_group()
    return train_on(dataset, recipe, validate=can_validate, jobs=jobs, progress=progress)


def _chance_check(training: Training, training_set: TrainingSet) -> Check:
    if not time_confounding(training.dataset):
        return promotion.beats_chance(against_chance(training))
    times = [training_set.sources[sample.name].time_ms for sample in training.fit.dataset.samples]
    check = promotion.beats_chance(against_chance(training, np.array(times, dtype=np.float64)))
    if not check.passed:
        return check
    return check._replace(
        figures=f"{check.figures}, but what it learned is confounded with time, and may be drift"
    )


def _held_out(training: Training, training_set: TrainingSet) -> list[tuple[str, Prediction]]:
    """Return the name of each recorded sample that was held out, with the prediction for it."""
    named = ((training.dataset.samples[at].name, prediction) for at, prediction in training.held_out)
    return [(name, prediction) for name, prediction in named if name in training_set.sources]


def _suspects(training: Training, training_set: TrainingSet, contest: "_Contest | None") -> list[Suspect]:
    sources = training_set.sources
    held_out = by_period((sources[name].period, answer) for name, answer in _held_out(training, training_set))
    if training.dataset.is_quantity:
        return suspect_values(held_out)
    if contest is None:
        return suspect_labels(held_out, {}, "")
    old = by_period(
        (sources[name].period, contest.old_answer(name)) for name in contest.open_to_old_opinion()
    )
    return suspect_labels(held_out, old, contest.old.id)


class _Contest:
    """Compares candidates with the incumbent, on the recorded samples and on the first model's data."""

    def __init__(self, training_set: TrainingSet, incumbent: Incumbent) -> None:
        self.old = incumbent.bundle
        self.old_answer = cache(lambda name: self.old.model.predict(self._samples[name]))
        self._training_set = training_set
        self._truths: dict[str, str | float | None] = {}
        self._samples = {sample.name: sample for sample in training_set.samples}
        self._taught = {name: incumbent.taught(source) for name, source in training_set.sources.items()}
        overruled = incumbent.overruled(training_set.sources.values())
        self._classes = [name for name in self.old.model.classes if name not in overruled]
        self._first = incumbent.first if self._classes or not overruled else None
        targets = [sample.target for sample in training_set.samples if sample.target is not None]
        self._span = float(np.ptp(targets)) if targets else 0.0

    def open_to_old_opinion(self) -> list[str]:
        """Name the samples that the old model never saw, of the classes that it knows."""
        unseen = (name for name, taught in self._taught.items() if taught is None)
        return [name for name in unseen if self._samples[name].label in self._classes]

    def on_recorded_scans(self, training: Training) -> list[Check]:
        dataset = training.dataset
        # The dataset may have merged two spellings of a label.
        self._truths = {sample.name: sample.label or sample.target for sample in dataset.samples}
        held_out = _held_out(training, self._training_set)
        new = [self._pair(name, answer) for name, answer in held_out if not self._is_known(name)]
        known = {name: answer for name, answer in held_out if self._is_known(name)}
        checks = promotion.knows_classes(self._classes, dataset.classes)
        if new:
            guessing_loss = float(dataset.y.var()) if dataset.is_quantity else 1 - 1 / len(dataset.classes)
            checks += promotion.is_of_use(new, guessing_loss, self._span)
        # Any model wins on a class that the other lacks, which would hide a loss on the rest.
        shared = [pair for pair in new if dataset.is_quantity or pair.truth in self.old.model.classes]
        if shared:
            checks.append(promotion.no_worse_on_new(shared, self._span, self.old.id))
            # Both were fitted on the known scans. Without new ones, only held-out answers could show a loss.
            known = {name: training.bundle.model.predict(self._samples[name]) for name in known}
        if known:
            comparison = compare([self._pair(name, answer) for name, answer in known.items()], self._span)
            checks.append(
                promotion.no_worse_on_known(comparison.granting(held_out_loss(self.old)), self.old.id)
            )
        return checks

    def on_first_data(self, training: Training) -> list[Check]:
        if self._first is None:
            return []
        samples = self._training_set.samples
        recall = first_data.recall(training, samples, self.old.model, self._first.model, self._classes)
        return [promotion.remembers(recall, held_out_loss(self._first), self._span, self._first.id)]

    def inherited_samples(self, training: Training) -> list[Sample]:
        assert self._first
        scan = next(iter(training.dataset.samples[0].scans))
        return first_data.inherited_samples(self._first, training.bundle.model, scan, self._classes)

    def _is_known(self, name: str) -> bool:
        return self._taught[name] == self._training_set.sources[name].period.truth

    def _pair(self, name: str, new: Prediction) -> Pair:
        truth = self._truths[name]
        assert truth is not None
        return Pair(self._samples[name].group, truth, new, self.old_answer(name))
