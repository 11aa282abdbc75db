"""The reactant ion peak (RIP): finding it in a typical spectrum, and following it through a stream."""

import numpy as np

from ..errors import InvalidScanError
from ..numerics.peaks import Peak, maxima, measure_peak
from ..scan import Floats
from ..stored import Stored, require

GATE_MS = 1.5
"""The gate pulse rings in the amplifier for about this long, before any ion can arrive."""

SEARCH_FRACTION = 0.06
"""Weather and a tube's temperature move drift times by up to about this share."""

# No drift tube resolves worse; a wider bump is baseline.
_MIN_RESOLVING_POWER = 5
# A peak away from where the RIP last was must be this tall, beside the usual RIP, to be taken for it.
_JUMP_HEIGHT_SHARE = 0.5


def find_rip(drift_ms: Floats, signal: Floats, share: float, near_ms: float | None = None) -> Peak | None:
    """Find the RIP in a spectrum whose peaks point up from zero.

    A strong sample can outgrow it, but product ions are slower. So it is the first peak that reaches
    ``share`` of the tallest, or the tallest near ``near_ms`` if that is given.
    """
    tops = maxima(signal)
    tops = tops[(drift_ms[tops] > GATE_MS) & (signal[tops] > 0)]
    if near_ms is not None:
        tops, share = tops[np.abs(drift_ms[tops] / near_ms - 1) < SEARCH_FRACTION], 1.0
    step_ms = (drift_ms[-1] - drift_ms[0]) / (len(drift_ms) - 1)
    for top in tops[signal[tops] >= share * signal[tops].max(initial=0)].tolist():
        peak = measure_peak(signal, top)
        reach = max(1, round(peak.width / 2))
        is_summit = signal[top] >= signal[max(0, top - reach) : top + reach + 1].max()
        if is_summit and peak.width * step_ms * _MIN_RESOLVING_POWER < drift_ms[top]:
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
        rip, last_ms = self._profile, self._last_ms
        earliest = rip.drift_ms * (1 - SEARCH_FRACTION)
        latest = min(
            rip.drift_ms * (1 + SEARCH_FRACTION), (last_ms or rip.drift_ms) * rip.next_peak - rip.width_ms
        )
        if last_ms is None:
            peak = self._tallest(signal, earliest, latest, rip.least_height)
        else:
            peak = self._tallest(
                signal, last_ms - rip.width_ms / 2, last_ms + rip.width_ms / 2, rip.least_height
            )
            peak = peak or self._tallest(signal, earliest, latest, _JUMP_HEIGHT_SHARE * rip.height)
        if peak is None:
            raise InvalidScanError(
                f"the reactant ion peak is lost near {last_ms or rip.drift_ms:.2f} ms. "
                "A strong sample may have used it up, or the source or the drift gas has failed"
            )
        self._last_ms = float(np.interp(peak.position, np.arange(len(signal)), self._drift_ms))
        return self._last_ms, peak.height

    def _tallest(self, signal: Floats, from_ms: float, to_ms: float, least: float) -> Peak | None:
        # The margin makes a candidate prove that it is a summit, and not noise on a neighbour's flank.
        margin_ms = self._profile.width_ms / 2
        outer, first, last, end = np.searchsorted(
            self._drift_ms, [from_ms - margin_ms, from_ms, to_ms, to_ms + margin_ms]
        )
        tops = maxima(signal[outer:end]) + outer
        tops = tops[(tops >= first) & (tops <= last) & (signal[tops] >= least)]
        reach = max(1, int(end - last))
        for top in tops[np.argsort(-signal[tops])].tolist():
            if signal[top] >= signal[max(0, top - reach) : top + reach + 1].max():
                return measure_peak(signal, top)
        return None
