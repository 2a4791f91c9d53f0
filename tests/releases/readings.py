"""What both releases' cases read of a result, each number under its rule.

A `stored` result comes from a file, so what it held must come back to rounding. Text is only produced, since
its wording is free to change.
"""

import tempfile
from pathlib import Path

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.stats import norm

import pymodels as pm
from tests.releases import tolerances as rules
from tests.releases.tolerances import Pin, snapshot, stated_error

GREEKS = ("value", "delta", "gamma", "vega", "theta", "rho")
#: Their expected variance follows a linear recursion, unless the risk price moves with the variance.
LINEAR = {"constant", "garch", "gjr", "ngarch", "figarch", "heston-nandi", "ewma"}
MIXTURES = {"regime-switching", "merton", "ms-garch", "garji"}


def attributes(source, names):
    return {name: getattr(source, name) for name in names.split()}


def saved_again(source, **settings):
    with tempfile.TemporaryDirectory() as folder:
        source.save(Path(folder, "saved.json"))
        return pm.load(Path(folder, "saved.json"), **settings)


def are_alike(one, other):
    """Processes, to rounding: a state that was stored may have been computed on another processor."""
    terms = [attributes(process, "model params variance_premium date") for process in (one, other)]
    states = [
        [process.variance, process.previous_return, *process.states.values()] for process in (one, other)
    ]
    return terms[0] == terms[1] and np.allclose(*states, rtol=rules.ROUNDING, atol=0)


# Prices


def asked_of(method):
    return getattr(method, "tolerance", None) or rules.DEFAULT_TOLERANCE


def is_textbook(method, market):
    """A tree of given steps has one right value, until dividends or events have to be placed on it."""
    return isinstance(method, pm.Tree) and not (market.dividends or market.events)


def estimate(price):
    """For a value whose error the release did not record."""
    return Pin(price.value, rules.SOLVED, error=price.stderr)


def priced(subject, contract, market, method=None):
    return of_price(pm.price(subject, contract, market, method), contract, market)


def of_price(price, contract, market):
    assert len(price.to_frame()) == np.size(price.value)
    rule = {"relative": rules.SOLVED}
    if not is_textbook(price.method, market):
        rule |= {"error": price.stderr, "stated": "stderr", "asked": asked_of(price.method)}
    has_given_paths = isinstance(price.method, pm.MonteCarlo) and price.method.tolerance is None
    return {
        "value": Pin(price.value, **rule),
        "stderr": stated_error(price.stderr, asked_of(price.method)),
        "implied_vol": Pin(price.implied_vol, scale=vol_per_price(price, contract, market), **rule),
        "european": Pin(price.european, **rule),
        "exercise_now": price.exercise_now,
        "paths": price.paths if has_given_paths else snapshot(price.paths),
    }


def vol_per_price(price, contract, market):
    if not isinstance(contract, pm.Option):
        return 1.0
    terms = attributes(contract, "days years expiry rate forward")
    twin, step = pm.Option(contract.type, contract.strike, **terms), 1e-4
    return (pm.implied_vol(price.european + step, twin, market) - price.implied_vol) / step


def of_stored_price(price):
    assert len(price.to_frame()) == np.size(price.value)
    held = attributes(price, "value stderr european exercise_now paths")
    return {**held, "implied_vol": Pin(price.implied_vol, rules.SOLVED)}


