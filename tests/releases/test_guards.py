"""The comparison notices what it should, and the recorder refuses what it should."""

import subprocess
from pathlib import Path

import numpy as np
import pytest

import pymodels as pm
from tests.releases import record
from tests.releases.compare import faults
from tests.releases.fixtures import RELEASES
from tests.releases.inputs import MARKET, monte_carlo
from tests.releases.objects_0_2 import CHAIN, process
from tests.releases.readings import priced
from tests.releases.tolerances import Pin, snapshot, stated_error

RELEASED = {"value": [2.0], "stderr": [0.01]}


def simulated(value, error):
    return {"value": Pin(value, error=error, stated="stderr"), "stderr": stated_error(error)}


@pytest.mark.parametrize(
    ("result", "failing"),
    [
        (simulated(2.06, 0.01) | {"new": 1}, []),
        (simulated(2.04, 0.0), []),
        (simulated(2.08, 0.01), ["value"]),
        (simulated(np.nan, 0.01), ["value"]),
        (simulated(2.0, np.nan), ["stderr"]),
        (simulated(2.5, 1.0), ["stderr", "value"]),
        (simulated([2.0, 2.0], 0.01), ["value"]),
        ({"value": 2.0000001, "stderr": 0.01}, ["value"]),
        ({"value": snapshot(9.0)}, ["stderr"]),
    ],
)
def test_what_counts_as_a_fault(result, failing):
    assert list(faults(RELEASED, result)) == failing


@pytest.mark.parametrize("key", ["plain-skewed", "mixture-skewed"])
def test_other_random_numbers_and_a_finer_grid_pass_where_another_skew_fails(key):
    numbers, source = RELEASES["0.2"].numbers(), process(key)
    for name, method in {"ems": monte_carlo(65_536, seed=77), "fourier": pm.Fourier(1e-5)}.items():
        released = numbers[f"european/{key}-{name}"]
        assert not faults(released, priced(source, CHAIN, MARKET, method))
        assert "value" in faults(released, priced(source.replace({"skew": -0.1}), CHAIN, MARKET, method))


def test_the_recorder_refuses_another_build(tmp_path):
    release = RELEASES["0.2"]
    try:
        record.foreign_files(tmp_path, release.commit)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("this copy has no git history")
    (tmp_path / "pymodels").mkdir()
    for name in ("__init__.py", "added.py"):
        (tmp_path / "pymodels" / name).write_text("# Edited.\n")
    foreign = record.foreign_files(tmp_path, release.commit)
    assert {"pymodels/__init__.py", "pymodels/added.py", "pymodels/model.py"} <= set(foreign)
    with pytest.raises(SystemExit, match="is not a build of 83d8c4e"):
        record.import_build(tmp_path, release)


def test_the_recorder_writes_no_file_twice(tmp_path):
    old, new = tmp_path / "old.json", tmp_path / "new.json"
    old.write_text("kept")
    fixtures = [(file, Path.touch if file is new else Path.unlink) for file in (old, new)]
    assert record.write_missing(fixtures) == [new]
    with pytest.raises(SystemExit, match="none is written again"):
        record.write_missing(fixtures)
    assert old.read_text() == "kept"
