"""What release 0.2 was asked.

Some of its results are known to be wrong, and are left out: times of day together with events, dividends,
mixtures, exotics or morning expiries; the theta of a dated option; forecasts under Q with a premium or with
shocks other than the normal; a calibration's law under P; and the risk of a book on a surface.
"""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import ndtri

import pymodels as pm
from tests.releases import inputs
from tests.releases import objects_0_2 as made
from tests.releases import readings as read
from tests.releases import tolerances as rules
from tests.releases.files import file_cases
from tests.releases.fixtures import RELEASES
from tests.releases.inputs import (
    AMERICAN,
    BERMUDAN,
    CARRY,
    DATED,
    MARKET,
    PUT,
    SIDES,
    STRIKES,
    history,
    monte_carlo,
)
from tests.releases.objects_0_2 import CHAIN, EVENTFUL, INDEX, SOBOL, STOCK, process, stock_closes
from tests.releases.plugin import Announced
from tests.releases.readings import are_alike, attributes, priced, saved_again
from tests.releases.tolerances import Pin, snapshot, stated_error, with_relative_error

#: A plain model and a mixture, each under normal and under skewed shocks.
KINDS = ["plain", "plain-skewed", "mixture", "mixture-skewed"]
EVERY_MODEL = [*inputs.MODELS, *made.MODELS]
SHORT = pm.Option(["put", "call"], [98, 101], days=8)
PUTS = pm.Option("put", [98, 102], days=10, exercise="american")
#: The spread of the quotes, within which a surface states that it meets them.
SPREAD = 0.04

# Settings


def of_event(event):
    return {**attributes(event, "move days years"), "date": event.date and pd.Timestamp(event.date)}


def of_dividend(dividend):
    return attributes(dividend, "cash fraction days years date")


def each(reading, sources):
    return {"count": len(sources), **{str(place): reading(one) for place, one in enumerate(sources)}}


def of_market(market):
    # A time may be kept in any zone, so it is pinned by the prices that it gives.
    return {
        **attributes(market, "spot rate dividend days_per_year calendar"),
        "day": market.date and str(market.date.date()),
        "dividends": each(of_dividend, market.dividends),
        "events": each(of_event, market.events),
    }


def with_market(market):
    option = SHORT if market.date is None else pm.Option(["put", "call"], [98, 101], expiry="2021-12-31")
    return {**of_market(market), "price": priced(process("gjr"), option, market)}


def with_contract(contract):
    own = {pm.Option: "exercise exercise_days exercise_years exercise_dates", pm.Barrier: "barrier kind"}
    terms = attributes(contract, f"type strike days years expiry rate forward {own.get(type(contract), '')}")
    method = SOBOL if isinstance(contract, pm.Asian | pm.Barrier) else None
    market = MARKET if contract.expiry is None else DATED
    return {
        "class": type(contract).__name__,
        **terms,
        "price": priced(process("gjr"), contract, market, method),
    }


def with_method(method):
    settings, key, option = {
        pm.ClosedForm: ("", "heston-nandi", SHORT),
        pm.Fourier: ("tolerance threads", "gjr", SHORT),
        pm.MonteCarlo: ("paths seed ems antithetic control sobol threads tolerance max_paths", "gjr", SHORT),
        pm.Lattice: ("tolerance threads", "gjr", PUT),
        pm.LeastSquares: ("paths seed threads", "gjr", PUT),
        pm.Tree: ("kind steps up down dx interest threads", "flat", PUT),
    }[type(method)]
    return {"settings": attributes(method, settings), "price": priced(process(key), option, MARKET, method)}


def with_events(events):
    market = pm.Market(100, **CARRY, date="2021-12-17", events=[one for one in events if one.move])
    option = pm.Option("put", 100, days=[2, 10, 30])
    return {**each(of_event, events), "price": priced(process("gjr"), option, market)}


