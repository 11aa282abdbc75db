"""One instrument's health: its state and counts, published at each heartbeat with the alarms they call for."""

import math
import time
from collections.abc import Collection, Sequence

from ..config.loader import InstrumentConfig
from ..config.monitoring import BACKGROUND_ALARMS, BUILT_IN_ALARMS
from ..monitoring.alarms import AlarmKey, AlarmTracker
from ..protocol.messages import AlarmMessage, LabelMessage, State, StatusMessage
from ..recording.recorder import Recorder
from ..recording.records import Record
from ..times import format_ms, now_ms

# Longer than any one call of a driver, including an instrument's self-calibration.
HUNG_AFTER_S = 180.0
# Without ``silent_s`` in the config, a live instrument counts as silent after ten times its longest recent
# pause, and never within a minute. A long pause fades by a tenth with each read. All three are judgements.
_SILENCE_IN_PAUSES = 10
_MIN_SILENCE_S = 60.0
_PAUSE_DECAY = 0.9


class HealthReporter:
    """The instrument's thread updates it. Another may call ``status`` and ``heartbeat``."""

    def __init__(
        self, config: InstrumentConfig, recorder: Recorder, active_alarms: Collection[AlarmKey]
    ) -> None:
        self.state: tuple[State, str | None] = ("connecting", None)
        """The state and its detail, in one tuple so that no thread sees half of a change."""
        self.dropped = 0
        self.flushed = 0
        self._scans = 0
        self._invalid = 0
        self._config = config
        self._recorder = recorder
        self._alarms = AlarmTracker(config.name, active_alarms)
        self._last_scan_time: str | None = None
        self._driver_returned_at = time.monotonic()
        self._scanned_at = time.monotonic()
        self._longest_pause_s = 0.0

    def clear_obsolete_alarms(self) -> None:
        """Clear the alarms whose rule or stream has left the config."""
        monitoring = self._config.monitoring
        names = [*BUILT_IN_ALARMS, *BACKGROUND_ALARMS, *monitoring.alarms]
        streams = monitoring.streams.names if monitoring.streams else ()
        self._record(self._alarms.clear_obsolete(names, streams, format_ms(now_ms())))

    def driver_returned(self) -> None:
        self._driver_returned_at = time.monotonic()

    def scans_arrived(self) -> None:
        now = time.monotonic()
        self._longest_pause_s = max(now - self._scanned_at, _PAUSE_DECAY * self._longest_pause_s)
        self._scanned_at = now

    def count_results(self, results: Sequence[LabelMessage]) -> None:
        self._scans += len(results)
        self._invalid += sum(result.status == "invalid" for result in results)
        self._last_scan_time = results[-1].time

    def status(self, model_id: str | None) -> StatusMessage:
        """Return the health, without the part that ``Recorder.complete`` adds."""
        state, detail = self.state
        blocked_s = time.monotonic() - self._driver_returned_at
        if blocked_s > HUNG_AFTER_S and state not in ("finished", "stopped"):
            state = "hung"
            detail = f"the driver has not returned for {blocked_s:.0f} s. Restart the daemon."
        return StatusMessage(
            time=format_ms(now_ms()),
            instrument=self._config.name,
            driver=self._config.driver,
            state=state,
            detail=detail,
            model=model_id,
            last_scan=self._last_scan_time,
            scans=self._scans,
            invalid=self._invalid,
            dropped=self.dropped,
            flushed=self.flushed,
        )

    def heartbeat(self, status: StatusMessage, is_live: bool) -> None:
        """Publish a status, and raise or clear the alarms on the instrument, the store and background work."""
        silent_s = time.monotonic() - self._scanned_at
        is_silent = silent_s > self._max_silence_s(is_live)
        events = self._alarms.update_health(self._recorder.complete(status), silent_s if is_silent else None)
        events += self._alarms.update_background_work(self._recorder.problems.copy(), status.time)
        self._record(events)
        self._recorder.enqueue(status, self._config.name)

    def _max_silence_s(self, is_live: bool) -> float:
        if self._config.monitoring.silent_s:
            return self._config.monitoring.silent_s
        if not is_live:
            # Files arrive at no fixed rate.
            return math.inf
        return max(_MIN_SILENCE_S, _SILENCE_IN_PAUSES * (self._longest_pause_s or _MIN_SILENCE_S))

    def _record(self, events: Sequence[AlarmMessage]) -> None:
        if events:
            name = self._config.name
            self._recorder.enqueue(Record(name, now_ms(), alarms=events), name)
