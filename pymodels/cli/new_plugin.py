"""`pymodels new-plugin`."""

import re
import shlex
from pathlib import Path
from string import Template
from typing import Annotated

import typer

import pymodels as pm
from pymodels.cli.output import Output
from pymodels.errors import InputError

_FILES = {
    "pyproject.toml": "pyproject.toml.in",
    "README.md": "README.md.in",
    "src/$module/__init__.py": "model.py.in",
    "tests/test_$module.py": "test.py.in",
}


def new_plugin(
    name: Annotated[str, typer.Argument(help="The model's name, such as my-garch.")],
    out: Output,
    directory: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Where to write it; by default a folder NAME.")
    ] = None,
) -> None:
    """Write a distribution with a model and its tests, to edit."""
    import pandas as pd

    from pymodels.data.export import write_atomic

    folder, words = directory or Path(name), _words(name)
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} exists and is not empty; choose another name, or give --directory")
    files = {}
    for target, template in _FILES.items():
        text = (Path(__file__).parent / "scaffold" / template).read_text(encoding="utf-8")
        files[folder / Template(target).substitute(words)] = Template(text).substitute(words)
    for path, text in files.items():
        write_atomic(path, text)
    here = shlex.quote(str(folder))
    steps = [f"cd {here}", 'pip install -e ".[test]"', "pytest", f"pymodels check {words['name']}"]
    out.emit(
        "\n  ".join(["Wrote", *map(str, files)]) + "\n\n" + "\n  ".join(["Next", *steps]),
        {"model": words["name"], "distribution": words["distribution"], "files": list(map(str, files))},
        pd.DataFrame({"file": list(map(str, files))}),
    )


def _words(given: str) -> dict[str, str]:
    from pymodels.registry import registry

    name = re.sub(r"^pymodels[-_]", "", given)
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9]*([-_][A-Za-z0-9]+)*", name) or len(name) > 60:
        raise InputError(
            f"{given!r} cannot name a plugin; use up to 60 letters, digits and hyphens, starting with a "
            "letter, and give a path with --directory"
        )
    parts = re.split("[-_]", name.lower())
    # Spelt another way it would still give the same distribution, and `garch` would give ours.
    taken = [entry.declared.name for entry in registry().of_kind(pm.VolatilityModel) if not entry.yields]
    if "-".join(parts) in {known.lower().replace("_", "-") for known in taken}:
        raise InputError(f"a model named {name} is already installed; choose another name")
    title = "".join(map(str.capitalize, parts))
    return {
        "name": name,
        "distribution": "-".join(["pymodels", *parts]),
        "module": "_".join(["pymodels", *parts]),
        "title": f"{title}Model" if title in ("None", "True", "False") else title,
        "api": str(pm.PLUGIN_API),
    }
