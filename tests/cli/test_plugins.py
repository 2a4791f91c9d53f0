"""`models`, `check`, `new-plugin`, and `--plugin` on every command."""

import json
import runpy
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import typer

import pymodels as pm
from pymodels.cli.app import app
from tests.isolation import source

COMMANDS = typer.main.get_command(app).commands


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_has_the_common_flags(cli, name):
    assert {"--plugin", "--json", "--output"} <= {flag for one in COMMANDS[name].params for flag in one.opts}
    assert "Usage" in cli.text(f"{name} --help")


def test_help_imports_nothing_heavy():
    code = "import sys, atexit; atexit.register(lambda: print(*sys.modules, file=sys.stderr))\n"
    code += "from pymodels.cli import main; main()"
    run = subprocess.run([sys.executable, "-c", code, "--help"], capture_output=True, text=True, check=True)
    assert "price" in run.stdout
    assert not {"numpy", "pandas", "scipy", "pydantic"} & set(run.stderr.split())


def test_models_lists_origins_failures_and_clashes(cli, install):
    install("one", source())
    install("two", source())
    install("broken", "raise RuntimeError('boom')")
    install("branching", source("iffy").replace("self.omega + ", "1 if z < 0 else "))
    found = cli.json("models")
    rows = {row["name"]: row for row in found["models"]}
    assert (rows["one:mine"]["distribution"], rows["gjr"]["distribution"]) == ("one", "pymodels-garch")
    assert rows["two:mine"]["parameters"] == ["omega", "alpha", "beta", "lam"]
    assert ["closed-form" in rows[name]["methods"] for name in ("heston-nandi", "gjr")] == [True, False]
    assert ["fourier" in rows[name]["methods"] for name in ("gjr", "figarch")] == [True, False]
    assert [failure["distribution"] for failure in found["failures"]] == ["broken", "branching"]
    text = cli.text("models")
    assert all(words in text for words in ("broken: RuntimeError: boom", "pm.where", "Clash: "))


def test_models_shows_one_as_traced(cli):
    text = cli.text("models garch --option p=2 --mean ar1")
    assert all(words in text for words in ("Under P", "Under Q", "alpha2 * L", "alpha + beta <= 1", "y_prev"))
    assert "without a model's name" in cli.error("models --mean ar1")


def test_a_plugin_file_is_fitted_priced_and_checked(cli):
    Path("mine.py").write_text(source(hook="print('a plugin that chatters')"))
    mine = cli.json("price prices.csv --model mine --days 2 --plugin mine.py")["prices"]
    bundled = cli.json("price prices.csv --model garch --days 2")["prices"]
    assert mine[0]["value"] == pytest.approx(bundled[0]["value"], rel=1e-4)
    assert cli.json("check mine --plugin mine.py --only lrnvr,engine")["passed"]


def test_a_broken_plugin_file_names_its_line(cli):
    Path("mine.py").write_text("\nundefined\n")
    assert "mine.py, line 2" in cli.error("models --plugin mine.py")
    assert "does not exist" in cli.error("models --plugin other.py")


def test_a_failed_check_sets_the_exit_status(cli):
    Path("mine.py").write_text(source().replace("ge=0, start=0.1", "start=0.1"))
    result = cli.run("check mine --plugin mine.py --only positive-variance --output report.json")
    assert (result.exit_code, "FAILED" in result.stdout) == (1, True)
    assert json.loads(Path("report.json").read_text())["checks"][0]["status"] == "failed"


def test_the_scaffold_passes_its_own_tests(cli, install):
    cli.text("new-plugin My_vol-2")
    project = tomllib.loads(Path("My_vol-2/pyproject.toml").read_text())["project"]
    assert (project["name"], project["dependencies"]) == ("pymodels-my-vol-2", ["pymodels-garch"])
    (module,) = project["entry-points"]["pymodels"].values()
    install(project["name"], Path(f"My_vol-2/src/{module}/__init__.py").read_text())
    assert "My_vol-2" in pm.list_models()
    tests = runpy.run_path(f"My_vol-2/tests/test_{module}.py")
    tests["test_is_found_once_installed"]()
    tests["test_one_day_by_hand"]()
    assert cli.json("check My_vol-2")["passed"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("../up", "cannot name"),
        ("2fast", "cannot name"),
        ("GARCH", "already"),
        ("x --directory .", "not empty"),
    ],
)
def test_the_scaffold_overwrites_nothing(cli, arguments, message):
    before = sorted(Path().rglob("*"))
    assert message in cli.error(f"new-plugin {arguments}")
    assert sorted(Path().rglob("*")) == before
