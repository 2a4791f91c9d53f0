import json
import shlex

import pandas as pd
import pytest
from typer.testing import CliRunner

import pymodels as pm
from pymodels.cli.app import app
from tests.isolation import install  # noqa: F401

PARAMS = {"omega": -0.2, "beta": 0.6, "gamma": 0.36, "xi": -0.5, "phi": 1.0, "tau1": -0.08, "tau2": 0.12}


class Cli:
    def run(self, line):
        return CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)

    def text(self, line):
        result = self.run(line)
        assert result.exit_code == 0, result.stderr
        return result.stdout

    def json(self, line):
        return json.loads(self.text(line + " --json"))

    def error(self, line):
        result = self.run(line)
        assert (result.exit_code, result.stdout) == (1, "")
        return result.stderr


@pytest.fixture(scope="session")
def history():
    """1,000 returns up to Friday 2023-12-29."""
    process = pm.get_model("realized-garch").specify(PARAMS | {"sigma": 0.5, "lam": 0.03})
    paths = pm.simulate(process, pm.Market(100), 1001, 1, measure="P", seed=1)
    dates = pd.bdate_range(end="2023-12-29", periods=1001, name="date")
    return pd.DataFrame({"close": paths.prices[0, 1:], "rv": paths.observed["rv"][0]}, dates)


@pytest.fixture
def cli(install, history, tmp_path, monkeypatch):  # noqa: F811
    """Runs commands in a folder that holds prices.csv, with a registry of their own."""
    monkeypatch.chdir(tmp_path)
    history.to_csv("prices.csv")
    return Cli()
