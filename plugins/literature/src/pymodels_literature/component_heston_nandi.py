import pymodels as pm


class ComponentHestonNandi(pm.VolatilityModel):
    """After Christoffersen, Jacobs, Ornthanalai and Wang (2008), with whole squares to keep h positive."""

    name, default_mean = "component-heston-nandi", "heston-nandi"
    omega: float = pm.param(ge=0, start=0.002, unit="variance")
    rho: float = pm.param(ge=0, start=0.95)
    phi: float = pm.param(ge=0, start=0.015, unit="variance")
    delta: float = pm.param(start=lambda variance: 1.3 / variance**0.5)
    alpha: float = pm.param(ge=0, start=0.02, unit="variance")
    beta: float = pm.param(ge=0, start=0.6)
    gamma: float = pm.param(start=lambda variance: 3 / variance**0.5)
    q: float = pm.state()

    def p_recursion(self, h: float, z: float) -> float:
        news = (z - self.gamma * pm.sqrt(h)) ** 2 - self.gamma**2 * self.q
        transitory = self.beta * (h - self.q) + self.alpha * news
        self.q = self.omega + self.rho * self.q + self.phi * (z - self.delta * pm.sqrt(h)) ** 2
        return self.q + transitory

    def constraints(self) -> dict[str, bool]:
        quick, slow = self.beta + self.alpha * self.gamma**2, self.rho + self.phi * self.delta**2
        return {"beta + alpha gamma^2 <= rho": quick <= self.rho, "rho + phi delta^2 <= 1": slow <= 1}

    def log_mgf(self, u: complex, days: int, variance: float) -> complex:
        gamma, delta = self.gamma + self.mean.lam + 0.5, self.delta + self.mean.lam + 0.5
        a = b = c = 0 * u  # The result is a + b (h - q) + c q.
        for _ in range(days):
            x, y = b * self.alpha, c * self.phi
            on_h = x * gamma**2 + y * delta**2 + (u / 2 - x * gamma - y * delta) ** 2 / (0.5 - x - y) - u / 2
            a = a + c * self.omega - pm.log(1 - 2 * (x + y)) / 2
            b, c = on_h + b * self.beta, on_h + c * self.rho - x * self.gamma**2
        return a + b * (variance - self.q) + c * self.q
