"""The peaks of one file, as a table."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from .errors import InvalidScanError
from .gcims.picking import Run, analyse
from .recipe import ChainRecipe
from .scan import Scan
from .tof.concentration import ppb_per_ratio
from .tof.formulas import candidates
from .tof.peak_areas import primary_position
from .tof.survey import Survey, survey

_IONS_FOR_ISOTOPES = 20_000

Row = dict[str, float | str | None]


@dataclass(frozen=True)
class PeakTable:
    """A row a peak, the strongest first; remarks on how they were found; and what they were found in."""

    rows: list[Row]
    remarks: list[str]
    source: Run | Survey


def find_peaks(scans: Iterable[Scan], recipe: ChainRecipe | None = None) -> PeakTable:
    """Find the peaks of a GC-IMS run or a TOF file, whose scans are iterated more than once.

    Raises ``InvalidScanError`` if the scans are unfit for it.
    """
    recipe = recipe or ChainRecipe()
    scans = list(scans) if isinstance(scans, Iterator) else scans
    first = next(iter(scans), None)
    if first and first.technique == "gc-ims":
        return _of_run(analyse(first, recipe.gcims))
    if first and first.technique == "ptr-tof":
        return _of_survey(survey(scans, recipe.tof))
    raise InvalidScanError(
        "peaks are found in GC-IMS runs and TOF spectra, and here are none. Use `ionnose inspect`"
    )


def _of_survey(found: Survey) -> PeakTable:
    mz, area, calibration = found.peaks.mz, found.peaks.area, found.calibration
    primary, factors = primary_position(mz, area, found.mean.per_ion), ppb_per_ratio(mz, found.conditions)
    widths, rows = found.peaks.resolution.width(mz), list[Row]()

    def isotope_share(at: int, above: float) -> float | None:
        recorded = np.isfinite(np.interp(mz[at] + above, found.mean.mz, found.mean.signal, right=np.nan))
        if not recorded or area[at] < _IONS_FOR_ISOTOPES * found.mean.per_ion:
            return None
        return float(area[np.abs(mz - mz[at] - above) < widths[at]].sum() / area[at])

    for at in np.argsort(-area).tolist():
        ions = candidates(float(mz[at]), partial(isotope_share, at)) if len(calibration.mz) else []
        has_ppb = primary is not None and factors is not None and at != primary
        rows.append(
            {
                "mz": round(float(mz[at]), 5),
                "area": float(f"{area[at]:.6g}"),
                "ppb": float(f"{area[at] / area[primary] * factors[at]:.4g}")
                if has_ppb and factors is not None
                else None,
                "formula": ions[0].formula if ions else None,
                "error_ppm": ions[0].error_ppm if ions else None,
                "name": ions[0].name if ions else None,
                "other_formulas": " ".join(ion.formula for ion in ions[1:4]),
            }
        )
    remark = "too few calibrants were found, so these masses are on the file's own axis"
    if len(calibration.mz):
        error = (
            ""
            if calibration.error_ppm is None
            else f", each {calibration.error_ppm:.1f} ppm off when left out (median)"
        )
        remark = f"{calibration.law.name} law on {len(calibration.mz)} calibrants{error}"
    return PeakTable(
        rows, [f"{len(rows)} peaks in the mean of {found.used} of {found.spectra} spectra; {remark}."], found
    )


def _of_run(run: Run) -> PeakTable:
    peaks = run.peaks
    rows: list[Row] = [
        {
            "retention_s": round(float(peaks.retention_s[at]), 2),
            "drift_ms": round(drift_ms, 4),
            "drift_relative": round(drift_ms / run.rip_ms, 4) if run.rip_ms else None,
            "k0": round(run.mobility_constant / drift_ms, 4) if run.mobility_constant else None,
            "persistence": float(f"{peaks.persistence[at]:.5g}"),
            "height": float(f"{peaks.height[at]:.5g}"),
        }
        for at, drift_ms in enumerate(peaks.drift_ms.tolist())
    ]
    if run.rip_height:
        remark = f"the reactant ion peak is at {run.rip_ms:.3f} ms"
    elif run.rip_ms:
        remark = f"no reactant ion peak is in this window, so drift times are relative to the stated {run.rip_ms:g} ms"
    else:
        remark = "no reactant ion peak is in this window, so there are no relative drift times"
    return PeakTable(rows, [f"{len(rows)} peaks; {remark}."], run)
