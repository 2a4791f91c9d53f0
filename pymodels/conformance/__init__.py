"""The checks behind `pymodels.testing`."""