def with_dividends(dividends):
    market = pm.Market(100, **CARRY, date="2021-12-17", dividends=dividends)
    option = pm.Option("put", 100, days=[2, 10, 30])
    return {**each(of_dividend, dividends), "price": priced(process("constant"), option, market)}


def of_calibrated(entry):
    names = "free loss shrinkage prior max_persistence max_age intraday response paths"
    model = pm.get_model(entry.model)
    return {**attributes(entry, names), "model": attributes(model, "name mean shocks")}


def with_calibrated(entry):
    study = pm.backtest(
        history(), made.chain("index"), {"entry": entry}, window=250, start="2021-12-17", **INDEX
    )
    return {**of_calibrated(entry), **read.of_study(study, {"entry": (made.index_fit(), rules.CALIBRATED)})}


def of_component(component):
    fields = attributes(component, "weight variance shift shift_variance total_variance")
    return fields | {
        "log_density": component.log_density(0.01),
        "log_moment": component.log_moment(),
        "outcomes": component.outcomes(0.5),
    }


def of_errors(errors):
    return each(lambda one: {"is": [isinstance(one, getattr(pm, name)) for name in made.ERRORS]}, errors) | {
        "messages": [str(one) for one in errors]
    }


# Models, processes and fits


def of_model(model):
    return attributes(model, "name mean shocks options parameters observes")


def with_model(model, params):
    same = Announced if model.name == Announced.name else model.name
    assert model == pm.get_model(same, mean=model.mean, shocks=model.shocks, **model.options)
    known = {"known": {"x": 0.5}} if same is Announced else {}
    return {
        **of_model(model),
        "price": priced(model.specify(params, variance=1e-4, **known), SHORT, MARKET, SOBOL),
    }


def of_state(process):
    return attributes(process, "variance states previous_return date")


def of_outlook(process, days=5, measures="PQ"):
    if process.model.shocks != "normal" or process.variance_premium:
        measures = measures.replace("Q", "")
    pins = {
        "forecast": {measure: read.forecast(process, days, measure) for measure in measures},
        "persistence": Pin({measure: process.persistence(measure) for measure in measures}, rules.INTEGRATED),
    }
    if "Q" in measures:
        pins["vix"] = read.vix(process, days)
    if "P" in measures:
        pins |= of_tails(process, 1)
    return pins


def of_tails(process, days, error=rules.QUANTILE):
    return {
        name: with_relative_error(getattr(process, name)([0.01, 0.05], days), error)
        for name in ("quantile", "shortfall")
    }


def opened_again(source):
    name = getattr(source, "process", source).model.name
    return saved_again(source, model=Announced if name == Announced.name else None)


def rates_of(closes):
    return {"rate": 0.03} if closes is stock_closes else CARRY


def of_process(closes, process):
    assert are_alike(opened_again(process), process)
    later = process.update(closes()[-6:], **rates_of(closes))
    # Without a date or `days_per_year`, the market takes the process's own clock.
    return {
        "model": of_model(process.model),
        **attributes(process, "params variance_premium"),
        **of_state(process),
        **of_outlook(process, 3),
        "price": priced(process, SHORT, MARKET, SOBOL),
        "updated": of_state(later),
        "replaced": priced(process.replace(variance_premium=0.2), SHORT, MARKET, SOBOL),
    }


def of_process_with_events(process):
    """It remembers the coming event, and passes through it."""
    days = pd.bdate_range(process.date, "2022-01-13")
    closes = pd.Series(np.where(days < "2022-01-12", 100.0, 106.0), days)
    return {**of_process(stock_closes, process), "after_event": of_state(process.update(closes, rate=0.03))}


def of_calibrated_process(process):
    assert are_alike(opened_again(process), process)
    return {
        **attributes(process, "params variance_premium"),
        **of_state(process),
        **of_outlook(process, 3, "Q"),
        "price": priced(process, SHORT, MARKET),
    }


def of_every_part(processes):
    assert all(are_alike(one, process(key)) for key, one in processes.items())
    return {key: of_state(one.update(history()[-6:], **CARRY)) for key, one in processes.items()}


