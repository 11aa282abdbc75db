"""MKS's messages, without I/O."""

import re
from collections.abc import Sequence

import numpy as np

from ...spectra.scan import Floats

END = b"\r\n\r\r"
# Far above any reply that the driver asks for. It only bounds the buffer if no message ever ends.
MAX_MESSAGE_BYTES = 2**16

Message = list[list[str]]
"""The fields of each line. The first field of all names the message."""


def parse(data: bytes) -> Message:
    """Split a message into lines and fields. Double quotes group a field."""
    lines = (re.findall(r'"[^"]*"|\S+', line) for line in data.decode("latin-1").splitlines())
    return [[field.strip('"') for field in line] for line in lines if line]


def pairs(reply: Message) -> dict[str, str]:
    """Return the lines after a reply's first as keys and values."""
    return {line[0]: " ".join(line[1:]) for line in reply[1:]}


def readings(lines: Sequence[Sequence[str]], masses: Sequence[int]) -> Floats:
    """Return the values of a scan's ``MassReading`` lines, with NaN where the multiplier skipped a mass.

    Raises:
        ValueError: A reading is garbled, or the masses are not those given.
    """
    try:
        found = [(float(mass), float(value.replace("MultSkipped", "nan"))) for _, mass, value in lines]
    except ValueError:
        raise ValueError("a reading came garbled") from None
    if [mass for mass, _ in found] != list(masses):
        raise ValueError(f"the readings are not of the {len(masses)} masses that were asked for")
    return np.array([value for _, value in found])
