import hashlib
import json
import os
import platform
import shutil
import sys
from pathlib import Path

import jax
import pytest
from support import as_json, invoke, sets

from jaxesg.app.commands import COMMANDS
from jaxesg.app.render.json import to_json

pytestmark = pytest.mark.usefixtures("elsewhere", "inputs")

RUN = """seed = 7
[curve]
zero_rates = "zeros.csv"
method = "bootstrap"
[rates]
model = "deterministic"
[indices.equity]
model = "black-scholes"
sigma = 0.2
[scenarios]
paths = 200
years = 2
"""


@pytest.fixture
def inputs(elsewhere, monkeypatch):
    # Drawing and validating are slow. test_stresses.py repeats a validation.
    monkeypatch.setattr("jaxesg.app.pipeline.report_html", lambda *_: "")
    stages = {name: entry for name, entry in COMMANDS.items() if name != "validate"}
    monkeypatch.setattr("jaxesg.app.pipeline.COMMANDS", stages)
    Path("in").mkdir()
    Path("in/run.toml").write_text(RUN)
    Path("in/zeros.csv").write_text("maturity,rate\n1,0.01\n10,0.02\n")


def manifest(folder="out"):
    return json.loads(Path(folder, "manifest.json").read_text())


def sha256(path):
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


def described(folder="out"):
    """The command that made each file, once the hashes are seen to be true."""
    records = [*manifest(folder)["earlier"], manifest(folder)]
    claims = [(name, sha, r["command"]) for r in records for name, sha in r["outputs"].items()]
    assert all(sha256(Path(folder, name)) == sha for name, sha, _ in claims)
    assert len({name for name, *_ in claims}) == len(claims)
    return {name: command for name, _, command in claims}


def test_the_manifest_describes_the_run_and_every_file():
    invoke("run", "in/run.toml", "-o", "out", *sets("seed=8", "output.layouts=['parquet','csv']"))
    record = manifest()
    assert (record["format_version"], record["command"], record["seed"]) == (1, "run", 8)
    assert record["overrides"][0] == "seed=8"
    assert record["run_file"]["sha256"] == sha256("in/run.toml")
    assert record["inputs"]["curve.zero_rates"]["sha256"] == sha256("in/zeros.csv")
    settings = record["settings"]
    assert settings["scenarios"]["sampler"] == "antithetic" and settings["schemes"]["equity"] == "exact"
    assert settings["parameters"]["equity.risk_premium"] == 0
    assert record["versions"]["jax"] == jax.__version__
    assert record["versions"]["python"] == platform.python_version()
    assert record["device"]["platform"] == jax.default_backend()
    assert {path.name for path in Path("out").iterdir()} == {
        *described(),
        "manifest.json",
        "manifest-inputs",
    }


def test_only_a_command_that_writes_or_is_given_a_folder_leaves_one():
    invoke("curve", "in/run.toml")
    assert not Path("jaxesg-output").exists()
    invoke("curve", "in/run.toml", "-o", "jaxesg-output")
    assert manifest("jaxesg-output")["command"] == "curve"
    invoke("simulate", "in/run.toml")
    assert manifest("jaxesg-output")["command"] == "simulate"


def test_a_moved_folder_repeats_without_the_originals():
    Path("other.csv").write_text("maturity,rate\n1,0.03\n10,0.03\n")
    invoke("run", "in/run.toml", "-o", "out", *sets("curve.zero_rates=other.csv", "seed=3"))
    shutil.rmtree("in")
    Path("other.csv").unlink()
    Path("out").rename("sent")
    result = as_json("repeat", "sent/manifest.json", "-o", "again")
    assert result["identical"] and not result["warnings"]
    assert result["commands"][0]["results"] == {"curve": "identical", "simulate": "identical"}
    assert sha256("again/scenarios.parquet") == sha256("sent/scenarios.parquet")
    assert "outputs are identical" in invoke("repeat", "again").stdout


def test_a_changed_original_is_a_warning_but_a_changed_copy_is_refused():
    invoke("simulate", "in/run.toml", "-o", "out")
    Path("in/zeros.csv").write_text("maturity,rate\n1,0.02\n")
    assert "zeros.csv has changed since the run, so the copy" in invoke("repeat", "out").stderr
    copy = Path("out", manifest()["inputs"]["curve.zero_rates"]["kept_as"])
    copy.write_text("maturity,rate\n1,0.02\n")
    assert f"{copy}: has changed since the run" in invoke("repeat", "out", "-o", "no", status=2).stderr
    copy.unlink()
    assert "zeros.csv: has changed" in invoke("repeat", "out", "-o", "no", status=2).stderr
    shutil.rmtree("in")
    assert f"{copy}: is missing" in invoke("repeat", "out", "-o", "no", status=2).stderr
    assert not Path("no").exists()


def test_a_large_input_is_hashed_but_not_copied(monkeypatch):
    monkeypatch.setattr("jaxesg.app.records.manifest.LARGEST_FILE", 10)
    invoke("curve", "in/run.toml", "-o", "out")
    assert not Path("out/manifest-inputs").exists()
    Path("in/zeros.csv").rename("out/zeros.csv")
    assert as_json("repeat", "out")["identical"]
    Path("out/zeros.csv").write_text("maturity,rate\n1,0.02\n")
    assert "zeros.csv: has changed" in invoke("repeat", "out", status=2).stderr


