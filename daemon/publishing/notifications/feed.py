"""The alarm events for one receiver: from the store, and from memory while the store fails."""

import hashlib
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import msgspec
from sqlite_utils import Database

from ....spectra.errors import InputError
from ...protocol.messages import AlarmMessage
from ...store import alarms, sequences
from ...store.connection import open_reader
from ...store.data_folder import DataFolder
from ..positions import Positions, last_seqs
from .outbox import Summary

Unstored = Callable[[], Sequence[AlarmMessage]]
"""Returns the events that wait for a failing store."""

# How much one read of the store holds in memory.
_PAGE_EVENTS = 1000
# A position's file is named after a URL, so guessing a password from the name is made slow.
_HASH_ROUNDS = 50_000


class Feed:
    """Yields each event once. After a restart, it begins again at the last ``commit``."""

    def __init__(self, folder: DataFolder, url: str, unstored: Unstored) -> None:
        name = hashlib.pbkdf2_hmac("sha256", url.encode(), b"ionnose", _HASH_ROUNDS).hex()[:12]
        self.file = folder.path / f"notify-position-{name}.json"
        self.problem: str | None = None
        """Why the store could not be read the last time."""
        self._database = folder.database
        self._unstored = unstored
        self._positions = Positions(self.file, ["alarm"])
        self._read: dict[str, int] = {}
        self._seen_unstored: set[tuple[object, ...]] = set()

    def resume(self, db: Database, instruments: Collection[str], abandoned: Sequence[Path]) -> None:
        """Find where to carry on.

        A new receiver begins at the oldest alarm that is active and unacknowledged. It also takes over what
        the receivers of the ``abandoned`` files were still owed, since it may be one of them, corrected.
        """
        is_new = not self.file.exists()
        self._positions.load(db)
        self._read = dict(self._positions.sent["alarm"])
        if not is_new:
            return
        for file in abandoned:
            other = Positions(file, ["alarm"])
            other.load(db)
            self._read = {
                name: min(seq, other.sent["alarm"].get(name, 0)) for name, seq in self._read.items()
            }
        for name in self._read.keys() & instruments:
            for alarm in alarms.needing_attention(db, name):
                if alarm["standing"] and not alarm["acknowledged"]:
                    self._read[name] = min(self._read[name], alarm["seq"] - 1)
        self.commit()

    def commit(self) -> None:
        """Record that all that was read is dealt with."""
        if self._positions.sent["alarm"] != self._read:
            self._positions.sent["alarm"] = dict(self._read)
            self._positions.save()

    def new_events(self) -> Iterator[AlarmMessage]:
        # Taken first, so that an event which is stored meanwhile is not yielded after later ones.
        unstored = {_identity(event): event for event in self._unstored()}
        try:
            for event in self._stored_events():
                unstored.pop(_identity(event), None)
                if _identity(event) in self._seen_unstored:
                    self._seen_unstored.remove(_identity(event))
                else:
                    yield event
            self.problem = None
        except (InputError, OSError) as error:
            self.problem = f"the stored alarms cannot be read: {error}"
        for identity, event in unstored.items():
            if identity not in self._seen_unstored:
                self._seen_unstored.add(identity)
                yield self._marked_if_shelved(event)

    def unacknowledged(self, instruments: Collection[str]) -> list[Summary]:
        """Return a reminder of each alarm that is neither acknowledged nor shelved."""
        unstored = self._unstored()
        try:
            with open_reader(self._database) as db:
                rows = [row for name in instruments for row in alarms.needing_attention(db, name, unstored)]
        except (InputError, OSError, msgspec.DecodeError):
            latest = {(event.instrument, event.alarm, event.stream): event for event in unstored}
            return [_reminder(event, is_active=True) for event in latest.values() if event.event == "raised"]
        reminders = []
        for row in rows:
            if not row["acknowledged"] and not row.pop("shelved_until"):
                reminders.append(_reminder(msgspec.convert(row, AlarmMessage), row["standing"]))
        return reminders

    def _marked_if_shelved(self, event: AlarmMessage) -> AlarmMessage:
        """Storing marks an event. If the store cannot even be read, a needless call is the lesser harm."""
        with suppress(InputError, OSError, msgspec.DecodeError), open_reader(self._database) as db:
            for row in alarms.needing_attention(db, event.instrument):
                if (row["alarm"], row["stream"]) == (event.alarm, event.stream) and row["shelved_until"]:
                    return msgspec.structs.replace(event, shelved_until=row["shelved_until"])
        return event

    def _stored_events(self) -> Iterator[AlarmMessage]:
        with open_reader(self._database) as db:
            for name, last in last_seqs(db, "alarm").items():
                while (seq := self._read.get(name, 0)) < last:
                    bodies = sequences.bodies_after(db, "alarms", name, seq, _PAGE_EVENTS)
                    if not bodies:
                        break
                    for body in bodies:
                        seq += 1
                        # One garbled row must not hold back all later alarms.
                        with suppress(msgspec.DecodeError):
                            event = msgspec.json.decode(body, type=AlarmMessage)
                            seq = event.seq or seq
                            yield event
                    self._read[name] = seq


def position_files(folder: DataFolder) -> set[Path]:
    return set(folder.path.glob("notify-position-*.json"))


def _identity(event: AlarmMessage) -> tuple[object, ...]:
    return event.instrument, event.alarm, event.stream, event.event, event.time


def _reminder(event: AlarmMessage, is_active: bool) -> Summary:
    return Summary(event, event.time, cleared=None if is_active else event.time, is_reminder=True)
