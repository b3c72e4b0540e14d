"""`rules`, `[parameters]` and the keys of both regimes' curves, and what each result says of them."""

import json
import re
from pathlib import Path

import jax
import numpy as np
import pytest
from curve_samples import LONG_SWAPS, SWAPS_2025
from support import as_json, invoke

from jaxesg import InputError, Run, SmithWilson, SmoothingPointCurve
from jaxesg.app.inputs import built_curve, curves, origins
from jaxesg.app.records.differences import Differences
from jaxesg.errors import JaxesgWarning

pytestmark = pytest.mark.filterwarnings("error::jaxesg.errors.JaxesgWarning")

YEARS = np.arange(1.0, 151)
WEIGHTS = "llfr_weights = { 20 = 0.33, 25 = 0.12, 30 = 0.48, 40 = 0.04, 50 = 0.03 }\n"
CURVE = '[curve]\nswaps = "swaps.csv"\nufr = 0.033\n'
BOTH = f"{CURVE}[curve.rules_2016]\nalpha = 0.1\n[curve.rules_2027]\n{WEIGHTS}"
RATES = '[rates]\nmodel = "deterministic"\n'
NEW, LATE = 'rules = "2027"\n', "valuation_date = 2027-03-31\n"
# At 60 years, from case A of tests/curves/smoothing_point_rates.csv.
BASIC, DOWN_WITH_VA = 0.032663, 0.022765


@pytest.fixture
def run(elsewhere):
    Path("swaps.csv").write_text(
        "maturity,rate\n" + "".join(f"{t},{r}\n" for t, r in LONG_SWAPS.items())
    )

    def read(text, **changes):
        Path("run.toml").write_text(text)
        return Run.from_file("run.toml", changes)

    return read


def assert_smith_wilson(curve, swaps, **keys):
    expected = SmithWilson.from_swaps(list(swaps), list(swaps.values()), ufr=0.033, **keys)
    np.testing.assert_array_equal(curve.spot(YEARS), expected.spot(YEARS))


def test_the_rules_follow_the_date_unless_they_are_named(run):
    tops = ["", "valuation_date = 2026-12-31\n", LATE, LATE + 'rules = "2016"\n', "rules = 2027\n"]
    assert [run(top + CURVE).rules.name for top in tops] == ["2016", "2016", "2027", "2016", "2027"]


def test_an_override_holds_in_each_regime_that_has_it(run):
    shared = "[parameters]\nproperty = 0.3\nshock_ufr = 0\ncost_of_capital = 0.07\n"
    found = run(CURVE + shared + "rules_2027.cost_of_capital = 0.05")
    assert found.rules.overrides == {"property": 0.3, "cost_of_capital": 0.07}
    new = found.rules_named("2027")
    assert new.overrides == {"property": 0.3, "shock_ufr": 0, "cost_of_capital": 0.05}


def test_a_late_date_alone_keeps_smith_wilson_and_warns(run):
    with pytest.warns(JaxesgWarning, match="Smith-Wilson, which the rules of 2027 replace"):
        assert_smith_wilson(run(f"{LATE}{CURVE}alpha = 0.1").curve, LONG_SWAPS, alpha=0.1)
    assert isinstance(run(f'{LATE}rules = "2016"\n{CURVE}alpha = 0.1').curve, SmithWilson)


@pytest.mark.parametrize(
    "text", [NEW + BOTH, LATE + BOTH, BOTH, f"{CURVE}{WEIGHTS}alpha = 0.11\nrules_2016.alpha = 0.1"]
)
def test_one_file_gives_the_curves_of_both_regimes(run, text):
    found = run(text)
    old, new = found.curve_under("2016"), found.curve_under("2027")
    assert_smith_wilson(old, SWAPS_2025, alpha=0.1)
    assert new.spot(60) == pytest.approx(BASIC, abs=5e-7)
    assert found.curve is (old if text == BOTH else new)


def test_the_keys_of_one_method_stay_with_it(run):
    found = run(f"{CURVE}alpha = 0.1\nva = 0.001\nlast_liquid_point = 50\n[curve.rules_2027]\n{WEIGHTS}")
    assert_smith_wilson(found.curve.without_adjustment(), LONG_SWAPS, alpha=0.1)
    new = found.curve_under("2027")
    assert (new.alpha, new.va) == (0.11, 0.001)
    with pytest.warns(JaxesgWarning, match="alpha is 0.1, but the 2027 rules fix it at 0.11"):
        assert isinstance(found.changed({"rules": "2027"}).curve, SmoothingPointCurve)


@pytest.mark.parametrize(
    ("keys", "alpha"),
    [
        ("phase_in = true", 0.182),
        ('currency = "SEK"\nfirst_smoothing_point = 20', 0.4),
        ("[parameters]\nalpha = 0.15", 0.15),
    ],
)
def test_alpha_comes_from_the_rules(run, keys, alpha):
    assert run(f"valuation_date = 2028-12-31\n{CURVE}{WEIGHTS}{keys}").curve.alpha == alpha


