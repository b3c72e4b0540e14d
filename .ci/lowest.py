"""Prints constraints.txt with each direct dependency at its lower bound in pyproject.toml."""

import re
import sys
import tomllib
from pathlib import Path

# Each of these is released with a direct dependency, which then decides its version.
TIED = {"distributed", "jaxlib", "pydantic-core"}


def name_of(requirement: str) -> str:
    return re.split(r"[^\w.-]", requirement)[0].lower().replace("_", "-")


project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
lowest = {}
for requirement in (*project["dependencies"], *project["optional-dependencies"]["cluster"]):
    if not (bound := re.search(r">=([\w.]+)", requirement)):
        sys.exit(f"pyproject.toml gives no lower bound for {requirement}")
    lowest[name_of(requirement)] = bound[1]
for name, version in lowest.items():
    print(f"{name}=={version}")
for line in Path("constraints.txt").read_text().splitlines():
    if name_of(line) not in {*lowest, *TIED}:
        print(line)
