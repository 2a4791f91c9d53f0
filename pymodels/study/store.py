"""Finished dates on disk: a JSON file for each date and model, named after everything that went into it."""

import hashlib
import json
import os
import re
from pathlib import Path

import pydantic

from pymodels.data.export import write_atomic
from pymodels.errors import InputError
from pymodels.study.dates import Outcome

FORMAT, VERSION = "pymodels-study-store", 1
_MARKER = "store.json"
_LARGEST_FILE = 1 << 30


class _Record(pydantic.BaseModel, extra="forbid"):
    label: str
    date: str
    inputs: str
    outcome: Outcome


class Store:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"store must be the path of a folder, got {path!r}")
        self.folder = Path(path).expanduser()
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
        if marker.get("version") != VERSION:
            raise InputError(
                f"{self.folder} has format version {marker.get('version')!r} and this release reads "
                f"{VERSION}; upgrade pymodels-garch, or name a new folder"
            )

    def _file(self, label: str, date: str, inputs: str) -> Path:
        # A label may hold anything, and the hash keeps apart those that differ in case or signs alone.
        tag = hashlib.sha256(label.encode("utf-8", "replace")).hexdigest()[:6]
        return (
            self.folder / date / f"{re.sub(r'[^A-Za-z0-9]+', '-', label)[:40].strip('-')}-{tag}.{inputs}.json"
        )

    def get(self, label: str, date: str, inputs: str, quotes: int) -> Outcome | None:
        file = self._file(label, date, inputs)
        try:
            with file.open("rb") as stream:
                record = _Record.model_validate_json(stream.read(min(file.stat().st_size, _LARGEST_FILE)))
        except FileNotFoundError:
            self.changed += any(file.parent.glob(self._file(label, date, "*").name))
            return None
        except (OSError, pydantic.ValidationError):
            self.damaged += 1
            return None
        outcome = record.outcome
        expected = 0 if outcome.failure else quotes
        if record.inputs != inputs or not len(outcome.prices) == len(outcome.stderr) == expected:
            self.damaged += 1
            return None
        self.reused += 1
        return outcome

    def put(self, label: str, date: str, inputs: str, outcome: Outcome) -> None:
        record = _Record(label=label, date=date, inputs=inputs, outcome=outcome)
        write_atomic(self._file(label, date, inputs), json.dumps(record.model_dump()) + "\n")
