"""The report as one self-contained page."""

import warnings
from os import PathLike
from pathlib import Path

import jinja2
import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure

from ...spectra.errors import InputError
from ...spectra.gcims.peak_volumes import PeakVolumes
from ..validation.run import Training
from . import charts
from .formula import formula_text

# As much as stays legible at the width of the page.
_GALLERY_SAMPLES = 40
_GALLERY_PEAKS = 20
_GALLERY_NAME_LENGTH = 28


def render_report(training: Training, clock_rmse: float | None = None) -> str:
    """Return the report as HTML, with its charts embedded. ``clock_rmse`` is the error of the batch's age alone."""
    bundle = training.bundle
    with mpl.rc_context({"text.parse_math": False, "font.size": 9}), warnings.catch_warnings():
        # A label in a script that the font lacks is still right in the tables.
        warnings.filterwarnings("ignore", "Glyph|constrained_layout")
        images = {name: charts.data_url(figure) for name, figure in _figures(training).items()}
    template = jinja2.Template(
        Path(__file__).with_name("page.html").read_text("utf-8"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    page: str = template.render(
        bundle=bundle,
        record=bundle.training,
        targets=training.dataset.y if training.dataset.is_quantity else None,
        notes=bundle.model.notes(),
        formula=formula_text(bundle.model),
        images=images,
        clock_rmse=clock_rmse,
    )
    return page


def write_report(training: Training, path: str | PathLike[str]) -> None:
    """Write the report, or raise ``InputError`` if the file cannot be written."""
    try:
        Path(path).write_text(render_report(training), encoding="utf-8")
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. Choose another place.") from error


def _figures(training: Training) -> dict[str, Figure]:
    """Draw the charts that apply to this model, under the names that the template uses."""
    figures = {
        "spectrum": charts.spectrum(training),
        "components": charts.components(training),
        "proximity": charts.proximity(training),
    }
    if training.dataset.is_quantity and training.held_out:
        figures["predicted"] = charts.predicted_against_actual(training)
    if curve := training.bundle.training.choice.curve:
        figures["curve"] = charts.error_curve(curve)
    front_end = training.bundle.model.chain.front_end
    if isinstance(front_end, PeakVolumes):
        figures["gallery"] = _gallery(training, front_end)
    return figures


def _gallery(training: Training, front_end: PeakVolumes) -> Figure:
    dataset = training.dataset
    model = training.bundle.model
    order = np.argsort(dataset.y, kind="stable")
    shown = order[charts.evenly_spaced(len(order), _GALLERY_SAMPLES)]
    samples = [dataset.samples[position] for position in shown]
    peaks = model.selected[:_GALLERY_PEAKS]
    patches = [front_end.patches(next(iter(sample.scans)), peaks, model.chain.recipe) for sample in samples]
    names = []
    for sample in samples:
        truth = sample.target if dataset.is_quantity else sample.label
        names.append(f"{truth}: {sample.name[-_GALLERY_NAME_LENGTH:]}")
    return charts.gallery(patches, names, model.features[:_GALLERY_PEAKS])
