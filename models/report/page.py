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

_GALLERY_SAMPLES = 40
_GALLERY_PEAKS = 20


def render_report(training: Training) -> str:
    bundle = training.bundle
    with mpl.rc_context({"text.parse_math": False, "font.size": 9}), warnings.catch_warnings():
        # A label in a script that the font lacks is still right in the tables.
        warnings.filterwarnings("ignore", "Glyph|constrained_layout")
        figures = {
            "spectrum": charts.spectrum(training),
            "components": charts.components(training),
            "proximity": charts.proximity(training),
        }
        if training.dataset.is_quantity and training.held_out:
            figures["predicted"] = charts.predicted_against_actual(training)
        if curve := bundle.training.choice.curve:
            figures["curve"] = charts.error_curve(curve)
        if isinstance(front_end := bundle.model.chain.front_end, PeakVolumes):
            figures["gallery"] = _gallery(training, front_end)
        images = {name: charts.data_url(figure) for name, figure in figures.items()}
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
    )
    return page


def write_report(training: Training, path: str | PathLike[str]) -> None:
    try:
        Path(path).write_text(render_report(training), encoding="utf-8")
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. Choose another place.") from error


def _gallery(training: Training, front_end: PeakVolumes) -> Figure:
    dataset, model = training.dataset, training.bundle.model
    order = np.argsort(dataset.y, kind="stable")
    samples = [
        dataset.samples[at]
        for at in order[np.unique(np.linspace(0, len(order) - 1, _GALLERY_SAMPLES).astype(int))]
    ]
    peaks = model.selected[:_GALLERY_PEAKS]
    patches = [front_end.patches(next(iter(sample.scans)), peaks, model.chain.recipe) for sample in samples]
    names = [
        f"{sample.target if dataset.is_quantity else sample.label}: {sample.name[-28:]}" for sample in samples
    ]
    return charts.gallery(patches, names, model.features[:_GALLERY_PEAKS])
