from collections.abc import Sequence

import pymodels as pm
from pymodels_literature.inverse_gaussian import InverseGaussian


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
