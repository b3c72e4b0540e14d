"""The curve of the 2027 rules, its shocks and its volatility adjustment.

`smoothing_point_rates.csv` has zero rates from a separate implementation. Its case A is the example of
EIOPA's workbook "RFR extrapolation and VA calculation" (19 May 2026), whose rates it meets to their five
decimals. B has no quote past 20 years, C the first year's alpha, and in D the floor binds.
"""

from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from curve_samples import LONG_SWAPS, SWAPS_2018, SWAPS_2025, WEIGHTS
from support import finite_difference

import jaxesg
from jaxesg import FlatCurve, InputError, Rules, SmithWilson, SmoothingPointCurve
from jaxesg.errors import JaxesgWarning

pytestmark = pytest.mark.filterwarnings("error::jaxesg.errors.JaxesgWarning")

YEARS = np.arange(1.0, 151)
EXPECTED = pd.read_csv(Path(__file__).with_name("smoothing_point_rates.csv"))
CASES = {
    "A": (LONG_SWAPS, {"ufr": 0.033, "llfr_weights": WEIGHTS}),
    "B": (SWAPS_2025, {"ufr": 0.033}),
    "C": (LONG_SWAPS, {"ufr": 0.033, "llfr_weights": WEIGHTS, "alpha": 0.2}),
    "D": (SWAPS_2018, {"ufr": 0.0405}),
}


def built(case="A", **others):
    swaps, keys = CASES[case]
    return SmoothingPointCurve.from_swaps(list(swaps), list(swaps.values()), **keys | others)


@pytest.mark.parametrize("case", CASES)
def test_the_six_curves_of_each_case(case):
    adjusted, expected = built(case, va=0.0034), EXPECTED[EXPECTED.case == case]
    for suffix, curve in {"": adjusted.without_adjustment(), "_va": adjusted}.items():
        curves = {"basic": curve} | {way: curve.shocked(way, "2027") for way in ("up", "down")}
        for name, one in curves.items():
            rates = np.asarray(one.spot(YEARS))[expected.maturity - 1]
            np.testing.assert_allclose(rates, expected[name + suffix], rtol=0, atol=1e-8, err_msg=name)


def test_the_last_liquid_forward_rates_are_those_of_eiopas_workbook():
    curves = [built(va=va) for va in (None, 0.0034)]
    curves += [curve.shocked(way, "2027") for way in ("up", "down") for curve in curves]
    published = [3.22488713, 3.33689682, 4.04702331, 4.15903300, 1.01223960, 1.12424929]
    assert [100 * float(curve.llfr) for curve in curves] == pytest.approx(published, abs=5e-9)


def test_the_forward_rate_starts_from_the_llfr_and_ends_at_the_ufr():
    curve = built()
    before = np.log(curve.discount(15) / curve.discount(20)) / 5
    forwards = curve.forward([0, 15, 19.99, 20, 400])
    np.testing.assert_allclose(forwards, [np.log(1.02076), before, before, curve.llfr, np.log(1.033)])
    assert built("D").shocked("down", "2027").forward(0) == pytest.approx(np.log(1 - 0.0125))


@pytest.mark.parametrize("frequency", [1, 2])
def test_swaps_in_any_order_are_repriced_up_to_the_smoothing_point(frequency):
    swaps = dict(reversed(LONG_SWAPS.items()))
    curve = SmoothingPointCurve.from_swaps(
        list(swaps), list(swaps.values()), ufr=0.033, llfr_weights=WEIGHTS, frequency=frequency
    )
    discounts = np.asarray(curve.discount(YEARS / frequency))
    par = frequency * (1 - discounts) / discounts.cumsum()
    for years, rate in SWAPS_2025.items():
        assert par[years * frequency - 1] == pytest.approx(rate, abs=1e-13)


def test_zero_rates_give_the_curve_of_their_swaps():
    curve, terms = built(), np.array(list(LONG_SWAPS), float)
    zeros = np.log1p(np.asarray(curve.zero_rates)[terms.astype(int) - 1])
    again = SmoothingPointCurve.from_zero_rates(
        terms, zeros, ufr=0.033, llfr_weights=WEIGHTS, compounding="continuous"
    )
    np.testing.assert_allclose(again.spot(YEARS), curve.spot(YEARS), atol=1e-14)


@pytest.mark.slow
def test_derivatives_in_the_quotes_the_ufr_and_the_adjustment():
    def annuity(values, round_basic=False):
        curve = SmoothingPointCurve.from_swaps(
            list(LONG_SWAPS), **values, llfr_weights=WEIGHTS, round_basic=round_basic
        )
        return curve.discount(YEARS).sum() + curve.shocked("down", "2027").discount(YEARS).sum()

    values = {"rates": np.array(list(LONG_SWAPS.values())), "ufr": 0.033, "va": 0.0034}
    both = jax.jit(jax.value_and_grad(annuity), static_argnums=1)
    slopes, rounded = both(values, False)[1], both(values, True)[1]
    for name in values:
        bumped = finite_difference(lambda moved: both(moved, False)[0], values, name, 1e-3)
        np.testing.assert_allclose(slopes[name], bumped, rtol=1e-6, atol=1e-6)
        np.testing.assert_allclose(rounded[name], bumped, rtol=1e-3, atol=1e-2)


