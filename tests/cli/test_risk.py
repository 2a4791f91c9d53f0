from pathlib import Path

import pandas as pd
import pytest

import pymodels as pm

BOOK = (
    "Type,Strike,Expiry,Qty,Multiplier\nput,90,2024-03-15,-2,100\ncall,110,2024-02-16,1,100\nstock,,,-50,\n"
)


def test_a_history_alone(cli, history):
    found, process = cli.json("risk prices.csv --level 0.975 --rolling 900"), pm.fit("gjr", history).process
    assert [row["days"] for row in found["risk"]] == [1, 10]
    assert found["risk"][1]["shortfall"] == pytest.approx(-process.shortfall(0.025, 10))
    assert (found["tests"][0]["level"], found["tests"][0]["days"]) == (0.025, 100)


def test_a_book_in_a_file(cli, history):
    Path("book.csv").write_text(BOOK)
    found = cli.json("risk prices.csv --book book.csv --spot 100 --scenarios 4000")
    book = {"type": ["put", "call", "stock"], "strike": [90, 110, None], "quantity": [-200, 100, -50]}
    book = pd.DataFrame(book | {"expiry": ["2024-03-15", "2024-02-16", None]})
    market = pm.Market(100, date="2023-12-29")
    wanted = pm.portfolio_risk(pm.fit("gjr", history), book, market, scenarios=4000)
    assert found["risk"][0]["value_at_risk"] == pytest.approx(wanted.value_at_risk)
    assert "line 3" in cli.text("risk --volatility 0.2 --spot 100 --date 2024-01-02 --book book.csv")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (("2024-02-16", "2023-02-16"), "line 3: the position expired"),
        ((",-2,", ",,"), "line 2: the position has no quantity"),
    ],
)
def test_a_bad_book_names_its_line(cli, change, message):
    Path("book.csv").write_text(BOOK.replace(*change))
    assert message in cli.error("risk prices.csv --book book.csv")


def test_a_report_has_the_books_figures(cli):
    Path("book.csv").write_text(BOOK)
    found = cli.json("risk prices.csv --book book.csv --spot 100 --scenarios 4000 --report risk.html")
    page = Path("risk.html").read_text()
    assert f"{found['risk'][0]['value_at_risk']:,.0f}" in page
    assert "European put at 90, 2024-03-15" in page
    assert "+5 points" in page


def test_an_event_widens_the_underlyings_tail(cli):
    flags = "risk --volatility 0.2 --days 5 --date 2024-01-02"
    plain, news = (
        cli.json(flags + more)["risk"][0]["value_at_risk"] for more in ("", " --events 2024-01-04=0.1")
    )
    variance = 0.04 * 5 / 252
    assert [plain, news] == pytest.approx(
        [2.32635 * x**0.5 + x / 2 for x in (variance, variance + 0.01)], rel=1e-3
    )
