"""What release 0.1 was asked. `tests/release.py` of commit 6ba66b3 made its data and its files."""

from functools import partial

import pymodels as pm
from tests.releases import readings as read
from tests.releases import tolerances as rules
from tests.releases.files import file_cases
from tests.releases.fixtures import RELEASES
from tests.releases.inputs import (
    AMERICAN,
    BERMUDAN,
    CARRY,
    CASH,
    DATED,
    EUROPEAN,
    FLAT,
    FRACTION,
    MARKET,
    MODELS,
    PUT,
    SIDES,
    STRIKES,
    history,
    last_quotes,
    model,
    monte_carlo,
    process,
    quotes,
    short_fit,
)
from tests.releases.readings import are_alike, attributes, estimate, priced, saved_again
from tests.releases.tolerances import Pin, snapshot

SIMULATION, LATTICE, LEAST_SQUARES = monte_carlo(), pm.Lattice(0.01), pm.LeastSquares(4096, seed=2)
#: This release calibrated on paths, but for Heston and Nandi's model where its closed form served.
SEARCH = {"shrinkage": 1.0, "paths": 8192, "seed": 0}
BY_PATHS = rules.CALIBRATED_BY_PATHS

# What is read of each kind of object


def of_model(model):
    names = {name: getattr(model, name) for name in ("name", "mean", "shocks", "options", "parameters")}
    assert model == pm.get_model(model.name, mean=model.mean, shocks=model.shocks, **model.options)
    return {**names, "loglik": read.peak(pm.fit(model, history()[-251:], **CARRY))}


def of_process(process):
    assert are_alike(saved_again(process), process)
    later = process.update(history()[-6:], **CARRY)
    return {
        **attributes(process, "params variance states previous_return variance_premium date"),
        "price": estimate(
            pm.price(process, EUROPEAN, pm.Market(100, **CARRY, days_per_year=365), SIMULATION)
        ),
        "forecast": read.forecast(process, 3, "Q"),
        "updated": attributes(later, "variance states date"),
        "replaced": estimate(pm.price(process.replace(variance_premium=0.2), EUROPEAN, MARKET, SIMULATION)),
    }


def of_saved_and_updated(processes):
    assert all(are_alike(saved_again(one), one) for one in processes.values())
    return {key: one.update(history()[-6:], **CARRY).variance for key, one in processes.items()}


def of_fit(fit):
    assert fit.model.name in fit.summary()
    assert are_alike(saved_again(fit).process, fit.process)
    return {
        **read.of_estimates(fit, stored=True),
        "variances": fit.variances[::50],
        "residuals": fit.residuals[::50],
        "diagnostics": fit.diagnostics(5)["statistic"],
        "applied": attributes(fit.apply(history()[-300:], **CARRY), "loglik next_variance"),
        "process": of_process(fit.process),
    }


def recalibrated(source, **settings):
    return pm.calibrate(
        source, last_quotes(), free=["variance", "gamma"], history=history(), **CARRY, **SEARCH, **settings
    )


def of_calibrated_from(fit):
    return {**of_fit(fit), "calibrated": read.of_search(recalibrated(fit), fit, BY_PATHS)}


def of_prior(calibration):
    assert calibration.process.model.name in calibration.summary()
    assert are_alike(saved_again(calibration.process), calibration.process)
    again = recalibrated(calibration, prior=calibration)
    return {
        **attributes(calibration, "params free converged at_bounds rmse implied_vol_rmse"),
        **attributes(calibration.process, "variance variance_premium date"),
        "errors": calibration.errors[["error", "model_vol", "market_vol"]],
        "price": estimate(pm.price(calibration, EUROPEAN, MARKET, SIMULATION)),
        "again": read.of_search(again, short_fit("heston-nandi"), rules.CALIBRATED),
    }


def tables(study):
    return {
        "by_date": study.losses("model", by="date")["rmspe"],
        "ratios": study.ratios([0.98, 1.02], [15]),
        "tests": study.diebold_mariano(lags=0),
    }


def of_stored_tables(study):
    return {**read.of_stored_study(study), **tables(study), "window": study.settings["window"]}


def of_tables(study):
    searches = {key: (short_fit(key), 0) for key in ("gjr", "har")}
    snapshots = {name: snapshot(table) for name, table in tables(study).items()}
    return {**read.of_study(study, searches), **snapshots, "window": study.settings["window"]}


def of_reported_study(study):
    read.assert_reports(study, study.models[-1], ["csv", "json"])
    return read.of_stored_study(study)


def of_stored_american(price):
    return {**read.of_stored_price(price), "boundary": read.of_boundary(price)}


# Numbers


def forecasts(key):
    source = process(key)
    resting = source.model.specify(source.params).variance if "empirical" not in key else None
    return {
        **{measure: read.forecast(source, 3, measure) for measure in "PQ"},
        "persistence": Pin([source.persistence(measure) for measure in "PQ"], rules.INTEGRATED),
        "vix": read.vix(source, 3),
        "resting": Pin(resting, rules.INTEGRATED),
    }


