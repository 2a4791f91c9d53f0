"""A declared `log_mgf` is used only where it describes the recursion."""

import pytest

import pymodels as pm
from pymodels.models.heston_nandi import HestonNandi
from tests import loops, strangers

PUT, MARKET = pm.Option("put", 100, days=21), pm.Market(100, 0.02)
PARAMS = loops.CASES["heston-nandi"][2]


class Changed(HestonNandi):
    def p_recursion(self, h, z):
        return super().p_recursion(h, z) + 1e-3 * h * z * z

    def q_recursion(self, h, z, risk_price):
        return self.p_recursion(h, z - risk_price)


class AnyMean(HestonNandi):
    """Its formula takes whatever mean it has for its own."""

    def log_mgf(self, u, days, variance):
        own = pm.get_model(HestonNandi)._parts.bind(
            [*(getattr(self, name) for name in PARAMS), self.mean.lam]
        )
        return own.log_mgf(u, days, variance)


class Fading(pm.VolatilityModel):
    name = "fading"
    decay: float = pm.param(gt=0, lt=1)
    q: float = pm.state()

    def p_recursion(self, h, z):
        self.q = self.decay * self.q
        return self.q

    def log_mgf(self, u, days, variance):
        return (u * u - u) / 2 * (variance + self.q * sum(self.decay**day for day in range(1, days)))


@pytest.mark.parametrize(
    ("declared", "mean", "own"),
    [(Changed, None, {"lam": 2}), (AnyMean, "duan", {"lam": 0.1}), (AnyMean, "zero", {})],
)
def test_a_formula_for_another_model_is_passed_over(declared, mean, own):
    process = pm.get_model(declared, mean=mean).specify(PARAMS | own)
    assert isinstance(pm.price(process, PUT, MARKET).method, pm.Fourier)
    with pytest.raises(pm.InputError, match="no closed form"):
        pm.price(process, PUT, MARKET, pm.ClosedForm())


def test_a_formula_reads_states():
    process = pm.get_model(Fading).specify({"decay": 0.9, "lam": 0}, variance=1e-4, states={"q": 4e-4})
    total = 1e-4 + 4e-4 * (0.9 - 0.9**21) / 0.1
    found = pm.price(process, PUT, MARKET, pm.ClosedForm()).value
    assert found == pytest.approx(pm.black_scholes((12 * total) ** 0.5, PUT, MARKET))


def test_a_column_that_is_only_scored_leaves_one_state():
    class Scored(strangers.Level):
        def p_recursion(self, h, z):
            pm.observe("vix", mean=100 * pm.sqrt(252 * self.garch(h, z)), sd=1.0)
            return self.garch(h, z)

    for option in (PUT, pm.Option("put", 100, days=10, exercise="american")):
        found, wanted = (
            pm.price(strangers.process(one), option, MARKET) for one in (Scored, strangers.Level)
        )
        assert (found.method, found.notes) == (wanted.method, ())
        assert found.value == pytest.approx(wanted.value, abs=3 * wanted.stderr)
