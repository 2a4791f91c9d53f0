"""Tests the value at risk of hedged straddles against the next day's quotes, and writes docs/risk.md's table.

    python examples/straddles.py FOLDER [--dates COUNT] [--vol-noise SIZE]

FOLDER holds the files that docs/studies.md names. On each date a surface is anchored to the quotes. The
straddle is the one at the money that expires nearest to 30 days later, hedged by its delta, bought and sold.
"""

import argparse
import re
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from studies import PANELS, Panel, markdown

import pymodels as pm

PAGE = Path(__file__).resolve().parents[1] / "docs" / "risk.md"
CASES = {
    f"{name}, {level:.0%}": (side, level)
    for level in (0.99, 0.95)
    for name, side in (("Bought", 1), ("Sold", -1))
}
WINDOW, REFIT, DATES = 1000, 20, 250


def pairs(quotes: pd.DataFrame) -> pd.DataFrame:
    """By expiry and strike, the prices of a call and a put that both have one."""
    price = (
        ((quotes["bid"] + quotes["ask"]) / 2).where(quotes["bid"] > 0) if "bid" in quotes else quotes["price"]
    )
    table = quotes.assign(price=price.where(price > 0)).pivot_table("price", ["expiry", "strike"], "type")
    return table.reindex(columns=["call", "put"]).dropna()


def breaches(
    fit: pm.Fit, today: pd.DataFrame, later: pd.DataFrame, closes: pd.Series, noise, **settings
) -> dict:
    date, then = today["date"].iloc[0], later["date"].iloc[0]
    both = pairs(today).join(pairs(later).add_suffix("_later"), how="inner").reset_index()
    both["left"] = (both["expiry"] - date).dt.days
    if (both := both[both["left"].between(10, 90)]).empty:
        return {}
    both = both[both["left"] == both["left"].iloc[(both["left"] - 30).abs().argmin()]]
    held = both.iloc[(both["call"] - both["put"]).abs().argmin()]
    near = today[(today["expiry"] - held["expiry"]).abs() <= pd.Timedelta(days=35)]
    surface = pm.anchor(fit, near, history=closes[:date], **settings)
    exercise = today["exercise"].iloc[0] if "exercise" in today else "european"
    straddle = pm.Option(["call", "put"], held["strike"], expiry=held["expiry"], exercise=exercise)
    delta = pm.greeks(surface, straddle).total["delta"]
    spots = [
        rows["underlying"].median() if "underlying" in rows else closes[day]
        for rows, day in ((today, date), (later, then))
    ]
    dividend = settings.get("dividends", {}).get(then, 0.0)
    change = held["call_later"] + held["put_later"] - held["call"] - held["put"]
    gain, found = change - delta * (spots[1] + dividend - spots[0]), {}
    for name, (side, level) in CASES.items():
        risk = pm.portfolio_risk(
            surface,
            straddle,
            quantity=side,
            stock=-side * delta,
            days=1,
            level=level,
            scenarios=10_000,
            vol_noise=noise,
        )
        found[name] = -side * gain > risk.value_at_risk
    return found


def market(panel: Panel, folder: Path, most: int, noise: float | None) -> pd.DataFrame:
    """A row a date."""
    warnings.simplefilter("ignore", pm.PymodelsWarning)
    closes, quotes, settings = panel.read(folder)
    closes, days = closes["close"], dict(list(quotes.groupby("date")))
    following = dict(zip(closes.index, closes.index[1:], strict=False))
    rows = []
    dates = [one for one in days if following.get(one) in days]
    every = -(-len(dates) // most)
    for count, date in enumerate(dates[::every]):
        if count % max(REFIT // every, 1) == 0:
            fit = pm.fit("ngarch", closes[:date][-WINDOW:], calendar=panel.calendar)
        try:
            rows.append(
                breaches(fit, days[date], days[following[date]], closes, noise, threads=1, **settings)
            )
        except pm.PymodelsError as error:
            print(f"{panel.title}, {date:%Y-%m-%d}: {error}")
    return pd.DataFrame(filter(None, rows))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="of the data files")
    parser.add_argument("--dates", type=int, default=DATES, help="the most of a market, evenly spaced")
    parser.add_argument("--vol-noise", type=float, help="in place of the usual sizes")
    given = parser.parse_args()
    run = partial(market, folder=given.folder, most=given.dates, noise=given.vol_noise)
    with ProcessPoolExecutor() as pool:
        found = dict(
            zip([panel.title for panel in PANELS], list(pool.map(run, PANELS[::-1]))[::-1], strict=True)
        )
    found["Pooled"] = pd.concat(found.values())
    table = pd.DataFrame(
        {"Market": title, "Days": f"{len(rows):,}", **{name: f"{np.mean(rows[name]):.1%}" for name in CASES}}
        for title, rows in found.items()
    )
    print(text := markdown(table))
    if given.dates == DATES and given.vol_noise is None:
        PAGE.write_text(
            re.sub(r"(?s)(<!-- straddles -->\n).*?(<!-- end -->)", rf"\g<1>{text}\n\g<2>", PAGE.read_text())
        )


if __name__ == "__main__":
    main()
