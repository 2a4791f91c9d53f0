import csv
import math
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from pymodels.data.export import to_csv_text
from pymodels.data.history import read_history
from pymodels.data.intraday import read_intraday
from pymodels.data.realized import realized_measures
from pymodels.errors import InputError, PymodelsWarning
from tests.shared import shared_file

pytestmark = pytest.mark.filterwarnings("error")

# New York's clocks go forward on the Sunday in between.
DAYS = ["2024-03-07", "2024-03-08", "2024-03-11", "2024-03-12"]


def bars(days=DAYS, spells=(("09:30", "15:59"),)):
    """One-minute bars stamped at their start, with a variance of 1e-7 a minute."""
    times = [
        pd.date_range(f"{day} {start}", f"{day} {end}", freq="min") for day in days for start, end in spells
    ]
    index = times[0].append(times[1:])
    path = 100 * np.exp(np.cumsum(np.random.default_rng(1).normal(0, math.sqrt(0.5e-7), 2 * len(index))))
    return pd.DataFrame({"open": path[::2], "close": path[1::2]}, index=index)


def loop_returns(rows, start, end, step):
    """Previous-tick returns from (minute of the day, open, close) rows."""
    rows = [row for row in rows if start <= row[0] < end]
    prices = [rows[0][1]]
    for minute in [*range(start + step, end, step), end]:
        prices.append(([rows[0][1]] + [close for begun, _, close in rows if begun < minute])[-1])
    return [math.log(after / before) for before, after in pairwise(prices)], prices


def minutes(frame, day):
    return [(60 * time.hour + time.minute, *prices) for time, *prices in frame.loc[day].itertuples()]


@pytest.mark.parametrize("step", [1, 5, 7, 65])
def test_tokyo_with_missing_minutes_matches_a_loop(step):
    prices = bars(spells=[("08:50", "15:10")])
    prices = prices[np.random.default_rng(2).random(len(prices)) > 0.05]
    result = realized_measures(prices, calendar="XTKS", interval=step, lags=3)
    last_close = math.nan
    for day in DAYS:
        (am, am_prices), (pm, pm_prices) = (
            loop_returns(minutes(prices, day), *spell, step) for spell in ((540, 690), (750, 900))
        )
        plain = sum(r * r for r in am + pm)
        pairs = [
            (a * b, abs(i - j)) for part in (am, pm) for i, a in enumerate(part) for j, b in enumerate(part)
        ]
        expected = {
            "close": pm_prices[-1],
            "rv": plain,
            "bartlett": sum(product * max(0, 1 - lag / 4) for product, lag in pairs),
            "bipower": math.pi / 4 * sum(abs(product) for product, lag in pairs if lag == 1),
            "whole_day": plain
            + math.log(am_prices[0] / last_close) ** 2
            + math.log(pm_prices[0] / am_prices[-1]) ** 2,
        }
        assert result.loc[day, list(expected)].to_dict() == pytest.approx(
            expected, rel=1e-9, abs=0, nan_ok=True
        )
        last_close = pm_prices[-1]


@pytest.mark.parametrize(("year", "partial"), [(2024, ["2024-12-19"]), (2026, [])])
def test_real_minutes_match_a_loop(year, partial):
    path, days = shared_file(f"data/spx_1min_{year}.csv"), {}
    for row in csv.DictReader(path.read_text().splitlines()):
        stamp = row["timestamp"]
        minute = 60 * int(stamp[11:13]) + int(stamp[14:16])
        days.setdefault(stamp[:10], []).append((minute, float(row["open"]), float(row["close"])))
    result = realized_measures(read_intraday(path), calendar="XNYS")
    expected = [sum(r * r for r in loop_returns(rows, 570, 960, 5)[0]) for rows in days.values()]
    np.testing.assert_allclose(result["plain"], expected, rtol=1e-9)
    assert result.index[result["partial"]].strftime("%Y-%m-%d").tolist() == partial
    assert result["rv"].isna().equals(result["partial"])


def test_measures_estimate_what_they_should():
    prices = bars(pd.bdate_range("2024-01-01", periods=200).date)["close"]
    truth, options = 389e-7, {"hours": "09:30-16:00", "interval": 1, "lags": 10}
    clean = realized_measures(prices, **options).mean()
    assert clean[["plain", "bartlett", "bipower"]].tolist() == pytest.approx([truth] * 3, rel=0.04)
    noise = np.exp(np.random.default_rng(3).normal(0, math.sqrt(0.5e-7), len(prices)))
    noisy = realized_measures(prices * noise, **options).mean()
    # Noise doubles plain RV; the kernel keeps 1 / (lags + 1) of that bias.
    assert noisy[["plain", "bartlett"]].tolist() == pytest.approx([2 * truth, truth * 12 / 11], rel=0.04)


