"""The function proxies, and the test that every proxy must pass."""

import json
from dataclasses import dataclass, replace
from functools import cache

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm
from support import assert_estimate
from unit_linked import ECONOMY, PREMIUM, RATE, VOLATILITY, UnitLinked, exact_own_funds, exact_scr

import jaxesg
from jaxesg.capital.curve_fit import CurveFit
from jaxesg.capital.delta_gamma import DeltaGamma
from jaxesg.capital.horizon import Horizon
from jaxesg.capital.lsmc import LSMC
from jaxesg.capital.polynomials import Coordinates, fit_polynomial
from jaxesg.capital.proxy_check import AbstractProxyMethod, Points, quantile_error
from jaxesg.capital.term_selection import select_polynomial
from jaxesg.errors import ParameterError
from jaxesg.insurance.liability import CashFlows
from jaxesg.risk.quantile import quantile

BOOK = UnitLinked()
SETTINGS = jaxesg.Settings(paths=100_000, steps_per_year=1)
OUTER = 20_000


@cache
def today():
    return jaxesg.value(ECONOMY, BOOK, SETTINGS)


@cache
def capital(method):
    return jaxesg.scr(ECONOMY, BOOK, SETTINGS, method, today=today())


def horizon_of(book=BOOK, economy=ECONOMY, settings=SETTINGS):
    return Horizon(economy, book, settings, 256, today().own_funds)


def exact(factors):
    """The last factor is the index's log return in excess of the rate. The first is always 0."""
    return exact_own_funds(BOOK, 1, np.exp(RATE + factors[:, 1]))


def exact_error(result):
    """By how much the SCR exceeds the exact one of the same outer scenarios."""
    truth = quantile(exact(horizon_of().outer(OUTER).states), 0.005).value
    return np.exp(-RATE) * (truth - result.quantile.value)


def reported_error(result):
    return jaxesg.Estimate(result.inner_bias, result.details["validation"]["scr_error_se"])


@dataclass(frozen=True, kw_only=True)
class Given(AbstractProxyMethod):
    """The exact function, spoiled in a known way."""

    name = "given"
    outer: int = OUTER
    spoil: object

    def estimate(self, horizon):
        return self.findings(horizon, lambda rows: self.spoil(exact(rows), rows[:, 1]), {})


@given(st.integers(0, 2**32), st.integers(1, 4), st.floats(-6, 6))
def test_a_polynomial_is_recovered_whatever_the_units_and_redundant_factors(seed, degree, magnitude):
    free = np.random.default_rng(seed).normal(size=(5000, 2))
    x, y = free.T
    factors = np.column_stack([np.full(5000, 0.1), 3 + x, 2 * x, x + 0.01 * y, y]) * 10**magnitude
    values = 7 + (x - 2 * y) ** degree
    fitted = fit_polynomial(factors[:200], values[:200], degree)
    assert fitted.coordinates.kept == (1, 3)
    np.testing.assert_allclose(fitted(factors), values, atol=1e-6)


def test_coordinates_are_white_and_their_loadings_give_the_factors_back():
    factors = np.random.default_rng(0).gamma(2.0, size=(500, 3)) @ np.arange(12.0).reshape(3, 4) ** 2
    coordinates = Coordinates.of(factors)
    points = coordinates(factors)
    np.testing.assert_allclose(np.cov(points.T, bias=True), np.eye(3), atol=1e-9)
    np.testing.assert_allclose(coordinates.centre + points @ coordinates.loadings, factors)


def test_selection_finds_the_true_terms_with_their_divisors():
    rng = np.random.default_rng(0)
    factors = rng.normal(size=(4000, 3))
    x, y, _ = Coordinates.of(factors)(factors).T
    values = x**2 + x * y + 0.5 * x**2 * y + rng.normal(size=4000)
    fitted = select_polynomial(factors, values, np.ones(4000), 5, np.log(4000))
    assert list(fitted.describe("xyz")) == ["1", "x", "y", "z", "x^2", "x * y", "x^2 * y"]


