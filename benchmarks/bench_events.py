"""What scheduled events and known inputs cost, against the same work without them."""

import numpy as np

import pymodels as pm
from benchmarks.harness import compare

PARAMS = {"omega": 2e-6, "alpha": 0.08, "beta": 0.89, "lam": 0.04}
PLAIN = pm.Market(100, rate=0.02)
#: So small that the prices can be compared.
NEWS = pm.Market(100, rate=0.02, events=[pm.Event(days=day, move=1e-4) for day in (10, 73)])
CHAIN = pm.Option("put", np.linspace(80, 120, 21)[:, None], days=[21, 42, 63, 126])


class Regressor(pm.VolatilityModel):
    name = "regressor"
    omega: float = pm.param(gt=0)
    alpha: float = pm.param(ge=0)
    beta: float = pm.param(ge=0)
    x: float = pm.known()

    def p_recursion(self, h, z):
        return self.omega + (self.alpha * z**2 + self.beta) * h + self.x


def agree(ours, theirs):
    return np.allclose(ours.value, theirs.value, atol=5e-3)


def run():
    garch = pm.get_model("garch").specify(PARAMS, variance=1e-4)
    known = pm.get_model(Regressor).specify(PARAMS, variance=1e-4, known={"x": 1e-12 * np.arange(126)})
    paths = pm.MonteCarlo(100_000, threads=1)
    for work, process, market, method in (
        ("Chain by transform, two events", garch, NEWS, pm.Fourier(threads=1)),
        ("Chain by simulation, two events", garch, NEWS, paths),
        ("Chain by simulation, a known input", known, PLAIN, paths),
    ):
        yield compare(
            work,
            "the same without",
            lambda job=(process, CHAIN, market, method): pm.price(*job),
            lambda job=(garch, CHAIN, PLAIN, method): pm.price(*job),
            agree,
        )
