"""Print requirements for pip, at the lowest versions in pyproject.toml. The tests' own tools follow, at any.

Without --all, the only extras are those that the readers need. scripts/lowest_versions.sh runs the tests.
"""

import argparse
import tomllib
from pathlib import Path

READERS = ("excel", "parquet")
DEVELOPMENT = ("test", "writers", "lint", "bench")


def requirements(every_extra=False):
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    chosen = [extra for extra in extras if extra not in DEVELOPMENT] if every_extra else READERS
    stated = project["dependencies"] + [line for extra in chosen for line in extras[extra]]
    if unbounded := [line for line in stated if ">=" not in line]:
        raise SystemExit(f"error: pyproject.toml gives no lowest version for {unbounded[0]}; add one")
    tools = [line for line in extras["test"] if not line.startswith(project["name"])]
    return [line.replace(">=", "==") for line in stated] + tools


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--all", action="store_true", help="include every extra that users install")
    print(*requirements(parser.parse_args().all), sep="\n")