@given(st.integers(0, 2**32), st.floats(0.5, 8))
def test_selection_ends_where_no_admissible_step_improves_the_criterion(seed, penalty):
    rng = np.random.default_rng(seed)
    factors, weights = rng.normal(size=(150, 2)), rng.uniform(0.2, 5, 150)
    values = np.exp(factors @ rng.normal(0, 0.5, 2)) + rng.normal(0, 0.3, 150)
    fitted = select_polynomial(factors, values, weights, 4, penalty)
    x, y = fitted.coordinates(factors).T

    def refit(powers):
        design = np.column_stack([x**a * y**b * np.sqrt(weights) for a, b in powers])
        coefficients, squares, *_ = np.linalg.lstsq(design, values * np.sqrt(weights))
        return coefficients, 150 * np.log(squares[0]) + penalty * len(powers)

    def marginal(powers):
        return all({(max(a - 1, 0), b), (a, max(b - 1, 0))} <= powers for a, b in powers)

    chosen = [(term.count(0), term.count(1)) for term in fitted.terms]
    coefficients, criterion = refit(chosen)
    assert marginal(set(chosen))
    np.testing.assert_allclose(fitted.coefficients, coefficients, atol=1e-7)
    steps = [set(chosen) ^ {(a, n - a)} for n in (2, 3, 4) for a in range(n + 1)]
    assert all(refit(step)[1] > criterion - 2e-3 for step in steps if marginal(step))


@pytest.mark.parametrize("shift, scatter", [(0.0, 0.0), (0.2, 0.0), (0.0, 0.3), (-0.1, 0.3)])
def test_the_error_of_a_quantile_allows_for_scatter_but_not_for_inner_noise(shift, scatter):
    """A standard normal proxy with independent residuals: the truth is normal too."""
    rng = np.random.default_rng(0)
    ordered = norm.ppf((np.arange(100_000) + 0.5) / 100_000)
    proxy = np.linspace(-3.0, -2.1, 2000)
    nested = proxy + rng.normal(shift, np.hypot(scatter, 0.3), 2000)
    error = quantile_error(ordered, 0.005, Points(proxy, nested, np.full(2000, 0.09)))
    assert_estimate(error, shift + norm.ppf(0.005) * (np.hypot(1, scatter) - 1))
    assert error.se < 0.02


def test_an_exact_proxy_passes():
    result = capital(Given(spoil=lambda funds, _: funds))
    figures = result.details["validation"]
    assert not result.warnings
    assert_estimate(reported_error(result), 0.0)
    assert_estimate(jaxesg.Estimate(figures["r_squared"], figures["r_squared_se"]), 1.0)
    assert {point["region"] for point in figures["points"]} == {"across", "quantile"}
    json.dumps(result.details, allow_nan=False)


def test_a_shifted_proxy_is_measured_and_its_interval_holds_the_truth():
    result = capital(Given(spoil=lambda funds, _: funds + 3))
    assert_estimate(reported_error(result), -3 * np.exp(-RATE))
    assert result.details["validation"]["rms_error_near_quantile"] == pytest.approx(3, rel=0.05)
    assert "understates the SCR" in result.warnings[0]
    assert_estimate(jaxesg.Estimate(np.mean(result.interval), result.scr.se), exact_scr(BOOK))


def test_a_proxy_that_is_right_only_in_the_tail_says_so():
    result = capital(Given(spoil=lambda funds, _: np.minimum(funds, 15 + funds / 4)))
    assert "of the variance of own funds" in result.warnings[0]
    assert "the SCR" not in result.warnings[0]


def test_a_proxy_that_misses_the_worst_scenarios_says_so():
    result = capital(Given(spoil=lambda funds, excess: np.where(excess < -0.55, 70 + excess, funds)))
    assert "misses losses beyond the quantile" in result.warnings[0]


