"""The daemon's two listening sockets, encrypted with CURVE if it has a key."""

import errno
import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import zmq

from ...spectra.errors import InputError, TransientError
from ..config.loader import Config
from ..keys import read_key
from ..protocol.endpoints import Endpoints

log = logging.getLogger(__name__)

Socket = zmq.Socket[bytes]

# A peer that sends more is cut off. Less is still too much for a request, but gets an answer that says so.
_MAX_MESSAGE_BYTES = 2**23
# ZeroMQ's high-water marks, in messages. A subscriber that falls further behind fetches from the store.
_MAX_QUEUED_PER_SUBSCRIBER = 10_000
_MAX_QUEUED_PER_CLIENT = 16
# Time for the last messages to leave when the daemon stops.
_LINGER_MS = 1000


@contextmanager
def listening(config: Config) -> Iterator[tuple[Socket, Socket, Endpoints]]:
    """Yield the PUB and the ROUTER socket, and how this machine reaches them."""
    publish = config.publish
    with ExitStack() as stack:
        context = stack.enter_context(zmq.Context())
        publisher = stack.enter_context(context.socket(zmq.PUB))
        router = stack.enter_context(context.socket(zmq.ROUTER))
        if publish.secret_key:
            from zmq.auth.thread import ThreadAuthenticator

            public, secret = read_key(publish.secret_key, secret=True)
            authenticator = ThreadAuthenticator(context)
            authenticator.start()
            stack.callback(authenticator.stop)
            authenticator.configure_curve_callback("*", _AllowList(public, publish.allowed_keys))
            for socket in (publisher, router):
                socket.curve_secretkey = secret
                socket.curve_publickey = public
                socket.curve_server = True
        events = _bind(publisher, config, "events", _MAX_QUEUED_PER_SUBSCRIBER)
        control = _bind(router, config, "control", _MAX_QUEUED_PER_CLIENT)
        yield publisher, router, Endpoints(events, control, publish.own_keys())


class _AllowList:
    """The folder is read at each connection, so a key can be added or withdrawn at any time."""

    def __init__(self, own_key: bytes, folder: Path | None) -> None:
        self._own_key = own_key
        self._folder = folder

    def callback(self, _domain: str, key: bytes) -> bool:
        return key == self._own_key or key in self._listed()

    def _listed(self) -> Iterator[bytes]:
        for path in self._folder.glob("*.key") if self._folder else ():
            try:
                yield read_key(path)[0]
            except InputError as error:
                log.warning("%s", error)


def _bind(socket: Socket, config: Config, key: str, max_queued: int) -> str:
    endpoint = getattr(config.publish, key)
    socket.linger = _LINGER_MS
    socket.maxmsgsize = _MAX_MESSAGE_BYTES
    socket.sndhwm = max_queued
    socket.rcvhwm = _MAX_QUEUED_PER_CLIENT
    try:
        socket.bind(endpoint)
    except zmq.ZMQError as error:
        problem = (
            f"{config.path}: publish.{key}: cannot listen on {endpoint}: {zmq.strerror(error.errno or 0)}."
        )
        if error.errno in (zmq.EADDRNOTAVAIL, errno.ENODEV):
            raise TransientError(f"{problem} Wait for the network, or choose another address.") from error
        raise InputError(f"{problem} Stop the program that uses it, or choose another address.") from error
    return socket.getsockopt_string(zmq.LAST_ENDPOINT).replace("//0.0.0.0:", "//127.0.0.1:")
