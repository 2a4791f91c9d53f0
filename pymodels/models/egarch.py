"""Models of the log variance, with short and long memory."""

import pymodels as pm
from pymodels import L


class Egarch(pm.VolatilityModel):
    """Nelson (1991): ln h' = omega + phi (ln h - omega) + theta z + gamma (|z| - E|z|)."""

    name = "egarch"
    omega: float = pm.param(unit="log-variance")
    phi: float = pm.param(gt=-1, lt=1, start=0.96)
    theta: float = pm.param(start=-0.08)
    # Below 0 the filter amplifies its own errors, and the likelihood turns chaotic.
    gamma: float = pm.param(ge=0, start=0.15)

    def news(self, z: float) -> float:
        return self.theta * z + self.gamma * (abs(z) - self.shocks.mean_abs())

    def p_recursion(self, h: float, z: float) -> float:
        return pm.exp(self.omega + self.phi * (pm.log(h) - self.omega) + self.news(z))


class Fiegarch(Egarch):
    """Bollerslev and Mikkelsen (1996): (1 - phi L)(1 - L)^d (ln h' - omega) = g(z), g as in egarch."""

    name = "fiegarch"
    truncation: int = pm.option(1000, ge=1)
    # Starting from d = 0 means starting from the egarch fit, so the likelihood is never below it.
    d: float = pm.param(ge=0, lt=1, start=(0.0, 0.5))

    def p_recursion(self, h: float, z: float) -> float:
        weights = (1 - (1 - self.phi * L) * (1 - L) ** self.d) / L
        return pm.exp(self.omega + weights(pm.log(h) - self.omega, terms=self.truncation) + self.news(z))


@pm.hookimpl
def register_models() -> list[type[pm.VolatilityModel]]:
    return [Egarch, Fiegarch]
