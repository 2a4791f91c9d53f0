"""Files in the layouts of real brokers, exchanges and vendors."""

import json
from contextlib import nullcontext

import pandas as pd
import pytest

import pymodels as pm
from tests.shared import shared_file

pytestmark = pytest.mark.filterwarnings("error")


def cases(kind, folder="made_up"):
    expected = json.loads(shared_file(f"downloads/{folder}/expected.json").read_text("utf-8"))[kind]
    return [(shared_file(f"downloads/{folder}/{name}"), case) for name, case in expected.items()]


def days(column):
    return sorted(set(column.dt.strftime("%Y-%m-%d")))


def test_histories():
    for path, case in cases("histories"):
        history = pm.read_history(path)
        found = [len(history), *history.index[[0, -1]].strftime("%Y-%m-%d"), history["close"].iloc[-1]]
        assert found == [case[name] for name in ("rows", "first", "last", "last_close")], path.name


def test_events():
    for path, case in cases("events", "brokers"):
        with pytest.warns(match="stock dividends") if "stock_dividend" in path.name else nullcontext():
            events = pm.read_events(path, **case.get("call", {}))
        found = events.assign(date=events["date"].astype(str))[list(case["events"][0])]
        assert found.to_dict("records") == case["events"], path.name


@pytest.mark.parametrize("folder", ["made_up", "brokers"])
def test_chains(folder):
    for path, case in cases("quotes", folder):
        if "error" in case:
            with pytest.raises(pm.InputError, match=case["error"]):
                pm.read_quotes(path, **case["call"])
            continue
        quotes = pm.read_quotes(path, **case.get("call", {}))
        assert (len(quotes), days(quotes["date"])) == (case["rows"], [case["date"]]), path.name
        assert days(quotes["expiry"]) == case.get("expiries", [case.get("expiry")]), path.name
        assert sorted(set(quotes["strike"])) == case["strikes"], path.name
        wanted = case["quote"] | {name: pd.Timestamp(case["quote"][name]) for name in ("date", "expiry")}
        assert wanted in quotes[list(wanted)].to_dict("records"), path.name
