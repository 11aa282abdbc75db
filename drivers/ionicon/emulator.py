"""What an Ionicon instrument publishes, for any MQTT client to send to a broker."""

import json
from collections.abc import Callable, Iterator
from datetime import UTC, datetime

import numpy as np

from ...spectra.scan import Scan
from ..files.tof.common import LABVIEW_EPOCH
from .frames import CYCLE_TOPIC, PARAMETER_PREFIX, Cycle, encode_cycle

_PARAMETERS = {
    "drift_voltage_v": "DPS_Udrift",
    "drift_pressure_mbar": "Press_Drift",
    "drift_temperature_c": "T-Drift",
}


class IoniconEmulator:
    """The messages of an emulated PTR-TOF.

    Args:
        source: Returns spectra on an axis that is evenly spaced in the square root of m/z.
    """

    def __init__(self, source: Callable[[], Scan]) -> None:
        self._source = source
        self._cycle_number = 0

    def cycle(self) -> Iterator[tuple[str, bytes]]:
        """Yield the topics and payloads of the next spectrum: its conditions, and last the frame."""
        scan = self._source()
        self._cycle_number += 1
        values: dict[str, object] = {
            name: str(scan.conditions[key]) for key, name in _PARAMETERS.items() if key in scan.conditions
        }
        pairs = [pair.split(":") for pair in str(scan.conditions.get("transmission", "")).split()]
        if pairs:
            masses, factors = np.array(pairs, dtype=float).T.tolist()
            values["PTR_CalcConzInfo"] = {
                "TransSets": {"Transsets": [{"Name": "emulated", "Mass": masses, "Value": factors}]}
            }
        for name, value in values.items():
            yield PARAMETER_PREFIX + name, json.dumps({"DataElement": {"Index": -1, "Value": value}}).encode()
        first, last = np.sqrt(scan.axes[0].values[[0, -1]])
        slope = (len(scan.values) - 1) / (last - first)
        time_s = (datetime.now(UTC) - LABVIEW_EPOCH).total_seconds()
        yield CYCLE_TOPIC, encode_cycle(Cycle(self._cycle_number, time_s, scan.values, slope, -slope * first))
