"""TOML that people write, read into typed settings, with errors that name the key and the cure."""

import copy
import difflib
import re
import reprlib
import tomllib
from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from msgspec import inspect

from ...drivers.files import read_text
from ...models.recipe import Recipe
from ...spectra.errors import InputError

T = TypeVar("T")
_Hook = Callable[[type, Any], Any]

VERSION = 1
"""Of configs and recipes. One that states none has version 1."""

_PLAIN_WORDS = {
    "`int`": "a whole number",
    "`float`": "a number",
    "`str`": "text in quotes",
    "`bool`": "true or false",
    "`array`": "a list in [brackets]",
    "`object`": "a [table]",
    " >= ": " of at least ",
    " <= ": " of at most ",
    " > ": " above ",
    " < ": " below ",
}


def load_recipe(path: str | PathLike[str]) -> Recipe:
    """Read a recipe file.

    Args:
        path: The TOML file.

    Returns:
        The recipe, with defaults for the keys that are left out.

    Raises:
        InputError: The file cannot be read, or a key is unknown or wrong.
    """
    path = toml_path(path)
    return convert(parse_toml(read_text(path), path), Recipe, path)


def toml_path(path: str | PathLike[str]) -> Path:
    """Check the ``path`` argument of a public function."""
    if not isinstance(path, str | PathLike):
        raise InputError(f"path is {reprlib.repr(path)}, but must be the path of a TOML file.")
    return Path(path)


def with_options(recipe: Recipe, options: Mapping[str, object]) -> Recipe:
    """Override a recipe's keys, written like ``validation.repeats``, with the command's options where given."""
    table = msgspec.to_builtins(recipe)
    for path, value in options.items():
        section, _, key = path.rpartition(".")
        if value is not None:
            (table[section] if section else table)[key] = value
    try:
        return msgspec.convert(table, Recipe)
    except msgspec.ValidationError as error:
        path, _, problem = _explain(str(error), table, Recipe, "", (), None).partition(" ")
        option = path.removesuffix(".scheme").rpartition(".")[2].replace("_", "-")
        raise InputError(f"--{option} {problem}") from error


def parse_toml(text: str, path: Path) -> dict[str, Any]:
    try:
        table = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        backslash = re.search(r"hex value|'\\'|Unicode scalar", str(error))
        cure = "Write a Windows path in 'single quotes'." if backslash else "Mend that line."
        raise InputError(f"{path} is not valid TOML: {error}. {cure}") from error
    version = table.pop("version", VERSION)
    if version != VERSION:
        raise InputError(
            f"{path} has version {version!r}, and this ionnose reads version {VERSION}. Upgrade ionnose."
        )
    return table


def convert(
    table: Mapping[str, Any], kind: type[T], path: Path, place: str = "", also: Sequence[str] = ()
) -> T:
    """Convert the table at ``place`` in a file. ``also`` names keys of it that were read elsewhere."""

    def resolve(wanted: type, value: object) -> Path:
        if wanted is not Path or not isinstance(value, str):
            raise TypeError("Expected `str`")
        return path.parent / Path(value.replace("\\", "/")).expanduser()

    try:
        return msgspec.convert(table, kind, dec_hook=resolve)
    except msgspec.ValidationError as error:
        raise InputError(f"{path}: {_explain(str(error), table, kind, place, also, resolve)}") from error


def spelt_like(key: str, table: Mapping[str, Any]) -> dict[str, Any]:
    """Return the part of a table that is ``key``, or else what may be a typo of it, for ``convert`` to name."""
    by_lower_case = {name.lower(): name for name in table}
    close = [by_lower_case[name] for name in difflib.get_close_matches(key, by_lower_case, n=1)]
    return {name: table[name] for name in ([key] if key in table else close)}


