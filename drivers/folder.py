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

_KNOWN_SUFFIXES = frozenset(suffix for known in FORMATS for suffix in known.suffixes)
_GROWING_SUFFIXES = frozenset(suffix for known in FORMATS if known.grows for suffix in known.suffixes)
_HIDDEN_PREFIXES = (".", "~")
# A copy over a network may stall for this many settling times before its file is called unreadable.
_STALL_TIMEOUT_IN_SETTLES = 8
# The first failure may be a stalled copy. The second comes after that timeout.
_FAILURES_BEFORE_REPORT = 2
# By judgement: often enough to add little to the settling time, without spinning or delaying a stop.
_POLLS_PER_SETTLE = 4
_MIN_POLL_S = 0.02
_MAX_POLL_S = 1.0
# 64 bits tell two versions of one file apart. Digests are stored, so this must not change.
_DIGEST_HEX_DIGITS = 16


class FolderSettings(Settings, frozen=True):
    """The keys of a ``folder`` instrument.

    Attributes:
        path: The folder to watch, with its subfolders.
        pattern: A glob for the files to read. By default, every suffix that a reader knows.
        settle_s: Seconds for which a file must stay unchanged before it is read.
        sum_s: A retention window, in seconds, over which each file is summed into one scan.
    """

    path: Path
    pattern: str | None = None
    settle_s: Annotated[float, Meta(ge=0)] = 2.0
    sum_s: Window | None = None


class _FileState(NamedTuple):
    modified_ns: int
    size: int


@dataclass
class _PendingFile:
    """A file that is not yet read to its end. It is replaced whenever the file changes."""

    state: _FileState
    due_s: float
    failures: int = 0
    was_read_growing: bool = False
    waited_for_line_end: bool = False


class _Progress(msgspec.Struct, array_like=True):
    """How much of a file is stored. It is kept in the driver's memory.

    Attributes:
        scans: The number of scans stored.
        digest: The hash of those scans.
        earlier: Their hash without the last.
        finished: The file's state when it was read to its end, if it was.
    """

    scans: int = 0
    digest: str = ""
    earlier: str = ""
    finished: _FileState | None = None


