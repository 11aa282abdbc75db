"""From labelled samples to a bundle."""

from collections.abc import Iterable
from os import PathLike

from ..spectra.scan import Sample
from .bundle.bundle import Bundle
from .datasets.dataset import Dataset
from .recipe import Recipe
from .validation.parallel import Progress, on_cluster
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
    """Train a model, and if asked write its ``report`` as a web page.

    The result depends on the samples and the recipe, never on ``jobs`` (-1: all cores) or the Dask ``scheduler``.
    """
    recipe = recipe or Recipe()
    with on_cluster(scheduler):
        # Other machines cannot read this one's temporary files.
        dataset = Dataset.of(samples, recipe, spill=scheduler is None)
        training = train_on(
            dataset, recipe, validate=validate, jobs=-1 if scheduler else jobs, progress=progress
        )
    if report is not None:
        from .report.page import write_report

        write_report(training, report)
    return training.bundle
