"""Pins what programs may rely on. After a deliberate addition: `python -m tests.test_surface`.

A released line may gain optional arguments, and must not otherwise change or go.
"""

import dataclasses
import inspect
import subprocess
import sys
from pathlib import Path

import typer

import pymodels as pm
from pymodels.cli.app import app

PINNED = Path(__file__).parent / "fixtures" / "surface.txt"


def signature(function):
    """Without annotations, whose spelling is no promise, and without private arguments."""
    public = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if not parameter.name.startswith("_") and parameter.name not in ("self", "cls")
    ]
    return str(inspect.Signature(public))


def describe(name, item):
    if inspect.isfunction(item):
        yield name + signature(item)
    elif not inspect.isclass(item):
        yield name
    elif issubclass(item, BaseException):
        yield f"{name}: {', '.join(base.__name__ for base in item.__bases__)}"
    else:
        fields = [field.name for field in dataclasses.fields(item)] if dataclasses.is_dataclass(item) else []
        # Results have private fields, and are not for callers to construct.
        yield name if any(field.startswith("_") for field in fields) else name + signature(item)
        for member in sorted({*dir(item), *fields, *inspect.get_annotations(item)}):
            if not member.startswith("_"):
                yield from describe(f"{name}.{member}", inspect.getattr_static(item, member, None))


def surface():
    for module in (pm, pm.testing):
        for name in sorted(module.__all__):
            yield from describe(f"{module.__name__}.{name}", getattr(module, name))
    for name, command in sorted(typer.main.get_command(app).commands.items()):
        for parameter in command.params:
            yield f"$ pymodels {name} {' '.join(parameter.opts + parameter.secondary_opts)}"


def test_the_public_surface_is_the_pinned_one():
    assert list(surface()) == PINNED.read_text().splitlines()


def run(*arguments):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, cwd=PINNED.parents[2])
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_importing_loads_nothing_heavy():
    loaded = run("-c", "import sys, pymodels, pymodels.cli.app; print(*sys.modules)").split()
    assert not {"numpy", "pandas", "scipy", "pydantic"} & set(loaded)


if __name__ == "__main__":
    PINNED.write_text("".join(f"{line}\n" for line in surface()))
