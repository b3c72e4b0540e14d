"""The rule in CONTRIBUTING.md that import-linter cannot see, since neither folder is a package."""

import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def imported(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module:
            yield node.module.split(".")[0]
        elif isinstance(node, ast.Attribute) and ast.unparse(node) in (
            "sys.path.insert",
            "sys.path.append",
        ):
            yield "sys.path"


@pytest.mark.parametrize(("folder", "other"), [("tests", "benchmarks"), ("benchmarks", "tests")])
def test_tests_and_benchmarks_do_not_import_each_other(folder, other):
    own, theirs = ({path.stem for path in (ROOT / name).glob("*.py")} for name in (folder, other))
    forbidden = {other, "sys.path", *(theirs - own)}
    found = {(p.name, name) for p in (ROOT / folder).rglob("*.py") for name in imported(p)}
    assert found and not {(file, name) for file, name in found if name in forbidden}
