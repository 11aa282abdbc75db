"""What a person may have to say about a table, because the file leaves it open."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, fields
from difflib import get_close_matches
from typing import Any, Self

from ....spectra.errors import InputError

_CHOICES = {
    "label_case": ("keep", "fold"),
    "decimal": (".", ","),
    "dates": ("dmy", "mdy"),
    "repeated_hour": ("first", "second"),
}


@dataclass(frozen=True, kw_only=True)
class TableOptions:
    """Each is the command's option of the same name. A wrong type or value raises ``InputError``."""

    label_column: str | None = None
    group_column: str | None = None
    ignore_column: Sequence[str] | None = None
    channel_column: Sequence[str] | None = None
    transpose: bool = False
    label_case: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    dates: str | None = None
    repeated_hour: str | None = None

    @classmethod
    def from_keywords(cls, options: Mapping[str, Any]) -> Self:
        """Build the options from a caller's keyword arguments, raising ``InputError`` for an unknown one."""
        known = [field.name for field in fields(cls)]
        for key in options:
            if key not in known:
                similar = get_close_matches(key, known, n=1)
                cure = f"Did you mean {similar[0]}?" if similar else f"Use one of: {', '.join(known)}."
                raise InputError(f"there is no option {key}. {cure}")
        return cls(**options)

    def __post_init__(self) -> None:
        for key in ("label_column", "group_column", "encoding", "sheet"):
            if not isinstance(getattr(self, key), str | None):
                raise self._error(key, "Give a name, as a str.")
        for key in ("ignore_column", "channel_column"):
            if not _is_header_list(getattr(self, key)):
                raise self._error(key, "Give a list of headers, such as ['vial', '44'].")
        if isinstance(self.transpose, Collection) or self.transpose not in (None, False, True):
            raise self._error("transpose", "Give True or False.")
        for key, choices in _CHOICES.items():
            value = getattr(self, key)
            if not isinstance(value, str | None) or value not in (None, *choices):
                raise self._error(key, f"Give {choices[0]!r} or {choices[1]!r}.")
        try:
            "a".encode(self.encoding or "utf-8")
        except (LookupError, ValueError):
            raise self._error("encoding", "Name a code page, such as cp1250.") from None

    def _error(self, key: str, cure: str) -> InputError:
        return InputError(f"{option_name(key)} is {getattr(self, key)!r}. {cure}")


def option_name(key: str) -> str:
    """Name an option for a message, so that users of both the commands and Python recognise it."""
    flag = "--" + key.replace("_", "-")
    return f"{flag} ({key} in Python)" if "_" in key else flag


def _is_header_list(value: object) -> bool:
    if value is None:
        return True
    # A bare "44" would be taken for the headers "4" and "4".
    if isinstance(value, str) or not isinstance(value, Collection):
        return False
    return all(isinstance(header, str) for header in value)


NO_OPTIONS = TableOptions()
