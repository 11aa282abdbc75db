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
_LARGEST_MESSAGE_BYTES = 2**23
_QUEUED_A_SUBSCRIBER = 10_000


@contextmanager
def listening(config: Config) -> Iterator[tuple[Socket, Socket, Endpoints]]:
    """Return the PUB and the ROUTER socket, and how this machine reaches them."""
    publish = config.publish
    with ExitStack() as stack:
        context = stack.enter_context(zmq.Context())
        publisher, router = (stack.enter_context(context.socket(kind)) for kind in (zmq.PUB, zmq.ROUTER))
        if publish.secret_key:
            from zmq.auth.thread import ThreadAuthenticator

            public, secret = read_key(publish.secret_key, secret=True)
            authenticator = ThreadAuthenticator(context)
            authenticator.start()
            stack.callback(authenticator.stop)
            authenticator.configure_curve_callback("*", _AllowList(public, publish.allowed_keys))
            for socket in (publisher, router):
                socket.curve_secretkey, socket.curve_publickey, socket.curve_server = secret, public, True
        events = _bind(publisher, config, "events", _QUEUED_A_SUBSCRIBER)
        yield publisher, router, Endpoints(events, _bind(router, config, "control", 16), publish.own_keys())


class _AllowList:
    """The folder is read at each connection, so a key can be added or withdrawn at any time."""

    def __init__(self, own: bytes, folder: Path | None) -> None:
        self._own, self._folder = own, folder

    def callback(self, _domain: str, key: bytes) -> bool:
        return key == self._own or key in self._listed()

    def _listed(self) -> Iterator[bytes]:
        for path in self._folder.glob("*.key") if self._folder else ():
            try:
                yield read_key(path)[0]
            except InputError as error:
                log.warning("%s", error)


def _bind(socket: Socket, config: Config, key: str, queued: int) -> str:
    endpoint = getattr(config.publish, key)
    socket.linger, socket.maxmsgsize, socket.sndhwm, socket.rcvhwm = 1000, _LARGEST_MESSAGE_BYTES, queued, 16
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
