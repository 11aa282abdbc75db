"""One training run: the final fit, and a fit for each split that validates it."""

from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import msgspec
from joblib import delayed

from ..bundle.bundle import Bundle
from ..bundle.provenance import TrainingRecord, Validation
from ..datasets.dataset import Dataset
from ..datasets.folds import Fold
from ..fitting.fit import Fit, fit
from ..fitting.registry import check_method
from ..recipe import Recipe
from .metrics import Tested, goodness, predict_held_out, summarise
from .parallel import Progress, run_all
from .splits import make_splits
from .warnings import answer_warnings, training_warnings


@dataclass(frozen=True)
class Training:
    """A new bundle, the data and the fit behind it, and any predictions for held-out samples."""

    bundle: Bundle
    dataset: Dataset
    fit: Fit
    held_out: Tested


class _Plan(NamedTuple):
    """One validation: of the real dataset, or of a copy with shuffled labels."""

    dataset: Dataset
    splits: list[Fold]
    scheme: str


def train_on(
    dataset: Dataset, recipe: Recipe, *, validate: bool, jobs: int, progress: Progress | None
) -> Training:
    """Fit on all of a dataset and, to validate, once more for each split of it and of each shuffled copy."""
    check_method(recipe.method, dataset.is_quantity)
    plans = _plan_validations(dataset, recipe) if validate else []
    tasks = [delayed(fit)(dataset, recipe)]
    for plan in plans:
        tasks += [delayed(predict_held_out)(plan.dataset, recipe, *split) for split in plan.splits]
    results = iter(run_all(tasks, jobs, progress))
    final = next(results)
    tested_by_plan = [list(islice(results, len(plan.splits))) for plan in plans]

    bootstrap = recipe.validation.scheme == "bootstrap"
    scores = [
        summarise(plan.dataset, tested, plan.scheme, bootstrap=bootstrap)
        for plan, tested in zip(plans, tested_by_plan, strict=True)
    ]
    validation = _with_p_value(scores) if validate else None
    if validation and recipe.remove_outliers and len(final.slipped):
        # A mistyped target is no truth to test against. The p-value keeps it, as the shuffled copies do.
        tested_by_plan[0] = [
            [pair for pair in split if pair[0] not in final.slipped] for split in tested_by_plan[0]
        ]
        tested = [split for split in tested_by_plan[0] if split]
        rescored = summarise(dataset, tested, validation.scheme, bootstrap=bootstrap)
        validation = msgspec.structs.replace(rescored, p_value=validation.p_value)
    held_out = [pair for split in tested_by_plan[0] for pair in split] if validate else []
    record = TrainingRecord(
        data_hash=dataset.content_hash(),
        samples=len(dataset.samples),
        groups=dataset.group_count,
        samples_by_class=dataset.samples_by_class,
        choice=final.choice,
        validation=validation,
        outliers=final.outliers,
        warnings=(
            *training_warnings(dataset, validation, final.outliers, recipe.remove_outliers),
            *answer_warnings(dataset, final.slipped, recipe.remove_outliers, held_out),
        ),
    )
    return Training(Bundle.of(final.model, recipe, record), dataset, final, held_out)


def _plan_validations(dataset: Dataset, recipe: Recipe) -> list[_Plan]:
    shuffled = [dataset.shuffled(recipe.seed + number) for number in range(recipe.validation.permutations)]
    return [_Plan(copy, *make_splits(copy, recipe.validation, recipe.seed)) for copy in (dataset, *shuffled)]


def _with_p_value(scores: list[Validation]) -> Validation:
    """Return the first, real score. It counts among the permutations, so that p is never 0."""
    real, *shuffled = scores
    if not shuffled:
        return real
    as_good = sum(goodness(score) >= goodness(real) for score in scores)
    return msgspec.structs.replace(real, p_value=as_good / len(scores))
