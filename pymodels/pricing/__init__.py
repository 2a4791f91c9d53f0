"""Contracts, markets and the methods that price one in the other."""
