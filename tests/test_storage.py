import json
from pathlib import Path

import pandas as pd
import pytest

import pymodels as pm
from tests import loops

FIXTURES = Path(__file__).parent / "fixtures"


@pytest.mark.filterwarnings("ignore::pymodels.PymodelsWarning")
@pytest.mark.parametrize(
    ("key", "shocks", "zone"),
    [
        ("gjr", "empirical", None),
        ("garch-2-2", "t", "Asia/Tokyo"),
        ("arfimax", None, None),
        ("fiegarch", None, None),
    ],
)
def test_fits_and_processes_come_back_whole(tmp_path, key, shocks, zone):
    history = loops.history(loops.process(key), 400).tz_localize(zone)
    fit = pm.fit(loops.case(key, shocks=shocks)[0], history[:300], rate=0.02).apply(history)
    fit.save(tmp_path / "fit.json")
    fit.process.save(tmp_path / "process.json")
    loaded = pm.load(tmp_path / "fit.json")
    assert loaded.summary() == fit.summary()
    assert loaded.process == fit.process == pm.load(tmp_path / "process.json")
    pd.testing.assert_series_equal(loaded.variances, fit.variances, check_freq=False, check_index_type=False)


def test_a_constant_volatility_stays_annual(tmp_path):
    pm.constant_volatility(0.3).save(tmp_path / "process.json")
    assert pm.load(tmp_path / "process.json").vix(days_per_year=365) == pytest.approx(30)


def test_version_1_files_open():
    """Written by the first release from simulated data. Never write them again."""
    fit, process = pm.load(FIXTURES / "fit-v1.json"), pm.load(FIXTURES / "process-v1.json")
    assert (fit.model.name, fit.model.options, fit.nobs, fit.filled) == (
        "har",
        {"leverage": True},
        80,
        {"rv": 1},
    )
    assert fit.next_variance == pytest.approx(9.869477978349034e-05, rel=1e-9)
    assert (process.model.shocks, process.variance_premium, process.date) == (
        "empirical",
        0.1,
        pd.Timestamp("1990-04-23"),
    )
    prices = pm.simulate(process, pm.Market(100), 3, normals=[[0.5, -1.0, 2.0]]).prices
    assert prices[0, -1] == pytest.approx(101.4597000411981, rel=1e-9)


def test_a_version_3_file_opens():
    """The fit of version 2, saved again. Never write it again."""
    assert pm.load(FIXTURES / "fit-v3.json").summary() == pm.load(FIXTURES / "fit-v2.json").summary()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda file: file.update(version=99), "upgrade"),
        (lambda file: file.update(format="other"), "not a saved"),
        (lambda file: file.pop("process"), "neither"),
        (lambda file: file["process"].update(variance=-1), r"process\.variance is -1"),
        (lambda file: file["process"].update(histories=[]), "lags differ"),
        (lambda file: file["process"].update(residuals=None), "residuals"),
        (lambda file: file["process"].update(date="soon"), "'soon' is not a date"),
        (lambda file: file["process"]["params"].update(d=7), "invalid parameters"),
        (lambda file: file["model"]["recursion"].update(name="mine", origin="my-plugin"), "my-plugin"),
    ],
)
def test_a_changed_file_is_refused_with_the_cause(tmp_path, change, message):
    file = json.loads((FIXTURES / "process-v1.json").read_text())
    change(file)
    (tmp_path / "changed.json").write_text(json.dumps(file))
    with pytest.raises(pm.InputError, match=message):
        pm.load(tmp_path / "changed.json")


@pytest.mark.parametrize("content", [b"", b"\x80\x04\x95", b"[" * 100_000, b'{"format": "pymo'], ids=range(4))
def test_other_files_are_refused(tmp_path, content):
    (tmp_path / "other").write_bytes(content)
    with pytest.raises(pm.InputError, match="not valid JSON"):
        pm.load(tmp_path / "other")
