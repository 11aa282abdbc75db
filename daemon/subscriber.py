"""Every label once and in order, whatever PUB drops. This module needs pyzmq alone."""

import json
import time
from collections import OrderedDict, deque
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any, Self

import zmq

from ..spectra.errors import InputError
from .argument_checks import check_address, check_keys, check_name, check_timeout, checked_seq
from .keys import read_key

Message = dict[str, Any]
Keys = tuple[str, str]
"""The paths of the daemon's public key and of this client's secret key."""

# The field of an instrument's health that holds the last ``seq`` of each kind of message.
_LAST_SEQ_FIELDS = {"label": "seq", "alarm": "alarm_seq"}
# Judgements: how long a reply may take, and how soon to ask again of a daemon that says it is busy.
_REPLY_TIMEOUT_S = 2.0
_BUSY_WAIT_S = 0.05
# Without pings, a connection to a PC that lost power would stay open and silent for ever.
_PING_INTERVAL_MS = 5000
_PING_TIMEOUT_MS = 30_000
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
    socket.set(zmq.HEARTBEAT_IVL, _PING_INTERVAL_MS)
    socket.set(zmq.HEARTBEAT_TIMEOUT, _PING_TIMEOUT_MS)
    return socket


def ask(
    control: str,
    request: Mapping[str, Any] | bytes,
    timeout_s: float = _REPLY_TIMEOUT_S,
    keys: Keys | None = None,
) -> Message:
    """Send one request to a control socket, and return the reply. Raises ``NoReplyError`` if none comes."""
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

    Iterate over it, or call ``receive``. Close it, or use it in a ``with`` block.

    Args:
        events: The address of the daemon's events socket.
        control: The address of its control socket.
        instrument: The instrument to follow. By default, all.
        after: The last ``seq`` already seen, as one number or by instrument: 0 starts at the first stored
            message. By default, messages start from now. To resume in a later run, pass a saved ``position``.
        kind: ``"label"`` or ``"alarm"``.
        keys: For a daemon that has a key, the paths of its public key and of this client's secret key.
        installation: As in the daemon's health. If given, a daemon of another installation is refused.

    Raises:
        InputError: An argument is wrong, or a key cannot be read. The daemon need not be running yet.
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
        check_address("events", events)
        check_address("control", control)
        check_name("instrument", instrument)
        check_name("installation", installation)
        if not isinstance(kind, str) or kind not in _LAST_SEQ_FIELDS:
            raise InputError(f'kind is {kind!r}, but must be "label" or "alarm".')
        check_keys(keys)
        self._control = control
        self._installation = installation
        self._identified_until = 0.0
        self._outage_ids: OrderedDict[str, None] = OrderedDict()
        self._kind = kind
        self._last_seq_field = _LAST_SEQ_FIELDS[kind]
        self.position: dict[str, int] = {}
        """The ``seq`` of the last message returned, by instrument."""
        self._start: int | None = None
        if isinstance(after, Mapping):
            self.position = {name: checked_seq(f"after[{name!r}]", seq) for name, seq in after.items()}
        elif after is not None:
            self._start = checked_seq("after", after)
        self._ask = partial(ask, control, keys=keys)
        self._latest_seq: dict[str, int] = {}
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
        """Disconnect. ``position`` can still be read."""
        self._socket.close()

    def __iter__(self) -> Iterator[Message]:
        while True:
            if (message := self.receive(1.0)) is not None:
                yield message

    def receive(self, timeout_s: float) -> Message | None:
        """Wait for the next message. This outlasts restarts of the daemon.

        Args:
            timeout_s: About how long to wait, in seconds. Fetching missed messages may overrun it.

        Returns:
            The message's body, or ``None`` if none came.

        Raises:
            InputError: ``timeout_s`` is not a number, or the subscriber is closed.
            NoReplyError: The daemon belongs to another ``installation``.
            RuntimeError: The daemon refuses to send missed messages.
        """
        check_timeout(timeout_s)
        if self._socket.closed and not self._ready:
            raise InputError("the subscriber is closed. Call receive inside its `with` block.")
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
        """Check the daemon's installation by this health, or else by asking if the last check is old."""
        if self._installation is None:
            return
        if health:
            require_installation(health, self._installation, self._control)
        elif time.monotonic() < self._identified_until:
            return
        else:
            for status in self._ask({"op": "status"})["instruments"].values():
                require_installation(status, self._installation, self._control)
        self._identified_until = time.monotonic() + _IDENTITY_VALID_S

    def _catch_up(self) -> bool:
        """Fetch one page of missed messages, and tell whether any were missing."""
        for name, latest in self._latest_seq.items():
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
                    self._latest_seq[name] = self.position[name]
                return True
        return False

    def _listen(self, timeout_s: float) -> bool:
        if not self._socket.poll(round(timeout_s * 1000)):
            return False
        topic, body = self._socket.recv_multipart()
        message: Message = json.loads(body)
        is_heartbeat = topic.startswith(b"status/")
        self._identify(message if is_heartbeat else None)
        if "seq" not in message:
            self._ready.append(message)
            return True
        name = message["instrument"]
        seq = message[self._last_seq_field if is_heartbeat else "seq"]
        if name not in self.position:
            seq_before = seq if is_heartbeat else seq - 1
            self.position[name] = seq_before if self._start is None else self._start
        if not is_heartbeat and seq == self.position[name] + 1:
            self._ready.append(message)
        elif is_heartbeat and seq < self.position[name]:
            self._rewind_if_store_was_replaced(name)
        self._latest_seq[name] = seq
        return True

    def _rewind_if_store_was_replaced(self, name: str) -> None:
        # The heartbeat may only be older than a catch-up, so ask how things stand now.
        health = self._ask({"op": "status"})["instruments"].get(name)
        if health and health[self._last_seq_field] < self.position[name]:
            self.position[name] = health["seq_at_start"] if self._kind == "label" else 0
