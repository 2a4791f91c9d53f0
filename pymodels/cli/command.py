"""What all commands share: groups of flags, `--plugin`, and how errors and warnings are shown."""

import dataclasses
import inspect
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

import pymodels as pm
from pymodels.cli.messages import in_flags, show_warning, spelling, tell
from pymodels.errors import PymodelsError

Plugins = Annotated[
    list[Path] | None,
    typer.Option(
        "--plugin", metavar="FILE", help="A Python file of models, means or shock laws. Repeatable."
    ),
]


def _parameter(name: str, annotation: Any, default: Any) -> inspect.Parameter:
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def command(function: Callable[..., None]) -> Callable[..., None]:
    """The function as Typer should see it.

    A parameter annotated with a dataclass stands for that class's fields, each of them a flag.
    """
    own = inspect.signature(function, eval_str=True).parameters.values()
    groups: dict[str, Any] = {
        one.name: one.annotation for one in own if dataclasses.is_dataclass(one.annotation)
    }
    flat = [_parameter(one.name, one.annotation, one.default) for one in own if one.name not in groups]
    flat.append(_parameter("plugin", Plugins, None))
    for group in groups.values():
        flat += [_parameter(field.name, field.type, field.default) for field in dataclasses.fields(group)]

    def run(plugin: list[Path] | None, **given: Any) -> None:
        flags = {name: "--" + name.replace("_", "-") for name in given}
        with warnings.catch_warnings(), spelling(flags):
            warnings.showwarning = show_warning
            try:
                for file in plugin or ():
                    pm.load_plugin(file)
                for name, group in groups.items():
                    given[name] = group(
                        **{field.name: given.pop(field.name) for field in dataclasses.fields(group)}
                    )
                function(**given)
            except PymodelsError as error:
                tell("Error", in_flags(str(error)))
                raise typer.Exit(1) from None
            except MemoryError:
                tell("Error", "the job does not fit in memory; make it smaller")
                raise typer.Exit(1) from None

    run.__name__, run.__doc__ = function.__name__, function.__doc__
    run.__annotations__ = {one.name: one.annotation for one in flat}
    vars(run)["__signature__"] = inspect.Signature(flat)
    return run
