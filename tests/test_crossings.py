"""Identities that every price obeys, on random crossings of model, clock, market and contract.

A new feature joins `Crossing`, so that it meets all the others.
"""

import random
import warnings
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest

import pymodels as pm
from tests import loops

pytestmark = pytest.mark.filterwarnings("error")

MERTON = {"diffusion": 7e-5, "intensity": 0.02, "jump_mean": -0.02, "jump_sd": 0.03}
MODELS = {
    "flat": lambda: pm.constant_volatility(0.25),
    "gjr": lambda: loops.process("gjr", variance=3e-4),
    "gjr-t": lambda: pm.get_model("gjr", shocks="t").specify(loops.CASES["gjr"][2] | {"lam": 0.04, "nu": 9}),
    "premium": lambda: loops.process("ngarch").replace(variance_premium=0.2),
    "heston-nandi": lambda: loops.process("heston-nandi"),
    "merton": lambda: pm.get_model("merton", mean="risk-neutral").specify(MERTON),
    "har": lambda: loops.process("har"),
    "realized-garch": lambda: loops.process("realized-garch"),
}
#: A Wednesday. The next Wednesday is a holiday in New York, and the day before it closes early.
TODAY = "2018-06-27"
ZONE = "America/New_York"


@dataclass(frozen=True)
class Crossing:
    process: object
    market: pm.Market
    terms: dict

    @classmethod
    def draw(cls, seed):
        pick = random.Random(seed).choice
        news = [[], [pm.Event("2018-06-28", 0.04)], [pm.Event("2018-07-02 14:00", 0.03)]]
        paid = [pm.Dividend(fraction=0.01, date="2018-06-28"), pm.Dividend(cash=1, date="2018-07-02")]
        market = pm.Market(
            100,
            pick([0.06, -0.01]),
            pick([0, 0.03]),
            date=TODAY + pick(["", " 08:00", " 11:00", " 15:45"]),
            calendar=pick(["XNYS", "XNYS", "24/7"]),
            events=pick(news),
            dividends=pick([[], [], paid[:1], paid[1:]]),
        )
        terms = {
            "type": pick(["put", "call"]),
            "strike": pick([98.0, 100.0, 101.0]),
            "expiry": pick(["2018-06-29", "2018-07-03", "2018-07-09"]) + pick(["", " 09:30", " 12:00"]),
            "exercise": pick(["european", "american"]),
        }
        return cls(MODELS[pick(sorted(MODELS))](), market, terms)

    def having(self, **changes):
        return replace(self, market=replace(self.market, **changes))

    def option(self, **changes):
        return pm.Option(**self.terms | changes)

    def price(self, method=None, **changes):
        found = pm.price(self.process, self.option(**changes), self.market, method)
        return np.array([found.value, found.stderr])


def assert_agree(first, second, slack=0.0):
    assert abs(first[0] - second[0]) <= 4 * (first[1] + second[1]) + slack + 1e-7


def in_a_chain(case):
    expiries = [[case.terms["expiry"]], ["2018-07-13 09:30"], ["2018-07-13"]]
    assert_agree(case.price(), case.price(strike=[case.terms["strike"], 90], expiry=expiries)[:, 0, 0])


def by_simulation(case):
    needs_rule = case.terms["exercise"] == "american" or any(one.cash for one in case.market.dividends)
    found = case.price()
    other = case.price(pm.LeastSquares(20_000) if needs_rule else pm.MonteCarlo(50_000))
    assert_agree(found, other, 0.003 * found[0] * needs_rule)


def by_a_shadow(case):
    """The default simulation of a model with a longer memory, over enough days for a shadow to pay."""
    case = replace(case.having(dividends=[]), process=loops.process("fiegarch"))
    terms = {
        "expiry": case.terms["expiry"].replace("-06-", "-08-").replace("-07-0", "-08-0"),
        "exercise": "european",
    }
    found, plain = case.price(**terms), case.price(pm.MonteCarlo(1 << 17, 1, sobol=True), **terms)
    assert_agree(found, plain)
    assert found[1] < plain[1]


