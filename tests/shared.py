"""Published values, and access to the market data that are kept outside the repository."""

import json
import os
from pathlib import Path

import pytest

SHARED = Path(os.environ.get("PYMODELS_SHARED", Path(__file__).resolve().parents[2] / "shared"))


def shared_file(relative):
    """The path of a shared file; skips the test where the folder is absent."""
    path = SHARED / relative
    if not path.exists():
        pytest.skip(f"{relative} is not redistributable and is absent here")
    return path


def reference(name):
    """A table with its `source`: the `published` values, or those `recomputed` by an independent method."""
    return json.loads((Path(__file__).parent / "fixtures" / "published.json").read_text("utf-8"))[name]
