import os

import pytest

# Idle BLAS threads spin, and would take the cores from the other test workers.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_generate_tests(metafunc):
    if "simd_level" in metafunc.fixturenames:
        from pymodels import _engine

        metafunc.parametrize("simd_level", _engine.simd_levels(), indirect=True)


@pytest.fixture
def simd_level(request, monkeypatch):
    """Runs the test at each instruction set that this processor has."""
    monkeypatch.setenv("PYMODELS_SIMD", request.param)
