"""Runs the studies of docs/studies.md and writes their tables into that page.

    python examples/studies.py FOLDER [--store FOLDER]

FOLDER holds the files that the page names. The text between a line `<!-- NAME -->` and the next
`<!-- end -->` is replaced by the table of that name.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import pymodels as pm

PAGE = Path(__file__).resolve().parents[1] / "docs" / "studies.md"
INDEPENDENT_RMSE = {"black-scholes": 8.61, "garch": 6.42, "gjr": 4.54, "egarch": 3.72, "fiegarch": 3.80}
INDEPENDENT_RMSE |= {"arfima": 6.76, "arfimax": 6.67}
WITHOUT_RV = ["constant", "garch", "gjr", "ngarch", "aparch", "heston-nandi", "egarch", "fiegarch", "figarch"]
WITH_RV = ["arfima", "arfimax", "har", "realized-garch"]
RIVALS = ["smile", "recommended"]
MONTH_PUTS: dict[str, Any] = {"type": "put", "calendar_days": (15, 45)}
#: The last dates that `recommended` was chosen on.
SPX_HALF, NIKKEI_HALF = "2019-06-04", "2026-05-27"
CRASHES = [("2008-09-08", "2008-10-31"), ("2015-08-14", "2015-09-10"), ("2018-01-25", "2018-02-28")]
CRASHES += [("2020-02-18", "2020-04-09"), ("2025-03-28", "2025-04-25")]

Tables = Iterator[tuple[str, str]]


def markdown(table: pd.DataFrame) -> str:
    rows = [table.columns, ["---"] + ["---:"] * (table.shape[1] - 1), *table.to_numpy()]
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in rows)


def losses(study: pm.Study) -> str:
    table = study.losses().sort_values("rmse")
    size = ".2f" if table["rmse"].min() < 30 else ".0f"
    formats = {"RMSE": size, "MAE": size, "RMSPE": ".0%", "MAPE": ".1%", "Bias": size, "IV RMSE": ".2%"}
    shown = {"Model": [f"`{label}`" for label in table.index]}
    for title, spec in formats.items():
        shown[title] = [format(value, spec) for value in table[title.lower().replace(" ", "_")]]
    dates = study.prices.dropna(subset=list(study.models))["date"].nunique()
    remarks = [f"{table['quotes'].max():,} quotes on {dates} dates are compared."]
    for kind, events in (("no prices", study.failures), ("notes", study.notes)):
        later = events[events["date"] > study.prices["date"].min()]
        for label, count in later.groupby("model")["date"].nunique().items():
            remarks.append(f"`{label}` has {kind} on {count} date{'s' * (count > 1)}.")
    return markdown(pd.DataFrame(shown)) + "\n\n" + " ".join(remarks)


def duel(title: str, study: pm.Study, half: str | None = None) -> list[dict[str, str]]:
    """`recommended` against `smile`: over all dates, then in each half."""
    daily, rows = study.losses(by="date").unstack("model"), []
    spans = {title: daily}
    if half is not None:
        spans |= {"- first half": daily[daily.index <= half], "- second half": daily[daily.index > half]}
    for name, days in spans.items():
        weights = days["quotes"] / days["quotes"].sum()
        rmse, mape = (weights * days["rmse"] ** 2).sum() ** 0.5, (weights * days["mape"]).sum()
        pairs = {"RMSE": (rmse, ".2f"), "Worst day": (days["rmse"].max(), ".2f"), "MAPE": (mape, ".1%")}
        rows.append(
            {
                "Sample": name,
                "Dates": str(len(days)),
                "RMSE ratio": f"{rmse['recommended'] / rmse['smile']:.2f}",
            }
            | {key: f"{x['recommended']:{spec}} / {x['smile']:{spec}}" for key, (x, spec) in pairs.items()}
            | {"p": f"{study.diebold_mariano().loc['smile', 'recommended']['p_value']:.3f}" * (name == title)}
        )
    return rows


def quotes_from_vix(closes: pd.Series, vix: pd.Series) -> pd.DataFrame:
    """Invented puts on third Fridays: the VIX sets the level of a fixed, linear skew."""
    chains = []
    for date in vix.index.intersection(closes.index):
        spot = closes[date]
        strikes = np.round(spot * np.linspace(0.9, 1.04, 15))
        vols = 0.88 * vix[date] / 100 - 0.7 * (strikes / spot - 1)
        for expiry in pd.date_range(date + pd.Timedelta(days=1), periods=2, freq="WOM-3FRI"):
            prices = pm.black_scholes(
                vols, pm.Option("put", strikes, expiry=expiry), pm.Market(spot, date=date)
            )
            chains.append(pd.DataFrame({"date": date, "expiry": expiry, "strike": strikes, "price": prices}))
    return pd.concat(chains, ignore_index=True).assign(type="put")


def tables(folder: Path, backtest: Callable[..., pm.Study]) -> Tables:
    history, quotes = (
        pm.read_history(folder / "sp500_realized.csv"),
        pm.read_quotes(folder / "spx_options_2019.csv"),
    )
    spx = partial(backtest, history, quotes, calendar="XNYS")
    measured = history.dropna(subset="rv")
    sample = {"window": 1200, "calendar": "XNYS", "moneyness": (0.9, 1.05), **MONTH_PUTS}
    spx_puts = partial(backtest, measured, quotes[quotes["date"].isin(measured.index)], **sample)
    history = pm.read_history(folder / "nikkei225_daily.csv")
    nikkei = partial(
        backtest, history, pm.read_quotes(folder / "nikkei225_options_2026.csv"), calendar="XTKS"
    )

    ours = spx_puts(list(INDEPENDENT_RMSE), mean="risk-neutral", method=pm.MonteCarlo(40_000)).losses()[
        "rmse"
    ]
    rows = [
        (f"`{m}`", f"{x:.2f}", f"{ours[m]:.2f}", f"{ours[m] / x - 1:+.1%}")
        for m, x in INDEPENDENT_RMSE.items()
    ]
    yield "independent", markdown(pd.DataFrame(rows, columns=["Model", "Independent", "Ours", "Difference"]))

    everyone = [*RIVALS, "black-scholes", *WITHOUT_RV]
    duels = []
    for name, title, half, study in (
        ("spx-puts", "SPX puts", SPX_HALF, partial(spx_puts, everyone + WITH_RV)),
        ("spx-all", "SPX, all quotes", SPX_HALF, partial(spx, everyone + WITH_RV, window=1200)),
        (
            "",
            "Nikkei puts",
            NIKKEI_HALF,
            partial(nikkei, RIVALS, window=1200, moneyness=(0.85, 1), **MONTH_PUTS),
        ),
        ("nikkei-all", "Nikkei, all quotes", NIKKEI_HALF, partial(nikkei, everyone, window=1200)),
    ):
        found = study()
        duels += duel(title, found, half)
        if name:
            yield name, losses(found)
    yield "recommended", markdown(pd.DataFrame(duels))

    closes, vix = (pm.read_history(folder / f"{name}_daily.csv")["close"] for name in ("sp500", "vix"))
    duels = []
    for first, last in CRASHES:
        invented = quotes_from_vix(closes, vix.loc[first:last])  # type: ignore[misc]
        duels += duel(f"{first} to {last}", backtest(closes, invented, RIVALS, **sample))
    yield "crashes", markdown(pd.DataFrame(duels))

    yield "ubukata-watanabe-spx", losses(spx(preset="ubukata-watanabe"))
    yield "ubukata-watanabe-nikkei", losses(nikkei(preset="ubukata-watanabe"))
    wig20 = spx(preset="wig20")
    yield "wig20-losses", losses(wig20)
    ratios = wig20.ratios().xs("15-24", level="days").reset_index()
    ratios = ratios[ratios["moneyness"].isin(["0.90", "0.95", "1.00", "1.05", "1.10"])]
    yield "wig20-ratios", markdown(ratios.map(lambda x: f"{x:.2f}" if isinstance(x, float) else x))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="of the data files")
    parser.add_argument("--store", type=Path, help="keep finished dates in this folder, to resume")
    parser.add_argument("--workers", type=int, help="cores to use; by default all")
    given = parser.parse_args()
    # Each table says what failed.
    warnings.simplefilter("ignore", pm.PymodelsWarning)
    for name, text in tables(given.folder, partial(pm.backtest, store=given.store, workers=given.workers)):
        print(f"{name}\n\n{text}\n", flush=True)
        before, rest = PAGE.read_text().split(f"<!-- {name} -->\n")
        PAGE.write_text(f"{before}<!-- {name} -->\n{text}\n{rest[rest.index('<!-- end -->') :]}")


if __name__ == "__main__":
    main()
