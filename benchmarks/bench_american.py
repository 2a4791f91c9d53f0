"""Americans: a tree, implied volatilities and a surface beside QuantLib, and least squares."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import QuantLib as ql

import pymodels as pm
from benchmarks import peers
from benchmarks.harness import Row, compare
from pymodels.pricing.american import Americans
from pymodels.pricing.batch import resolve

STEPS = 2000
ACCURACY = 0.001
#: Duan and Simonato's (2001) 90-day put at the money, and its value on a grid fine to 5e-5.
PROCESS = pm.get_model("ngarch").specify(
    {"omega": 1e-5, "alpha": 0.1, "beta": 0.8, "theta": 0.3, "lam": 0.2}, variance=1.098901e-4
)
PUT = pm.Option("put", 50, days=90, exercise="american")
MARKET = pm.Market(50, 0.05, days_per_year=365)
TRUTH = 1.8728
TODAY, COUNT = ql.Date(2, 1, 2025), ql.Actual365Fixed()
SURFACE_ACCURACY = 0.002


def curve(rate: float) -> Any:
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, COUNT))


def flat_process(vol: Any) -> Any:
    surface = ql.BlackConstantVol(TODAY, ql.NullCalendar(), ql.QuoteHandle(vol), COUNT)
    spot = ql.QuoteHandle(ql.SimpleQuote(100))
    return ql.BlackScholesProcess(spot, curve(0.05), ql.BlackVolTermStructureHandle(surface))


def peer_option(side: str, strike: float, days: int, engine: Any) -> Any:
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if side == "call" else ql.Option.Put, float(strike))
    option = ql.VanillaOption(payoff, ql.AmericanExercise(TODAY, TODAY + int(days)))
    option.setPricingEngine(engine)
    return option


def tree_row() -> Row:
    peer = peer_option(
        "put", 100, 365, ql.BinomialVanillaEngine(flat_process(ql.SimpleQuote(0.2)), "crr", STEPS)
    )

    def theirs() -> float:
        peer.recalculate()
        return float(peer.NPV())

    put = pm.Option("put", 100, years=1, exercise="american")
    arguments = (pm.constant_volatility(0.2), put, pm.Market(100, 0.05), pm.Tree("crr", STEPS, threads=1))
    return compare(
        "American put, CRR tree of 2,000 steps",
        "QuantLib",
        lambda: pm.price(*arguments).value,
        theirs,
        # QuantLib's probabilities match the log price's mean, and ours the price's.
        lambda a, b: abs(a - b) < 1e-4,
        target="10x",
        rounds=15,
    )


def constant_volatility_row() -> Row:
    """Puts at 20 strikes and 10 expiries. The truth is QuantLib's most precise scheme."""
    strikes, days = np.linspace(80, 120, 20), np.array([7, 14, 30, 60, 91, 182, 273, 365, 547, 730])

    def by(scheme: Any) -> Callable[[], Any]:
        engine = ql.QdFpAmericanEngine(flat_process(ql.SimpleQuote(0.2)), scheme)
        options = [peer_option("put", strike, life, engine) for life in days for strike in strikes]

        def values() -> Any:
            for option in options:
                option.recalculate()
            return np.array([option.NPV() for option in options])

        return values

    puts = pm.Option("put", strikes, years=days[:, None] / 365, exercise="american")
    job = pm.constant_volatility(0.2), puts, pm.Market(100, 0.05), pm.Lattice(SURFACE_ACCURACY, threads=1)
    truth = by(ql.QdFpAmericanEngine.highPrecisionScheme())()
    return compare(
        "200 Americans at a constant volatility, to 0.002",
        "QuantLib's QdFpAmericanEngine, fast scheme",
        lambda: pm.price(*job).value.ravel(),
        by(ql.QdFpAmericanEngine.fastScheme()),
        lambda a, b: max(np.abs(a - truth).max(), np.abs(b - truth).max()) < SURFACE_ACCURACY,
        target="1x (3x)",
        rounds=15,
    )


