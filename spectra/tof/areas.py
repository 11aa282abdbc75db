"""Areas at fixed positions. With places and widths known they are linear in the spectrum: one sparse product.

Thresholds for which no source is given are empirical.
"""

import numpy as np
from scipy.sparse import block_diag

from ..numerics.peaks import TINY
from ..scan import Floats
from .mean_spectrum import BASELINE_HALF_WINDOW_TH, cell_edges, half_mass, nominal_mass
from .peak_shape import PeakShape
from .resolution import Resolution
from .tracking import Calibrated

# The fit reaches this many peak widths beyond the outer peaks of a nominal mass.
_FIT_WIDTHS = 3.5
# Relative to the largest variance of a nominal mass, so that no weight is over 21 times another.
_VARIANCE_FLOOR = 0.05


class AreaSolver:
    """Weighted least squares for each nominal mass, factored once. ``usual`` areas only set the weights."""

    def __init__(
        self, mz: Floats, usual: Floats, shape: PeakShape, resolution: Resolution, step: float
    ) -> None:
        self._mz = mz
        widths = resolution.width(mz)
        nominal = nominal_mass(mz)
        edges = []
        blocks = []
        for mass in np.unique(nominal):
            members = nominal == mass
            reach = _FIT_WIDTHS * widths[members].max()
            first, last = np.log([mz[members].min() - reach, mz[members].max() + reach]) / step
            cells = cell_edges(step, np.arange(int(first), int(last) + 2))
            half_masses = half_mass(mass + np.array([-1, 0]))
            baseline_windows = half_masses[:, None] + [-BASELINE_HALF_WINDOW_TH, BASELINE_HALF_WINDOW_TH]
            edges.append(np.r_[baseline_windows[0], cells, baseline_windows[1]])
            blocks.append(
                _area_matrix(cells, half_masses, mz[members], widths[members], usual[members], shape)
            )
        self.edges = np.concatenate(edges)
        self._matrix = block_diag(blocks, format="csr")

    def areas(self, scan: Calibrated, running_sum: Floats | None = None) -> Floats:
        """Return each peak's area above the baseline, or NaN if it was not recorded.

        ``running_sum`` is the scan's counts up to each of ``edges``, if the caller has them already.
        """
        if running_sum is None:
            running_sum = scan.counts_up_to(self.edges)
        return np.where(scan.covers(self._mz), self._matrix @ running_sum, np.nan)


def _area_matrix(
    cells: Floats, half_masses: Floats, mz: Floats, widths: Floats, usual: Floats, shape: PeakShape
) -> Floats:
    """Return the matrix from the running sum of counts, at the two half masses and the cells' edges, to areas."""
    centres = (cells[1:] + cells[:-1]) / 2
    sizes = np.diff(cells)
    offsets = (centres[:, None] - mz) / widths
    design = shape.at(offsets) * sizes[:, None] / (widths * shape.area)
    expected = design @ np.maximum(usual, TINY)
    # Counting noise, but bounded: a peak that is weak in training may be the strong one later.
    weights = 1 / (expected / expected.max() + _VARIANCE_FLOOR)
    solver = np.linalg.pinv(design * np.sqrt(weights)[:, None]) * np.sqrt(weights)
    upper_fraction = (centres - half_masses[0]) / (half_masses[1] - half_masses[0])
    below, above = (
        solver @ (fraction * sizes / (2 * BASELINE_HALF_WINDOW_TH))
        for fraction in (1 - upper_fraction, upper_fraction)
    )
    on_edges = -np.diff(np.pad(solver, ((0, 0), (1, 1))), axis=1)
    return np.column_stack([below, -below, on_edges, above, -above])
