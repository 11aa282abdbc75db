"""As much of an MQTT 3.1.1 broker as the ``ionicon-mqtt`` driver needs, so that emulating needs no real one."""

from collections.abc import Callable, Iterable

# The first byte of each kind of packet.
_CONNECT = 0x10
_CONNACK = 0x20
_PUBLISH = 0x30
_SUBSCRIBE = 0x82
_SUBACK = 0x90
_PINGREQ = 0xC0
_PINGRESP = 0xD0
# A packet's length is written seven bits to a byte, and the eighth says that more follow.
_MORE = 0x80


class BrokerEmulator:
    """A broker for one client, to be served by ``on_tcp``. A subscriber gets every topic, at QoS 0.

    Args:
        cycle: Returns the next topics and payloads to publish.
        scan_s: The interval between cycles, in seconds.
    """

    def __init__(self, cycle: Callable[[], Iterable[tuple[str, bytes]]], *, scan_s: float) -> None:
        self._cycle = cycle
        self._scan_s = scan_s
        self._input = b""
        self._due_s: float | None = None

    def greeting(self) -> bytes:
        """Start a new connection, on which the client speaks first."""
        self._input = b""
        self._due_s = None
        return b""

    def exchange(self, received: bytes, now_s: float) -> bytes:
        """Return the replies to the packets received, and the cycle that is due by ``now_s``."""
        self._input += received
        packets = []
        while request := self._take_packet():
            packets.append(self._reply(*request, now_s))
        if self._due_s is not None and now_s >= self._due_s:
            self._due_s = now_s + self._scan_s
            for topic, payload in self._cycle():
                name = topic.encode()
                packets.append(_packet(_PUBLISH, len(name).to_bytes(2) + name + payload))
        return b"".join(packets)

    def _take_packet(self) -> tuple[int, bytes] | None:
        """Remove the first packet from the input, if all of it has come, and return its kind and body."""
        length = 0
        for place, byte in enumerate(self._input[1:5]):
            length += byte % _MORE * _MORE**place
            if byte < _MORE:
                start = place + 2
                if len(self._input) < start + length:
                    return None
                packet = (self._input[0], self._input[start : start + length])
                self._input = self._input[start + length :]
                return packet
        return None

    def _reply(self, kind: int, body: bytes, now_s: float) -> bytes:
        if kind == _CONNECT:
            return _packet(_CONNACK, bytes(2))
        if kind == _SUBSCRIBE:
            self._due_s = now_s + self._scan_s
            return _packet(_SUBACK, body[:2] + bytes(_count_filters(body[2:])))
        return _packet(_PINGRESP, b"") if kind == _PINGREQ else b""


def _count_filters(filters: bytes) -> int:
    """Each has two bytes of length, its text, and a byte of QoS."""
    count = 0
    while filters:
        filters = filters[2 + int.from_bytes(filters[:2]) + 1 :]
        count += 1
    return count


def _packet(kind: int, body: bytes) -> bytes:
    header = [kind]
    length = len(body)
    while length >= _MORE:
        length, low_bits = divmod(length, _MORE)
        header.append(_MORE + low_bits)
    return bytes([*header, length]) + body
