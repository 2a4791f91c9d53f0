import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymodels as pm
from pymodels.data.events import read_events
from tests import loops
from tests.calibration import stock
from tests.calibration.stock import BORROW, EVENT, KNOWN, MARKET, RATE, SPOT, TRUE
from tests.shared import shared_file

pytestmark = pytest.mark.filterwarnings("error")
FLAT = pm.constant_volatility(0.3)


@pytest.fixture(scope="module")
def found():
    return pm.calibrate(
        loops.process("ngarch"), stock.quotes(), free=[*TRUE, "variance"], events=[EVENT.date], **KNOWN
    )


def test_the_model_the_borrowing_and_the_event_are_recovered(found):
    assert found.converged
    assert found.notes == ()
    (event,) = found.events
    assert (event.date, event.move) == (EVENT.date, pytest.approx(EVENT.move, rel=0.01))
    # What is left is the gap between the model's premium for early exercise and a constant volatility's:
    # up to a cent here, which is 0.1% a year in the forward of five weeks.
    assert_allclose(found.forwards["borrow"], BORROW, atol=1.5e-3)
    assert found.market.dividend == pytest.approx(BORROW, abs=1e-3)
    assert found.params == pytest.approx(stock.truth().params, rel=0.15)
    assert found.process.variance == pytest.approx(stock.truth().variance, rel=0.02)
    assert found.rmse < 0.01
    assert "event on 2026-07-14: a move of" in found.summary()


def test_errors_and_greeks_are_those_of_true_american_prices(found):
    table = pickle.loads(pickle.dumps(found)).to_frame()
    rows = table[table["expiry"] == "2026-07-17"].iloc[::3]
    market = replace(found.market, dividend=found.forwards["borrow"][3])
    exact = pm.greeks(found, stock.contracts(rows), market, pm.Lattice(0.01))
    assert_allclose(rows["model"], exact.value, atol=2e-3)
    for name, tolerance in {"delta": 2e-3, "gamma": 1e-3, "vega": 0.05, "theta": 0.3, "rho": 0.05}.items():
        assert_allclose(rows[name], getattr(exact, name), atol=tolerance, err_msg=name)
    assert_allclose(
        rows["market_vol"], pm.implied_vol(rows["market"], stock.contracts(rows), market), atol=1e-3
    )
    assert set(table["verdict"]) == {"fair"}


