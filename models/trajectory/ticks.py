"""From rows, at whatever rate they come, to ticks: their means over about a 120th of a batch.

The constants are judgements, tried on the data of ``benchmarks/trajectory.py``.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np

from ...spectra.batch_record import BatchRecord
from ...spectra.channels import channel_mz
from ...spectra.scan import Floats, Indices
from ...spectra.stored import Stored, require

_TICKS_PER_BATCH = 120
# A tick may end this early, so that jitter in the rows' times does not double it.
_SHORTEST_TICK = 0.75
# As in the chain: with fewer channels, the total is made by the very ones that change.
_MIN_SPECTRUM_CHANNELS = 10
_MAX_NEGATIVE_FRACTION = 0.01
# No instrument reads so much. It is a logger's code for overflow, and its square must stay finite.
_MAX_VALUE = 1e100


class Tick(NamedTuple):
    """The mean of the rows up to ``hours``. A channel that had no value in them is NaN."""

    hours: float
    values: Floats
    row_count: int


class Ticks(NamedTuple):
    """All of a batch's ticks, field by field."""

    hours: Floats
    values: Floats
    row_counts: Indices

    def each(self) -> Iterator[Tick]:
        return map(Tick, self.hours, self.values, self.row_counts)


class Ticking(Stored, frozen=True):
    """How rows become ticks.

    A spectrum is divided by its total, of which ``shares`` are the channels' usual parts. It is then put on a
    scale that is linear up to ``log_floor`` and logarithmic beyond, so that traces count beside the main gases.
    """

    min_tick_h: float
    shares: Floats | None
    log_floor: float | None

    def __post_init__(self) -> None:
        require(self.min_tick_h > 0 and (self.log_floor is None or self.log_floor > 0), "bad ticks")

    @classmethod
    def fit(cls, batches: Sequence[BatchRecord], is_normalised: bool) -> Self:
        """Suit the ticks to the batches' length, and the scale to their kind of channels."""
        duration_h = float(np.median([np.ptp(batch.hours) for batch in batches]))
        min_tick_h = _SHORTEST_TICK * duration_h / _TICKS_PER_BATCH
        typical = np.nanmedian(np.vstack([batch.values for batch in batches]), axis=0)
        if not _is_spectrum(batches[0].channels, typical):
            return cls(min_tick_h, None, None)
        if not is_normalised:
            typical = typical / typical.sum()
        log_floor = float(np.median(np.abs(typical[typical != 0])))
        return cls(min_tick_h, None if is_normalised else np.maximum(typical, 0), log_floor)

    def scaled(self, row: Floats, expected: Floats | None = None) -> Floats:
        """Return a row on the scale on which batches are compared.

        A missing channel of a spectrum is taken to have the share that it has in ``expected``, a row on that
        scale, or else its usual one. Shares change as a batch runs, and a wrong one moves all other channels.
        """
        if self.shares is not None:
            shares = self.shares
            if expected is not None and np.isnan(row).any():
                intensities = np.maximum(np.sinh(expected), 0)
                shares = shares.sum() * intensities / (intensities.sum() or 1)
            share_present = shares[~np.isnan(row)].sum()
            total = np.nansum(row)
            # A spectrum without any signal stays as it is, far from every good one.
            if total > 0 and share_present > 0:
                row = row * share_present / total
        return row if self.log_floor is None else np.arcsinh(row / self.log_floor)

    def ticks(self, batch: BatchRecord) -> Ticks:
        """Return the ticks of a batch that has at least one value."""
        ticker = Ticker(self, len(batch.channels))
        ended = [tick for tick in map(ticker.add, batch.hours, batch.values) if tick]
        return Ticks(
            np.array([tick.hours for tick in ended]),
            np.array([tick.values for tick in ended]),
            np.array([tick.row_count for tick in ended], dtype=np.intp),
        )


class Ticker:
    """Averages one batch's rows as they come. The first row is a tick by itself."""

    def __init__(self, ticking: Ticking, channel_count: int, last_tick_h: float = -np.inf) -> None:
        self._ticking = ticking
        self._last_tick_h = last_tick_h
        self._sums = np.zeros(channel_count)
        self._counts = np.zeros(channel_count)

    def add(self, hours: float, row: Floats, expected: Floats | None = None) -> Tick | None:
        """Return the tick that this row ends, if it ends one. ``expected`` is as in ``Ticking.scaled``."""
        is_present = ~np.isnan(row)
        if not is_present.any():
            return None
        scaled = self._ticking.scaled(np.clip(row, -_MAX_VALUE, _MAX_VALUE), expected)
        self._sums += np.where(is_present, scaled, 0)
        self._counts += is_present
        if hours - self._last_tick_h < self._ticking.min_tick_h:
            return None
        means = self._sums / np.where(self._counts > 0, self._counts, np.nan)
        tick = Tick(hours, means, int(self._counts.max()))
        self._last_tick_h = hours
        self._sums[:] = 0
        self._counts[:] = 0
        return tick


def _is_spectrum(channels: Sequence[str], typical: Floats) -> bool:
    are_numbered = not any(np.isnan(channel_mz(name)) for name in channels)
    are_intensities = -typical[typical < 0].sum() < _MAX_NEGATIVE_FRACTION * typical[typical > 0].sum()
    return len(channels) >= _MIN_SPECTRUM_CHANNELS and are_numbered and bool(are_intensities)
