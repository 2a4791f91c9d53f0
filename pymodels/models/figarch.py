"""Long memory in the variance itself."""

import pymodels as pm
from pymodels import L


class Figarch(pm.VolatilityModel):
    """Baillie, Bollerslev and Mikkelsen (1996).

    h = omega / (1 - beta) + [1 - (1 - phi L)(1 - L)^d / (1 - beta L)] e^2
    """

    name = "figarch"
    truncation: int = pm.option(1000, ge=1)
    # A second peak, near GARCH with d = 0, is the higher in a third of five-year samples.
    omega: float = pm.param(gt=0, start=0.03, restart=0.005, unit="variance")
    phi: float = pm.param(gt=-1, lt=1, start=0.15, restart=0.95)
    d: float = pm.param(ge=0, le=1, start=0.5, restart=0.1)
    beta: float = pm.param(ge=0, lt=1, start=0.55, restart=0.9)

    def weights(self) -> pm.LagPolynomial:
        return (1 - (1 - self.phi * L) * (1 - L) ** self.d / (1 - self.beta * L)) / L

    def p_recursion(self, h: float, z: float) -> float:
        e = pm.sqrt(h) * z
        return self.omega / (1 - self.beta) + self.weights()(e**2, terms=self.truncation)

    def constraints(self) -> dict[str, list[bool]]:
        return {"every lag weight >= 0": [w >= 0 for w in self.weights().coefficients(self.truncation)]}


@pm.hookimpl
def register_models() -> list[type[pm.VolatilityModel]]:
    return [Figarch]
