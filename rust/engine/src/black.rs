//! Black's formula and its inverse, on undiscounted prices and total volatility.

use implied_vol::{DefaultSpecialFn, ImpliedBlackVolatility, PriceBlackScholes};

/// NaN where the inputs are out of range.
pub fn price(forward: f64, strike: f64, total_vol: f64, is_call: bool) -> f64 {
    let option = PriceBlackScholes::builder().forward(forward).strike(strike).volatility(total_vol);
    option
        .expiry(1.0)
        .is_call(is_call)
        .build()
        .map_or(f64::NAN, |option| option.calculate::<DefaultSpecialFn>())
}

/// NaN where no volatility gives the price.
pub fn implied_vol(forward: f64, strike: f64, price: f64, is_call: bool) -> f64 {
    let option = ImpliedBlackVolatility::builder().option_price(price).forward(forward).strike(strike);
    let vol =
        option.expiry(1.0).is_call(is_call).build().and_then(|option| option.calculate::<DefaultSpecialFn>());
    vol.filter(|vol| vol.is_finite()).unwrap_or(f64::NAN)
}
