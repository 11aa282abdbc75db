"""The ``[notify]`` table: who is told of alarms, and where the heartbeat goes."""

import re
from pathlib import Path
from typing import Annotated, Literal, NamedTuple

from msgspec import Meta

from ...drivers.files import read_text
from ...spectra.errors import InputError
from ...spectra.stored import Settings
from .urls import hide_urls, public_part

# The upper limit, some four months, keeps out infinity.
_Interval = Annotated[float, Meta(gt=0, le=1e7)]
_QUOTED_VALUE = re.compile(r"(: notify(?:\.\w*url\w*)?) is .*, but (must be)", re.DOTALL)


class Address(NamedTuple):
    """A URL, which is a secret, and the place where it is written. Its text form is safe to show."""

    url: str
    place: str

    def __repr__(self) -> str:
        return f"{public_part(self.url)} ({self.place})"


class Notify(Settings, frozen=True):
    """``digest_s`` is how long, after a message about an alarm, its further changes are collected."""

    urls: tuple[str, ...] = ()
    urls_file: Path | None = None
    min_severity: Literal["info", "warning", "critical"] = "info"
    repeat_s: _Interval | None = None
    digest_s: Annotated[float, Meta(ge=0, le=1e7)] = 300.0
    heartbeat_url: str | None = None
    heartbeat_url_file: Path | None = None
    heartbeat_s: _Interval = 60.0

    def __post_init__(self) -> None:
        if not (self.urls or self.urls_file or self.heartbeat_url or self.heartbeat_url_file):
            raise ValueError(
                "nobody would be told. Add urls, urls_file or heartbeat_url, or remove the table"
            )
        if self.heartbeat_url and self.heartbeat_url_file:
            raise ValueError("heartbeat_url and heartbeat_url_file are both set. Keep one")
        for key, path in (("urls_file", self.urls_file), ("heartbeat_url_file", self.heartbeat_url_file)):
            # A Windows drive has one letter.
            if path and re.search(r"\w\w:/", path.as_posix()):
                raise ValueError(f"{key} is a URL. Put that into a file, and name the file here")

    def __repr__(self) -> str:
        return "Notify(...)"

    def receivers(self) -> list[Address]:
        """Return those of ``urls`` and ``urls_file``, each once. Raises ``InputError`` for a bad file."""
        addresses = [Address(url.strip(), f"notify.urls, entry {n}") for n, url in enumerate(self.urls, 1)]
        if self.urls_file:
            addresses += _read_addresses(self.urls_file, "urls_file")
        return list({address.url: address for address in addresses}.values())

    def heartbeat(self) -> Address | None:
        """Return where the heartbeat goes. Raises ``InputError`` for a bad file."""
        if self.heartbeat_url_file is None:
            return Address(self.heartbeat_url.strip(), "notify.heartbeat_url") if self.heartbeat_url else None
        address, *others = _read_addresses(self.heartbeat_url_file, "heartbeat_url_file")
        if others:
            raise InputError(
                f"notify.heartbeat_url_file: {self.heartbeat_url_file} has several URLs. Keep one."
            )
        return address


def without_secrets(error_text: str) -> str:
    """Take the URLs out of an error that quotes a value of the config."""
    return hide_urls(_QUOTED_VALUE.sub(r"\1 \2", error_text)) if ": notify" in error_text else error_text


def _read_addresses(path: Path, key: str) -> list[Address]:
    try:
        lines = [line.strip() for line in read_text(path).split("\n")]
    except InputError as error:
        raise InputError(f"notify.{key}: {error}") from error
    addresses = [
        Address(line, f"{path.name}, line {number}")
        for number, line in enumerate(lines, 1)
        if line and not line.startswith("#")
    ]
    if not addresses:
        raise InputError(f"notify.{key}: {path} has no URL. Write one a line.")
    return addresses
