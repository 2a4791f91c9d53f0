"""`python -m benchmarks [NAME ...]` runs each `bench_NAME.py`, all by default, and prints a table."""

import importlib
import os
import pkgutil
import sys
import warnings
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.harness import HEADER
from pymodels import PymodelsWarning, _engine


def main() -> None:
    modules = [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)])]
    known = [name.removeprefix("bench_") for name in modules if name.startswith("bench_")]
    if set(sys.argv[1:]) - set(known):
        raise SystemExit(f"choose from {', '.join(known)}")
    warnings.simplefilter("ignore", PymodelsWarning)
    print(
        f"{os.cpu_count()} cores, {os.environ.get('PYMODELS_SIMD') or _engine.simd_levels()[-1]}\n\n{HEADER}"
    )
    notes = []
    for name in sys.argv[1:] or known:
        module = importlib.import_module(f"benchmarks.bench_{name}")
        # Idle BLAS threads spin, which would take a core from whoever runs next.
        with threadpool_limits(1):
            for row in module.run():
                if isinstance(row, str):
                    notes.append(row)
                else:
                    print(row, flush=True)
    print("", *notes, sep="\n")


if __name__ == "__main__":
    main()