def of_boundary(price):
    """A dozen points of the last option's. Today's is interpolated to the points of the release's grid."""
    table = price.boundary
    table = table[table.index == table.index[-1]]
    rows = table[:: 1 + len(table) // 12]
    if isinstance(price.method, pm.Tree):
        return Pin(rows[["day", "variance", "boundary"]], rules.SOLVED)

    def interpolate(day, variance):
        if table["day"].is_unique:
            return np.interp(day, table["day"], table["boundary"])
        levels = table[table["day"] == day].sort_values("variance")
        levels = levels.dropna(subset="boundary")
        if len(levels) < 2:
            return levels["boundary"].mean()
        # Nearly straight in the volatility, so it is continued where today's grid ends sooner.
        return make_interp_spline(levels["variance"] ** 0.5, levels["boundary"], k=1)(variance**0.5)

    def at(released):
        return [
            float(interpolate(*point)) for point in zip(released("day"), released("variance"), strict=True)
        ]

    deviation = table["variance"].iloc[0] ** 0.5
    return {
        "day": snapshot(rows["day"]),
        "variance": snapshot(rows["variance"]),
        "boundary": Pin(rows["boundary"], rules.BOUNDARY * deviation, at=at),
    }


def of_greeks(greeks):
    assert len(greeks.to_frame()) == np.size(greeks.value)
    pins = {
        name: Pin(
            getattr(greeks, name),
            rules.SOLVED if name == "value" else rules.BUMPED,
            error=greeks.stderr[name],
            stated=f"stderr.{name}",
            asked=asked_of(greeks.method),
        )
        for name in GREEKS
    }
    # A grid's tolerance is for the value. The errors of its differences are erratic.
    of_errors = stated_error if isinstance(greeks.method, pm.MonteCarlo) else snapshot
    return {**pins, "stderr": of_errors(greeks.stderr)}


def of_stored_greeks(greeks):
    assert len(greeks.to_frame()) == np.size(greeks.value)
    return attributes(greeks, " ".join([*GREEKS, "stderr"]))


def of_paths(paths):
    return attributes(paths, "prices variances observed returns")


# Forecasts


def forecast_rule(process, days, measure):
    """A relative tolerance, and each day's relative error, by how the release found the forecast."""
    model = process.model
    if model.name in LINEAR and (measure == "P" or model.mean not in ("constant", "zero", "ar1")):
        return rules.INTEGRATED, np.zeros(days)
    error = np.full(days, rules.FORECAST)
    if model.name in {*MIXTURES, "arfimax"} or model.options.get("leverage") or model.mean == "ar1":
        drawn = pm.simulate(process, pm.Market(100), days, 4096, measure=measure).variances
        error = np.maximum(error, drawn.std(axis=0) / drawn.mean(axis=0) / rules.FORECAST_PATHS**0.5)
    return rules.ROUNDING, error


def forecast(process, days, measure):
    variances, (relative, error) = process.forecast(days, measure), forecast_rule(process, days, measure)
    return Pin(variances, relative, error=error * variances)


def vix(process, days):
    value, (relative, error) = process.vix(days), forecast_rule(process, days, "Q")
    return Pin(value, relative, error=error.mean() / 2 * value)


# Searches


def near(params, fit, errors):
    """Each parameter within so many of the fit's standard errors. One that has none was held."""
    return {name: Pin(value, absolute=errors * fit.stderr.get(name, 0)) for name, value in params.items()}


def of_estimates(fit, *, stored):
    errors = {kind: fit.standard_errors(kind) for kind in ("sandwich", "hessian", "opg")}
    held = {
        **attributes(fit, "params loglik return_loglik aic bic next_variance"),
        **attributes(fit, "nobs converged at_bounds fixed rv_scale"),
        "errors": Pin(errors, rules.FITTED),
    }
    if stored:
        return held
    return held | {
        "params": near(fit.params, fit, rules.FITTED),
        "loglik": peak(fit),
        "aic": Pin(fit.aic, absolute=rules.FITTED**2),
        "bic": Pin(fit.bic, absolute=rules.FITTED**2),
        # A part of the likelihood is not at its own peak, so it moves in the first order.
        "return_loglik": Pin(fit.return_loglik, absolute=rules.FITTED * len(fit.params) ** 0.5),
        "next_variance": Pin(fit.next_variance, rules.FITTED_VARIANCE),
    }


def peak(fit):
    return Pin(fit.loglik, absolute=rules.FITTED**2 / 2)


def errors_within(fit, distance):
    """The standard errors in a Fisher distance, which is that of one day, after those of the fit itself."""
    return rules.FITTED + distance * fit.nobs**0.5


def variance_within(distance):
    """Relative. The Fisher information of a day's log variance is a half."""
    return rules.FITTED_VARIANCE + distance * 2**0.5


def vol_within(distance):
    """A fit's share of a volatility near 20%, and a point for each half unit of distance."""
    return 0.2 * rules.FITTED_VARIANCE / 2 + 0.02 * distance


def of_search(calibration, fit, distance):
    process = calibration.process
    return {
        **attributes(calibration, "free converged at_bounds"),
        "params": near(calibration.params, fit, errors_within(fit, distance)),
        "variance": Pin(process.variance, variance_within(distance)),
        "variance_premium": Pin(
            process.variance_premium,
            absolute=variance_within(distance) * (1 + process.variance_premium)
            if "variance_premium" in calibration.free
            else 0,
        ),
        "date": process.date,
    }


def black_vega(forward, strike, years, vol):
    deviation = vol * np.sqrt(years)
    return np.asarray(
        forward * np.sqrt(years) * norm.pdf(np.log(forward / strike) / deviation + deviation / 2)
    )


def of_stored_study(study, rows=slice(None, None, 3)):
    labels = list(study.models)
    assert all(label in study.summary() for label in labels)
    is_american = "exercise" in study.prices and (study.prices["exercise"] == "american").any()
    inverted = {"relative": rules.SOLVED, "error": rules.AMERICAN_VOL if is_american else 0}
    losses = study.losses("market")
    return {
        "models": labels,
        "prices": study.prices[["market", *labels]][rows],
        "stderr": study.stderr[rows],
        "implied_vols": Pin(study.implied_vols[rows], **inverted),
        "params": study.params,
        "losses": {**losses, "iv_rmse": Pin(losses["iv_rmse"], **inverted)},
        "failures": len(study.failures),
    }


def of_study(study, searches, rows=slice(None, None, 3)):
    """`searches` has a like fit, and a calibration's distance or 0, for each entry that searches."""
    held, quotes = of_stored_study(study, rows), study.prices[rows]
    prices, vols, params = dict(held["prices"]), {"market": held["implied_vols"].value["market"]}, {}
    inversion = rules.ERRORS * 2**0.5 * held["implied_vols"].error
    vols["market"] = Pin(vols["market"], rules.SOLVED, inversion)
    for label in study.models:
        fit, distance = searches.get(label, (None, 0))
        vol, slack = study.implied_vols[label][rows], inversion + (vol_within(distance) if fit else 0)
        vega = black_vega(quotes["forward"], quotes["strike"], quotes["years"], vol)
        rule = {"relative": rules.SOLVED, "error": study.stderr[label][rows], "stated": f"stderr.{label}"}
        prices[label] = Pin(prices[label], absolute=slack * vega, **rule)
        vols[label] = Pin(vol, absolute=slack, scale=1 / vega, **rule)
        if fit and label in study.params:
            params[label] = near(study.params[label], fit, errors_within(fit, distance))
            if "next_variance" in params[label]:
                params[label]["next_variance"] = Pin(
                    study.params[label]["next_variance"], variance_within(distance)
                )
    return held | {
        "prices": prices,
        "stderr": stated_error(held["stderr"]),
        "implied_vols": vols,
        "params": {**study.params, **params},
        # They follow from the prices, by sums that the stored studies hold to rounding.
        "losses": snapshot(study.losses("market")),
    }


def assert_reports(source, text, kinds):
    with tempfile.TemporaryDirectory() as folder:
        for file in (Path(folder, f"report.{kind}") for kind in kinds):
            source.save(file)
            assert text in file.read_text(encoding="utf-8")