def _locate(
    message: str, table: Mapping[str, Any], kind: type, hook: _Hook | None
) -> tuple[list[str], Any, inspect.Type]:
    """Return the keys that lead to what an error is about, its value, and the type that it should have."""
    trial = copy.deepcopy(table)

    def fails_alike() -> bool:
        try:
            msgspec.convert(trial, kind, dec_hook=hook)
        except msgspec.ValidationError as error:
            return str(error) == message
        return False

    keys = []
    value: Any = trial
    info = inspect.type_info(kind)
    _, _, pointer = message.partition(" - at `$")
    for field, index in re.findall(r"\.(\w+)|\[(\d+|\.\.\.)\]", pointer):
        if field:
            keys.append(field)
            value = value.get(field) if isinstance(value, Mapping) else value
            info = _fields(info).get(field, info)
        elif index == "...":
            keys.append(_keep_culprit(value, fails_alike))
            value = value[keys[-1]]
            info = _entry_type(info)
        else:
            info = _entry_type(info)
            if isinstance(value[int(index)], Mapping):
                keys[-1] += f"[{index}]"
                value = value[int(index)]
    return keys, value, info


def _keep_culprit(entries: dict[str, Any], fails_alike: Callable[[], bool]) -> str:
    """msgspec does not name the key in a table of the user's own names, so each entry is tried alone."""
    for key, entry in list(entries.items()):
        entries.clear()
        entries[key] = entry
        if fails_alike():
            break
    return next(iter(entries))


def _explain(
    message: str, table: Mapping[str, Any], kind: type, place: str, also: Sequence[str], hook: _Hook | None
) -> str:
    """Reword one of msgspec's validation errors so that it names the key, its value and the cure."""
    cause, _, _ = message.partition(" - at `$")
    keys, value, info = _locate(message, table, kind, hook)
    where = ".".join(filter(None, [place, *keys]))
    within = f"{where}." if where else ""

    if unknown := re.fullmatch(r"Object contains unknown field `(.*)`", cause):
        known = [*_fields(info), *(() if keys else also)]
        close = difflib.get_close_matches(unknown[1].lower(), known, n=1)
        cure = f"Did you mean {close[0]}?" if close else f"Remove it. The keys here are: {', '.join(known)}."
        return f"{within}{unknown[1]} is not a known key. {cure}"
    if missing := re.fullmatch(r"Object missing required field `(.*)`", cause):
        for typo in spelt_like(missing[1], value).keys() - _fields(info):
            return f"{within}{typo} is not a known key. Did you mean {missing[1]}?"
        return f"{within}{missing[1]} is missing. Add it."
    if cause.startswith("Invalid enum value"):
        return f"{where} is {value!r}. Use one of: {', '.join(_choices(info))}."
    if cause.startswith("Expected "):
        return f"{where} is {value!r}, but must be {_in_plain_words(cause)}."
    prefix = f"{where}: " if where else ""
    return prefix + (cause if cause.endswith("?") else f"{cause.rstrip('.')}.")


def _in_plain_words(expectation: str) -> str:
    wanted, _, _ = expectation.removeprefix("Expected ").partition(", got ")
    wanted = wanted.replace(" | null", "").replace(" | ", "` or `")
    for term, words in _PLAIN_WORDS.items():
        wanted = wanted.replace(term, words)
    return wanted


def _alternatives(info: inspect.Type) -> tuple[inspect.Type, ...]:
    return info.types if isinstance(info, inspect.UnionType) else (info,)


def _fields(info: inspect.Type) -> dict[str, inspect.Type]:
    structs = [option for option in _alternatives(info) if isinstance(option, inspect.StructType)]
    return {field.encode_name: field.type for struct in structs for field in struct.fields}


def _entry_type(info: inspect.Type) -> inspect.Type:
    for option in _alternatives(info):
        if isinstance(option, inspect.DictType):
            return option.value_type
        if isinstance(option, inspect.CollectionType):
            return option.item_type
    return info


def _choices(info: inspect.Type) -> list[str]:
    literals = [option for option in _alternatives(info) if isinstance(option, inspect.LiteralType)]
    return sorted(str(value) for literal in literals for value in literal.values)