def implied_vol_row(cash: float) -> Row:
    """Calls and puts at 25 strikes and 8 expiries, with a smile. QuantLib inverts a sample."""
    sides, scores, days = map(
        np.ravel, np.meshgrid(["call", "put"], np.linspace(-2, 0.8, 25), [7, 14, 30, 60, 91, 182, 365, 730])
    )
    vols = 0.3 - 0.02 * scores + 0.01 * scores**2
    strikes, paid = 100 * np.exp(0.3 * scores * np.sqrt(days / 365)), range(40, 730, 91) if cash else []
    market = pm.Market(100, 0.05, dividends=[pm.Dividend(cash=cash, years=day / 365) for day in paid])
    options = pm.Option(sides, strikes, years=days / 365, exercise="american")
    prices = Americans.of(resolve(options, market)).value(vols)
    process, sample = flat_process(ql.SimpleQuote(0.3)), np.arange(3, len(prices), 19)
    dividends = ql.DividendVector([TODAY + day for day in paid], [cash] * len(paid))
    engine = ql.FdBlackScholesVanillaEngine(process)
    listed = [peer_option(sides[k], strikes[k], days[k], engine) for k in sample]

    def theirs() -> Any:
        pairs = zip(listed, prices[sample], strict=True)
        return np.array(
            [option.impliedVolatility(price, process, dividends, 1e-4) for option, price in pairs]
        )

    def ours() -> Any:
        return Americans.of(resolve(options, market), threads=1).implied_vol(prices)

    return compare(
        f"{len(prices)} American implied volatilities, {'quarterly cash' if cash else 'no'} dividends",
        "QuantLib's impliedVolatility",
        ours,
        theirs,
        # QuantLib's fixed grid misses a deep call, whose price is Black's, by 0.006, so its median is judged.
        lambda a, b: np.abs(a - vols).max() < 1e-4 and np.median(np.abs(b - vols[sample])) < 1e-3,
        target="10x",
        rounds=3,
        peer_share=len(sample) / len(prices),
    )


def surface_rows() -> Iterator[Row]:
    """GJR puts at 50 strikes and 10 expiries out to 504 days, at a rate of 5%."""
    params = {"omega": 2e-6, "alpha": 0.02, "gamma": 0.12, "beta": 0.9, "lam": 0.05}
    days = np.array([5, 10, 21, 42, 63, 84, 126, 189, 252, 504])
    puts = pm.Option("put", np.linspace(80, 120, 50), days=days[:, None], exercise="american")
    job = pm.get_model("gjr").specify(params, variance=1e-4), puts, pm.Market(100, 0.05)
    method, truth = pm.Lattice(SURFACE_ACCURACY, threads=1), pm.price(*job, pm.Lattice(5e-4)).value

    def is_accurate(result: Any, _: Any) -> bool:
        return bool(np.abs(result.value - truth).max() < SURFACE_ACCURACY)

    loop = (
        "Numba GJR loop, 200,000 x 63",
        partial(peers.numba_put, "gjr", tuple(params.values()), 1e-4, 200_000, 63),
    )
    for work, call, target in (
        ("American surface to 0.002", pm.price, "0.33x (1x)"),
        ("Its five Greeks", pm.greeks, "0.083x (0.25x)"),
    ):
        yield compare(
            work, loop[0], partial(call, *job, method), loop[1], is_accurate, target=target, rounds=3
        )

    # A Heston model like that GJR. This grid is 0.0025 from one that is twice as fine.
    spot = ql.QuoteHandle(ql.SimpleQuote(100))
    heston = ql.HestonModel(ql.HestonProcess(curve(0.05), curve(0), spot, 0.0252, 3.5, 0.036, 0.55, -0.7))
    yield compare(
        "American surface to 0.002",
        "QuantLib's finite-difference Heston, one solution an expiry",
        partial(pm.price, *job, method),
        lambda: peer_option("put", 100, 182, ql.FdHestonVanillaEngine(heston, 400, 200, 40)).NPV(),
        is_accurate,
        target="1x",
        rounds=2,
        peer_share=1 / len(days),
    )


def paths_needed() -> int:
    """The fewest paths, in doublings, at which 95% of runs would come within the accuracy, bias aside."""
    pilot = pm.price(PROCESS, PUT, MARKET, pm.LeastSquares(100_000, threads=1))
    paths = 100_000
    # The control's Sobol error falls faster than the root, so this starts low and checks.
    while paths * 2 < 100_000 * (1.96 * pilot.stderr / ACCURACY):
        paths *= 2
    while 1.96 * pm.price(PROCESS, PUT, MARKET, pm.LeastSquares(paths, threads=1)).stderr > ACCURACY:
        paths *= 2
    return paths


def run() -> Iterator[Row]:
    ql.Settings.instance().evaluationDate = TODAY
    yield tree_row()
    yield constant_volatility_row()
    yield from map(implied_vol_row, (0.0, 0.5))
    yield from surface_rows()
    paths = paths_needed()
    yield compare(
        "90-day Duan-Simonato American put to 0.001, lattice",
        f"our least squares, {paths:,} paths",
        lambda: pm.price(PROCESS, PUT, MARKET, pm.Lattice(ACCURACY, threads=1)),
        lambda: pm.price(PROCESS, PUT, MARKET, pm.LeastSquares(paths, threads=1)),
        lambda a, b: abs(a.value - TRUTH) < ACCURACY and abs(b.value - TRUTH) < ACCURACY + 2 * b.stderr,
        target="20x",
        rounds=3,
    )
