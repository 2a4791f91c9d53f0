"""Every public name explains itself in `help()`, with an example that runs as pasted."""

import doctest
import inspect
import re
import warnings
from pathlib import Path

import pytest

import pymodels as pm
from tests.isolation import install  # noqa: F401

PUBLIC = {name: getattr(pm, name) for name in pm.__all__}
PUBLIC |= {f"testing.{name}": getattr(pm.testing, name) for name in pm.testing.__all__}
DOCUMENTED = {
    name: item
    for name, item in PUBLIC.items()
    if inspect.isfunction(item) or (inspect.isclass(item) and not issubclass(item, BaseException))
}


@pytest.mark.parametrize("name", DOCUMENTED)
def test_the_examples_run(name, tmp_path, monkeypatch, install):  # noqa: F811
    monkeypatch.chdir(tmp_path)
    assert ">>>" in DOCUMENTED[name].__doc__
    # By default doctest takes the -v of pytest for its own, and reports what passes too.
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    report = []
    with warnings.catch_warnings(action="error", category=pm.PymodelsWarning):
        for example in doctest.DocTestFinder().find(DOCUMENTED[name], name, globs={"__name__": "__main__"}):
            runner.run(example, out=report.append)
    assert not report, "".join(report)


@pytest.mark.parametrize("name", [name for name, item in DOCUMENTED.items() if inspect.isfunction(item)])
def test_every_argument_is_explained(name):
    explained = re.findall(r"(?m)^ +\**(\w+):", DOCUMENTED[name].__doc__)
    assert [one for one in inspect.signature(DOCUMENTED[name]).parameters if one not in explained] == []


def test_the_reference_lists_every_name():
    pages = list(Path(__file__).parents[1].glob("docs/reference/*.md"))
    if not pages:
        pytest.skip("the tests are away from the manual")
    listed = re.findall(r"(?m)^::: pymodels\.(\S+)", "\n".join(page.read_text("utf-8") for page in pages))
    assert sorted(listed) == sorted(PUBLIC)
