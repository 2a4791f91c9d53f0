"""A user's own model. Pickles name this module and this class, so neither may move."""

import pymodels as pm


class Announced(pm.VolatilityModel):
    """h' = omega + alpha e^2 + beta h + weight x, where x is known in advance."""

    name = "announced"
    omega: float = pm.param(gt=0, start=0.02, unit="variance")
    alpha: float = pm.param(ge=0, start=0.07)
    beta: float = pm.param(ge=0, start=0.85)
    weight: float = pm.param(ge=0, start=0.05, unit="variance")
    x: float = pm.known()

    def p_recursion(self, h, z):
        return self.omega + self.alpha * h * z**2 + self.beta * h + self.weight * self.x

    def constraints(self):
        return {"alpha + beta < 1": self.alpha + self.beta < 1}
