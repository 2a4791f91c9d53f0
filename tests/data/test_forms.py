"""One history, in every form, gives one answer at every entry point."""

import datetime as dt

import dateutil.tz
import numpy as np
import pandas as pd
import pytest

import pymodels as pm
from pymodels.data.sample import Needs, make_sample
from tests.study.market import RATE, WINDOW, market

pytestmark = pytest.mark.filterwarnings("error")

NEW_YORK = "America/New_York"
AT_CLOSE = pd.Timedelta(hours=16)
SPELLINGS = {
    "stamps": lambda days: days,
    "seconds": lambda days: days.as_unit("s"),
    "closing times": lambda days: days + AT_CLOSE,
    "New York": lambda days: days.tz_localize(NEW_YORK),
    "Tokyo": lambda days: days.tz_localize("Asia/Tokyo"),
    "closes in UTC": lambda days: (days + AT_CLOSE).tz_localize(NEW_YORK).tz_convert("UTC"),
    "dateutil": lambda days: days.tz_localize(dateutil.tz.gettz(NEW_YORK)),
    "named offset": lambda days: days.tz_localize(dt.timezone(dt.timedelta(hours=9), "JST")),
    "periods": lambda days: days.to_period("D"),
    "date objects": lambda days: pd.Index(days.date),
    "datetime objects": lambda days: pd.Index(days.to_pydatetime(), dtype=object),
    "Arrow stamps": lambda days: pd.Index(days, dtype="timestamp[ns][pyarrow]"),
    "Arrow dates": lambda days: pd.Index(days.date, dtype="date32[pyarrow]"),
    "ISO": lambda days: days.strftime("%Y-%m-%d"),
    "summer and winter offsets": lambda days: days.tz_localize(NEW_YORK).astype(str),
    "month first": lambda days: days.strftime("%m/%d/%Y"),
    "day first": lambda days: days.strftime("%d.%m.%y"),
    "month names": lambda days: days.strftime("%b %d, %Y"),
    "categories": lambda days: pd.CategoricalIndex(days.strftime("%Y-%m-%d")),
    "digits": lambda days: days.strftime("%Y%m%d").astype(int),
    "Unix time": lambda days: pd.Index(days.as_unit("s").asi8),
}
LAYOUTS = {
    "frame": lambda frame: frame,
    "date column": lambda frame: frame.rename_axis("Date").reset_index().rename(columns={"close": "Close"}),
    "timestamp column": lambda frame: frame.rename_axis("timestamp").reset_index(),
    "yfinance": lambda frame: pd.concat({"SPY": frame.rename(columns=str.title)}, axis=1).swaplevel(axis=1),
    "by ticker": lambda frame: pd.concat({"SPY": frame.assign(Open=1.0)}, axis=1),
    "long": lambda frame: pd.concat({"SPY": frame}, names=["symbol"]),
}
ORDERS = {
    "oldest first": lambda frame: frame,
    "newest first": lambda frame: frame[::-1],
    "shuffled": lambda frame: frame.sample(frac=1, random_state=1),
}


def written(frame, spelling, layout="frame", order="oldest first"):
    return LAYOUTS[layout](ORDERS[order](frame.set_axis(SPELLINGS[spelling](frame.index))))


def answers(draw, folder):
    """`draw` gives the history a form, and may give another each time."""
    history, quotes = market(2)
    rates = pd.Series(np.linspace(0.01, 0.03, len(history)), history.index)
    last = quotes[quotes["date"] == history.index[-1]].drop(columns=["underlying", "forward"])
    today = pm.Market(history["close"].iloc[-1], RATE, date=history.index[-1])
    put = pm.Option("put", today.spot, expiry=last["expiry"].iloc[0])
    fixed = {"omega": 4e-6, "alpha": 0.03, "gamma": 0.14, "beta": 0.86}

    early = pm.fit("gjr", draw(history[:-20]), rate=draw(rates, "frame"), fixed=fixed)
    early.save(folder / "fit.json")
    early.process.save(folder / "process.json")
    applied, updated = early.apply(draw(history)), pm.load(folder / "process.json").update(draw(history))
    returns = draw(np.log(history["close"]).diff()[-25:], "frame")
    calibrations = [
        pm.calibrate(source, last, free=["variance"], dividend=0.0, **more)
        for source, more in ((applied, {}), (pm.load(folder / "fit.json"), {"history": draw(history)}))
    ]
    study = pm.backtest(draw(history), quotes, ["black-scholes"], window=WINDOW, workers=1, progress=False)
    return {
        "fit": early.loglik,
        "observed": pm.fit("har", draw(history)).next_variance,
        "apply": applied.next_variance,
        "update": updated.variance,
        "returns": early.process.update(returns=returns).variance,
        "again": updated.update(draw(history)).variance,
        "price": pm.price(updated, put, today).value,
        "greeks": pm.greeks(applied, put, today).delta,
        "simulate": pm.simulate(updated, today, 5, 4).prices[0, -1],
        "calibrate": calibrations[0].process.variance,
        "calibrate with history": calibrations[1].process.variance,
        "backtest": study.prices["black-scholes"].sum(),
    }


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return answers(lambda data, layout=None: data, tmp_path_factory.mktemp("plain"))


