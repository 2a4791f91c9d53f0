import numpy as np
import pandas as pd
import pytest

from pymodels.data.checks import check_closes, check_rate, check_realized, check_returns
from pymodels.errors import InputError, PymodelsWarning
from tests.shared import shared_file

pytestmark = pytest.mark.filterwarnings("error")

RNG = np.random.default_rng(0)
VARIANCE = 1e-4 * np.exp(RNG.normal(0, 0.9, 1000))
RETURNS = np.sqrt(VARIANCE) * RNG.normal(size=1000)
CLOSES = 100 * np.exp(np.cumsum(RETURNS))
WILD = {
    "thin": np.where(RNG.random(1000) < 0.6, 0, RETURNS),
    "crash": np.append(RETURNS[:12], np.log(0.75)),
    "crypto": 0.05 * RNG.standard_t(4, 1000),
    "flat": np.zeros(20),
    "empty": np.zeros(0),
}


@pytest.mark.parametrize("name", WILD)
def test_wild_markets_pass(name):
    assert np.array_equal(check_returns(WILD[name]), WILD[name])
    assert len(check_closes(np.exp(np.cumsum(WILD[name])))) == len(WILD[name])


@pytest.mark.parametrize(
    ("check", "values", "message"),
    [
        (check_closes, RETURNS, "look like returns"),
        (check_closes, [1, 2, 0, 3], "positive.*0 at position 2"),
        (check_closes, [0] * 9, "positive"),
        (check_closes, [1, np.nan], "position 1 is missing"),
        (check_closes, ["a"], "real numbers"),
        (check_closes, np.ones((3, 2)), "one series"),
        (check_returns, 100 * RETURNS, "percent"),
        (check_returns, 30 * RETURNS, "percent"),
        (check_returns, 100 * WILD["thin"], "percent"),
        (check_returns, CLOSES, "look like prices"),
        (check_returns, [0.01, np.inf], "infinite"),
    ],
)
def test_wrong_series_are_named(check, values, message):
    with pytest.raises(InputError, match=message):
        check(values)


@pytest.mark.parametrize("name", ["aapl", "jpm", "sp500", "nikkei225", "dax", "wig20", "etf50", "vix"])
def test_real_crashes_and_earnings_are_no_splits(name):
    closes = pd.read_csv(shared_file(f"data/{name}_daily.csv"))["close"].dropna().to_numpy()
    for day in np.flatnonzero(np.abs(np.diff(np.log(closes))) > 0.15)[:20]:
        for later in (1, 2, 3, 4, 10, len(closes)):
            check_closes(closes[: day + 1 + later])


@pytest.mark.parametrize("ratio", [2, 3 / 2, 4 / 3, 5 / 4, 4 / 5, 3 / 4, 2 / 3, 0.1])
def test_a_split_warns_with_its_date(ratio):
    closes = np.append(CLOSES[:10], CLOSES[10:] / ratio)
    with pytest.warns(PymodelsWarning, match="2020-01-11, which looks like a split"):
        check_closes(closes, pd.date_range("2020-01-01", periods=1000))


@pytest.mark.parametrize("share", [1, 1 / 3, 1.5])
def test_realized_variance_of_part_of_the_day_passes_with_gaps(share):
    rv = np.where(np.arange(1000) % 7, share * VARIANCE, np.nan)
    np.testing.assert_array_equal(check_realized(rv, RETURNS), rv)


def test_an_overnight_crash_is_not_a_unit_error():
    assert len(check_realized(VARIANCE[:20] / 10, np.append(RETURNS[:19], -0.3))) == 20


@pytest.mark.parametrize(
    ("rv", "message"),
    [
        (1e4 * VARIANCE, "as if it is in percent squared"),
        (252 * VARIANCE, "as if it is annualised"),
        (np.sqrt(VARIANCE / 2), "as if it is a volatility, not"),
        (np.sqrt(252 * VARIANCE), "as if it is an annualised volatility"),
        (VARIANCE / 1e4, "other units"),
        (np.log(VARIANCE), "negative.*logarithms"),
        (np.append(VARIANCE[1:], 0), "zero.*position 999"),
    ],
)
def test_other_units_are_named(rv, message):
    with pytest.raises(InputError, match=message):
        check_realized(rv, RETURNS)


def test_rates():
    for fine in (0, -0.005, [0.01, 0.2], []):
        check_rate("rate", fine)
    with pytest.raises(InputError, match=r"rate=5 means 500%.*0\.05"):
        check_rate("rate", [0.01, 5])
    with pytest.raises(InputError, match="finite"):
        check_rate("rate", np.nan)
    with pytest.warns(PymodelsWarning, match=r"write 0\.005"):
        check_rate("dividend", 0.5)
