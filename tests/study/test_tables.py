import base64
import json
import re
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pymodels as pm
from pymodels.study.measures import diebold_mariano
from tests.study.market import market


@pytest.mark.parametrize("denominator", ["market", "model"])
def test_losses_are_their_definitions_on_the_common_quotes(study, denominator):
    prices = study.prices.dropna()
    vols = study.implied_vols.loc[prices.index]
    for label in ("black-scholes", "smile"):
        error = prices[label] - prices["market"]
        share = error / prices["market" if denominator == "market" else label]
        expected = {
            "rmse": np.sqrt(np.mean(error**2)),
            "mae": np.mean(abs(error)),
            "rmspe": np.sqrt(np.mean(share**2)),
            "mape": np.mean(abs(share)),
            "bias": np.mean(error),
            "iv_rmse": np.sqrt(np.mean((vols[label] - vols["market"]) ** 2)),
            "quotes": 11 * 28,
        }
        assert study.losses(denominator).loc[label].to_dict() == pytest.approx(expected)


def test_losses_by_group_add_up(study):
    prices = study.prices
    for by in ("date", prices["strike"] > prices["forward"], np.arange(len(prices)) % 3):
        parts = study.losses(by=by).loc["gjr"]
        whole = np.sqrt(np.average(parts["rmse"] ** 2, weights=parts["quotes"]))
        assert whole == pytest.approx(study.losses().loc["gjr", "rmse"])
    with pytest.raises(pm.InputError, match="one value for each"):
        study.losses(by=[1, 2])


def test_ratios_are_medians_in_the_wig20_buckets(study):
    prices = study.prices.dropna()
    reach = prices["underlying"] / (prices["strike"] * np.exp(-prices["rate"] * prices["years"]))
    rows = prices[(prices["type"] == "put") & reach.between(1.025, 1.075) & prices["days"].between(15, 24)]
    cell = study.ratios().loc["put", "1.05", "15-24"]
    assert cell["count"] == len(rows) > 5
    assert cell["gjr"] == pytest.approx((rows["market"] / rows["gjr"]).median())
    coarse = study.ratios(moneyness=[1], days=[15])
    assert coarse["count"].sum() == len(prices)
    assert coarse.index[0] == ("call", "<1", "<15")


def test_diebold_mariano_without_lags_is_the_paired_t_test(study):
    daily = study.losses(by="date")["mae"].unstack("model")
    expected = stats.ttest_rel(daily["smile"], daily["gjr"])
    found = study.diebold_mariano("mae", lags=0).loc["smile", "gjr"]
    assert (found["statistic"], found["p_value"]) == pytest.approx((expected.statistic, expected.pvalue))


def test_diebold_mariano_uses_the_newey_west_variance():
    regression = pytest.importorskip("statsmodels.regression.linear_model")
    gaps = np.convolve(np.random.default_rng(0).normal(0.1, 1, 82), [1, 1, 1], "valid")
    peer = regression.OLS(gaps, np.ones(80)).fit(cov_type="HAC", cov_kwds={"maxlags": 3})
    assert diebold_mariano(gaps, 3)[0] == pytest.approx(
        peer.tvalues[0] * np.sqrt((80 + 1 - 8 + 12 / 80) / 80)
    )
    assert np.isnan(diebold_mariano(np.zeros(10), 1)).all()


def test_csv_and_json_hold_the_prices(study, tmp_path):
    for name in ("study.csv", "study.json"):
        study.save(tmp_path / name)
    document = json.loads((tmp_path / "study.json").read_text())
    assert (document["format"], document["version"]) == ("pymodels-study", 1)
    assert set(document) >= {
        "settings",
        "diebold_mariano",
        "ratios",
        "dropped",
        "failures",
        "notes",
        "params",
    }
    assert document["losses"][2] == {"model": "gjr", **study.losses().loc["gjr"]}
    for frame in (
        pd.read_csv(tmp_path / "study.csv"),
        pd.DataFrame(document["prices"]),
    ):
        np.testing.assert_allclose(frame[list(study.models)], study.prices[list(study.models)], rtol=1e-12)
    with pytest.raises(pm.InputError, match=r"\.csv, \.json or \.html"):
        study.save(tmp_path / "study.xlsx")


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.addresses, self.text = set(), [], ""
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.addresses += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data + "\n"


def test_the_report_stands_alone_and_text_stays_text(tmp_path):
    history, quotes = market(4)
    label = "=<script>alert('$\\x$')</script> 日経"
    study = pm.backtest(history, quotes.assign(comment="=1+1"), {label: "black-scholes", "_smile": "smile"})
    for name in ("study.html", "study.csv"):
        study.save(tmp_path / name)
    page = Page((tmp_path / "study.html").read_text("utf-8"))
    assert not page.tags & {"script", "link", "iframe"}
    assert label in page.text
    assert f"{study.losses().loc[label, 'mape']:.1%}" in page.text
    for heading in (
        "Losses",
        "Diebold-Mariano tests",
        "Smiles",
        "Errors over time",
        "Market over model price",
    ):
        assert f"\n{heading}\n" in page.text
    pictures = [base64.b64decode(one.removeprefix("data:image/svg+xml;base64,")) for one in page.addresses]
    assert len(pictures) == 3
    assert all(b"<svg" in picture and b"<script" not in picture for picture in pictures)
    assert b"_smile" in pictures[0]
    assert not re.search(r"(^|,)\"?=", (tmp_path / "study.csv").read_text("utf-8"), re.MULTILINE)


def test_a_report_of_one_quote_and_of_no_price(tmp_path):
    history, quotes = market(1)
    for models, has_smiles in ((["black-scholes"], True), (["smile"], False)):
        study = pm.backtest(history, quotes.head(1), models)
        study.save(tmp_path / "study.html")
        study.save(tmp_path / "study.json")
        assert ("<h2>Smiles" in (tmp_path / "study.html").read_text()) == has_smiles
