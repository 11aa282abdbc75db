"""The ``ionicon-mqtt`` driver. It only subscribes: measurements are started in Ionicon's own software."""

from collections import deque
from contextlib import suppress
from typing import Annotated, Any

from msgspec import Meta

from ...spectra.errors import import_extra
from ...spectra.scan import Axis, Scan
from ...spectra.stored import Settings
from ..base import Context, Driver, InstrumentError
from ..files.tof.common import LABVIEW_EPOCH, drift_conditions, moment, square_root_axis
from .frames import CYCLE_TOPIC, PARAMETER_PREFIX, Cycle, decode_cycle, decode_parameter, transmission_of

_CONNECT_S = 5.0
_LAST_CYCLE = "last cycle"
# The chain recalibrates every spectrum, so the axis is kept while the vendor's differs by less than this.
_AXIS_TOLERANCE = 1e-4


class IoniconSettings(Settings, frozen=True):
    host: str
    port: Annotated[int, Meta(ge=1, le=65535)] = 1883


class IoniconMqtt(Driver[IoniconSettings]):
    settings_type = IoniconSettings

    def __init__(self, settings: IoniconSettings, context: Context | None = None) -> None:
        super().__init__(settings, context)
        self._mqtt = import_extra("paho.mqtt.client", "mqtt", 'driver = "ionicon-mqtt"')
        self._client: Any = None
        self._scans: deque[Scan] = deque()
        self._parameters: dict[str, Any] = {}
        self._seen: deque[str] = deque(maxlen=100)
        self._last_number: int | None = None
        self._axis: tuple[Cycle, Axis] | None = None

    def probe(self) -> str:
        try:
            self.open()
        finally:
            self.close()
        return f"a broker answers at {self.settings.host}:{self.settings.port}"

    def open(self) -> None:
        where = f"{self.settings.host}:{self.settings.port}"
        self._client = client = self._mqtt.Client(self._mqtt.CallbackAPIVersion.VERSION2)
        client.on_message = lambda _client, _data, message: self._receive(message.topic, message.payload)
        try:
            client.connect(self.settings.host, self.settings.port)
        except (OSError, ValueError) as error:
            raise InstrumentError(
                f"no MQTT broker answers at {where} ({error}). Check host and port"
            ) from error
        deadline = self.context.clock.monotonic() + _CONNECT_S
        while not client.is_connected():
            if client.loop(0.1) or self.context.clock.monotonic() > deadline:
                raise InstrumentError(f"the broker at {where} did not accept the connection")
        client.subscribe([(f"{PARAMETER_PREFIX}+", 1), (CYCLE_TOPIC, 1)])

    def read(self) -> Scan | None:
        if not self._scans and (failure := self._client.loop(0.2)):
            raise InstrumentError(f"the broker is lost: {self._mqtt.error_string(failure)}")
        return self._scans.popleft() if self._scans else None

    def close(self) -> None:
        if client := self._client:
            if client.is_connected():
                client.disconnect()
            if connection := client.socket():
                connection.close()
            # Breaks the cycle of references that would keep the client's own sockets open.
            client.on_message = self._client = None

    def _receive(self, topic: str, payload: bytes) -> None:
        if topic != CYCLE_TOPIC:
            self._parameters[topic.removeprefix(PARAMETER_PREFIX)] = decode_parameter(payload)
        elif payload:
            try:
                self._take(decode_cycle(payload))
            except ValueError as error:
                self._last_number = None
                self._report(f"a frame is damaged: {str(error).split('. ')[0]}")

    def _take(self, cycle: Cycle) -> None:
        # A frame may be delivered twice, and the retained one comes again after every reconnection.
        identity = f"{cycle.number} at {cycle.time_s}"
        if cycle.number == 0 or identity in self._seen or identity == self.context.memory.get(_LAST_CYCLE):
            return
        axis = self._axis_for(cycle)
        if self._last_number is not None and cycle.number > self._last_number + 1:
            self._report(
                f"{cycle.number - self._last_number - 1} spectra before cycle {cycle.number} never arrived"
            )
        self._seen.append(identity)
        self._last_number = cycle.number
        self.context.memory.set(_LAST_CYCLE, identity)
        ended = moment(LABVIEW_EPOCH, cycle.time_s) or self.context.clock.now()
        self._scans.append(
            Scan(cycle.spectrum, (axis,), "ptr-tof", "cps", ended, conditions=self._conditions())
        )

    def _report(self, fault: str) -> None:
        self._scans.append(Scan.damaged("ptr-tof", fault, self.context.clock.now()))

    def _axis_for(self, cycle: Cycle) -> Axis:
        if self._axis:
            first, axis = self._axis
            moved = abs(cycle.slope - first.slope) + abs(cycle.offset - first.offset) / 4
            if len(axis) == len(cycle.spectrum) and moved < _AXIS_TOLERANCE * first.slope:
                return axis
        self._axis = (cycle, square_root_axis(len(cycle.spectrum), cycle.slope, cycle.offset))
        return self._axis[1]

    def _conditions(self) -> dict[str, float | str]:
        numbers = {}
        for name, value in self._parameters.items():
            with suppress(TypeError, ValueError):
                numbers[name] = float(value)
        conditions = drift_conditions(numbers, numbers.values())
        if table := transmission_of(
            self._parameters.get("PTR_CalcConzInfo"), self._parameters.get("TransmissionIdx")
        ):
            conditions["transmission"] = table
        return conditions
