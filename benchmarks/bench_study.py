"""The seven-model study of SPX puts, and rolling refits on the S&P 500 closes that `arch` ships."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from arch import arch_model
from arch.data import sp500

import pymodels as pm
from benchmarks.harness import Row, compare
from pymodels.study.dates import Outcome
from pymodels.study.entries import Fitted
from pymodels.study.plan import Plan
from pymodels.study.selection import checked_history, select
from pymodels.study.settings import Settings
from tests.shared import SHARED
from tests.study.reference import SPX_RMSE, spx_study

WINDOW, REFITS = 1200, 1000
#: `arch` runs every eighth of the study's runs of warm starts.
PEER_STRIDE = 8


def rolling_plan(closes: pd.Series) -> Plan:
    dates = closes.index[-REFITS:]
    quotes = pd.DataFrame(
        {"date": dates, "expiry": dates + pd.Timedelta(days=7), "strike": closes[dates].array}
    )
    settings, entered = (
        Settings(["gjr"], window=WINDOW),
        {"gjr": Fitted(pm.get_model("gjr", mean="constant"))},
    )
    history, _ = checked_history(closes, [], settings)
    return Plan(
        history, select(quotes.assign(type="put", price=1.0), history, settings, WINDOW), entered, settings
    )


def our_refits(plan: Plan) -> dict[int, float]:
    """What a study does on each date before it prices: cut the window, fit, and find the next variance."""
    variances = {}
    for lane in plan.lanes():
        outcome = Outcome()
        for number in lane.dates:
            fit = plan.entries["gjr"].refit(plan.day("gjr", number, 1), outcome.memory, outcome)
            variances[number] = fit.next_variance
    return variances


def arch_refits(percent: np.ndarray, lanes: list[range]) -> dict[int, float]:
    """With the same warm starts, and the next variance by hand, which is faster than its forecast."""
    variances = {}
    for lane in lanes:
        start = None
        for number in lane:
            window = percent[: len(percent) - REFITS + number][-WINDOW:]
            fit = arch_model(window, o=1, rescale=False).fit(disp="off", starting_values=start)
            _, omega, alpha, gamma, beta = start = fit.params.to_numpy().copy()
            # It refuses a start that lies on a bound.
            start[2] = max(alpha, 1e-6)
            e, h = fit.resid[-1], fit.conditional_volatility[-1] ** 2
            variances[number] = (omega + (alpha + gamma * (e < 0)) * e**2 + beta * h) / 1e4
    return variances


def run() -> Iterator[Row | str]:
    closes = sp500.load()["Adj Close"]
    plan = rolling_plan(closes)
    lanes = [lane.dates for lane in plan.lanes()[::PEER_STRIDE]]
    yield compare(
        "1,000 rolling gjr refits, 1,200 days, one thread",
        "`arch`, warm starts",
        partial(our_refits, plan),
        partial(arch_refits, 100 * np.diff(np.log(closes.to_numpy())), lanes),
        # The start-up differs a little.
        lambda ours, theirs: max(abs(ours[k] / theirs[k] - 1) for k in theirs) < 0.05,
        target="15x",
        rounds=3,
        peer_share=sum(map(len, lanes)) / REFITS,
    )
    if not SHARED.exists():
        yield "The seven-model study was skipped: its quotes are not redistributable and are absent here."
        return
    study = spx_study(SHARED / "data")
    week = partial(study, start="2019-06-03", end="2019-06-07", workers=1, progress=False)
    yield compare(
        "`anchored` on five dates of SPX puts, one core",
        "our `recommended`",
        partial(week, ["anchored"]),
        partial(week, ["recommended"]),
        lambda ours, theirs: ours.losses()["rmse"].item() < 1.5 * theirs.losses()["rmse"].item(),
        rounds=3,
    )

    def agree(*studies: pm.Study) -> bool:
        rmse = studies[0].losses()["rmse"]
        is_near = all(abs(rmse[name] / value - 1) < 0.05 for name, value in SPX_RMSE.items())
        return is_near and studies[0].prices.equals(studies[1].prices)

    seven = partial(study, list(SPX_RMSE), mean="risk-neutral", method=pm.MonteCarlo(40_000), progress=False)
    yield compare(
        "seven models, 1,008 SPX puts on 53 dates, 40,000 paths, every core",
        "our one core",
        seven,
        partial(seven, workers=1),
        agree,
        rounds=3,
    )
