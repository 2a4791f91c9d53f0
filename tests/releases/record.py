"""Write the fixtures that a release lacks, from that release's own build.

    python -m tests.releases.record 0.2 BUILD

BUILD is a folder with `git archive` of the release's commit, and the engine compiled from it in `pymodels/`.
No file is ever written twice. So further cases go in a new group, and a wrong number in `corrections.py`.
"""

import argparse
import hashlib
import json
import pickle
import subprocess
import sys
import warnings
from functools import partial
from pathlib import Path

from tests.releases.fixtures import RELEASES


def foreign_files(build, commit):
    """The sources in the build that are not those of the commit, and those that it lacks."""
    command = ["git", "ls-tree", "-r", "--full-tree", commit, "pymodels", "rust"]
    listing = subprocess.run(command, cwd=Path(__file__).parent, capture_output=True, text=True, check=True)
    blobs = {name: blob for _, _, blob, name in (line.split(None, 3) for line in listing.stdout.splitlines())}
    names = blobs.keys() | {file.relative_to(build).as_posix() for file in build.glob("pymodels/**/*.py")}
    return sorted(name for name in names if git_blob(build / name) != blobs.get(name, "absent"))


def git_blob(file):
    if not file.is_file():
        return None
    return hashlib.sha1(b"blob %d\0%b" % (file.stat().st_size, file.read_bytes())).hexdigest()


def import_build(build, release):
    if foreign := foreign_files(build, release.commit):
        sys.exit(f"{build} is not a build of {release.commit}: {len(foreign)} files differ, as {foreign[0]}")
    sys.path.insert(0, str(build))
    import pymodels

    if Path(pymodels.__file__).resolve().parents[1] != build:
        sys.exit(f"pymodels comes from {pymodels.__file__}, and not from {build}")
    warnings.simplefilter("ignore", pymodels.PymodelsWarning)


def write_numbers(cases, file):
    from tests.releases.tolerances import flatten

    lines = []
    for name, case in cases.items():
        entries = {
            key: [float(f"{item:.12g}") if isinstance(item, float) else item for item in pin.items]
            for key, pin in flatten(case()).items()
        }
        lines.append(f"{json.dumps(name)}: {json.dumps(entries)}")
    file.write_text("{\n" + ",\n".join(lines) + "\n}\n", newline="\n")


def writers(release):
    """Each fixture's path and what writes it. Later ones read earlier ones."""
    from tests.releases.inputs import store_key

    objects, folder = release.module("objects"), release.folder
    for name, make in objects.TABLES.items():
        yield folder / f"{name}.csv", lambda file, make=make: make().to_csv(file, index=False)
    for name, make in objects.PICKLED.items():
        yield release.pickle_file(name), lambda file, make=make: file.write_bytes(pickle.dumps(make()))
    for name, make in objects.SAVED.items():
        yield release.saved_file(name), lambda file, make=make: make().save(file)
    for name, study in objects.STORED.items():
        yield folder / "stores" / name, lambda store, study=study: study(store=store)
    yield folder / "store-key.txt", lambda file: file.write_text(store_key(), newline="\n")
    groups = {}
    for name, case in release.module("cases").CASES.items():
        group, short = name.split("/")
        groups.setdefault(group, {})[short] = case
    for group, cases in groups.items():
        yield folder / "numbers" / f"{group}.json", partial(write_numbers, cases)


def write_missing(fixtures):
    written = []
    for path, write in fixtures:
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            write(path)
            written.append(path)
    if not written:
        sys.exit("every fixture exists, and none is written again; put a correction in corrections.py")
    return written


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    # The script that recorded 0.1 is `tests/release.py` of commit 6ba66b3.
    parser.add_argument("version", choices=[version for version in RELEASES if version != "0.1"])
    parser.add_argument("build", type=Path)
    given = parser.parse_args()
    release = RELEASES[given.version]
    import_build(given.build.resolve(), release)
    written = write_missing(writers(release))
    print(f"Wrote {len(written)} fixtures. The release's digest is now {release.digest()}.")


if __name__ == "__main__":
    main()
