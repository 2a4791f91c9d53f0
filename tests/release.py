"""What release 0.1 (commit cf3ae4a) computed and wrote, and the script that recorded it. Public API only.

`tests/test_release.py` runs each of `CASES` again and compares. After a deliberate correction, record
the numbers of the cases that it changes, and give the reason in the commit:

    python tests/release.py "fit/egarch" "lattice/*"

The data, pickles, saved files and store are written only where missing, and only by that release (put its
build on PYTHONPATH). Never write them again: they stand for the files that users hold.
"""

import hashlib
import json
import pickle
import sys
import tempfile
import warnings
from collections.abc import Mapping
from fnmatch import fnmatchcase
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd

import pymodels as pm

FOLDER = Path(__file__).parent / "fixtures" / "release-0.1"

# Inputs. They share nothing with other tests, which are free to change theirs.

GJR = {"omega": 3e-6, "alpha": 0.03, "gamma": 0.11, "beta": 0.88}
EGARCH = {"omega": -9.1, "phi": 0.96, "theta": -0.1, "gamma": 0.14, "lam": 0.05}
ARFIMA = {"d": 0.4, "theta": -0.15, "sigma": 0.5}
HAR = {"omega": -0.8, "beta_d": 0.35, "beta_w": 0.35, "beta_m": 0.22, "sigma": 0.5}
MEASUREMENT = {"xi": -0.6, "phi": 0.98, "tau1": -0.15, "tau2": 0.08, "sigma": 0.45}
#: The name, the settings and the parameters.
MODELS = {
    "constant": ("constant", {}, {"variance": 1.2e-4}),
    "garch": ("garch", {}, {"omega": 2e-6, "alpha": 0.08, "beta": 0.9, "lam": 0.05}),
    "garch-p2": (
        "garch",
        {"p": 2},
        {"omega": 4e-6, "alpha": 0.05, "alpha2": 0.06, "beta": 0.85, "lam": 0.05},
    ),
    "gjr": ("gjr", {}, {**GJR, "lam": 0.05}),
    "gjr-ar1": ("gjr", {"mean": "ar1"}, {**GJR, "mu": 3e-4, "rho": 0.1}),
    "gjr-t": ("gjr", {"mean": "constant", "shocks": "t"}, {**GJR, "mu": 3e-4, "nu": 7}),
    "gjr-skew-t": ("gjr", {"shocks": "skew-t"}, {**GJR, "lam": 0.05, "nu": 8, "skew": -0.2}),
    "gjr-ged": ("gjr", {"mean": "zero", "shocks": "ged"}, {**GJR, "nu": 1.4}),
    "gjr-empirical": ("gjr", {"mean": "risk-neutral", "shocks": "empirical"}, GJR),
    "ngarch": ("ngarch", {}, {"omega": 2e-6, "alpha": 0.07, "beta": 0.87, "theta": 0.7, "lam": 0.05}),
    "aparch": ("aparch", {}, {**GJR, "omega": 4e-5, "alpha": 0.08, "gamma": 0.5, "delta": 1.4, "lam": 0.05}),
    "heston-nandi": ("heston-nandi", {}, {"omega": 1e-6, "alpha": 4e-6, "beta": 0.8, "gamma": 190, "lam": 3}),
    "egarch": ("egarch", {}, EGARCH),
    "fiegarch": ("fiegarch", {}, {**EGARCH, "phi": 0.5, "d": 0.45}),
    "figarch": ("figarch", {"truncation": 50}, {"omega": 6e-6, "phi": 0.2, "d": 0.45, "beta": 0.5, "lam": 0}),
    "arfima": ("arfima", {}, {**ARFIMA, "mu": -9.4}),
    "arfimax": ("arfimax", {}, {**ARFIMA, "mu0": -9.5, "mu1": 3, "mu2": 12}),
    "har": ("har", {}, HAR),
    "har-leverage": ("har", {"leverage": True}, {**HAR, "gamma_d": -0.1, "gamma_w": -0.2, "gamma_m": -0.3}),
    "realized-garch": (
        "realized-garch",
        {},
        {"omega": -0.1, "beta": 0.6, "gamma": 0.37, "lam": 0.05, **MEASUREMENT},
    ),
}
CARRY = {"rate": 0.03, "dividend": 0.01}
MARKET = pm.Market(100, **CARRY)
DATED = pm.Market(100, **CARRY, date="2021-12-17", calendar="XNYS")
FRACTION = pm.Market(100, **CARRY, dividends=[pm.Dividend(fraction=0.02, days=4)])
CASH = pm.Market(100, **CARRY, dividends=[pm.Dividend(cash=1.5, days=4), pm.Dividend(fraction=0.01, days=8)])
SIDES, STRIKES = ["put", "put", "call"], [98, 102, 100]
EUROPEAN = pm.Option(SIDES, STRIKES, days=[[5], [21]])
AMERICAN = pm.Option(SIDES, STRIKES, days=10, exercise="american")
BERMUDAN = pm.Option(SIDES, STRIKES, days=10, exercise="bermudan", exercise_days=[3, 6])
PUT = pm.Option("put", 101, days=6, exercise="american")
FLAT = pm.constant_volatility(0.25)
LATTICE, LEAST_SQUARES = pm.Lattice(0.01), pm.LeastSquares(4096, seed=2)


