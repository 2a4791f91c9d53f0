from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pymodels as pm
from tests.shared import shared_file

FLAT = "price --volatility 0.2 --spot 100 --rate 0.05"
NGARCH = {"omega": 1e-5, "alpha": 0.1, "beta": 0.8, "theta": 0.3, "lam": 0.2}
GIVEN = "--model ngarch --params " + ",".join(f"{name}={value}" for name, value in NGARCH.items())


def values(document, column="value"):
    return [row[column] for row in document["prices"]]


def test_from_the_nikkei_to_a_chain(cli):
    file = shared_file("data/nikkei225_daily.csv")
    text = cli.text(
        f"price {file} --model gjr --type put --days 21,63 --moneyness 0.9,1,1.1 --rate 0.01 --dividend 0.015"
    )
    assert all(word in text for word in ("gamma", "std. error", "stderr", "implied_vol"))
    assert sum(line.startswith("put") for line in text.splitlines()) == 6


def test_price_is_the_librarys(cli, history):
    found = cli.json(
        "price prices.csv --model egarch --type put --days 5,10 --moneyness 0.98,1 --rate 0.01 "
        "--dividend 0.02"
    )
    fit, spot = pm.fit("egarch", history, rate=0.01, dividend=0.02), history["close"].iloc[-1]
    option = pm.Option("put", spot * np.array([0.98, 1]), days=[[5], [10]])
    wanted = pm.price(fit, option, pm.Market(spot, 0.01, 0.02))
    assert values(found) == pytest.approx(wanted.value.ravel(), rel=1e-5)
    assert values(found, "implied_vol") == pytest.approx(wanted.implied_vol.ravel(), rel=1e-5)
    assert values(found, "days") == [5, 5, 10, 10]


def test_black_scholes_by_hand(cli):
    found = cli.json(f"{FLAT} --years 1")
    assert values(found) == pytest.approx([10.450584, 5.573526])
    assert found["method"] == {"name": "closed-form"}


def test_method_settings_reach_the_method(cli):
    found = cli.json(
        f"price {GIVEN} --variance 1e-4 --spot 50 --strike 48 --type put --days 10 --days-per-year 365 "
        "--rate 0.05 --method monte-carlo --paths 2000 --seed 3 --no-ems --antithetic --control"
    )
    process = pm.get_model("ngarch").specify(NGARCH, variance=1e-4)
    method = pm.MonteCarlo(2000, 3, ems=False, antithetic=True, control=True)
    wanted = pm.price(process, pm.Option("put", 48, days=10), pm.Market(50, 0.05, days_per_year=365), method)
    assert (values(found), values(found, "stderr")) == ([wanted.value], [wanted.stderr])


def test_a_setting_alone_changes_the_default_method(cli):
    method = cli.json(f"price {GIVEN} --spot 50 --days 2 --seed 3")["method"]
    assert (method["name"], method["seed"], method["sobol"]) == ("monte-carlo", 3, True)


def test_expiry_dates_count_the_exchanges_days(cli):
    line = "price prices.csv --volatility 0.2 --type put --expiry 2024-01-19"
    assert values(cli.json(line), "days") == [15]
    # New Year's Day and Martin Luther King Day.
    assert values(cli.json(f"{line} --calendar XNYS"), "days") == [13]


def test_an_earlier_date_sees_no_later_day(cli, history):
    found = cli.json("price prices.csv --model heston-nandi --days 5 --date 2023-06-30")
    assert found["model"]["date"] == "2023-06-30"
    assert found["market"]["spot"] == pytest.approx(history["close"]["2023-06-30"])


def test_a_saved_fit_is_brought_up_to_date(cli, history):
    cli.text("fit prices.csv --model heston-nandi --until 2023-06-30 --save fit.json")
    found = cli.json("price prices.csv --load fit.json --days 5")["model"]
    assert found["next_variance"] == pytest.approx(pm.load("fit.json").process.update(history).variance)
    stale = "price --load fit.json --spot 100 --days 5 --date"
    assert "Warning: the model's state is that of 2023-06-30" in cli.run(f"{stale} 2023-12-29").stderr
    assert "change --date" in cli.error(f"{stale} 2023-01-03")


def test_given_parameters_take_their_state_from_the_file(cli, history):
    found = cli.json(f"price prices.csv {GIVEN} --days 2")["model"]
    assert found["params"] == NGARCH
    assert found["next_variance"] == pytest.approx(pm.fit("ngarch", history, fixed=NGARCH).next_variance)


@pytest.mark.parametrize(
    ("flags", "contract"),
    [
        ("digital", pm.Digital("put", 100, days=5)),
        ("asian", pm.Asian("put", 100, days=5)),
        ("down-and-out --barrier 97", pm.Barrier("put", 100, days=5, barrier=97, kind="down-and-out")),
    ],
)
def test_exotics(cli, flags, contract):
    wanted = pm.price(pm.constant_volatility(0.2), contract, pm.Market(100, 0.05)).value
    assert values(cli.json(f"{FLAT} --type put --days 5 --payoff {flags}")) == [wanted]


