"""How long a new process takes to import the package, to show the help, and to reach a first fit."""

import subprocess
import sys

from benchmarks.harness import compare

RETURNS = "import numpy as np; r = np.sin(np.arange(1000.0) ** 2) * (1.5 + np.sin(np.arange(1000) / 40))"
OUR_FIT = f"""{RETURNS}; import pymodels as pm
print(pm.fit(pm.get_model("garch", mean="zero"), returns=r / 100).loglik - 1000 * np.log(100))"""
THEIR_FIT = f"""{RETURNS}; import arch
print(arch.arch_model(r, mean="zero").fit(disp="off", backcast=np.mean(r**2)).loglikelihood)"""


def python(*arguments):
    return lambda: subprocess.run([sys.executable, *arguments], capture_output=True, text=True, check=True)


def succeeded(*runs):
    return not any(run.stderr for run in runs)


def run():
    works = {
        "`import pymodels`": python("-c", "import pymodels"),
        "`pymodels --help`": python("-m", "pymodels", "--help"),
    }
    peers = {"bare Python": python("-c", "pass"), "`import arch`": python("-c", "import arch")}
    for work, ours in works.items():
        for peer, theirs in peers.items():
            yield compare(work, peer, ours, theirs, succeeded, rounds=3 if "arch" in peer else 7)
    yield compare(
        "A new process to its first GARCH fit",
        "`arch`",
        python("-c", OUR_FIT),
        python("-c", THEIR_FIT),
        lambda ours, theirs: abs(float(ours.stdout) - float(theirs.stdout)) < 0.1,
        rounds=3,
    )
