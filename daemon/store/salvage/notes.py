"""Notes in the data folder, by which work on a damaged database passes between processes and outlasts them."""

from contextlib import suppress
from pathlib import Path
from typing import TypeVar

import msgspec

from .. import durable
from .losses import Loss

T = TypeVar("T")


class TableReport(msgspec.Struct):
    """Of one table: how many rows could be read, how many of those this salvage added, and what is lost."""

    table: str
    readable: int = 0
    copied: int = 0
    lost: list[Loss] = []
    consequence: str | None = None
    """What the loss means for the running instruments, if anything."""


class Request(msgspec.Struct, frozen=True):
    """A database to be salvaged, relative to the data folder unless absolute.

    ``markers`` is ``None`` unless the present database was begun from it, and keeps its ids free.
    """

    source: str
    markers: dict[str, int] | None = None
    who: str | None = None


class Progress(msgspec.Struct):
    """The last of ``tables`` is the one being copied. ``error`` says why a finished salvage failed."""

    tables: list[TableReport] = []
    done_bytes: int = 0
    is_finished: bool = False
    error: str | None = None


class Note:
    """A request, which exists until the salvage has ended, and its progress."""

    def __init__(self, database: Path, name: str) -> None:
        self.database = database
        self._request = _folder(database) / f"{name}.request"
        self._progress = _folder(database) / f"{name}.progress"

    def write(self, request: Request) -> None:
        self._request.parent.mkdir(exist_ok=True)
        durable.sync_folder(self.database.parent)
        durable.write(self._request, msgspec.json.encode(request))

    def request(self) -> Request | None:
        return _read(self._request, Request)

    def source(self, request: Request) -> Path:
        return self.database.parent / request.source

    def progress(self) -> Progress:
        return _read(self._progress, Progress) or Progress()

    def save(self, progress: Progress) -> None:
        """Progress that is not saved only means work done twice, so a full disk is no error here."""
        with suppress(OSError):
            durable.write(self._progress, msgspec.json.encode(progress), sync=False)

    def finish(self, progress: Progress) -> None:
        finished = msgspec.structs.replace(progress, is_finished=True)
        durable.write(self._progress, msgspec.json.encode(finished))
        durable.remove(self._request)

    def forget_progress(self) -> None:
        durable.remove(self._progress)


def pending(database: Path) -> list[Note]:
    """Return the open requests. Those of the daemon, named after their folders, come first and oldest first."""
    notes = [Note(database, path.stem) for path in sorted(_folder(database).glob("*.request"))]
    return [note for note in notes if note.request()]


def report_damage(database: Path, text: str) -> None:
    """Tell the daemon, now or at its next start, that its database is damaged."""
    with suppress(OSError):
        durable.write(_damage_note(database), text.encode())


def reported_damage(database: Path) -> str | None:
    with suppress(OSError):
        return _damage_note(database).read_text(encoding="utf-8", errors="replace")
    return None


def clear_damage(database: Path) -> None:
    durable.remove(_damage_note(database))


def _folder(database: Path) -> Path:
    return database.with_name("salvage")


def _damage_note(database: Path) -> Path:
    return database.with_name("damage-found.txt")


def _read(path: Path, kind: type[T]) -> T | None:
    with suppress(OSError, msgspec.DecodeError):
        return msgspec.json.decode(path.read_bytes(), type=kind)
    return None
