"""Areas at fixed positions. With places and widths known they are linear in the spectrum: one sparse product."""

import numpy as np
from scipy.sparse import block_diag

from ..scan import Floats
from .mean_spectrum import BASELINE_REACH, cell_edges, half_mass, nominal_mass
from .peak_shape import PeakShape
from .resolution import Resolution
from .tracking import Calibrated

_FIT_WIDTHS = 3.5


class AreaSolver:
    """Weighted least squares for each nominal mass, factored once. ``usual`` areas only set the weights."""

    def __init__(
        self, mz: Floats, usual: Floats, shape: PeakShape, resolution: Resolution, step: float
    ) -> None:
        self._mz, widths, nominal = mz, resolution.width(mz), nominal_mass(mz)
        edges, blocks = [], []
        for mass in np.unique(nominal):
            own = nominal == mass
            reach = _FIT_WIDTHS * widths[own].max()
            first, last = np.log([mz[own].min() - reach, mz[own].max() + reach]) / step
            cells = cell_edges(step, np.arange(int(first), int(last) + 2))
            halves = half_mass(mass + np.array([-1, 0]))
            quiet = halves[:, None] + [-BASELINE_REACH, BASELINE_REACH]
            edges.append(np.r_[quiet[0], cells, quiet[1]])
            blocks.append(_block(cells, halves, mz[own], widths[own], usual[own], shape))
        self._edges = np.concatenate(edges)
        self._matrix = block_diag(blocks, format="csr")

    def areas(self, scan: Calibrated) -> Floats:
        """Return each peak's area above the baseline, or NaN if it was not recorded."""
        return np.where(scan.covers(self._mz), self._matrix @ scan.counts_up_to(self._edges), np.nan)


def _block(
    cells: Floats, halves: Floats, mz: Floats, widths: Floats, usual: Floats, shape: PeakShape
) -> Floats:
    """Return the matrix from the running sum of counts, at the two half masses and the cells' edges, to areas."""
    centres, sizes = (cells[1:] + cells[:-1]) / 2, np.diff(cells)
    offsets = (centres[:, None] - mz) / widths
    design = shape.at(offsets) * sizes[:, None] / (widths * shape.area)
    expected = design @ np.maximum(usual, 1e-300)
    # Counting noise, but bounded: a peak that is weak in training may be the strong one later.
    weights = 1 / (expected / expected.max() + 0.05)
    solver = np.linalg.pinv(design * np.sqrt(weights)[:, None]) * np.sqrt(weights)
    upper_share = (centres - halves[0]) / (halves[1] - halves[0])
    below, above = (
        solver @ (share * sizes / (2 * BASELINE_REACH)) for share in (1 - upper_share, upper_share)
    )
    on_edges = -np.diff(np.pad(solver, ((0, 0), (1, 1))), axis=1)
    return np.column_stack([below, -below, on_edges, above, -above])
