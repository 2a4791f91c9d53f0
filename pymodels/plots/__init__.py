"""Figures from plain arrays and frames."""
