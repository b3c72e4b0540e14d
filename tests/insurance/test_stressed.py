"""The balance sheet under stresses, against closed forms, from Python and from the command line.

Nobody dies or lapses, and nothing is shared, so the liability is 5,000 in three years. The assets are a
bond without coupons and some equity. Each side is then a sum of discount factors.
"""

import json
import math
from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
import pytest
from support import as_json, assert_estimate, invoke, sets

import jaxesg
from jaxesg.insurance import stressed, valuation

RUN = """
curve.flat = 0.02
rates = { model = "hull-white", a = 0.1, sigma = 0.01 }
indices.equity = { model = "black-scholes", sigma = 0.2, dividend_yield = 0.02 }
scenarios = { paths = 512, years = 3, steps_per_year = 1, terms = [1, 2, 3] }

[insurer]
model_points = "points.csv"
mortality = "mortality.csv"
participation = 0
assets = { bonds = "bonds.csv", holdings.equity = { market_value = 600, book_value = 500 } }

[stresses]
up = { curve_shock = "up" }
lower = { curve_shift = -0.01 }
crash = { level_factor = { equity = 0.6 } }
volatile = { volatility_factor = { rates = 1.5 } }
"""
FILES = {
    "run.toml": RUN,
    "points.csv": "entry_age,term,elapsed,count,sum_assured,guaranteed_rate,premium\n"
    "50,5,2,100,50,0.01,0\n",
    "bonds.csv": "nominal,coupon,maturity,book_value\n5200,0,2,5000\n",
    "mortality.csv": "age,qx\n" + "".join(f"{age},0\n" for age in range(40, 70)),
}
ASKED = sets("insurer.value_stresses=true")
RATE = math.expm1(0.02)
# The zero rates of two and three years, and the equity. Article 166 raises those rates by 70% and 64%.
MARKETS = {
    "up": (1.7 * RATE, 1.64 * RATE, 600),
    "lower": (RATE - 0.01, RATE - 0.01, 600),
    "crash": (RATE, RATE, 360),
    "volatile": (RATE, RATE, 600),
}


def closed_form(two, three, equity):
    """The assets and the best estimate."""
    return np.array([5200 / (1 + two) ** 2 + equity, 5000 / (1 + three) ** 3])


@pytest.fixture(autouse=True)
def company(elsewhere):
    for name, text in FILES.items():
        Path(name).write_text(text)


def test_each_balance_sheet_and_its_change_equal_the_closed_form():
    found = jaxesg.Run.from_file("run.toml").value_stresses()
    assert list(found) == list(MARKETS)
    for name, one in found.items():
        assets, owed = closed_form(*MARKETS[name])
        assets_change, owed_change = (assets, owed) - closed_form(RATE, RATE, 600)
        assert (one.valuation.assets, one.assets_change) == pytest.approx((assets, assets_change))
        assert one.valuation.certainty_equivalent == pytest.approx(assets - owed)
        assert_estimate(one.valuation.best_estimate, owed)
        assert_estimate(one.valuation.own_funds, assets - owed)
        assert_estimate(one.own_funds_change, assets_change - owed_change)
        assert_estimate(one.best_estimate_change, owed_change)


def test_the_error_of_a_change_is_that_of_common_noise():
    # A new curve multiplies every path's deflator, and so its best estimate, by the same factor.
    run = jaxesg.Run.from_file("run.toml")
    base, found = run.value().best_estimate, run.value_stresses()["lower"].best_estimate_change
    rise = ((1 + RATE) / (0.99 + RATE)) ** 3 - 1
    assert base.se > 0 and found == pytest.approx((rise * base.value, rise * base.se))


def test_the_paths_are_traced_once_for_the_base_and_all_stresses(monkeypatch):
    traces = []

    def counted(liability, plan, draws):
        traces.append(jax.typeof(draws))
        return valuation.path_values(liability, plan, draws)

    monkeypatch.setattr(
        valuation, "_path_values_chunk", replace(valuation._path_values_chunk, function=counted)
    )
    jaxesg.Run.from_file("run.toml").value_stresses()
    assert len(traces) == 1


def test_the_command_values_no_stress_unasked(monkeypatch):
    asked = as_json("value", "run.toml", *ASKED)
    monkeypatch.delattr(stressed, "draw_values")
    assert asked.pop("stresses") and as_json("value", "run.toml") == asked


def test_the_terminal_the_report_and_json_show_them_and_they_repeat():
    shown = invoke("value", "run.toml", "-o", "out", *ASKED).stdout
    found = json.loads(Path("out/results.json").read_text())["value"]
    crash = found["stresses"]["crash"]
    assert crash["assets_change"] == pytest.approx(-240) and crash["own_funds_change_se"] > 0
    assert crash["own_funds_change"] == pytest.approx(crash["own_funds"] - found["own_funds"])
    loss = f"{-crash['own_funds_change']:.2f}"
    for text in (shown, Path("out/report.html").read_text(encoding="utf-8")):
        assert "The change under each stress" in text and "240.00" in text and loss in text
    assert as_json("repeat", "out", "-o", "again")["identical"]


def test_a_leak_under_a_stress_is_named_and_fails_the_command(monkeypatch):
    def leaking(*arguments):
        draws = valuation.draw_values(*arguments)
        return draws._replace(own_funds=draws.own_funds + 500)

    monkeypatch.setattr(stressed, "draw_values", leaking)
    found = as_json("value", "run.toml", *ASKED, status=1)
    assert found["leakage_passed"] and not found["stresses"]["crash"]["leakage_passed"]
    assert any("under the stress 'crash'" in text for text in found["warnings"])


@pytest.mark.parametrize(
    ("change", "problem"),
    [
        ("stresses={}", "no stress to value"),
        ("valuation.file=bonds.csv", "cannot be valued under [stresses]"),
        ("stresses.crash.level_factor={shares=0.5}", "stresses.crash.level_factor.shares"),
    ],
)
def test_what_cannot_be_stressed_is_refused(change, problem):
    assert problem in " ".join(
        invoke("value", "run.toml", *ASKED, *sets(change), status=2).stderr.split()
    )
