"""A command from outside the package: this module is one, once it has a line in the registry."""

import json
from dataclasses import dataclass
from pathlib import Path

import pytest
from report_samples import parse, text
from support import as_json, invoke, sets

from jaxesg.app.cli import command_line
from jaxesg.app.commands import COMMANDS, Entry
from jaxesg.app.commands.base import Command
from jaxesg.app.render.blocks import Detail, Headline, Table, Verdict
from jaxesg.risk.estimate import Estimate


@dataclass(frozen=True)
class Annuity:
    value: Estimate[float]
    warnings: list[str]


def check(context):
    if context.inputs.settings.years > 30:
        raise context.inputs.file.error("scenarios.years", "is too long for an annuity")


def compute(context, progress):
    value = sum(float(context.inputs.curve.discount(year)) for year in (1.0, 2.0))
    context.folder.mkdir(exist_ok=True)
    (context.folder / "annuity.txt").write_text(repr(value))
    context.wrote(context.folder / "annuity.txt")
    return Annuity(Estimate(value, 0.25), ["nobody dies"])


def describe(result):
    yield Headline("Annuity factor", f"{result.value.value:.2f}", "for two years")
    yield Table("Present value", ("", "amount"), [("two payments", f"{result.value.value:.4f}")])
    yield Detail(["Payments are in arrears."])
    yield Verdict.of_test("Discounting", result.value.value < 2, "It must be worth less than it pays.")


COMMAND = Command(
    "Annuity",
    compute,
    describe,
    in_run=lambda spec: spec.curve,
    checks=[check],
    passed=lambda result: result.value.value < 2,
    writes_files=True,
)


@pytest.fixture(autouse=True)
def registered(elsewhere, monkeypatch):
    monkeypatch.setitem(COMMANDS, "annuity", Entry(__name__, "Value an annuity certain."))
    monkeypatch.setattr("support.app", command_line())
    Path("run.toml").write_text("curve.flat = 0.02")


def test_one_description_reaches_the_terminal_and_the_report():
    assert "Value an annuity certain." in invoke("--help").stdout
    terminal = " ".join(invoke("annuity", "run.toml", "-o", "out").stdout.split())
    page = parse(Path("out/report.html").read_text(encoding="utf-8"))
    top, section = (text(page.find(f".//section[@id='{name}']")) for name in ("verdicts", "annuity"))
    # exp(-0.02) + exp(-0.04) = 1.940988
    for words in ("two payments 1.9410", "in arrears", "nobody dies"):
        assert words in terminal and words in section
    assert "Discounting: Passed" in terminal
    assert all(words in top for words in ("Discounting", "Passed", "nobody dies", "Annuity factor 1.94"))


def test_its_fields_are_its_json_and_its_file_is_recorded_and_repeated():
    expected = {"value": pytest.approx(1.940988), "value_se": 0.25, "warnings": ["nobody dies"]}
    assert as_json("annuity", "run.toml") == expected | {"rules": "2016"}
    assert list(json.loads(Path("jaxesg-output/manifest.json").read_text())["outputs"]) == [
        "annuity.txt"
    ]
    (repeated,) = as_json("repeat", "jaxesg-output")["commands"]
    assert repeated["outputs"] == {"annuity.txt": "identical"}


def test_run_checks_it_first_takes_it_in_brief_and_fails_with_it():
    refused = invoke(
        "run", "run.toml", *sets("rates.model=deterministic", "scenarios.years=31"), status=2
    )
    assert "too long for an annuity" in refused.stderr and not refused.stdout
    assert list(as_json("run", "run.toml")) == ["curve", "annuity"]
    brief = invoke("run", "run.toml", *sets("curve.flat=-0.01"), status=1).stdout
    assert "Discounting: FAILED" in brief and "nobody dies" in brief and "in arrears" not in brief
