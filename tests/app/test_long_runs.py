"""Progress, stages that are kept, bad input before any compiling, and output in any encoding."""

import json
import os
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import jax
import pytest
from support import EXAMPLE, as_json, invoke, sets

from jaxesg.app import console
from jaxesg.app.inputs import RunInputs

pytestmark = pytest.mark.usefixtures("book")

RUN = """
curve.flat = 0.02
rates.model = "deterministic"
indices.shares = { model = "black-scholes", spot = 100, sigma = 0.3 }
scenarios = { paths = 400, years = 2, steps_per_year = 1 }
capital = { method = "nested", outer = 1000, inner = 16, explain = false }
[insurer]
model_points = "model_points.csv"
mortality = "mortality.csv"
initial_equity = 11_300
stock_share = 0.05
"""
CURVE_ONLY = sets("curve={flat=0.03}")


@pytest.fixture
def book(elsewhere):
    for table in ("model_points.csv", "mortality.csv"):
        shutil.copy(EXAMPLE / table, table)
    Path("run.toml").write_text(RUN)
    Path("curve.toml").write_text("curve.flat = 0.02")


def stored(name, folder="out"):
    return json.loads(Path(folder, name).read_text())


def test_a_quick_command_is_quiet_and_a_long_one_names_each_stage(monkeypatch):
    monkeypatch.setattr(console, "QUIET_SECONDS", 600)
    assert invoke("run", "curve.toml").stderr == ""
    monkeypatch.setattr(console, "QUIET_SECONDS", 0)
    result = invoke("run", "run.toml", "--json")
    lines = [line.split(" ", 2)[2] for line in result.stderr.splitlines() if line.endswith("ed")]
    assert lines == [
        f"{n}: {word}" for n in json.loads(result.stdout) for word in ("started", "finished")
    ]


def test_a_stage_that_reports_nothing_still_gives_lines(monkeypatch):
    monkeypatch.setattr(console, "LONGEST_SILENCE", 0.01)
    display, heard, lines = console.Display(), threading.Event(), []
    monkeypatch.setattr(
        display, "note", lambda text: (lines.append(text), len(lines) > 1 and heard.set())
    )
    with display.stage("scr"):
        assert heard.wait(60)
    assert lines[:2] == ["scr: started", "scr: still working"]


def test_the_scr_and_the_report_are_on_disk_when_the_sensitivities_begin(monkeypatch):
    def killed(*_):
        shutil.copytree("out", "as-killed")  # a kill would leave no time to tidy up
        raise KeyboardInterrupt

    monkeypatch.setattr("jaxesg.app.commands.sensitivities.sensitivities", killed)
    invoke("run", "run.toml", "-o", "out", *sets("sensitivities={}"), status=(1, 130))
    for folder in ("out", "as-killed"):
        results, record = stored("results.json", folder), stored("manifest.json", folder)
        assert results["scr"] == as_json("scr", "run.toml")
        assert results["unfinished"]["stages"] == record["unfinished"] == ["sensitivities"]
        assert record["earlier"] == []
        page = Path(folder, "report.html").read_text(encoding="utf-8")
        assert "This run is unfinished" in page and "Market risk cover" in page
    again = as_json("repeat", "as-killed")
    assert again["identical"] and "before it finished sensitivities" in again["warnings"][0]

    invoke("run", "run.toml", "-o", "out")
    assert "unfinished" not in stored("results.json") and not stored("manifest.json")["unfinished"]
    assert "unfinished" not in Path("out/report.html").read_text(encoding="utf-8")


def test_compare_keeps_the_methods_that_finished(monkeypatch):
    scr = RunInputs.scr

    def stopped(self, progress, *, method):
        if method.name != "nested":
            raise KeyboardInterrupt
        return scr(self, progress, method=method)

    monkeypatch.setattr(RunInputs, "scr", stopped)
    monkeypatch.setattr(console, "QUIET_SECONDS", 0)
    both = sets("capital.compare=['nested','lsmc']")
    result = invoke("compare", "run.toml", "-o", "out", *both, status=(1, 130))
    assert "nested gives an SCR of" in result.stderr
    results = stored("results.json")
    assert [row["method"] for row in results["compare"]["methods"]] == ["nested"]
    assert results["unfinished"]["stages"] == ["compare"]


