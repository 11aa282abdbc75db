"""The driver contract: what the daemon asks of a driver, and the context that it provides."""

import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from threading import Event
from typing import ClassVar, Generic, TypeVar

from ..spectra.scan import Axis, Scan, Technique
from ..spectra.stored import Settings

LATCH = "latch"
"""The key in ``Context.memory`` of a fault that only ``ionnose reset`` clears, such as a filament trip."""


class InstrumentError(Exception):
    """The instrument is unreachable or misbehaves. The daemon closes the driver and opens it again later."""


class NoMoreScans(Exception):  # noqa: N818 - like StopIteration, not an error
    """A source that has an end, such as a replayed file, has reached it."""


class Clock:
    """Time as a driver sees it. Tests pass one that runs faster."""

    def monotonic(self) -> float:
        """Return seconds for deadlines, unaffected by steps of the wall clock."""
        return time.monotonic()

    def now(self) -> datetime:
        """Return the current time in UTC, for timestamps."""
        return datetime.now(UTC)


class Memory:
    """Text that a driver keeps across restarts.

    Changes are committed in one transaction with the scan that ``read`` returns next, or alone if it
    returns none. So a note that a file was taken is stored if and only if its scan is.

    Args:
        stored: The values that were committed in earlier runs.
    """

    def __init__(self, stored: dict[str, str] | None = None) -> None:
        self._values = dict(stored or {})
        self._changes: dict[str, str | None] = {}

    def get(self, key: str) -> str | None:
        """Return the value of a key, committed or not, or ``None`` if it has none."""
        return self._values.get(key)

    def set(self, key: str, value: str | None) -> None:
        """Remember a value; ``None`` forgets the key."""
        if value == self._values.get(key):
            return
        self._changes[key] = value
        if value is None:
            del self._values[key]
        else:
            self._values[key] = value

    def take_changes(self) -> dict[str, str | None]:
        """Return the uncommitted changes, and clear them. The daemon calls this; drivers do not."""
        changes = self._changes
        self._changes = {}
        return changes


@dataclass(frozen=True)
class Context:
    """What the daemon provides to a driver.

    Attributes:
        clock: The source of deadlines and timestamps.
        memory: Text that is kept across restarts.
        stop: Set when the daemon is stopping. Wait on it instead of sleeping.
    """

    clock: Clock = field(default_factory=Clock)
    memory: Memory = field(default_factory=Memory)
    stop: Event = field(default_factory=Event)


S = TypeVar("S", bound=Settings)


class Driver(ABC, Generic[S]):
    """A source of scans. One thread calls ``open``, ``read`` over and over, and ``close``, and may repeat that.

    ``settings_type`` declares the keys of the instrument's table in the config. Fields of type ``Path``
    arrive resolved against the config's folder. The constructor does no I/O.

    Args:
        settings: The instrument's table in the config, as an instance of ``settings_type``.
        context: By default the system clock and an empty memory.
    """

    settings_type: ClassVar[type[Settings]]

    can_wait: ClassVar[bool] = False
    """Whether nothing is lost if ``read`` is called late, as with files. Its scans are never dropped."""

    keeps_place: ClassVar[bool] = False
    """Whether it records in ``Context.memory`` what it has delivered, so that scans never stored come again."""

    def __init__(self, settings: S, context: Context | None = None) -> None:
        self.settings = settings
        self.context = context or Context()

    def technique(self) -> Technique | None:
        """Return the technique of the scans to come, if it is known without touching the instrument."""
        return None

    def axis(self) -> Axis | None:
        """Return the axis of the scans to come, if it is known without touching the instrument."""
        return None

    def has_more(self) -> bool:
        """Return whether another scan is ready to be read. Such scans are labelled and committed together."""
        return False

    def valve_positions(self) -> Sequence[int] | None:
        """Return the positions of an inlet valve, if scans state theirs as ``valve`` among their conditions."""
        return None

    @abstractmethod
    def probe(self) -> str:
        """Connect, identify the instrument and disconnect, leaving it as it was.

        Returns:
            One line that describes what was found.

        Raises:
            InstrumentError: As for ``open``.
            InputError: As for ``open``.
        """

    @abstractmethod
    def open(self) -> None:
        """Connect, and set the instrument up for scanning.

        Raises:
            InstrumentError: Trying again may help, as when the instrument is unplugged or still starting.
            InputError: The settings do not suit the instrument. The message starts with the key at fault.
        """

    @abstractmethod
    def read(self) -> Scan | None:
        """Wait for the next scan, for a few seconds at most.

        Returns:
            The scan, or ``None`` if none is complete yet. A damaged scan has its ``fault`` set.

        Raises:
            InstrumentError: The instrument is unreachable or misbehaves.
            NoMoreScans: The source has reached its end.
        """

    @abstractmethod
    def close(self) -> None:
        """Leave the instrument safe and disconnect. Called after every ``open``, even one that failed.

        Raises:
            InstrumentError: The instrument could not be made safe. The connection is closed nevertheless.
        """
