"""How release 0.2 made the objects that it pickled and saved. Cases make some of them afresh."""

from contextlib import suppress
from functools import cache, partial

import numpy as np
import pandas as pd

import pymodels as pm
from tests.releases import inputs
from tests.releases.fixtures import RELEASES
from tests.releases.inputs import CARRY, FLAT, GJR, MARKET, SIDES, STRIKES, history, short_fit
from tests.releases.plugin import Announced

FOLDER = RELEASES["0.2"].folder

SKEWED = {"nu": 6, "skew": -0.4}
REGIMES = {"level": 6e-5, "level2": 3.6e-4, "p12": 0.02, "p21": 0.05}
JUMPS = {"jump_mean": -0.02, "jump_sd": 0.025}
TWO_GARCH = {"omega": 2e-6, "alpha": 0.04, "beta": 0.92, "omega2": 3e-5, "alpha2": 0.1, "beta2": 0.82}
GARJI = {"omega": 2e-6, "alpha": 0.05, "beta": 0.9, "a": 0.005, "rho": 0.9, "g": 0.3, **JUMPS}
PRICED = {"mean": "duan", "shocks": "skew-t"}
#: As `inputs.MODELS`. The risk price is large, so that each kind's own change of measure shows.
MODELS = {
    "plain": ("gjr", {"mean": "duan"}, {**GJR, "lam": 0.3}),
    "plain-skewed": ("gjr", PRICED, {**GJR, "lam": 0.3, **SKEWED}),
    "mixture": ("regime-switching", {"mean": "duan"}, {**REGIMES, "lam": 0.3}),
    "mixture-skewed": ("regime-switching", PRICED, {**REGIMES, "lam": 0.3, **SKEWED}),
    "ewma": ("ewma", {"mean": "risk-neutral"}, {"decay": 0.94}),
    "tgarch": ("tgarch", {}, {"omega": 3e-4, "alpha": 0.03, "gamma": 0.1, "beta": 0.9, "lam": 0.05}),
    "merton": ("merton", {}, {"diffusion": 8e-5, "intensity": 0.05, **JUMPS}),
    "ms-garch": ("ms-garch", {}, {**TWO_GARCH, "p12": 0.02, "p21": 0.05}),
    "ms-garch-skewed": ("ms-garch", PRICED, {**TWO_GARCH, "p12": 0.02, "p21": 0.05, "lam": 0.3, **SKEWED}),
    "garji": ("garji", {}, GARJI),
}


def process(key, **settings):
    if key == "flat":
        return FLAT
    if key in inputs.MODELS:
        return inputs.process(key, **settings)
    name, options, params = MODELS[key]
    return pm.get_model(name, **options).specify(
        params, variance=None if key == "merton" else 1.2e-4, **settings
    )


# A stock, with earnings behind and ahead, a cash dividend and American quotes.

PAST_EARNINGS = ["2021-01-27", "2021-04-28", "2021-07-28", "2021-10-27"]
EARNINGS = pm.Event("2022-01-12", 0.04)
DIVIDEND = pm.Dividend(cash=0.8, date="2022-01-05")
STOCK = {"rate": 0.03, "calendar": "XNYS", "dividends": [DIVIDEND]}
INDEX = {**CARRY, "calendar": "XNYS"}


@cache
def stock_closes():
    return pd.read_csv(FOLDER / "stock.csv", index_col="date", parse_dates=True)["close"]


@cache
def chain(kind):
    """The "index" or the "stock" on the last three days, with the same contracts on each."""
    return pd.read_csv(FOLDER / f"{kind}-quotes.csv", parse_dates=["date", "expiry"])


def first_quotes(kind):
    return chain(kind)[chain(kind)["date"] == history().index[-3]]


def stock_table():
    moves = pd.Series([1.06, 0.95, 0.96, 1.05], pd.to_datetime(PAST_EARNINGS))
    closes = history()["close"][-300:]
    return (closes * moves.reindex(closes.index, fill_value=1).cumprod()).round(3).reset_index(name="close")


def quote_table(closes, exercise, **market):
    truth, rows = inputs.model("ngarch").specify(inputs.MODELS["ngarch"][2], variance=1.6e-4), []
    strikes = np.round(closes.iloc[-2] * np.linspace(0.95, 1.04, 6))
    sides = np.where(strikes < closes.iloc[-2], "put", "call")
    for date, spot in closes[-3:].items():
        for expiry in ("2021-12-31", "2022-01-21"):
            option = pm.Option(sides, strikes, expiry=expiry, exercise=exercise)
            mids = pm.price(truth, option, pm.Market(spot, date=date, **market)).value.round(3)
            terms = {"date": date, "expiry": expiry, "type": sides, "strike": strikes, "exercise": exercise}
            rows.append(pd.DataFrame({**terms, "bid": mids - 0.02, "ask": mids + 0.02, "underlying": spot}))
    return pd.concat(rows).round({"bid": 3, "ask": 3})


