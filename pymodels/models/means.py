"""Mean equations."""

import pymodels as pm


class Duan(pm.Mean):
    """Duan (1995): m = r - q + lam sqrt(h) - h/2."""

    name = "duan"
    lam: float = pm.param(start=0.02)

    def expected_return(self, h: float, carry: float, previous: float) -> float:
        return carry - h / 2 + self.lam * pm.sqrt(h)

    def risk_price(self, h: float, carry: float, previous: float) -> float:
        return self.lam


class RiskNeutral(pm.Mean):
    """m = r - q - h/2, so that P and Q agree."""

    name = "risk-neutral"

    def expected_return(self, h: float, carry: float, previous: float) -> float:
        return carry - h / 2

    def risk_price(self, h: float, carry: float, previous: float) -> float:
        return 0.0


class Ar1(pm.Mean):
    """Haerdle and Hafner (2000): m = mu + rho y_prev - h/2."""

    name = "ar1"
    mu: float = pm.param(unit="volatility")
    rho: float = pm.param(gt=-1, lt=1)

    def expected_return(self, h: float, carry: float, previous: float) -> float:
        return self.mu + self.rho * previous - h / 2

    def risk_price(self, h: float, carry: float, previous: float) -> float:
        return (self.mu - carry + self.rho * previous) / pm.sqrt(h)


class Constant(pm.Mean):
    """m = mu."""

    name = "constant"
    mu: float = pm.param(unit="volatility")

    def expected_return(self, h: float, carry: float, previous: float) -> float:
        return self.mu


class Zero(pm.Mean):
    """m = 0."""

    name = "zero"

    def expected_return(self, h: float, carry: float, previous: float) -> float:
        return 0.0


@pm.hookimpl
def register_means() -> list[type[pm.Mean]]:
    return [Duan, RiskNeutral, Ar1, Constant, Zero]
