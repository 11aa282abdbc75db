"""From an instrument's scans to what is stored and published."""

import logging
from collections.abc import Mapping, Sequence
from itertools import repeat

from ...models.bundle.bundle import Bundle
from ...models.inference.prediction import Prediction
from ...spectra.errors import InvalidScanError
from ...spectra.front_end import Reader, Reading
from ...spectra.scan import Scan
from ..monitoring.monitor import Monitor
from ..monitoring.readings import Readings
from ..protocol.messages import label_message
from ..recording.records import Record, Result
from ..times import format_ms, now_ms, to_ms
from .raw_averaging import RawAverager

log = logging.getLogger(__name__)

Bundles = Mapping[str | None, Bundle]
"""An instrument's models, by their quantity. The classifier's is ``None``, and it comes first."""
Outcome = tuple[Reading | None, Prediction]


class Pipeline:
    """Labels one instrument's scans. Any thread may set ``bundles``: they take over between two scans."""

    def __init__(self, instrument: str, bundles: Bundles, monitor: Monitor, raw_average: int | None) -> None:
        self.bundles = bundles
        self._instrument = instrument
        self._monitor = monitor
        self._raw = RawAverager(raw_average)
        self._following = bundles
        self._chains: dict[str | None, _Chains] = {}
        self._last_defect = ""

    def process(self, scans: Sequence[Scan]) -> list[Record]:
        """Return what to commit and publish for each scan, but for those taken while the line was flushed."""
        if len(scans) > 1 and (self._monitor.streams or any(scan.stream for scan in scans)):
            # Each may be of another stream, or change the correction of the next.
            return [entry for scan in scans for entry in self.process([scan])]
        if (bundles := self.bundles) is not self._following:
            self._following, self._chains = bundles, {}
        times = [to_ms(scan.time) if scan.time else now_ms() for scan in scans]
        scans = [*filter(None, map(self._monitor.assign, scans, times))]
        if not scans:
            return []
        stream = scans[0].stream
        chains = self._chains.get(stream) or self._chains.setdefault(stream, _Chains(bundles))
        outcomes = {quantity: self._label(scans, quantity, chains) for quantity in bundles}
        entries = []
        for at, (scan, time_ms) in enumerate(zip(scans, times, strict=True)):
            answers = {quantity: (bundles[quantity].id, own[at][1]) for quantity, own in outcomes.items()}
            message = label_message(answers, scan, self._instrument, format_ms(time_ms))
            readings = Readings(
                [(bundles[quantity].model.chain, own[at][0]) for quantity, own in outcomes.items()]
            )
            alarms = self._monitor.observe(scan, time_ms, message, readings)
            raw = self._raw.add(scan, time_ms)
            is_whole = self._raw.stores_whole(scan)
            # Where the spectrum itself is not kept, the areas of all its peaks are.
            result = Result(message, None if is_whole else readings.packed(), chains.scans + at, is_whole)
            entries.append(Record(self._instrument, time_ms, raw, result, alarms=alarms))
        chains.scans += len(scans)
        return entries

    def interrupt(self) -> Record:
        """Return the raw data still held, and start afresh, so that nothing is averaged across a break."""
        self._chains = {}
        return Record(self._instrument, now_ms(), self._raw.flush())

    def _label(self, scans: Sequence[Scan], quantity: str | None, chains: "_Chains") -> list[Outcome]:
        found: list[Reading | Prediction] = []
        for scan in scans:
            try:
                found.append(chains.read(quantity, scan))
            except InvalidScanError as error:
                found.append(Prediction("invalid", str(error)))
            except Exception as error:  # noqa: BLE001 - the scan is worth storing whatever went wrong with it
                found.append(self._defect(error, scan.stream))
        readings = [one for one in found if isinstance(one, Reading)]
        try:
            answers = iter(self._following[quantity].model.predict_readings(readings) if readings else ())
        except Exception as error:  # noqa: BLE001
            answers = repeat(self._defect(error, scans[0].stream))
        return [(one, next(answers)) if isinstance(one, Reading) else (None, one) for one in found]

    def _defect(self, error: Exception, stream: str | None) -> Prediction:
        if repr(error) != self._last_defect:
            self._last_defect = repr(error)
            log.error("%s: the chain failed on a scan", self._instrument, exc_info=error)
        self._chains.pop(stream, None)
        return Prediction("invalid", f"the chain failed: {error!r}")


class _Chains:
    """One stream's chains. They start together, so that one count tells how far back all of them remember."""

    def __init__(self, bundles: Bundles) -> None:
        self._bundles = bundles
        self._readers: dict[str | None, Reader] = {}
        self.scans = 0

    def read(self, quantity: str | None, scan: Scan) -> Reading:
        # Started here, a chain that fails at once costs an answer, as any other failure does, and not the scan.
        if quantity not in self._readers:
            self._readers[quantity] = self._bundles[quantity].model.chain.follow()
        return self._readers[quantity](scan)
