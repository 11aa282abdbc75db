"""From an instrument's scans to what is stored and published."""

import logging
from collections.abc import Mapping, Sequence
from itertools import repeat

import numpy as np
from msgspec import UNSET

from ...models.bundle.bundle import Bundle
from ...models.inference.prediction import Prediction
from ...spectra.errors import InvalidScanError
from ...spectra.front_end import Reader, Reading
from ...spectra.ms import offgas_inputs
from ...spectra.scan import Scan
from ..monitoring.monitor import Monitor
from ..monitoring.offgas import NO_FIGURES, OffGas
from ..monitoring.readings import Readings
from ..protocol.messages import LabelMessage, label_message
from ..recording.records import Record, Result
from ..times import format_ms, now_ms, to_ms
from .raw_averaging import RawAverager
from .shadow import Shadow

log = logging.getLogger(__name__)

Bundles = Mapping[str | None, Bundle]
"""An instrument's models, by their quantity. The classifier's is ``None``, and it comes first."""
Outcome = tuple[Reading | None, Prediction]
"""What one model made of one scan. There is no reading if its chain rejected the scan."""


class Pipeline:
    """Labels one instrument's scans. Any thread may set ``bundles`` and ``shadows``: they apply between two scans."""

    def __init__(
        self,
        instrument: str,
        bundles: Bundles,
        monitor: Monitor,
        raw_average: int | None,
        offgas: OffGas | None = None,
    ) -> None:
        self.bundles = bundles
        self.shadows: Sequence[Shadow] = ()
        self.offgas = offgas
        self._instrument = instrument
        self._monitor = monitor
        self._averager = RawAverager(raw_average)
        self._bundles_in_use = bundles
        self._chains: dict[str | None, _Chains] = {}
        self._last_failure = ""

    def process(self, scans: Sequence[Scan]) -> list[Record]:
        """Return what to commit and publish for each scan, but for those taken while the line was flushed."""
        if len(scans) > 1 and (self._monitor.streams or any(scan.stream for scan in scans)):
            # Each may be of another stream, or change the correction of the next.
            return [record for scan in scans for record in self.process([scan])]
        bundles = self.bundles
        if bundles is not self._bundles_in_use:
            self._bundles_in_use = bundles
            self._chains = {}
        times = [to_ms(scan.time) if scan.time else now_ms() for scan in scans]
        scans = [*filter(None, map(self._monitor.assign, scans, times))]
        if not scans:
            return []
        offgas = NO_FIGURES
        if self.offgas:
            # Off-gas needs streams, so this is the only scan.
            offgas = self.offgas.measure(scans[0], times[0], self._monitor.reference_warning(times[0]))
            scans = [offgas_inputs.attach(scans[0], offgas.values, offgas.doubt)]
        stream = scans[0].stream
        if stream not in self._chains:
            self._chains[stream] = _Chains(bundles)
        chains = self._chains[stream]
        outcomes = {quantity: self._predict(scans, quantity, chains) for quantity in bundles}
        records = []
        messages = []
        for index, (scan, time_ms) in enumerate(zip(scans, times, strict=True)):
            predictions = {}
            by_chain = []
            for quantity, bundle in bundles.items():
                reading, prediction = outcomes[quantity][index]
                predictions[quantity] = (bundle.id, prediction)
                by_chain.append((bundle.model.chain, reading))
            message = label_message(predictions, scan, self._instrument, format_ms(time_ms))
            if message.status == "no-model" and _is_blank(scan):
                # The stored scan gets no fault, since a zero gas may truly read nothing.
                message.status = "invalid"
                message.reason = "the scan has no signal: every value is zero or missing"
            message.offgas = dict(offgas.values) or UNSET
            message.offgas_warning = offgas.warning or UNSET
            readings = Readings(by_chain)
            alarms = self._monitor.observe(scan, time_ms, message, readings, offgas.fault)
            raw = self._averager.add(scan, time_ms)
            is_whole = self._averager.stores_whole(scan)
            # Where the spectrum itself is not kept, the areas of all its peaks are.
            packed_readings = None if is_whole else readings.packed()
            result = Result(message, packed_readings, chains.scan_count + index, is_whole)
            records.append(Record(self._instrument, time_ms, raw, result, alarms=alarms))
            messages.append(message)
        chains.scan_count += len(scans)
        self._add_shadows(scans, outcomes, messages)
        return records

    def interrupt(self) -> Record:
        """Return the raw data still held, and start afresh, so that nothing is averaged across a break."""
        self._chains = {}
        for shadow in self.shadows:
            shadow.interrupt()
        return Record(self._instrument, now_ms(), self._averager.flush())

    def _add_shadows(
        self,
        scans: Sequence[Scan],
        outcomes: Mapping[str | None, list[Outcome]],
        messages: list[LabelMessage],
    ) -> None:
        """Candidates come last, when the states and the alarms are settled."""
        no_model: list[Outcome] = [(None, Prediction("no-model"))] * len(scans)
        for shadow in self.shadows:
            active = [prediction for _, prediction in outcomes.get(shadow.bundle.model.quantity, no_model)]
            for message, result in zip(messages, shadow.compare(scans, active), strict=True):
                message.shadow = [*(message.shadow or ()), result]

    def _predict(self, scans: Sequence[Scan], quantity: str | None, chains: "_Chains") -> list[Outcome]:
        preprocessed: list[Reading | Prediction] = []
        for scan in scans:
            try:
                preprocessed.append(chains.read(quantity, scan))
            except offgas_inputs.OutsideBatchError as error:
                preprocessed.append(Prediction("no-model", str(error)))
            except InvalidScanError as error:
                preprocessed.append(Prediction("invalid", str(error)))
            except Exception as error:  # noqa: BLE001 - the scan is worth storing whatever went wrong with it
                preprocessed.append(self._chain_failed(error, scan.stream))
        readings = [item for item in preprocessed if isinstance(item, Reading)]
        try:
            predictions = iter(
                self._bundles_in_use[quantity].model.predict_readings(readings) if readings else ()
            )
        except Exception as error:  # noqa: BLE001
            predictions = repeat(self._chain_failed(error, scans[0].stream))
        return [
            (item, next(predictions)) if isinstance(item, Reading) else (None, item) for item in preprocessed
        ]

    def _chain_failed(self, error: Exception, stream: str | None) -> Prediction:
        """Turn an unexpected exception into an invalid result, and restart the stream's chains."""
        if repr(error) != self._last_failure:
            self._last_failure = repr(error)
            log.error("%s: the chain failed on a scan", self._instrument, exc_info=error)
        self._chains.pop(stream, None)
        return Prediction("invalid", f"the chain failed: {error!r}")


def _is_blank(scan: Scan) -> bool:
    return not np.any(np.isfinite(scan.values) & (scan.values != 0))


class _Chains:
    """One stream's chains. They start together, so that one count tells how far back all of them remember."""

    def __init__(self, bundles: Bundles) -> None:
        self._bundles = bundles
        self._readers: dict[str | None, Reader] = {}
        self.scan_count = 0

    def read(self, quantity: str | None, scan: Scan) -> Reading:
        # Started here, a chain that fails at once costs a prediction, as any other failure does, and not the scan.
        if quantity not in self._readers:
            self._readers[quantity] = self._bundles[quantity].model.chain.follow()
        return self._readers[quantity](scan)
