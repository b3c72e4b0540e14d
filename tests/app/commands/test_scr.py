from dataclasses import fields
from typing import get_args

import jax
import numpy as np
import pytest
from support import as_json, invoke, sets

import jaxesg
from jaxesg.app.commands import scr
from jaxesg.app.commands.compare import compared_methods
from jaxesg.app.inputs import RunInputs
from jaxesg.app.render.json import to_json
from jaxesg.app.render.words import Money
from jaxesg.app.runfile.capital import CapitalSection, MethodName
from jaxesg.capital.choice import METHODS
from jaxesg.capital.explanation import Explanation, Scenario, SourceOfRisk

pytestmark = pytest.mark.usefixtures("elsewhere")

# The example's insurer in a market that compiles quickly.
SIMPLE = (
    *("--example", "life-2014"),
    *sets(
        "curve={flat=0.02}",
        'rates={model="hull-white", a=0.05, sigma=0.006}',
        'indices.equity={model="black-scholes", sigma=0.2, risk_premium=0.04}',
        "calibration={}",
        "scenarios.steps_per_year=1",
    ),
)


def test_the_run_file_reaches_every_method_and_every_option():
    assert set(get_args(MethodName)) == set(METHODS)
    options = {field.name for method in METHODS.values() for field in fields(method)}
    assert options == CapitalSection.model_fields.keys() - {"method", "explain", "compare"}


@pytest.mark.slow
def test_the_methods_agree_and_a_bad_proxy_measures_its_own_error():
    result = as_json("compare", *SIMPLE, *sets("capital.inner=128"))
    rows = {row["method"]: row for row in result["methods"]}
    assert list(rows) == list(METHODS) and result["reference"] == "adaptive"
    for row in rows.values():
        allowed = 4 * np.hypot(row["scr_se"], rows["adaptive"]["scr_se"])
        # A quadratic cannot reach this book's tail. It must say so, and by how much.
        stiff = row["method"] == "delta-gamma"
        assert ["fits badly" in warning for warning in row["warnings"]] == [True] * stiff, row
        unexplained = abs(row["error"] - row["inner_bias"] * stiff)
        assert unexplained < allowed < 0.25 * rows["adaptive"]["scr"], row
        assert row["inner_paths"] > 0 and row["seconds"] > 0
    assert rows["nested"]["inner_paths"] == 1_280_000
    table = invoke("compare", *SIMPLE, *sets('capital.compare=["lsmc", "curve-fit"]')).stdout
    assert "curve-fit" in table and "nested" not in table


@pytest.mark.parametrize(
    ("keys", "owner", "warned"),
    [
        ({"method": "lsmc"}, "lsmc", []),
        ({"method": "lsmc", "compare": ["nested", "curve-fit"]}, None, []),
        ({"method": "adaptive", "compare": ["nested", "lsmc"]}, "lsmc", []),
        (
            {"method": "adaptive", "compare": ["nested", "lsmc", "curve-fit"]},
            None,
            ["lsmc", "curve-fit"],
        ),
    ],
)
def test_compare_keeps_one_proxys_fitting_keys_from_the_others(keys, owner, warned):
    fitting = {"fitting_points": 100_000, "fitting_inner": 2, "degree": 8}
    section = keys | fitting | {"outer": 2000}
    run = jaxesg.Run.example(changes={f"capital.{key}": value for key, value in section.items()})
    for method, warnings in compared_methods(run.file):
        assert method == METHODS[method.name](outer=2000, **(fitting if method.name == owner else {}))
        assert bool(warnings) == (method.name in warned)


@pytest.mark.slow
def test_scr_reports_a_split_that_adds_up_and_a_histogram_with_the_right_tail():
    result = as_json("scr", *SIMPLE, *sets("capital.method=lsmc", "capital.budget=1"))
    split = result["explanation"]
    shares = sum(row["contribution"] for row in split["sources"])
    assert shares + split["expected_change"] == pytest.approx(result["scr"])
    edges, mass = (np.array(result["losses"][key]) for key in ("edges", "probabilities"))
    assert mass[edges[:-1] > result["scr"]].sum() <= 0.005 <= mass[edges[1:] > result["scr"]].sum()
    assert result["risk_measures"]["tail_value_at_risk"] > result["scr"]
    assert "R-squared" in invoke("scr", *SIMPLE, *sets("capital.method=lsmc")).stdout


def test_the_split_names_spread_and_property_risk():
    one = jaxesg.Estimate(1.0, 0.1)
    sources = dict.fromkeys(("rates", "equity", "offices", "property", "credit"), SourceOfRisk(one, one))
    year = Scenario({}, {}, {"credit_BBB_spread": 0.025, "credit_BBB_retained": 0.99})
    average = jax.tree.map(lambda level: jaxesg.Estimate(level, 0.0), year)
    found = Explanation(one, one, sources, one, one, average, year, year, 6, 0, ())
    split = scr.Split.of(found, {"equity": "equity", "offices": "property", "property": "property"})

    rows = to_json(split)["sources"]
    assert [row["source"] for row in rows] == list(sources)
    assert [row["risk"] for row in rows] == ["rates", "equity", "property", "property", "spread"]
    labels = [row[0] for row in scr._split(split, Money(1.0)).rows]
    assert labels[:5] == ["rates", "equity", "property (offices)", "property", "spread"]
    assert ["Short-term spread of BBB", "2.50%"] in [row[:2] for row in scr._year(found).rows]


# Two risk factors of the rates and one of the index make 10 quadratic terms.
TOO_FEW_POINTS = sets("capital.method=curve-fit", "capital.fitting_points=10")


@pytest.mark.parametrize("command", ["scr", "run", "compare"])
def test_a_method_that_cannot_cope_is_refused_before_the_book_is_valued(command, monkeypatch):
    monkeypatch.setattr(RunInputs, "value", lambda *_: pytest.fail("the book was valued"))
    alone = sets('capital.compare=["curve-fit"]')
    said = " ".join(invoke(command, *SIMPLE, *TOO_FEW_POINTS, *alone, status=2).stderr.split())
    assert "capital.fitting_points" in said and "10 terms" in said and "'lsmc'" in said


@pytest.mark.slow
def test_compare_lists_a_refused_method_and_goes_on():
    keys = sets('capital.compare=["curve-fit", "nested"]', "capital.outer=1000", "capital.inner=16")
    result = as_json("compare", *SIMPLE, *TOO_FEW_POINTS, *keys)
    assert [row["method"] for row in result["methods"]] == ["nested"]
    (refused,) = result["refused"]
    assert refused["method"] == "curve-fit" and "3 risk factors" in refused["reason"]
    assert (
        "curve-fit: capital.fitting_points" in invoke("compare", *SIMPLE, *TOO_FEW_POINTS, *keys).stdout
    )
    assert "refused" not in as_json("compare", *SIMPLE, *keys, *sets('capital.compare=["nested"]'))


@pytest.mark.parametrize("method", METHODS)
def test_too_few_outer_scenarios_are_refused(method):
    result = invoke("scr", *SIMPLE, *sets(f"capital.method={method}", "capital.outer=500"), status=2)
    assert "capital.outer must be at least 1,000" in result.stderr