def test_a_mispriced_quote_is_rich_or_cheap_and_a_stale_one_is_left_out(tmp_path):
    quotes = stock.quotes().set_index(["expiry", "type", "strike"])
    for key, change in {("put", 94): 0.2, ("call", 106): -0.12, ("put", 112): 9}.items():
        quotes.loc[(pd.Timestamp("2026-07-17"), *key), ["bid", "ask"]] += change
    result = pm.calibrate(stock.truth(), quotes, free=["variance"], events=[EVENT], **KNOWN)
    assert result.dropped["out of line with the option of the other type"] == 1
    result.save(tmp_path / "table.csv")
    odd = pd.read_csv(tmp_path / "table.csv").query("verdict != 'fair'")
    assert odd[["strike", "verdict"]].to_numpy().tolist() == [[106, "cheap"], [94, "rich"]]
    assert_allclose(odd["gap"], [-3, 5], atol=0.1)
    result.save(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert page.count("<img") == 2
    assert "<td>94</td>" in page[page.index("Richest") : page.index("Cheapest")]
    with pytest.raises(pm.InputError, match=r"process\.save"):
        result.save(tmp_path / "model.json")


def test_notes_point_to_what_was_not_given():
    quotes = stock.quotes()
    (note,) = pm.calibrate(stock.truth(), quotes, free=["variance"], **KNOWN).notes
    assert "2026-07-10 and 2026-07-17" in note
    assert "events=" in note
    (note,) = pm.calibrate(stock.truth(), quotes, free=["variance"], events=[EVENT], calendar="XNYS").notes
    assert "between the expiries of 2026-07-02 and 2026-07-10" in note
    assert "dividends=" in note
    plain = stock.flat_quotes(pm.Market(SPOT, 0.06, date=MARKET.date))
    assert pm.calibrate(FLAT, plain).notes == ()
    assert "check rate=" in pm.calibrate(FLAT, plain.drop(columns="rate")).notes[0]
    late = pm.calibrate(FLAT, plain.assign(underlying=100.4))
    assert "point to a spot of" in late.notes[0]
    # Not all the way, since the wrong spot has also entered the premia.
    assert abs(late.market.spot - SPOT) < 0.4 / 4


def test_an_event_with_no_expiry_before_it_is_noted_and_one_that_none_spans_is_left_out():
    quotes = stock.quotes().query("expiry > '2026-07-14'")
    dates = ["2026-04-14", EVENT.date, "2026-10-13"]
    result = pm.calibrate(stock.truth(), quotes, free=["variance"], events=dates, **KNOWN)
    assert [(one.date, one.move) for one in result.events] == [(EVENT.date, pytest.approx(0.05, abs=1e-3))]
    assert "no expiry comes before" in result.notes[0]


def test_a_date_without_news_gets_no_move():
    quotes = stock.quotes()
    events = pm.calibrate(
        stock.truth(), quotes, free=["variance"], events=["2026-06-30", EVENT.date], **KNOWN
    ).events
    assert_allclose([one.move for one in events], [0, 0.05], atol=2e-3)


def test_the_return_of_an_event_between_two_dates_leaves_no_echo():
    closes = pd.Series([100.0, 100.5, 108.0], pd.to_datetime(["2026-07-10", "2026-07-13", "2026-07-14"]))
    first = stock.truth().update(closes[:2])
    after = first.update(closes, events=[EVENT])
    assert after.variance < first.update(closes).variance / 1.5
    parts = []
    for process in (first, after):
        market = pm.Market(closes[process.date], date=process.date, events=[EVENT])
        rows = stock.grid(market, stock.EXPIRIES[3:], [100, 105]).assign(exercise="european")
        option = replace(stock.contracts(rows), exercise="european")
        parts.append(rows.assign(price=pm.price(process, option, market).value))
    start = first.replace({"theta": 0.7})
    result = pm.calibrate(start, pd.concat(parts), history=closes, free=["theta"], events=[EVENT.date])
    assert result.events[0].move == pytest.approx(EVENT.move, rel=2e-3)
    assert result.process.variance == pytest.approx(after.variance, rel=0.01)


def test_quotes_that_look_american_are_not_taken_for_european_in_silence():
    market = pm.Market(SPOT, 0.06, date=MARKET.date)
    quotes = stock.flat_quotes(market, expiries=["2027-06-18"], strikes=range(70, 141, 5))
    quotes = quotes.assign(bid=quotes["price"] - 0.05, ask=quotes["price"] + 0.05)
    with pytest.warns(pm.PymodelsWarning, match='look American.*exercise="american"'):
        pm.calibrate(FLAT, quotes.drop(columns="exercise"))
    pm.calibrate(FLAT, quotes.assign(exercise="european"))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"dividends": 0.02}, "a yield is dividend="),
        ({"dividends": {"2026-07-07": 150}}, "check its units"),
        ({"events": [pm.Event(days=3)]}, "give it date="),
        ({"events": ["soon"]}, "soon"),
    ],
)
def test_bad_dividends_and_events_name_their_cause(settings, message):
    with pytest.raises(pm.InputError, match=message):
        pm.calibrate(FLAT, stock.quotes().assign(rate=RATE), **settings)


def test_earnings_explain_much_of_a_real_chain():
    history = pm.read_history(shared_file("data/jpm_daily.csv"))[:"2026-06-24"][-1001:]
    quotes = pm.read_quotes(shared_file("data/jpm_options_2026.csv.gz"), date="2026-06-24")
    calendar = read_events(shared_file("data/stock_events_2026.csv"), symbol="jpm")
    fit, errors = pm.fit("ngarch", history), []
    for events in (None, calendar):
        result = pm.calibrate(fit, quotes, calendar="XNYS", dividends=calendar, events=events)
        near = result.errors[np.abs(np.log(result.errors["strike"] / result.errors["forward"])) < 0.03]
        errors.append(np.sqrt(np.mean((near["model_vol"] - near["market_vol"]) ** 2)))
    assert errors[1] < errors[0] * 2 / 3
    assert 0.03 < result.events[0].move < 0.05