def test_an_american_with_greeks_and_its_boundary(cli):
    line = f"price {GIVEN} --spot 50 --rate 0.05 --type put --strike 50,60 --days 10 --exercise american"
    line += " --greeks"
    found = cli.json(f"{line} --boundary boundary.csv --plot-boundary boundary.png")
    process, option = (
        pm.get_model("ngarch").specify(NGARCH),
        pm.Option("put", [50, 60], days=10, exercise="american"),
    )
    wanted, slopes = (one(process, option, pm.Market(50, 0.05)) for one in (pm.price, pm.greeks))
    assert values(found) == list(wanted.value)
    assert values(found, "exercise_now") == [False, True]
    assert (values(found, "gamma"), values(found, "rho_stderr")) == (
        list(slopes.gamma),
        list(slopes.stderr["rho"]),
    )
    np.testing.assert_allclose(pd.read_csv("boundary.csv")["boundary"], wanted.boundary["boundary"])
    assert Path("boundary.png").stat().st_size > 1000
    assert {"premium", "exercise_now", "vega"} <= set(cli.text(line).split())


@pytest.mark.parametrize(
    ("flags", "method"),
    [
        ("--tolerance 0.01", pm.Lattice(0.01)),
        ("--method least-squares --paths 5000 --seed 2", pm.LeastSquares(5000, 2)),
        ("--method log-trinomial --steps 60 --dx 0.02", pm.Tree("log-trinomial", 60, dx=0.02)),
        ("--method crr --steps 6 --up 1.1 --interest simple", pm.Tree("crr", 6, up=1.1, interest="simple")),
    ],
)
def test_a_bermudan_with_dividends_by_each_method(cli, flags, method):
    found = cli.json(
        f"{FLAT} --type put --days 30 --exercise bermudan --exercise-days 10,20 --date 2024-01-02 "
        f"--cash-dividends 5=1.5 --fraction-dividends 2024-01-23=0.01 {flags}"
    )
    dividends = [pm.Dividend(cash=1.5, days=5), pm.Dividend(fraction=0.01, date="2024-01-23")]
    market = pm.Market(100, 0.05, date="2024-01-02", dividends=dividends)
    option = pm.Option("put", 100, days=30, exercise="bermudan", exercise_days=[10, 20])
    assert values(found) == [pm.price(pm.constant_volatility(0.2), option, market, method).value]


def test_it_writes_and_draws(cli):
    found = cli.json(f"{FLAT} --days 21 --moneyness 0.9,1 --output chain.csv --plot chain.svg")
    assert list(pd.read_csv("chain.csv")["value"]) == pytest.approx(values(found))
    assert "<svg" in Path("chain.svg").read_text()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("price --days 5", "give a file of closes"),
        ("price --volatility 0.2 --days 5", "give --spot"),
        ("price --volatility 20 --spot 1 --days 5", "give 0.2"),
        (FLAT, "--days, --expiry and --years"),
        (f"{FLAT} --days 5 --years 1", "--days, --expiry and --years"),
        (f"{FLAT} --days soon", "takes numbers"),
        (f"{FLAT} --days nan", "finite"),
        (f"{FLAT} --expiry 2030-01-18", "--date"),
        (f"{FLAT} --days 5 --strike=-1", "above 0"),
        (f"{FLAT} --days 5 --moneyness 90", "such as 0.9"),
        (f"{FLAT} --days 5 --moneyness 1 --strike 1", "not both"),
        (f"{FLAT} --days 5 --type straddle", "'call' or 'put'"),
        (f"{FLAT} --days 5 --barrier 90", "--payoff"),
        (f"{FLAT} --days 5 --payoff asian --exercise american", "no early exercise"),
        (f"{FLAT} --days 5 --payoff asian --greeks", "calls and puts"),
        (f"{FLAT} --days 5 --exercise bermudan", "as in --exercise-days 21,42"),
        (f"{FLAT} --days 5 --boundary boundary.csv", "--exercise american"),
        ("price prices.csv --days 5 --exercise american --boundary prices.csv", "would overwrite"),
        (f"{FLAT} --days 5 --exercise american --method monte-carlo", "use --method lattice"),
        (f"{FLAT} --days 5 --cash-dividends 40", "NAME=VALUE"),
        (f"{FLAT} --days 5 --method guess", "monte-carlo"),
        (f"{FLAT} --days 5 --method closed-form --paths 100", "--paths is not a setting"),
        (f"{FLAT} --days 5 --model gjr", "--model has no effect with --volatility"),
        (f"{FLAT} --days 5 --window 100", "--window has no effect without a file"),
        (f"{FLAT} --days 5 --load fit.json", "give one of them"),
        ("price --params omega=1e-6 --spot 1 --days 5", "alpha is missing"),
        ("price prices.csv --params omega=1e-6 --days 5", "alpha is missing"),
        (f"price {GIVEN} --spot 1 --days 5 --variance 4", "daily variance"),
    ],
)
def test_bad_input_gets_a_message(cli, line, message):
    assert message in cli.error(line)
