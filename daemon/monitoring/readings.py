"""What the models' chains made of one scan, as monitoring needs it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...spectra.chain.chain import Chain
from ...spectra.channels import channel_name
from ...spectra.front_end import Reading
from ...spectra.scan import Axis, Scan


class Readings(NamedTuple):
    """Each chain, with its reading if the scan was valid for it."""

    by_chain: Sequence[tuple[Chain, Reading | None]]

    def channel(self, name: str) -> float | None:
        """Return any channel as ``features`` would, so that an alarm on it outlasts a change of selection."""
        channel = channel_name(name)
        for chain, reading in self.by_chain:
            if reading and channel in chain.channels:
                normalised = chain.levels.normalised(reading.values)
                value = float(normalised[chain.channels.index(channel)])
                return value if np.isfinite(value) else None
        return None

    def as_scan(self) -> Scan | None:
        """Return the first model's channels, such as the peaks that it finds."""
        for chain, reading in self.by_chain[:1]:
            if reading:
                return Scan(reading.values, (Axis.of_channels(chain.channels),), "table")
        return None

    def packed(self) -> bytes | None:
        """Return all chains' values as little-endian float32, or ``None`` unless every chain has a reading."""
        values = [reading.values for _, reading in self.by_chain if reading]
        if not values or len(values) < len(self.by_chain):
            return None
        return np.concatenate(values).astype("<f4").tobytes()
