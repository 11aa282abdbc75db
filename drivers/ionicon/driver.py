"""The ``ionicon-mqtt`` driver. It only subscribes: measurements are started in Ionicon's own software."""

from collections import deque
from contextlib import suppress
from typing import Annotated, Any

from msgspec import Meta

from ...spectra.errors import import_extra
from ...spectra.scan import Axis, Scan, Technique
from ...spectra.stored import Settings
from ..base import Context, Driver, InstrumentError
from ..files.tof.common import LABVIEW_EPOCH, drift_conditions, moment, square_root_axis
from .frames import CYCLE_TOPIC, PARAMETER_PREFIX, Cycle, decode_cycle, decode_parameter, transmission_of

# The times and the number of cycles are judgements, and have not been tried on hardware.
_CONNECT_TIMEOUT_S = 5.0
_CONNECT_POLL_S = 0.1
_READ_POLL_S = 0.2
_REMEMBERED_CYCLES = 100
# MQTT's quality of service. It may deliver a frame twice.
_AT_LEAST_ONCE = 1
_LAST_CYCLE_KEY = "last cycle"
# The chain recalibrates every spectrum, so the axis is kept while the vendor's differs by less than this.
_AXIS_TOLERANCE = 1e-4


class IoniconSettings(Settings, frozen=True):
    """The address of the instrument's MQTT broker."""

    host: str
    port: Annotated[int, Meta(ge=1, le=65535)] = 1883


class IoniconMqtt(Driver[IoniconSettings]):
    """Turns each published cycle into a scan, with the latest instrument parameters as its conditions."""

    settings_type = IoniconSettings

    def __init__(self, settings: IoniconSettings, context: Context | None = None) -> None:
        super().__init__(settings, context)
        self._mqtt = import_extra("paho.mqtt.client", "mqtt", 'driver = "ionicon-mqtt"')
        self._client: Any = None
        self._scans: deque[Scan] = deque()
        self._parameters: dict[str, Any] = {}
        self._recent_cycles: deque[str] = deque(maxlen=_REMEMBERED_CYCLES)
        self._last_number: int | None = None
        self._axis: tuple[Cycle, Axis] | None = None

    def technique(self) -> Technique:
        return "ptr-tof"

    def probe(self) -> str:
        try:
            self.open()
        finally:
            self.close()
        return f"a broker answers at {self.settings.host}:{self.settings.port}"

    def open(self) -> None:
        where = f"{self.settings.host}:{self.settings.port}"
        client = self._mqtt.Client(self._mqtt.CallbackAPIVersion.VERSION2)
        self._client = client
        client.on_message = lambda _client, _data, message: self._receive(message.topic, message.payload)
        try:
            client.connect(self.settings.host, self.settings.port)
        except (OSError, ValueError) as error:
            raise InstrumentError(
                f"no MQTT broker answers at {where} ({error}). Check host and port"
            ) from error
        deadline = self.context.clock.monotonic() + _CONNECT_TIMEOUT_S
        while not client.is_connected():
            if client.loop(_CONNECT_POLL_S) or self.context.clock.monotonic() > deadline:
                raise InstrumentError(f"the broker at {where} did not accept the connection")
        client.subscribe([(f"{PARAMETER_PREFIX}+", _AT_LEAST_ONCE), (CYCLE_TOPIC, _AT_LEAST_ONCE)])

    def read(self) -> Scan | None:
        if not self._scans:
            error_code = self._client.loop(_READ_POLL_S)
            if error_code:
                raise InstrumentError(f"the broker is lost: {self._mqtt.error_string(error_code)}")
        return self._scans.popleft() if self._scans else None

    def close(self) -> None:
        client = self._client
        if not client:
            return
        if client.is_connected():
            client.disconnect()
        connection = client.socket()
        if connection:
            connection.close()
        # Breaks the cycle of references that would keep the client's own sockets open.
        client.on_message = None
        self._client = None

    def _receive(self, topic: str, payload: bytes) -> None:
        if topic != CYCLE_TOPIC:
            self._parameters[topic.removeprefix(PARAMETER_PREFIX)] = decode_parameter(payload)
        elif payload:
            try:
                self._queue_cycle(decode_cycle(payload))
            except ValueError as error:
                self._last_number = None
                first_sentence = str(error).split(". ")[0]
                self._queue_fault(f"a frame is damaged: {first_sentence}")

    def _queue_cycle(self, cycle: Cycle) -> None:
        # A frame may be delivered twice, and the retained one comes again after every reconnection.
        identity = f"{cycle.number} at {cycle.time_s}"
        if (
            cycle.number == 0
            or identity in self._recent_cycles
            or identity == self.context.memory.get(_LAST_CYCLE_KEY)
        ):
            return
        axis = self._axis_for(cycle)
        if self._last_number is not None and cycle.number > self._last_number + 1:
            missing = cycle.number - self._last_number - 1
            self._queue_fault(f"{missing} spectra before cycle {cycle.number} never arrived")
        self._recent_cycles.append(identity)
        self._last_number = cycle.number
        self.context.memory.set(_LAST_CYCLE_KEY, identity)
        ended = moment(LABVIEW_EPOCH, cycle.time_s) or self.context.clock.now()
        self._scans.append(
            Scan(cycle.spectrum, (axis,), "ptr-tof", "cps", ended, conditions=self._conditions())
        )

    def _queue_fault(self, fault: str) -> None:
        self._scans.append(Scan.damaged("ptr-tof", fault, self.context.clock.now()))

    def _axis_for(self, cycle: Cycle) -> Axis:
        if self._axis:
            first, axis = self._axis
            # Point = slope × √(m/z) + offset, so this bounds the shift of a point, over √(m/z), from m/z 16 up.
            moved = abs(cycle.slope - first.slope) + abs(cycle.offset - first.offset) / 4
            if len(axis) == len(cycle.spectrum) and moved < _AXIS_TOLERANCE * first.slope:
                return axis
        axis = square_root_axis(len(cycle.spectrum), cycle.slope, cycle.offset)
        self._axis = (cycle, axis)
        return axis

    def _conditions(self) -> dict[str, float | str]:
        numbers = {}
        for name, value in self._parameters.items():
            with suppress(TypeError, ValueError):
                numbers[name] = float(value)
        conditions = drift_conditions(numbers, numbers.values())
        table = transmission_of(
            self._parameters.get("PTR_CalcConzInfo"), self._parameters.get("TransmissionIdx")
        )
        if table:
            conditions["transmission"] = table
        return conditions
