"""The front end for PTR-TOF: the area of each peak of the training spectra's mean.

Thresholds for which no source is given are empirical.
"""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, Literal, Self

import numpy as np
from numpy.typing import NDArray

from ..coverage import check_coverage, mass_span
from ..errors import InputError, InvalidScanError
from ..front_end import FrontEnd, Preparer, Reader, Reading
from ..polarity import check_polarity, shared_polarity
from ..recipe import ChainRecipe
from ..scan import Axis, Floats, Sample, Scan
from ..stored import require
from .concentration import HYDRONIUM_PER_ISOTOPE, ppb_per_ratio
from .flight_axis import flight_axis
from .formulas import candidates
from .ions import PRIMARY_ISOTOPE_MZ
from .mean_spectrum import MeanSpectrum
from .new_peaks import PeakWatch
from .peak_shape import PeakShape
from .resolution import Resolution
from .tracking import Calibrated, Tracker
from .windows import sample_window

if TYPE_CHECKING:
    from .areas import AreaSolver

# The primary ion's isotope gives few counts in one spectrum, and changes slowly.
_PRIMARY_SPECTRA = 10
# With fewer ions, dividing by it would add more than 18 % of noise.
_MIN_PRIMARY_IONS = 30
# Below this fraction of its recent mean, the primary ion counts as missing.
_MIN_PRIMARY_FRACTION = 0.05
_PRIMARY_TOLERANCE_TH = 0.005
# Normalised counts per second (ncps) are those for a million primary ions a second.
_NCPS_PRIMARY_IONS = 1e6