@pytest.mark.parametrize("seed", range(6))
def test_every_entry_point_gives_one_answer(seed, plain, tmp_path):
    random = np.random.default_rng(seed)

    def draw(data, layout=None):
        spelling, laid_out, order = (random.choice(list(forms)) for forms in (SPELLINGS, LAYOUTS, ORDERS))
        return written(data, spelling, layout or laid_out, order)

    assert answers(draw, tmp_path) == pytest.approx(plain, rel=1e-9)


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_in_every_layout_gives_one_sample(spelling):
    history, needs = market()[0][40:65], Needs("har", {"rv": True})
    for layout in LAYOUTS:
        sample = make_sample(needs, written(history, spelling, layout, "newest first"))
        assert sample.returns.tolist() == np.diff(np.log(history["close"])).tolist()
        assert sample.observed["rv"].tolist() == history["rv"][1:].tolist()
        assert sample.after(history.index[-4]).index.date.tolist() == history.index[-3:].date.tolist()


def test_new_days_count_once(plain):
    assert plain["update"] == plain["again"] == pytest.approx(plain["returns"], rel=1e-12)


@pytest.fixture
def closes():
    return market()[0]["close"]


def test_results_line_up_with_the_rows_that_were_given(closes):
    table = written(closes.to_frame(), "month first", "date column", "newest first")
    table["variance"] = pm.fit("ewma", table).variances
    assert table["variance"].tolist()[:-1] == pm.fit("ewma", closes).variances.tolist()[::-1]


def test_arrays_follow_their_rows(closes):
    rates = np.linspace(0, 0.1, len(closes))
    backwards = pm.fit("constant", closes[::-1], rate=rates[::-1])
    assert backwards.loglik == pm.fit("constant", closes, rate=rates).loglik


def test_one_column_is_the_close_and_several_assets_are_refused(closes):
    assert pm.fit("constant", closes.to_frame("SPY")).loglik == pm.fit("constant", closes).loglik
    with pytest.raises(pm.InputError, match="one column named close"):
        pm.fit("constant", closes.to_frame("Volume"))
    with pytest.raises(pm.InputError, match=r"several assets \(SPY, QQQ\)"):
        pm.fit("constant", pd.concat({"Close": pd.DataFrame({"SPY": closes, "QQQ": closes})}, axis=1))
    with pytest.raises(pm.InputError, match="of one asset"):
        pm.fit("constant", pd.concat({"SPY": closes, "QQQ": closes}))


def test_a_repeated_row_of_text_is_left_out_with_a_warning(closes):
    text = written(closes, "ISO")
    with pytest.warns(pm.PymodelsWarning, match="2021-01-06 is repeated"):
        fit = pm.fit("constant", pd.concat([text[:3], text[2:]]))
    assert fit.loglik == pm.fit("constant", closes).loglik


def test_labels_that_are_no_dates_stay_labels(closes):
    for labels in (
        range(len(closes), 0, -1),
        range(40_000, 40_000 + len(closes)),
        closes.map("row {}".format),
    ):
        assert pm.fit("constant", closes.set_axis(labels)).process.date is None


def test_other_dates_are_not_taken_for_those_of_the_rows(closes):
    table = pd.DataFrame(
        {"date": "2024-01-02", "expiry": closes.index.to_period("Q"), "close": closes.to_numpy()}
    )
    assert pm.fit("constant", table).process.date is None


def test_dates_of_any_century(closes):
    far = closes.set_axis(pd.bdate_range("2300-01-01", periods=len(closes), unit="s"))
    assert pm.fit("constant", far[:-5]).process.update(far).date == far.index[-1]


@pytest.mark.parametrize("spelling", ["dateutil", "named offset", "closes in UTC"])
def test_a_saved_fit_keeps_its_instants(closes, spelling, tmp_path):
    fit = pm.fit("constant", written(closes, spelling))
    fit.save(tmp_path / "fit.json")
    loaded = pm.load(tmp_path / "fit.json").variances.index
    assert [day.isoformat() for day in loaded] == [day.isoformat() for day in fit.variances.index]
    assert "zoneinfo" not in (tmp_path / "fit.json").read_text()


def test_a_table_of_another_library_is_read(closes):
    pyarrow = pytest.importorskip("pyarrow")
    table = pyarrow.table({"date": closes.index.date[::-1], "close": closes.to_numpy()[::-1]})
    assert pm.fit("ewma", table).next_variance == pm.fit("ewma", closes).next_variance
