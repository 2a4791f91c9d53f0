"""Prints the licences of the crates that are compiled into the engine, for licenses/rust-crates.txt."""

import json
import subprocess
from pathlib import Path

PREFIXES = ("license", "licence", "copying", "notice", "copyright")


def cargo(*arguments: str) -> str:
    return subprocess.run(
        ["cargo", *arguments, "--locked"], check=True, capture_output=True, text=True
    ).stdout


def notices(package: dict[str, str]) -> list[str]:
    """Where a crate offers MIT among several licences, that one."""
    files = sorted(one for one in Path(package["manifest_path"]).parent.iterdir() if one.is_file())
    files = [one for one in files if one.name.lower().startswith(PREFIXES)]
    if " AND " not in (package["license"] or ""):
        files = [one for one in files if "mit" in one.name.lower()] or files
    return [one.read_text("utf-8").strip() for one in files]


def main() -> None:
    edges = ("--package", "pymodels-bindings", "--edges", "normal,no-proc-macro", "--target", "all")
    linked = {tuple(line.split()[:2]) for line in cargo("tree", *edges, "--prefix", "none").splitlines()}
    crates: dict[str, list[str]] = {}
    for package in json.loads(cargo("metadata", "--format-version", "1"))["packages"]:
        if package["source"] and (package["name"], f"v{package['version']}") in linked:
            text = "\n\n".join(notices(package)) or f"Licensed under {package['license']}."
            crates.setdefault(text, []).append(package["name"])
    print("The engine contains these Rust crates, under these licences.")
    for text, names in crates.items():
        print(f"\n{'=' * 78}\n{', '.join(names)}\n{'=' * 78}\n\n{text}")


if __name__ == "__main__":
    main()
