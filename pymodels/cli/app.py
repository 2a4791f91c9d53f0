"""The list of commands."""

from typing import Annotated, Any

import typer
from typer.core import TyperGroup

import pymodels as pm
from pymodels.cli.anchor import anchor
from pymodels.cli.backtest import backtest
from pymodels.cli.calibrate import calibrate
from pymodels.cli.check import check
from pymodels.cli.command import command
from pymodels.cli.fit import fit
from pymodels.cli.models import models
from pymodels.cli.new_plugin import new_plugin
from pymodels.cli.price import price
from pymodels.cli.realized import realized
from pymodels.cli.risk import risk


class _Commands(TyperGroup):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        # Importing Rich would take nearly half the time of `pymodels --help`, to draw two boxes.
        self.rich_markup_mode = None
        super().format_help(ctx, formatter)


app = typer.Typer(
    cls=_Commands,
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"pymodels {pm.__version__}, plugin API {pm.PLUGIN_API}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Option pricing under GARCH and realized-volatility models."""


for _function in (models, fit, price, backtest, calibrate, anchor, risk, realized, check, new_plugin):
    app.command()(command(_function))
