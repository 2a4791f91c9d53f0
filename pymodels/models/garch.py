"""GARCH and its asymmetric relatives."""

import math

import pymodels as pm


class Garch(pm.VolatilityModel):
    """Bollerslev (1986): h' = omega + alpha e^2 + beta h, with p lags of e^2 and q of h."""

    name = "garch"
    p: int = pm.option(1, ge=1, le=100)
    q: int = pm.option(1, ge=0, le=100)
    omega: float = pm.param(ge=0, start=0.02, unit="variance")
    alpha: list[float] = pm.param(ge=0, start=0.09, count="p")
    beta: list[float] = pm.param(ge=0, start=0.89, count="q")

    def p_recursion(self, h: float, z: float) -> float:
        e = pm.sqrt(h) * z
        return self.omega + pm.LagPolynomial(self.alpha)(e**2) + pm.LagPolynomial(self.beta)(h)

    def constraints(self) -> dict[str, bool]:
        return {"alpha + beta <= 1": sum(self.alpha) + sum(self.beta) <= 1}


class Ewma(pm.VolatilityModel):
    """RiskMetrics (1996): h' = decay h + (1 - decay) e^2, where they hold the decay at 0.94."""

    name = "ewma"
    default_mean = "risk-neutral"
    decay: float = pm.param(gt=0, le=1, start=0.94)

    def p_recursion(self, h: float, z: float) -> float:
        return h * (self.decay + (1 - self.decay) * z**2)


class Gjr(pm.VolatilityModel):
    """Glosten, Jagannathan and Runkle (1993): h' = omega + (alpha + gamma [e < 0]) e^2 + beta h."""

    name = "gjr"
    omega: float = pm.param(gt=0, start=0.025, unit="variance")
    alpha: float = pm.param(ge=0, start=0.03)
    gamma: float = pm.param(start=0.12)
    beta: float = pm.param(ge=0, start=0.885)

    def p_recursion(self, h: float, z: float) -> float:
        e = pm.sqrt(h) * z
        return self.omega + (self.alpha + self.gamma * (e < 0)) * e**2 + self.beta * h

    def constraints(self) -> dict[str, bool]:
        return {
            "alpha + gamma >= 0": self.alpha + self.gamma >= 0,
            "alpha + gamma/2 + beta <= 1": self.alpha + self.gamma / 2 + self.beta <= 1,
        }


class Tgarch(pm.VolatilityModel):
    """Zakoian (1994): s' = omega + (alpha + gamma [e < 0]) |e| + beta s, with s = sqrt(h)."""

    name = "tgarch"
    omega: float = pm.param(gt=0, start=0.03, unit="volatility")
    alpha: float = pm.param(ge=0, start=0.03)
    gamma: float = pm.param(start=0.12)
    beta: float = pm.param(ge=0, start=0.9)

    def p_recursion(self, h: float, z: float) -> float:
        s = pm.sqrt(h)
        return (self.omega + s * ((self.alpha + self.gamma * (z < 0)) * abs(z) + self.beta)) ** 2

    def constraints(self) -> dict[str, bool]:
        news = (self.alpha + self.gamma / 2) * self.shocks.mean_abs()
        return {
            "alpha + gamma >= 0": self.alpha + self.gamma >= 0,
            "(alpha + gamma/2) E|z| + beta <= 1": news + self.beta <= 1,
        }


class Ngarch(pm.VolatilityModel):
    """Engle and Ng (1993): h' = omega + beta h + alpha h (z - theta)^2."""

    name = "ngarch"
    omega: float = pm.param(gt=0, start=0.02, unit="variance")
    alpha: float = pm.param(ge=0, start=0.08)
    beta: float = pm.param(ge=0, start=0.88)
    theta: float = pm.param(start=0.5)

    def p_recursion(self, h: float, z: float) -> float:
        return self.omega + self.beta * h + self.alpha * h * (z - self.theta) ** 2

    def constraints(self) -> dict[str, bool]:
        return {"beta + alpha (1 + theta^2) <= 1": self.beta + self.alpha * (1 + self.theta**2) <= 1}


class Aparch(pm.VolatilityModel):
    """Ding, Granger and Engle (1993): s'^delta = omega + alpha (|e| - gamma e)^delta + beta s^delta."""

    name = "aparch"
    # The unit of omega changes with delta, which a search in logs takes in its stride.
    omega: float = pm.param(gt=0, start=lambda variance: 0.03 * variance**0.75, log=True)
    alpha: float = pm.param(ge=0, start=0.09)
    gamma: float = pm.param(ge=-0.9999, le=0.9999, start=0.4)
    beta: float = pm.param(ge=0, start=0.89)
    delta: float = pm.param(ge=0.25, le=4, start=1.5)

    def news(self, e: float) -> float:
        size: float = (abs(e) - self.gamma * e) ** self.delta
        return size

    def p_recursion(self, h: float, z: float) -> float:
        power = (
            self.omega
            + self.alpha * pm.averaged(self.news(pm.sqrt(h) * z))
            + self.beta * h ** (self.delta / 2)
        )
        return pm.exp(2 / self.delta * pm.log(power))

    def persistence(self, z: float) -> float:
        return self.beta + self.alpha * self.news(z)

    def constraints(self) -> dict[str, bool]:
        sides = ((1 - self.gamma) ** self.delta + (1 + self.gamma) ** self.delta) / 2
        normal_moment = 2 ** (self.delta / 2) * pm.exp(pm.lgamma((self.delta + 1) / 2)) / math.sqrt(math.pi)
        return {"persistence with normal shocks <= 1": self.beta + self.alpha * sides * normal_moment <= 1}


@pm.hookimpl
def register_models() -> list[type[pm.VolatilityModel]]:
    return [Garch, Ewma, Gjr, Tgarch, Ngarch, Aparch]
