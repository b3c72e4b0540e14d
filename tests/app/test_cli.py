import json
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from support import as_json, invoke, sets

import jaxesg

EXAMPLE = ("--example", "life-2014")


pytestmark = pytest.mark.usefixtures("elsewhere")


def test_run_takes_the_example_from_quotes_to_scr(tmp_path):
    results = as_json("run", *EXAMPLE, "-o", "out")
    assert list(results) == ["curve", "price", "calibrate", "simulate", "validate", "value", "scr"]
    assert results == json.loads((tmp_path / "out/results.json").read_text())
    assert results["curve"]["alpha"] == pytest.approx(0.170308, abs=1e-5)
    assert len(results["curve"]["spot"]) == 150
    assert results["price"]["swaptions"][0].keys() >= {"expiry", "tenor", "model", "market"}
    assert results["price"]["options"][0].keys() >= {"type", "strike", "maturity", "model", "market"}
    fits = results["calibrate"]
    assert fits["rates"]["rmse"] < 0.00299 and 5 < fits["rates"]["rmse_bp"] < 10
    assert fits["equity"].keys() >= {"parameters", "rmse", "rmse_relative", "converged"}
    assert results["validate"]["passed"] and results["validate"]["max_error"] < 0.03
    assert results["value"].keys() >= {"own_funds_se", "best_estimate", "tvog", "leakage", "leakage_se"}
    parts = results["value"]["mcev"]
    total = parts["net_asset_value"] + parts["pvfp"] - parts["tvog"] - parts["cost_of_capital"]
    assert total == pytest.approx(results["scr"]["own_funds"])
    assert results["scr"]["method"] == "adaptive" and results["scr"]["inner_paths"] < 5_000_000
    assert 0 < results["scr"]["scr_se"] <= 0.005 * results["scr"]["scr"]

    # The written run file stands alone, and gives the later stages' numbers again.
    (tmp_path / "out").rename(tmp_path / "moved")
    assert as_json("scr", "moved/run.toml") == results["scr"]
    assert as_json("value", *EXAMPLE)["own_funds"] != results["value"]["own_funds"]
    prices = [row["model"] for row in as_json("price", "moved/run.toml")["options"]]
    assert prices == [row["model"] for row in fits["equity"]["instruments"]]


@pytest.mark.parametrize(
    ("command", "shown"),
    [
        ("curve", "0.170308"),
        ("price", "0.012259"),
        ("calibrate", "on the Feller limit"),
        ("simulate", "10,000 risk-neutral scenarios"),
        ("validate", "passed"),
        ("value", "3,201.2"),
        ("scr", "Market risk cover"),
        ("run", "Results are in jaxesg-output"),
    ],
)
def test_each_command_prints_its_table(command, shown):
    assert shown in invoke(command, *EXAMPLE).stdout


def test_scenario_file(example):
    changes = {"scenarios.paths": 4101, "scenarios.years": 2, "scenarios.terms": [0.25, 10]}
    result = as_json("simulate", *EXAMPLE, *sets(*(f"{k}={v}" for k, v in changes.items())))
    assert result["paths"] == 4101
    table = pd.read_parquet(result["file"])
    series = ["deflator", "cash", "short_rate", "zcb_0.25", "zcb_10", "equity", "equity_tr"]
    assert list(table) == ["scenario", "time", *series]
    np.testing.assert_array_equal(table.scenario, np.repeat(np.arange(1, 4102), 3))
    np.testing.assert_array_equal(table.time, [0, 1, 2] * 4101)
    today = table.loc[0, ["deflator", "zcb_10", "equity", "equity_tr"]].astype(float)
    np.testing.assert_allclose(today, [1, 0.9211895, 3146.43, 1], atol=1e-6)
    pd.testing.assert_frame_equal(table, example.changed(changes).simulate().to_frame())

    file = pq.ParquetFile(result["file"])
    assert file.num_row_groups == 3
    about = json.loads(file.schema_arrow.metadata[b"jaxesg"])
    assert about["format_version"] == 1
    assert about["versions"]["jaxesg"] == jaxesg.__version__
    assert about["run"]["scenarios"]["sampler"] == "antithetic"
    assert about["run"]["indices"]["equity"]["rho"] == -0.6411


def test_an_interrupted_run_leaves_the_earlier_file_alone(example, tmp_path):
    def interrupt(done, total):
        if done > 2000:
            raise KeyboardInterrupt

    (tmp_path / "scenarios.parquet").write_bytes(b"earlier")
    with pytest.raises(KeyboardInterrupt):
        example.write_scenarios("scenarios.parquet", interrupt)
    assert [(p.name, p.read_bytes()) for p in tmp_path.iterdir()] == [("scenarios.parquet", b"earlier")]


def test_a_failed_validation_gives_status_1():
    coarse = sets("scenarios.scheme=euler", "scenarios.steps_per_year=3")
    assert as_json("validate", *EXAMPLE, *coarse, status=1)["passed"] is False
    assert "FAILED" in invoke("validate", *EXAMPLE, *coarse, status=1).stdout


