"""A release's pickles and saved files, as cases."""

import pickle
from functools import partial

import pymodels as pm


def unpickled(release, name):
    return pickle.loads(release.pickle_file(name).read_bytes())


def file_cases(release, pickled, saved, load=pm.load):
    """`pickled` and `saved` say how each object is read once it is loaded."""

    def from_pickle(name):
        return pickled[name](unpickled(release, name))

    def from_file(name):
        return saved[name](load(release.saved_file(name)))

    yield from ((f"pickle/{name}", partial(from_pickle, name)) for name in pickled)
    yield from ((f"saved/{name}", partial(from_file, name)) for name in saved)
