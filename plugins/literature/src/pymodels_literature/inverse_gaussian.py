"""Inverse-Gaussian GARCH: a component with a law of its own, which an Esscher tilt changes under Q."""

from collections.abc import Sequence
from dataclasses import dataclass

import pymodels as pm


@dataclass(frozen=True)
class InverseGaussian(pm.Component):
    """e = eta x - h / eta, where x is inverse Gaussian with mean and variance h / eta^2. Normal at eta = 0."""

    eta: float = 0.0

    def log_density(self, e: float) -> float:
        local = self.variance + self.eta * e
        inside = pm.Component(1, local).log_density(e) + pm.log(self.variance / local)
        # Beyond the end of the law's range the likelihood is as good as zero.
        return pm.where(local > 0, inside, -1e9)

    def outcomes(self, normal: float) -> list[tuple[float, float]]:
        # Michael, Schucany and Haas (1976): e^2 / (h + eta e) is a squared normal, which has two roots.
        centre = self.eta * normal**2 / 2
        spread = normal * pm.sqrt(self.variance + self.eta * centre / 2)
        kept = pm.minimum(1, 2 * self.variance / (2 * self.variance + self.eta * (centre + spread)))
        return [(kept, centre + spread), (1 - kept, centre - spread)]

    def log_moment(self) -> float:
        return 2 * self.variance / (1 + pm.sqrt(1 - 2 * self.eta)) ** 2


class InverseGaussianGarch(pm.MixtureModel):
    """Christoffersen, Heston and Jacobs (2006), in the parameters of Heston-Nandi, its limit at eta = 0."""

    name = "ig-garch"
    default_mean = "heston-nandi"
    omega: float = pm.param(ge=0, start=0.01, unit="variance")
    alpha: float = pm.param(ge=0, start=0.04, unit="variance", log=True)
    beta: float = pm.param(ge=0, start=0.86)
    gamma: float = pm.param(ge=0, start=lambda variance: 1.5 / variance**0.5)
    eta: float = pm.param(le=0, start=-0.02, unit="volatility")
    h: float = pm.state()

    def components(self) -> list[pm.Component]:
        return [InverseGaussian(1, self.h, eta=self.eta)]

    def q_components(self) -> list[pm.Component]:
        # The tilt theta that keeps the forward has sqrt(1 - 2 theta eta) = root.
        slack = 1 - self.eta * self.mean.expected_return(self.h, 0, 0) / self.h
        root = self.eta * slack / 2 + 1 / slack
        return [InverseGaussian(1, self.h / root**3, eta=self.eta / root**2)]

    def update(self, e: float, posterior: Sequence[float]) -> None:
        news = e**2 / (self.h + self.eta * e) - 2 * self.gamma * e + self.gamma**2 * self.h
        self.h = self.omega + self.beta * self.h + self.alpha * news

    def constraints(self) -> dict[str, bool]:
        return {"beta + alpha gamma^2 <= 1": self.beta + self.alpha * self.gamma**2 <= 1}
