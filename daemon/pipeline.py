"""From an instrument's scans to what is stored and published."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ..models.answer import Answer
from ..models.bundle import Bundle
from ..models.model import Labeller
from ..spectra.scan import Floats, Scan
from .entries import Entry, Result
from .messages import label_message
from .monitoring.monitor import Monitor
from .raw_keeping import RawKeeper
from .times import format_ms, now_ms, to_ms

log = logging.getLogger(__name__)

Bundles = Mapping[str | None, Bundle]
"""An instrument's models, by their quantity. The classifier's is ``None``, and it comes first."""


class Pipeline:
    """Labels one instrument's scans. Any thread may set ``bundles``: they take over between two scans."""

    def __init__(self, instrument: str, bundles: Bundles, monitor: Monitor, raw_average: int | None) -> None:
        self.bundles = bundles
        self._instrument = instrument
        self._monitor = monitor
        self._raw = RawKeeper(raw_average)
        self._following = bundles
        self._chains: dict[str | None, _Chains] = {}
        self._last_defect = ""

    def process(self, scan: Scan) -> Entry | None:
        """Give what to commit and publish, or ``None`` for a scan that was taken while the line was flushed."""
        bundles, time_ms = self.bundles, to_ms(scan.time) if scan.time else now_ms()
        if (assigned := self._monitor.assign(scan, time_ms)) is None:
            return None
        scan = assigned
        if bundles is not self._following:
            self._following, self._chains = bundles, {}
        chains = self._chains.get(scan.stream) or self._chains.setdefault(scan.stream, _Chains())
        answers = {
            quantity: (bundle.id, self._answer(scan, bundle, chains)) for quantity, bundle in bundles.items()
        }
        message = label_message(answers, scan, format_ms(time_ms))
        alarms = self._monitor.observe(scan, time_ms, message)
        raw = self._raw.keep(scan, time_ms)
        # Where the spectrum itself is not kept, the areas of all its peaks are.
        is_needed = not (raw and raw[-1].spectra == 1) and 0 < len(chains.readings) == len(bundles)
        reading = np.concatenate(chains.readings).astype("<f4").tobytes() if is_needed else None
        result = Result(message, reading, chains.scans)
        chains.readings.clear()
        chains.scans += 1
        return Entry(self._instrument, time_ms, raw, result, alarms=alarms)

    def interrupt(self) -> Entry:
        """Give the raw data still held, and start afresh, so that nothing is averaged across a break."""
        self._chains = {}
        return Entry(self._instrument, now_ms(), self._raw.flush())

    def _answer(self, scan: Scan, bundle: Bundle, chains: "_Chains") -> Answer:
        try:
            if bundle.id not in chains.labellers:
                chains.labellers[bundle.id] = bundle.model.follow(chains.readings.append)
            return chains.labellers[bundle.id](scan)
        except Exception as error:
            # The scan is worth storing whatever went wrong with it.
            if repr(error) != self._last_defect:
                self._last_defect = repr(error)
                log.exception("%s: the chain failed on a scan", self._instrument)
            self._chains.pop(scan.stream, None)
            return Answer("invalid", f"the chain failed: {error!r}")


@dataclass
class _Chains:
    """One stream's labellers, by model. They start together, so that one count tells how far back they remember."""

    labellers: dict[str, Labeller] = field(default_factory=dict)
    readings: list[Floats] = field(default_factory=list)
    scans: int = 0
