"""Rolling studies: refit, price every quote, and compare with the market."""
