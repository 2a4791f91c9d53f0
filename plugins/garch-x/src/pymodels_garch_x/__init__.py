"""GARCH with a further observed column in the variance equation."""

import numpy as np

import pymodels as pm

pm.require_plugin_api(1)


class GarchX(pm.VolatilityModel):
    """GJR-GARCH with a positive regressor x, such as the VIX, realized variance or volume.

    h' = omega + (alpha + gamma [e < 0]) e^2 + beta h + delta (x / exp(mu))^power
    ln x = mu + rho (ln x_prev - mu) + tau z + u, which lets x be simulated
    """

    name = "garch-x"
    column: str = pm.option("x")
    power: float = pm.option(1.0, ge=-4, le=4)
    omega: float = pm.param(ge=0, start=0.01, unit="variance")
    alpha: float = pm.param(ge=0, start=0.03)
    gamma: float = pm.param(start=0.1)
    beta: float = pm.param(ge=0, start=0.75)
    delta: float = pm.param(gt=0, start=0.15, unit="variance")
    mu: float = pm.param(start=lambda variance, x: np.log(x).mean())
    rho: float = pm.param(gt=-1, lt=1, start=0.9)
    tau: float = pm.param(start=-0.05)
    sigma: float = pm.param(gt=0, start=0.15)
    #: ln x_prev - mu.
    excess: float = pm.state(start=0.0)

    def p_recursion(self, h: float, z: float) -> float:
        x = pm.observe(
            self.column, mean=self.mu + self.rho * self.excess + self.tau * z, sd=self.sigma, log=True
        )
        self.excess = pm.log(x) - self.mu
        news = (self.alpha + self.gamma * (z < 0)) * h * z**2
        return self.omega + news + self.beta * h + self.delta * pm.exp(self.power * self.excess)

    def constraints(self) -> dict[str, bool]:
        return {
            "alpha + gamma >= 0": self.alpha + self.gamma >= 0,
            "alpha + gamma/2 + beta <= 1": self.alpha + self.gamma / 2 + self.beta <= 1,
        }


@pm.hookimpl
def register_models() -> list[type[pm.VolatilityModel]]:
    return [GarchX]
