"""The peaks of one file, as a table."""

from collections.abc import Iterable
from dataclasses import dataclass

from .errors import InvalidScanError
from .gcims.picking import Run, analyse
from .recipe import ChainRecipe
from .scan import Scan

Row = dict[str, float | str | None]


@dataclass(frozen=True)
class PeakTable:
    """A row a peak, the strongest first; remarks on how they were found; and what they were found in."""

    rows: list[Row]
    remarks: list[str]
    source: Run


def find_peaks(scans: Iterable[Scan], recipe: ChainRecipe | None = None) -> PeakTable:
    """Find the peaks of a GC-IMS run. Raises ``InvalidScanError`` if the scans are unfit for it."""
    recipe = recipe or ChainRecipe()
    first = next(iter(scans), None)
    if first is None or first.technique != "gc-ims":
        raise InvalidScanError("peaks are found in GC-IMS runs, and this is none. Use `ionnose inspect`")
    return _of_run(analyse(first, recipe.gcims))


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