def monte_carlo(paths=4096, **changes):
    """Every setting is spelled out, so that a new default changes nothing here."""
    settings = {"seed": 1, "ems": True, "antithetic": False, "control": False, "sobol": False}
    return pm.MonteCarlo(paths, **settings | changes)


SIMULATION = monte_carlo()


@cache
def history():
    return pd.read_csv(FOLDER / "history.csv", index_col="date", parse_dates=True)


@cache
def quotes():
    """Of the last three days of the history."""
    return pd.read_csv(FOLDER / "quotes.csv", parse_dates=["date", "expiry"])


def last_quotes():
    return quotes()[quotes()["date"] == history().index[-1]]


def model(key):
    name, settings, _ = MODELS[key]
    return pm.get_model(name, **settings)


def process(key, **settings):
    if model(key).shocks == "empirical":
        returns = np.diff(np.log(history()["close"]))[:100]
        settings["residuals"] = (returns - returns.mean()) / returns.std()
    return model(key).specify(MODELS[key][2], variance=1.2e-4, **settings)


def short_fit(key):
    """It ends five days before the history does, which leaves days to update with."""
    return pm.fit(model(key), history()[-256:-5], **CARRY)


def calibration(key, **settings):
    settings = {"loss": "price", "shrinkage": 1.0, "paths": 8192, "seed": 0} | settings
    return pm.calibrate(short_fit(key), last_quotes(), history=history(), **CARRY, **settings)


def study(models=("black-scholes", "smile", "gjr", "har"), **settings):
    return pm.backtest(history(), quotes(), models, window=250, method=SIMULATION, **CARRY, **settings)


def calibrated_study(entry):
    return study({"calibrated": entry}, start=history().index[-1])


# What is recorded of each kind of object. Text is only produced, since its wording is free to change.


def attributes(source, names):
    return {name: getattr(source, name) for name in names.split()}


def saved_again(source):
    with tempfile.TemporaryDirectory() as folder:
        source.save(Path(folder, "saved.json"))
        return pm.load(Path(folder, "saved.json"))


def of_price(price):
    assert len(price.to_frame()) == np.size(price.value)
    return attributes(price, "value stderr implied_vol european exercise_now paths")