TABLES = {
    "stock": stock_table,
    "index-quotes": lambda: quote_table(history()["close"], "european", **INDEX),
    "stock-quotes": lambda: quote_table(stock_closes(), "american", events=[EARNINGS], **STOCK),
}

# Fits


def zoned_history():
    return history().set_axis((history().index + pd.Timedelta(hours=16)).tz_localize("America/New_York"))


def seven_day_history():
    return history().set_axis(pd.date_range(end="2021-12-19", periods=len(history())))


def announcements():
    days = pd.bdate_range("2020-01-01", "2022-03-31")
    return pd.Series((days.day <= 7) * 1.0, days)


def stock_fit(end=-5):
    return pm.fit("gjr", stock_closes()[:end], rate=0.03, events=[*PAST_EARNINGS, "2022-01-12"])


def known_fit():
    return pm.fit(
        Announced, history()[-256:-5], **CARRY, known={"x": announcements()}, fixed={"weight": 2e-5}
    )


#: How each was made, and the history that it goes on with.
FITS = {
    "plain": (lambda: short_fit("gjr"), history),
    "skewed": (lambda: short_fit("gjr-skew-t"), history),
    "empirical": (lambda: short_fit("gjr-empirical"), history),
    "mixture": (lambda: pm.fit("regime-switching", history()[-256:-5], **CARRY), history),
    "jumps": (lambda: pm.fit("merton", history()[-256:-5], **CARRY), history),
    "realized": (lambda: short_fit("realized-garch"), history),
    "long-memory": (lambda: short_fit("arfima"), history),
    "applied": (lambda: short_fit("har").apply(history()[-100:-5], **CARRY), history),
    "events": (stock_fit, stock_closes),
    "known": (known_fit, history),
    "zoned": (lambda: pm.fit("egarch", zoned_history()[-256:-5], **CARRY), zoned_history),
    "seven-day": (lambda: pm.fit("garch", seven_day_history()[-256:-5], **CARRY), seven_day_history),
}

# What is found from quotes. `free` is spelled out, so that a new default changes nothing here.

FREE = {"free": ["variance", "gamma", "beta"], "shrinkage": 1.0}


def index_fit():
    return pm.fit("gjr", history()[-253:-2], **CARRY)


def index_calibration():
    return pm.calibrate(index_fit(), first_quotes("index"), loss="price", **FREE, **INDEX)


def stock_calibration():
    given = {"events": ["2022-01-12"], "dividend": 0.0, "loss": "vega"}
    return pm.calibrate(stock_fit(-2), first_quotes("stock"), **given, **FREE, **STOCK)


def index_surface():
    return pm.anchor(index_fit(), first_quotes("index"), response=0.3, **FREE, **INDEX)


def stock_surface():
    given = {"events": [EARNINGS], "dividend": 0.0, "response": 0.5}
    return pm.anchor(stock_fit(-2), first_quotes("stock"), **given, **FREE, **STOCK)


def mixture_surface():
    fit = pm.fit("regime-switching", history()[-253:-2], **CARRY)
    return pm.anchor(
        fit, first_quotes("index"), response=0.3, free=["level", "level2"], shrinkage=1.0, **INDEX
    )


def calibrated():
    return pm.Calibrated("gjr", free=["variance", "gamma"], loss="vega", shrinkage=2, response=0.8, max_age=9)


def index_study(**settings):
    models = {name: name for name in ("black-scholes", "sticky-strike", "smile", "gjr", "anchored")}
    models |= {"regimes": "regime-switching", "calibrated": calibrated()}
    return pm.backtest(
        history(), chain("index"), models, window=250, hedge=True, workers=1, **INDEX, **settings
    )


def stock_study(**settings):
    models = {name: name for name in ("sticky-moneyness", "gjr", "anchored")} | {"calibrated": calibrated()}
    given = {
        "events": [*PAST_EARNINGS, EARNINGS],
        "dividend": 0.0,
        "window": 250,
        "hedge": True,
        "workers": 1,
    }
    return pm.backtest(stock_closes(), chain("stock"), models, **given, **STOCK, **settings)


def rolling():
    return pm.rolling_forecast("gjr", history()[-291:], window=250, refit=20, workers=1, **CARRY)


def book_risk(key="gjr", market=MARKET):
    book = pm.Option(SIDES, STRIKES, days=15)
    given = {"stock": -1.0, "days": 3, "level": 0.975, "scenarios": 50_000, "seed": 0}
    return pm.portfolio_risk(process(key), book, market, [-3, 1, 2], **given)


