"""The affine GARCH, which has a closed form."""

from typing import Any

import numpy as np

import pymodels as pm


class VarianceInMean(pm.Mean):
    """m = r - q + lam h."""

    name = "heston-nandi"
    lam: float = pm.param()

    def expected_return(self, h: float, carry: float, previous: float) -> float:
        return carry + self.lam * h

    def risk_price(self, h: float, carry: float, previous: float) -> float:
        return (self.lam + 0.5) * pm.sqrt(h)


class HestonNandi(pm.VolatilityModel):
    """Heston and Nandi (2000): h' = omega + beta h + alpha (z - gamma sqrt(h))^2."""

    name = "heston-nandi"
    default_mean = VarianceInMean
    omega: float = pm.param(ge=0, start=0.01, unit="variance")
    alpha: float = pm.param(ge=0, start=0.04, unit="variance", log=True)
    beta: float = pm.param(ge=0, start=0.86)
    gamma: float = pm.param(start=lambda variance: 1.5 / variance**0.5)

    def p_recursion(self, h: float, z: float) -> float:
        return self.omega + self.beta * h + self.alpha * (z - self.gamma * pm.sqrt(h)) ** 2

    def q_recursion(self, h: float, z: float, risk_price: float) -> float:
        gamma = self.gamma + risk_price / pm.sqrt(h)  # gamma + lam + 1/2 with the model's own mean
        return self.omega + self.beta * h + self.alpha * (z - gamma * pm.sqrt(h)) ** 2

    def constraints(self) -> dict[str, bool]:
        return {"beta + alpha gamma^2 <= 1": self.beta + self.alpha * self.gamma**2 <= 1}

    def log_mgf(self, u: Any, days: int, variance: float) -> Any:
        if not isinstance(self.mean, VarianceInMean):
            return None
        gamma = self.gamma + self.mean.lam + 0.5
        constant, slope = np.zeros_like(u), np.zeros_like(u)
        for _ in range(days):
            damping = 1 - 2 * self.alpha * slope
            constant = constant + self.omega * slope - np.log(damping) / 2
            news = (u * u / 2 + self.alpha * gamma * slope * (gamma - 2 * u)) / damping
            slope = self.beta * slope + news - u / 2
        return constant + slope * variance


@pm.hookimpl
def register_models() -> list[type[pm.VolatilityModel]]:
    return [HestonNandi]


@pm.hookimpl
def register_means() -> list[type[pm.Mean]]:
    return [VarianceInMean]
