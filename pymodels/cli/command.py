"""What all commands share: groups of flags, `--plugin`, and how errors and warnings are shown."""

import dataclasses
import inspect
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

import pymodels as pm
from pymodels.cli.messages import spelling, tell, warning_printer
from pymodels.cli.output import results_apart
from pymodels.errors import PymodelsError

Plugins = Annotated[
    list[Path] | None,
    typer.Option(
        "--plugin", metavar="FILE", help="A Python file of models, means or shock laws. Repeatable."
    ),
]


def _members(target: Any) -> list[inspect.Parameter]:
    members = inspect.signature(target, eval_str=True).parameters.values()
    return [one.replace(kind=inspect.Parameter.KEYWORD_ONLY) for one in members]


def _flags(target: Any) -> list[inspect.Parameter]:
    """Those of a command or a group: its own, then those of the groups within."""
    members = _members(target)
    groups = [one.annotation for one in members if dataclasses.is_dataclass(one.annotation)]
    own = [one for one in members if one.annotation not in groups]
    flags = own + [one for group in groups for one in _flags(group)]
    # Groups may share a flag.
    return [one for place, one in enumerate(flags) if one not in flags[:place]]


def _call(target: Any, given: dict[str, Any]) -> Any:
    return target(
        **{
            one.name: _call(one.annotation, given)
            if dataclasses.is_dataclass(one.annotation)
            else given[one.name]
            for one in _members(target)
        }
    )


def command(function: Callable[..., None]) -> Callable[..., None]:
    """The function as Typer should see it.

    A parameter annotated with a dataclass stands for that class's fields, each a flag or another group.
    """
    plugins = inspect.Parameter("plugin", inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Plugins)
    flat = [*_flags(function), plugins]

    def run(plugin: list[Path] | None, **given: Any) -> None:
        flags = {name: "--" + name.replace("_", "-") for name in given}
        with warnings.catch_warnings(), spelling(flags), results_apart():
            warnings.showwarning = warning_printer()
            try:
                for file in plugin or ():
                    pm.load_plugin(file)
                _call(function, given)
            except PymodelsError as error:
                tell("Error", str(error))
                raise typer.Exit(1) from None
            except MemoryError:
                tell("Error", "the job does not fit in memory; make it smaller")
                raise typer.Exit(1) from None

    run.__name__, run.__doc__ = function.__name__, function.__doc__
    run.__annotations__ = {one.name: one.annotation for one in flat}
    vars(run)["__signature__"] = inspect.Signature(flat)
    return run