def of_fit(closes, fit):
    assert fit.model.name in fit.summary()
    assert all(isinstance(note, str) for note in fit.notes)
    assert are_alike(opened_again(fit).process, fit.process)
    known = {"known": {"x": made.announcements()}} if fit.model.name == Announced.name else {}
    applied = fit.apply(closes()[-280:], **rates_of(closes), **known)
    kinds = ("smoothed", "filtered", "predicted") if fit.model.name in read.MIXTURES else ()
    return {
        **read.of_estimates(fit, stored=True),
        **attributes(fit, "comparable_loglik filled"),
        "model": of_model(fit.model),
        "stderr": Pin(fit.stderr, rules.FITTED),
        "covariance": Pin(np.diag(fit.covariance()), 2 * rules.FITTED),
        "events": each(of_event, fit.events),
        "days": list(fit.variances.index[[0, -1]]),
        "variances": fit.variances[::50],
        "residuals": fit.residuals[::50],
        "diagnostics": fit.diagnostics(5)["statistic"],
        "regimes": {kind: fit.regimes(kind).iloc[::80, :2] for kind in kinds},
        "forecast": replace(read.forecast(fit.process, 3, "P"), value=fit.forecast(3)),
        "persistence": Pin(fit.persistence(), rules.INTEGRATED),
        "applied": attributes(applied, "loglik next_variance"),
        "process": of_state(fit.process),
        "updated": of_state(fit.process.update(closes()[-6:], **rates_of(closes))),
        "price": priced(fit, SHORT, MARKET, SOBOL),
    }


# Stored results


def public_name(method):
    return name if (name := type(method).__name__) in pm.__all__ else None


def of_stored_price(price):
    assert repr(price)
    frame = price.to_frame()
    pins = {
        **read.of_stored_price(price),
        "early_exercise_premium": price.early_exercise_premium,
        "frame": frame[frame.columns.intersection(["type", "strike", "expiry", "days", "barrier", "value"])],
        "notes": price.notes,
    }
    if method := public_name(price.method):
        pins["method"] = method
        if "european" in frame:
            pins["boundary"] = read.of_boundary(price)
    return pins


def hedge_within(key):
    scatter = rules.HEDGE_SCATTER[("skewed" in key) + (key.startswith(("mixture", "regime")))]
    return rules.HEDGE + rules.ERRORS * 2**0.5 * scatter


def hedge(greeks, key):
    error = {"error": greeks.stderr["delta"], "stated": "stderr.delta"}
    return Pin(greeks.min_variance_delta, absolute=hedge_within(key), **error)


def of_stored_greeks(key, greeks):
    assert repr(greeks)
    return {
        **read.of_stored_greeks(greeks),
        "min_variance_delta": hedge(greeks, key),
        "frame": greeks.to_frame()[["type", "strike", "days", "delta"]],
        "notes": greeks.notes,
        **({"method": method} if (method := public_name(greeks.method)) else {}),
    }


def of_quotes(table):
    return table[["date", "expiry", "type", "strike", "days", "forward", "market", "market_vol"]][::3]


def of_stored_calibration(exercise, calibration):
    assert calibration.process.model.name in calibration.summary()
    read.assert_reports(calibration, "put", ["csv"])
    frame = calibration.to_frame()[::3]
    terms = {name: frame[name].to_numpy() for name in ("type", "strike", "expiry")}
    option = pm.Option(**terms, exercise=exercise)
    errors = pm.greeks(calibration, option, calibration.market).stderr
    return {
        **attributes(calibration, "params free converged at_bounds rmse implied_vol_rmse dropped notes"),
        "process": of_calibrated_process(calibration.process),
        "market": of_market(calibration.market),
        "events": each(of_event, calibration.events),
        "forwards": calibration.forwards,
        "quotes": of_quotes(calibration.errors),
        "errors": calibration.errors[["model", "error", "model_vol"]][::3],
        "frame": frame[["bid", "ask", "model", "gap", "verdict"]],
        "greeks": {
            name: Pin(frame[name], rules.BUMPED, error=errors[name])
            for name in ("delta", "gamma", "vega", "rho")
        },
        "price": priced(calibration, option, calibration.market),
    }