def test_a_curve_that_cannot_be_extrapolated_gets_the_table_and_the_floor():
    times = np.array([0.5, 1, 20, 55, 60, 100])
    with pytest.warns(JaxesgWarning, match="extrapolate again"):
        up, down = (FlatCurve(np.log(1.02)).shocked(way, "2027") for way in ("up", "down"))
        floored = FlatCurve(np.log(0.97)).shocked("down", "2027")
    # In percent: 2 (1 + s) + b and 2 (1 - s) - b, from the tables of articles 166 and 167.
    assert 100 * up.spot(times) == pytest.approx([5.36, 5.36, 3.38, 2.7825, 2.415, 2.4])
    assert 100 * down.spot(times) == pytest.approx([-0.32, -0.32, 0.5, 0.7225, 0.925, 1.6])
    assert 100 * floored.spot(times) == pytest.approx([-1.25, -1.25, *[-0.893] * 4])


@pytest.mark.parametrize("method", [SmoothingPointCurve, SmithWilson])
def test_the_2016_shock_is_sized_on_the_basic_curve(method):
    curve = method.from_swaps(list(SWAPS_2025), list(SWAPS_2025.values()), ufr=0.033, va=0.002)
    basic, fallen = curve.without_adjustment(), curve.shocked("down", "2016")
    assert basic.without_adjustment() is basic
    assert curve.spot(10) - basic.spot(10) == pytest.approx(0.002, abs=1e-4)
    assert fallen.spot(10) == pytest.approx(curve.spot(10) - 0.31 * basic.spot(10))
    assert fallen.without_adjustment().spot(10) == pytest.approx(0.69 * basic.spot(10))
    halved = curve.shocked("down", Rules("2016", {"rates_down": [0.5] * 21}))
    assert halved.spot(10) == pytest.approx(curve.spot(10) - 0.5 * basic.spot(10))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"llfr_weights": {20: 0.5, 30: 0.4}}, "llfr_weights must sum to 1, but sum to 0.9"),
        ({"llfr_weights": {20: 33, 30: 67}}, r"llfr_weights.20 must lie in \[0, 1\]"),
        ({"llfr_weights": {20: 0.5, 35: 0.5}}, "needs a quote at 35 years"),
        ({"llfr_weights": {15: 0.5, 20: 0.5}}, "has 15 years, before the first smoothing point"),
        ({"first_smoothing_point": 18}, "first_smoothing_point needs a quote at 18 years"),
        ({"va": 0.34}, "va must be a decimal"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(InputError, match=message):
        built(**keys)


def test_doubtful_quotes():
    with pytest.warns(JaxesgWarning, match="quotes after 20 years are not used"):
        np.testing.assert_allclose(built(llfr_weights=None).spot(YEARS), built("B").spot(YEARS))
    for wrong, outcome in [
        ({30: 0.04143}, pytest.warns(JaxesgWarning, match="at 30 years lies")),
        ({50: 0.09}, pytest.raises(InputError, match="no positive discount factors")),
    ]:
        with outcome:
            rates = list((LONG_SWAPS | wrong).values())
            SmoothingPointCurve.from_swaps(list(LONG_SWAPS), rates, ufr=0.033, llfr_weights=WEIGHTS)


@pytest.mark.slow
@pytest.mark.parametrize(
    "rates",
    [
        jaxesg.DeterministicRates,
        lambda curve: jaxesg.HullWhite(curve, a=0.05, sigma=0.006),
        lambda curve: jaxesg.G2(curve, a=0.4, sigma=0.008, b=0.05, eta=0.006, rho=-0.6),
        lambda curve: jaxesg.CIR(curve, kappa=0.2, theta=0.02, sigma=0.05, x0=0.015),
    ],
    ids=["deterministic", "hull-white", "g2", "cir"],
)
def test_the_jumps_in_the_forward_rate_add_no_error_to_any_rates_model(rates):
    # On common noise, a model that fits its curve exactly has the same errors whatever the curve.
    settings = jaxesg.Settings(paths=1000, years=60, seed=1)
    smooth, jumping = (
        jaxesg.validate(jaxesg.Economy(rates(curve)), settings)
        for curve in (FlatCurve(0.03), built(va=0.0034).shocked("down", "2027"))
    )
    ratios = [[check.simulated / check.expected for check in one.checks] for one in (smooth, jumping)]
    assert len(ratios[0]) > 100
    np.testing.assert_allclose(*ratios, rtol=1e-9)
    assert jumping.passed == smooth.passed and jumping.plausible and not jumping.warnings
