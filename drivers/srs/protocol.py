"""The RGA's language: two-letter commands, text replies ending in LF CR, and currents as 4-byte words."""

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

ERROR_BYTES = {
    0: ("EC", "link", {0: "unknown command", 1: "bad parameter", 2: "command too long", 3: "receive overrun",
                       4: "transmit overrun", 5: "locked by a jumper", 6: "conflicting settings"}),
    1: ("EF", "filament", {5: "pressure too high", 6: "emission not reached", 7: "no filament"}),
    3: ("EM", "multiplier", {7: "not fitted"}),
    4: ("EQ", "RF supply", {4: "current-limited", 6: "over 2 A", 7: "drive over its limit"}),
    5: ("ED", "electrometer", {1: "amplifier offset", 7: "converter fault"}),
    6: ("EP", "24 V supply", {6: "under 22 V", 7: "over 26 V"}),
}  # fmt: skip
"""For each bit of STATUS: the command that reads its error byte, the part, and that byte's bits."""

_IDENTITY = re.compile(rb"SRSRGA(\d{3}|\?{3})VER([\d.]+)SN(\d+)\s*$")


class Identity(NamedTuple):
    """``top_mass`` is ``None`` on a head that was never initialised."""

    top_mass: int | None
    firmware: str
    serial: str


def command(name: str, parameter: int | float | str) -> bytes:
    """Encode a request. A parameter of ``?`` reads a setting back."""
    return (
        f"{name}{parameter:.2f}\r".encode()
        if isinstance(parameter, float)
        else f"{name}{parameter}\r".encode()
    )


def parse_identity(line: bytes) -> Identity | None:
    """Find the reply to ``ID?`` at the end of a line, whatever is left of a scan before it."""
    found = _IDENTITY.search(line)
    return (
        Identity(int(found[1]) if found[1].isdigit() else None, found[2].decode(), found[3].decode())
        if found
        else None
    )


def parse_number(line: bytes) -> float | None:
    return float(line) if re.fullmatch(rb"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*", line) else None


def parse_currents(words: bytes) -> Floats:
    """Return amps."""
    currents: Floats = np.frombuffer(words, "<i4") * AMPS_PER_COUNT
    return currents


def describe_error(status_bit: int, error_byte: int) -> str:
    _, part, meanings = ERROR_BYTES[status_bit]
    causes = [meaning for bit, meaning in meanings.items() if error_byte >> bit & 1]
    return f"{part}: {', '.join(causes) or f'error {error_byte}'}"
