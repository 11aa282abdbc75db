"""The ``folder`` driver, for instruments that deliver files."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path
from typing import Annotated, NamedTuple

import msgspec
from msgspec import Meta

from ..spectra.errors import InputError
from ..spectra.recipe import Window
from ..spectra.scan import Scan
from ..spectra.stored import Settings
from .base import Context, Driver, InstrumentError
from .files.formats import FORMATS, is_stray, read_from, suffix_of
from .files.samples import lists_files

_SUFFIXES = frozenset(suffix for known in FORMATS for suffix in known.suffixes)
_GROWING = frozenset(suffix for known in FORMATS if known.grows for suffix in known.suffixes)
_HIDDEN = (".", "~")
# A copy over a network may stall for this many settling times before its file is called unreadable.
_PATIENCE_IN_SETTLES = 8


class FolderSettings(Settings, frozen=True):
    path: Path
    pattern: str | None = None
    settle_s: Annotated[float, Meta(ge=0)] = 2.0
    sum_s: Window | None = None


class _Stamp(NamedTuple):
    modified_ns: int
    size: int


@dataclass
class _Waiting:
    stamp: _Stamp
    due_s: float
    failures: int = 0
    followed: bool = False
    held: bool = False


class _Taken(msgspec.Struct, array_like=True):
    """How many of a file's scans are stored, their hash with and without the last, and its stamp if that was all."""

    scans: int = 0
    digest: str = ""
    earlier: str = ""
    finished: _Stamp | None = None


