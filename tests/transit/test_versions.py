"""A model whose class has changed, here or in another process, is never run as if it had not."""

import json
import multiprocessing
import pickle
import sys
import threading
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import pymodels as pm
from pymodels import registry
from pymodels.model import programs_of
from tests.isolation import source
from tests.study.market import QUICK, market

PARAMS = {"omega": 2e-6, "alpha": 0.1, "beta": 0.85, "lam": 0.0}
PUT, MARKET = pm.Option("put", 100, days=5), pm.Market(100, 0.03)
RECURSION = "self.omega + self.alpha * h * z**2 + self.beta * h"


def lay_out(site, version, code):
    about = site / f"desk_model-{version}.dist-info"
    about.mkdir(parents=True)
    (about / "METADATA").write_text(f"Metadata-Version: 2.1\nName: desk-model\nVersion: {version}\n")
    (about / "entry_points.txt").write_text("[pymodels]\ndesk = desk_model\n")
    (site / "desk_model.py").write_text(code)
    return site


def test_a_worker_with_other_equations_refuses_and_names_both_versions(install, tmp_path):
    install("desk-model", source("desk"))
    newer = lay_out(tmp_path / "newer", "2.0", source("desk").replace("z**2", "(z - 0.5) ** 2"))
    process, both = pm.get_model("desk").specify(PARAMS), "desk-model 1.0.*desk-model 2.0.*p_recursion"
    settings = {name: value for name, value in QUICK.items() if name != "workers"}
    spawn, first = multiprocessing.get_context("spawn"), f"import sys; sys.path.insert(0, {str(newer)!r})"
    with ProcessPoolExecutor(1, spawn, exec, (first,)) as pool:
        with pytest.raises(pm.InputError, match=both):
            pool.submit(pm.price, process, PUT, MARKET).result()
        with pytest.raises(pm.InputError, match=both):
            pm.backtest(*market(2), ["desk"], **settings, executor=pool, store=tmp_path / "store")
        with pytest.raises(pm.InputError, match=both):
            pm.rolling_forecast("desk", market(2)[0], window=200, executor=pool)
        # The pool is still sound, and the model passes through it unharmed.
        assert pool.submit(list, [process]).result() == [process]
    assert not list((tmp_path / "store").glob("*/*.json"))


@pytest.fixture
def upgrade(install, tmp_path, monkeypatch):
    """Installs the plugin "desk". Call it to replace that with other code."""
    install("desk-model", source("desk"))

    def replace(code):
        monkeypatch.syspath_prepend(lay_out(tmp_path / "newer", "2.0", code))
        monkeypatch.setattr(registry, "_registry", None)
        del sys.modules["desk_model"]

    return replace


def test_the_same_equations_are_the_same_model_in_any_order_of_fields(upgrade):
    process = pm.get_model("desk").specify(PARAMS)
    sent, value = pickle.dumps(process), pm.price(process, PUT, MARKET).value
    lines = (
        source("desk").replace(f"return {RECURSION}", f"new = {RECURSION}\n        return new").splitlines()
    )
    at = [k for k, line in enumerate(lines) if "pm.param" in line]
    lines[at[0]], lines[at[2]] = lines[at[2]], lines[at[0]]
    upgrade("\n".join(lines))
    arrived = pickle.loads(sent)
    assert arrived.model.parameters == ("beta", "alpha", "omega", "lam")
    assert pm.price(arrived, PUT, MARKET).value == value


def test_a_saved_file_opens_under_other_equations_with_a_warning(upgrade, tmp_path):
    pm.get_model("desk").specify(PARAMS).save(tmp_path / "process.json")
    upgrade(source("desk").replace("z**2", "z**2 * 1.0000001"))
    with pytest.warns(pm.PymodelsWarning, match="desk-model 1.0.*desk-model 2.0.*p_recursion"):
        assert pm.load(tmp_path / "process.json").params == PARAMS


def test_a_store_keeps_no_result_of_other_equations(upgrade, tmp_path):
    """The files' names show constants to six digits only."""

    def study():
        return pm.backtest(*market(1), ["desk"], **QUICK, store=tmp_path / "store")

    # A global, so that the methods' source stays the same.
    code = source("desk").replace("z**2", "z**2 * GAIN")
    (tmp_path / "site" / "desk_model.py").write_text(f"GAIN = 1.5\n{code}")
    study()
    upgrade(f"GAIN = 1.500001\n{code}")
    with pytest.warns(pm.PymodelsWarning, match="1 of its results were computed anew"):
        study()


