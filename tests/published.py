"""Our figures beside published ones. The tests assert them, and `examples/validation.py` prints them.

Each check takes a function that locates a file of market data.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import pymodels as pm
from tests.shared import reference

PRECISE = pm.MonteCarlo(1 << 18, sobol=True)


@dataclass(frozen=True)
class Row:
    what: str
    published: float
    ours: float
    tolerance: float

    @property
    def agrees(self):
        return abs(self.ours - self.published) <= self.tolerance


def _rows(names, published, ours, tolerances):
    return map(Row, names, published, ours, np.broadcast_to(tolerances, len(names)))


def duan_1995(locate):
    """Duan (1995), Table 4.1: GARCH calls, times 10,000"""
    table = reference("duan1995_table4_1")
    given = table["parameters"]
    params = {
        "omega": given["alpha0"],
        "alpha": given["alpha1"],
        "beta": given["beta1"],
        "lam": given["lambda"],
    }
    spots, resting = np.array(given["S_over_K"]), params["omega"] / (1 - params["alpha"] - params["beta"])
    for row in table["published"]:
        process = pm.get_model("garch").specify(params, variance=row["vol_ratio"] ** 2 * resting)
        calls = pm.Option("call", 1 / spots, days=row["days"])
        result = pm.price(process, calls, pm.Market(1, days_per_year=365), pm.MonteCarlo(tolerance=1e-5))
        names = [f"{row['days']} days, volatility x {row['vol_ratio']}, S/K {spot:g}" for spot in spots]
        yield from _rows(names, row["call"], 1e4 * spots * result.value, 1.5)


def duan_simonato_2001(locate):
    """Duan and Simonato (2001): NGARCH European puts, as published and as recomputed by Fourier inversion"""
    table = reference("duan_simonato2001_puts")
    params = {"omega": 1e-5, "alpha": 0.1, "beta": 0.8, "theta": 0.3, "lam": 0.2}
    strikes, days = ([row[key] for row in table["published"]] for key in ("K", "days"))
    market = pm.Market(50, 0.05, days_per_year=365)
    result = pm.price(
        pm.get_model("ngarch").specify(params), pm.Option("put", strikes, days=days), market, PRECISE
    )
    # The recomputed values are rounded to four places.
    for source, tolerance in (("published", 0.02), ("recomputed", 4 * result.stderr + 5e-5)):
        names = [f"{row['days']} days, K {row['K']:g}, {source}" for row in table[source]]
        yield from _rows(names, [row["european"] for row in table[source]], result.value, tolerance)


def duan_simonato_asian(locate):
    """Duan and Simonato (1998), Table 5: a GARCH Asian call"""
    table = reference("duan_simonato1998_table5_cell")
    process = pm.get_model("garch").specify({"omega": 1e-5, "alpha": 0.2, "beta": 0.7, "lam": 0.01})
    market, method = pm.Market(100, 0.1, days_per_year=365), pm.MonteCarlo(1 << 21, sobol=True)
    value = pm.price(process, pm.Asian("call", 111.11, days=30), market, method).value
    yield Row("30 days, K 111.11", table["published"]["mean"], value, 5e-4)


def stentoft_2005(locate):
    """Stentoft (2005), Table 5: European puts (the American price less its premium)"""
    for name in ("garch", "figarch"):
        table = reference(f"stentoft2005_table5_{name}")
        model, given, rows = pm.get_model(name), table["parameters"], table["published"]
        params = {key: given[key] for key in model.parameters[1:-1]} | {
            "omega": given["omega"] / 1e4,
            "lam": given["lambda"],
        }
        puts = pm.Option("put", [row["K"] for row in rows], days=[row["days"] for row in rows])
        values = pm.price(model.specify(params, variance=0.25**2 / 252), puts, pm.Market(100, 0.06)).value
        names = [f"{name}, {row['days']} days, K {row['K']:g}" for row in rows]
        yield from _rows(
            names, [row["american"] - row["early_exercise_premium"] for row in rows], values, 0.007
        )


def heston_nandi(locate):
    """Heston and Nandi (2000), and the example of fOptions: by closed form and by simulation"""
    paper, example = (reference(name) for name in ("heston_nandi2000_appendix", "heston_nandi_foptions"))
    stationary = (2.3e-6 + 2.9e-6) / (1 - 0.85 - 2.9e-6 * 184.25**2)
    cases = [
        (paper, 0.15**2 / 252, pm.Option("call", 100, days=[50, 100]), 1e-3),
        (example, stationary, pm.Option(["call", "put"] * 2, [100, 100, 90, 90], days=252), 1e-5),
    ]
    for table, variance, options, tolerance in cases:
        given = table["parameters"]
        params = {key: given[key] for key in ("omega", "alpha", "beta", "gamma")} | {"lam": given["lambda"]}
        process, market = (
            pm.get_model("heston-nandi").specify(params, variance=variance),
            pm.Market(100, given["r"]),
        )
        for label, method in (("closed form", pm.ClosedForm()), ("simulated", PRECISE)):
            result = pm.price(process, options, market, method)
            names = [f"{name.replace('_', ' ')}, {label}" for name in table["published"]][: len(result.value)]
            yield from _rows(names, table["published"].values(), result.value, tolerance + 4 * result.stderr)


def haug(locate):
    """Haug (1998): Black-Scholes-Merton"""
    for row in reference("haug_european")["published"]:
        option, market = (
            pm.Option(row["type"], row["K"], years=row["T"]),
            pm.Market(row["S"], row["r"], row["q"]),
        )
        name = f"{row['type']}, S {row['S']:g}, K {row['K']:g}, {row['T']:g} years, volatility {row['vol']:g}"
        yield Row(
            name, row["value"], pm.price(pm.constant_volatility(row["vol"]), option, market).value, 1e-4
        )


def fiorentini_calzolari_panattoni(locate):
    """Fiorentini, Calzolari and Panattoni (1996): GARCH on the mark and the pound, in percent"""
    table = reference("fcp1996_garch")
    returns = pd.read_csv(locate("data/dem_gbp_returns.csv"))["return_pct"] / 100
    fit = pm.fit(pm.get_model("garch", mean="constant"), returns=returns)
    sets = {
        "coef": fit.params,
        "se_hessian": fit.standard_errors("hessian"),
        "se_opg": fit.standard_errors("opg"),
        "se_robust": fit.stderr,
    }
    order, units = table["parameters"]["order"], np.array([100, 1e4, 1, 1])
    for key, ours in sets.items():
        published, label = (
            table["published"][key],
            key.replace("se_", "error by ").replace("coef", "estimate"),
        )
        tolerance = np.abs(published) * (1e-5 if key == "coef" else 1e-4)
        yield from _rows(
            [f"{name}, {label}" for name in order],
            published,
            units * [ours[name] for name in order],
            tolerance,
        )
    yield Row("log-likelihood", table["published"]["loglik"], fit.loglik - fit.nobs * np.log(100), 1e-5)


def laurent(locate):
    """Laurent (2004): APARCH on the Nikkei 225, in percent"""
    table = reference("laurent_aparch_nikkei")
    returns = pd.read_csv(locate("data/nikkei_laurent_returns.csv"))["return_pct"] / 100
    ours = dict(pm.fit(pm.get_model("aparch", mean="constant"), returns=returns).params)
    ours |= {"mu": 100 * ours["mu"], "omega": ours["omega"] * 100 ** ours["delta"]}
    order = table["parameters"]["order"]
    yield from _rows(order, table["published"]["coef"], [ours[name] for name in order], 5e-5)


def hansen_huang_shek(locate):
    """Hansen, Huang and Shek (2012): Realized GARCH(1,2) on SPY, in percent"""
    table = reference("hansen_huang_shek_spy")
    days = pd.read_csv(locate("data/spyreal_rugarch.csv"))[3:1495]
    model = pm.get_model("realized-garch", mean="zero", q=2)
    p, shift = (
        pm.fit(model, returns=days["spy_oc"], observed={"rv": days["spy_rk"] / 100}).params,
        np.log(1e4),
    )
    omega = p["omega"] + shift * (1 - p["beta"] - p["gamma"] - p["gamma2"])
    ours = [
        omega,
        p["gamma"],
        p["gamma2"],
        p["beta"],
        p["xi"] + shift * (1 - p["phi"]),
        p["phi"],
        p["tau1"],
        p["tau2"],
        p["sigma"] ** 2,
    ]
    yield from _rows(table["parameters"]["order"][1:], table["published"]["coef"][1:], ours, 0.01)


def nile(locate):
    """Beran (1994): the fractional order of the Nile's minima"""
    level = pd.read_csv(locate("data/nile_minima.csv"))["level"].to_numpy()
    # The series stands in for ln RV, beside returns that the fit of d never sees.
    rv = 1e-4 * np.exp((level - level.mean()) / 200)
    returns = np.sqrt(rv) * (-1.0) ** np.arange(len(rv))
    fit = pm.fit("arfima", returns=returns, observed={"rv": rv}, fixed={"theta": 0})
    yield Row("d", reference("nile_minima")["published"]["arfima_whittle_H"] - 0.5, fit.params["d"], 0.015)


