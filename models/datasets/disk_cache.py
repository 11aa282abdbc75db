"""Large prepared scans wait on disk, so that training's memory does not grow with the number of runs."""

import pickle
import shutil
import weakref
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from tempfile import mkdtemp

from ...spectra.chain.chain import ScanCollection
from ...spectra.scan import Scan

# A judgement: scans under 64 KiB cost less to hold than to read again in every fold.
_MIN_CACHED_BYTES = 2**16


class _Folder:
    """A private temporary folder, removed with the last reference to it. Workers' copies do not remove it."""

    def __init__(self) -> None:
        self.path = Path(mkdtemp(prefix="ionnose-training-"))
        weakref.finalize(self, shutil.rmtree, self.path, ignore_errors=True)


class _CachedScans:
    """The scans of one sample, read from their file at each iteration."""

    def __init__(self, folder: _Folder, name: str, scans: Iterable[Scan]) -> None:
        self._folder = folder
        self._name = name
        self._count = 0
        with (folder.path / name).open("wb") as file:
            for scan in scans:
                pickle.dump(scan, file, protocol=5)
                self._count += 1

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[Scan]:
        with (self._folder.path / self._name).open("rb") as file:
            for _ in range(self._count):
                yield pickle.load(file)


class DiskCache:
    """Keeps small scans in memory, and large ones in files that only this training writes and reads."""

    def __init__(self) -> None:
        self._folder: _Folder | None = None
        self._file_count = 0

    def keep(self, scans: Iterable[Scan]) -> ScanCollection:
        """Return the scans in a form that can be counted, and iterated more than once."""
        scans = iter(scans)
        first = next(scans, None)
        if first is None:
            return []
        # Separate channels are matched by the identity of their axis, which a file would not preserve.
        if first.values.nbytes < _MIN_CACHED_BYTES or first.axes[0].channels is not None:
            return [first, *scans]
        self._folder = self._folder or _Folder()
        self._file_count += 1
        return _CachedScans(self._folder, str(self._file_count), chain([first], scans))
