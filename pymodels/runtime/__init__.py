"""Runs tapes on the engine, from a state."""
