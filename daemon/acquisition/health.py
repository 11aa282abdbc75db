"""One instrument's health: its state and counts, published at each heartbeat with the alarms they call for."""

import math
import time
from collections.abc import Collection, Mapping, Sequence

from ..config.loader import InstrumentConfig
from ..monitoring.alarms import AlarmKey, AlarmTracker
from ..monitoring.silence import SilenceWatch
from ..protocol.messages import AlarmMessage, LabelMessage, State, StatusMessage
from ..recording.recorder import Recorder
from ..recording.records import Record
from ..store.batches import Batch
from ..times import format_ms, now_ms

# Longer than any one call of a driver, including an instrument's self-calibration.
HUNG_AFTER_S = 180.0
# Without ``silent_s`` in the config, a live instrument counts as silent after ten times its longest recent
# pause, and never within a minute. A long pause fades by a tenth with each read. All three are judgements.
_SILENCE_IN_PAUSES = 10
_MIN_SILENCE_S = 60.0
_PAUSE_DECAY = 0.9
# Files arrive at no fixed rate, but a running batch that gets none for an hour needs a look. A judgement.
_MAX_FILE_PAUSE_S = 3600.0
# By the third turn of the valve without a result, two whole turns were flushed away.
_MAX_FLUSHED_TURNS = 2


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
        self._alarms = AlarmTracker(config.name, active_alarms, config.monitoring)
        self._silence = SilenceWatch(config.monitoring, _valve_round_s(config))
        self._last_scan_time: str | None = None
        self._driver_returned_at = time.monotonic()
        self._scanned_at = time.monotonic()
        self._result_at = time.monotonic()
        self._longest_pause_s = 0.0

    def clear_obsolete_alarms(self) -> None:
        """Clear the alarms whose rule or stream has left the config."""
        self._record(self._alarms.clear_obsolete(format_ms(now_ms())))

    def follow_batches(self, running: Mapping[str | None, Batch]) -> None:
        self._silence.follow(running, time.monotonic())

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
        self._result_at = time.monotonic()
        self._silence.note_results(results, self._result_at)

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

    def heartbeat(self, status: StatusMessage, is_live: bool, flushed_turns: int) -> None:
        """Publish a status, and raise or clear the alarms that no scan can: they include those on silence."""
        max_silence_s = self._max_silence_s(is_live)
        max_pause_s = max_silence_s if math.isfinite(max_silence_s) else _MAX_FILE_PAUSE_S
        now = time.monotonic()
        silence = None
        if now - self._scanned_at > max_silence_s:
            silence = f"no scan has come for {now - self._scanned_at:.0f} s"
        elif flushed_turns > _MAX_FLUSHED_TURNS and now - self._result_at > max_pause_s:
            silence = (
                f"every scan of the last {now - self._result_at:.0f} s was flushed. "
                "Stay on each stream for longer than streams.flush_s"
            )
        events = self._alarms.update_health(self._recorder.complete(status), silence, self._scans > 0)
        unwatched = self._silence.problems(now, max_pause_s, status.state == "finished")
        events += self._alarms.update_batches(unwatched, self._silence.has_batch, status.time)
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


def _valve_round_s(config: InstrumentConfig) -> float | None:
    """Return the time for one round, if the driver turns its valve and has a setting for the stay."""
    dwell_s: float = getattr(config.settings, "valve_dwell_s", 0.0)
    return dwell_s * len(getattr(config.settings, "valve_positions", None) or ()) or None
