"""`jaxesg value`: its JSON, its tables and its report."""

import json
import math
import shutil
from pathlib import Path

import pandas as pd
import pytest
from support import EXAMPLE, as_json, invoke, sets

from jaxesg.app.records.differences import figures_digest

RELEASED_KEYS = """assets own_funds own_funds_se best_estimate best_estimate_se future_bonuses
future_bonuses_se certainty_equivalent tvog tvog_se leakage leakage_se leakage_passed paths mcev"""
MODELS = """
curve.flat = 0.02
rates = { model = "hull-white", a = 0.1, sigma = 0.01 }
indices.equity = { model = "black-scholes", sigma = 0.2, dividend_yield = 0.02 }
scenarios = { paths = 64, years = 3, steps_per_year = 1, terms = [1, 2, 3] }
"""
INSURER = """
[insurer]
model_points = "points.csv"
mortality = "mortality.csv"
assets = { bonds = "bonds.csv", holdings.equity = { market_value = 300, book_value = 250 } }
"""


@pytest.fixture(autouse=True)
def company(elsewhere):
    shutil.copy(EXAMPLE / "mortality.csv", ".")
    points = "entry_age,term,elapsed,count,sum_assured,guaranteed_rate\n50,5,2,100,50,0.01\n"
    bonds = "nominal,coupon,maturity,book_value,market_value\n1000,0.02,2.5,1000,\n1500,0,3,1400,750\n"
    for name, text in {"points.csv": points, "bonds.csv": bonds, "run.toml": MODELS + INSURER}.items():
        Path(name).write_text(text)


def test_new_keys_follow_the_released_ones_and_nothing_is_written_unasked():
    before = set(Path().iterdir())
    found = as_json("value", "run.toml")
    assert list(found)[:15] == RELEASED_KEYS.split() and set(Path().iterdir()) == before
    assert found["asset_classes"]["equity"]["unrealised_gains"] == 50
    assert found["products"]["endowment"]["guaranteed_se"] == pytest.approx(found["guaranteed_se"])
    assert found["bond_adjustment"]["lowest"] == {
        "row": 2,
        "factor": pytest.approx(0.5 * math.exp(0.06)),
    }
    assert "bond 2 (no class, 3 years) at 0.531 times" in found["warnings"][0]


def test_the_tables_reconcile_and_are_in_the_manifest():
    shown = invoke("value", "run.toml", "-o", "out").stdout
    found = json.loads(Path("out/results.json").read_text())["value"]
    flows = pd.read_csv("out/cash-flows.csv", index_col=["basis", "year"]).loc["deflated"]
    assert flows.shareholders.sum() == pytest.approx(found["own_funds"])
    assert flows["endowment.bonuses"].tolist() == pytest.approx(found["by_year"]["bonuses"]["deflated"])
    assert flows.book_return.isna().all()
    bonds = pd.read_csv("out/bond-factors.csv")
    assert bonds.market_value.sum() == pytest.approx(found["asset_classes"]["bonds"]["market_value"])
    assert bonds.doubtful.tolist() == [False, True]
    manifest = json.loads(Path("out/manifest.json").read_text())
    assert manifest["outputs"].keys() == {"cash-flows.csv", "bond-factors.csv"}
    assert "Best estimate by product" in shown and "0.5309 (bond 2)" in shown
    assert "Cash flows and assets by year" in Path("out/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(("change", "verdict"), [(0, "same figures"), (1, "different")])
def test_a_manifest_of_only_the_released_keys_repeats(change, verdict):
    found = as_json("value", "run.toml", "-o", "out")
    assert as_json("repeat", "out", "-o", "again")["commands"][0]["results"] == {"value": "identical"}
    released = {key: found[key] for key in RELEASED_KEYS.split()} | {"paths": found["paths"] + change}
    manifest = json.loads(Path("out/manifest.json").read_text())
    manifest |= {"results": {"value": figures_digest(released)}, "outputs": {}}
    Path("out/manifest.json").write_text(json.dumps(manifest))
    Path("out/results.json").unlink()
    [command] = as_json("repeat", "out", "-o", "later", status=change)["commands"]
    assert command["results"] == {"value": verdict}


def test_an_exported_set_gives_the_same_results_without_any_model():
    expected = as_json("value", "run.toml")
    invoke("simulate", "run.toml", "-o", "set", *sets("output.layouts=wide", "output.dates=time"))
    Path("stored.toml").write_text(
        '[valuation]\nfile = "set/scenarios.wide.csv"\npairs = true\n' + INSURER
    )
    found = as_json("run", "stored.toml", "-o", "out")["value"]
    for key in ("assets", "own_funds", "own_funds_se", "future_bonuses", "leakage", "paths"):
        assert found[key] == pytest.approx(expected[key], rel=1e-9)
    assert found["warnings"] == expected["warnings"] != []
    assert found["stored_set"]["files"] == ["scenarios.wide.csv"]
    assert "beyond year 3" in found["stored_set"]["notes"][0]
    assert as_json("repeat", "out", "-o", "again")["identical"]

    Path("bonds.csv").write_text("nominal,coupon,maturity,book_value\n1000,0.02,9,1000\n")
    refused = invoke("value", "stored.toml", status=2).stderr
    assert "scenarios.wide.csv: the set has zcb only for 1 to 3 years" in refused
    unknown = invoke(
        "value", "stored.toml", *sets("valuation.dividend_yields.equty=0.02"), status=2
    ).stderr
    assert "valuation.dividend_yields.equty is not an index of the set" in unknown
