"""Writing a command's ``--out``."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from ...spectra.errors import InputError

if TYPE_CHECKING:
    from ...daemon.config.loader import Config


@contextmanager
def replacing(out: Path, config: "Config", *, binary: bool = False) -> Iterator[IO[Any]]:
    """Open a file that takes the name ``out`` only once it is whole. Text is UTF-8."""
    from ...daemon.store import durable

    _check(out, config)
    partial = out.with_name(f".{out.name}.partial")
    try:
        with partial.open("wb") if binary else partial.open("w", encoding="utf-8", newline="") as file:
            yield file
        durable.publish(partial, out)
    except OSError as error:
        raise InputError(
            f"--out {out} cannot be written: {error.strerror}. Close it if it is open, or choose another place."
        ) from error
    finally:
        with suppress(OSError):
            partial.unlink()


def _check(out: Path, config: "Config") -> None:
    from ...daemon.store.data_folder import database_path

    if out.exists() and not out.is_file():
        raise InputError(f"--out {out} is a folder or a device. Give the path of a file.")
    if not out.parent.is_dir():
        raise InputError(f"--out {out} is in a folder that does not exist. Create it, or choose another.")
    target = out.resolve()
    database = database_path(config).resolve()
    is_of_store = target.parent == database.parent and (
        target.name.startswith(database.name) or target.name in ("token", "lock", "endpoints.json")
    )
    if is_of_store or target == config.path.resolve():
        raise InputError(f"--out {out} would overwrite the config or the record itself. Give another name.")
