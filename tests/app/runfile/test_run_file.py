"""Run files: each mistake gives one message with the file and the key, and a written file reads back."""

import re
from pathlib import Path

import numpy as np
import pytest

from jaxesg import Run
from jaxesg.app.runfile.file import RunFile, parse_change
from jaxesg.errors import InputError

LAYOUTS = {
    "sections": '[curve]\nswaps = "s.csv"\nufr = 0.04 # why\n\n[scenarios]\npaths = 8\n',
    "inline": 'curve = {swaps = "s.csv", ufr = 0.04} # why\nscenarios = {paths = 8}\n',
    "dotted": 'curve.swaps = "s.csv"\nscenarios.paths = 8\ncurve.ufr = 0.04 # why',
}
HESTON = {"model": "heston", "spot": 1, "v0": 0.1, "kappa": 1, "theta": 0.1, "sigma": 0.1, "rho": 0}


@pytest.fixture
def run_file(tmp_path):
    def read(text=LAYOUTS["sections"], changes=()):
        (tmp_path / "s.csv").write_text("maturity,rate\n1,0.01\n")
        (tmp_path / "run.toml").write_text(text, encoding="utf-8")
        return RunFile.read(tmp_path / "run.toml", dict(changes))

    return read


def refused(message):
    return pytest.raises(InputError, match=rf"run\.toml.*{re.escape(message)}")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"scenario.paths": 1}, "(as overridden): scenario is an unknown key: did you mean 'scenarios'"),
        ({"rates.kapa": 1}, "rates.kapa is an unknown key: did you mean 'kappa'"),
        ({"indices.equity.Rho": 1}, "indices.equity.Rho is an unknown key: did you mean 'rho'"),
        ({"calibration.equty.options": "x"}, "calibration.equty is not a model of this run"),
        ({"calibration.equity.option": "x"}, "calibration.equity.option is an unknown key"),
        ({"calibration.equity": 1}, "calibration.equity must be a table"),
        ({"rates.model": "CIR"}, "rates.model cannot be 'CIR': did you mean 'cir'"),
        ({"rates.model": 1}, "rates.model cannot be '1'"),
        ({"rates.model": None}, "rates.model is missing"),
        ({"rates": "cir"}, "rates must be a table"),
        ({"rates.kappa": [1, "2"]}, "rates.kappa (entry 2) must be a number"),
        ({"indices.equity.spot": None}, "indices.equity.spot is missing"),
        ({"indices": {"a.b": HESTON}, "calibration": None}, "indices cannot be named 'a.b'"),
        ({"curve": None}, "curve is missing"),
        ({"curve.ufr": None}, "curve.ufr is missing"),
        ({"curve.ufr": "4.2%"}, "curve.ufr must be a number, but is '4.2%'"),
        ({"curve.ufr": float("nan")}, "curve.ufr must be a finite number"),
        ({"curve.flat": 0.02}, "curve needs exactly one of"),
        ({"curve.unit": "%"}, "curve.unit must be 'decimal', 'percent' or 'bp'"),
        ({"curve.swaps": ""}, "curve.swaps must name a file"),
        ({"curve.swaps": "data\new.csv"}, "write Windows paths with /"),
        ({"scenarios.paths": 1.5}, "scenarios.paths must be a whole number"),
        ({"scenarios.paths": True}, "scenarios.paths must be a whole number"),
        ({"scenarios.paths": 0}, "scenarios.paths must lie in"),
        ({"seed": -1}, ": seed must lie in [0, "),
        ({"seed.value": 1}, "seed.value cannot be set, since seed is not a table"),
    ],
)
def test_mistaken_keys(changes, message):
    with refused(message):
        Run.example("life-2014", changes)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("ufr = 0,042", "in 'ufr = 0,042'; write numbers as in 0.042"),
        ("ufr = 4.2%", "write numbers as in 0.042"),
        ("swaps = swaps.csv", "text needs quotes"),
        ('swaps = "C:\\Users\\s.csv"', "write Windows paths with /"),
        ("swaps = \u201cs.csv\u201d", "straight quotes"),
        ("feller = True", "lower case"),
        ("[curve]", "line 2"),
        ("terms = [1,", "is not valid TOML"),
    ],
)
def test_mistaken_syntax(run_file, line, message):
    with refused(message):
        run_file(f"[curve]\n{line}\n")


