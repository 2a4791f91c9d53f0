"""Release 0.1's numbers stay, and its files still work. See `tests/release.py` to record a correction."""

import json
import pickle
import re
import shutil

import pytest

from tests import release

pytestmark = pytest.mark.filterwarnings("ignore::pymodels.PymodelsWarning")

RECORDED = release.recorded()


def tolerance(case, name):
    """Relative, and ten or more times the largest gap between the SIMD levels."""
    if case == "calibration/gjr":  # Every parameter is free, and the search ends in a flat valley.
        return 3e-4
    if name.endswith("loglik"):
        return 1e-9
    return 1e-5 if case.startswith("greeks/") or re.search("stderr|errors|returns", name) else 1e-6


def about(item, relative):
    return pytest.approx(item, rel=relative, abs=1e-12, nan_ok=True) if isinstance(item, float) else item


def assert_as_recorded(case, result):
    """Results may gain entries, but not lose or change any."""
    found = release.flatten(result)
    changed = [
        f"{name}: {found.get(name)}, but recorded {items}"
        for name, items in RECORDED[case].items()
        if found.get(name) != [about(item, tolerance(case, name)) for item in items]
    ]
    assert not changed, "\n".join(changed)


def skip_if_pandas_cannot_read(file):
    if b"pandas" in file.read_bytes():
        try:
            repr(pickle.loads(release.pickle_file("pandas").read_bytes()))
        except Exception as error:
            pytest.skip(f"this pandas cannot read the pickles of pandas 3.1: {error!r}")


@pytest.mark.parametrize("case", release.CASES)
def test_as_released(case):
    group, name = case.split("/")
    if group == "pickle":
        skip_if_pandas_cannot_read(release.pickle_file(name))
    assert_as_recorded(case, release.CASES[case]())


def test_no_recorded_case_was_dropped():
    assert RECORDED.keys() == release.CASES.keys()


def test_a_study_resumes_from_the_store(tmp_path):
    store = shutil.copytree(release.FOLDER / "store", tmp_path / "store")
    names = set(store.rglob("*.json"))
    # Release 0.1 refused dates that can now be priced, so its failures alone are tried again.
    priced = [
        file for file in store.glob("*/*.json") if not json.loads(file.read_text())["outcome"]["failure"]
    ]
    times = [file.stat().st_mtime_ns for file in priced]
    assert_as_recorded("study/fitted", release.of_tables(release.study(store=store)))
    if release.store_key() not in (release.FOLDER / "store-key.txt").read_text():
        pytest.skip("the store opens, but other rounding computes its dates anew")
    assert set(store.rglob("*.json")) == names
    assert len(priced) == 11
    assert [file.stat().st_mtime_ns for file in priced] == times