def full_market():
    dividends = [pm.Dividend(cash=1, date="2021-12-22"), pm.Dividend(fraction=0.01, days=7)]
    events = [pm.Event("2021-12-28", 0.03), pm.Event(move=0.02, days=2)]
    return pm.Market(100, **CARRY, date="2021-12-17", calendar="XNYS", dividends=dividends, events=events)


def used(make):
    """The object once its members have been read or called, and so with whatever it caches."""
    source = make()
    for name in [name for name in dir(source) if not name.startswith(("_", "plot"))]:
        with suppress(pm.InputError):  # Such as the boundary of a European.
            member = getattr(source, name)
            if name in ("summary", "to_frame", "tests", "losses", "hedging", "covariance", "regimes"):
                member()
    if isinstance(subject := getattr(source, "process", source), pm.Process):
        subject.forecast(2)
    if isinstance(source, pm.Surface):
        pm.price(source, pm.Option("put", 110, days=5), pm.Market(113, **INDEX, date=source.date))
    return source


# Files

CHAIN = pm.Option(SIDES, STRIKES, days=[[5], [21]])
DATED_PUTS = pm.Option("put", [98, 102], expiry="2021-12-31", exercise="american")
EVENTFUL = pm.Market(100, **CARRY, events=[pm.Event(days=3, move=0.04)])
SOBOL = inputs.monte_carlo(16_384, sobol=True)

#: The arguments of `pm.price` for each pickled price. The process is given by its key.
PRICES = {
    "closed-form": ("heston-nandi", CHAIN, MARKET, pm.ClosedForm()),
    "fourier": ("plain-skewed", CHAIN, EVENTFUL, pm.Fourier()),
    "digital": ("mixture", pm.Digital(SIDES, STRIKES, days=21), MARKET, pm.Fourier()),
    "monte-carlo": ("har", CHAIN, inputs.FRACTION, inputs.monte_carlo()),
    "barrier": ("garji", pm.Barrier("put", 100, days=21, barrier=95, kind="down-and-in"), MARKET, SOBOL),
    "lattice": ("gjr", DATED_PUTS, full_market(), pm.Lattice()),
    "lattice-mixture": ("mixture", inputs.PUT, MARKET, pm.Lattice()),
    "lattice-flat": ("flat", inputs.PUT, MARKET, pm.Lattice()),
    "least-squares": ("gjr", inputs.PUT, MARKET, pm.LeastSquares(4096, seed=2)),
    "tree": ("flat", inputs.PUT, MARKET, pm.Tree("crr", 30)),
}
#: Likewise for `pm.greeks`.
GREEKS = {
    "fourier": ("plain-skewed", CHAIN, EVENTFUL, pm.Fourier()),
    "mixture": ("mixture", CHAIN, MARKET, pm.Fourier()),
    "monte-carlo": ("har", pm.Option("put", 99, days=10), MARKET, SOBOL),
    "lattice": ("gjr", DATED_PUTS, full_market(), pm.Lattice()),
}
SURFACES = {
    "index": index_surface,
    "index-updated": lambda: index_surface().update(history()[:-1], **CARRY),
    "stock": stock_surface,
    "stock-updated": lambda: stock_surface().update(stock_closes()[:-1], rate=0.03),
    "mixture": mixture_surface,
}


def valued(function, key, *arguments):
    return function(process(key), *arguments)


def on_surface(function):
    market = pm.Market(stock_closes().iloc[-3], date=history().index[-3], **STOCK)
    return function(
        stock_surface(), pm.Option("put", [110, 116], expiry="2022-01-14", exercise="american"), market
    )


def fitted_process(name):
    return FITS[name][0]().process


