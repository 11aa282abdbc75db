"""Names of channels. Channels are matched by these names, never by position."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence

_MASS = re.compile(
    r"(?:m/?z|mass|x|m)?[\s_.:=]*?(\d+(?:\.\d*)?(?:e\+\d\d)?)\s*(?:amu|u|da|th)?", re.IGNORECASE
)
# Keeps a message to about one line.
_MAX_LISTED = 8


def channel_name(header: str | float) -> str:
    """Return the one spelling of a channel: ``44``, ``44.0``, ``m/z 44`` and ``X44`` all become ``"44"``."""
    text = " ".join(str(header).split())
    mass = _MASS.fullmatch(text)
    return repr(float(mass[1])).removesuffix(".0") if mass else text


def channel_mz(name: str) -> float:
    """Return the m/z that a channel's name states, or NaN for a channel that is named in words."""
    mass = _MASS.fullmatch(name)
    return float(mass[1]) if mass else math.nan


def list_channels(names: Sequence[str]) -> str:
    """List channels for a message, cut short if there are many."""
    shown = ", ".join(names[:_MAX_LISTED])
    if len(names) <= _MAX_LISTED:
        return shown
    return f"{shown} and {len(names) - _MAX_LISTED} more, up to {names[-1]}"


def unique_names(names: Iterable[str]) -> tuple[str, ...]:
    """Add #2, #3… to a name that has been used before."""
    seen: Counter[str] = Counter()
    unique = []
    for name in names:
        seen[name] += 1
        unique.append(name if seen[name] == 1 else f"{name}#{seen[name]}")
    return tuple(unique)
