"""From an instrument's scans to what is stored and published."""

import logging
from collections.abc import Mapping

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
        self._labellers: dict[tuple[str, str | None], Labeller] = {}
        self._reading: Floats | None = None
        self._last_defect = ""

    def process(self, scan: Scan) -> Entry | None:
        """Give what to commit and publish, or ``None`` for a scan that was taken while the line was flushed."""
        bundles, time_ms, self._reading = self.bundles, to_ms(scan.time) if scan.time else now_ms(), None
        if (assigned := self._monitor.assign(scan, time_ms)) is None:
            return None
        scan = assigned
        if bundles is not self._following:
            self._following, in_force = bundles, {bundle.id for bundle in bundles.values()}
            self._labellers = {
                key: labeller for key, labeller in self._labellers.items() if key[0] in in_force
            }
        answers = {quantity: (bundle.id, self._answer(scan, bundle)) for quantity, bundle in bundles.items()}
        message = label_message(answers, scan, format_ms(time_ms))
        alarms = self._monitor.observe(scan, time_ms, message)
        raw = self._raw.keep(scan, time_ms)
        # Where the spectrum itself is not kept, the areas of all its peaks are.
        is_kept = bool(raw) and raw[-1].spectra == 1
        reading = None if is_kept or self._reading is None else self._reading.astype("<f4").tobytes()
        return Entry(self._instrument, time_ms, raw, Result(message, reading), alarms=alarms)

    def interrupt(self) -> Entry:
        """Give the raw data still held, and start afresh, so that nothing is averaged across a break."""
        self._labellers.clear()
        return Entry(self._instrument, now_ms(), self._raw.flush())

    def _answer(self, scan: Scan, bundle: Bundle) -> Answer:
        key = (bundle.id, scan.stream)
        try:
            if key not in self._labellers:
                self._labellers[key] = bundle.model.follow(self._note_reading)
            return self._labellers[key](scan)
        except Exception as error:
            # The scan is worth storing whatever went wrong with it.
            if repr(error) != self._last_defect:
                self._last_defect = repr(error)
                log.exception("%s: the chain failed on a scan", self._instrument)
            self._labellers.pop(key, None)
            return Answer("invalid", f"the chain failed: {error!r}")

    def _note_reading(self, values: Floats) -> None:
        if self._reading is None:
            self._reading = values
