import json
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest

import pymodels as pm
from pymodels.model import programs_of
from pymodels.study.entries import Entry
from pymodels.study.store import Key, Store
from tests.study.market import PLUGIN, QUICK, market

ROOT = Path(__file__).parents[2]


@pytest.fixture
def computed(monkeypatch):
    """The dates that have been priced rather than read."""
    dates, run = [], Entry.run
    monkeypatch.setattr(
        Entry, "run", lambda self, day, memory: (dates.append(day.date), run(self, day, memory))[1]
    )
    return dates


def assert_same(first, second):
    for name in ("prices", "stderr", "failures", "notes"):
        pd.testing.assert_frame_equal(getattr(first, name), getattr(second, name), check_exact=True)
    for label in first.models:
        pd.testing.assert_frame_equal(first.params[label], second.params[label], check_exact=True)


@pytest.mark.filterwarnings("error")
def test_a_store_grows_by_new_dates_and_new_models_alone(tmp_path, computed):
    history, quotes = market(20)
    settings = {**QUICK, "refit": 2}
    expected = pm.backtest(history, quotes, ["gjr", "smile"], **settings)
    pm.backtest(
        history.iloc[:-7], quotes[quotes["date"] < history.index[-7]], ["gjr"], store=tmp_path, **settings
    )
    computed.clear()
    assert_same(pm.backtest(history, quotes, ["gjr", "smile"], store=tmp_path, **settings), expected)
    assert len(computed) == 7 + 20
    assert_same(
        pm.backtest(history, quotes, ["gjr", "smile"], store=tmp_path, **settings | {"workers": 3}), expected
    )
    assert len(computed) == 7 + 20


@pytest.mark.parametrize(
    "change",
    [
        lambda history, quotes: {"window": 249},
        lambda history, quotes: {"method": pm.MonteCarlo(1024, seed=1)},
        lambda history, quotes: {"rate": 0.01},
        lambda history, quotes: {"shocks": "empirical"},
        lambda history, quotes: {"intraday": True},
        lambda history, quotes: {"history": history.assign(rv=history["rv"].shift())},
        lambda history, quotes: {"history": history.replace(history["close"].iloc[-50], 100.0)},
        lambda history, quotes: {"quotes": quotes.assign(forward=quotes["forward"] + 0.01)},
        lambda history, quotes: {"quotes": quotes.assign(ask=quotes["ask"] + 0.01)},
    ],
)
def test_changed_inputs_are_noticed(tmp_path, change):
    history, quotes = market(2)
    given = {"history": history, "quotes": quotes, "models": ["har", "smile"], **QUICK}
    pm.backtest(**given, store=tmp_path)
    given |= change(history, quotes)
    with pytest.warns(pm.PymodelsWarning, match="has changed since"):
        resumed = pm.backtest(**given, store=tmp_path)
    assert_same(resumed, pm.backtest(**given))


def test_an_edited_plugin_is_noticed(tmp_path, plugin):
    first = pm.backtest(*market(1), ["smoothed"], store=tmp_path / "store", **QUICK)
    plugin.write_text(PLUGIN.replace("2e-6", "3e-6"))
    pm.load_plugin(plugin)
    with pytest.warns(pm.PymodelsWarning, match="has changed since"):
        second = pm.backtest(*market(1), ["smoothed"], store=tmp_path / "store", **QUICK)
    assert second.prices["smoothed"].sum() > first.prices["smoothed"].sum()


def test_damaged_files_are_computed_anew(tmp_path):
    expected = pm.backtest(*market(3), ["gjr"], store=tmp_path, **QUICK)
    first, second, _ = sorted(tmp_path.glob("*/*.json"))
    first.write_text(first.read_text()[:100])
    entry = json.loads(second.read_text())
    entry["outcome"]["prices"].pop()
    second.write_text(json.dumps(entry))
    with pytest.warns(pm.PymodelsWarning, match="2 files .* were damaged"):
        assert_same(pm.backtest(*market(3), ["gjr"], store=tmp_path, **QUICK), expected)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("thesis.tex", "", "holds other files"),
        ("store.json", "[]", "damaged or not a study's"),
        ("store.json", '{"format": "pymodels-study-store", "version": 99}', "format version 99"),
    ],
)
def test_a_foreign_folder_is_left_alone(tmp_path, name, content, message):
    (tmp_path / name).write_text(content)
    with pytest.raises(pm.InputError, match=message):
        pm.backtest(*market(1), ["black-scholes"], store=tmp_path)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [(name, content)]


@pytest.mark.parametrize("change", [('"prices": [', '"prices": [1'), ('"checksum": "', '"checksum": "0')])
def test_a_changed_digit_is_computed_anew(tmp_path, change):
    first = pm.backtest(*market(), ["black-scholes"], **QUICK, store=tmp_path)
    file = min(tmp_path.glob("*/*.json"))
    file.write_text(file.read_text().replace(*change))
    with pytest.warns(pm.PymodelsWarning, match=r"1 files .* damaged"):
        assert_same(first, pm.backtest(*market(), ["black-scholes"], **QUICK, store=tmp_path))


@pytest.mark.parametrize("version", ["store-v1", "store-v2", "store-v3"])
def test_every_version_stays_readable(tmp_path, version):
    folder = shutil.copytree(Path(__file__).with_name(version), tmp_path / "store")
    (file,) = folder.glob("*/*.json")
    equations = dict(programs_of(pm.get_model("gjr")).parts.fingerprint)
    outcome = Store(folder).get(Key("gjr", file.parent.name, file.name.split(".")[1], equations), 2)
    assert outcome.model_dump(exclude_unset=True) == json.loads(file.read_text())["outcome"]
    assert list(outcome.memory.estimates) == ["omega", "alpha", "gamma", "beta", "lam"]


def started(store, models, settings):
    """A study in a process of its own, once it has finished a date."""
    code = (
        "import signal, pymodels as pm; from tests.study.market import *\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        f"try: pm.backtest(*market(30), {models!r}, store={str(store)!r}, **QUICK | {settings})\n"
        "except KeyboardInterrupt: print('stopped', flush=True)"
    )
    process = subprocess.Popen([sys.executable, "-c", code], cwd=ROOT, stdout=subprocess.PIPE, text=True)
    while len(list(store.glob("*/*.json"))) < 1 and process.poll() is None:
        time.sleep(0.005)
    return process


def test_a_killed_study_resumes_to_the_same_result(tmp_path, computed):
    with started(tmp_path, ["gjr", "egarch"], "{'workers': 2}") as process:
        process.kill()
    finished = len(list(tmp_path.glob("*/*.json")))
    resumed = pm.backtest(*market(30), ["gjr", "egarch"], store=tmp_path, **QUICK)
    assert 0 < len(computed) == 60 - finished < 60
    assert_same(resumed, pm.backtest(*market(30), ["gjr", "egarch"], **QUICK))


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("workers", [1, 2])
def test_ctrl_c_stops_a_study_within_a_long_simulation(tmp_path, workers):
    # One date of these would take minutes.
    settings = f"{{'workers': {workers}, 'method': pm.MonteCarlo(2**31, sobol=False)}}"
    with started(tmp_path, ["black-scholes", "gjr"], settings) as process:
        try:
            time.sleep(0.3)
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=15)[0] == "stopped\n"
            assert process.returncode == 0
        finally:
            process.kill()
