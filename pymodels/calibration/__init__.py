"""Fitting a process to option quotes."""
