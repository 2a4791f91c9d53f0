"""Each release's numbers hold, and its files still work."""

import json
import pickle
import shutil
from functools import cache

import pytest

from tests.releases.compare import faults
from tests.releases.corrections import CORRECTIONS, REASONS, corrected
from tests.releases.files import unpickled
from tests.releases.fixtures import RELEASES, Release
from tests.releases.inputs import store_key
from tests.releases.readings import assert_reports

pytestmark = pytest.mark.filterwarnings("ignore::pymodels.PymodelsWarning")

#: These change only when the recorder adds a file.
DIGESTS = {"0.1": "81d464a5137138f1", "0.2": "ba96699e5cab7dd5"}
CASES = {version: release.module("cases") for version, release in RELEASES.items()}

numbers = cache(Release.numbers)


def every(table):
    return [(version, name) for version, module in CASES.items() for name in getattr(module, table)]


def assert_as_released(version, case, result):
    found = faults(corrected(version, case, numbers(RELEASES[version])[case]), result)
    assert not found, "\n".join(found.values())


def skip_if_pandas_cannot_read(version, name):
    if b"pandas" in RELEASES[version].pickle_file(name).read_bytes():
        try:
            repr(unpickled(RELEASES[version], "pandas"))
        except Exception as error:
            pytest.skip(f"this pandas cannot read the pickles of pandas 3.1: {error!r}")


def opened(version, name):
    skip_if_pandas_cannot_read(version, name)
    return unpickled(RELEASES[version], name)


@pytest.mark.parametrize("version", RELEASES)
def test_the_fixtures_are_as_recorded(version):
    assert RELEASES[version].digest() == DIGESTS[version], "put a corrected number in corrections.py"


@pytest.mark.parametrize("version", RELEASES)
def test_no_case_was_dropped(version):
    assert numbers(RELEASES[version]).keys() == CASES[version].CASES.keys()


@pytest.mark.parametrize(("version", "case"), every("CASES"))
def test_as_released(version, case):
    group, name = case.split("/")
    if group == "pickle":
        skip_if_pandas_cannot_read(version, name)
    assert_as_released(version, case, CASES[version].CASES[case]())


@pytest.mark.parametrize(("version", "name"), every("PICKLED"))
def test_an_old_pickle_can_be_pickled_again(version, name):
    again = pickle.loads(pickle.dumps(opened(version, name)))
    assert_as_released(version, f"pickle/{name}", CASES[version].PICKLED[name](again))
    # And once more, with whatever reading it has cached.
    assert type(pickle.loads(pickle.dumps(again))) is type(again)


@pytest.mark.parametrize(
    ("name", "plot"),
    [
        ("fit-events", "plot"),
        ("fit-mixture", "plot_regimes"),
        ("price-fourier", "plot"),
        ("price-lattice-used", "plot_boundary"),
        ("greeks-fourier", "plot"),
        ("calibration-index-used", "plot"),
        ("surface-stock-updated", "plot"),
        ("rolling", "plot"),
    ],
)
def test_an_old_pickle_can_be_plotted(name, plot):
    assert getattr(opened("0.2", name), plot)().axes


@pytest.mark.parametrize(
    ("version", "name", "text"), [("0.1", "study", "constant"), ("0.2", "calibration-stock", "gjr")]
)
def test_an_old_pickle_gives_its_report(version, name, text):
    assert_reports(opened(version, name), text, ["html"])


@pytest.mark.parametrize(("version", "folder"), every("STORES"))
def test_a_study_resumes_from_its_store(version, folder, tmp_path):
    case, study, reading = CASES[version].STORES[folder]
    store = shutil.copytree(RELEASES[version].folder / folder, tmp_path / "store")
    names = set(store.rglob("*.json"))
    # A date that failed may be tried again.
    priced = [
        file for file in store.glob("*/*.json") if not json.loads(file.read_text())["outcome"]["failure"]
    ]
    times = [file.stat().st_mtime_ns for file in priced]
    resumed = study(store=store)
    if store_key() not in (RELEASES[version].folder / "store-key.txt").read_text():
        pytest.skip("the store opens, but other rounding computes its dates anew")
    assert priced
    # Dates whose numbers were corrected are computed anew, beside the stored ones.
    # A new prior leaves them as they are, and hedges are worked out from what is stored.
    reasons = {one.reason for one in CORRECTIONS if one[:2] == (version, case)}
    is_corrected = bool(reasons - {REASONS["ANCHORED_PRIOR"], REASONS["ANCHORED_HEDGE"]})
    assert set(store.rglob("*.json")) > names if is_corrected else set(store.rglob("*.json")) == names
    assert [file.stat().st_mtime_ns for file in priced] == times
    if is_corrected:
        assert resumed.prices.equals(study().prices)
    else:
        hedges = [one for one in CORRECTIONS if one[:2] == (version, case) and one.entry.startswith("hedges")]
        wanted = numbers(RELEASES[version])[case] | {one.entry: one.corrected for one in hedges}
        assert not faults(wanted, reading(resumed))
