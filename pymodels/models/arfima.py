"""Long memory in log realized variance, which is also the day's variance."""

import pymodels as pm
from pymodels import L


class _LongMemory(pm.VolatilityModel):
    default_mean = "risk-neutral"
    d: float = pm.param(ge=0, lt=1, start=0.45)
    theta: float = pm.param(gt=-1, lt=1, start=-0.1)
    sigma: float = pm.param(gt=0, start=0.55)

    def level(self) -> float:
        """The mean of tomorrow's ln RV."""
        raise NotImplementedError

    def draw_variance(self, expected: float) -> float:
        return pm.observe("rv", mean=pm.log(expected) - self.sigma**2 / 2, sd=self.sigma, log=True)

    def p_recursion(self, h: float, z: float) -> float:
        level = self.level()
        weights = (1 - (1 - L) ** self.d / (1 + self.theta * L)) / L
        return pm.exp(level + weights(pm.log(h) - pm.lag(level), start=0) + self.sigma**2 / 2)


class Arfima(_LongMemory):
    """Andersen, Bollerslev, Diebold and Labys (2003): (1 - L)^d (ln RV - mu) = u + theta u_prev."""

    name = "arfima"
    mu: float = pm.param(start=-0.4, unit="log-variance")

    def level(self) -> float:
        return self.mu


class Arfimax(_LongMemory):
    """Giot and Laurent (2004): arfima with mu0 + (mu1 + mu2 [y_prev < 0]) |y_prev| for mu."""

    name = "arfimax"
    # Beyond any day on record. Without a cap, the rare path feeds on itself until it overflows.
    largest_move: float = pm.option(0.3, ge=0)
    mu0: float = pm.param(start=-0.4, unit="log-variance")
    mu1: float = pm.param()
    mu2: float = pm.param()

    def level(self) -> float:
        y = self.log_return
        return self.mu0 + (self.mu1 + self.mu2 * (y < 0)) * pm.minimum(abs(y), self.largest_move)


@pm.hookimpl
def register_models() -> list[type[pm.VolatilityModel]]:
    return [Arfima, Arfimax]
