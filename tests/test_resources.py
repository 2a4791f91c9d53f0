"""Paths, memory, a full disk and threads: what the surroundings can do to a call."""

import io
import os
import subprocess
import sys
import threading
import warnings

import pytest

import pymodels as pm
from pymodels.errors import muted, warn

PROCESS = pm.constant_volatility(0.2)
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="it needs address limits or /dev/full")


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    PROCESS.save("~/p.json")
    assert [file.name for file in tmp_path.iterdir()] == ["home"]
    assert pm.load("~/p.json") == PROCESS


@pytest.mark.parametrize("path", [None, 3, io.StringIO(), "", "a\0b"])
@pytest.mark.parametrize("call", [PROCESS.save, pm.load, pm.load_plugin])
def test_what_is_no_path_is_refused(call, path):
    with pytest.raises(pm.InputError, match=r"pathlib\.Path"):
        call(path)


@on_linux
def test_a_read_only_file_is_kept(tmp_path, monkeypatch):
    PROCESS.save(tmp_path / "kept.json")
    (tmp_path / "kept.json").write_text("keep")
    (tmp_path / "kept.json").chmod(0o444)
    tmp_path.chmod(0o777)
    monkeypatch.chdir(tmp_path)
    user = os.geteuid()
    os.seteuid(user or 65534)  # Root may write anything.
    try:
        with pytest.raises(pm.InputError, match="Permission denied"):
            PROCESS.save("kept.json")
    finally:
        os.seteuid(user)
    assert (tmp_path / "kept.json").read_text() == "keep"


@on_linux
def test_refused_memory_is_an_exception():
    code = """
import resource, numpy as np, pymodels as pm
process = pm.get_model("gjr").specify({"omega": 2e-6, "alpha": 0.02, "gamma": 0.12, "beta": 0.9, "lam": 0.04})
market, put = pm.Market(100, 0.05), pm.Option("put", 100, days=160, exercise="american")
chain = pm.Option("put", np.linspace(50, 150, 10**6), days=5)
pm.price(process, put, market, pm.LeastSquares(1000, threads=1))
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 300 * 2**20,) * 2)
for job in (
    lambda: pm.simulate(process, market, 250, 400_000, threads=1),
    lambda: pm.price(process, chain, market, pm.MonteCarlo(threads=1)),
    lambda: pm.price(process, put, market, pm.LeastSquares(threads=1)),
):
    try:
        job()
    except MemoryError:
        print("refused")
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stdout.split()) == (0, ["refused"] * 3), done.stderr


@on_linux
@pytest.mark.parametrize("arguments", ["--help", "price --volatility 0.2 --spot 100 --days 5"])
def test_a_full_disk_is_one_line(arguments):
    with open("/dev/full", "w") as full:
        command = [sys.executable, "-m", "pymodels", *arguments.split()]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True, timeout=120)
    assert done.returncode == 1
    (line,) = done.stderr.splitlines()
    assert "No space left" in line


def test_muting_one_thread_leaves_the_others_their_warnings():
    entered, leave = threading.Event(), threading.Event()

    def quiet():
        with muted():
            warn("unheard")
            entered.set()
            leave.wait(60)

    with warnings.catch_warnings(record=True, action="always") as caught:
        thread = threading.Thread(target=quiet)
        thread.start()
        entered.wait(60)
        warn("heard")
        leave.set()
        thread.join()
    assert [(str(one.message), one.filename) for one in caught] == [("heard", __file__)]
