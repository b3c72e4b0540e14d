import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import EXAMPLE, finite_difference

from jaxesg import FlatCurve, InputError, SmithWilson

MATURITIES, RATES = np.loadtxt(EXAMPLE / "swaps.csv", delimiter=",", skiprows=1).T


def par_rate(curve, maturity):
    dates = np.arange(maturity, 0, -1.0)[::-1]
    discounts = np.asarray(curve.discount(dates))
    return (1 - discounts[-1]) / (np.diff(dates, prepend=0) @ discounts)


def test_the_euro_curve_of_2014(example):
    """The swap rates of Zheng (2018). The values are from a separate Smith-Wilson implementation."""
    assert example.curve.alpha == pytest.approx(0.170308, abs=1e-5)
    years = [1, 5, 10, 20, 30]
    discounts = [0.9983876, 0.9821472, 0.9211895, 0.7619164, 0.6358093]
    np.testing.assert_allclose(example.curve.discount(years), discounts, rtol=0, atol=1e-6)
    spots = [0.1615, 0.3609, 0.8243, 1.3689, 1.5210]
    np.testing.assert_allclose(100 * example.curve.spot(years), spots, rtol=0, atol=5e-5)
    assert example.curve.forward(60) == pytest.approx(np.log(1.042) - 1e-4, abs=1e-10)


@given(st.floats(-0.01, 0.06), st.floats(-0.01, 0.02), st.floats(0.01, 0.05))
def test_every_quote_is_repriced_and_alpha_is_the_least_that_converges(level, slope, ufr):
    maturities = np.array([0.25, 10, 1.5, 2, 5, 20])
    rates = level + slope * (1 - np.exp(-maturities / 5))
    curve = SmithWilson.from_swaps(maturities, rates, ufr=ufr)
    np.testing.assert_allclose([par_rate(curve, m) for m in maturities], rates, rtol=0, atol=1e-10)
    gap = abs(curve.forward(60) - np.log1p(ufr))
    assert gap == pytest.approx(1e-4, abs=1e-9) or (curve.alpha == 0.05 and gap < 1e-4)


@pytest.mark.parametrize("compounding", ["annual", "continuous"])
def test_zero_rates_are_matched(compounding):
    rates = np.array([-0.004, 0.001, 0.012])
    curve = SmithWilson.from_zero_rates([0.5, 3, 20], rates, ufr=0.036, compounding=compounding)
    expected = rates if compounding == "annual" else np.expm1(rates)
    np.testing.assert_allclose(curve.spot([0.5, 3, 20]), expected, rtol=0, atol=1e-12)


def test_forward_is_the_slope_at_zero_and_at_a_payment_date(example):
    for time in (0.0, 5.0):
        step = np.log(example.curve.discount(time) / example.curve.discount(time + 1e-6)) / 1e-6
        assert example.curve.forward(time) == pytest.approx(step, abs=1e-8)


def test_flat_curve():
    assert FlatCurve(-0.005).discount(10) == pytest.approx(np.exp(0.05))
    np.testing.assert_allclose(FlatCurve(0.02).spot([0, 7]), np.expm1(0.02))


def test_gradient_in_the_quotes():
    def long_bond(values):
        return SmithWilson.from_swaps(MATURITIES, values["rates"], ufr=0.042, alpha=0.17).discount(40)

    expected = finite_difference(long_bond, {"rates": RATES}, "rates", 1e-2)
    np.testing.assert_allclose(jax.grad(long_bond)({"rates": RATES})["rates"], expected, atol=1e-6)


@pytest.mark.parametrize(
    ("maturities", "rates", "options", "message"),
    [
        ([1, 2, 1], [0.01] * 3, {}, r"maturities \(entry 3\) must not repeat"),
        ([1, 2], [0.01], {}, "rates must have 2 values"),
        ([1, 30], [0.01] * 2, {"convergence_year": 30}, "convergence_year must be greater than 30"),
        ([1, 30], [0.01] * 2, {"convergence_year": 30.5}, "no alpha up to"),
        ([10, 11], [0.01, 0.08], {"alpha": 0.05}, "discount factor is not positive"),
        ([1, 2], [0.01] * 2, {"ufr": 4.2}, "ufr must lie in"),
    ],
)
def test_refusals(maturities, rates, options, message):
    with pytest.raises(InputError, match=message):
        SmithWilson.from_swaps(maturities, rates, **({"ufr": 0.042} | options))