def test_shocks_follow_the_rules(run):
    text = f'{NEW}{CURVE}{WEIGHTS}va = 0.0034\n{RATES}[stresses.down]\ncurve_shock = "down"'
    stressed, shocked = run(text).stresses["down"].curve, run(text, **{"curve.shock": "down"}).curve
    assert [stressed.spot(60), shocked.spot(60)] == pytest.approx([DOWN_WITH_VA] * 2, abs=5e-7)
    old = run(text, rules="2016")
    assert old.stresses["down"].curve.spot(1) == pytest.approx(old.curve.spot(1) - 0.75 * 0.02076)


@pytest.mark.parametrize("regime", ["2016", "2027"])
def test_the_curve_is_a_function_of_its_inputs_and_its_file_is_read_once(run, regime, monkeypatch):
    reads, read = [], curves.read_quotes
    monkeypatch.setattr(curves, "read_quotes", lambda *given: reads.append(1) or read(*given))
    changes = {"rules": regime, "curve.shock": "up", "curve.va": 0.002}
    found = run(BOTH, **changes)
    inputs, discount = built_curve(found).inputs, found.curve.discount(40)
    assert len(reads) == 1 and inputs.maturities.max() == {"2016": 20, "2027": 50}[regime]
    value, slopes = jax.jit(jax.value_and_grad(lambda x: inputs.build(x).discount(40)))(inputs.values)
    assert float(value) == pytest.approx(float(discount), rel=1e-12)
    up, down = (run(BOTH, **changes | {"curve.va": 0.002 + step}).curve for step in (1e-6, -1e-6))
    np.testing.assert_allclose(slopes["va"], (up.discount(40) - down.discount(40)) / 2e-6, rtol=1e-5)


def test_a_fit_is_to_the_curve_of_one_regime(run):
    def digest(text):
        return origins._table_digest(run(text).file, "curve")

    assert digest(BOTH) != digest(NEW + BOTH) == digest(LATE + BOTH)
    assert digest(CURVE) == digest(LATE + CURVE)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f'rules = "2020"\n{CURVE}', 'rules must be "2016" or "2027"'),
        (f"{CURVE}[parameters]\nmass_laps = 0.5", "mass_laps is not a parameter of the rules: did you"),
        (f"{CURVE}[parameters]\nmass_lapse = 40", "parameters.mass_lapse must lie in [0, 1]"),
        (f'{CURVE}[parameters]\nmass_lapse = "0.4"', "parameters.mass_lapse must be a number"),
        (f"{CURVE}[parameters]\nrates_up = [0.5]", "parameters.rates_up must have 21 values"),
        (
            f"{CURVE}[parameters.rules_2016]\nalpha = 0.1",
            "rules_2016.alpha is not a parameter of the 2016",
        ),
        (f"{CURVE}{WEIGHTS}phase_in = true", "curve.phase_in needs a valuation_date"),
        (f"{CURVE}phase_in = true\nalpha = 0.2", "curve.alpha cannot be given with phase_in"),
        (f'{NEW}{CURVE}currency = "GBP"', "curve.first_smoothing_point is missing"),
        (f"{CURVE}llfr_weights = {{ long = 1 }}", "curve.llfr_weights.long is no maturity"),
        (
            f"{CURVE}rules_2027.llfr_weights = {{ 20 = 0.5 }}",
            "curve.rules_2027.llfr_weights must sum to 1",
        ),
        (f'{CURVE}{WEIGHTS}method = "smith-wilson"', "or in [curve.rules_2027]"),
        (f"{CURVE}volatility_adjustment = true", "write it as in va = 0.0034"),
        ("[curve]\nflat = 0.02", "curve.flat cannot be built again by the method of the 2027 rules"),
        ('[curve]\nswaps = "swaps.csv"\nmethod = "bootstrap"', "curve.ufr is missing"),
    ],
)
def test_refusals(run, text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        run(text).curve_under("2027")


def test_each_rendering_says_which_rules(run):
    run(f"{LATE}{BOTH}{RATES}[parameters]\nproperty = 0.3")
    printed = invoke("run", "run.toml", "-o", "out").stdout
    assert "Under the 2027 rules of Solvency II, with another property" in printed
    assert "3.224887%" in printed
    assert "Solvency II rules of 2027, with overrides" in Path("out/report.html").read_text()
    manifest, results = (json.loads(Path(f"out/{n}.json").read_text()) for n in ("manifest", "results"))
    assert (manifest["rules"], manifest["rule_overrides"]) == ("2027", {"property": 0.3})
    assert (results["curve"]["rules"], results["curve"]["overrides"]) == ("2027", {"property": 0.3})
    assert as_json("repeat", "out", "-o", "again")["commands"][0]["results"] == {"curve": "identical"}
    assert not Differences.between({"rules": "2027", "scr": 1}, {"scr": 1}).changed
