"""Value at risk: of a book of options, and the tests that judge forecasts of it."""
