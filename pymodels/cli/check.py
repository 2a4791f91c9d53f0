"""`pymodels check`."""

import textwrap
from collections import Counter
from dataclasses import asdict
from typing import Annotated

import typer

from pymodels.cli.options import ModelChoice, flag, items, named_numbers
from pymodels.cli.output import Output


def check(
    name: Annotated[str, typer.Argument(help="One of `pymodels models`.")],
    choice: ModelChoice,
    out: Output,
    only: Annotated[list[str] | None, typer.Option(metavar="CHECK,...", help="Run only these.")] = None,
    params: Annotated[
        list[str] | None, flag("Model", "NAME=VALUE", "Values to test with; by default near the starts.")
    ] = None,
) -> None:
    """Run a model through the conformance kit. The exit status is 1 if a check fails."""
    import pandas as pd

    from pymodels.testing import CHECKS, run_checks

    results = run_checks(
        name,
        *items(only),
        params=named_numbers("--params", params),
        mean=choice.mean,
        shocks=choice.shocks,
        options=choice.options(),
    )
    counts, width = Counter(result.status for result in results), max(map(len, CHECKS))
    lines = [
        textwrap.fill(
            result.detail,
            110,
            initial_indent=f"{result.check:<{width}}  {result.status.replace('failed', 'FAILED'):<9}",
            subsequent_indent=" " * (width + 11),
            break_long_words=False,
            break_on_hyphens=False,
        )
        for result in results
    ]
    summary = f"{name}: " + ", ".join(f"{count} {status}" for status, count in sorted(counts.items()))
    frame = pd.DataFrame(map(asdict, results))
    document = {"model": name, "passed": not counts["failed"], "checks": frame}
    out.emit("\n".join([*lines, "", summary]), document, frame)
    if counts["failed"]:
        raise typer.Exit(1)
