"""The approximation for options on an index that is correlated with the rates."""

from dataclasses import replace

import numpy as np
import pytest

import jaxesg
from jaxesg import Correlation, Economy, FlatCurve, IndexOptions, price

CURVE = FlatCurve(0.02)
HULL_WHITE = jaxesg.HullWhite(CURVE, a=0.03, sigma=0.01)
CIR = jaxesg.CIR(CURVE, kappa=0.1, theta=0.03, sigma=0.07, x0=0.03)
EXPIRY, DEVIATIONS = np.repeat([1.0, 5, 15], 3), np.tile([-1.0, 0, 1], 3)
STRIKE = 100 * np.exp(0.02 * EXPIRY + DEVIATIONS * 0.2 * EXPIRY**0.5)
OPTIONS = IndexOptions("e", expiry=EXPIRY, strike=STRIKE, call=DEVIATIONS > 0)
APPROXIMATE = replace(OPTIONS, approximate=True)


def correlated(rates, index, correlation):
    drivers = [*rates.driver_labels("rates"), "e"]
    return Economy(rates, {"e": index}, Correlation(drivers, [[1, correlation], [correlation, 1]]))


@pytest.mark.parametrize("correlation", [-0.3, 0.3])
def test_with_a_constant_variance_it_is_near_the_exact_formula(correlation):
    heston = jaxesg.Heston(spot=100, v0=0.04, kappa=1, theta=0.04, sigma=0, rho=-0.7)
    exact = price(correlated(HULL_WHITE, jaxesg.BlackScholes(spot=100, sigma=0.2), correlation), OPTIONS)
    economy = correlated(HULL_WHITE, heston, correlation)
    assert APPROXIMATE.has_formula(economy) and not OPTIONS.has_formula(economy)
    np.testing.assert_allclose(price(economy, APPROXIMATE), exact, rtol=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rates", "correlation", "share"), [(HULL_WHITE, 0.5, 0), (HULL_WHITE, -0.5, 0), (CIR, 0.5, 0.1)]
)
def test_it_agrees_with_simulation_far_from_the_feller_condition(rates, correlation, share):
    """Under CIR++ the second order shows, so a `share` of the correlation's effect may be missed."""
    heston = jaxesg.Heston(spot=100, v0=0.03, kappa=1, theta=0.05, sigma=0.7, rho=-0.7)
    economy = correlated(rates, heston, correlation)
    simulated = jaxesg.monte_carlo_price(
        economy, OPTIONS, jaxesg.Settings(paths=200_000, steps_per_year=12)
    )
    ignored = price(Economy(rates, {"e": heston}), OPTIONS)
    effect, error = (np.abs(own - simulated.value) for own in (ignored, price(economy, APPROXIMATE)))
    assert np.all(error < 4 * simulated.se + share * effect)
    assert np.all(effect[-3:] > 10 * simulated.se[-3:])