def on_surface(surface, kind, tolerance):
    """Puts at a quoted expiry, and between two."""
    closes, terms = (stock_closes(), STOCK) if kind == "stock" else (history()["close"], INDEX)
    market = pm.Market(closes[surface.date], date=surface.date, **terms)
    exercise = "american" if kind == "stock" else "european"
    puts = pm.Option("put", [108, 113], expiry=[["2021-12-31"], ["2022-01-14"]], exercise=exercise)
    return Pin(pm.price(surface, puts, market).value, absolute=tolerance), puts, market


def moved(surface, kind):
    closes = stock_closes if kind == "stock" else history
    return surface.update(closes(), **rates_of(closes))


def of_stored_surface(kind, surface):
    """A surface states no error, so it gets the default tolerance of the methods that it calls."""
    assert surface.process.model.name in surface.summary()
    price, puts, market = on_surface(surface, kind, rules.DEFAULT_TOLERANCE)
    greeks, frame = pm.greeks(surface, puts, market), surface.to_frame()[::15]
    return {
        **attributes(surface, "date weights"),
        "process": {"params": surface.process.params, **of_state(surface.process)},
        "quotes": Pin(of_quotes(surface.errors), rules.SOLVED),
        "errors": Pin(surface.errors[["model", "model_vol", "bid", "ask"]][::3], rules.SOLVED),
        "frame": {
            **frame[["expiry", "days", "forward"]],
            "strike": Pin(frame["strike"], rules.BUMPED),
            "implied_vol": Pin(frame["implied_vol"], error=rules.AMERICAN_VOL),
        },
        "price": price,
        "greeks": Pin(attributes(greeks, "delta gamma vega rho"), rules.BUMPED, rules.DEFAULT_TOLERANCE),
        "min_variance_delta": Pin(
            greeks.min_variance_delta, absolute=hedge_within(surface.process.model.name)
        ),
        "updated": on_surface(moved(surface, kind), kind, rules.DEFAULT_TOLERANCE)[0],
        "saved_again": on_surface(saved_again(surface), kind, rules.DEFAULT_TOLERANCE)[0],
    }


def study_tables(study):
    return {
        "by_date": study.losses("model", by="date")["rmspe"],
        "ratios": study.ratios([0.98, 1.02], [15]),
        "tests": study.diebold_mariano(lags=0)["difference"],
        "hedging": study.hedging(),
    }


def study_terms(study):
    return {
        "quotes": study.prices[["date", "expiry", "type", "strike", "days"]][::5],
        "settings": {name: study.settings[name] for name in ("window", "calendar", "rate", "hedge")},
        "dropped": study.dropped,
        "failed": study.failures[["date", "model"]],
        "noted": study.notes[["date", "model"]],
    }


def hedges(study):
    return study.hedges[[*study.models, "black-scholes-delta", "hull-white", "change", "spot_change"]][::5]


def computed_hedges(study):
    return {rule: Pin(ratios, absolute=hedge_within(rule)) for rule, ratios in hedges(study).items()}


def of_stored_study(study):
    read.assert_reports(study, study.models[-1], ["csv", "json"])
    return {
        **read.of_stored_study(study),
        **study_terms(study),
        **study_tables(study),
        "hedges": hedges(study),
    }


def of_resumed_study(study):
    """A store holds each entry's prices and hedges, and the rest is computed from them."""
    derived = {"hedges": computed_hedges(study), "hedging": snapshot(study.hedging())}
    return of_stored_study(study) | derived


