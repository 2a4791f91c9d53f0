"""Constant variance."""

from typing import Any

import pymodels as pm


class Constant(pm.VolatilityModel):
    """Black, Scholes and Merton (1973): h = variance."""

    name = "constant"
    default_mean = "risk-neutral"
    variance: float = pm.param(gt=0, start=1, unit="variance")

    def p_recursion(self, h: float, z: float) -> float:
        return self.variance

    def log_mgf(self, u: Any, days: int, variance: float) -> Any:
        return (u * u - u) / 2 * (variance + (days - 1) * self.variance)


@pm.hookimpl
def register_models() -> list[type[pm.VolatilityModel]]:
    return [Constant]
