from dataclasses import dataclass

import pymodels as pm


@dataclass(frozen=True)
class InverseGaussian(pm.Component):
    """The law of ig-garch: e = eta x - h / eta, for x inverse Gaussian with mean and variance h / eta^2."""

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