def dax_surface(locate):
    """The DAX surface of 5 July 2002: squared errors of GJR in volatility points, beside QuantLib's"""
    table = reference("quantlib_dax_surface")
    given, today = table["parameters"], pd.Timestamp("2002-07-05")
    days, strikes = np.array([14, 42, 77]), np.array(given["K"][3:10])[:, None]
    rates = np.interp(days, given["days"], given["zero_rates"])
    market = pm.Market(given["S"], date=today, calendar="XETR")
    calls = pm.Option("call", strikes, expiry=today + pd.to_timedelta(days, "D"), rate=rates)
    prices = pm.black_scholes(np.array(table["published"]["implied_vol"])[3:10, :3], calls, market)
    columns = {
        name: np.broadcast_to(getattr(calls, name), prices.shape).ravel()
        for name in ("expiry", "strike", "rate")
    }
    quotes = pd.DataFrame({"date": today, "type": "call", **columns, "price": prices.ravel()})
    start = {name.replace("lambda", "lam"): value for name, value in given["start"].items()}
    result = pm.calibrate(
        pm.get_model("gjr").specify(start),
        quotes,
        loss="implied-vol",
        spot=given["S"],
        calendar="XETR",
        paths=1 << 15,
    )
    yield Row(
        "21 quotes",
        table["recomputed"]["quantlib_1_44_sse"],
        21 * (100 * result.implied_vol_rmse) ** 2,
        np.inf,
    )


PRICES = [duan_1995, duan_simonato_2001, duan_simonato_asian, stentoft_2005, heston_nandi, haug]
ESTIMATES = [fiorentini_calzolari_panattoni, laurent, hansen_huang_shek, nile]
