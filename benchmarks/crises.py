"""Puts from every model and shock law, on the worst days of 1987, 2008 and 2020.

    python -m benchmarks.crises FOLDER [--every N]

FOLDER holds `sp500_daily.csv`, `nikkei225_realized.csv` and their like. Each fit is to the 1,200 days
through the year's deepest fall. Its puts are priced by the default method and by `pm.MonteCarlo()`, and
compared with the plain mean payoff on other Sobol points: no EMS and no transform, so it has no bias.
It fails on any refusal, NaN or false zero, or if fewer than 90% of the 95% intervals cover.
"""

import argparse
import sys
import warnings
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import pymodels as pm

INDICES = ("sp500", "nikkei225", "dax", "wig20")
YEARS = (1987, 2008, 2020)
LAWS = ("normal", "t", "skew-t", "ged", "empirical")
WINDOW = 1200
MARKET = pm.Market(100)
PUTS = pm.Option("put", [60, 80, 90, 100, 110], days=[[1], [5], [21], [63], [252]])
METHODS = {"default": None, "MonteCarlo()": pm.MonteCarlo()}
#: Below this value the plain mean has too few paths to judge by.
SMALLEST = 0.01


class Case(NamedTuple):
    index: str
    history: pd.DataFrame
    model: pm.Model

    def __str__(self) -> str:
        return f"{self.index} {self.history.index[-1]:%Y-%m-%d} {self.model.name} {self.model.shocks}"


def models() -> Iterator[pm.Model]:
    for name in pm.list_models():
        for law in LAWS:
            try:
                yield pm.get_model(name, shocks=law)
            except pm.InputError:
                continue  # A mixture has no residuals to resample.


def cases(folder: Path) -> Iterator[Case]:
    for index in INDICES:
        for kind, columns in (("daily", ()), ("realized", ("rv",))):
            file = folder / f"{index}_{kind}.csv"
            if not file.exists():
                continue
            history = pm.read_history(file)
            falls = history["close"].pct_change()
            for year in YEARS:
                in_year = falls[pd.DatetimeIndex(falls.index).year == year]
                window = history.loc[: in_year.idxmin()].iloc[-WINDOW - 1 :] if len(in_year) else history[:0]
                if len(window) > WINDOW:
                    yield from (Case(index, window, one) for one in models() if one.observes == columns)


def examine(case: Case, seed: int) -> dict[str, Counter[str]]:
    """For each method, what was found among the puts."""
    fit = pm.fit(case.model, case.history)
    plain = pm.price(fit, PUTS, MARKET, pm.MonteCarlo(1 << 17, seed, sobol=True, ems=False))
    time_value = plain.value - np.maximum(np.asarray(PUTS.strike) - MARKET.spot, 0)
    # Beyond 37 standard deviations, a normal's tail is below the smallest double.
    distance = np.log(MARKET.spot / np.asarray(PUTS.strike)) / np.sqrt(
        fit.next_variance * np.asarray(PUTS.days)
    )
    underflows = (distance > 37) & (case.model.name == "constant" or np.asarray(PUTS.days) == 1)
    counts = {}
    for label, method in METHODS.items():
        try:
            found = pm.price(fit, PUTS, MARKET, method)
        except pm.PymodelsError as error:
            print(f"{case}, {label}: {error}")
            counts[label] = Counter(refused=1)
            continue
        # Shocks from a table are bounded, so a put can be truly worthless. It then has to say so.
        is_false = (found.value == 0) & (case.model.shocks == "normal" or not found.notes or plain.value > 0)
        is_false &= ~underflows
        covers = np.abs(found.value - plain.value) <= 1.96 * np.hypot(found.stderr, plain.stderr) + 1e-9
        counts[label] = Counter(
            puts=found.value.size,
            nan=int((~np.isfinite(found.value + found.stderr)).sum()),
            false_zero=int(is_false.sum()),
            compared=int((time_value > SMALLEST).sum()),
            covered=int(covers[time_value > SMALLEST].sum()),
        )
    return counts


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--every", type=int, default=1, help="take one fit in this many")
    parser.add_argument("--first", type=int, default=0, help="the first fit to take")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", pm.PymodelsWarning)
    everything = list(cases(arguments.folder))
    chosen = list(enumerate(everything, 1))[arguments.first :: arguments.every]
    totals: dict[str, Counter[str]] = {label: Counter() for label in METHODS}
    for seed, case in chosen:
        try:
            found = examine(case, seed)
        except pm.PymodelsError as error:
            print(f"{case}: {error}")
            found = {label: Counter(refused=1) for label in METHODS}
        for label, counts in found.items():
            totals[label] += counts
        print(case, *(f"| {label} {dict(+counts)}" for label, counts in found.items()), flush=True)
    print(f"{len(chosen)} of {len(everything)} fits")
    for label, total in totals.items():
        print(
            f"{label}: {total['puts']} puts, {total['refused']} refusals, {total['nan']} NaN, "
            f"{total['false_zero']} false zeros; {total['covered']} of {total['compared']} intervals cover "
            f"({total['covered'] / max(total['compared'], 1):.1%})"
        )
    faults = sum(total["refused"] + total["nan"] + total["false_zero"] for total in totals.values())
    is_covered = all(total["covered"] >= 0.9 * total["compared"] > 0 for total in totals.values())
    return int(faults > 0 or not is_covered)


if __name__ == "__main__":
    sys.exit(main())