def test_a_missing_plugin_is_named_and_nothing_is_lost(upgrade):
    sent = pickle.dumps(pm.fit("desk", market(1)[0]))
    upgrade("")
    fit = pickle.loads(sent)
    with pytest.raises(pm.InputError, match=r"desk-model 1\.0.*cannot be loaded here"):
        pm.price(fit, PUT, MARKET)
    assert "desk-model 1.0" in repr(pickle.loads(pickle.dumps(fit)))


def scaled_model(scale):
    """Each part reads an entry of `scale`."""

    class Sharpe(pm.Mean):
        name = "sharpe"

        def expected_return(self, h, carry, previous):
            return carry + scale["mean"] * 0.03 * pm.sqrt(h)

    class Laplace(pm.ShockLaw):
        name = "laplace"

        def log_density(self, z):
            return -pm.sqrt(2) * scale["law"] * abs(z) - pm.log(2) / 2

    class Scaled(pm.VolatilityModel):
        name = "scaled"
        omega: float = pm.param(gt=0, start=0.02, unit="variance")

        def p_recursion(self, h, z):
            news = (scale["lag"] + pm.L)(h * z**2, terms=int(2 * scale["terms"]))
            return scale["recursion"] * self.omega + 0.8 * h + 0.05 * news

    return pm.get_model(Scaled, mean=Sharpe, shocks=Laplace)


@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("recursion", "p_recursion"),
        ("lag", "p_recursion"),
        ("terms", "p_recursion"),
        ("mean", "expected_return"),
        ("law", "log_density"),
    ],
)
def test_a_change_after_tracing_has_no_effect_or_is_refused(name, method):
    scale = dict.fromkeys(("mean", "law", "lag", "terms", "recursion"), 1.0)
    process = scaled_model(scale).specify({"omega": 2e-6}, variance=1e-4)
    job = (process, PUT, MARKET, pm.MonteCarlo(1024))
    value, scale[name] = pm.price(*job).value, 0.5
    assert pm.price(*job).value == value
    with pytest.raises(pm.DeclarationError, match=f"scaled have changed.*{method}"):
        process.update(returns=[0.01])
    scale[name] = 1.0
    assert process.update(returns=[0.01]).variance > 0


def test_a_closed_form_is_not_taken_from_a_changed_class():
    from pymodels.models.heston_nandi import HestonNandi

    class Mine(HestonNandi):
        name = "mine"

    params = {"omega": 1e-6, "alpha": 3e-6, "beta": 0.8, "gamma": 200, "lam": 2}
    process = pm.get_model(Mine).specify(params)
    assert isinstance(pm.price(process, PUT, MARKET).method, pm.ClosedForm)
    Mine.p_recursion = lambda self, h, z: 2 * HestonNandi.p_recursion(self, h, z)
    with pytest.raises(pm.DeclarationError, match="p_recursion"):
        pm.price(process, PUT, MARKET)


def test_a_class_that_cannot_travel_is_named_where_it_is_missing():
    lock = threading.Lock()

    class Locked(pm.VolatilityModel):
        name = "locked"

        def p_recursion(self, h, z):
            with lock:
                return 1e-5 + 0.9 * h

    with pytest.raises(pm.InputError, match=r"'locked'.*cannot be loaded here"):
        pm.fit(pickle.loads(pickle.dumps(pm.get_model(Locked))), returns=np.full(50, 0.01))


def test_bundled_equations_are_those_that_stored_files_name():
    """If one has to change, stored pickles of it need a conversion in `transit`."""
    pinned = json.loads((Path(__file__).parents[1] / "fixtures" / "fingerprints.json").read_text())
    for key, fingerprint in pinned.items():
        name, mean, shocks = key.split()
        model = pm.get_model(f"pymodels-garch:{name}", mean=mean, shocks=shocks)
        assert " ".join(hashed for _, hashed in programs_of(model).parts.fingerprint) == fingerprint, key
