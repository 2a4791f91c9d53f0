"""Methods with early exercise and cash dividends: trees, the lattice and least squares."""
