import pytest

import pymodels as pm
from pymodels.registry import registry
from tests.study.market import PLUGIN, QUICK, market


@pytest.fixture(scope="session")
def study():
    return pm.backtest(*market(12), ["black-scholes", "smile", "gjr"], **QUICK)


@pytest.fixture
def plugin(tmp_path):
    """A third party's model in a file, loaded for one test."""
    file = tmp_path / "smoothed.py"
    file.write_text(PLUGIN)
    pm.load_plugin(file)
    yield file
    registry().forget(file.name)
    registry().files.remove(file.resolve())