def of_american(price):
    boundary = price.boundary
    rows = boundary[["day", "variance", "boundary"]][:: 1 + len(boundary) // 12]
    return {**of_price(price), "boundary": rows}


def of_greeks(greeks):
    assert len(greeks.to_frame()) == np.size(greeks.value)
    return attributes(greeks, "value delta gamma vega theta rho stderr")


def of_paths(paths):
    return attributes(paths, "prices variances observed returns")


def priced(*arguments):
    return of_price(pm.price(*arguments))


def of_model(model):
    names = {name: getattr(model, name) for name in ("name", "mean", "shocks", "options", "parameters")}
    assert model == pm.get_model(model.name, mean=model.mean, shocks=model.shocks, **model.options)
    return {**names, "loglik": pm.fit(model, history()[-251:], **CARRY).loglik}


def of_process(process):
    assert saved_again(process) == process
    later = process.update(history()[-6:], **CARRY)
    return {
        **attributes(process, "params variance states previous_return variance_premium date"),
        "price": pm.price(process, EUROPEAN, pm.Market(100, **CARRY, days_per_year=365), SIMULATION).value,
        "forecast": process.forecast(3, "Q"),
        "updated": attributes(later, "variance states date"),
        "replaced": pm.price(process.replace(variance_premium=0.2), EUROPEAN, MARKET, SIMULATION).value,
    }


def of_saved_and_updated(processes):
    assert all(saved_again(one) == one for one in processes.values())
    return {key: one.update(history()[-6:], **CARRY).variance for key, one in processes.items()}


def of_estimates(fit):
    return {
        **attributes(fit, "params loglik return_loglik aic bic nobs converged at_bounds fixed rv_scale"),
        "next_variance": fit.next_variance,
        "errors": {kind: fit.standard_errors(kind) for kind in ("sandwich", "hessian", "opg")},
    }


def of_fit(fit):
    assert fit.model.name in fit.summary()
    assert saved_again(fit).process == fit.process
    return {
        **of_estimates(fit),
        "variances": fit.variances[::50],
        "residuals": fit.residuals[::50],
        "diagnostics": fit.diagnostics(5)["statistic"],
        "applied": attributes(fit.apply(history()[-300:], **CARRY), "loglik next_variance"),
        "process": of_process(fit.process),
    }


def of_search(calibration):
    return {
        **attributes(calibration, "params free converged at_bounds"),
        **attributes(calibration.process, "variance variance_premium date"),
    }


def of_calibration(calibration):
    assert calibration.process.model.name in calibration.summary()
    assert saved_again(calibration.process) == calibration.process
    return {
        **of_search(calibration),
        **attributes(calibration, "rmse implied_vol_rmse"),
        "errors": calibration.errors[["error", "model_vol", "market_vol"]],
        "price": pm.price(calibration, EUROPEAN, MARKET, SIMULATION).value,
    }


def recalibrated(source, **settings):
    settings = {"free": ["variance", "gamma"], "shrinkage": 1.0, "paths": 8192, "seed": 0} | settings
    return of_search(pm.calibrate(source, last_quotes(), history=history(), **CARRY, **settings))


def of_study(study):
    labels = list(study.models)
    assert all(label in study.summary() for label in labels)
    return {
        "models": labels,
        "prices": study.prices[["market", *labels]][::3],
        "stderr": study.stderr[::3],
        "implied_vols": study.implied_vols[::3],
        "params": study.params,
        "losses": study.losses("market"),
        "failures": len(study.failures),
    }


def of_reported_study(study):
    with tempfile.TemporaryDirectory() as folder:
        for file in (Path(folder, f"study.{kind}") for kind in ("csv", "json", "html")):
            study.save(file)
            assert study.models[-1] in file.read_text(encoding="utf-8")
    return of_study(study)


def of_tables(study):
    return {
        **of_study(study),
        "by_date": study.losses("model", by="date")["rmspe"],
        "ratios": study.ratios([0.98, 1.02], [15]),
        "tests": study.diebold_mariano(lags=0),
        "window": study.settings["window"],
    }


# Numbers


def forecasts(key):
    source = process(key)
    return {
        **{measure: source.forecast(3, measure) for measure in "PQ"},
        "persistence": [source.persistence(measure) for measure in "PQ"],
        "vix": source.vix(3),
        "resting": source.model.specify(source.params).variance if "empirical" not in key else None,
    }


def paths(key):
    return {one: of_paths(pm.simulate(process(key), MARKET, 3, 2, measure=one, seed=4)) for one in "PQ"}


def fitted(key, **settings):
    return of_estimates(pm.fit(model(key), history(), **CARRY, **settings))


def source(key):
    return (
        FLAT if key == "flat" else process("gjr", variance_premium=0.15) if key == "premium" else process(key)
    )


def price_case(key, *arguments):
    return priced(source(key), *arguments)


def greeks_case(key, *arguments):
    return of_greeks(pm.greeks(source(key), *arguments))


def boundary_case(key, method):
    return of_american(pm.price(source(key), PUT, MARKET, method))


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


def quote_cases():
    yield "calibration/heston-nandi", lambda: of_calibration(calibration("heston-nandi", loss="implied-vol"))
    yield "calibration/gjr", lambda: of_search(calibration("gjr"))
    yield "calibration/premium", lambda: of_search(calibration("har", free=["variance_premium"], loss="vega"))
    yield "study/fitted", lambda: of_tables(study())
    yield "study/intraday", lambda: of_study(study(["garch(shocks=t)"], intraday=True, refit=2))
    yield "study/calibrated", lambda: of_study(calibrated_study(calibrated()))


# Files


def calibrated():
    return pm.Calibrated("heston-nandi", free=["variance", "gamma"], loss="vega", shrinkage=2, response=0.8)


def after(names, source):
    """The object once these have been read or called, and so with whatever it caches."""
    for value in attributes(source, names).values():
        if callable(value):
            value()
    return source


def american():
    return pm.price(process("gjr"), PUT, MARKET, LATTICE)


def of_calibrated_from(fit):
    return {**of_fit(fit), "calibrated": recalibrated(fit)}


def of_prior(calibration):
    return {**of_calibration(calibration), "again": recalibrated(calibration, prior=calibration)}


def with_contract(contract):
    return priced(process("gjr"), contract, DATED, SIMULATION)


def with_american(option):
    return priced(FLAT, option, DATED, pm.Tree("crr", 100))


def with_market(market):
    return priced(FLAT, pm.Option(SIDES, STRIKES, days=10, exercise="american"), market, pm.Tree("crr", 100))


def dated_market():
    dividends = [pm.Dividend(cash=1, date="2021-12-22"), pm.Dividend(fraction=0.01, days=7)]
    return pm.Market(100, **CARRY, date="2021-12-17", calendar="XNYS", dividends=dividends)


#: How the release made each object, and how it is used once loaded.
SAVED = {
    "process-specified": (lambda: process("gjr-skew-t", variance_premium=0.1), of_process),
    "process-dated": (lambda: short_fit("gjr-ar1").process, of_process),
    "process-long-memory": (lambda: short_fit("arfimax").process, of_process),
    "process-constant-volatility": (lambda: FLAT, of_process),
    "fit": (lambda: short_fit("heston-nandi"), of_calibrated_from),
    "fit-applied": (lambda: short_fit("realized-garch").apply(history()[-100:-5], **CARRY), of_fit),
}
PICKLED = {
    **SAVED,
    "model": (lambda: model("gjr-t"), of_model),
    "model-with-options": (lambda: model("har-leverage"), of_model),
    # A pickle names the class of each recursion, mean and shock law.
    "every-part": (lambda: {key: process(key) for key in MODELS}, of_saved_and_updated),
    "process-empirical": (lambda: short_fit("gjr-empirical").process, of_process),
    "fit-used": (lambda: after("stderr process summary", short_fit("gjr-t")), of_fit),
    "fit-used-rv": (lambda: after("stderr process summary", short_fit("har")), of_fit),
    "fit-undated": (lambda: pm.fit("garch", returns=np.diff(np.log(history()["close"][:251]))), of_fit),
    "calibration": (lambda: calibration("heston-nandi"), of_prior),
    "study": (lambda: study(["black-scholes", "constant"]), of_reported_study),
    "study-used": (lambda: after("summary", study()), of_tables),
    "price": (lambda: pm.price(process("gjr"), EUROPEAN, FRACTION, SIMULATION), of_price),
    "price-american": (american, of_american),
    "price-american-used": (lambda: after("implied_vol boundary", american()), of_american),
    "price-tree": (lambda: pm.price(FLAT, PUT, dated_market(), pm.Tree("crr", 30)), of_american),
    "greeks": (lambda: pm.greeks(process("gjr"), EUROPEAN, MARKET, SIMULATION), of_greeks),
    "paths": (lambda: pm.simulate(process("har"), MARKET, 3, 2, seed=4), of_paths),
    "option": (lambda: pm.Option(SIDES, STRIKES, expiry="2022-01-21"), with_contract),
    "option-bermudan": (
        lambda: pm.Option(
            "put", 102, expiry="2022-01-21", exercise="bermudan", exercise_dates=["2022-01-05"]
        ),
        with_american,
    ),
    "barrier": (lambda: pm.Barrier("put", 100, days=21, barrier=95, kind="down-and-in"), with_contract),
    "asian": (lambda: pm.Asian("call", 100, days=21), with_contract),
    "digital": (lambda: pm.Digital("call", 100, days=21), with_contract),
    "market": (dated_market, with_market),
    "closed-form": (pm.ClosedForm, partial(price_case, "heston-nandi", EUROPEAN, MARKET)),
    "monte-carlo": (lambda: pm.MonteCarlo(4096, 3), partial(price_case, "gjr", EUROPEAN, MARKET)),
    "monte-carlo-sobol": (
        lambda: monte_carlo(8192, sobol=True),
        partial(price_case, "gjr", EUROPEAN, MARKET),
    ),
    "lattice": (lambda: LATTICE, partial(price_case, "gjr", PUT, MARKET)),
    "least-squares": (lambda: LEAST_SQUARES, partial(price_case, "gjr", PUT, MARKET)),
    "tree": (lambda: pm.Tree("log-trinomial", 50), partial(price_case, "flat", PUT, MARKET)),
    "calibrated": (calibrated, lambda entry: of_study(calibrated_study(entry))),
    "error": (lambda: pm.LimitError("too large"), lambda one: {"is": [type(one) is pm.LimitError, str(one)]}),
}


def pickle_file(name):
    return FOLDER / "pickles" / f"{name}.pickle"


def file_cases():
    for name, (_, use) in PICKLED.items():
        yield f"pickle/{name}", lambda name=name, use=use: use(pickle.loads(pickle_file(name).read_bytes()))
    for name, (_, use) in SAVED.items():
        yield f"saved/{name}", lambda name=name, use=use: use(pm.load(FOLDER / "saved" / f"{name}.json"))


CASES = dict([*model_cases(), *european_cases(), *american_cases(), *quote_cases(), *file_cases()])


def flatten(value, name=""):
    """A list of plain values for each name, such as "errors.opg.beta"."""
    if isinstance(value, Mapping | pd.DataFrame):
        parts = (flatten(part, f"{name}.{key}".lstrip(".")) for key, part in value.items())
        return {key: items for part in parts for key, items in part.items()}
    items = np.ravel(np.asarray(value, object)).tolist()
    return {
        name: [
            str(item.date()) if isinstance(item, pd.Timestamp) else np.array(item).item() for item in items
        ]
    }


def recorded():
    """The numbers by case."""
    files = sorted(FOLDER.glob("numbers/*.json"))
    return {
        f"{file.stem}/{name}": one for file in files for name, one in json.loads(file.read_text()).items()
    }


def store_key():
    """A store is reused only on the same bits, which vary with NumPy's build."""
    logs = np.log(history()["close"].to_numpy())
    return f"{hashlib.sha256(logs.tobytes() + np.exp(logs).tobytes()).hexdigest()[:16]}\n"


# Recording


def write_data():
    truth = pm.get_model("realized-garch", shocks="t").specify({**MODELS["realized-garch"][2], "nu": 8})
    drawn = pm.simulate(truth, MARKET, 600, 1, measure="P", seed=11)
    dates = pd.bdate_range(end="2021-12-17", periods=600, name="date")
    table = pd.DataFrame({"close": drawn.prices[0, 1:], "rv": drawn.observed["rv"][0]}, dates)
    table.to_csv(FOLDER / "history.csv", float_format="%.6g")
    rows = []
    for date, spot in history()["close"][-3:].items():
        strikes = np.round(spot * np.linspace(0.96, 1.03, 5), 1)
        sides = np.where(strikes < spot, "put", "call")
        for expiry in ("2021-12-31", "2022-01-21"):
            option, market = pm.Option(sides, strikes, expiry=expiry), pm.Market(spot, **CARRY, date=date)
            prices = pm.black_scholes(0.15 - 0.5 * np.log(strikes / spot), option, market).round(3)
            terms = {"date": date, "expiry": expiry, "type": sides, "strike": strikes}
            rows.append(pd.DataFrame({**terms, "price": prices, "underlying": spot}))
    pd.concat(rows).to_csv(FOLDER / "quotes.csv", index=False)


def write_missing_files():
    for name in ("numbers", "pickles", "saved"):
        (FOLDER / name).mkdir(parents=True, exist_ok=True)
    if not (FOLDER / "history.csv").exists():
        write_data()
    # Objects of pandas alone, which tell whether the installed pandas reads the recording one's pickles.
    makers = {"pandas": lambda: (history()[:2], quotes()[:2], history().index[0])}
    for name, make in (makers | {name: make for name, (make, _) in PICKLED.items()}).items():
        if not pickle_file(name).exists():
            pickle_file(name).write_bytes(pickle.dumps(make()))
    for name, (make, _) in SAVED.items():
        if not (file := FOLDER / "saved" / f"{name}.json").exists():
            make().save(file)
    if not (FOLDER / "store").exists():
        study(store=FOLDER / "store")
        (FOLDER / "store-key.txt").write_text(store_key())


def write_numbers(patterns):
    numbers = recorded()
    for pattern in patterns:
        names = [name for name in CASES if fnmatchcase(name, pattern)] or sys.exit(f"no case is {pattern!r}")
        for name in names:
            numbers[name] = {
                key: [float(f"{item:.12g}") if isinstance(item, float) else item for item in items]
                for key, items in flatten(CASES[name]()).items()
            }
    groups = {}
    for name in filter(numbers.get, CASES):
        group, case = name.split("/")
        groups.setdefault(group, []).append(f"{json.dumps(case)}: {json.dumps(numbers[name])}")
    for group, lines in groups.items():
        (FOLDER / "numbers" / f"{group}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore", pm.PymodelsWarning)
    print(f"Recording from {Path(pm.__file__).parent}")
    write_missing_files()
    write_numbers(sys.argv[1:])
