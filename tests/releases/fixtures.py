"""Where a release's fixtures lie. This does not import pymodels, since the recorder chooses the build."""

import hashlib
import importlib
import json
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Release:
    version: str
    commit: str

    @property
    def folder(self):
        return Path(__file__).parents[1] / "fixtures" / f"release-{self.version}"

    def module(self, job):
        """Its "cases", or its "objects"."""
        return importlib.import_module(f"tests.releases.{job}_{self.version.replace('.', '_')}")

    def pickle_file(self, name):
        return self.folder / "pickles" / f"{name}.pickle"

    def saved_file(self, name):
        return self.folder / "saved" / f"{name}.json"

    def numbers(self):
        """By case, then by entry: a list of plain values."""
        return {
            f"{file.stem}/{name}": entries
            for file in sorted(self.folder.glob("numbers/*.json"))
            for name, entries in json.loads(file.read_text()).items()
        }

    def digest(self):
        """Of the names and bytes of all its fixtures."""
        files = {file.relative_to(self.folder).as_posix(): file for file in self.folder.rglob("[!.]*.*")}
        contents = (name.encode() + files[name].read_bytes() for name in sorted(files))
        return hashlib.sha256(b"".join(contents)).hexdigest()[:16]


RELEASES = {one.version: one for one in (Release("0.1", "cf3ae4a"), Release("0.2", "83d8c4e"))}
