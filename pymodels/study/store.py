"""Finished dates on disk: a JSON file for each date and model, named after everything that went into it."""

import hashlib
import json
import os
import re
from pathlib import Path
from typing import Any, NamedTuple

import pydantic

from pymodels.data.export import as_path, write_atomic
from pymodels.errors import InputError
from pymodels.study.dates import Outcome

FORMAT, VERSION = "pymodels-study-store", 3
#: Part of every hash. It is not the package's version, so that an upgrade keeps finished dates.
EDITION = "0.1.0"
_MARKER = "store.json"
_LARGEST_FILE = 1 << 30


class Key(NamedTuple):
    """What a result is filed under."""

    label: str
    date: str
    #: The hash of all that went into it.
    inputs: str
    #: The model's fingerprint. It is outside that hash, so that the names of older files still match.
    equations: dict[str, str]


class _StoredResult(pydantic.BaseModel, extra="forbid"):
    label: str
    date: str
    inputs: str
    #: Versions 1 and 2 had none.
    equations: dict[str, str] | None = None
    outcome: Outcome
    #: Of the rest of the file. Version 1 had none.
    checksum: str | None = None


def _checksum(document: dict[str, Any]) -> str:
    content = {name: value for name, value in document.items() if name != "checksum"}
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()[:32]


class Store:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.folder, self.version = as_path(path, "store"), VERSION
        #: Results that were used, that were found only for other inputs, and that could not be read.
        self.reused = self.changed = self.damaged = 0
        marker = self.folder / _MARKER
        try:
            if marker.exists():
                self._check(marker.read_bytes())
            elif self.folder.exists() and any(not one.name.startswith(".") for one in self.folder.iterdir()):
                raise InputError(f"{path} holds other files and is not a study's store; name a new folder")
            else:
                write_atomic(marker, json.dumps({"format": FORMAT, "version": VERSION}) + "\n")
        except OSError as error:
            raise InputError(
                f"cannot keep a store in {path}: {error.strerror}; name another folder"
            ) from None

    def _check(self, content: bytes) -> None:
        try:
            marker = json.loads(content)
        except (ValueError, RecursionError):
            marker = None
        if not isinstance(marker, dict) or marker.get("format") != FORMAT:
            raise InputError(f"{self.folder / _MARKER} is damaged or not a study's; name a new folder")
        self.version = marker.get("version", 0)
        if self.version not in range(1, VERSION + 1):
            raise InputError(
                f"{self.folder} has format version {marker.get('version')!r} and this release reads "
                f"up to {VERSION}; upgrade pymodels-garch, or name a new folder"
            )

    def _file(self, label: str, date: str, inputs: str) -> Path:
        # A label may hold anything, and the hash keeps apart those that differ in case or signs alone.
        tag = hashlib.sha256(label.encode("utf-8", "replace")).hexdigest()[:6]
        return (
            self.folder / date / f"{re.sub(r'[^A-Za-z0-9]+', '-', label)[:40].strip('-')}-{tag}.{inputs}.json"
        )

    def has(self, key: Key) -> bool:
        return self._file(key.label, key.date, key.inputs).exists()

    def get(self, key: Key, quotes: int) -> Outcome | None:
        label, date, inputs, equations = key
        file = self._file(label, date, inputs)
        try:
            with file.open("rb") as stream:
                document = json.loads(stream.read(min(file.stat().st_size, _LARGEST_FILE)))
            record = _StoredResult.model_validate(document)
        except FileNotFoundError:
            self.changed += any(file.parent.glob(self._file(label, date, "*").name))
            return None
        except (OSError, ValueError, RecursionError):
            self.damaged += 1
            return None
        outcome = record.outcome
        expected = 0 if outcome.failure else quotes
        is_whole = self.version == 1 if record.checksum is None else record.checksum == _checksum(document)
        if (
            not is_whole
            or record.inputs != inputs
            or not len(outcome.prices) == len(outcome.stderr) == expected
        ):
            self.damaged += 1
            return None
        if record.equations not in (None, equations):
            self.changed += 1
            return None
        if outcome.failure and record.checksum is None:
            return None  # Release 0.1 refused dates that can now be priced.
        self.reused += 1
        return outcome

    def put(self, key: Key, outcome: Outcome) -> None:
        document = _StoredResult(**key._asdict(), outcome=outcome).model_dump()
        text = json.dumps(document | {"checksum": _checksum(document)}) + "\n"
        write_atomic(self._file(key.label, key.date, key.inputs), text)
