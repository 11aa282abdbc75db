"""Checks of what a caller of the Python API passes in. Each failure is an ``InputError`` that names the key."""

import difflib
import math
from collections.abc import Collection, Iterable, Mapping
from numbers import Integral
from os import PathLike
from pathlib import Path
from reprlib import repr as abridged
from typing import Any, TypeVar

import msgspec
import numpy as np

from ..spectra.errors import InputError
from ..spectra.scan import TECHNIQUES, Sample, Scan
from ..spectra.stored import Settings

S = TypeVar("S", bound=Settings)


class _UnknownKeyError(InputError, TypeError):
    """Also a ``TypeError``, which is what Python raises for an unknown keyword."""


class ExplainsUnknownKeys(msgspec.StructMeta):
    """Metaclass of settings whose constructor answers a misspelt keyword with the nearest key."""

    def __call__(cls, *values: Any, **keys: Any) -> Any:  # noqa: N805
        _check_keys(keys, cls.__struct_fields__, cls.__name__)
        return super().__call__(*values, **keys)


def wrong_argument(name: str, value: object, wanted: str) -> InputError:
    """Return the error for an argument that is not what ``wanted`` describes."""
    is_record = isinstance(value, Sample | Scan | np.ndarray | msgspec.Struct)
    found = f"of type {type(value).__name__}" if is_record else abridged(value)
    return InputError(f"{name} is {found}, but must be {wanted}.")


def check_flag(flag: object, name: str) -> None:
    """Refuse a flag such as ``"no"``, which would count as true."""
    if not isinstance(flag, Integral | np.bool_ | None):
        raise wrong_argument(name, flag, "True or False")


def checked_path(path: object, name: str) -> Path:
    """Return the argument called ``name`` as a path, if it can name a file."""
    if not isinstance(path, str | PathLike) or "\0" in str(path) or not Path(path).name:
        raise wrong_argument(name, path, "the path of a file")
    return Path(path)


def checked_samples(samples: object) -> list[Sample]:
    """Return the argument as a list of one or more samples."""
    if isinstance(samples, str | bytes) or not isinstance(samples, Iterable):
        raise wrong_argument("samples", samples, "a list of Samples, as from read_samples(path)")
    listed = list(samples)
    if not listed:
        raise InputError("samples is empty. Pass samples that have labels or targets.")
    for position, sample in enumerate(listed):
        check_sample(sample, f"samples[{position}]")
    return listed


def check_sample(sample: object, name: str) -> None:
    """Check the types in a sample. Scans that are read on demand are left unread."""
    if not isinstance(sample, Sample):
        raise wrong_argument(name, sample, "a Sample, as from read_samples(path) or Sample(name, [scan])")
    if isinstance(sample.scans, list | tuple):
        for position, scan in enumerate(sample.scans):
            if scan.technique not in TECHNIQUES:
                wanted = f"one of {', '.join(TECHNIQUES)}"
                raise wrong_argument(f"{name}.scans[{position}].technique", scan.technique, wanted)
    for key in ("label", "group", "batch"):
        value = getattr(sample, key)
        if isinstance(value, list | set | dict | np.ndarray):
            raise wrong_argument(f"{name}.{key}", value, "text or None")


def checked_settings(kind: type[S], given: object, name: str) -> S:
    """Return settings checked at every depth, as those from a file are: msgspec's constructors check nothing.

    A dict may stand for any table, and a NumPy value for the Python one.
    """
    table = msgspec.structs.asdict(given) if isinstance(given, kind) else given
    if not isinstance(table, Mapping):
        raise wrong_argument(name, given, f"a {kind.__name__} or a dict of its keys")
    types = {field.name: field.type for field in msgspec.structs.fields(kind)}
    _check_keys(table, types, name)
    values = {key: _checked_value(types[key], value, f"{name}.{key}") for key, value in table.items()}
    try:
        return kind(**values)
    except ValueError as conflict:
        raise InputError(f"{name}: {conflict}.") from conflict


def _check_keys(keys: Iterable[object], known: Collection[str], name: str) -> None:
    for key in keys:
        if key not in known:
            close = difflib.get_close_matches(str(key).lower(), known, n=1)
            cure = f"Did you mean {close[0]}?" if close else f"The keys here are: {', '.join(known)}."
            raise _UnknownKeyError(f"{name}.{key} is not a known key. {cure}")


def _checked_value(annotation: Any, value: object, name: str) -> object:
    if isinstance(annotation, type) and issubclass(annotation, Settings):
        return checked_settings(annotation, value, name)
    try:
        converted = msgspec.convert(_without_numpy(value), annotation)
    except msgspec.ValidationError as error:
        raise wrong_argument(name, value, _expectation(annotation, error)) from error
    items = converted if isinstance(converted, tuple) else (converted,)
    # A bundle keeps its recipe as JSON, which has no NaN or infinity.
    if any(isinstance(item, float) and not math.isfinite(item) for item in items):
        raise wrong_argument(name, value, "finite")
    return converted


def _without_numpy(value: object) -> object:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [_without_numpy(item) for item in value]
    return value


def _expectation(annotation: Any, error: msgspec.ValidationError) -> str:
    """Describe what a key takes: its choices, or else the type and bound that msgspec expected."""
    info = msgspec.inspect.type_info(annotation)
    options = info.types if isinstance(info, msgspec.inspect.UnionType) else (info,)
    literals = [option for option in options if isinstance(option, msgspec.inspect.LiteralType)]
    if literals:
        return "one of: " + ", ".join(str(choice) for literal in literals for choice in literal.values)
    cause, _, item = str(error).partition(" - at ")
    expected = cause.removeprefix("Expected ").partition(", got ")[0]
    expected = expected.replace("`", "").replace("null", "None").replace("array", "tuple")
    return f"a tuple of {expected}" if item else expected
