"""Following an instrument's response on a reference gas or check sample, and correcting for its change.

The correction travels in a scan's conditions, so the raw values stay raw and training sees what live labelling saw.
Thresholds for which no source is given are empirical.
"""

from dataclasses import replace
from functools import lru_cache

import msgspec
import numpy as np

from ..channels import channel_mz
from ..scan import Axis, Floats, Scan
from .gases import FRAGMENTS

CORRECTION = "drift_correction"

# The baseline is the median of this many reference scans.
_BASELINE_SCANS = 5
# Each new reference scan has this weight, so the estimate follows the last two or three.
_EWMA_WEIGHT = 0.4
# Anchors are the channels that are tracked. Their number bounds the correction that each scan carries.
_MAX_ANCHORS = 40
# The relative standard deviation of an anchor over the first scans must be below this.
_MAX_ANCHOR_RSD = 0.3
# In air, these channels follow the CO2 of the room, and not the instrument.
_CO2_CHANNELS = ("12", "22", "44", "45", "46", "co2")
# Against the strongest channel: even at the workplace limit, the CO2 of a room gives under half of this.
_MAX_TRACE_RATIO = 0.02
# Against the strongest channel: the argon of air is above this, and a head's residual gas below.
_MIN_STAND_IN_RATIO = 0.005
# Channels of other gases to which CO2 adds a fragment.
_SHARED_WITH_CO2 = (16, 28)


class DriftTracker(msgspec.Struct):
    """Its fields are its whole state, so it can be kept across restarts. ``change`` holds logarithms."""

    first: list[dict[str, float]] = []
    baseline: dict[str, float] = {}
    change: dict[str, float] = {}

    def matches(self, reference: Scan) -> bool:
        """Tell whether a scan has most of the channels that are tracked."""
        return 2 * len(self.baseline.keys() & (reference.axes[0].channels or ())) >= len(self.baseline)

    def update(self, reference: Scan) -> None:
        """Take in a scan of the reference: the first ones set the baseline, and later ones the change."""
        readings = dict(zip(reference.axes[0].channels or (), reference.values.tolist(), strict=False))
        if not self.baseline:
            self.first.append({name: value for name, value in readings.items() if 0 < value < np.inf})
            if len(self.first) == _BASELINE_SCANS:
                self._set_baseline()
            return
        self._remove_room_co2(readings)
        for name, baseline in self.baseline.items():
            if 0 < readings.get(name, 0) < np.inf:
                log_ratio = float(np.log(readings[name] / baseline))
                self.change[name] += _EWMA_WEIGHT * (log_ratio - self.change[name])

    @property
    def drift(self) -> float:
        """The change of response that a quarter of the reference's channels exceed, as a fraction."""
        traces = self._co2_traces()
        log_changes = np.abs([log for name, log in self.change.items() if name not in traces] or [0])
        return float(np.expm1(np.quantile(log_changes, 0.75)))

    def correction(self) -> str:
        """Return the factor that undoes each anchor's change, as JSON for a scan's conditions."""
        changes = self.change | {name: self.change[self._stand_in(name)] for name in self._co2_traces()}
        factors = {name: round(float(np.exp(-log)), 4) for name, log in changes.items()}
        return msgspec.json.encode(factors).decode()

    def _co2_traces(self) -> set[str]:
        """Name the channels of CO2 that the reference barely fills."""
        limit = _MAX_TRACE_RATIO * max(self.baseline.values(), default=0)
        return {
            name
            for name, level in self.baseline.items()
            if name.casefold() in _CO2_CHANNELS and level < limit
        }

    def _stand_in(self, trace: str) -> str:
        """Return the well-filled channel nearest in mass, or the strongest if channels are named in words."""
        strongest = max(self.baseline, key=self.baseline.__getitem__)
        limit = _MIN_STAND_IN_RATIO * self.baseline[strongest]
        filled = {name for name, level in self.baseline.items() if level >= limit} - self._co2_traces()
        distances = {name: abs(channel_mz(name) - channel_mz(trace)) for name in sorted(filled)}
        by_mass = [name for name, distance in distances.items() if np.isfinite(distance)]
        return min(by_mass, key=distances.__getitem__, default=strongest)

    def _remove_room_co2(self, readings: dict[str, float]) -> None:
        """Take the fragments of any CO2 beyond the baseline's out of the channels that it shares, in place."""
        if "44" not in self._co2_traces() or not np.isfinite(readings.get("44", np.nan)):
            return
        excess = readings["44"] - self.baseline["44"] * np.exp(self.change[self._stand_in("44")])
        for mass in _SHARED_WITH_CO2:
            if str(mass) in readings:
                readings[str(mass)] -= excess * FRAGMENTS["CO2"][1][mass] / 100

    def _set_baseline(self) -> None:
        """Only channels that the reference fills, strongly and steadily, can tell of drift."""
        series = {
            name: [scan[name] for scan in self.first]
            for name in self.first[0]
            if all(name in scan for scan in self.first)
        }
        steady = [
            name for name, values in series.items() if np.std(values) < _MAX_ANCHOR_RSD * np.mean(values)
        ]
        strongest = sorted(steady, key=lambda name: -np.mean(series[name]))[:_MAX_ANCHORS]
        self.baseline = {name: float(np.median(series[name])) for name in strongest}
        self.first = []
        self.change = dict.fromkeys(strongest, 0.0)


def corrected(scan: Scan) -> Scan:
    """Apply the correction that a scan carries, if any."""
    correction = scan.conditions.get(CORRECTION)
    if not isinstance(correction, str) or scan.axes[0].channels is None:
        return scan
    return replace(scan, values=scan.values * _factors(scan.axes[0], correction))


@lru_cache(maxsize=32)
def _factors(axis: Axis, correction: str) -> Floats:
    """Masses between those of the reference are interpolated. Named channels that it lacks take the median."""
    known = msgspec.json.decode(correction, type=dict[str, float])
    if not known:
        return np.ones(len(axis))
    if axis.name == "mz":
        anchors = sorted((channel_mz(name), factor) for name, factor in known.items())
        mz, factors = np.array(anchors).T
        return np.asarray(np.interp(axis.values, mz, factors))
    typical = float(np.median(list(known.values())))
    return np.array([known.get(name, typical) for name in axis.channels or ()])