class PeakAreas(FrontEnd, frozen=True, tag="peak-areas"):
    """``usual`` holds the areas in the training mean, and ``primary`` the position of H3[18O]+ if it is divided by.

    Bundles of format 1 have no ``polarity`` and no ``watch``.
    """

    mz: Floats
    usual: Floats
    shape: PeakShape
    resolution: Resolution
    step: float
    unit: Literal["counts", "ncps", "ppb"]
    primary: int | None
    polarity: str | None = None
    watch: PeakWatch | None = None

    closed: ClassVar[bool] = False

    def __post_init__(self) -> None:
        require(self.mz.shape == self.usual.shape == (len(self.channels),) and len(self.mz), "bad peak list")
        require(1 < self.mz[0] <= self.mz[-1] < 1e5 and (np.diff(self.mz) > 0).all(), "bad peak list")
        require(1 < (self.resolution.width(self.mz) / self.mz / self.step).max() < 100, "bad resolution")
        require((self.unit == "counts") == (self.primary is None), "bad primary ion")
        require(self.primary is None or self.primary in range(len(self.mz)), "bad primary ion")

    @classmethod
    def sample_window(cls, scans: Iterable[Scan], recipe: ChainRecipe) -> NDArray[np.bool_] | None:
        return sample_window(scans) if recipe.tof.sample_windows else None

    @classmethod
    def preparer(cls, recipe: ChainRecipe) -> Preparer:
        return Tracker(recipe.tof)

    @classmethod
    def fit(cls, prepared: Sequence[Sample], recipe: ChainRecipe) -> Self:
        from .detection import detect

        try:
            mean = MeanSpectrum.of(_calibrated(prepared))
        except InvalidScanError as error:
            raise InputError(f"{error}. Train on spectra of one mass range.") from error
        found = detect(mean, recipe.tof)
        if not len(found.mz):
            raise InputError("the mean spectrum has no peaks. Look at a file with `ionnose peaks --plot`.")
        # A scan that was stored as an average counts for the spectra in it.
        spectra_by_scan = [float(scan.conditions.get("averaged", 1)) for scan in _calibrated(prepared)]
        primary = primary_position(found.mz, found.area, mean.per_ion * len(spectra_by_scan))
        unit = recipe.tof.unit
        if unit == "auto":
            unit = "counts" if primary is None else "ncps"
        if unit != "counts" and primary is None:
            raise InputError(
                'the spectra lack the primary ion\'s isotope at m/z 21.022. Set chain.tof.unit = "counts".'
            )
        if unit == "ppb" and ppb_per_ratio(found.mz, next(_calibrated(prepared)).conditions) is None:
            raise InputError(
                'the spectra lack drift conditions or a transmission curve. Set chain.tof.unit = "ncps".'
            )
        names = distinct_names(found.mz)
        return cls(
            names,
            found.mz,
            found.area,
            found.shape,
            found.resolution,
            mean.step,
            unit,
            None if unit == "counts" else primary,
            shared_polarity(prepared),
            PeakWatch.fit(prepared, mean, mean.per_ion * sum(spectra_by_scan)),
        )

    def reader(self, recipe: ChainRecipe) -> Reader:
        recent: deque[float] = deque(maxlen=_PRIMARY_SPECTRA)

        def read(scan: Scan) -> Reading:
            assert isinstance(scan, Calibrated)
            check_polarity(scan, self.polarity)
            areas, unexplained = self._measure(scan)
            if self.primary is None:
                return Reading(areas, scan.measured, unexplained)
            primary = float(areas[self.primary])
            recent_mean = np.mean(recent) if recent else 0
            if not primary > _MIN_PRIMARY_FRACTION * recent_mean:
                raise InvalidScanError(
                    "the primary ion is missing at m/z 21.022: the source has failed, or is used up"
                )
            recent.append(primary)
            factor = (
                _NCPS_PRIMARY_IONS / HYDRONIUM_PER_ISOTOPE
                if self.unit == "ncps"
                else ppb_per_ratio(self.mz, scan.conditions)
            )
            if factor is None:
                raise InvalidScanError(
                    "the scan lacks the drift conditions or the transmission that ppb need"
                )
            diagnostics = {**scan.measured, "primary_ion": primary}
            return Reading(areas * factor / np.mean(recent), diagnostics, unexplained)

        return read

    def _measure(self, scan: Calibrated) -> tuple[Floats, str | None]:
        """Return the areas, and where a new peak is. Both come from one pass over the spectrum."""
        if self.watch is None:
            return np.maximum(self._solver.areas(scan), 0), None
        running_sum = scan.counts_up_to(np.concatenate([self._solver.edges, self.watch.edges]))
        for_areas, for_watch = np.split(running_sum, [len(self._solver.edges)])
        areas = np.maximum(self._solver.areas(scan, for_areas), 0)
        if lost := [self.channels[position] for position in np.flatnonzero(np.isnan(areas))]:
            recorded = scan.calibration.law.mz_at(flight_axis(scan.axes[0]).span())
            check_coverage(mass_span(*recorded), self.watch.span, lost)
        return areas, self.watch.unexplained(for_watch)

    def note(self, position: int) -> str:
        ions = candidates(float(self.mz[position]))
        if not ions:
            return ""
        best = ions[0]
        return f"{best.formula} ({best.name})" if best.name else best.formula

    def absent_from(self, axis: Axis) -> frozenset[str]:
        if axis.name != "mz" or axis.channels is not None:
            return frozenset(self.channels)
        try:
            covered = flight_axis(axis).covers(np.sqrt(self.mz))
        except InvalidScanError:
            return frozenset()
        return frozenset(name for name, seen in zip(self.channels, covered, strict=True) if not seen)

    @cached_property
    def _solver(self) -> "AreaSolver":
        from .areas import AreaSolver

        return AreaSolver(self.mz, self.usual, self.shape, self.resolution, self.step)


def primary_position(mz: Floats, areas: Floats, per_ion: float) -> int | None:
    """Find H3[18O]+, if one spectrum holds enough of it to divide by. A Vocus suppresses it."""
    near = np.flatnonzero(
        (np.abs(mz - PRIMARY_ISOTOPE_MZ) < _PRIMARY_TOLERANCE_TH) & (areas > _MIN_PRIMARY_IONS * per_ion)
    )
    return int(near[areas[near].argmax()]) if len(near) else None


def distinct_names(mz: Floats) -> tuple[str, ...]:
    """Name peaks by their m/z to three decimals, or to more if two would share a name."""
    for decimals in range(3, 12):
        names = tuple(f"{mass:.{decimals}f}" for mass in mz)
        if len(set(names)) == len(names):
            break
    return names


def _calibrated(prepared: Sequence[Sample]) -> Iterator[Calibrated]:
    return (scan for sample in prepared for scan in sample.scans if isinstance(scan, Calibrated))
