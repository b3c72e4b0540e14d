"""The files that a release stored keep opening. `0.1.0` holds what that release wrote, byte for byte."""

import json
import shutil
from pathlib import Path

import equinox as eqx
import numpy as np
import pandas as pd
import pytest
from support import as_json, invoke, sets

import jaxesg
from jaxesg.app.records.manifest import file_digest, read_manifest

RELEASE = Path(__file__).parent / "0.1.0"
STORED = RELEASE / "stored"
SIMULATED = ("hull-white", "g2", "dsa", "five-factor", "life-2014", "full-economy")


def slow_but(*quick):
    return [name if name in quick else pytest.param(name, marks=pytest.mark.slow) for name in SIMULATED]


def assert_holds(table, stored):
    """Every column of the stored Parquet file, as pandas reads it, is in the table."""
    expected = pd.read_parquet(stored)
    pd.testing.assert_frame_equal(
        table[expected.columns], expected, check_dtype=False, rtol=1e-8, atol=1e-10
    )


def assert_contains(now, then, place="settings"):
    """A later release may add keys."""
    if isinstance(then, dict):
        assert then.keys() <= now.keys(), place
        for key, value in then.items():
            assert_contains(now[key], value, f"{place}.{key}")
    else:
        assert now == then, place


@pytest.mark.parametrize("example", SIMULATED)
def test_a_parquet_file_opens_with_its_settings(example):
    path = STORED / example / "scenarios.parquet"
    scenarios = jaxesg.read_scenarios(path)
    assert_holds(scenarios.to_frame(), path)
    assert (scenarios.paths, scenarios.settings.years, scenarios.settings.sampler) == (
        8,
        3,
        "antithetic",
    )


@pytest.mark.parametrize("suffix", ["csv", "wide.csv", "marked.csv", "xlsx"])
def test_each_layout_opens_whole(suffix):
    folder = STORED / "full-economy"
    table = jaxesg.read_scenarios(folder / f"scenarios.{suffix}").to_frame()
    assert_holds(table, folder / "scenarios.parquet")


@pytest.mark.parametrize("folder", [*SIMULATED, "fitted"])
def test_a_manifest_opens_and_its_files_are_as_recorded(folder):
    [record] = read_manifest(STORED / folder / "manifest.json")
    recorded = record.outputs | {given.kept_as: given.sha256 for given in record.given}
    recorded.pop("report.html", None)  # it is large, and nothing reads it
    files = [path for path in (STORED / folder).rglob("*.*") if path.name != "manifest.json"]
    assert {
        path.relative_to(STORED / folder).as_posix(): file_digest(path) for path in files
    } == recorded


@pytest.mark.parametrize("example", slow_but("hull-white", "dsa"))
def test_a_manifest_repeats_with_the_same_scenarios_and_settings(example, elsewhere):
    # Status 1 says that bytes differ, as a file's record of its versions and defaults may.
    invoke("repeat", str(STORED / example), "-o", "again", status=(0, 1))
    assert_holds(pd.read_parquet("again/scenarios.parquet"), STORED / example / "scenarios.parquet")
    now, then = (
        json.loads((at / "manifest.json").read_text()) for at in (Path("again"), STORED / example)
    )
    del then["settings"]["scenarios"]["chunk"]  # it follows the device
    assert_contains(now["settings"], then["settings"])


def test_the_fitted_run_file_has_the_fitted_parameters_and_its_inputs():
    run = jaxesg.Run.from_file(STORED / "fitted" / "run.toml")
    [record] = read_manifest(STORED / "fitted" / "manifest.json")
    for name, value in record.settings["parameters"].items():
        np.testing.assert_array_equal(run.economy.parameters()[name], value, name)
    original = jaxesg.Run.from_file(RELEASE / "examples" / "life-2014" / "run.toml")
    assert eqx.tree_equal((run.curve, run.insurer), (original.curve, original.insurer))
    assert list(run.quotes) == ["rates", "equity"]


def resumed(command):
    """Run a command on a copy of the checkpoint, which warns and leaves the stored files alone."""
    shutil.copytree(STORED / "checkpoint", "saved")
    result = invoke(*command, "--checkpoint", "saved", "--json")
    assert "saved was begun by other software" in result.stderr
    for path in (STORED / "checkpoint").iterdir():
        assert Path("saved", path.name).read_bytes() == path.read_bytes()
    return json.loads(result.stdout)


def test_the_checkpoint_opens_with_a_warning_and_nothing_is_deleted(elsewhere):
    Path("run.toml").write_text('[curve]\nflat = 0.02\n[rates]\nmodel = "deterministic"\n')
    assert (
        resumed(["simulate", "run.toml", *sets("scenarios.paths=8", "scenarios.years=1")])["paths"] == 8
    )


@pytest.mark.slow
def test_the_checkpoints_own_command_gives_what_a_fresh_run_gives(elsewhere):
    command = [
        "value",
        str(RELEASE / "examples" / "life-2014" / "run.toml"),
        *sets("scenarios.paths=2000"),
    ]
    assert resumed(command)["own_funds"] == as_json(*command)["own_funds"]