@pytest.mark.parametrize(
    ("clock", "options"),
    [
        (lambda frame: frame.tz_convert("Asia/Tokyo"), {"calendar": "XNYS"}),
        (lambda frame: frame.tz_convert(None), {"calendar": "XNYS", "timezone": "UTC"}),
        (lambda frame: frame.tz_convert("UTC"), {"hours": "9:30-16:00", "timezone": "America/New_York"}),
        (lambda frame: frame, {"hours": [("09:30", "16:00")]}),
        (lambda frame: frame.tz_localize(None), {"hours": ("09:30", "16:00"), "calendar": "weekdays"}),
        (lambda frame: frame[::-1], {"calendar": "XNYS", "hours": "09:30-16:00"}),
        (lambda frame: frame.shift(freq="min"), {"calendar": "XNYS"}),
    ],
)
def test_clocks_and_stamps_do_not_matter(clock, options):
    prices = bars()
    result = realized_measures(clock(prices.tz_localize("America/New_York")), **options)
    pd.testing.assert_frame_equal(result, realized_measures(prices, calendar="XNYS"))


@pytest.mark.parametrize(("shift", "stamps"), [(0, None), (1, "end")])
def test_bars_outside_hours_change_nothing(shift, stamps):
    prices = bars([*DAYS[:2], "2024-03-09", *DAYS[2:]], [("08:00", "17:00")])
    inside = prices.between_time("09:30", "15:59").drop(prices.loc["2024-03-09"].index, errors="ignore")
    result = realized_measures(prices.shift(shift, freq="min"), calendar="XNYS", stamps=stamps)
    pd.testing.assert_frame_equal(result, realized_measures(inside, calendar="XNYS"))


def test_early_closes_and_old_lunch_hours_are_whole_days():
    half = realized_measures(bars(["2024-11-29"], [("09:30", "12:59")]), calendar="XNYS")
    tokyo = realized_measures(bars(["2005-03-01"], [("09:00", "10:59"), ("12:30", "14:59")]), calendar="XTKS")
    assert [*half["coverage"], *tokyo["coverage"]] == [1, 1]


def test_a_closing_auction_is_the_close():
    prices = bars(["2024-03-07"], [("09:00", "11:29"), ("12:30", "15:00")])
    prices.iloc[-1] = 101.0
    assert realized_measures(prices, calendar="XTKS")["close"].tolist() == [101]


def test_an_overnight_session_belongs_to_the_day_it_ends():
    prices = bars(["2024-03-05", "2024-03-06"], [("00:00", "23:59")])["2024-03-05 18:00":"2024-03-06 16:59"]
    result = realized_measures(prices, hours="18:00-17:00")
    assert result["coverage"].to_dict() == {pd.Timestamp("2024-03-06"): 1}


def test_partial_days_keep_their_close_and_survive_a_file(save):
    prices = bars()
    prices = prices.drop(prices["2024-03-08 14:00":"2024-03-08 16:00"].index)
    result = realized_measures(prices, calendar="XNYS", measure="whole-day")
    assert result["partial"].tolist() == [False, True, False, False]
    assert result["coverage"].iloc[1] == pytest.approx(270 / 390)
    # The first day has no night before it, and the third no close before it.
    assert result["rv"].isna().tolist() == [True, True, True, False]
    assert realized_measures(prices, calendar="XNYS", min_coverage=0.5)["rv"].notna().all()
    for text in (to_csv_text(result), result.to_csv()):
        pd.testing.assert_frame_equal(read_history(save(text)), result.astype(float), check_exact=True)


def test_missing_days_and_wrong_clocks_warn():
    with pytest.warns(PymodelsWarning, match="first on 2024-03-08"):
        result = realized_measures(bars(DAYS[::2]), calendar="XNYS")
    assert result["whole_day"].isna().all()
    with pytest.warns(PymodelsWarning, match="4 of 4 days are partial.*timezone="):
        realized_measures(bars().shift(5, freq="h"), calendar="XNYS")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"calendar": None}, "calendar=.*hours="),
        ({"hours": "9-16"}, "hours="),
        ({"hours": "09:00-12:00,11:00-15:00"}, "hours="),
        ({"hours": "01:00-02:00"}, "No price lies within"),
        ({"timezone": "Mars/Olympus"}, "time zone"),
        ({"interval": "30s"}, "1 minutes apart"),
        ({"interval": "often"}, "interval="),
        ({"interval": 0}, "interval="),
        ({"measure": "parzen"}, "measure="),
        ({"lags": -1}, "lags="),
        ({"min_coverage": 90}, "min_coverage="),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        realized_measures(bars(), **{"calendar": "XNYS", **options})
