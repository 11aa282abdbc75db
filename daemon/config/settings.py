"""The tables of the config that concern the whole daemon."""

import re
from pathlib import Path
from typing import Annotated

import msgspec

from ...drivers.files import read_text
from ...spectra.stored import Settings

_ENDPOINT = re.compile(r"tcp://(?P<host>[^/\s]+):(?P<port>\d{1,5}|\*)")
_LOOPBACK = re.compile(r"127(\.\d{1,3}){3}")
_MAX_PORT = 65535


class Publish(Settings, frozen=True):
    """Where the daemon listens. A port of ``*`` is chosen by the system."""

    events: str = "tcp://127.0.0.1:5556"
    control: str = "tcp://127.0.0.1:5557"
    secret_key: Path | None = None
    allowed_keys: Path | None = None
    allow_unencrypted: bool = False

    def own_keys(self) -> tuple[str, str] | None:
        """Commands on the daemon's machine connect with the daemon's own key."""
        if self.secret_key is None:
            return None
        path = str(self.secret_key.absolute())
        return path, path

    def __post_init__(self) -> None:
        if self.allowed_keys and not self.secret_key:
            raise ValueError(
                "allowed_keys needs secret_key, the daemon's own. Make one with `ionnose keygen`"
            )
        if self.allowed_keys and not self.allowed_keys.is_dir():
            raise ValueError(
                f"allowed_keys is {self.allowed_keys}, which is no folder. Make it, for the clients' .key files"
            )
        for key, endpoint in (("events", self.events), ("control", self.control)):
            parts = _ENDPOINT.fullmatch(endpoint)
            if not parts or (parts["port"] != "*" and int(parts["port"]) > _MAX_PORT):
                raise ValueError(f"{key} is {endpoint!r}. Write it like tcp://127.0.0.1:5556")
            if parts["host"] == "localhost":
                raise ValueError(f"{key} is {endpoint!r}, but ZeroMQ listens on addresses. Write 127.0.0.1")
            if not _LOOPBACK.fullmatch(parts["host"]) and not (self.secret_key or self.allow_unencrypted):
                raise ValueError(
                    f"{key} is {endpoint!r}, where other machines could read every result. "
                    "Use 127.0.0.1, set secret_key to one from `ionnose keygen`, or set allow_unencrypted = true"
                )
        if self.events == self.control and not self.events.endswith("*"):
            raise ValueError("events and control are the same address. Give each its own port")


class Dashboard(Settings, frozen=True):
    """``hosts`` are further names by which browsers may ask for it, such as that of a proxy."""

    listen: str = "127.0.0.1:8050"
    hosts: tuple[str, ...] = ()
    allow_unencrypted: bool = False

    def __post_init__(self) -> None:
        parts = re.fullmatch(r"([\w.-]+):(\d{1,5})", self.listen)
        if not parts or int(parts[2]) > _MAX_PORT:
            raise ValueError(f"listen is {self.listen!r}. Write it like 127.0.0.1:8050")
        if not (_LOOPBACK.fullmatch(parts[1]) or self.allow_unencrypted):
            raise ValueError(
                f"listen is {self.listen!r}, where the token would cross the network in the clear. "
                "Use 127.0.0.1 behind a TLS proxy, or set allow_unencrypted = true"
            )


class Mqtt(Settings, frozen=True):
    """A site's broker, to forward results and alarms to."""

    host: str
    port: Annotated[int, msgspec.Meta(ge=1, le=_MAX_PORT)] = 1883
    prefix: Annotated[str, msgspec.Meta(pattern="^[^#+]+$")] = "ionnose"
    username: str | None = None
    password_file: Path | None = None
    tls: bool = False

    def password(self) -> str | None:
        return read_text(self.password_file).strip() if self.password_file else None


class Storage(Settings, frozen=True):
    """Raw scans are pruned when they are ``raw_days`` old, and while the database is over ``max_gb``.

    Results that are ``result_days`` old are thinned to one of each status and label in ``result_interval_s``.
    """

    raw_days: Annotated[float, msgspec.Meta(gt=0, le=1e5)] | None = None
    max_gb: Annotated[float, msgspec.Meta(gt=0)] | None = None
    warn_free_gb: Annotated[float, msgspec.Meta(ge=0)] = 1.0
    result_days: Annotated[float, msgspec.Meta(gt=0, le=1e5)] | None = None
    result_interval_s: Annotated[float, msgspec.Meta(ge=1, le=1e7)] = 600.0
