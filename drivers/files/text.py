"""The one place that decodes and sniffs text, however it was saved."""

import codecs
import csv
import gzip
import io
import logging
import re
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path

from ...spectra.errors import InputError

log = logging.getLogger(__name__)

MAX_ZLIB_RATIO = 1032
"""The greatest factor by which deflate can compress."""

# These limits keep a wrong or damaged file from filling the memory. Each is a judgement.
_MAX_LINE_LENGTH = 2**24
_MAX_FILE_BYTES = 2**33
_MAX_UNPACKED_BYTES = 2**30
_MAX_SMALL_FILE_BYTES = 2**20

_BLOCK_LENGTH = 2**18
# Enough for the signature or first header line of every format.
_SNIFFED_BYTES = 512
_SNIFFED_LINE_LENGTH = 4096
# Half the bytes of Latin text in UTF-16 are zero. This leaves room for some other characters.
_MIN_UTF16_ZERO_FRACTION = 0.4
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_UNDECODED = re.compile("[\udc80-\udcff]")
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, most: int = _MAX_SMALL_FILE_BYTES) -> str:
    """Return the text of a file of up to ``most`` bytes, with ``\\n`` for every line end."""
    check_size(path, most)
    return "".join(read_lines(path))


def read_bytes(path: Path, max_bytes: int) -> bytes:
    check_size(path, max_bytes)
    with opened(path) as binary:
        return binary.read()


def read_lines(path: Path, code_page: str | None = "cp1252") -> Iterator[str]:
    """Return a file's lines one by one, unpacked and decoded.

    ``code_page`` is for those that are not Unicode. With ``None``, Windows-1252 is assumed and that is logged.
    """
    check_size(path)
    encoding = _encoding(first_bytes(path))
    errors = "surrogateescape" if encoding == "utf-8-sig" else "strict"
    with opened(path) as binary, io.TextIOWrapper(binary, encoding, errors) as text:
        for line in _split_lines(path, text):
            if line.isascii() or not _UNDECODED.search(line):
                yield line
                continue
            if code_page is None:
                _warn_of_code_page(Path(path))
            yield line.encode(errors="surrogateescape").decode(code_page or "cp1252")


def check_size(path: Path, max_bytes: int = _MAX_FILE_BYTES) -> None:
    """Refuse a file that is too large, or unpacks to too much, before any of it is parsed."""
    with _as_input_error(path):
        status = Path(path).stat()
    size = status.st_size
    if is_gzipped(path):
        max_bytes = min(max_bytes, _MAX_UNPACKED_BYTES)
        if size <= max_bytes < size * MAX_ZLIB_RATIO:
            size = _unpacked_size(path, max_bytes, (size, status.st_mtime_ns))
    if size > max_bytes:
        raise InputError(
            f"{path}: it holds or unpacks to more than {max_bytes:,} bytes, which is the limit. Split it."
        )


@lru_cache(maxsize=256)
def _unpacked_size(path: Path, max_bytes: int, _version: object) -> int:
    size = 0
    with opened(path) as binary:
        while size <= max_bytes and (block := binary.read(_BLOCK_LENGTH)):
            size += len(block)
    return size


def is_workbook(path: Path) -> bool:
    return first_bytes(path).startswith(b"PK\x03\x04") and Path(path).suffix.lower() != ".model"


def as_cell(value: object) -> object:
    """Keep a spreadsheet from taking text for a formula. ``from_cell`` undoes it."""
    return f"'{value}" if isinstance(value, str) and value.lstrip("'").startswith(_FORMULA_STARTS) else value


def from_cell(text: str) -> str:
    return text[1:] if text.startswith("'") and text.lstrip("'").startswith(_FORMULA_STARTS) else text


def first_bytes(path: Path) -> bytes:
    """Return the start of a file, unpacked, to tell its format by."""
    with opened(path) as binary:
        return binary.read(_SNIFFED_BYTES)


def first_text(path: Path) -> str:
    """Return the start of a file as text, however badly it decodes, to tell its format by."""
    start = first_bytes(path)
    return start.decode(_encoding(start), "replace")


def sniff_delimiter(lines: Sequence[str]) -> str:
    """Detect the delimiter. The comma comes last, because it may be a decimal mark."""
    for line in lines[:1]:
        if line.lower().startswith("sep=") and len(line.rstrip("\n")) == len("sep=,"):
            return line[4]

    def lines_split_by(delimiter: str) -> int:
        return sum(
            len(next(csv.reader([line[:_SNIFFED_LINE_LENGTH].replace("\n", " ")], delimiter=delimiter), []))
            > 1
            for line in lines
        )

    counts = {delimiter: lines_split_by(delimiter) for delimiter in "\t;|,"}
    return max(counts, key=counts.__getitem__) if any(counts.values()) else ","


def is_gzipped(path: Path) -> bool:
    with _as_input_error(path), Path(path).open("rb") as file:
        return file.read(2) == b"\x1f\x8b"


@contextmanager
def opened(path: Path) -> Iterator[gzip.GzipFile | io.BufferedReader]:
    """Open a file for its bytes, unpacked, with any failure explained."""
    packed = is_gzipped(path)
    with _as_input_error(path), gzip.open(path) if packed else Path(path).open("rb") as binary:
        yield binary


@contextmanager
def _as_input_error(path: Path) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check the path.") from None
    except UnicodeError:
        raise InputError(
            f"{path}: the text is damaged or in an unknown encoding. Save it as UTF-8, or give --encoding."
        ) from None
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path}: damaged or cut short ({error}). Copy or save it again.") from None
    except OSError as error:
        if Path(path).is_dir():
            raise InputError(f"{path}: this is a folder. Name a file.") from None
        raise InputError(
            f"{path}: cannot be read ({error.strerror}). Check the path and its permissions."
        ) from None


def _encoding(start: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding
    # Unmarked UTF-16 shows in the zero half of each Latin character.
    even = start[::2].count(0)
    odd = start[1::2].count(0)
    if max(even, odd) > _MIN_UTF16_ZERO_FRACTION * len(start) and not min(even, odd):
        return "utf-16-be" if even else "utf-16-le"
    return "utf-8-sig"


@lru_cache(maxsize=256)
def _warn_of_code_page(path: Path) -> None:
    log.warning("%s is not Unicode, and is read as Windows-1252. If names look wrong, give --encoding.", path)


def _split_lines(path: Path, text: io.TextIOWrapper) -> Iterator[str]:
    """``readline`` takes twice as long over lines of many kilobytes."""
    rest = ""
    while block := text.read(_BLOCK_LENGTH):
        *lines, rest = (rest + block).split("\n")
        if "\0" in block or len(rest) > _MAX_LINE_LENGTH:
            raise InputError(f"{path}: this is not text. Save it as plain text (CSV for a table) in UTF-8.")
        yield from (f"{line}\n" for line in lines)
    if rest:
        yield rest
