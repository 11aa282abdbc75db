"""What a person may have to say about a table, because the file leaves it open."""

from collections.abc import Sequence
from dataclasses import dataclass

from ....spectra.errors import InputError

_CHOICES = {
    "label_case": ("keep", "fold"),
    "decimal": (".", ","),
    "dates": ("dmy", "mdy"),
    "repeated_hour": ("first", "second"),
}


@dataclass(frozen=True, kw_only=True)
class TableOptions:
    """Each is the command's option of the same name."""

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

    def __post_init__(self) -> None:
        for key, choices in _CHOICES.items():
            if (given := getattr(self, key)) not in (None, *choices):
                raise InputError(
                    f"--{key.replace('_', '-')} is {given!r}. Give {choices[0]!r} or {choices[1]!r}."
                )
        try:
            "a".encode(self.encoding or "utf-8")
        except LookupError:
            raise InputError(f"--encoding is {self.encoding!r}. Name a code page, such as cp1250.") from None


NO_OPTIONS = TableOptions()
