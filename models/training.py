"""From labelled samples to a bundle."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from joblib import Parallel, delayed

from ..spectra.errors import InputError
from ..spectra.scan import Indices, Sample
from .answer import Answer
from .bundle import Bundle
from .dataset import Dataset
from .fitting import Fit, fit
from .folds import group_folds
from .recipe import Recipe
from .record import ClassValidation, TrainingRecord
from .validation import answer_held_out, summarise

Progress = Callable[[int, int], None]
"""Hears how many fits are done, and of how many."""


@dataclass(frozen=True)
class Training:
    """A new bundle and, if it was validated, the held-out answer for each of the dataset's samples."""

    bundle: Bundle
    held_out: list[Answer] | None


def train(
    samples: Iterable[Sample],
    recipe: Recipe | None = None,
    *,
    validate: bool = True,
    jobs: int = 1,
    progress: Progress | None = None,
) -> Bundle:
    """Train a model. The result depends on the samples and the recipe, never on ``jobs`` (-1: all cores)."""
    recipe = recipe or Recipe()
    dataset = Dataset.of(samples, recipe.chain)
    return train_on(dataset, recipe, validate=validate, jobs=jobs, progress=progress).bundle


def train_on(
    dataset: Dataset, recipe: Recipe, *, validate: bool, jobs: int, progress: Progress | None
) -> Training:
    """Fit on all of a dataset and, to validate, once more without each fold."""
    folds = _folds(dataset, recipe) if validate else []
    tasks = [
        delayed(fit)(dataset, recipe),
        *(delayed(answer_held_out)(dataset, recipe, *fold) for fold in folds),
    ]
    results: list[Any] = []
    for result in Parallel(jobs if folds else 1, return_as="generator")(tasks):
        results.append(result)
        if progress:
            progress(len(results), len(tasks))
    final: Fit = results[0]

    held_out = validation = None
    if validate:
        answer_at = {
            position: answer
            for (_, test), answers in zip(folds, results[1:], strict=True)
            for position, answer in zip(test, answers, strict=True)
        }
        held_out = [answer_at[position] for position in sorted(answer_at)]
        validation = summarise(dataset, held_out, f"{len(folds)} folds of whole groups")
    record = TrainingRecord(
        data_hash=dataset.content_hash(),
        samples=len(dataset.samples),
        groups=dataset.group_count,
        samples_by_class=dataset.samples_by_class,
        funnel=final.funnel,
        frequency=final.frequency,
        validation=validation,
        warnings=(*dataset.left_out[:5], *_warnings(validation)),
    )
    return Training(Bundle.of(final.model, recipe, record), held_out)


def _folds(dataset: Dataset, recipe: Recipe) -> list[tuple[Indices, Indices]]:
    if lone := dataset.classes_in_one_group():
        raise InputError(
            f"all samples of class {lone[0]!r} are in one group, so none can be held out to test it. "
            "Measure it in another group, or train with --no-validate."
        )
    return group_folds(dataset.y, dataset.groups, recipe.validation.folds, recipe.seed)


def _warnings(validation: ClassValidation | None) -> list[str]:
    if validation and validation.interval[0] <= validation.chance:
        return ["These data do not show that the model beats guessing: chance lies within its interval."]
    return []
