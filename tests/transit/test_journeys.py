import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.transit.parts import source

ROOT = Path(__file__).parents[2]


def test_models_give_the_same_bits_wherever_they_are_sent(install, tmp_path):
    pytest.importorskip("distributed")
    seed = 7
    install("installed-models", source("installed", seed))
    path = os.pathsep.join(map(str, [ROOT, tmp_path / "site"]))
    command = [sys.executable, str(Path(__file__).with_name("journeys.py")), str(tmp_path), str(seed)]
    done = subprocess.run(command, env=os.environ | {"PYTHONPATH": path}, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.splitlines() == ["pickle 9", "cloudpickle 9", "spawn 9", "dask 9"]
