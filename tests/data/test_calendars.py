import datetime as dt

import numpy as np
import pandas as pd
import pytest

from pymodels.data.calendars import sessions
from pymodels.errors import InputError
from tests.shared import shared_file


def test_both_ends_count_and_holidays_do_not():
    days = sessions("XNYS", "2024-07-03", "2024-07-08")
    assert days.strftime("%d").tolist() == ["03", "05", "08"]
    assert days.tz is None


@pytest.mark.parametrize(
    "start",
    ["2024-07-03", dt.date(2024, 7, 3), np.datetime64("2024-07-03"), pd.Timestamp("2024-07-03 23:00-04:00")],
)
def test_any_kind_of_date_and_alias(start):
    assert len(sessions("nyse", start, "2024-07-08")) == 3


def test_weekdays_and_empty_spans():
    assert (
        sessions("weekdays", "1900-01-01", "1900-12-31").tolist()
        == pd.bdate_range("1900", "1900-12-31").tolist()
    )
    assert sessions("weekdays", "2024-01-05", "2024-01-02").empty
    assert sessions("XNYS", "2024-01-06", "2024-01-07").empty


@pytest.mark.parametrize("year", [1962, 2090])
def test_holidays_far_from_today(year):
    days = sessions("XNYS", f"{year}-01-01", f"{year}-12-31")
    assert 250 <= len(days) <= 253
    assert pd.Timestamp(year, 12, 25) not in days


def test_new_york_matches_the_days_on_which_the_index_closed():
    days = pd.read_csv(shared_file("data/sp500_daily.csv"))["date"].tolist()
    assert sessions("XNYS", days[0], days[-1]).strftime("%Y-%m-%d").tolist() == days


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("XNSY", "2024-01-01", "2024-02-01"), "Did you mean.*XNYS"),
        (("XTKS", "1984-01-01", "2024-02-01"), "known from 1997-01-01.*weekdays"),
        (("XTKS", "2024-01-01", "2050-02-01"), "to 2040-12-31"),
        (("XNYS", "01/02/2024", "2024-02-01"), "start must be a date"),
        (("XNYS", "2024-01-01", pd.NaT), "end must be a date"),
        (("XNYS", "2024-01-01", "9999-01-01"), "end must be a date"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(InputError, match=message):
        sessions(*arguments)
