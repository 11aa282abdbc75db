"""How far a relay has got, kept in a file of the data folder."""

import json
import logging
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import msgspec
from sqlite_utils import Database

from ..store import durable, sequences

log = logging.getLogger(__name__)

# After a crash, what was sent within this time is sent again.
_SAVE_INTERVAL_S = 1.0


class Positions:
    """``sent`` holds the last ``seq`` delivered, by kind of message and instrument."""

    def __init__(self, file: Path, kinds: Sequence[str]) -> None:
        self.sent: dict[str, dict[str, int]] = {}
        self._file = file
        self._kinds = kinds
        self._save_at = 0.0

    def load(self, db: Database) -> None:
        """Read the saved positions. The first time, what is already stored counts as sent.

        An instrument that has no position was added since, and is sent from its first message.
        """
        stored = {kind: last_seqs(db, kind) for kind in self._kinds}
        try:
            saved = msgspec.json.decode(self._file.read_bytes(), type=dict[str, dict[str, int]])
        except FileNotFoundError:
            saved = stored
        except (OSError, msgspec.DecodeError) as error:
            log.warning(
                "%s cannot be read (%s), so all that is stored is forwarded again.", self._file, error
            )
            saved = {}
        for kind, last in stored.items():
            # A position beyond the store belongs to a database that was deleted.
            self.sent[kind] = {name: min(seq, last.get(name, 0)) for name, seq in saved.get(kind, {}).items()}
        self.save()

    def save_if_due(self) -> None:
        if time.monotonic() > self._save_at:
            self.save()

    def save(self) -> None:
        """A save that fails, or is lost in a power cut, only means that messages are sent again."""
        self._save_at = time.monotonic() + _SAVE_INTERVAL_S
        content = json.dumps(self.sent).encode()
        with suppress(OSError):
            if not self._file.exists() or self._file.read_bytes() != content:
                durable.write(self._file, content, sync=False)


def last_seqs(db: Database, kind: str) -> dict[str, int]:
    """Return the last ``seq`` of each instrument that has stored messages of a kind."""
    table = sequences.TABLES[kind]
    # Stepping from name to name uses the index, where DISTINCT might read every row.
    next_instrument = f"SELECT min(instrument) FROM {table} WHERE instrument > ?"
    found = {}
    name = ""
    while name := db.execute(next_instrument, (name,)).fetchone()[0]:
        found[name] = sequences.last(db, table, name)
    return found
