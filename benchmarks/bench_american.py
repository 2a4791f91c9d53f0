"""American puts: our tree beside QuantLib's, and the lattice beside least squares at equal accuracy."""

from collections.abc import Iterator

import QuantLib as ql

import pymodels as pm
from benchmarks.harness import Row, compare

STEPS = 2000
ACCURACY = 0.001
#: Duan and Simonato's (2001) 90-day put at the money, and its value on a grid fine to 5e-5.
PROCESS = pm.get_model("ngarch").specify(
    {"omega": 1e-5, "alpha": 0.1, "beta": 0.8, "theta": 0.3, "lam": 0.2}, variance=1.098901e-4
)
PUT = pm.Option("put", 50, days=90, exercise="american")
MARKET = pm.Market(50, 0.05, days_per_year=365)
TRUTH = 1.8728


def tree_row() -> Row:
    today, count = ql.Date(2, 1, 2025), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    peer_process = ql.BlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(100)),
        ql.YieldTermStructureHandle(ql.FlatForward(today, 0.05, count)),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), 0.2, count)),
    )
    peer = ql.VanillaOption(
        ql.PlainVanillaPayoff(ql.Option.Put, 100), ql.AmericanExercise(today, today + 365)
    )
    peer.setPricingEngine(ql.BinomialVanillaEngine(peer_process, "crr", STEPS))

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
    yield tree_row()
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