@pytest.mark.parametrize("name", ["absent.csv", "~absent.csv", "x" * 300])
def test_a_missing_input_is_named(name):
    with pytest.raises(InputError, match=f"{name}: (there is no such file|cannot be read)"):
        _ = Run.example("life-2014", {"curve.swaps": name}).curve


@pytest.mark.parametrize(
    ("text", "value"),
    [("1_000", 1000), ("[1, 2.5]", [1, 2.5]), ("sobol", "sobol"), ('"a=b"', "a=b"), ("{c=1}", {"c": 1})],
)
def test_set(text, value):
    assert parse_change(f"a.b = {text}") == ("a.b", value)


@pytest.mark.parametrize("assignment", ["seed", "seed=", "=1", "a..b=1", "a=[1,", 'a="x'])
def test_mistaken_set(assignment):
    with pytest.raises(InputError, match=re.escape(f"--set {assignment}:")):
        parse_change(assignment)


def test_python_values_are_accepted(run_file):
    changes = {"scenarios.paths": 1e4, "scenarios.terms": range(1, 3), "seed": np.int64(3)}
    spec = run_file(changes=changes).spec
    assert (spec.scenarios.paths, spec.scenarios.terms, spec.seed) == (10_000, [1, 2], 3)


def test_removing_a_key_adds_no_stage(run_file):
    assert run_file(changes={"capital.outer": None}).spec.capital is None


@pytest.mark.parametrize("name", ["keys", "sheet", "file"])
def test_the_inputs_are_found_whatever_an_index_is_called(run_file, name):
    fit = {"options": "o.csv", "columns": {"options": "x"}}
    file = run_file(changes={f"indices.{name}": HESTON, f"calibration.{name}": fit})
    assert list(file.inputs()) == ["curve.swaps", f"calibration.{name}.options"]


def test_only_an_override_is_sought_in_the_working_folder(run_file, tmp_path, monkeypatch):
    (tmp_path / "here").mkdir()
    (tmp_path / "here" / "s.csv").touch()
    monkeypatch.chdir(tmp_path / "here")
    file = run_file()
    assert file.locate("curve.swaps", "s.csv") == tmp_path / "s.csv"
    assert file.changed({"curve.swaps": "s.csv"}).locate("curve.swaps", "s.csv") == Path("s.csv")


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    "changes",
    [
        {"curve.ufr": 0.1 / 3, "seed": 5},
        {"curve.alpha": 0.1, "scenarios.terms": np.array([1.0, 2.0])},
        {"capital.outer": 10, "indices.equity": HESTON, "seed": 5},
        {"scenarios": {"years": 3, "scheme": None}},
        {"scenarios.paths": None},
        {"scenarios": None},
    ],
)
def test_a_written_file_reads_back(run_file, tmp_path, layout, changes):
    file, target = run_file(LAYOUTS[layout], changes), tmp_path / "out" / "run.toml"
    file.write(target)
    copy = RunFile.read(target, {})
    assert copy.changed({"curve.swaps": "s.csv"}).spec == file.spec
    assert copy.locate("curve.swaps", copy.spec.curve.swaps).read_text() == "maturity,rate\n1,0.01\n"
    assert "# why" in copy.text or layout == "dotted"


def test_rewriting_in_place_changes_nothing(run_file, tmp_path):
    target = tmp_path / "out" / "run.toml"
    run_file().write(target)
    first = target.read_text()
    RunFile.read(target, {}).write(target)
    assert target.read_text() == first


def test_two_runs_in_one_folder_keep_their_own_inputs(run_file, tmp_path):
    file = run_file()
    for name in "ab":
        (tmp_path / "s.csv").write_text(name)
        file.write(tmp_path / f"{name}.toml")
    for name in "ab":
        assert (
            tmp_path / RunFile.read(tmp_path / f"{name}.toml", {}).spec.curve.swaps
        ).read_text() == name


def test_a_hand_written_file_is_never_overwritten(run_file, tmp_path):
    file = run_file(changes={"seed": 5})
    with refused("would be overwritten"):
        file.write(file.path)
    assert file.path.read_text() == LAYOUTS["sections"]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["run.toml", "s.csv"]
