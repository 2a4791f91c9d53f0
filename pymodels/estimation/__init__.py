"""Maximum likelihood, and what follows from a fit."""
