"""Today's numbers against a release's. To list those that have moved at all, snapshots included:

python -m tests.releases.compare ["lattice/*"]
"""

import sys
import warnings
from fnmatch import fnmatchcase
from functools import partial

import numpy as np

import pymodels as pm
from tests.releases.corrections import corrected
from tests.releases.fixtures import RELEASES
from tests.releases.tolerances import ROUNDING, flatten


def nearest(entries, name, wanted):
    """The entry called `wanted` that lies beside `name`, or else beside one of its parents."""
    parents = name.split(".")[:-1]
    names = (".".join([*parents[:depth], wanted]) for depth in range(len(parents), -1, -1))
    return next(entries[one] for one in names if one in entries)


def are_numbers(items):
    return all(type(item) in (int, float) for item in items)


def today(pin, entries, name):
    return pin.at(partial(nearest, entries, name)) if pin.at else pin.items


def used_share(pin, entries, name):
    """The largest share of its tolerance that an entry uses. Above 1 it fails."""
    if pin.is_snapshot:
        return 0.0
    released, found = entries[name], today(pin, entries, name)
    if len(found) != len(released):
        return np.inf
    if not (are_numbers(released) and are_numbers(found)):
        return 0.0 if list(map(str, found)) == list(map(str, released)) else np.inf
    released, found = np.array(released, float), np.array(found, float)
    with np.errstate(all="ignore"):
        if pin.is_error:
            shares = np.where(found >= 0, found / pin.ceiling(released), np.inf)
        else:
            stated = nearest(entries, name, pin.stated) if pin.stated else None
            shares = np.abs(found - released) / pin.tolerance(released, stated)
    is_same = (found == released) | (np.isnan(found) & np.isnan(released))
    return np.where(is_same, 0, np.where(np.isnan(shares), np.inf, shares)).max(initial=0)


def faults(entries, result):
    """By entry. Results may gain entries, but not lose any."""
    pins = flatten(result)
    found = {name: f"{name} is gone" for name in entries.keys() - pins.keys()}
    for name in entries.keys() & pins.keys():
        if (share := used_share(pins[name], entries, name)) > 1:
            values = today(pins[name], entries, name)
            found[name] = f"{name} is {values}, not {entries[name]}: {share:.3g} times its tolerance"
    return dict(sorted(found.items()))


def has_moved(found, released):
    if len(found) == len(released) and are_numbers(found) and are_numbers(released):
        return not np.allclose(found, released, rtol=ROUNDING, atol=1e-12, equal_nan=True)
    return list(map(str, found)) != list(map(str, released))


def list_moves(pattern="*"):
    for release in RELEASES.values():
        numbers, cases = release.numbers(), release.module("cases").CASES
        for case in [case for case in numbers if fnmatchcase(case, pattern)]:
            entries = corrected(release.version, case, numbers[case])
            for name, pin in flatten(cases[case]()).items():
                if name in entries and has_moved(today(pin, entries, name), entries[name]):
                    share = f"{used_share(pin, entries, name):.1%} of its tolerance"
                    print(release.version, case, name, "snapshot" if pin.is_snapshot else share, sep="\t")


if __name__ == "__main__":
    warnings.simplefilter("ignore", pm.PymodelsWarning)
    list_moves(*sys.argv[1:])