def paths(key):
    """Release 0.2's cases pin the paths from given random numbers."""
    drawn = {measure: pm.simulate(process(key), MARKET, 3, 2, measure=measure, seed=4) for measure in "PQ"}
    return snapshot({measure: read.of_paths(one) for measure, one in drawn.items()})


def fitted(key, **settings):
    return read.of_estimates(pm.fit(model(key), history(), **CARRY, **settings), stored=False)


def source(key):
    return (
        FLAT if key == "flat" else process("gjr", variance_premium=0.15) if key == "premium" else process(key)
    )


def price_case(key, *arguments):
    return priced(source(key), *arguments)


def greeks_case(key, *arguments):
    return read.of_greeks(pm.greeks(source(key), *arguments))


def boundary_case(key, method):
    price = pm.price(source(key), PUT, MARKET, method)
    return {**read.of_price(price, PUT, MARKET), "boundary": read.of_boundary(price)}


def model_cases():
    for key in MODELS:
        # A free power ends at a cusp of this sample's likelihood, where rounding decides the estimates.
        yield f"fit/{key}", partial(fitted, key, fixed={"delta": 1.5} if key == "aparch" else None)
        yield f"forecast/{key}", partial(forecasts, key)
        yield f"paths/{key}", partial(paths, key)
    yield "fit/fixed", partial(fitted, "gjr", fixed={"lam": 0.0, "beta": 0.8})
    yield "fit/unscaled-rv", partial(fitted, "har", scale_rv=False)
    for key in [*MODELS, "flat", "premium"]:
        yield f"monte-carlo/{key}", partial(price_case, key, EUROPEAN, MARKET, SIMULATION)
        yield f"greeks/{key}", partial(greeks_case, key, pm.Option("put", 99, days=10), MARKET, SIMULATION)
        yield f"lattice/{key}", partial(price_case, key, PUT, MARKET, LATTICE)
        yield f"least-squares/{key}", partial(price_case, key, PUT, MARKET, LEAST_SQUARES)


def european_cases():
    for key in ("flat", "constant", "heston-nandi"):
        yield f"closed-form/{key}", partial(price_case, key, EUROPEAN, MARKET, pm.ClosedForm())
        yield f"greeks/closed-form-{key}", partial(greeks_case, key, EUROPEAN, MARKET, pm.ClosedForm())
    schemes = {
        "plain": monte_carlo(ems=False),
        "antithetic": monte_carlo(antithetic=True),
        "control": monte_carlo(ems=False, control=True),
        "control-ems": monte_carlo(control=True),
        "sobol": monte_carlo(8192, sobol=True),
        "tolerance": monte_carlo(tolerance=0.02),
    }
    for name, method in schemes.items():
        for key in ("gjr", "gjr-t", "har"):
            yield f"monte-carlo/{name}-{key}", partial(price_case, key, EUROPEAN, MARKET, method)
    exotics = {
        "digital": pm.Digital(SIDES, STRIKES, days=21),
        "asian": pm.Asian(SIDES, STRIKES, days=21),
        **{
            kind: pm.Barrier(SIDES, STRIKES, days=21, barrier=level, kind=kind)
            for side, level in (("up", 104), ("down", 96))
            for kind in (f"{side}-and-in", f"{side}-and-out")
        },
    }
    for name, contract in exotics.items():
        yield f"exotic/{name}", partial(price_case, "gjr", contract, MARKET, SIMULATION)
        yield f"exotic/{name}-sobol", partial(price_case, "gjr", contract, MARKET, schemes["sobol"])
    terms = {
        "calendar": (pm.Option(SIDES, STRIKES, expiry="2022-01-21"), DATED),
        "years": (pm.Option(SIDES, STRIKES, years=0.2), pm.Market(100, -0.01, days_per_year=365)),
        "own-forward": (pm.Option(SIDES, STRIKES, days=21, rate=0.05, forward=101), MARKET),
        "fraction": (EUROPEAN, FRACTION),
    }
    for name, given in terms.items():
        yield f"terms/{name}-monte-carlo", partial(price_case, "gjr", *given, SIMULATION)
        yield f"terms/{name}-closed-form", partial(price_case, "heston-nandi", *given, pm.ClosedForm())
        yield f"terms/{name}-black-scholes", lambda given=given: {"value": pm.black_scholes(0.25, *given)}


def american_cases():
    trees = {kind: pm.Tree(kind, 100) for kind in ("crr", "log-binomial", "log-trinomial")}
    trees["factors"] = pm.Tree("crr", 20, up=1.01, interest="simple")
    trees["dx"] = pm.Tree("log-trinomial", 50, dx=0.012)
    for name, tree in trees.items():
        yield f"tree/{name}", partial(price_case, "flat", AMERICAN, MARKET, tree)
    terms = {
        "european": (pm.Option(SIDES, STRIKES, days=10), CASH),
        "bermudan": (BERMUDAN, MARKET),
        "cash": (AMERICAN, CASH),
        "fraction": (AMERICAN, FRACTION),
        "calendar": (pm.Option(SIDES, STRIKES, expiry="2021-12-31", exercise="american"), DATED),
    }
    methods = {
        "tree/crr": ("flat", trees["crr"]),
        "lattice/flat": ("flat", LATTICE),
        "lattice/gjr": ("gjr", LATTICE),
        "least-squares/gjr": ("gjr", LEAST_SQUARES),
    }
    for label, (key, method) in methods.items():
        for name, given in terms.items():
            yield f"{label}-{name}", partial(price_case, key, *given, method)
        yield f"{label}-boundary", partial(boundary_case, key, method)
        yield f"greeks/{label.replace('/', '-')}", partial(greeks_case, key, PUT, MARKET, method)


