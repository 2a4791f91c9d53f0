"""Runs the Python blocks of each page as one script in an empty folder, and checks the outputs that it shows.

`python -m tests.test_docs [PAGE ...]` writes the real outputs into the pages.
"""

import math
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
#: A block of code, and the block of text right after it.
BLOCK = re.compile(r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?", re.MULTILINE | re.DOTALL)
NUMBER = re.compile(r"(-?\d+\.\d*(?:e[+-]\d+)?|-?\de[+-]\d+)")
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
WITH_CODE = [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))]
END = "<end of block>"


def script(text):
    """The code alone, on the lines that it has in the page, so that a traceback points into the page."""
    code = ""
    for block in BLOCK.finditer(text):
        code += (
            "\n" * (text.count("\n", 0, block.start(1)) - code.count("\n")) + block[1] + f"print({END!r})\n"
        )
    return code


def outputs(page, folder):
    """What each block prints."""
    file = Path(folder, f"{page.stem}-page.py")
    file.write_text(script(page.read_text("utf-8")), "utf-8")
    environment = {**os.environ, "MPLBACKEND": "Agg"}
    run = subprocess.run(
        [sys.executable, file], cwd=folder, env=environment, capture_output=True, text=True, timeout=300
    )
    assert run.returncode == 0, run.stderr
    return [re.sub(r"(?m) +$", "", text) for text in run.stdout.split(END + "\n")[:-1]]


def is_close(shown, real):
    """Within 1%, or a unit of the last digit. A search ends a little apart on each processor."""
    digits = len(shown.partition(".")[2])
    slack = 0 if "e" in shown else max(1.01 * 10**-digits, 1e-3)
    return math.isclose(float(shown), float(real), rel_tol=0.01, abs_tol=slack)


def differences(shown, real):
    shown, real = (NUMBER.split(text) for text in (shown, real))
    words = [["".join(part.split()) for part in one[::2]] for one in (shown, real)]
    if words[0] != words[1]:
        return [words]
    return [pair for pair in zip(shown[1::2], real[1::2], strict=True) if not is_close(*pair)]


@pytest.mark.parametrize("page", WITH_CODE, ids=lambda page: page.name)
def test_the_code_prints_what_the_page_shows(page, tmp_path):
    for block, real in zip(BLOCK.finditer(page.read_text("utf-8")), outputs(page, tmp_path), strict=True):
        assert not differences(block[2] or "", real), real


def test_a_stale_output_is_noticed():
    assert not differences("put  24.21 1.0e-06", "put 24.209 1.004e-06")
    assert differences("put 24.21", "put 24.61")
    assert differences("put 24.21", "call 24.21")
    assert differences("1.0e-06", "1.1e-06")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!\w+:|#)([^)#\s]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def refresh(page):
    with tempfile.TemporaryDirectory() as folder:
        real = iter(outputs(page, folder))

    def with_output(block):
        text = next(real)
        return f"```python\n{block[1]}```\n" + (f"\n```text\n{text}```\n" if text else "")

    page.write_text(BLOCK.sub(with_output, page.read_text("utf-8")), "utf-8")


if __name__ == "__main__":
    for one in [Path(name) for name in sys.argv[1:]] or WITH_CODE:
        refresh(one)
