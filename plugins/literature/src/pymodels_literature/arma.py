import pymodels as pm


class Arma(pm.Mean):
    """ARMA(1, 1): m = mu + rho (y_prev - mu) + theta e_prev, where e = y - m."""

    name = "arma"
    mu: float = pm.param(unit="volatility")
    rho: float = pm.param(gt=-1, lt=1, start=0.4)
    theta: float = pm.param(gt=-1, lt=1, start=-0.2)
    error: float = pm.state(start=0.0)

    def expected_return(self, h: float, carry: float, previous: float) -> float:
        return self.mu + self.rho * (previous - self.mu) + self.theta * self.error

    def update(self, h: float, z: float) -> None:
        self.error = pm.sqrt(h) * z
