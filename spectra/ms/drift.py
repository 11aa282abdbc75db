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

CORRECTION = "drift_correction"

# The baseline is the median of this many reference scans.
_BASELINE_SCANS = 5
# Each new reference scan has this weight, so the estimate follows the last two or three.
_EWMA_WEIGHT = 0.4
# Anchors are the channels that are tracked. Their number bounds the correction that each scan carries.
_MAX_ANCHORS = 40
# The relative standard deviation of an anchor over the first scans must be below this.
_MAX_ANCHOR_RSD = 0.3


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
        for name, baseline in self.baseline.items():
            if 0 < readings.get(name, 0) < np.inf:
                log_ratio = float(np.log(readings[name] / baseline))
                self.change[name] += _EWMA_WEIGHT * (log_ratio - self.change[name])

    @property
    def drift(self) -> float:
        """The change of response that a quarter of the reference's channels exceed, as a fraction."""
        log_changes = np.abs(list(self.change.values()) or [0])
        return float(np.expm1(np.quantile(log_changes, 0.75)))

    def correction(self) -> str:
        """Return the factor that undoes each anchor's change, as JSON for a scan's conditions."""
        factors = {name: round(float(np.exp(-log)), 4) for name, log in self.change.items()}
        return msgspec.json.encode(factors).decode()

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
