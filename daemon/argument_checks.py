"""Checks on the arguments of ``Subscriber`` and ``Daemon``. Each raises an ``InputError`` that names it."""

import re
import threading
from collections.abc import Sequence
from numbers import Integral, Real
from os import PathLike

import zmq

from ..spectra.errors import InputError

_MAX_PORT = 65_535


def check_address(argument: str, address: object) -> None:
    """ZeroMQ accepts some addresses that can never work, and then stays silent."""
    if not (isinstance(address, str) and _has_valid_port(address) and _zmq_accepts(address)):
        raise InputError(f'{argument} is {address!r}, but must be an address like "tcp://lab-pc:5556".')


def _has_valid_port(address: str) -> bool:
    if not address.startswith("tcp://"):
        return True
    parts = re.fullmatch(r"tcp://.+:([0-9]+)", address)
    return parts is not None and 0 < int(parts[1]) <= _MAX_PORT


def _zmq_accepts(address: str) -> bool:
    probe: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.REQ)
    with probe:
        probe.set(zmq.LINGER, 0)
        try:
            probe.connect(address)
        except zmq.ZMQError:
            return False
    return True


def check_name(argument: str, name: object) -> None:
    if name is not None and not isinstance(name, str):
        raise InputError(f"{argument} is {name!r}, but must be one name as a string, or None.")


def check_keys(keys: object) -> None:
    if not keys:
        return
    paths = keys if isinstance(keys, Sequence) and not isinstance(keys, str) else ()
    if len(paths) != 2 or not all(isinstance(path, (str, PathLike)) for path in paths):
        # The value is left out, as it may be a secret key given in place of its path.
        raise InputError('keys must be two paths, like ("daemon.key", "office.key_secret").')


def check_timeout(timeout_s: object) -> None:
    """NaN, infinity and what is too long for the system's timers are refused too."""
    if not (isinstance(timeout_s, Real) and float(timeout_s) <= threading.TIMEOUT_MAX):
        raise InputError(f"timeout_s is {timeout_s!r}, but must be a finite number of seconds.")


def checked_seq(argument: str, seq: object) -> int:
    if not isinstance(seq, Integral) or int(seq) < 0:
        raise InputError(f"{argument} is {seq!r}, but must be a seq: a whole number of at least 0.")
    return int(seq)