class Folder(Driver[FolderSettings]):
    """Takes each scan of each file once. It polls, since network shares do not report changes."""

    settings_type = FolderSettings
    can_wait = True
    keeps_place = True

    def __init__(self, settings: FolderSettings, context: Context | None = None) -> None:
        super().__init__(settings, context)
        self._pending: dict[Path, _PendingFile] = {}
        self._scans: Iterator[Scan] = iter(())

    def probe(self) -> str:
        return f"{self.settings.path}: {len(self._list_files())} files"

    def open(self) -> None:
        self._list_files()

    def read(self) -> Scan | None:
        scan = next(self._scans, None)
        if scan is not None:
            return scan
        poll_s = self.settings.settle_s / _POLLS_PER_SETTLE
        self.context.stop.wait(min(max(poll_s, _MIN_POLL_S), _MAX_POLL_S))
        self._scans = (scan for ready in self._ready_files() for scan in self._read_file(*ready))
        return None

    def close(self) -> None:
        self._scans = iter(())

    @property
    def _stall_timeout_s(self) -> float:
        return _STALL_TIMEOUT_IN_SETTLES * self.settings.settle_s

    def _list_files(self) -> dict[Path, _FileState]:
        if not self.settings.path.is_dir():
            raise InstrumentError(
                f"there is no folder {self.settings.path}. Create it, or check that the share is up"
            )
        found = {}
        for folder, folders, names in os.walk(self.settings.path):
            folders[:] = [name for name in folders if not name.startswith(_HIDDEN_PREFIXES)]
            for path in (Path(folder, name) for name in names if not name.startswith(_HIDDEN_PREFIXES)):
                if self._is_wanted(path):
                    found[path] = _file_state(path)
        return {path: state for path, state in found.items() if state}

    def _is_wanted(self, path: Path) -> bool:
        if self.settings.pattern:
            return path.match(self.settings.pattern)
        return suffix_of(path) in _KNOWN_SUFFIXES

    def _update_pending(self, now_s: float) -> None:
        """Start the settling time of each file that is new or has changed."""
        previous = self._pending
        self._pending = {}
        for path, state in self._list_files().items():
            if self._load_progress(path).finished == state:
                continue
            # The file's own time is never compared with ours: a server's clock may be anywhere.
            if path in previous and previous[path].state == state:
                self._pending[path] = previous[path]
            else:
                self._pending[path] = _PendingFile(state, now_s + self.settings.settle_s)

    def _ready_files(self) -> list[tuple[Path, _FileState, bool]]:
        """List the files to read, the oldest first, and whether each may still be growing."""
        now_s = self.context.clock.monotonic()
        self._update_pending(now_s)
        ready = []
        oldest_first = sorted(self._pending.items(), key=lambda item: (item[1].state.modified_ns, item[0]))
        for position, (path, pending) in enumerate(oldest_first):
            is_due = now_s >= pending.due_s
            if is_due and not pending.waited_for_line_end and self._is_log_in_mid_line(path):
                pending.waited_for_line_end = True
                pending.due_s = now_s + self._stall_timeout_s
            elif is_due:
                ready.append((path, pending.state, False))
            elif (
                suffix_of(path) in _GROWING_SUFFIXES
                and not pending.was_read_growing
                # The end of the file before a roll-over must be read before the start of the next.
                and _are_due_or_failed(oldest_first[:position], now_s)
            ):
                pending.was_read_growing = True
                ready.append((path, pending.state, True))
        return ready

    def _is_log_in_mid_line(self, path: Path) -> bool:
        return self._load_progress(path).scans > 0 and _ends_within_a_line(path)

    def _read_file(self, path: Path, state: _FileState, growing: bool) -> Iterator[Scan]:
        """Yield a file's new scans, or one damaged scan when it has proved unreadable."""
        modified = datetime.fromtimestamp(state.modified_ns / 1e9, UTC)
        source = {"file": self._relative_name(path)}
        try:
            for scan in self._new_scans(path, state, growing):
                yield replace(scan, time=scan.time or modified, conditions={**scan.conditions, **source})
        except Exception as error:  # noqa: BLE001 - whatever is wrong with one file must not hold up the next
            is_being_written = growing or _file_state(path) != state
            if is_being_written:
                return
            failures = self._count_failure(path, state)
            if failures == _FAILURES_BEFORE_REPORT:
                reason = str(error) if isinstance(error, InputError) else f"{path} cannot be read: {error!r}"
                damaged = Scan.damaged("table", _valid_unicode(reason), self.context.clock.now())
                yield replace(damaged, conditions=source)

    def _count_failure(self, path: Path, state: _FileState) -> int:
        """Put off the next attempt at an unreadable file, and return how often it has failed."""
        pending = self._pending[path]
        pending.failures += 1
        pending.due_s = self.context.clock.monotonic() + self._stall_timeout_s
        # A file that is wrong is read again only if it changes; one that is locked or out of reach, anyway.
        if pending.failures >= _FAILURES_BEFORE_REPORT and _can_be_opened(path):
            self._save_progress(path, msgspec.structs.replace(self._load_progress(path), finished=state))
        return pending.failures

    def _new_scans(self, path: Path, state: _FileState, growing: bool) -> Iterator[Scan]:
        progress = self._resume(path)
        is_ignored = (not self.settings.pattern and is_stray(path)) or lists_files(path)
        scans = () if is_ignored else read_from(path, progress.scans, growing, self.settings.sum_s)
        for scan in scans:
            # A scan from a file that changed while it was read may be half of one version and half of another.
            if not growing and _file_state(path) != state:
                return
            progress = _advance(progress, scan, path)
            self._save_progress(path, progress)
            yield scan
        if not growing:
            self._save_progress(path, msgspec.structs.replace(progress, finished=state))

    def _resume(self, path: Path) -> _Progress:
        """Go on from what is stored, unless the name now belongs to another measurement."""
        stored = self._load_progress(path)
        if not stored.scans:
            return _Progress()
        if suffix_of(path) in _GROWING_SUFFIXES:
            first = _advance(_Progress(), next(read_from(path, 0)), path)
            is_same = first.digest == stored.digest
            return msgspec.structs.replace(stored, finished=None) if is_same else _Progress()
        progress = _Progress()
        resumed = _Progress()
        for scan in islice(read_from(path, 0, sum_s=self.settings.sum_s), stored.scans):
            progress = _advance(progress, scan, path)
            # If only the last differs, it was read half written, and is read again.
            if progress.digest in (stored.digest, stored.earlier):
                resumed = progress
        return resumed

    def _relative_name(self, path: Path) -> str:
        return _valid_unicode(path.relative_to(self.settings.path).as_posix())

    def _load_progress(self, path: Path) -> _Progress:
        return msgspec.json.decode(
            self.context.memory.get(f"file {self._relative_name(path)}") or "[]", type=_Progress
        )

    def _save_progress(self, path: Path, progress: _Progress) -> None:
        self.context.memory.set(f"file {self._relative_name(path)}", msgspec.json.encode(progress).decode())


def _valid_unicode(text: str) -> str:
    """Escape a file name's undecodable bytes, which could be neither stored nor published."""
    return text.encode(errors="backslashreplace").decode()


def _are_due_or_failed(older: list[tuple[Path, _PendingFile]], now_s: float) -> bool:
    return all(pending.failures or now_s >= pending.due_s for _, pending in older)


def _file_state(path: Path) -> _FileState | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return _FileState(status.st_mtime_ns, status.st_size) if path.is_file() else None


def _can_be_opened(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            file.read(1)
    except OSError:
        return False
    return True


def _advance(progress: _Progress, scan: Scan, path: Path) -> _Progress:
    """Return the progress after one more scan."""
    # A file that is followed as it grows is too large to read again, and is known by its first scan.
    if progress.scans and suffix_of(path) in _GROWING_SUFFIXES:
        return _Progress(progress.scans + 1, progress.digest)
    digest = hashlib.sha256(progress.digest.encode() + scan.values.tobytes()).hexdigest()[:_DIGEST_HEX_DIGITS]
    return _Progress(progress.scans + 1, digest, progress.digest)


def _ends_within_a_line(path: Path) -> bool:
    with suppress(OSError), path.open("rb") as file:
        # Two bytes, because in UTF-16 a line end has a zero byte beside it.
        file.seek(-2, os.SEEK_END)
        return path.suffix.lower() in (".csv", ".tsv", ".txt") and {*file.read()}.isdisjoint(b"\r\n")
    return False