def restated_as_a_payoff(case):
    """A European, and an Asian and a barrier that watch the same closes."""
    terms, sign = case.terms | {"exercise": "european"}, 1 if case.terms["type"] == "call" else -1
    strike, last = terms.pop("strike"), terms["expiry"]
    days = pd.date_range("2018-06-27", last[:10], freq="D" if case.market.calendar == "24/7" else "B")
    is_today_over = case.market.date == case.market.date.normalize()
    dates = [
        f"{day:%Y-%m-%d}"
        for day in days[int(is_today_over) : -1]
        if f"{day:%m-%d}" != "07-04" or len(days) > 12
    ]

    def restated(function):
        found = pm.price(case.process, pm.Payoff(function, dates=[*dates, last]), case.market)
        return found.value, found.stderr

    def gain(prices):
        return np.maximum(sign * (prices - strike), 0)

    assert_agree(restated(lambda paths: gain(paths.prices[:, -1])), case.price(exercise="european"))
    asian = pm.price(case.process, pm.Asian(terms["type"], strike, expiry=last), case.market)
    assert_agree(restated(lambda paths: gain(paths.prices[:, 1:].mean(axis=1))), (asian.value, asian.stderr))
    barrier = pm.Barrier(terms["type"], strike, expiry=last, barrier=97, kind="down-and-out")
    barrier = pm.price(case.process, barrier, case.market)
    knocked = restated(lambda paths: gain(paths.prices[:, -1]) * (paths.prices.min(axis=1) > 97))
    assert_agree(knocked, (barrier.value, barrier.stderr))


def a_variance_swap_is_the_vix(case):
    market = case.having(date=None, rate=0, dividend=0, dividends=[], events=[], calendar="weekdays").market
    swap = pm.Payoff(lambda paths: 1e4 * 252 * (paths.returns**2).mean(axis=1), days=range(1, 22))
    found = pm.price(case.process, swap, market)
    # A squared return also holds the square of its mean.
    assert_agree((found.value, found.stderr), (case.process.vix() ** 2, 0), 0.002 * found.value)


def longer_is_dearer(case):
    hours = ["2018-06-27 16:00", "2018-06-28 09:30", "2018-06-28 13:00", "2018-06-28", "2018-07-02 09:30"]
    expiries = [*hours, "2018-07-02 13:59", "2018-07-02 14:01", "2018-07-03", "2018-07-05 09:30"]
    value, error = case.having(rate=0, dividend=0, dividends=[]).price(
        expiry=expiries[case.market.date.hour == 0 or case.market.calendar == "24/7" :]
    )
    assert (np.diff(value) >= -4 * (error[1:] + error[:-1]) - 1e-9).all()


def continuous_in_time(case):
    """Within a session, in the evening, and across a midnight that brings no news and no dividend."""
    instants = ["2018-06-27 12:00", "2018-06-27 20:00"]
    instants += ["2018-06-27 00:00"] * (case.market.calendar == "XNYS")
    for instant in map(pd.Timestamp, instants):
        before, after = (case.having(date=instant + pd.Timedelta(seconds=s)).price() for s in (-1, 1))
        assert_agree(before, after, 2e-4)


def in_another_zone(case):
    def abroad(text):
        local = pd.Timestamp(text if len(text) > 10 else f"{text} 16:00")
        return local.tz_localize(ZONE).tz_convert("Asia/Tokyo")

    terms = case.terms | {"expiry": case.terms["expiry"].replace("07-03", "07-05")}
    home = replace(case, terms=terms).having(calendar="XNYS", date="2018-06-27 11:00")
    news = [pm.Event(abroad("2018-07-02 14:00"), one.move) if one.time else one for one in home.market.events]
    away = home.having(date=abroad("2018-06-27 11:00"), events=news)
    assert away.price(expiry=abroad(terms["expiry"]))[0] == pytest.approx(home.price()[0], abs=1e-9)


