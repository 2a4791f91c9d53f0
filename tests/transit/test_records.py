"""Every public object pickles as a versioned record."""

import copy
import dataclasses
import io
import operator
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pymodels as pm
from pymodels import records
from tests import loops

FIXTURES = Path(__file__).parents[1] / "fixtures"
OLD = sorted(FIXTURES.glob("release-*/pickles/*.pickle"))
PUT, MARKET = pm.Option("put", 100, days=5), pm.Market(100, 0.03)

pytestmark = pytest.mark.filterwarnings("ignore::pymodels.PymodelsWarning")


def read(file):
    if pd.__version__ < "3" and b"pandas" in file.read_bytes():
        pytest.skip("it holds objects of pandas 3")
    return pickle.loads(file.read_bytes())


class Naming(pickle.Unpickler):
    """Notes what a pickle takes from the package, and the kind of each record."""

    def __init__(self, content):
        super().__init__(io.BytesIO(content))
        self.names, self.kinds = set(), set()

    def find_class(self, module, name):
        if module.startswith("pymodels"):
            self.names.add(f"{module}.{name}")
        return self.restore if name == "restore" else super().find_class(module, name)

    def restore(self, kind, version, record):
        self.kinds.add(kind)
        return records.restore(kind, version, record)


def test_every_public_class_pickles_without_naming_the_insides():
    kinds = set()
    for one in [*map(read, OLD), pm.Component(1.0, 1e-4), pm.Payoff(operator.neg, days=[5])]:
        reader = Naming(pickle.dumps(one))
        assert type(reader.load()) is type(one)
        # An error is only its class and its message.
        assert {name for name in reader.names if ".errors." not in name} <= {"pymodels.records.restore"}
        kinds |= reader.kinds
    assert kinds >= {name for name in pm.__all__ if dataclasses.is_dataclass(getattr(pm, name))}


def test_records_of_version_1_load():
    """Written once from simulated data. A change to a record needs a new version, and a file beside this."""
    stored = read(FIXTURES / "records-v1.pickle") + read(FIXTURES / "records-v1-books.pickle")
    assert {type(one).__name__ for one, _ in stored} >= {
        name for name in pm.__all__ if dataclasses.is_dataclass(getattr(pm, name))
    }
    for one, value in stored:
        assert repr(one)
        if value is not None:
            assert pm.price(one, PUT, MARKET).value == pytest.approx(value, rel=0.01)


def test_a_newer_record_is_refused():
    with pytest.raises(pm.InputError, match="upgrade"):
        records.restore("Market", records.VERSION + 1, {})


DAYS = pd.bdate_range("2020-01-01", periods=121, name="day")


@pytest.mark.parametrize(
    "index",
    [
        DAYS,
        DAYS.tz_localize("dateutil/Asia/Tokyo").as_unit("s") + pd.Timedelta(hours=15),
        DAYS.to_period("D"),
        pd.Index(DAYS.date),
        pd.Index([f"row {k}" for k in range(121)], name=("a", 1)),
        pd.RangeIndex(121),
    ],
    ids=["days", "stamps", "periods", "dates", "labels", "range"],
)
def test_a_fit_keeps_its_labels_as_they_were(index):
    fit = pm.fit("garch", loops.history(loops.process("gjr"), 120)["close"].set_axis(index))
    for again in (pickle.loads(pickle.dumps(fit)), copy.deepcopy(fit)):
        pd.testing.assert_series_equal(again.variances, fit.variances, check_exact=True)
        assert again.process == fit.process
        assert again.summary() == fit.summary()


class Desk(pm.Market):
    pass


def test_a_subclass_stays_one():
    again = pickle.loads(pickle.dumps(Desk(100, 0.03)))
    assert (type(again), again.rate) == (Desk, 0.03)


def test_a_default_year_stays_a_default():
    returns = pd.Series(
        np.random.default_rng(0).normal(0, 0.02, 200), pd.date_range("2024-01-01", periods=200)
    )
    coin, again = pm.fit("constant", returns=returns), pickle.loads(pickle.dumps(MARKET))
    value = pm.price(coin, PUT, again).value
    assert (
        value
        == pm.price(coin, PUT, MARKET).value
        != pm.price(coin, PUT, pm.Market(100, 0.03, days_per_year=252)).value
    )