class Folder(Driver[FolderSettings]):
    """Takes each scan of each file once. It polls, since network shares do not report changes."""

    settings_type = FolderSettings
    can_wait = True
    keeps_place = True

    def __init__(self, settings: FolderSettings, context: Context | None = None) -> None:
        super().__init__(settings, context)
        self._waiting: dict[Path, _Waiting] = {}
        self._scans: Iterator[Scan] = iter(())

    def probe(self) -> str:
        return f"{self.settings.path}: {len(self._list())} files"

    def open(self) -> None:
        self._list()

    def read(self) -> Scan | None:
        if (scan := next(self._scans, None)) is not None:
            return scan
        self.context.stop.wait(min(max(self.settings.settle_s / 4, 0.02), 1.0))
        self._scans = (scan for ready in self._ready() for scan in self._take(*ready))
        return None

    def close(self) -> None:
        self._scans = iter(())

    def _list(self) -> dict[Path, _Stamp]:
        if not self.settings.path.is_dir():
            raise InstrumentError(
                f"there is no folder {self.settings.path}. Create it, or check that the share is up"
            )
        found = {}
        for folder, folders, names in os.walk(self.settings.path):
            folders[:] = [name for name in folders if not name.startswith(_HIDDEN)]
            for path in (Path(folder, name) for name in names if not name.startswith(_HIDDEN)):
                if (
                    path.match(self.settings.pattern)
                    if self.settings.pattern
                    else suffix_of(path) in _SUFFIXES
                ):
                    found[path] = _stamp(path)
        return {path: stamp for path, stamp in found.items() if stamp}

    def _ready(self) -> list[tuple[Path, _Stamp, bool]]:
        """List the files with something to take, the oldest first, and whether each may still be growing."""
        now, earlier, self._waiting = self.context.clock.monotonic(), self._waiting, {}
        for path, stamp in self._list().items():
            if self._recall(path).finished != stamp:
                # The file's own time is never compared with ours: a server's clock may be anywhere.
                unchanged = path in earlier and earlier[path].stamp == stamp
                self._waiting[path] = (
                    earlier[path] if unchanged else _Waiting(stamp, now + self.settings.settle_s)
                )
        ready = []
        in_order = sorted(self._waiting.items(), key=lambda item: (item[1].stamp.modified_ns, item[0]))
        for position, (path, waiting) in enumerate(in_order):
            if (
                now >= waiting.due_s
                and not waiting.held
                and self._recall(path).scans
                and _ends_within_a_line(path)
            ):
                waiting.held, waiting.due_s = True, now + _PATIENCE_IN_SETTLES * self.settings.settle_s
            elif now >= waiting.due_s:
                ready.append((path, waiting.stamp, False))
            # The end of the file before a roll-over must be taken before the start of the next.
            elif suffix_of(path) in _GROWING and not waiting.followed and _all_done(in_order[:position], now):
                waiting.followed = True
                ready.append((path, waiting.stamp, True))
        return ready

    def _take(self, path: Path, stamp: _Stamp, growing: bool) -> Iterator[Scan]:
        modified = datetime.fromtimestamp(stamp.modified_ns / 1e9, UTC)
        source = {"file": self._name(path)}
        try:
            for scan in self._new_scans(path, stamp, growing):
                yield replace(scan, time=scan.time or modified, conditions={**scan.conditions, **source})
        except Exception as error:  # noqa: BLE001 - whatever is wrong with one file must not hold up the next
            if not growing and _stamp(path) == stamp and self._is_time_to_report(path, stamp):
                reason = str(error) if isinstance(error, InputError) else f"{path} cannot be read: {error!r}"
                reason = reason.encode(errors="backslashreplace").decode()
                yield replace(Scan.damaged("table", reason, self.context.clock.now()), conditions=source)

    def _is_time_to_report(self, path: Path, stamp: _Stamp) -> bool:
        """Return an unreadable file time to be finished, and then report it once."""
        waiting = self._waiting[path]
        waiting.failures += 1
        waiting.due_s = self.context.clock.monotonic() + _PATIENCE_IN_SETTLES * self.settings.settle_s
        # A file that is wrong is read again only if it changes; one that is locked or out of reach, anyway.
        if waiting.failures > 1 and _can_be_opened(path):
            self._note(path, msgspec.structs.replace(self._recall(path), finished=stamp))
        return waiting.failures == 2

    def _new_scans(self, path: Path, stamp: _Stamp, growing: bool) -> Iterator[Scan]:
        taken, sum_s = self._resume(path), self.settings.sum_s
        is_ignored = (not self.settings.pattern and is_stray(path)) or lists_files(path)
        for scan in () if is_ignored else read_from(path, taken.scans, growing, sum_s):
            if not growing and _stamp(path) != stamp:
                return
            self._note(path, taken := _with(taken, scan, path))
            yield scan
        if not growing:
            self._note(path, msgspec.structs.replace(taken, finished=stamp))

    def _resume(self, path: Path) -> _Taken:
        """Go on from what is stored, unless the name now belongs to another measurement."""
        stored, taken, resumed = self._recall(path), _Taken(), _Taken()
        if stored.scans and suffix_of(path) in _GROWING:
            is_same = _with(taken, next(read_from(path, 0)), path).digest == stored.digest
            return msgspec.structs.replace(stored, finished=None) if is_same else taken
        for scan in (
            islice(read_from(path, 0, sum_s=self.settings.sum_s), stored.scans) if stored.scans else ()
        ):
            taken = _with(taken, scan, path)
            # If only the last differs, it was taken half written, and is taken again.
            if taken.digest in (stored.digest, stored.earlier):
                resumed = taken
        return resumed

    def _name(self, path: Path) -> str:
        # A name that is not valid Unicode could be neither stored nor published.
        return path.relative_to(self.settings.path).as_posix().encode(errors="backslashreplace").decode()

    def _recall(self, path: Path) -> _Taken:
        return msgspec.json.decode(self.context.memory.get(f"file {self._name(path)}") or "[]", type=_Taken)

    def _note(self, path: Path, taken: _Taken) -> None:
        self.context.memory.set(f"file {self._name(path)}", msgspec.json.encode(taken).decode())


def _all_done(older: list[tuple[Path, _Waiting]], now_s: float) -> bool:
    return all(waiting.failures or now_s >= waiting.due_s for _, waiting in older)


def _stamp(path: Path) -> _Stamp | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return _Stamp(status.st_mtime_ns, status.st_size) if path.is_file() else None


def _can_be_opened(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            file.read(1)
    except OSError:
        return False
    return True


def _with(taken: _Taken, scan: Scan, path: Path) -> _Taken:
    """A file that is followed as it grows is too large to read again, and is known by its first scan."""
    if taken.scans and suffix_of(path) in _GROWING:
        return _Taken(taken.scans + 1, taken.digest)
    digest = hashlib.sha256(taken.digest.encode() + scan.values.tobytes()).hexdigest()[:16]
    return _Taken(taken.scans + 1, digest, taken.digest)


def _ends_within_a_line(path: Path) -> bool:
    with suppress(OSError), path.open("rb") as file:
        file.seek(-2, os.SEEK_END)
        return path.suffix.lower() in (".csv", ".tsv", ".txt") and {*file.read()}.isdisjoint(b"\r\n")
    return False
