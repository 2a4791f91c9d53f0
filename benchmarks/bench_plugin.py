"""A stranger's copy of gjr, loaded from a file, against the bundled one."""

import tempfile
from pathlib import Path

import numpy as np

import pymodels as pm
from benchmarks.harness import compare

# Spelt as an outsider might, so that the tape is not simply the same one.
OUTSIDE = """
import numpy as np
import pymodels as pm

class OutsideGjr(pm.VolatilityModel):
    name = "outside-gjr"
    omega: float = pm.param(gt=0, start=0.025, unit="variance")
    alpha: float = pm.param(ge=0, start=0.03)
    gamma: float = pm.param(start=0.12)
    beta: float = pm.param(ge=0, start=0.885)

    def p_recursion(self, h, z):
        e = np.sqrt(h) * z
        return self.omega + (self.alpha + self.gamma * np.less(e, 0)) * np.square(e) + h * self.beta

    def constraints(self):
        return {
            "alpha + gamma >= 0": self.alpha + self.gamma >= 0,
            "stationary": self.alpha + self.gamma / 2 + self.beta <= 1,
        }
"""
PARAMS = {"omega": 2e-6, "alpha": 0.02, "gamma": 0.13, "beta": 0.89, "lam": 0.04}
MARKET = pm.Market(100, rate=0.02)
NAMES = ("outside-gjr", "gjr")


def run():
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "outside_gjr.py")
        file.write_text(OUTSIDE)
        pm.load_plugin(file)
    processes = {name: pm.get_model(name).specify(PARAMS, variance=1e-4) for name in NAMES}
    returns = pm.simulate(processes["gjr"], MARKET, 5000, 1, measure="P", seed=1).returns[0]
    plain = pm.MonteCarlo(200_000, ems=False, threads=1)
    jobs = {
        "200,000 x 63, one thread": lambda name: (
            pm.price(processes[name], pm.Option("put", 100, days=63), MARKET, plain).value
        ),
        "fit on 5,000 days": lambda name: pm.fit(name, returns=returns).loglik,
    }
    for work, job in jobs.items():
        yield compare(
            f"Outside copy of GJR, {work}",
            "bundled `gjr`",
            lambda job=job: job(NAMES[0]),
            lambda job=job: job(NAMES[1]),
            lambda ours, theirs: np.isclose(ours, theirs, rtol=1e-9),
            target="0.95x",
            rounds=301 if work.startswith("fit") else 31,
        )
