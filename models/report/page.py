"""The report as one self-contained page."""

import warnings
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from os import PathLike
from pathlib import Path

import jinja2
import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure

from ...spectra.errors import InputError
from ...spectra.gcims.peak_volumes import PeakVolumes
from ...spectra.scan import Sample
from ..validation.run import Training
from . import charts, mistakes
from .formula import formula_text
from .pls import PlsDiagnostics

# As much as stays legible at the width of the page.
_GALLERY_SAMPLES = 40
_GALLERY_PEAKS = 20
_GALLERY_NAME_LENGTH = 28
_MAX_VIP_LISTED = 15
_MINUTE = "%Y-%m-%d %H:%M UTC"


def render_report(training: Training, clock_rmse: float | None = None, sources: Sequence[str] = ()) -> str:
    """Return the report as HTML, with its charts embedded.

    ``clock_rmse`` is the error of the batch's age alone. ``sources`` say where the samples came from.
    """
    bundle = training.bundle
    is_quantity = training.dataset.is_quantity
    pls = PlsDiagnostics.of(training)
    vip = sorted(zip(pls.vip, bundle.model.features, strict=True), reverse=True) if pls else []
    with mpl.rc_context({"text.parse_math": False, "font.size": 9}), warnings.catch_warnings():
        # A label in a script that the font lacks is still right in the tables.
        warnings.filterwarnings("ignore", "Glyph|constrained_layout")
        images = {name: charts.data_url(figure) for name, figure in _figures(training, pls).items()}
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
        made=datetime.now(UTC).strftime(_MINUTE),
        sources=sources,
        misclassified=[] if is_quantity else mistakes.misclassified(training),
        largest_errors=mistakes.largest_errors(training) if is_quantity else [],
        pls=pls,
        vip=vip[:_MAX_VIP_LISTED],
    )
    return page


def sources_of(samples: Iterable[Sample]) -> list[str]:
    """Name the tables and manifests that samples were read from, then any instruments' files, each with its date."""
    paths = [(sample.source, getattr(sample.scans, "path", None)) for sample in samples]
    distinct = dict.fromkeys(Path(path) for column in zip(*paths, strict=True) for path in column if path)
    return list(map(_with_date, distinct))


def _with_date(path: Path) -> str:
    try:
        saved = datetime.fromtimestamp(path.stat().st_mtime, UTC)
    except OSError:
        return path.name
    return f"{path.name}, saved {saved.strftime(_MINUTE)}"


def write_report(training: Training, path: str | PathLike[str], sources: Sequence[str] = ()) -> None:
    """Write the report, or raise ``InputError`` if the file cannot be written."""
    try:
        Path(path).write_text(render_report(training, sources=sources), encoding="utf-8")
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. Choose another place.") from error


def _figures(training: Training, pls: PlsDiagnostics | None) -> dict[str, Figure]:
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
    if pls:
        figures["pls_scores"] = charts.pls_scores(training, pls)
        figures["pls_errors"] = charts.pls_errors(pls)
        figures["pls_loadings"] = charts.pls_loadings(training.bundle.model.features, pls)
        figures["pls_vip"] = charts.pls_vip(training.bundle.model.features, pls)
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