def of_rolling(rolled, *, stored=True):
    assert rolled.model.name in rolled.summary()
    params, forecasts = rolled.params.drop(columns="note"), rolled.forecasts[::8]
    return {
        "model": of_model(rolled.model),
        "levels": rolled.levels,
        "days": list(forecasts.index),
        "forecasts": forecasts if stored else Pin(forecasts, rules.FITTED_VARIANCE),
        "params": params if stored else read.near(params, made.index_fit(), rules.FITTED),
        "qlike": Pin(rolled.qlike, absolute=0 if stored else rules.FITTED_VARIANCE),
        "tests": Pin(rolled.tests(), rules.SOLVED),
    }


def of_stored_risk(risk):
    assert risk.summary()
    return attributes(risk, "days level value value_at_risk shortfall stderr positions notes")


# Numbers


def price_case(key, *arguments, **settings):
    return priced(process(key, **settings), *arguments)


def greeks_case(key, *arguments):
    greeks = pm.greeks(process(key), *arguments)
    return {**read.of_greeks(greeks), "min_variance_delta": hedge(greeks, key)}


def boundary_case(key):
    return {"boundary": read.of_boundary(pm.price(process(key), PUT, MARKET, pm.Lattice()))}


def given_paths(key, market=MARKET):
    """From given normal scores, so that no generator's stream enters. They take in both tails."""
    source = process(key)
    draws = 1 + len(source.model.observes) + (source.model.name in read.MIXTURES)
    normals = ndtri((np.arange(1, 1 + 8 * draws) * 0.618034 + 0.36) % 1).reshape(2, 4, draws)
    drawn = {measure: pm.simulate(source, market, 4, measure=measure, normals=normals) for measure in "PQ"}
    return Pin(
        {measure: attributes(one, "prices variances observed") for measure, one in drawn.items()},
        rules.INTEGRATED,
    )


def model_cases():
    for key in EVERY_MODEL:
        yield f"default/{key}", partial(price_case, key, CHAIN, MARKET)
        yield f"paths/{key}", partial(given_paths, key)
    for key in made.MODELS:
        yield f"forecast/{key}", lambda key=key: of_outlook(process(key), 21)
    for key in ("egarch", "har", "heston-nandi", "figarch"):
        yield f"forecast/{key}", lambda key=key: of_outlook(process(key), 63)
    for key in KINDS:
        yield f"paths/{key}-event", partial(given_paths, key, EVENTFUL)
        yield f"tails/{key}", lambda key=key: of_tails(process(key), 10)
    yield "tails/ms-garch", lambda: of_tails(process("ms-garch"), 3, rules.SIMULATED_QUANTILE)
    for key in ("mixture", "jumps", "events", "known", "zoned", "seven-day"):
        yield f"fit/{key}", lambda key=key: read.of_estimates(made.FITS[key][0](), stored=False)


