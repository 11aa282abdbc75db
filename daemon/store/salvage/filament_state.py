"""Reading the filaments' state from a damaged database. What is lost errs towards a trip."""

from collections.abc import Sequence
from contextlib import suppress

from ....drivers.base import LATCH
from ....drivers.common import filament
from .damaged_file import DamagedFile, Found, Gap
from .layout import tables
from .pages import BadPageError

# Only a driver with a filament reads this key. If it finds the filament off, and last seen on long ago,
# it counts that as a trip. So the key latches no other driver, and no filament that is still on.
_LAST_SEEN_ON = "filament burning at"
_LONG_AGO = "1970-01-01T00:00:00+00:00"
_SUBSTITUTES = {
    LATCH: "a fault such as a filament trip was latched, and its cause was lost to damage to the database. "
    "Check the instrument, then run `ionnose reset`",
    _LAST_SEEN_ON: _LONG_AGO,
}


def read(source: DamagedFile, instruments: Sequence[str]) -> dict[str, dict[str, str | None]]:
    """Return each instrument's value for every key of the filament's, with ``None`` where it has none."""
    items = list(source.reachable(tables()["driver_memory"]))
    memory = {item.row[:2]: item.row[2] for item in items if isinstance(item, Found)}
    lost_keys = _lost_keys(source, [item for item in items if isinstance(item, Gap)])
    if lost_keys is None:
        lost_keys = [(name, _LAST_SEEN_ON) for name in instruments if (name, LATCH) not in memory]
    for name, key in lost_keys:
        memory.setdefault((name, key), _SUBSTITUTES.get(key))
    return {name: {key: memory.get((name, key)) for key in filament.MEMORY_KEYS} for name in instruments}


def _lost_keys(source: DamagedFile, gaps: Sequence[Gap]) -> list[tuple[str, str]] | None:
    """Return the instrument and key of each lost row, or ``None`` if the index is damaged too."""
    if not gaps:
        return []
    for index in tables()["driver_memory"].indexes:
        with suppress(BadPageError):
            return [(entry[0], entry[1]) for _, entry in source.listed(index, gaps)]
    return None
