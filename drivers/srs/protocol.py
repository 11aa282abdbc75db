"""The RGA's protocol: two-letter commands, text replies ending in LF CR, and currents as 4-byte words."""

import re
from typing import NamedTuple

import numpy as np

from ...spectra.scan import Floats

BAUD = 28_800
AMPS_PER_COUNT = 1e-16
WORD_BYTES = 4
FILAMENT_BIT = 1
# The filament's error byte also says that one of two filaments is out, with which the head still works.
FILAMENT_FAULTS = 0b1110_0000

SECONDS_PER_MASS = (2.4, 1.21, 0.48, 0.25, 0.163, 0.06, 0.043, 0.025)
"""How long one mass takes, by noise floor."""


class ErrorByte(NamedTuple):
    """The query that reads an error byte, the part that it is about, and the meaning of each of its bits."""

    query: str
    part: str
    meanings: dict[int, str]


ERROR_BYTES = {
    0: ErrorByte("EC", "link", {0: "unknown command", 1: "bad parameter", 2: "command too long",
                                3: "receive overrun", 4: "transmit overrun", 5: "locked by a jumper",
                                6: "conflicting settings"}),
    1: ErrorByte("EF", "filament", {5: "pressure too high", 6: "emission not reached", 7: "no filament"}),
    3: ErrorByte("EM", "multiplier", {7: "not fitted"}),
    4: ErrorByte("EQ", "RF supply", {4: "current-limited", 6: "over 2 A", 7: "drive over its limit"}),
    5: ErrorByte("ED", "electrometer", {1: "amplifier offset", 7: "converter fault"}),
    6: ErrorByte("EP", "24 V supply", {6: "under 22 V", 7: "over 26 V"}),
}  # fmt: skip
"""The error byte behind each bit of STATUS."""

_IDENTITY = re.compile(rb"SRSRGA(\d{3}|\?{3})VER([\d.]+)SN(\d+)\s*$")
_NUMBER = re.compile(rb"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*")


class Identity(NamedTuple):
    """The reply to ``ID?``. ``top_mass`` is ``None`` on a head that was never initialised."""

    top_mass: int | None
    firmware: str
    serial: str


def command(name: str, parameter: int | float | str) -> bytes:
    """Encode a request. A parameter of ``?`` reads a setting back."""
    if isinstance(parameter, float):
        return f"{name}{parameter:.2f}\r".encode()
    return f"{name}{parameter}\r".encode()


def parse_identity(line: bytes) -> Identity | None:
    """Find the reply to ``ID?`` at the end of a line, whatever is left of a scan before it."""
    found = _IDENTITY.search(line)
    if not found:
        return None
    mass_field, firmware, serial = found.groups()
    top_mass = int(mass_field) if mass_field.isdigit() else None
    return Identity(top_mass, firmware.decode(), serial.decode())


def parse_number(line: bytes) -> float | None:
    """Return the number in a reply, or ``None`` if the reply is anything else."""
    return float(line) if _NUMBER.fullmatch(line) else None


def parse_currents(words: bytes) -> Floats:
    """Convert little-endian 4-byte words to currents in amps."""
    currents: Floats = np.frombuffer(words, "<i4") * AMPS_PER_COUNT
    return currents


def describe_error(status_bit: int, error_byte: int) -> str:
    """Name the part behind a bit of STATUS, and the faults that its error byte reports."""
    _, part, meanings = ERROR_BYTES[status_bit]
    causes = [meaning for bit, meaning in meanings.items() if error_byte >> bit & 1]
    description = ", ".join(causes) or f"error {error_byte}"
    return f"{part}: {description}"
