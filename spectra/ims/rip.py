"""The reactant ion peak (RIP): finding it in a typical spectrum, and following it through a stream.

Thresholds for which no source is given are empirical.
"""

import numpy as np

from ..errors import InvalidScanError
from ..numerics.peaks import Peak, maxima, measure_peak
from ..scan import Floats
from ..stored import Stored, require

GATE_MS = 1.5
"""The gate pulse rings in the amplifier for about this long, before any ion can arrive."""

SEARCH_FRACTION = 0.06
"""Weather and a tube's temperature move drift times by up to about this fraction."""

# No drift tube resolves worse; a wider bump is baseline.
_MIN_RESOLVING_POWER = 5
# A peak away from where the RIP last was must be this tall, beside the usual RIP, to be taken for it.
_JUMP_HEIGHT_FRACTION = 0.5


def find_rip(drift_ms: Floats, signal: Floats, fraction: float, near_ms: float | None = None) -> Peak | None:
    """Find the RIP in a spectrum whose peaks point up from zero.

    A strong sample can outgrow it, but product ions are slower. So it is the first peak that reaches
    ``fraction`` of the tallest, or the tallest near ``near_ms`` if that is given.
    """
    apexes = maxima(signal)
    apexes = apexes[(drift_ms[apexes] > GATE_MS) & (signal[apexes] > 0)]
    if near_ms is not None:
        apexes = apexes[np.abs(drift_ms[apexes] / near_ms - 1) < SEARCH_FRACTION]
        fraction = 1.0
    step_ms = (drift_ms[-1] - drift_ms[0]) / (len(drift_ms) - 1)
    min_height = fraction * signal[apexes].max(initial=0)
    for apex in apexes[signal[apexes] >= min_height].tolist():
        peak = measure_peak(signal, apex)
        half_window = max(1, round(peak.width / 2))
        is_apex = signal[apex] >= signal[max(0, apex - half_window) : apex + half_window + 1].max()
        if is_apex and peak.width * step_ms * _MIN_RESOLVING_POWER < drift_ms[apex]:
            return peak
    return None


class RipProfile(Stored, frozen=True):
    """The RIP as training found it. ``next_peak`` is the drift time of the nearest product ion, over its own."""

    drift_ms: float
    width_ms: float
    height: float
    least_height: float
    next_peak: float

    def __post_init__(self) -> None:
        require(min(self.drift_ms, self.width_ms, self.height) > 0 and self.next_peak > 1, "bad RIP")


class RipTracker:
    """Looks for the RIP where it last was, and further off only for a peak that is unmistakably it."""

    def __init__(self, profile: RipProfile, drift_ms: Floats) -> None:
        self._profile = profile
        self._drift_ms = drift_ms
        self._last_ms: float | None = None

    def locate(self, signal: Floats) -> tuple[float, float]:
        """Return the RIP's drift time and height. Raises ``InvalidScanError`` rather than take another peak for it."""
        rip = self._profile
        last_ms = self._last_ms
        earliest = rip.drift_ms * (1 - SEARCH_FRACTION)
        before_product_ion = (last_ms or rip.drift_ms) * rip.next_peak - rip.width_ms
        latest = min(rip.drift_ms * (1 + SEARCH_FRACTION), before_product_ion)
        if last_ms is None:
            peak = self._tallest(signal, earliest, latest, rip.least_height)
        else:
            peak = self._tallest(
                signal, last_ms - rip.width_ms / 2, last_ms + rip.width_ms / 2, rip.least_height
            )
            peak = peak or self._tallest(signal, earliest, latest, _JUMP_HEIGHT_FRACTION * rip.height)
        if peak is None:
            raise InvalidScanError(
                f"the reactant ion peak is lost near {last_ms or rip.drift_ms:.2f} ms. "
                "A strong sample may have used it up, or the source or the drift gas has failed"
            )
        self._last_ms = float(np.interp(peak.position, np.arange(len(signal)), self._drift_ms))
        return self._last_ms, peak.height

    def _tallest(self, signal: Floats, from_ms: float, to_ms: float, min_height: float) -> Peak | None:
        # The margin makes a candidate prove that it is an apex, and not noise on a neighbour's flank.
        margin_ms = self._profile.width_ms / 2
        outer, first, last, end = np.searchsorted(
            self._drift_ms, [from_ms - margin_ms, from_ms, to_ms, to_ms + margin_ms]
        )
        apexes = maxima(signal[outer:end]) + outer
        apexes = apexes[(apexes >= first) & (apexes <= last) & (signal[apexes] >= min_height)]
        half_window = max(1, int(end - last))
        for apex in apexes[np.argsort(-signal[apexes])].tolist():
            if signal[apex] >= signal[max(0, apex - half_window) : apex + half_window + 1].max():
                return measure_peak(signal, apex)
        return None
