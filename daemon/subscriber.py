"""Every label once and in order, whatever PUB drops. This module needs pyzmq alone."""

import json
import time
from collections import OrderedDict, deque
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any, Self

import zmq

from .keys import read_key

Message = dict[str, Any]
Keys = tuple[str, str]
"""The paths of the daemon's public key and of this client's secret key."""

_REPLY_TIMEOUT_S = 2.0
_BUSY_WAIT_S = 0.05
# More than the daemon can hold during an outage.
_MAX_OUTAGE_IDS = 100_000
# Heartbeats come each second. After a longer silence, another daemon may have taken the ports.
_IDENTITY_VALID_S = 1.5


class NoReplyError(ConnectionError):
    """The daemon did not answer in time."""


class OtherDaemonError(NoReplyError):
    """The daemon that answers belongs to another installation."""


def require_installation(health: Message, installation: str | None, address: str) -> None:
    """Raise ``OtherDaemonError`` if an instrument's health comes from another installation's daemon."""
    if installation and health.get("installation") not in (None, installation):
        raise OtherDaemonError(
            f"this installation's daemon is not running: the one at {address} has another data folder. "
            "Give each installation its own ports, under [publish]."
        )


def client_socket(kind: int, keys: Keys | None = None) -> zmq.Socket[bytes]:
    curve = (read_key(keys[0])[0], *read_key(keys[1], secret=True)) if keys else None
    socket: zmq.Socket[bytes] = zmq.Context.instance().socket(kind)
    if curve:
        socket.curve_serverkey, socket.curve_publickey, socket.curve_secretkey = curve
    socket.set(zmq.LINGER, 0)
    # Without pings, a connection to a PC that lost power would stay open and silent for ever.
    socket.set(zmq.HEARTBEAT_IVL, 5000)
    socket.set(zmq.HEARTBEAT_TIMEOUT, 30_000)
    return socket


def ask(
    control: str,
    request: Mapping[str, Any] | bytes,
    timeout_s: float = _REPLY_TIMEOUT_S,
    keys: Keys | None = None,
) -> Message:
    """Send one request to a control socket, and give the reply."""
    deadline = time.monotonic() + timeout_s
    # A REQ socket that missed a reply is stuck, so each request gets its own.
    with client_socket(zmq.REQ, keys) as socket:
        socket.connect(control)
        while (left_s := deadline - time.monotonic()) > 0:
            socket.send(request if isinstance(request, bytes) else json.dumps(request).encode())
            if not socket.poll(round(left_s * 1000)):
                break
            reply: Message = json.loads(socket.recv())
            if not reply.get("busy"):
                return reply
            time.sleep(_BUSY_WAIT_S)
    raise NoReplyError(f"no daemon answers at {control}")


