"""From labelled samples to a bundle."""

from collections.abc import Iterable
from numbers import Real
from os import PathLike

from ..spectra.errors import InputError
from ..spectra.scan import Sample
from .arguments import check_flag, checked_path, checked_samples, checked_settings, wrong_argument
from .bundle.bundle import Bundle
from .datasets.dataset import Dataset
from .recipe import Recipe
from .validation.parallel import ALL_CORES, Progress, on_cluster
from .validation.run import train_on


def train(
    samples: Iterable[Sample],
    recipe: Recipe | None = None,
    *,
    validate: bool = True,
    jobs: int = 1,
    scheduler: str | None = None,
    report: str | PathLike[str] | None = None,
    progress: Progress | None = None,
) -> Bundle:
    """Train a model of classes or of a quantity.

    The result depends on the samples and the recipe, never on ``jobs`` or ``scheduler``.

    Args:
        samples: Samples that each have a ``label``, or each a ``target``. Replicates should share a ``group``.
            Validation holds out whole batches, if samples have a ``batch``.
        recipe: How to train; by default ``Recipe()``.
        validate: Whether to estimate the accuracy on held-out groups, which takes one more fit per split.
        jobs: Number of processes that fit at once, or -1 for one per core.
        scheduler: Address of a Dask scheduler to run the fits on, such as ``tcp://host:8786``.
        report: Path at which to write a self-contained HTML report.
        progress: Called after each fit, with the number done and the total.

    Returns:
        The model, with its recipe and the record of its training.

    Raises:
        InputError: An argument or a key of the recipe is wrong, the samples cannot be learned from or
            validated, the scheduler does not answer, or the report cannot be written.
    """
    samples = checked_samples(samples)
    recipe = Recipe() if recipe is None else checked_settings(Recipe, recipe, "recipe")
    _check_options(validate, jobs, scheduler, progress)
    if report is not None:
        _check_report_path(report)
    with on_cluster(scheduler):
        # Other machines cannot read this one's temporary files.
        dataset = Dataset.of(samples, recipe, cache_on_disk=scheduler is None)
        training = train_on(
            dataset, recipe, validate=validate, jobs=ALL_CORES if scheduler else jobs, progress=progress
        )
    if report is not None:
        from .report.page import sources_of, write_report

        write_report(training, report, sources_of(samples))
    return training.bundle


def _check_options(validate: object, jobs: object, scheduler: object, progress: object) -> None:
    check_flag(validate, "validate")
    is_count = isinstance(jobs, Real) and float(jobs).is_integer() and jobs != 0
    if jobs is not None and not is_count:
        raise wrong_argument("jobs", jobs, "a number of processes, or -1 for one per core")
    is_cluster = hasattr(scheduler, "scheduler_address")
    if not (isinstance(scheduler, str | None) or is_cluster):
        raise wrong_argument("scheduler", scheduler, "an address, such as tcp://host:8786")
    if progress is not None and not callable(progress):
        raise wrong_argument("progress", progress, "a function of the fits done and their total")


def _check_report_path(report: object) -> None:
    """Fail before the training, whose result would otherwise be lost."""
    path = checked_path(report, "report")
    if path.is_dir() or not path.parent.is_dir():
        cause = "it is a folder" if path.is_dir() else "its folder does not exist"
        raise InputError(f"report {path} cannot be written: {cause}. Choose another place.")