def calibration(key, free=None, loss="price"):
    """`free` is this release's default, spelled out."""
    fit = short_fit(key)
    given = {"free": free or [*fit.params, "variance"], "loss": loss, "history": history()}
    return pm.calibrate(fit, last_quotes(), **given, **CARRY, **SEARCH), fit


def closed_form_calibration():
    found, fit = calibration("heston-nandi", loss="implied-vol")
    vol = read.vol_within(rules.CALIBRATED)
    errors, price = found.errors, pm.price(found, EUROPEAN, MARKET, SIMULATION)
    vega = read.black_vega(errors["forward"], errors["strike"], errors["days"] / 252, errors["model_vol"])
    return {
        **read.of_search(found, fit, rules.CALIBRATED),
        "rmse": Pin(found.rmse, absolute=vol * vega.max()),
        "implied_vol_rmse": Pin(found.implied_vol_rmse, absolute=vol),
        "errors": {
            "error": Pin(errors["error"], absolute=vol * vega),
            "model_vol": Pin(errors["model_vol"], absolute=vol),
            "market_vol": Pin(errors["market_vol"], rules.SOLVED),
        },
        "price": estimate(price),
    }


def study(models=("black-scholes", "smile", "gjr", "har"), **settings):
    return pm.backtest(history(), quotes(), models, window=250, method=SIMULATION, **CARRY, **settings)


def intraday_study():
    label, fit = "garch(shocks=t)", pm.fit(pm.get_model("garch", shocks="t"), history()[-251:], **CARRY)
    return read.of_study(study([label], intraday=True, refit=2), {label: (fit, 0)})


def calibrated_study(entry):
    found = study({"calibrated": entry}, start=history().index[-1])
    return read.of_study(found, {"calibrated": (short_fit("heston-nandi"), BY_PATHS)})


def quote_cases():
    entry = pm.Calibrated("heston-nandi", free=["variance", "gamma"], loss="vega", shrinkage=2, response=0.8)
    yield "calibration/heston-nandi", closed_form_calibration
    yield "calibration/gjr", lambda: read.of_search(*calibration("gjr"), BY_PATHS)
    yield (
        "calibration/premium",
        lambda: read.of_search(*calibration("har", ["variance_premium"], "vega"), BY_PATHS),
    )
    yield "study/fitted", lambda: of_tables(study())
    yield "study/intraday", intraday_study
    yield "study/calibrated", partial(calibrated_study, entry)


# Files


def with_contract(contract):
    return priced(process("gjr"), contract, DATED, SIMULATION)


def with_american(option):
    return priced(FLAT, option, DATED, pm.Tree("crr", 100))


def with_market(market):
    return priced(FLAT, pm.Option(SIDES, STRIKES, days=10, exercise="american"), market, pm.Tree("crr", 100))


#: How each object is read once it is loaded.
SAVED = {
    **{
        f"process-{kind}": of_process for kind in ("specified", "dated", "long-memory", "constant-volatility")
    },
    "fit": of_calibrated_from,
    "fit-applied": of_fit,
}
PICKLED = {
    **SAVED,
    **dict.fromkeys(["model", "model-with-options"], of_model),
    "every-part": of_saved_and_updated,
    "process-empirical": of_process,
    **dict.fromkeys(["fit-used", "fit-used-rv", "fit-undated"], of_fit),
    "calibration": of_prior,
    "study": of_reported_study,
    "study-used": of_stored_tables,
    "price": read.of_stored_price,
    **dict.fromkeys(["price-american", "price-american-used", "price-tree"], of_stored_american),
    "greeks": read.of_stored_greeks,
    "paths": read.of_paths,
    **dict.fromkeys(["option", "barrier", "asian", "digital"], with_contract),
    "option-bermudan": with_american,
    "market": with_market,
    "closed-form": partial(price_case, "heston-nandi", EUROPEAN, MARKET),
    **dict.fromkeys(["monte-carlo", "monte-carlo-sobol"], partial(price_case, "gjr", EUROPEAN, MARKET)),
    **dict.fromkeys(["lattice", "least-squares"], partial(price_case, "gjr", PUT, MARKET)),
    "tree": partial(price_case, "flat", PUT, MARKET),
    "calibrated": calibrated_study,
    "error": lambda one: {"is": [type(one) is pm.LimitError, str(one)]},
}
#: For each store: the case that it holds, the study that resumes from it, and how that is read.
STORES = {"store": ("study/fitted", study, of_stored_tables)}

CASES = dict(
    [
        *model_cases(),
        *european_cases(),
        *american_cases(),
        *quote_cases(),
        *file_cases(RELEASES["0.1"], PICKLED, SAVED),
    ]
)
