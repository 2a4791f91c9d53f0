"""Shock laws, each with mean 0 and variance 1."""

import math

import pymodels as pm


class Normal(pm.ShockLaw):
    """The standard normal."""

    name = "normal"
    is_normal = True

    def log_density(self, z: float) -> float:
        return -(z**2) / 2 - math.log(2 * math.pi) / 2

    def mean_abs(self) -> float:
        return math.sqrt(2 / math.pi)


class Empirical(Normal):
    """Filtered historical simulation: fitted as normal, simulated from the fit's residuals."""

    name = "empirical"
    resamples = True


class StudentT(pm.ShockLaw):
    """Student's t with nu degrees of freedom."""

    name = "t"
    nu: float = pm.param(ge=2.05, le=10_000, start=8, log=True)

    def log_peak(self) -> float:
        return pm.lgamma((self.nu + 1) / 2) - pm.lgamma(self.nu / 2) - pm.log(math.pi * (self.nu - 2)) / 2

    def log_density(self, z: float) -> float:
        return self.log_peak() - (self.nu + 1) / 2 * pm.log(1 + z**2 / (self.nu - 2))

    def mean_abs(self) -> float:
        return 2 * pm.exp(self.log_peak()) * (self.nu - 2) / (self.nu - 1)


class SkewT(StudentT):
    """Hansen's (1994) skewed t; a negative skew fattens the left tail."""

    name = "skew-t"
    skew: float = pm.param(ge=-0.99, le=0.99)

    def log_density(self, z: float) -> float:
        shift = 2 * self.skew * super().mean_abs()
        scale = pm.sqrt(1 + 3 * self.skew**2 - shift**2)
        x = scale * z + shift
        return pm.log(scale) + super().log_density(x / pm.where(x < 0, 1 - self.skew, 1 + self.skew))

    def mean_abs(self) -> float:
        return pm.ShockLaw.mean_abs(self)


class Ged(pm.ShockLaw):
    """The generalised error distribution: normal at nu = 2, Laplace at nu = 1."""

    name = "ged"
    nu: float = pm.param(ge=0.5, le=50, start=1.5)

    def log_width(self) -> float:
        return (pm.lgamma(1 / self.nu) - pm.lgamma(3 / self.nu)) / 2

    def log_density(self, z: float) -> float:
        decay: float = abs(z * pm.exp(-self.log_width())) ** self.nu
        return pm.log(self.nu / 2) - self.log_width() - pm.lgamma(1 / self.nu) - decay

    def mean_abs(self) -> float:
        return pm.exp(self.log_width() + pm.lgamma(2 / self.nu) - pm.lgamma(1 / self.nu))


@pm.hookimpl
def register_shocks() -> list[type[pm.ShockLaw]]:
    return [Normal, StudentT, SkewT, Ged, Empirical]
