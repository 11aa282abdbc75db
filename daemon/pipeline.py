"""From an instrument's scans to results."""

import logging

from ..models.answer import Answer
from ..models.bundle import Bundle
from ..models.model import Labeller
from ..spectra.scan import Scan
from .entries import Result
from .messages import label_message
from .store import scans
from .times import format_ms

log = logging.getLogger(__name__)


class Pipeline:
    """Labels one instrument's scans. Any thread may set ``bundle``: it takes over between two scans."""

    def __init__(self, instrument: str, bundle: Bundle | None) -> None:
        self.bundle = bundle
        self._instrument = instrument
        self._following: Bundle | None = None
        self._labellers: dict[str | None, Labeller] = {}
        self._last_defect = ""

    def process(self, scan: Scan, time_ms: int) -> Result:
        bundle = self.bundle
        message = label_message(
            self._answer(scan, bundle), scan, format_ms(time_ms), bundle.id if bundle else None
        )
        return Result(scans.pack(scan, time_ms), message)

    def forget(self) -> None:
        """Start the chain afresh, so that scans from before a break are not averaged with those after it."""
        self._labellers.clear()

    def _answer(self, scan: Scan, bundle: Bundle | None) -> Answer:
        if bundle is None:
            return Answer("invalid", scan.fault) if scan.fault else Answer("no-model")
        if bundle is not self._following:
            self._following = bundle
            self.forget()
        try:
            if scan.stream not in self._labellers:
                self._labellers[scan.stream] = bundle.model.follow()
            return self._labellers[scan.stream](scan)
        except Exception as error:
            # The scan is worth storing whatever went wrong with it.
            if repr(error) != self._last_defect:
                self._last_defect = repr(error)
                log.exception("%s: the chain failed on a scan", self._instrument)
            self.forget()
            return Answer("invalid", f"the chain failed: {error!r}")