def method_cases():
    european = {
        "fourier": pm.Fourier(),
        "plain": monte_carlo(65_536, ems=False),
        "ems": monte_carlo(65_536),
        "sobol": monte_carlo(32_768, ems=False, sobol=True),
    }
    american = {"lattice": pm.Lattice(), "least-squares": pm.LeastSquares(16_384, seed=2)}
    exotics = {
        "asian": pm.Asian(SIDES, STRIKES, days=10),
        "barrier": pm.Barrier(SIDES, STRIKES, days=10, barrier=96, kind="down-and-out"),
    }
    for key in KINDS:
        for name, method in european.items():
            yield f"european/{key}-{name}", partial(price_case, key, CHAIN, MARKET, method)
        for name, method in american.items():
            yield f"american/{key}-{name}", partial(price_case, key, AMERICAN, MARKET, method)
        yield f"american/{key}-bermudan", partial(price_case, key, BERMUDAN, MARKET, pm.Lattice())
        yield f"american/{key}-boundary", partial(boundary_case, key)
        yield f"exotic/{key}-digital", partial(price_case, key, pm.Digital(SIDES, STRIKES, days=10), MARKET)
        for name, contract in exotics.items():
            yield f"exotic/{key}-{name}", partial(price_case, key, contract, MARKET, SOBOL)
        for name, (option, method) in {
            "fourier": (SHORT, pm.Fourier()),
            "sobol": (SHORT, SOBOL),
            "lattice": (PUT, pm.Lattice()),
        }.items():
            yield f"greeks/{key}-{name}", partial(greeks_case, key, option, MARKET, method)
            yield (
                f"premium/{key}-{name}",
                partial(price_case, key, option, MARKET, method, variance_premium=0.2),
            )
            yield f"event/{key}-{name}", partial(price_case, key, option, EVENTFUL, method)
            yield f"dividend/{key}-{name}", partial(price_case, key, option, inputs.FRACTION, method)
        yield f"event/{key}-least-squares", partial(price_case, key, PUT, EVENTFUL, american["least-squares"])
        yield f"dividend/{key}-cash", partial(price_case, key, PUTS, inputs.CASH, pm.Lattice())
    for key in ("ms-garch-skewed", "garji", "har"):
        yield f"american/{key}-lattice", partial(price_case, key, PUT, MARKET, pm.Lattice())
        yield f"event/{key}-sobol", partial(price_case, key, SHORT, EVENTFUL, SOBOL)
    for key in ("flat", "constant", "heston-nandi"):
        yield f"european/{key}-closed-form", partial(price_case, key, CHAIN, MARKET, pm.ClosedForm())
        yield f"greeks/{key}-closed-form", partial(greeks_case, key, SHORT, MARKET, pm.ClosedForm())
    yield "event/constant-closed-form", partial(price_case, "constant", CHAIN, EVENTFUL, pm.ClosedForm())
    yield "greeks/plain-event", partial(greeks_case, "plain", SHORT, EVENTFUL, pm.Fourier())
    for name, method in {
        "lattice": pm.Lattice(),
        **{kind: pm.Tree(kind, 200) for kind in ("crr", "log-binomial", "log-trinomial")},
    }.items():
        yield f"american/flat-{name}", partial(price_case, "flat", AMERICAN, MARKET, method)
        yield f"event/flat-{name}", partial(price_case, "flat", PUTS, EVENTFUL, method)
        yield f"dividend/flat-{name}", partial(price_case, "flat", PUTS, inputs.CASH, method)
    yield (
        "american/implied-vol",
        lambda: {"vol": Pin(pm.implied_vol([1.6, 4.4], PUTS, inputs.CASH), error=rules.AMERICAN_VOL)},
    )


def calibration_case(make, make_fit):
    found, vol = make(), read.vol_within(rules.CALIBRATED)
    return {
        **read.of_search(found, make_fit(), rules.CALIBRATED),
        "vols": Pin(found.errors[["model_vol", "market_vol"]], absolute=vol),
        "implied_vol_rmse": Pin(found.implied_vol_rmse, absolute=vol),
        "moves": Pin([event.move for event in found.events], read.variance_within(rules.CALIBRATED) / 2),
    }


def surface_case(make, kind):
    surface = make()
    return {
        "price": on_surface(surface, kind, SPREAD)[0],
        "updated": on_surface(moved(surface, kind), kind, SPREAD)[0],
    }


def study_case(study, fit):
    searches = {"gjr": (fit, 0), "calibrated": (fit, rules.CALIBRATED), "anchored": (fit, rules.CALIBRATED)}
    if "regimes" in study.models:
        searches["regimes"] = made.FITS["mixture"][0](), 0
    pins = read.of_study(study, searches)
    # The weights are learned from a search of a few steps, which states no error. Their prices are pinned.
    pins["params"]["anchored"] = snapshot(study.params["anchored"])
    snapshots = {name: snapshot(table) for name, table in study_tables(study).items()}
    snapshots["noted"] = snapshot(study.notes[["date", "model"]])
    return {**pins, **study_terms(study), **snapshots, "hedges": computed_hedges(study)}


