"""The `pymodels` command."""
