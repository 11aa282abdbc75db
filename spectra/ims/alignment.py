"""Bringing cleaned spectra onto the drift times of the training data.

Thresholds for which no source is given are empirical.
"""

from collections.abc import Callable
from typing import Literal, Self

import numpy as np

from ..errors import InputError, InvalidScanError
from ..numerics.peaks import maxima, measure_peak, robust_sd
from ..recipe import ImsRecipe
from ..scan import Floats
from ..stored import Stored, require
from .rip import GATE_MS, SEARCH_FRACTION, RipProfile, RipTracker, find_rip

Aligner = Callable[[Floats], tuple[Floats, dict[str, float]]]
"""Returns, for each point of the axis, the drift time at which to read this spectrum; and what it measured."""

# A RIP must stand this far above the noise.
_MIN_RIP_SNR = 8.0
# Below this fraction of its usual height the RIP is too distorted by the sample to be placed.
_MIN_RIP_FRACTION = 0.03
# A source has a RIP if it is found in this fraction of the training spectra.
_MIN_FRACTION_WITH_RIP = 0.8
# A spectrum that matches the reference less than this is taken for a blank.
_MIN_CORRELATION = 0.3
# The RIP is the first peak that reaches this fraction of the tallest.
_RIP_OF_TALLEST_PEAK = 0.2
# This quantile of the first peaks' drift times is taken to be a true RIP.
_EARLY_QUANTILE = 0.2
# The ``next_peak`` of a profile without one: too far off to narrow the search.
_NO_PRODUCT_ION = 2.0
# A product ion lies at least this many RIP widths after it, and is no wider than the next figure.
_RIP_CLEARANCE_WIDTHS = 1.5
_MAX_PRODUCT_WIDTHS = 3


class RipAlignment(Stored, frozen=True, tag="rip"):
    """Scales the axis to put the RIP in its place, as Xu does, or shifts it, as Guamán does."""

    rip: RipProfile
    how: Literal["scale", "shift"]

    def follow(self, drift_ms: Floats) -> Aligner:
        tracker = RipTracker(self.rip, drift_ms)

        def align(signal: Floats) -> tuple[Floats, dict[str, float]]:
            rip_ms, height = tracker.locate(signal)
            if self.how == "scale":
                moved = drift_ms * (rip_ms / self.rip.drift_ms)
            else:
                moved = drift_ms + (rip_ms - self.rip.drift_ms)
            return moved, {"rip_ms": rip_ms, "rip_height": height}

        return align


class CorrelationAlignment(Stored, frozen=True, tag="correlation"):
    """For sources with no RIP, such as UV lamps: the shift at which a spectrum best matches a reference."""

    reference: Floats

    @classmethod
    def fit(cls, drift_ms: Floats, spectra: Floats) -> Self:
        alignment = cls(spectra.mean(axis=0))
        for _ in range(2):
            alignment = cls(aligned(alignment, drift_ms, spectra).mean(axis=0))
        return alignment

    def follow(self, drift_ms: Floats) -> Aligner:
        require(self.reference.shape == drift_ms.shape, "the reference does not fit the axis")
        ions = drift_ms > GATE_MS
        reference = self.reference * ions
        step_ms = float(drift_ms[1] - drift_ms[0])
        max_lag = max(1, int(SEARCH_FRACTION * drift_ms[reference.argmax()] / step_ms))

        def align(signal: Floats) -> tuple[Floats, dict[str, float]]:
            match = np.correlate(np.pad(signal * ions, max_lag), reference)
            best = int(match.argmax())
            shift_ms = 0.0
            min_match = _MIN_CORRELATION * np.linalg.norm(signal * ions) * np.linalg.norm(reference)
            # A blank has nothing to align, and is left where it is.
            if 0 < best < 2 * max_lag and match[best] > min_match:
                before, top, after = match[best - 1 : best + 2]
                parabola_vertex = (after - before) / (2 * (2 * top - before - after))
                shift_ms = float(best - max_lag + parabola_vertex) * step_ms
            return drift_ms + shift_ms, {"shift_ms": shift_ms}

        return align


Alignment = RipAlignment | CorrelationAlignment


def fit_alignment(drift_ms: Floats, spectra: Floats, recipe: ImsRecipe) -> Alignment | None:
    """Align on the RIP if nearly all cleaned training spectra show one, and otherwise by correlation."""
    if recipe.align == "none":
        return None
    rip = None if recipe.align == "correlation" else _fit_rip(drift_ms, spectra, recipe.rip_ms)
    if rip is not None:
        return RipAlignment(rip, "shift" if recipe.align == "shift" else "scale")
    if recipe.align in ("scale", "shift") or recipe.rip_ms is not None:
        raise InputError(
            "no reactant ion peak is common to the spectra. Give its drift time as chain.ims.rip_ms in the "
            'recipe or, if the source has none, set chain.ims.align = "correlation".'
        )
    return CorrelationAlignment.fit(drift_ms, spectra)


def aligned(alignment: Alignment | None, drift_ms: Floats, spectra: Floats) -> Floats:
    """Align unrelated spectra, leaving out those that cannot be."""
    if alignment is None:
        return spectra
    rows = []
    for spectrum in spectra:
        try:
            moved_ms, _ = alignment.follow(drift_ms)(spectrum)
            rows.append(np.interp(moved_ms, drift_ms, spectrum))
        except InvalidScanError:
            continue
    return np.array(rows).reshape(len(rows), len(drift_ms))


def _fit_rip(drift_ms: Floats, spectra: Floats, near_ms: float | None) -> RipProfile | None:
    noise = float(np.median(robust_sd(spectra, axis=1)))
    found = [
        find_rip(drift_ms, spectrum, fraction=_RIP_OF_TALLEST_PEAK, near_ms=near_ms) for spectrum in spectra
    ]
    strong = [peak for peak in found if peak and peak.height > _MIN_RIP_SNR * noise]
    peaks = np.array(strong).reshape(-1, 3)
    if not len(peaks):
        return None
    # Where a sample has all but used the RIP up, a product ion came first. Those are the late ones.
    step_ms = float(drift_ms[1] - drift_ms[0])
    times_ms = drift_ms[0] + peaks[:, 0] * step_ms
    early = np.abs(times_ms / np.quantile(times_ms, _EARLY_QUANTILE, method="nearest") - 1) < SEARCH_FRACTION
    rip_ms = float(np.median(times_ms[early]))
    _, height, width = np.median(peaks[early], axis=0).tolist()
    min_height = max(_MIN_RIP_SNR * noise, _MIN_RIP_FRACTION * height)

    def profile(next_peak: float) -> RipProfile:
        return RipProfile(rip_ms, width * step_ms, height, min_height, next_peak)

    with_rip = aligned(
        RipAlignment(profile(_NO_PRODUCT_ION), "scale"),
        drift_ms,
        spectra[[peak is not None for peak in found]],
    )
    if len(with_rip) < _MIN_FRACTION_WITH_RIP * len(spectra):
        return None
    highest = with_rip.max(axis=0)
    later = [
        top
        for top in maxima(highest)
        if drift_ms[top] > rip_ms + _RIP_CLEARANCE_WIDTHS * width * step_ms and highest[top] > min_height
    ]
    later = [top for top in later if measure_peak(highest, top).width < _MAX_PRODUCT_WIDTHS * width]
    return profile(float(drift_ms[later[0]]) / rip_ms if later else _NO_PRODUCT_ION)