def test_a_weak_validation_widens_the_standard_error():
    method = Given(spoil=lambda funds, _: funds)
    result = capital(replace(method, validation_points=20, inner=4))
    outer_se = quantile(result.own_funds_in_one_year, 0.005).se
    error_se = np.exp(RATE) * reported_error(result).se
    assert error_se > 3 * reported_error(capital(method)).se
    assert result.quantile.se == pytest.approx(np.hypot(outer_se, error_se))


@pytest.mark.parametrize(
    "method",
    [LSMC(outer=OUTER), LSMC(outer=OUTER, criterion="bic"), CurveFit(outer=OUTER, degree=4)],
    ids=["lsmc", "lsmc by bic", "curve-fit"],
)
def test_regressions_find_the_exact_scr(method):
    result = capital(method)
    assert_estimate(result.scr, exact_scr(BOOK))
    assert abs(exact_error(result)) < 0.005 * exact_scr(BOOK)
    assert not result.warnings


@pytest.mark.parametrize(
    "method",
    [LSMC(outer=OUTER, degree=1), CurveFit(outer=OUTER, degree=1), DeltaGamma(outer=OUTER)],
    ids=lambda method: method.name,
)
def test_a_polynomial_that_is_too_stiff_reports_its_true_error(method):
    result = capital(method)
    assert_estimate(reported_error(result), exact_error(result))
    assert "fits badly" in result.warnings[0]
    assert "'adaptive'" in result.warnings[0]


def test_bumps_find_the_gamma_of_a_guarantee_and_autodiff_does_not():
    details = capital(DeltaGamma(outer=OUTER)).details
    (centre,), step = details["centre"], 1e-3
    down, middle, up = exact(np.array([[0, centre + n * step] for n in (-1, 0, 1)]))
    delta, gamma = (up - down) / (2 * step), (up - 2 * middle + down) / step**2
    assert centre == pytest.approx(PREMIUM - VOLATILITY**2 / 2, abs=4 * VOLATILITY / np.sqrt(20_000))
    autodiff, bumps = details["autodiff"], details["bumps"]
    assert_estimate(jaxesg.Estimate(autodiff["delta"], autodiff["delta_se"]), delta)
    assert_estimate(jaxesg.Estimate(bumps["delta"], bumps["delta_se"]), delta)
    assert_estimate(jaxesg.Estimate(bumps["gamma"], bumps["gamma_se"]), gamma)
    assert autodiff["gamma"][0][0] > 0 > gamma
    assert (details["deltas_differ"], details["gammas_differ"]) == (False, True)


class TwoIndices(UnitLinked):
    """It pays a quadratic in two log returns after a year, and `jump` if the first ends above 1."""

    jump: float = 0.0
    years: int = eqx.field(static=True, default=2)

    def step(self, units, year, market):
        a, b = (jnp.log(market.total_returns[name]) - RATE * year for name in "ab")
        paid = jnp.where(year == 1, a + 2 * b + 3 * a * b - b**2, self.jump * (a > 0))
        return units, CashFlows(paid, *jnp.zeros(4))


TWO_INDICES = jaxesg.Economy(
    ECONOMY.rates,
    {"a": jaxesg.BlackScholes(spot=1.0, sigma=0.2), "b": jaxesg.BlackScholes(spot=1.0, sigma=0.3)},
    jaxesg.Correlation(["a", "b"], [[1.0, 0.6], [0.6, 1.0]]),
)


def test_delta_gamma_is_exact_for_a_quadratic_in_correlated_factors():
    found = DeltaGamma(fitting_inner=64).estimate(horizon_of(TwoIndices(), TWO_INDICES))
    _, a, b = found.outer.states.T
    np.testing.assert_allclose(found.funds, a + 2 * b + 3 * a * b - b**2, atol=1e-9)
    for way in ("autodiff", "bumps"):
        np.testing.assert_allclose(found.details[way]["gamma"], [[0, 3], [3, -2]], atol=1e-9)
    assert found.details["note"] == "Autodiff and bumps agree."
    assert not found.warnings