def theta_is_the_next_day(case):
    case = replace(case.having(dividends=[]), terms=case.terms | {"expiry": "2018-07-09 09:30"})
    if case.process == MODELS["flat"]():
        case = replace(case, process=MODELS["gjr"]())
    found, year = (
        pm.greeks(case.process, case.option(), case.market),
        365 if case.market.calendar == "24/7" else 252,
    )
    later = case.having(date=case.market.date + pd.Timedelta(days=1)).price()
    assert_agree((found.value + found.theta / year, found.stderr["value"]), later, 1e-3)


def delta_is_the_slope(case):
    found = pm.greeks(case.process, case.option(), case.market)
    up, down = (case.having(spot=100 + step).price() for step in (0.05, -0.05))
    assert_agree((found.value, found.stderr["value"]), case.price())
    assert_agree((found.delta, found.stderr["delta"]), ((up - down)[0] / 0.1, (up + down)[1] / 0.4), 0.02)


def a_forward_has_the_risk_of_a_share(case):
    case = case.having(rate=0, dividend=0, dividends=[])
    both = case.option(type=["call", "put"], expiry="2018-07-09", exercise="european")
    settings = {"days": 2, "level": 0.95, "scenarios": 2000}
    hedged = pm.portfolio_risk(case.process, both, case.market, [1, -1], stock=-1, **settings)
    assert abs(hedged.shortfall) < 2e-3
    assert hedged.positions["value"][0] == pm.price(case.process, both, case.market).value[0]


def a_book_is_its_options(case):
    option = case.option()
    terms = {name: [getattr(option, name)] for name in ("type", "strike", "expiry", "exercise")}
    book = pd.DataFrame({name: np.ravel(x) for name, x in terms.items()}).assign(quantity=-3, multiplier=10)
    found = pm.greeks(case.process, book, case.market)
    assert_agree((found.total["value"] / -30, found.stderr["value"][0] / 30), case.price())


def a_fit_prices_its_own_quotes(case):
    """The quotes of a joint estimate are valued as `pm.price` values them."""
    days = pd.bdate_range(end="2018-06-27", periods=300)
    closes = pd.Series(np.exp(np.random.default_rng(0).normal(0, 0.012, 300).cumsum()), days)
    closes, market = 100 * closes / closes.iloc[-1], case.having(date="2018-06-27", calendar="XNYS").market
    own = MODELS["gjr"]() if case.process == MODELS["flat"]() or case.process.model.observes else case.process
    terms = {"rate": market.rate, "dividend": market.dividend, "events": market.events, "calendar": "XNYS"}
    terms |= {"fixed": own.params}
    option = case.option(strike=[98.0, 100.0, 102.0], expiry=case.terms["expiry"], exercise="european")
    with warnings.catch_warnings(action="ignore", category=pm.PymodelsWarning):
        prices = pm.price(pm.fit(own.model, closes, **terms), option, market).value
        columns = {"expiry": case.terms["expiry"], "type": case.terms["type"], "strike": option.strike}
        quotes = pd.DataFrame({"date": "2018-06-27", "price": prices, "exercise": "european", **columns})
        joint = pm.fit(own.model, closes, quotes=quotes, dividends=market.dividends, **terms)
    assert joint.parts.loc["quotes", "rmse"] < 0.1


IDENTITIES = [
    in_a_chain,
    by_simulation,
    by_a_shadow,
    restated_as_a_payoff,
    a_variance_swap_is_the_vix,
    longer_is_dearer,
    continuous_in_time,
    in_another_zone,
    theta_is_the_next_day,
    delta_is_the_slope,
    a_forward_has_the_risk_of_a_share,
    a_book_is_its_options,
    a_fit_prices_its_own_quotes,
]


@pytest.mark.parametrize("seed", range(15 * len(IDENTITIES)))
def test_an_identity_holds(seed):
    IDENTITIES[seed % len(IDENTITIES)](Crossing.draw(seed))