class Subscriber:
    """Follows the labels of one instrument, or of all, and fetches from the control socket what it missed.

    ``after`` is the last ``seq`` already seen, as one number or by instrument: 0 gives all that is stored.
    Without it, labels start from now. To carry on in a later run, save ``position`` and pass it as ``after``.
    With ``kind="alarm"`` it follows the alarms instead. ``keys`` are for a daemon that has one. With
    ``installation``, as in the daemon's health, ``receive`` raises ``NoReplyError`` if another one answers.
    """

    def __init__(
        self,
        events: str = "tcp://127.0.0.1:5556",
        control: str = "tcp://127.0.0.1:5557",
        instrument: str | None = None,
        after: int | Mapping[str, int] | None = None,
        kind: str = "label",
        keys: Keys | None = None,
        installation: str | None = None,
    ) -> None:
        self._control = control
        self._installation = installation
        self._identified_until = 0.0
        self._outage_ids: OrderedDict[str, None] = OrderedDict()
        self._kind, self._last_key = kind, "seq" if kind == "label" else "alarm_seq"
        self.position: dict[str, int] = dict(after) if isinstance(after, Mapping) else {}
        """The ``seq`` of the last label given, by instrument."""
        self._start = after if isinstance(after, int) else None
        self._ask = partial(ask, control, keys=keys)
        self._known_up_to: dict[str, int] = {}
        self._ready: deque[Message] = deque()
        self._socket = client_socket(zmq.SUB, keys)
        for topic in (kind, "status"):
            self._socket.subscribe(f"{topic}/{instrument}/" if instrument else f"{topic}/")
        self._socket.connect(events)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._socket.close()

    def __iter__(self) -> Iterator[Message]:
        while True:
            if (message := self.receive(1.0)) is not None:
                yield message

    def receive(self, timeout_s: float) -> Message | None:
        """Return the next label, or ``None`` if none comes in about this time. Outlasts restarts of the daemon."""
        deadline = time.monotonic() + timeout_s
        while self._fill(deadline):
            message = self._ready.popleft()
            if "seq" in message:
                self.position[message["instrument"]] = message["seq"]
            if not self._is_repeat(message):
                return message
        return None

    def _fill(self, deadline: float) -> bool:
        """Wait until a message is ready, and tell whether one is."""
        while not self._ready:
            try:
                progressed = self._catch_up() or self._listen(max(0.0, deadline - time.monotonic()))
            except OtherDaemonError:
                raise
            except NoReplyError:
                progressed = False
            if not self._ready and time.monotonic() >= deadline and not progressed:
                return False
        return True

    def _is_repeat(self, message: Message) -> bool:
        """A result of an outage comes unstored at once, and stored later. The first to arrive counts."""
        if (outage_id := message.get("outage_id")) is None:
            return False
        if outage_id in self._outage_ids:
            return True
        self._outage_ids[outage_id] = None
        if len(self._outage_ids) > _MAX_OUTAGE_IDS:
            self._outage_ids.popitem(last=False)
        return False

    def _identify(self, health: Message | None = None) -> None:
        if self._installation is None or (health is None and time.monotonic() < self._identified_until):
            return
        for own in [health] if health else self._ask({"op": "status"})["instruments"].values():
            require_installation(own, self._installation, self._control)
        self._identified_until = time.monotonic() + _IDENTITY_VALID_S

    def _catch_up(self) -> bool:
        for name, latest in self._known_up_to.items():
            if self.position[name] < latest:
                self._identify()
                reply = self._ask(
                    {"op": "since", "topic": f"{self._kind}/{name}/", "seq": self.position[name]},
                )
                if "cause" in reply:
                    raise NoReplyError(reply["error"])
                if not reply["ok"]:
                    raise RuntimeError(f"missed labels cannot be fetched: {reply['error']}")
                self._ready.extend(reply["messages"])
                if not reply["messages"]:
                    self._known_up_to[name] = self.position[name]
                return True
        return False

    def _listen(self, timeout_s: float) -> bool:
        if not self._socket.poll(round(timeout_s * 1000)):
            return False
        topic, body = self._socket.recv_multipart()
        message: Message = json.loads(body)
        self._identify(message if topic.startswith(b"status/") else None)
        if "seq" not in message:
            self._ready.append(message)
            return True
        name, is_label = message["instrument"], not topic.startswith(b"status/")
        seq = message["seq" if is_label else self._last_key]
        position = self.position.setdefault(name, seq - is_label if self._start is None else self._start)
        if is_label and seq == position + 1:
            self._ready.append(message)
        elif not is_label and seq < position:
            self._rewind_if_store_was_replaced(name)
        self._known_up_to[name] = seq
        return True

    def _rewind_if_store_was_replaced(self, name: str) -> None:
        # The heartbeat may only be older than a catch-up, so ask how things stand now.
        health = self._ask({"op": "status"})["instruments"].get(name)
        if health and health[self._last_key] < self.position[name]:
            self.position[name] = health["seq_at_start"] if self._kind == "label" else 0
