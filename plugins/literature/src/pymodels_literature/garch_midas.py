import pymodels as pm


class GarchMidas(pm.VolatilityModel):
    """Engle, Ghysels and Sohn (2013): a GJR of mean 1, times a level that follows a macro series x.

    h = level g,  g' = 1 - alpha - gamma/2 - beta + (alpha + gamma [z < 0]) g z^2 + beta g
    ln level' = m + theta (the mean of x over `span` days, with beta weights that fall by `decay`)
    """

    name = "garch-midas"
    span: int = pm.option(252, ge=2, le=1000)
    alpha: float = pm.param(ge=0, start=0.03)
    gamma: float = pm.param(ge=0, start=0.1)
    beta: float = pm.param(ge=0, start=0.85)
    m: float = pm.param(unit="log-variance")
    theta: float = pm.param(start=0.3)
    decay: float = pm.param(ge=1, le=300, start=5, log=True)
    x: float = pm.known()
    level: float = pm.state(start=lambda self, h: pm.exp(self.m + self.theta * self.x))

    def p_recursion(self, h: float, z: float) -> float:
        news = (self.alpha + self.gamma * (z < 0)) * z**2
        g = 1 - self.alpha - self.gamma / 2 - self.beta + (news + self.beta) * h / self.level
        weights = [(1 - k / self.span) ** (self.decay - 1) for k in range(self.span)]
        self.level = pm.exp(self.m + self.theta * pm.LagPolynomial(weights)(self.x) / sum(weights))
        return self.level * g

    def constraints(self) -> dict[str, bool]:
        return {"alpha + gamma/2 + beta < 1": self.alpha + self.gamma / 2 + self.beta < 1}