def test_other_outputs_and_other_versions_are_reported():
    invoke("run", "in/run.toml", "-o", "out")
    record = manifest()
    record["overrides"], record["versions"]["jax"], record["device"]["kind"] = (
        ["curve.credit_risk_adjustment=0.001"],
        "0.1",
        "Z80",
    )
    Path("out/manifest.json").write_text(json.dumps(record))
    result = as_json("repeat", "out", status=1)
    assert [note.split(" and ")[0] for note in result["warnings"]] == [
        "jax was '0.1'",
        "device kind was 'Z80'",
    ]
    (command,) = result["commands"]
    assert command["outputs"]["scenarios.parquet"] == command["results"]["curve"] == "different"
    assert command["results"]["simulate"] == "identical" and not command["altered"]


def test_an_output_that_was_edited_is_found():
    invoke("run", "in/run.toml", "-o", "out")
    Path("out/results.json").write_text("{}")
    assert as_json("repeat", "out", status=1)["commands"][0]["altered"] == ["results.json"]


def test_several_commands_share_a_folder():
    invoke("run", "in/run.toml", "-o", "out")
    for seed in (1, 2):
        Path("in/run.toml").write_text(RUN.replace("7", str(seed)))
        invoke("simulate", "in/run.toml", "-o", "out")
    assert described().items() >= {"results.json": "run", "scenarios.parquet": "simulate"}.items()
    (first,) = manifest()["earlier"]
    assert (first["seed"], manifest()["seed"]) == (7, 2) and "scenarios.parquet" in first["replaced"]
    assert len(list(Path("out/manifest-inputs").glob("*/run.toml"))) == 2
    result = as_json("repeat", "out", "-o", "again")
    assert result["identical"] and [row["command"] for row in result["commands"]] == ["run", "simulate"]
    assert described("again") == described()


def test_a_run_that_stops_leaves_no_false_record(monkeypatch):
    invoke("run", "in/run.toml", "-o", "out")
    before = manifest()
    invoke("run", "in/run.toml", "-o", "out", *sets("indices.equity.sigma=-1"), status=2)
    assert manifest() == before
    monkeypatch.setattr("jaxesg.app.commands.simulate.replace", lambda *_, **__: 1 / 0)
    invoke("run", "in/run.toml", "-o", "out", *sets("seed=1"), status=3)
    assert "results.json" in described() and "scenarios.parquet" not in described()
    assert manifest()["unfinished"] == ["simulate"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 2}, "has format 2"),
        ({"earlier": None}, "is not a manifest"),
        ({"command": "init"}, "has the command 'init'"),
        ({"outputs": {"../x": "0" * 64}}, "within the folder"),
        ({"run_file": {}}, "is damaged at run_file.source"),
    ],
)
def test_a_damaged_manifest_is_refused(change, message):
    invoke("curve", "in/run.toml", "-o", "out")
    Path("out/manifest.json").write_text(json.dumps(manifest() | change))
    assert message in invoke("repeat", "out", status=2).stderr


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere names are always Unicode")
def test_a_name_that_is_not_unicode():
    name = os.fsdecode(b"caf\xe9.toml")
    Path("in/run.toml").rename(f"in/{name}")
    invoke("curve", f"in/{name}", "-o", "out")
    assert as_json("repeat", "out")["identical"]


def test_nothing_is_overwritten_by_mistake():
    invoke("simulate", "in/run.toml", "-o", "out")
    assert "choose another folder" in invoke("repeat", "out", "-o", "in/../out", status=2).stderr
    Path("in/manifest.json").write_text('{"name": "a web page"}')
    assert "not a manifest" in invoke("simulate", "in/run.toml", "-o", "in", status=2).stderr
    assert not Path("in/scenarios.parquet").exists()


def rewrite(**changes):
    Path("out/manifest.json").write_text(json.dumps(manifest() | changes))


def test_another_build_is_named():
    invoke("curve", "in/run.toml", "-o", "out")
    build = manifest()["versions"]["build"]
    rewrite(versions=manifest()["versions"] | {"build": "0123456789ab"})
    [warning] = as_json("repeat", "out")["warnings"]
    assert f"build was '0123456789ab' and is '{build}'" in warning


def test_other_metadata_is_told_from_another_table_even_without_the_original():
    invoke("run", "in/run.toml", "-o", "out")
    rewrite(overrides=["strict=true"])  # the file's metadata holds it
    (command,) = as_json("repeat", "out")["commands"]
    assert command["outputs"]["scenarios.parquet"] == "same table"
    assert "run.strict was False and is True" in command["details"]["scenarios.parquet"]

    rewrite(overrides=["curve.credit_risk_adjustment=0.001"])
    details = as_json("repeat", "out", status=1)["commands"][0]["details"]
    assert "deflator by up to" in details["scenarios.parquet"]
    assert details["curve"].startswith("spot[1] was 0.01")

    Path("out/scenarios.parquet").unlink()
    assert not as_json("repeat", "out", status=1)["identical"]
    rewrite(overrides=["strict=true"])
    assert as_json("repeat", "out")["commands"][0]["outputs"]["scenarios.parquet"] == "same table"


def test_new_keys_are_not_taken_for_other_figures(monkeypatch):
    invoke("run", "in/run.toml", "-o", "out")
    monkeypatch.setattr("jaxesg.app.pipeline.to_json", lambda result: to_json(result) | {"new": 1})
    (command,) = as_json("repeat", "out")["commands"]
    assert command["results"] == {"curve": "same figures", "simulate": "same figures"}
    assert command["details"]["simulate"] == "new keys: new"
