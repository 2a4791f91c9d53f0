import json
import socket

import pandas as pd
import pytest
from typer.testing import CliRunner

import pymodels as pm
from pymodels.cli.app import app
from tests.study.market import WINDOW, market


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    history, quotes = market(4)
    history.to_csv("history.csv")
    quotes.to_csv("quotes.csv", index=False)
    start = ["backtest", "history.csv", "quotes.csv", "--window", str(WINDOW)]
    return lambda *more: CliRunner().invoke(app, [*start, *more])


def test_the_command_gives_what_the_function_gives(run):
    result = run(
        *(
            "--models",
            "black-scholes(60),gjr(mean=zero,shocks=ged)",
            "smile",
            "--type",
            "put",
            "--days",
            "12:",
        ),
        *("--moneyness", "0.95:1.02", "--refit", "2", "--paths", "2048", "--no-sobol", "--seed", "3"),
        *("--denominator", "model", "--json", "--output", "prices.csv"),
    )
    assert result.exit_code == 0, result.output
    expected = pm.backtest(
        pm.read_history("history.csv"),
        pm.read_quotes("quotes.csv"),
        ["black-scholes(60)", "gjr(mean=zero,shocks=ged)", "smile"],
        **{"window": WINDOW, "type": "put", "days": (12, None), "moneyness": (0.95, 1.02), "refit": 2},
        method=pm.MonteCarlo(2048, 3),
    )
    losses = pd.DataFrame(json.loads(result.stdout)["losses"]).set_index("model")
    pd.testing.assert_frame_equal(losses, expected.losses("model"))
    assert pd.read_csv("prices.csv")["market"].tolist() == pytest.approx(expected.prices["market"].tolist())


def test_tables_report_and_progress(run, tmp_path):
    result = run(
        "--preset", "wig20", "--models", "gjr,black-scholes", "--tests", "--report", "r.html", "--progress"
    )
    assert result.exit_code == 0, result.output
    for text in ("112 quotes on 4 dates", "rmspe", "15-24", "p_value"):
        assert text in result.stdout
    assert "8/8" in result.stderr
    assert "<h3>gjr</h3>" in (tmp_path / "r.html").read_text()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "--models"),
        (["gjr"], "one argument too many"),
        (["--models", "gjr", "--days", "30"], "--days takes LEAST:MOST"),
        (["--models", "gjr", "--window", "900"], "shorten --window"),
        (["--models", "gjr", "--report", "report.pdf"], ".html"),
        (["--models", "gjr", "--output", "quotes.csv"], "would overwrite"),
        (["--models", "gjr", "--store", "quotes.csv"], "cannot keep a store"),
        (["--models", "smile", "--end", str(market(4)[1]["date"].min().date())], "no model priced any quote"),
    ],
)
def test_mistakes_get_a_message(run, flags, message):
    result = run(*flags)
    assert result.exit_code == 1
    assert message in result.stderr


def test_a_scheduler_that_does_not_answer(run, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("pymodels.cli.backtest._CONNECT_SECONDS", 0.2)
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        result = run("--models", "gjr", "--scheduler", f"tcp://127.0.0.1:{unheard.getsockname()[1]}")
    assert result.exit_code == 1
    assert "cannot reach a Dask scheduler" in result.stderr
