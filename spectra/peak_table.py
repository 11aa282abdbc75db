"""The peaks of one file, as a table."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from .errors import InputError, InvalidScanError, UnsuitableScansError
from .gcims.picking import Run, analyse
from .recipe import ChainRecipe
from .scan import Scan, check_scan, check_scans
from .tof.calibrants import Calibration
from .tof.concentration import ppb_per_ratio
from .tof.formulas import candidates
from .tof.peak_areas import primary_position
from .tof.survey import Survey, survey

# Empirical. A carbon adds 1 % at the next mass, which for this many ions is counted to about 7 %.
_IONS_FOR_ISOTOPES = 20_000

Row = dict[str, float | str | None]
_MAX_FORMULAS = 4


@dataclass(frozen=True)
class PeakTable:
    """A row a peak, the strongest first; remarks on how they were found; and what they were found in."""

    rows: list[Row]
    remarks: list[str]
    source: Run | Survey


def find_peaks(scans: Iterable[Scan], recipe: ChainRecipe | None = None) -> PeakTable:
    """Find the peaks of a GC-IMS run or a TOF file, as ``ionnose peaks`` does.

    Args:
        scans: One GC-IMS run, or the spectra of one TOF file. They are iterated more than once,
            so an iterator is first read into memory.
        recipe: The ``chain`` of a recipe, whose ``gcims`` or ``tof`` settings apply.

    Returns:
        A table whose ``rows`` hold, for GC-IMS, ``retention_s``, ``drift_ms``, ``drift_relative`` (to the
        reactant ion peak), ``k0`` in cm²/(V s), ``persistence`` and ``height``; and for TOF, ``mz``, ``area``,
        ``ppb``, ``formula``, ``error_ppm``, ``name`` and ``other_formulas``. What is unknown is ``None``.

    Raises:
        InputError: An argument has the wrong type, or the scans are missing, damaged or of another technique.
    """
    check_scans(scans, "find_peaks")
    recipe = recipe or ChainRecipe()
    if not isinstance(recipe, ChainRecipe):
        raise InputError(
            f"find_peaks: recipe must be a ChainRecipe, such as Recipe().chain, not {type(recipe).__name__}."
        )
    if isinstance(scans, Iterator):
        scans = list(scans)
    first = next(iter(scans), None)
    if first is None:
        raise UnsuitableScansError("there are no scans. Pass a GC-IMS run or TOF spectra")
    check_scan(first, "find_peaks")
    try:
        if first.technique == "gc-ims":
            return _gcims_table(analyse(first, recipe.gcims))
        if first.technique == "ptr-tof":
            return _tof_table(survey(scans, recipe.tof))
    except InvalidScanError as error:
        raise UnsuitableScansError(str(error)) from error
    raise UnsuitableScansError(
        "peaks are found in GC-IMS runs and TOF spectra, and here are none: "
        f"the technique of the scans is {first.technique}. Use `ionnose inspect`"
    )


def _tof_table(found: Survey) -> PeakTable:
    mz = found.peaks.mz
    area = found.peaks.area
    widths = found.peaks.resolution.width(mz)
    primary = primary_position(mz, area, found.mean.per_ion)
    ppb_factors = ppb_per_ratio(mz, found.conditions)
    is_calibrated = len(found.calibration.mz) > 0

    def isotope_ratio(peak: int, offset_th: float) -> float | None:
        signal = np.interp(mz[peak] + offset_th, found.mean.mz, found.mean.signal, right=np.nan)
        if not np.isfinite(signal) or area[peak] < _IONS_FOR_ISOTOPES * found.mean.per_ion:
            return None
        is_isotope = np.abs(mz - mz[peak] - offset_th) < widths[peak]
        return float(area[is_isotope].sum() / area[peak])

    def ppb(peak: int) -> float | None:
        if primary is None or ppb_factors is None or peak == primary:
            return None
        return float(f"{area[peak] / area[primary] * ppb_factors[peak]:.4g}")

    rows: list[Row] = []
    for peak in np.argsort(-area).tolist():
        ions = candidates(float(mz[peak]), partial(isotope_ratio, peak)) if is_calibrated else []
        rows.append(
            {
                "mz": round(float(mz[peak]), 5),
                "area": float(f"{area[peak]:.6g}"),
                "ppb": ppb(peak),
                "formula": ions[0].formula if ions else None,
                "error_ppm": ions[0].error_ppm if ions else None,
                "name": ions[0].name if ions else None,
                "other_formulas": " ".join(ion.formula for ion in ions[1:_MAX_FORMULAS]),
            }
        )
    summary = f"{len(rows)} peaks in the mean of {found.used} of {found.spectra} spectra"
    return PeakTable(rows, [f"{summary}; {_describe_calibration(found.calibration)}."], found)


def _describe_calibration(calibration: Calibration) -> str:
    if not len(calibration.mz):
        return "too few calibrants were found, so these masses are on the file's own axis"
    law = f"{calibration.law.name} law on {len(calibration.mz)} calibrants"
    if calibration.error_ppm is None:
        return law
    return f"{law}, each {calibration.error_ppm:.1f} ppm off when left out (median)"


def _gcims_table(run: Run) -> PeakTable:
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
