"""The cells of a row that say what a sample is."""

import math
import unicodedata
from collections.abc import Iterable, Sequence

from ....spectra.scan import Sample, Scan
from ..text import from_cell
from .sheet import Row, Sheet


class Annotations:
    """Reads label, target, group and batch, and refuses two spellings of one name."""

    def __init__(self, sheet: Sheet) -> None:
        self._sheet = sheet
        self._spellings: dict[tuple[str, str], tuple[str, int]] = {}

    def sample(self, name: str, scans: Iterable[Scan], row: Row, cells: Sequence[str]) -> Sample:
        """Return a row's sample, with its label, target, group and batch."""
        column = self._sheet.roles.get("target")
        target = math.nan if column is None else self._sheet.number(row, column, cells[column])
        return Sample(
            name,
            scans,
            label=self._text("label", row, cells),
            target=None if math.isnan(target) else target,
            group=self._text("group", row, cells),
            batch=self._text("batch", row, cells),
        )

    def _text(self, role: str, row: Row, cells: Sequence[str]) -> str | None:
        column = self._sheet.roles.get(role)
        if column is None or not cells[column]:
            return None
        text = unicodedata.normalize("NFC", " ".join(from_cell(cells[column]).split()))
        first, line = self._spellings.setdefault((role, text.casefold()), (text, row.line))
        if first != text and self._sheet.options.label_case == "fold":
            return first
        if first != text and self._sheet.options.label_case is None:
            problem = f"{text!r} differs only in case from {first!r} on line {line}. Give --label-case fold or keep."
            raise self._sheet.error(row, problem, column)
        return text
