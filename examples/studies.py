"""Runs the studies of docs/studies.md and writes their tables into that page.

    python examples/studies.py FOLDER [--store FOLDER] [--only desk|models|joint|presets]

FOLDER holds the files that the page names. The text between a line `<!-- NAME -->` and the next
`<!-- end -->` is replaced by the table of that name.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import pymodels as pm
from pymodels.estimation.inference import default_lags
from pymodels.study.measures import diebold_mariano

PAGE = Path(__file__).resolve().parents[1] / "docs" / "studies.md"
INDEPENDENT_RMSE = {"black-scholes": 8.61, "garch": 6.42, "gjr": 4.54, "egarch": 3.72, "fiegarch": 3.80}
INDEPENDENT_RMSE |= {"arfima": 6.76, "arfimax": 6.67}
WITHOUT_RV = ["constant", "garch", "gjr", "ngarch", "aparch", "heston-nandi", "egarch", "fiegarch", "figarch"]
WITH_RV = ["arfima", "arfimax", "har", "realized-garch"]
DESK = "sticky-strike"
RIVALS = ["anchored", "sticky-moneyness", "smile"]
MONTH_PUTS: dict[str, Any] = {"type": "put", "calendar_days": (15, 45)}

Tables = Iterator[tuple[str, str]]
Backtest = Callable[..., pm.Study]


class Panel(NamedTuple):
    title: str
    quotes: str
    history: str
    calendar: str
    #: Whether it was looked at when `anchored` was designed.
    seen: bool = False
    #: Of a stock, in the file of earnings and dividends.
    ticker: str | None = None
    years: tuple[int, int] = (2000, 2100)
    #: Whether the other rules and the hedges are run too, which doubles the time.
    in_full: bool = True

    def read(self, folder: Path) -> tuple[pd.DataFrame, pd.DataFrame, dict[str, Any]]:
        """The history, the quotes, and the settings that go with them."""
        settings: dict[str, Any] = {"calendar": self.calendar}
        if self.ticker:
            listed = pd.read_csv(folder / "stock_events_2026.csv", parse_dates=["date"])
            own = listed[listed["ticker"] == self.ticker]
            settings["events"] = own.loc[own["event"] == "earnings", "date"].tolist()
            settings["dividends"] = own.set_index("date")["amount"].dropna()
        history, quotes = pm.read_history(folder / self.history), pm.read_quotes(folder / self.quotes)
        return history, quotes[quotes["date"].dt.year.between(*self.years)], settings

    def study(self, folder: Path, backtest: Backtest, entries: list[str], **settings: Any) -> pm.Study:
        history, quotes, own = self.read(folder)
        return backtest(history, quotes, entries, **own, **settings)


ETF = ("etf50_options_2015_2019.csv.gz", "etf50_daily.csv", "XSHG")
PANELS = [
    Panel("SPX", "spx_options_2019.csv", "sp500_daily.csv", "XNYS", seen=True),
    Panel("AAPL", "aapl_options_2026.csv.gz", "aapl_daily.csv", "XNYS", seen=True, ticker="aapl"),
    Panel("JPM", "jpm_options_2026.csv.gz", "jpm_daily.csv", "XNYS", ticker="jpm"),
    Panel("Nikkei", "nikkei225_options_2026.csv", "nikkei225_daily.csv", "XTKS"),
    Panel("50ETF 2015-17", *ETF, seen=True, years=(2015, 2017)),
    Panel("50ETF 2018-19", *ETF, years=(2018, 2019), in_full=False),
]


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


def liquid(study: pm.Study) -> pd.DataFrame:
    """The quotes that a desk cares most about, of expiries that were quoted a few days before at most."""
    rows = study.prices.assign(vol=study.implied_vols["market"]).dropna(subset=["vol", *study.models])
    rows = rows[(rows["type"] == "call") == (rows["strike"] >= rows["forward"])]
    distance, dates = np.log(rows["strike"] / rows["forward"]).abs(), study.prices["date"]
    at_money = rows.loc[
        distance.groupby([rows["date"], rows["expiry"]]).transform("idxmin"), "vol"
    ].to_numpy()
    distinct = dates.drop_duplicates().sort_values()
    before = rows["date"].map(pd.Series(distinct.shift().to_numpy(), distinct))
    quoted = pd.MultiIndex.from_frame(study.prices[["date", "expiry"]])
    is_known = pd.MultiIndex.from_arrays([before, rows["expiry"]]).isin(quoted)
    is_near = distance < np.minimum(0.2, 3 * at_money * np.sqrt(rows["years"]))
    left = (rows["expiry"] - rows["date"]).dt.days
    return rows[is_near & left.between(7, 180) & is_known & ((rows["date"] - before).dt.days <= 5)]


def ratio(rows: pd.DataFrame, label: str, power: int = 2) -> float:
    own, desk = (((rows[one] - rows["market"]).abs() ** power).mean() for one in (label, DESK))
    return float((own / desk) ** (1 / power))


def daily_excess(rows: pd.DataFrame, label: str) -> Any:
    """Each date's squared errors less the desk's."""
    excess = (rows[label] - rows["market"]) ** 2 - (rows[DESK] - rows["market"]) ** 2
    return excess.groupby(rows["date"]).sum().to_numpy()


def standing(title: str, rows: pd.DataFrame, seen: str) -> dict[str, str]:
    found = {
        "Market": title,
        "Seen": seen,
        "Dates": f"{rows['date'].nunique():,}",
        "Quotes": f"{len(rows):,}",
        "Desk's RMSE": f"{np.sqrt(((rows[DESK] - rows['market']) ** 2).mean()):.3g}",
    }
    for label in rows.dropna(axis=1).columns.intersection(RIVALS):
        excess = daily_excess(rows, label)
        p = diebold_mariano(excess, default_lags(len(excess)))[1]
        found[f"`{label}`"] = f"{ratio(rows, label):.2f} ({'<0.001' if p < 0.001 else f'{p:.3f}'})"
    return found


def breakdown(title: str, rows: pd.DataFrame) -> dict[str, str]:
    moves = np.log(rows.groupby("date")["underlying"].median()).diff().abs()
    is_wild, left = rows["date"].map(moves > moves.quantile(0.8)), (rows["expiry"] - rows["date"]).dt.days
    parts = {"To 30 days": left <= 30, "Beyond": left > 30, "Calm dates": ~is_wild, "Wild dates": is_wild}
    return {
        "Market": title,
        "Dates lost": f"{(daily_excess(rows, 'anchored') > 0).mean():.0%}",
        "MAE": f"{ratio(rows, 'anchored', power=1):.2f}",
        **{name: f"{ratio(rows[chosen], 'anchored'):.2f}" for name, chosen in parts.items()},
    }


def desk(folder: Path, backtest: Backtest) -> Tables:
    samples, gains = {}, {}
    for panel in PANELS:
        entries = [DESK, *RIVALS] if panel.in_full else [DESK, "anchored"]
        study = panel.study(folder, backtest, entries, hedge=panel.in_full)
        samples[panel] = liquid(study)
        if panel.in_full:
            gains[panel.title] = study.hedging()["gain"]
    standings = [standing(one.title, rows, "yes" if one.seen else "no") for one, rows in samples.items()]
    markets = [rows for one, rows in samples.items() if one.quotes != ETF[0]]
    markets.append(pd.concat(rows for one, rows in samples.items() if one.quotes == ETF[0]))
    mean = np.prod([ratio(rows, "anchored") for rows in markets]) ** (1 / len(markets))
    standings.append(standing("50ETF, both", markets[-1], "in part"))
    standings.append({"Market": "Geometric mean of the five markets", "`anchored`": f"{mean:.2f}"})
    yield "desk", markdown(pd.DataFrame(standings).fillna(""))
    yield "anchored", markdown(pd.DataFrame(breakdown(one.title, rows) for one, rows in samples.items()))
    table = pd.DataFrame(gains).loc[["anchored", "hull-white", "sticky-moneyness"]]
    table = table.assign(Mean=table.mean(axis=1)).map("{:.2f}".format).rename("`{}`".format)
    yield "hedging", markdown(table.reset_index(names="Rule"))


def spx_files(folder: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    return pm.read_history(folder / "sp500_realized.csv"), pm.read_quotes(folder / "spx_options_2019.csv")


def nikkei_files(folder: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    return pm.read_history(folder / "nikkei225_daily.csv"), pm.read_quotes(
        folder / "nikkei225_options_2026.csv"
    )


def models(folder: Path, backtest: Backtest) -> Tables:
    history, quotes = spx_files(folder)
    measured = history.dropna(subset="rv")
    sample = {"window": 1200, "calendar": "XNYS", "moneyness": (0.9, 1.05), **MONTH_PUTS}
    spx_puts = partial(backtest, measured, quotes[quotes["date"].isin(measured.index)], **sample)
    ours = spx_puts(list(INDEPENDENT_RMSE), mean="risk-neutral", method=pm.MonteCarlo(40_000)).losses()[
        "rmse"
    ]
    rows = [
        (f"`{m}`", f"{x:.2f}", f"{ours[m]:.2f}", f"{ours[m] / x - 1:+.1%}")
        for m, x in INDEPENDENT_RMSE.items()
    ]
    yield "independent", markdown(pd.DataFrame(rows, columns=["Model", "Independent", "Ours", "Difference"]))

    everyone = [DESK, "recommended", "black-scholes", *WITHOUT_RV]
    yield "spx-puts", losses(spx_puts(everyone + WITH_RV))
    yield "spx-all", losses(backtest(history, quotes, everyone + WITH_RV, window=1200, calendar="XNYS"))
    yield "nikkei-all", losses(backtest(*nikkei_files(folder), everyone, window=1200, calendar="XTKS"))


def joint(folder: Path, backtest: Backtest) -> Tables:
    """NGARCH and GJR, estimated once on earlier data, and held over the dates that follow."""
    vix, rows = pm.read_history(folder / "vix_daily.csv")["close"], []
    for panel, first, split, last in [
        (PANELS[0], "2004", "2019-05-31", "2019"),
        (PANELS[4], "2005", "2017-12-31", "2018"),
    ]:
        history, quotes = pm.read_history(folder / panel.history), pm.read_quotes(folder / panel.quotes)
        left, distance = (
            (quotes["expiry"] - quotes["date"]).dt.days,
            quotes["strike"] / history["close"].reindex(quotes["date"]).to_numpy(),
        )
        quotes = quotes[
            left.between(14, 180)
            & distance.between(0.9, 1.1)
            & ((distance >= 1) == (quotes["type"] == "call"))
        ]
        earlier = {"quotes": quotes[quotes["date"] <= split], "premium": True}
        kinds = {"Returns": {}, "Quotes": earlier}
        if panel.title == "SPX":
            kinds |= {
                f"VIX, {kind}": {"vix": vix, "vix_errors": kind, "premium": True} for kind in ("iid", "ar1")
            }
        later = quotes[(quotes["date"] > split) & (quotes["date"].dt.year <= int(last))]
        for model in ("ngarch", "gjr"):
            fits = {
                name: pm.fit(model, history[first:split], calendar=panel.calendar, **data)
                for name, data in kinds.items()
            }
            errors = backtest(history, later, fits, calendar=panel.calendar).losses()
            market = {
                "Market": panel.title.split()[0],
                "Model": f"`{model}`",
                "Quotes scored": f"{errors['quotes'].max():,}",
            }
            rows.append(market | errors["iv_rmse"].map("{:.2%}".format).to_dict())
    yield "joint", markdown(pd.DataFrame(rows).fillna(""))


def presets(folder: Path, backtest: Backtest) -> Tables:
    spx = partial(backtest, *spx_files(folder), calendar="XNYS")
    nikkei = partial(backtest, *nikkei_files(folder), calendar="XTKS")
    yield "ubukata-watanabe-spx", losses(spx(preset="ubukata-watanabe"))
    yield "ubukata-watanabe-nikkei", losses(nikkei(preset="ubukata-watanabe"))
    wig20 = spx(preset="wig20")
    yield "wig20-losses", losses(wig20)
    ratios = wig20.ratios().xs("15-24", level="days").reset_index()
    ratios = ratios[ratios["moneyness"].isin(["0.90", "0.95", "1.00", "1.05", "1.10"])]
    yield "wig20-ratios", markdown(ratios.map(lambda x: f"{x:.2f}" if isinstance(x, float) else x))


SECTIONS = {section.__name__: section for section in (desk, models, joint, presets)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="of the data files")
    parser.add_argument("--store", type=Path, help="keep finished dates in this folder, to resume")
    parser.add_argument("--workers", type=int, help="cores to use; by default all")
    parser.add_argument("--only", choices=SECTIONS, help="write just these tables")
    given = parser.parse_args()
    # Each table says what failed.
    warnings.simplefilter("ignore", pm.PymodelsWarning)
    backtest = partial(pm.backtest, store=given.store, workers=given.workers)
    sections = [SECTIONS[given.only]] if given.only else SECTIONS.values()
    for name, text in (table for section in sections for table in section(given.folder, backtest)):
        print(f"{name}\n\n{text}\n", flush=True)
        before, rest = PAGE.read_text().split(f"<!-- {name} -->\n")
        PAGE.write_text(f"{before}<!-- {name} -->\n{text}\n{rest[rest.index('<!-- end -->') :]}")


if __name__ == "__main__":
    main()
