"""A surface that takes its level from the market and its moves from a model."""
