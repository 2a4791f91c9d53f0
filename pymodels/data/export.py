"""Writing files that are whole or absent, CSV that a spreadsheet will not run, and strict JSON."""

import contextlib
import datetime as dt
import json
import math
import os
import re
import secrets
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pymodels.errors import InputError

_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20]")
_NUMBER = re.compile(r"[+-]?\d+(\.\d*)?([eE][+-]?\d+)?")


def as_path(given: Any, name: str = "path") -> Path:
    """With ~ for the home folder."""
    if not isinstance(given, str | os.PathLike) or not os.fspath(given) or "\0" in os.fsdecode(given):
        raise InputError(f"{name} must be text such as 'results/gjr' or a pathlib.Path, got {given!r:.80}")
    return Path(os.path.expanduser(os.fsdecode(given)))


def write_atomic(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Replace the file in one step, so that a crash leaves the old content or the new. Text is UTF-8."""
    data = content.encode("utf-8", "backslashreplace") if isinstance(content, str) else content
    path = as_path(path)
    try:
        if os.path.exists(path) and not os.path.isfile(path):
            # A pipe or a terminal cannot be replaced.
            path.write_bytes(data)
        else:
            _replace(Path(os.path.realpath(path)), data)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another path.") from error


def _replace(target: Path, data: bytes) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    # Renaming asks only the folder for permission, so ask the file too.
    with contextlib.suppress(FileNotFoundError):
        os.close(os.open(target, os.O_WRONLY))
    draft = target.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("xb") as file:
            with contextlib.suppress(OSError):
                shutil.copymode(target, draft)
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def to_csv_text(frame: pd.DataFrame) -> str:
    """The frame as CSV, with an apostrophe before any text that a spreadsheet would take for a formula.

    The index is written unless it is an unnamed one of integers, which only numbers the rows.
    """
    safe = frame.rename(index=_as_text, columns=_as_text).rename_axis(index=_as_text, columns=_as_text)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind not in "biufcmM":
            safe.isetitem(position, pd.array(list(map(_as_text, frame.iloc[:, position])), dtype=object))
    return safe.to_csv(index=not _is_numbered(frame), lineterminator="\n")


def _is_numbered(frame: pd.DataFrame) -> bool:
    return frame.index.name is None and frame.index.dtype.kind in "iu"


def _as_text(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    runs = _FORMULA.match(cell) and not _NUMBER.fullmatch(cell)
    # The csv module may leave a lone carriage return unquoted, which would start a new row.
    return ("'" if runs else "") + re.sub(r"\r\n?", "\n", cell)


def to_json_text(document: Mapping[str, Any]) -> str:
    """Frames become lists of rows, dates ISO text, and what is not a finite number null."""
    return json.dumps(plain(document), indent=2, allow_nan=False)


def with_index(frame: pd.DataFrame) -> pd.DataFrame:
    """The index as columns, unless it only numbers the rows."""
    return frame if _is_numbered(frame) else frame.reset_index()


def plain(value: Any) -> Any:
    """The value in the types of JSON."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if value is None or isinstance(value, int | str):
        return value
    if isinstance(value, pd.DataFrame):
        return plain(with_index(value).to_dict("records"))
    if isinstance(value, Mapping | pd.Series):
        return {str(plain(key)): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    if pd.isna(value):
        return None
    if isinstance(value, dt.date | np.datetime64):
        return pd.Timestamp(value).isoformat().removesuffix("T00:00:00")
    return plain(value.item()) if isinstance(value, np.number | np.bool_) else str(value)
