"""Hidden regimes. `calm` is the probability of regime 1 on the coming day, given the returns so far."""

from collections.abc import Sequence

import pymodels as pm


class TwoRegimes(pm.MixtureModel):
    """A Markov chain that leaves regime 1 with the daily chance p12, and regime 2 with p21."""

    p12: float
    p21: float
    calm: float = pm.state(start=lambda self, h: self.p21 / (self.p12 + self.p21))

    def update(self, e: float, posterior: Sequence[float]) -> None:
        self.calm = (1 - self.p12) * posterior[0] + self.p21 * posterior[1]


class RegimeSwitching(TwoRegimes):
    """Hamilton (1989), Hardy (2001): the daily variance is level in regime 1, and level2 in regime 2."""

    name = "regime-switching"
    level: float = pm.param(gt=0, start=0.45, unit="variance", log=True)
    level2: float = pm.param(gt=0, start=2.5, unit="variance", log=True)
    p12: float = pm.param(ge=0, le=1, start=0.015)
    p21: float = pm.param(gt=0, le=1, start=(0.035, 0.5))

    def components(self) -> list[pm.Component]:
        return [pm.Component(self.calm, self.level), pm.Component(1 - self.calm, self.level2)]

    def constraints(self) -> dict[str, bool]:
        return {"level <= level2": self.level / self.level2 <= 1}


def echoes(alpha: float, beta: float, leave: float, enter: float) -> tuple[float, float]:
    """What a unit of e^2, in a regime and in the other one, adds to that regime's days for all time."""
    share, memory = enter / (leave + enter), 1 - leave - enter
    lasting, fading = alpha / (1 - beta), alpha * memory / (1 - beta * memory)
    return share * lasting + (1 - share) * fading, share * (lasting - fading)


class MsGarch(TwoRegimes):
    """Haas, Mittnik and Paolella (2004): each regime's h' = omega + (alpha + gamma [e < 0]) e^2 + beta h."""

    name = "ms-garch"
    leverage: bool = pm.option(False)
    omega: float = pm.param(gt=0, start=0.008, unit="variance")
    alpha: float = pm.param(ge=0, start=0.04)
    gamma: float = pm.param(ge=0, start=0.02, when="leverage")
    beta: float = pm.param(ge=0, lt=1, start=0.92)
    omega2: float = pm.param(gt=0, start=0.08, unit="variance")
    alpha2: float = pm.param(ge=0, start=0.1)
    gamma2: float = pm.param(ge=0, start=0.02, when="leverage")
    beta2: float = pm.param(ge=0, lt=1, start=0.87)
    p12: float = pm.param(ge=0, le=1, start=(0.01, 0.2))
    p21: float = pm.param(gt=0, le=1, start=(0.03, 0.8))
    h1: float = pm.state()
    h2: float = pm.state()

    def components(self) -> list[pm.Component]:
        return [pm.Component(self.calm, self.h1), pm.Component(1 - self.calm, self.h2)]

    def update(self, e: float, posterior: Sequence[float]) -> None:
        self.h1 = self.omega + (self.alpha + self.gamma * (e < 0)) * e**2 + self.beta * self.h1
        self.h2 = self.omega2 + (self.alpha2 + self.gamma2 * (e < 0)) * e**2 + self.beta2 * self.h2
        super().update(e, posterior)

    def constraints(self) -> dict[str, bool | list[bool]]:
        news, news2 = self.alpha + self.gamma / 2, self.alpha2 + self.gamma2 / 2
        pull, pull2 = 1 - news - self.beta, 1 - news2 - self.beta2
        own, other = echoes(news, self.beta, self.p12, self.p21)
        own2, other2 = echoes(news2, self.beta2, self.p21, self.p12)
        return {
            "regime 1 has the lower long-run variance": [pull >= 0, pull2 * self.omega / self.omega2 <= pull],
            "the variance is stationary": [own2 <= 1, other * other2 <= (1 - own) * (1 - own2)],
        }


@pm.hookimpl
def register_models() -> list[type[pm.VolatilityModel]]:
    return [RegimeSwitching, MsGarch]