def risk_case(key, market=MARKET):
    risk = made.book_risk(key, market)
    # Each of the book's six options is valued twice to the default tolerance.
    slack = 12 * rules.DEFAULT_TOLERANCE
    return {
        "value": Pin(risk.value, absolute=slack),
        "stderr": stated_error(risk.stderr),
        **{
            name: Pin(getattr(risk, name), absolute=slack, error=risk.stderr[name], stated=f"stderr.{name}")
            for name in ("value_at_risk", "shortfall")
        },
    }


def quote_cases():
    stock_fit = partial(made.stock_fit, -2)
    yield "calibration/index", partial(calibration_case, made.index_calibration, made.index_fit)
    yield "calibration/stock", partial(calibration_case, made.stock_calibration, stock_fit)
    yield "surface/index", partial(surface_case, made.index_surface, "index")
    yield "surface/stock", partial(surface_case, made.stock_surface, "stock")
    yield "surface/mixture", partial(surface_case, made.mixture_surface, "index")
    yield "study/index", lambda: study_case(made.index_study(), made.index_fit())
    yield "study/stock", lambda: study_case(made.stock_study(), stock_fit())
    yield "study/rolling", lambda: of_rolling(made.rolling(), stored=False)
    yield "risk/plain-skewed", partial(risk_case, "plain-skewed")
    yield "risk/mixture", partial(risk_case, "mixture")
    yield "risk/event", partial(risk_case, "plain", EVENTFUL)


# Files


def load(file):
    return pm.load(file, model=Announced if file.stem.endswith("known") else None)


#: How each object is read once it is loaded.
SAVED = {
    **{f"fit-{name}": partial(of_fit, closes) for name, (_, closes) in made.FITS.items()},
    **{f"process-{name}": partial(of_process, closes) for name, (_, closes) in made.FITS.items()},
    **{
        f"process-{name}": partial(of_process, history)
        for name in ("premium", "states", "constant-volatility")
    },
    "process-events": of_process_with_events,
    "process-calibrated": of_calibrated_process,
    **{f"surface-{name}": partial(of_stored_surface, name.split("-")[0]) for name in made.SURFACES},
}
PICKLED = {
    **SAVED,
    **{f"price-{name}": of_stored_price for name in [*made.PRICES, "surface"]},
    **{f"greeks-{name}": partial(of_stored_greeks, key) for name, (key, *_) in made.GREEKS.items()},
    "greeks-surface": partial(of_stored_greeks, "gjr"),
    "paths": read.of_paths,
    "calibration-index": partial(of_stored_calibration, "european"),
    "calibration-stock": partial(of_stored_calibration, "american"),
    "study-index": of_stored_study,
    "study-stock": of_stored_study,
    "rolling": of_rolling,
    "risk": of_stored_risk,
    "every-part": of_every_part,
    "model": partial(with_model, params=inputs.MODELS["gjr-ar1"][2] | {"nu": 7}),
    "model-with-options": partial(with_model, params=made.GARJI | {"gamma": 0.04}),
    "model-plugin": partial(
        with_model, params={"omega": 2e-6, "alpha": 0.07, "beta": 0.85, "weight": 2e-5, "lam": 0.05}
    ),
    **{f"market-{name}": with_market for name in made.MARKETS},
    **{f"contract-{name}": with_contract for name in made.CONTRACTS},
    **{f"method-{name}": with_method for name in made.METHODS},
    "events": with_events,
    "dividends": with_dividends,
    "calibrated": with_calibrated,
    "calibrated-model": of_calibrated,
    "component": of_component,
    "errors": of_errors,
}
PICKLED |= {f"{name}-used": PICKLED[name] for name in made.LAZY}
#: For each store: the case that it holds, the study that resumes from it, and how that is read.
STORES = {f"stores/{name}": (f"study/{name}", study, of_resumed_study) for name, study in made.STORED.items()}

CASES = dict(
    [*model_cases(), *method_cases(), *quote_cases(), *file_cases(RELEASES["0.2"], PICKLED, SAVED, load)]
)
