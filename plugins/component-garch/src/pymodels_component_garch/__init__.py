"""The component GARCH: a slow long-run variance, and quick departures from it."""

import pymodels as pm

pm.require_plugin_api(1)


class ComponentGarch(pm.VolatilityModel):
    """Engle and Lee (1999), with the long-run component q as a second state.

    q' = omega + rho q + phi (e^2 - h)
    h' = q' + alpha (e^2 - q) + beta (h - q)
    """

    name = "component-garch"
    omega: float = pm.param(gt=0, start=0.01, unit="variance")
    rho: float = pm.param(ge=0, le=1, start=0.99)
    phi: float = pm.param(ge=0, start=0.035)
    alpha: float = pm.param(ge=0, start=0.08)
    beta: float = pm.param(ge=0, start=0.8)
    q: float = pm.state()

    def p_recursion(self, h: float, z: float) -> float:
        square = h * z**2
        transitory = self.alpha * (square - self.q) + self.beta * (h - self.q)
        self.q = self.omega + self.rho * self.q + self.phi * (square - h)
        return self.q + transitory

    def constraints(self) -> dict[str, bool]:
        # Together they keep the variance positive, and the first tells the two components apart.
        return {
            "alpha + beta <= rho": self.alpha + self.beta <= self.rho,
            "phi <= beta": self.phi <= self.beta,
        }


@pm.hookimpl
def register_models() -> list[type[pm.VolatilityModel]]:
    return [ComponentGarch]