def test_init_gives_a_working_folder_and_nothing_overwrites_it(tmp_path):
    invoke("init", "mine")
    before = (tmp_path / "mine/run.toml").read_bytes()
    assert as_json("curve", "mine/run.toml") == as_json("curve", *EXAMPLE)
    assert "exists already" in invoke("init", "mine", status=2).stderr
    assert "overwritten" in invoke("run", "mine/run.toml", "-o", "mine", status=2).stderr
    assert (tmp_path / "mine/run.toml").read_bytes() == before


def test_run_takes_only_the_stages_that_the_file_has(tmp_path):
    text = '[curve]\nflat = 0.02\n[rates]\nmodel = "deterministic"\n[scenarios]\npaths = 100\n'
    (tmp_path / "run.toml").write_text(text)
    results = as_json("run", "run.toml")
    assert list(results) == ["curve", "simulate", "validate"]
    assert results["curve"]["alpha"] is None
    assert "[insurer] is missing" in invoke("value", "run.toml", status=2).stderr


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("curve.swaps=gone.csv", "gone.csv: there is no such file"),
        ("scenarios.path=5", "scenarios.path is an unknown key: did you mean 'paths'?"),
        ("indices.equity.sigma=-0.7", "indices.equity.sigma must lie in [0, 20], but is -0.7"),
        ("rates.sigma=[0.03,-0.04,0.06]", "rates.sigma (entry 2) must lie in [0, 2], but is -0.04"),
        ("indices.equity.rho=-1.5", "indices.equity.rho must lie in [-1, 1], but is -1.5"),
        ("insurer.mortality=short.csv", "short.csv: the mortality table has no rate for age 52"),
        ("curve={flat=-0.005}", "use vol_type 'normal'"),
        ("curve.ufr=4.2", "curve.ufr must lie in"),
        ("capital.outer=100", "capital.outer must be at least 1,000"),
        ("scenarios.scheme=eulr", "scenarios.scheme cannot be 'eulr': did you mean 'euler'?"),
        ("scenarios={scheme='euler',steps_per_year=1}", "take shorter steps"),
        ("insurer.index=dax", "insurer.index cannot be 'dax'"),
    ],
)
def test_bad_input_gives_one_message_before_any_work(tmp_path, change, message):
    (tmp_path / "short.csv").write_text("age,qx\n50,0.004\n51,0.004\n")
    result = invoke("run", *EXAMPLE, "--set", change, status=2)
    assert message in result.stderr
    assert result.stderr.startswith("error: ") and result.stderr.count("\n") == 1
    assert not result.stdout and not (tmp_path / "jaxesg-output").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "gone.toml"], "gone.toml: there is no such file"),
        (["run"], "either a run file or an example"),
        (["run", "--example", "life"], "did you mean 'life-2014'?"),
        (["simulate", *EXAMPLE, "-o", "taken"], "cannot be written"),
    ],
)
def test_bad_arguments(tmp_path, arguments, message):
    (tmp_path / "taken").write_text("a file")
    assert message in invoke(*arguments, status=2).stderr


def python(code, **environment):
    clean = {key: value for key, value in os.environ.items() if not key.startswith("JAX_")}
    return subprocess.run(
        [sys.executable, "-c", code], env=clean | environment, capture_output=True, text=True, check=True
    )


@pytest.mark.parametrize(
    ("arguments", "shown"),
    [(["--help"], "calibrate"), (["--version"], jaxesg.__version__), (["init", "mine"], "run.toml")],
)
def test_a_command_that_computes_nothing_does_not_load_jax(arguments, shown):
    code = f"import sys; from jaxesg.app.cli import app; app({arguments}, standalone_mode=False)"
    output = python(f"{code}; print('jax' in sys.modules)").stdout
    assert shown in output and output.endswith("False\n")


@pytest.mark.parametrize("imports", ["jaxesg, jax", "jax, jaxesg"])
def test_importing_turns_on_float64(imports):
    assert python(f"import {imports}; print(jax.numpy.ones(1).dtype)").stdout == "float64\n"


@pytest.mark.skipif(sys.platform != "linux", reason="the cache folder is redirected through XDG")
def test_a_second_run_is_quiet_and_comes_from_the_cache(tmp_path):
    patient = "import jaxesg.app.console as console; console.QUIET_SECONDS = 600; "
    code = patient + "from jaxesg.app.cli import app; app(['curve', '--example', 'life-2014', '--json'])"
    first = python(code, XDG_CACHE_HOME=str(tmp_path))
    kept = sorted((tmp_path / "jaxesg").iterdir())
    second = python(code, XDG_CACHE_HOME=str(tmp_path))
    assert kept and sorted((tmp_path / "jaxesg").iterdir()) == kept
    assert json.loads(first.stdout) == json.loads(second.stdout)
    assert first.stderr == second.stderr == ""