@pytest.fixture
def compilations(economy):
    """Those from now on. The example's economy has compiled the few operations of its constructors."""
    found = []

    def note(event, *_, **__):
        if event.endswith("backend_compile_duration"):
            found.append(event)

    jax.monitoring.register_event_duration_secs_listener(note)
    yield found
    jax.monitoring.unregister_event_duration_listener(note)


@pytest.mark.parametrize(
    ("command", "change", "message"),
    [
        ("run", "insurer.mortality=gone.csv", "no such file"),
        ("run", "insurer.model_points=junk.csv", "junk.csv"),
        ("run", "insurer.index=dax", "insurer.index"),
        ("run", "indices.equity.sigma=-1", "indices.equity.sigma"),
        ("run", "capital.outer=100", "capital.outer"),
        ("run", "pension.level=2", "pension.level"),
        ("run", "calibration.equity.options=junk.csv", "junk.csv"),
        ("run", "history.rates={yields='junk.csv',quoted_as='continuous'}", "junk.csv"),
        ("run", "stresses.crash.curve_shock=sideways", "curve_shock"),
        ("run", "validation.file=gone.parquet", "no such file"),
        ("compare", "capital.fitting_points=1", None),
        ("sensitivities", "calibration.rates.swaptions=gone.csv", "no such file"),
    ],
)
def test_bad_input_of_any_stage_is_met_before_anything_is_compiled(
    compilations, command, change, message
):
    Path("junk.csv").write_text("a,b\n1,2\n")
    # A curve of a length that nothing else has, so that building it would have to compile.
    Path("swaps.csv").write_text("maturity,rate\n" + "".join(f"{n},0.02\n" for n in range(1, 38)))
    changes = sets("curve.swaps=swaps.csv", "curve.convergence_year=80", change)
    changes += sets("capital.compare=['lsmc']") * (message is None)
    refused = invoke(command, "--example", "life-2014", *changes, status=2)
    assert (message or "fitting_points") in refused.stderr and not compilations


def test_compilations_are_counted(compilations):
    jax.jit(lambda x: x + 1)(1.0)
    assert compilations


def test_the_report_compares_with_an_earlier_run_even_in_the_same_folder():
    invoke("value", "run.toml", "-o", "out")
    before = stored("results.json")["value"]["own_funds"]
    invoke("value", "run.toml", "-o", "out", "--compare-with", "out", *CURVE_ONLY)
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert "The earlier run is that in out" in page and f"{before:,.0f}"[:-1] in page
    assert stored("results.json")["value"]["own_funds"] != before


def test_a_folder_without_a_run_is_refused_before_any_work():
    assert "has no results.json" in invoke("run", "run.toml", "--compare-with", ".", status=2).stderr
    invoke("run", "curve.toml", "-o", "old")
    for damage in ("[1]", "{", '{"curve": 1}', '{"scr": {}}'):
        Path("old/results.json").write_text(damage)
        assert "is damaged" in invoke("run", "run.toml", "--compare-with", "old", status=2).stderr
    assert not Path("jaxesg-output").exists()


def test_one_stage_does_not_replace_the_results_of_a_whole_run_or_of_a_stranger():
    invoke("run", "curve.toml", "-o", "out")
    Path("theirs").mkdir()
    Path("theirs/results.json").write_text('{"curve": {}}')
    for folder in ("out", "theirs"):
        before = stored("results.json", folder)
        invoke("curve", "curve.toml", "-o", folder, *CURVE_ONLY)
        assert stored("results.json", folder) == before


@pytest.mark.parametrize(
    ("arguments", "status"),
    [(["init", "Łódź"], 0), (["moments", "lodz.toml", "-o", "Łódź"], 0), (["curve", "Łódź.toml"], 2)],
)
@pytest.mark.slow
def test_names_that_the_outputs_encoding_lacks(arguments, status):
    Path("lodz.toml").write_text(RUN.replace("shares", '"Łódź"'), encoding="utf-8")
    done = subprocess.run(
        [sys.executable, "-m", "jaxesg", *arguments],
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
        capture_output=True,
        check=False,
    )
    assert done.returncode == status, done.stderr
    assert "\\u0141ód\\u017a" in (done.stderr if status else done.stdout).decode("cp1252")
