"""One training run: the final fit, and a fit for each split that validates it."""

from dataclasses import dataclass

import msgspec
from joblib import delayed

from ..bundle.bundle import Bundle
from ..bundle.provenance import TrainingRecord, Validation
from ..datasets.dataset import Dataset
from ..fitting.fit import Fit, fit
from ..fitting.registry import check_method
from ..recipe import Recipe
from .metrics import Tested, goodness, predict_held_out, summarise
from .parallel import Progress, run_all
from .splits import make_splits
from .warnings import training_warnings


@dataclass(frozen=True)
class Training:
    """A new bundle, the data and the fit behind it, and the answers for held-out samples if it was validated."""

    bundle: Bundle
    dataset: Dataset
    fit: Fit
    held_out: Tested


def train_on(
    dataset: Dataset, recipe: Recipe, *, validate: bool, jobs: int, progress: Progress | None
) -> Training:
    """Fit on all of a dataset and, to validate, once more for each split of it and of each shuffled copy."""
    check_method(recipe.method, dataset.is_quantity)
    copies = [dataset, *(dataset.shuffled(recipe.seed + n) for n in range(recipe.validation.permutations))]
    plans = (
        [(copy, *make_splits(copy, recipe.validation, recipe.seed)) for copy in copies] if validate else []
    )
    tasks = [delayed(predict_held_out)(copy, recipe, *split) for copy, splits, _ in plans for split in splits]
    final, *answers = run_all([delayed(fit)(dataset, recipe), *tasks], jobs, progress)

    rest, bootstrap = iter(answers), recipe.validation.scheme == "bootstrap"
    scores = [
        summarise(copy, [next(rest) for _ in splits], words, bootstrap=bootstrap)
        for copy, splits, words in plans
    ]
    validation = _with_p_value(scores) if scores else None
    record = TrainingRecord(
        data_hash=dataset.content_hash(),
        samples=len(dataset.samples),
        groups=dataset.group_count,
        samples_by_class=dataset.samples_by_class,
        choice=final.choice,
        validation=validation,
        outliers=final.outliers,
        warnings=tuple(training_warnings(dataset, validation, final.outliers, recipe.remove_outliers)),
    )
    held_out = [pair for split in answers[: len(plans[0][1]) if plans else 0] for pair in split]
    return Training(Bundle.of(final.model, recipe, record), dataset, final, held_out)


def _with_p_value(scores: list[Validation]) -> Validation:
    real, *shuffled = scores
    if not shuffled:
        return real
    as_good = sum(goodness(score) >= goodness(real) for score in scores)
    return msgspec.structs.replace(real, p_value=as_good / len(scores))
