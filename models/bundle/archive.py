"""The file format of a bundle: a zip of JSON and ``.npy`` arrays, named by the hash of its content.

Nothing in it is executed, and nothing is unpacked to disk.
"""

import hashlib
import io
import math
import zipfile
import zlib
from collections.abc import Mapping
from typing import Any, TypeVar, get_args

import msgspec
import numpy as np
from numpy.typing import NDArray

from ...spectra.errors import InputError
from ...spectra.stored import require

FORMAT = 2
# Bounds the memory that a damaged or hostile file can take, and lies far above any real model.
MAX_BYTES = 512 * 2**20

_HEADER = "bundle.json"
_CONTENT = "content.json"
_ZIP_MAGIC = b"PK"
_NPY_VERSION = (1, 0)
# 48 bits: short enough to type, and ample to tell a lab's models apart.
_ID_HEX_DIGITS = 12
# What zipfile, NumPy and msgspec raise on damaged bytes.
_DAMAGE_ERRORS = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    RuntimeError,
    KeyError,
    ValueError,
    msgspec.MsgspecError,
)

T = TypeVar("T")


class _Header(msgspec.Struct):
    format: int
    id: str = ""


def pack(content: object) -> bytes:
    """Write stored data. Equal content gives equal bytes."""
    members: dict[str, bytes] = {}

    def store_array(value: object) -> object:
        if isinstance(value, np.generic):
            return value.item()
        if not isinstance(value, np.ndarray):
            raise NotImplementedError(f"a bundle cannot hold a {type(value).__name__}")
        name = f"arrays/{len(members)}.npy"
        buffer = io.BytesIO()
        np.lib.format.write_array(
            buffer, np.ascontiguousarray(value), version=_NPY_VERSION, allow_pickle=False
        )
        members[name] = buffer.getvalue()
        return name

    members[_CONTENT] = msgspec.json.format(msgspec.json.encode(content, enc_hook=store_array), indent=1)
    header = msgspec.json.encode(_Header(FORMAT, _content_hash(members)))
    output = io.BytesIO()
    with zipfile.ZipFile(output, "w") as archive:
        for name, data in {_HEADER: header, **members}.items():
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)
    return output.getvalue()


def unpack(data: bytes, kind: type[T], source: str) -> tuple[str, T]:
    """Return the id and the content of what ``pack`` wrote. ``source`` names the bytes in messages."""
    try:
        members = _read_members(data, source)
        header = msgspec.json.decode(members.pop(_HEADER), type=_Header)
        if header.format > FORMAT:
            raise InputError(
                f"{source} has bundle format {header.format}, and this ionnose reads up to {FORMAT}. "
                "Upgrade ionnose."
            )
        require(header.id == _content_hash(members), "its content does not match its id")

        def load_array(declared: Any, name: str) -> NDArray[Any]:
            require(isinstance(name, str) and name in members, "an array is missing")
            _, dtype_annotation = get_args(declared)
            (scalar_type,) = get_args(dtype_annotation)
            return _read_array(members[name], scalar_type)

        return header.id, msgspec.json.decode(members[_CONTENT], type=kind, dec_hook=load_array)
    except InputError:
        raise
    except _DAMAGE_ERRORS as error:
        cause = f"{error.args[0]} is missing" if isinstance(error, KeyError) else error
        raise InputError(f"{source} is damaged ({cause}). Copy it again, or train a new one.") from error


def is_archive(data: bytes) -> bool:
    """Tell whether bytes begin as those that ``pack`` writes."""
    return data.startswith(_ZIP_MAGIC)


def _read_members(data: bytes, source: str) -> dict[str, bytes]:
    if not is_archive(data):
        raise InputError(f"{source} is not a model bundle. Give the file that `ionnose train --out` wrote.")
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        entries = archive.infolist()
        require(sum(entry.file_size for entry in entries) <= MAX_BYTES, "it unpacks to over 512 MB")
        known_methods = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
        require(
            all(entry.compress_type in known_methods for entry in entries),
            "it is compressed in an unknown way",
        )
        return {entry.filename: archive.open(entry).read(entry.file_size) for entry in entries}


def _content_hash(members: Mapping[str, bytes]) -> str:
    digest = hashlib.sha256()
    for name in sorted(members):
        digest.update(name.encode() + b"\0" + hashlib.sha256(members[name]).digest())
    return digest.hexdigest()[:_ID_HEX_DIGITS]


def _read_array(data: bytes, wanted: Any) -> NDArray[Any]:
    # np.load would allocate whatever shape the header declares before it finds the data too short.
    stream = io.BytesIO(data)
    require(np.lib.format.read_magic(stream) == _NPY_VERSION, "an array has an unknown format")
    shape, fortran_order, dtype = np.lib.format.read_array_header_1_0(stream)
    require(not fortran_order and dtype.kind == np.dtype(wanted).kind, "an array has the wrong type")
    require(math.prod(shape) * dtype.itemsize == len(data) - stream.tell(), "an array has the wrong size")
    array = np.frombuffer(data, dtype, offset=stream.tell()).reshape(shape).astype(wanted)
    require(np.isfinite(array).all(), "an array holds NaN or infinity")
    return array
