"""The bytes of a file, unpacked and within the size limits."""

import bz2
import gzip
import io
import lzma
import os
import zipfile
import zlib
from typing import IO, Any

from pymodels.errors import InputError, LimitError

Source = str | os.PathLike[str] | IO[Any]

MAX_BYTES = 512 * 2**20
MAX_CELLS = 50_000_000
MAX_COLUMNS = 2_000

# What the standard library raises on a damaged or encrypted archive.
ARCHIVE_ERRORS = (OSError, EOFError, ValueError, RuntimeError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)


def name_of(source: Source) -> str:
    """How messages call the file."""
    return str(source if isinstance(source, str | os.PathLike) else getattr(source, "name", "the file"))


def require_size(size: int, name: str) -> None:
    if size > MAX_BYTES:
        raise LimitError(
            f"{name} holds more than the limit of {MAX_BYTES / 2**20:g} MB, unpacked. "
            "Split it, or load it yourself and pass a DataFrame."
        )


def require_shape(rows: int, columns: int, name: str) -> None:
    if columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise LimitError(
            f"{name} spans {rows:,} rows and {columns:,} columns; the limits are {MAX_CELLS:,} cells and "
            f"{MAX_COLUMNS:,} columns. Split it, or load it yourself and pass a DataFrame."
        )


def read_content(source: Source) -> bytes | str:
    """The content of a path or an open file, unpacked if it is compressed."""
    name = name_of(source)
    try:
        if isinstance(source, str | os.PathLike):
            with open(os.path.expanduser(source), "rb") as file:
                require_size(os.fstat(file.fileno()).st_size, name)
                content = _read_within_limit(file, name)
        elif hasattr(source, "read"):
            content = _read_within_limit(source, name)
        else:
            raise InputError(f"Expected a path or an open file, not a {type(source).__name__}.")
    except InputError:
        raise
    except (OSError, ValueError) as error:
        remedy = "Download it first." if "://" in name else "Check the path."
        raise InputError(f"Cannot read {name}: {getattr(error, 'strerror', error)}. {remedy}") from error
    return content if isinstance(content, str) else _unpack(content, name)


def _read_within_limit(file: Any, name: str) -> bytes | str:
    pieces, size = [], 0
    while piece := file.read(2**20):
        size += len(piece)
        require_size(size, name)
        pieces.append(piece)
    return "".join(pieces) if pieces and isinstance(pieces[0], str) else b"".join(pieces)


def _unpack(data: bytes, name: str) -> bytes | str:
    try:
        for magic, module in ((b"\x1f\x8b", gzip), (b"BZh", bz2), (b"\xfd7zXZ", lzma)):
            if data.startswith(magic):
                return _read_within_limit(module.open(io.BytesIO(data)), name)
        return _unzip(data, name) if data.startswith(b"PK\x03\x04") else data
    except InputError:
        raise
    except ARCHIVE_ERRORS as error:
        raise InputError(f"{name} is damaged or incomplete ({error}). Download or save it again.") from error


def _unzip(data: bytes, name: str) -> bytes | str:
    """The only file of an archive, or the archive itself if it is a workbook."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        require_size(sum(member.file_size for member in archive.infolist()), name)
        members = [m for m in archive.namelist() if not m.endswith("/") and not m.startswith("__MACOSX")]
        if any(member.lower().endswith("workbook.xml") for member in members):
            return data
        if len(members) != 1:
            raise InputError(
                f"{name} is an archive of {len(members)} files, and no xlsx workbook. "
                "Unpack the table, or save it as xlsx or CSV."
            )
        return _read_within_limit(archive.open(members[0]), name)