SAVED = {
    **{f"fit-{name}": make for name, (make, _) in FITS.items()},
    **{f"process-{name}": partial(fitted_process, name) for name in FITS},
    "process-premium": lambda: process("plain-skewed", variance_premium=0.1),
    "process-states": lambda: process("ms-garch-skewed", states={"calm": 0.3}),
    "process-constant-volatility": lambda: FLAT,
    "process-calibrated": lambda: stock_calibration().process,
    **{f"surface-{name}": make for name, make in SURFACES.items()},
}
#: These have members that are computed on first use, so each is pickled before and after.
LAZY = {
    **{name: SAVED[name] for name in ("fit-skewed", "fit-mixture", "fit-realized", "fit-events")},
    **{name: SAVED[name] for name in ("process-premium", "process-long-memory", "process-states")},
    **{name: SAVED[name] for name in ("surface-index", "surface-stock-updated")},
    **{f"price-{name}": partial(valued, pm.price, *given) for name, given in PRICES.items()},
    "price-surface": partial(on_surface, pm.price),
    **{f"greeks-{name}": partial(valued, pm.greeks, *given) for name, given in GREEKS.items()},
    "greeks-surface": partial(on_surface, pm.greeks),
    "paths": lambda: pm.simulate(process("har"), EVENTFUL, 4, 2, seed=4),
    "calibration-index": index_calibration,
    "calibration-stock": stock_calibration,
    "study-index": index_study,
    "study-stock": stock_study,
    "rolling": rolling,
    "risk": book_risk,
}
MARKETS = {
    "plain": lambda: MARKET,
    "full": full_market,
    "timed": lambda: pm.Market(100, **CARRY, date="2021-12-17 12:45", calendar="XNYS"),
    "zoned": lambda: pm.Market(
        100, **CARRY, date=pd.Timestamp("2021-12-17 18:45", tz="Europe/Paris"), calendar="XNYS"
    ),
    "seven-day": lambda: pm.Market(100, 0.03, days_per_year=365, date="2021-12-18", calendar="24/7"),
}
CONTRACTS = {
    "option": lambda: pm.Option(SIDES, STRIKES, expiry=[["2021-12-31"], ["2022-01-21"]]),
    "option-timed": lambda: pm.Option("put", 100, expiry="2022-01-21 16:00"),
    "option-forward": lambda: pm.Option(SIDES, STRIKES, years=0.25, rate=0.05, forward=101),
    "american": lambda: DATED_PUTS,
    "bermudan-dates": lambda: pm.Option(
        "put", 102, expiry="2021-12-31", exercise="bermudan", exercise_dates=["2021-12-22"]
    ),
    "bermudan-days": lambda: inputs.BERMUDAN,
    "digital": lambda: pm.Digital(SIDES, STRIKES, days=21),
    "asian": lambda: pm.Asian(SIDES, STRIKES, days=21),
    "barrier": lambda: pm.Barrier(SIDES, STRIKES, days=21, barrier=95, kind="down-and-out"),
}
METHODS = {
    "closed-form": pm.ClosedForm,
    "fourier": lambda: pm.Fourier(1e-4, threads=1),
    "monte-carlo": lambda: pm.MonteCarlo(8192, 3, ems=False, antithetic=True, control=True, threads=1),
    "monte-carlo-tolerance": lambda: pm.MonteCarlo(8192, 5, sobol=True, tolerance=0.005, max_paths=10**6),
    "lattice": lambda: pm.Lattice(0.002, threads=1),
    "least-squares": lambda: pm.LeastSquares(4096, 2, threads=1),
    "tree": lambda: pm.Tree("log-trinomial", 50, dx=0.012),
    "tree-factors": lambda: pm.Tree("crr", 20, up=1.01, down=0.99, interest="simple"),
}
ERRORS = [
    "PymodelsError",
    "InputError",
    "LimitError",
    "DeclarationError",
    "NumericalError",
    "PymodelsWarning",
]


def raised():
    """An error as the package raises it, which is of a class that is not public."""
    try:
        pm.get_model("no-such-model")
    except pm.InputError as error:
        return error


PICKLED = {
    **SAVED,
    **LAZY,
    **{f"{name}-used": partial(used, make) for name, make in LAZY.items()},
    # A pickle names the class of each recursion, mean and shock law.
    "every-part": lambda: {key: process(key) for key in [*inputs.MODELS, *MODELS]},
    "model": lambda: pm.get_model("gjr", mean="ar1", shocks="t"),
    "model-with-options": lambda: pm.get_model("garji", leverage=True, max_jumps=4),
    "model-plugin": lambda: pm.get_model(Announced),
    **{f"market-{name}": make for name, make in MARKETS.items()},
    **{f"contract-{name}": make for name, make in CONTRACTS.items()},
    **{f"method-{name}": make for name, make in METHODS.items()},
    "events": lambda: [
        EARNINGS,
        pm.Event("2022-01-12"),
        pm.Event(days=3, move=0.02),
        pm.Event(years=0.1, move=0.03),
    ],
    "dividends": lambda: [DIVIDEND, pm.Dividend(fraction=0.01, days=7), pm.Dividend(cash=1, years=0.1)],
    "calibrated": calibrated,
    "calibrated-model": lambda: pm.Calibrated(
        pm.get_model("ngarch", shocks="t"), prior="previous", intraday=True
    ),
    "component": lambda: pm.Component(0.25, 1e-4, -0.02, 4e-4),
    "errors": lambda: [*(getattr(pm, name)("a message") for name in ERRORS), raised()],
    # Objects of pandas alone, which tell whether the installed pandas reads the recording one's pickles.
    "pandas": lambda: (history()[:2], chain("index")[:2], history().index[0], zoned_history()[:2]),
}
#: Each study has a store of its own.
STORED = {"index": index_study, "stock": stock_study}
