"""The transform and calibrations through it, beside the Numba loop and QuantLib's Heston."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyfeng
import QuantLib as ql

import pymodels as pm
from benchmarks import peers
from benchmarks.harness import Row, compare
from tests.shared import SHARED

PARAMS = {"omega": 2e-6, "alpha": 0.02, "gamma": 0.12, "beta": 0.9, "lam": 0.05}
STRIKES, DAYS = np.linspace(80, 120, 50), np.array([5, 10, 21, 42, 63, 84, 126, 189, 252, 504])
ACCURACY = 0.001
#: A Heston model like that GJR: v0, kappa, theta, sigma and rho.
HESTON = 0.0252, 3.5, 0.036, 0.55, -0.7
LOOP = (
    "Numba GJR loop, 200,000 x 63",
    partial(peers.numba_put, "gjr", tuple(PARAMS.values()), 1e-4, 200_000, 63),
)
#: A day of SPX quotes, and the RMSE to which release 0.1 calibrated GJR on it by simulation.
DATE, SIMULATED_RMSE = 33, 1.52


def curve(rate: float) -> Any:
    return ql.YieldTermStructureHandle(ql.FlatForward(0, ql.NullCalendar(), rate, ql.Actual365Fixed()))


def heston(spot: float = 100.0) -> Any:
    return ql.HestonModel(ql.HestonProcess(curve(0), curve(0), ql.QuoteHandle(ql.SimpleQuote(spot)), *HESTON))


def heston_surface(order: int) -> Callable[[], Any]:
    """By Gauss-Laguerre quadrature of that order, on options that are built beforehand."""
    engine, today, options = (
        ql.AnalyticHestonEngine(heston(), order),
        ql.Settings.instance().evaluationDate,
        [],
    )
    for days in DAYS:
        for strike in STRIKES:
            expiry = ql.EuropeanExercise(today + round(days * 365 / 252))
            options.append(ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, strike), expiry))
            options[-1].setPricingEngine(engine)

    def values() -> Any:
        for option in options:
            option.recalculate()
        return np.array([option.NPV() for option in options])

    return values


def cosine_surface(terms: int) -> Callable[[], Any]:
    start, speed, level, noise, correlation = HESTON
    model = pyfeng.HestonCos(start, vov=noise, rho=correlation, mr=speed, theta=level)
    model.n_cos = terms
    return lambda: np.array([model.price(STRIKES, 100.0, days / 252, cp=-1) for days in DAYS])


def surface_rows() -> Iterator[Row]:
    job = (
        pm.get_model("gjr").specify(PARAMS, variance=1e-4),
        pm.Option("put", STRIKES, days=DAYS[:, None]),
        pm.Market(100),
    )
    method, truth = pm.Fourier(ACCURACY, threads=1), pm.price(*job, pm.Fourier(1e-6)).value

    def is_accurate(result: Any, _: Any) -> bool:
        return bool(np.abs(result.value - truth).max() < ACCURACY)

    price, greeks, work = (
        partial(pm.price, *job, method),
        partial(pm.greeks, *job, method),
        "European surface to 0.001",
    )
    yield compare(work, LOOP[0], price, LOOP[1], is_accurate, target="6.7x (20x)")
    yield compare("Its five Greeks", LOOP[0], greeks, LOOP[1], is_accurate, target="2.5x (6.7x)")
    exact = heston_surface(192)()
    order = next(k for k in range(8, 192, 4) if np.abs(heston_surface(k)() - exact).max() < ACCURACY)
    peer = f"QuantLib's analytic Heston, {order} points, the fewest for 0.001"
    yield compare(work, peer, price, heston_surface(order), is_accurate, target="1x")

    exact = cosine_surface(2048)()
    terms = next(k for k in range(16, 2048, 8) if np.abs(cosine_surface(k)() - exact).max() < ACCURACY)
    peer = f"PyFENG's HestonCos, {terms} terms, the fewest for 0.001"
    yield compare(work, peer, price, cosine_surface(terms), is_accurate, target="1x")


def heston_calibration(errors: pd.DataFrame) -> Callable[[], float]:
    """To the same quotes, each on its own forward, by price errors. It gives the RMSE over the forward."""
    lives = (errors["expiry"] - errors["date"]).dt.days
    helpers = [
        ql.HestonModelHelper(
            ql.Period(life, ql.Days),
            ql.NullCalendar(),
            100.0,
            100 * strike,
            ql.QuoteHandle(ql.SimpleQuote(vol)),
            curve(0),
            curve(0),
            ql.BlackCalibrationHelper.PriceError,
        )
        for life, strike, vol in zip(
            lives, errors["strike"] / errors["forward"], errors["market_vol"], strict=True
        )
    ]

    def calibrate() -> float:
        model = heston()
        engine = ql.AnalyticHestonEngine(model, 32)
        for helper in helpers:
            helper.setPricingEngine(engine)
        model.calibrate(
            helpers, ql.LevenbergMarquardt(1e-8, 1e-4, 1e-4), ql.EndCriteria(400, 40, 1e-4, 5e-3, 1e-4)
        )
        return float(np.sqrt(np.mean([helper.calibrationError() ** 2 for helper in helpers]))) / 100

    return calibrate


def calibration_rows() -> Iterator[Row | str]:
    quotes = pm.read_quotes(SHARED / "data/spx_options_2019.csv")
    history = pm.read_history(SHARED / "data/sp500_daily.csv")
    earlier, date = np.unique(quotes["date"])[DATE - 1 : DATE + 1]
    chain, fit = quotes[quotes["date"] == date], pm.fit("gjr", history[:date][-1201:])
    calibrate = partial(pm.calibrate, fit, chain, calendar="XNYS", threads=1)

    def rmse(calibration: pm.Calibration) -> float:
        return float(np.sqrt(np.mean(calibration.errors["error"] ** 2)))

    def is_close(calibration: pm.Calibration, _: Any) -> bool:
        return rmse(calibration) <= SIMULATED_RMSE

    work, found = f"GJR calibrated to {len(chain)} SPX quotes", calibrate()
    theirs = heston_calibration(found.errors)
    yield compare(work, "QuantLib's Heston calibration", calibrate, theirs, is_close, target="1x", rounds=3)
    their_rmse = theirs() * found.errors["forward"].mean()
    yield f"SPX calibration RMSE: GJR {rmse(found):.2f}; Heston {their_rmse:.2f}"

    both = quotes[quotes["date"].isin([earlier, date])]
    study = partial(
        pm.backtest, history, both, ["recommended"], window=1200, calendar="XNYS", start=date, workers=1
    )
    yield compare(
        "`recommended`, one date: fit, calibrate and price",
        LOOP[0],
        study,
        LOOP[1],
        lambda result, _: bool(result.prices["recommended"].notna().all()),
        target="0.33x (1x)",
    )


def run() -> Iterator[Row | str]:
    yield from surface_rows()
    if (SHARED / "data").exists():
        yield from calibration_rows()
