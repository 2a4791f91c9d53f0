"""Calibrates to each date of two stocks' chains, with and without earnings: the table of docs/stocks.md.

    python examples/stocks.py FOLDER

FOLDER holds aapl_daily.csv, aapl_options_2026.csv.gz, the same for jpm, and stock_events_2026.csv.
"""

import argparse
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import pymodels as pm

#: In log strike over forward.
NEAR_THE_MONEY = 0.03


def squared_error(calibration: pm.Calibration) -> float:
    """The mean near the money, in points of implied volatility."""
    errors = calibration.errors
    near = errors[np.abs(np.log(errors["strike"] / errors["forward"])) < NEAR_THE_MONEY]
    return float(np.mean((100 * (near["model_vol"].fillna(0) - near["market_vol"])) ** 2))


def dates(folder: Path, symbol: str, every: int, **settings: Any) -> Iterator[dict[str, Any]]:
    history = pm.read_history(folder / f"{symbol}_daily.csv")
    quotes = pm.read_quotes(folder / f"{symbol}_options_2026.csv.gz")
    schedule = pd.read_csv(folder / "stock_events_2026.csv", parse_dates=["date"]).query("ticker == @symbol")
    earnings = schedule.query("event == 'earnings'")["date"]
    known = {"calendar": "XNYS", "dividends": schedule, **settings}
    for date, chain in list(quotes.groupby("date"))[::every]:
        fit = pm.fit("ngarch", history[:date][-1001:])
        runs = {
            "european": (chain.assign(exercise="european"), known | {"dividends": None}),
            "without": (chain, known),
            "with": (chain, known | {"events": earnings}),
        }
        found, seconds = {}, {}
        for name, (rows, keywords) in runs.items():
            start = time.process_time()
            found[name] = pm.calibrate(fit, rows, threads=1, **keywords)
            seconds[f"{name} seconds"] = time.process_time() - start
        yield {
            "date": date,
            "converged": found["with"].converged and found["without"].converged,
            "both sides": earnings.between(chain["expiry"].min(), chain["expiry"].max(), "right").any(),
            "without": squared_error(found["without"]),
            "with": squared_error(found["with"]),
            "move": next((one.move for one in found["with"].events), np.nan),
            "noted": any("events=" in note for note in found["without"].notes),
            **seconds,
        }


def summary(rows: pd.DataFrame) -> dict[str, str]:
    around = rows[rows["both sides"]]
    without, with_events = (around[name].mean() ** 0.5 for name in ("without", "with"))
    seconds = rows.filter(like="seconds").sum()
    return {
        "Dates that converge": f"{rows['converged'].sum()} of {len(rows)}",
        "Dates with expiries on both sides of earnings": f"{len(around)}",
        "Their RMSE near the money without `events=`": f"{without:.2f}",
        "With `events=`": f"{with_events:.2f} ({with_events / without - 1:+.0%})",
        "The move found, 10th to 90th percentile": "{:.1%} to {:.1%}".format(
            *around["move"].quantile([0.1, 0.9])
        ),
        "Of those dates, with the note that suggests `events=`": f"{around['noted'].sum()}",
        "Of the other dates": f"{rows['noted'].sum() - around['noted'].sum()}",
        "Time over that of the same chain as European": f"{seconds.iloc[1] / seconds.iloc[0]:.1f}",
        "The same with `events=`": f"{seconds.iloc[2] / seconds.iloc[0]:.1f}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="of the data files")
    parser.add_argument("--every", type=int, default=1, help="take one date in so many")
    parser.add_argument("--loss", default="price")
    given = parser.parse_args()
    # The table counts what did not converge.
    warnings.simplefilter("ignore", pm.PymodelsWarning)
    columns = {
        symbol.upper(): summary(pd.DataFrame(dates(given.folder, symbol, given.every, loss=given.loss)))
        for symbol in ("aapl", "jpm")
    }
    print(f"| | {' | '.join(columns)} |\n|---|---|---|")
    for label, row in pd.DataFrame(columns).iterrows():
        print(f"| {label} | {' | '.join(row)} |")


if __name__ == "__main__":
    main()
