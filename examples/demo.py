"""Fits EGARCH to the S&P 500 closes that the `arch` package ships, and prices a chain."""

import numpy as np
from arch.data import sp500

import pymodels as pm


def main() -> None:
    closes = sp500.load()["Adj Close"]
    fit = pm.fit("egarch", closes, rate=0.02, dividend=0.02)
    print(fit.summary())

    market = pm.Market(spot=closes.iloc[-1], rate=0.025, dividend=0.02)
    strikes = np.round(market.spot * np.array([0.9, 0.95, 1.0, 1.05]), -1)
    for exercise, days in (("european", [[21], [63]]), ("american", 126)):
        puts = pm.Option("put", strikes, days=days, exercise=exercise)
        print(f"\n{exercise.capitalize()} puts at {market.spot:.2f} on {closes.index[-1]:%Y-%m-%d}")
        print(pm.price(fit, puts, market))


if __name__ == "__main__":
    main()