def test_the_delta_of_a_jump_comes_from_the_bumps():
    found = DeltaGamma().estimate(horizon_of(TwoIndices(jump=1.0), TWO_INDICES))
    (a, b), step = found.details["centre"], 1e-4
    up, down = found.proxy(np.array([[0, a + step, b], [0, a - step, b]]))
    delta = 1 + 3 * b + np.exp(-RATE) * norm.pdf(a, 0.2**2 / 2, 0.2)
    assert found.details["deltas_differ"]
    assert_estimate(
        jaxesg.Estimate((up - down) / (2 * step), found.details["bumps"]["delta_se"][0]), delta
    )


@pytest.mark.parametrize("method", [LSMC(fitting_points=200), CurveFit(), DeltaGamma()])
@pytest.mark.parametrize("volatility", [0.0, VOLATILITY])
def test_a_book_without_risk_needs_no_capital_and_draws_no_warning(method, volatility):
    index = jaxesg.BlackScholes(spot=1.0, sigma=volatility, risk_premium=0.0)
    economy = jaxesg.Economy(ECONOMY.rates, {"equity": index})
    result = jaxesg.scr(economy, UnitLinked(fund=0.0), replace(SETTINGS, paths=100), method)
    assert result.scr.value == pytest.approx(0, abs=1e-9)
    assert not result.warnings
    json.dumps(result.details, allow_nan=False)


@pytest.mark.parametrize(
    "method, key, value",
    [
        (LSMC, "criterion", "aicc"),
        (LSMC, "degree", 0),
        (LSMC, "fitting_points", 10),
        (CurveFit, "fitting_inner", 0),
        (CurveFit, "validation_points", 3),
        (DeltaGamma, "bump", 0.0),
        (DeltaGamma, "outer", 999),
    ],
)
def test_bad_keys_are_refused(method, key, value):
    with pytest.raises(ParameterError, match=key):
        method(**{key: value})


def test_a_curve_with_more_terms_than_points_is_refused_before_any_path_is_spent():
    horizon = horizon_of()
    with pytest.raises(ParameterError, match="must exceed the 7 terms"):
        CurveFit(fitting_points=7, degree=6).estimate(horizon)
    assert horizon.inner_paths == 0


def test_a_curve_with_many_terms_gets_more_points_by_default():
    horizon = horizon_of(TwoIndices(), TWO_INDICES)
    found = CurveFit(degree=10, fitting_inner=2, validation_points=20).estimate(horizon)
    assert len(found.details["terms"]) == 66
    assert horizon.inner_paths == 4 * 66 * 2 + 20 * 256


@pytest.mark.slow
@pytest.mark.parametrize("book", ["in force", "new"])
def test_lsmc_is_close_to_accurate_nested_simulation_of_the_same_scenarios(example, books, book):
    # Today's own funds are the reference values of test_insurer.py.
    own_funds = jaxesg.Estimate({"in force": 3051.2, "new": 3265.5}[book], 0.0)
    horizon = Horizon(example.economy, books[book], example.settings, 256, own_funds)
    found = LSMC().estimate(horizon)
    # Each round revalues the scenarios that may still be the 50th lowest, without help from the proxy.
    nested, first = np.zeros(len(found.outer)), 10**6
    for ranks, draws in ((slice(None), 16), (slice(300), 256), (slice(35, 65), 4096)):
        chosen = np.argsort(nested)[ranks]
        nested[chosen] = horizon.revalue(found.outer[chosen], draws, first).value
        first += draws
    accurate = quantile(nested, 0.005).value
    assert abs(found.quantile.value - accurate) < 0.01 * (own_funds.value / horizon.discount - accurate)
    assert not found.warnings
