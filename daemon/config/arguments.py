"""Checking the arguments of the Python API. Each function raises an ``InputError`` that names the argument."""

import io
import math
import reprlib
from datetime import date
from numbers import Integral, Real
from os import PathLike
from pathlib import Path
from types import UnionType

import numpy as np

from ...spectra.errors import InputError
from ..times import to_utc_text
from .loader import Config, InstrumentConfig


def require(name: str, value: object, kind: type | UnionType, wanted: str) -> None:
    """Require a type, which ``wanted`` puts into words."""
    if not isinstance(value, kind):
        raise _mistake(name, value, wanted)


def require_config(config: object) -> None:
    require("config", config, Config, "a Config. Read the file with load_config(path)")


def require_text(**values: object) -> None:
    for name, value in values.items():
        require(name, value, str, "text")


def require_optional_text(**values: object) -> None:
    for name, value in values.items():
        require(name, value, str | None, "text or None")


def require_callable(name: str, value: object) -> None:
    if not callable(value):
        raise _mistake(name, value, "a function")


def require_output(output: object) -> None:
    is_binary = isinstance(output, io.RawIOBase | io.BufferedIOBase)
    is_unwritable = isinstance(output, io.TextIOWrapper | io.StringIO) and (
        output.closed or not output.writable()
    )
    if is_binary or is_unwritable or not hasattr(output, "write"):
        raise _mistake("output", output, 'a file that is open for writing text, as from open(path, "w")')


def instrument_of(config: Config, instrument: str | None) -> InstrumentConfig:
    require_config(config)
    return config.instrument(instrument)


def as_flag(name: str, value: object) -> bool:
    """Accept 0, 1 and NumPy's booleans too, but no text: ``"no"`` would count as true."""
    if not (isinstance(value, Integral | np.bool_) and value in (0, 1)):
        raise _mistake(name, value, "True or False")
    return bool(value)


def as_integer(name: str, value: object) -> int:
    """Accept what SQLite can hold, which is 64 bits with the sign."""
    if not isinstance(value, Integral) or int(value).bit_length() > 63:
        raise _mistake(name, value, "a whole number")
    return int(value)


def as_seconds(name: str, value: object) -> float:
    if not isinstance(value, Real) or not -math.inf < float(value) < math.inf:
        raise _mistake(name, value, "a number of seconds")
    return float(value)


def as_path(name: str, value: str | PathLike[str]) -> Path:
    require(name, value, str | PathLike, "a path")
    return Path(value)


def as_time(name: str, value: object, *, is_end: bool = False) -> str:
    """Return a time in UTC, or ``now``, as a request carries it. An end that is a date includes that day."""
    if not isinstance(value, str | date):
        raise _mistake(name, value, 'a datetime, or text such as "2026-01-05 09:30" or "now"')
    try:
        return to_utc_text(value if isinstance(value, str) else value.isoformat(), is_end=is_end)
    except InputError as error:
        raise InputError(f"{name}: {error}") from error


def _mistake(name: str, value: object, wanted: str) -> InputError:
    return InputError(f"{name} is {reprlib.repr(value)}, but must be {wanted}.")
