"""Telling a volume that is not there yet from a path that is wrong."""

import errno
import os
import re
from pathlib import Path

from ...spectra.errors import InputError, TransientError

_FSTAB = Path("/etc/fstab")
# What a full or failing disk, or a network share that is out of reach, reports.
_TRANSIENT_ERRNOS = frozenset(
    (errno.EIO, errno.ENOSPC, errno.ESTALE, errno.ENODEV, errno.ENOTCONN, errno.EHOSTDOWN, errno.ETIMEDOUT)
)


def require_mounted(path: Path) -> None:
    """Raise ``TransientError`` for a path under an entry of fstab that is not mounted.

    Otherwise a new, empty database would begin in the bare mount point.
    """
    resolved = path.resolve()
    for mount_point in _mount_points():
        if resolved.is_relative_to(mount_point) and not _is_in_use(mount_point):
            raise TransientError(f"{path} is on {mount_point}, which is not mounted. Mount it.")


def is_transient(error: InputError) -> bool:
    """Tell whether an error comes of a file whose folder is missing or empty, or of a failing volume."""
    cause: BaseException | None = error
    while cause is not None and not isinstance(cause, OSError):
        cause = cause.__cause__ or cause.__context__
    if cause is None:
        return False
    return cause.errno in _TRANSIENT_ERRNOS or (
        bool(cause.filename) and _looks_unmounted(Path(cause.filename))
    )


def _looks_unmounted(path: Path) -> bool:
    try:
        is_dangling_link = path.is_symlink() and not path.exists()
        return is_dangling_link or not any(path.parent.iterdir())
    except FileNotFoundError:
        return True
    except OSError:
        return False


def _is_in_use(mount_point: Path) -> bool:
    # ismount does not see a bind mount within one file system. A bare mount point is empty.
    return os.path.ismount(mount_point) or not _looks_unmounted(mount_point / "any")


def _mount_points() -> list[Path]:
    try:
        lines = _FSTAB.read_text(encoding="utf-8", errors="replace").splitlines()
    except OSError:
        return []
    entries = [line.split() for line in lines if not line.lstrip().startswith("#")]
    names = [fields[1] for fields in entries if len(fields) > 1 and fields[1].startswith("/")]
    # fstab writes a blank as \040.
    return [Path(re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), name)) for name in names]
