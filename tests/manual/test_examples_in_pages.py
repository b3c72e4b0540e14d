"""The manual's examples run, and print what the pages show."""

import json
import re
import shlex
import sys
import types
from pathlib import Path

import pytest
from typer.testing import CliRunner

from jaxesg.app.cli import app

ROOT = Path(__file__).parents[2]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])
EXAMPLE = re.compile(r'^```python\n(.*?)^```\n(?:\n```text title="Output"\n(.*?)^```)?', re.S | re.M)
INCLUDE = re.compile(r'^--8<-- "(.+\.py)"\n', re.M)


def examples(page):
    """Each block of Python on a page, with the output that the page shows for it."""
    return EXAMPLE.findall(INCLUDE.sub(lambda found: (ROOT / found[1]).read_text(), page.read_text()))


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.stem)
def test_the_python_prints_what_the_page_shows(page, elsewhere, monkeypatch, capsys):
    module = types.ModuleType("example")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    printed = []
    for code, _ in examples(page):
        exec(code, vars(module))
        printed.append(capsys.readouterr().out)
    assert printed == [shown for _, shown in examples(page)]
    assert any(printed)


@pytest.mark.slow
def test_the_tutorial_goes_as_it_says(elsewhere):
    text = (ROOT / "docs/tutorial.md").read_text()
    # The example's own nested simulation takes minutes. This proxy has a standard error of 5%, and warns
    # that it is too small to be tested. The valuation repeats any warning of the stages before it.
    proxy = "method='lsmc',outer=20000,degree=2,fitting_points=10000,fitting_inner=2"
    quick_scr = ["--set", f"capital={{{proxy},validation_points=20,inner=64,explain=false}}"]
    quick_scr += ["--set", "standard_formula.compare_rules=false"]  # tested on a smaller company
    for line in re.findall(r"^jaxesg (.+)", text, re.M):
        flags = {"run": quick_scr, "value": ["--json"]}.get(line.split()[0], [])
        done = CliRunner().invoke(app, [*shlex.split(line), *flags])
        assert done.exit_code == 0, (line, done.output)

    named = set(re.findall(r"`(\w+\.(?:csv|toml|json|parquet))`", text))
    assert named <= {path.name for folder in ("my-book", "results") for path in Path(folder).iterdir()}

    results = json.loads(Path("results/results.json").read_text())
    assert results["validate"]["passed"] and not results["value"]["warnings"]
    formula = results["standard-formula"]
    assert not formula["warnings"]
    assert 1.8 < formula["solvency_ratio"] < min(2.2, results["scr"]["solvency_ratio"])

    before, after = results["value"], json.loads(done.stdout)
    assert not after["warnings"]
    assert (
        after["own_funds"] < before["own_funds"] and after["future_bonuses"] > before["future_bonuses"]
    )
