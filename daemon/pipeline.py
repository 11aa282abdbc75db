"""From an instrument's scans to what is stored and published."""

import logging

from ..models.answer import Answer
from ..models.bundle import Bundle
from ..models.model import Labeller
from ..spectra.scan import Floats, Scan
from .entries import Entry, Result
from .messages import label_message
from .raw_keeping import RawKeeper
from .times import format_ms, now_ms, to_ms

log = logging.getLogger(__name__)


class Pipeline:
    """Labels one instrument's scans. Any thread may set ``bundle``: it takes over between two scans."""

    def __init__(self, instrument: str, bundle: Bundle | None, raw_average: int | None) -> None:
        self.bundle = bundle
        self._instrument = instrument
        self._raw = RawKeeper(raw_average)
        self._following: Bundle | None = None
        self._labellers: dict[str | None, Labeller] = {}
        self._reading: Floats | None = None
        self._last_defect = ""

    def process(self, scan: Scan) -> Entry:
        bundle, time_ms, self._reading = self.bundle, to_ms(scan.time) if scan.time else now_ms(), None
        message = label_message(
            self._answer(scan, bundle), scan, format_ms(time_ms), bundle.id if bundle else None
        )
        raw = self._raw.keep(scan, time_ms)
        # Where the spectrum itself is not kept, the areas of all its peaks are.
        is_kept = bool(raw) and raw[-1].spectra == 1
        reading = None if is_kept or self._reading is None else self._reading.astype("<f4").tobytes()
        return Entry(self._instrument, time_ms, raw, Result(message, reading))

    def interrupt(self) -> Entry:
        """Give the raw data still held, and start afresh, so that nothing is averaged across a break."""
        self._labellers.clear()
        return Entry(self._instrument, now_ms(), self._raw.flush())

    def _answer(self, scan: Scan, bundle: Bundle | None) -> Answer:
        if bundle is None:
            return Answer("invalid", scan.fault) if scan.fault else Answer("no-model")
        if bundle is not self._following:
            self._following = bundle
            self._labellers.clear()
        try:
            if scan.stream not in self._labellers:
                self._labellers[scan.stream] = bundle.model.follow(self._note_reading)
            return self._labellers[scan.stream](scan)
        except Exception as error:
            # The scan is worth storing whatever went wrong with it.
            if repr(error) != self._last_defect:
                self._last_defect = repr(error)
                log.exception("%s: the chain failed on a scan", self._instrument)
            self._labellers.clear()
            return Answer("invalid", f"the chain failed: {error!r}")

    def _note_reading(self, values: Floats) -> None:
        self._reading = values
