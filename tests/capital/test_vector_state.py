"""The capital methods on an economy whose state holds a vector, and whose SCR has a closed form."""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import norm
from support import assert_estimate
from unit_linked import ECONOMY, UnitLinked

import jaxesg
from jaxesg import AbstractLiability, CashFlows, Estimate, Market
from jaxesg.capital.choice import METHODS
from jaxesg.capital.horizon import Horizon
from jaxesg.simulation.dynamics import AbstractObserver
from jaxesg.simulation.market import AbstractEconomy
from jaxesg.simulation.stepper import AbstractStepper

RATE, HELD = 0.02, 5
# Each of eight funds loads on a common driver, and on one that tilts the first against the last.
TILTS = np.linspace(-0.5, 0.5, 8)
LOADINGS = np.column_stack([np.full(8, 0.08), 0.2 * TILTS])
VARIANCES = (LOADINGS**2).sum(axis=1)
SETTINGS = jaxesg.Settings(paths=4000, steps_per_year=1)

# The book is worth 100 exp(x) in today's money, where x is the held fund's normal log excess return.
AT_THE_MEAN = 100 * np.exp(-VARIANCES[HELD] / 2)
EXACT_SCR = 100 - AT_THE_MEAN * np.exp(np.sqrt(VARIANCES[HELD]) * norm.ppf(0.005))


class State(NamedTuple):
    log_cash: jnp.ndarray
    log_excess: jnp.ndarray
    log_density: jnp.ndarray


class Stepper(AbstractStepper):
    length: float = eqx.field(static=True)
    normals = drivers = property(lambda _: 2)

    def step(self, state, normals, time):
        move = LOADINGS @ jnp.stack(normals) * self.length**0.5 - VARIANCES / 2 * self.length
        return State(state.log_cash + RATE * self.length, state.log_excess + move, state.log_density)


class Observer(AbstractObserver):
    terms: jnp.ndarray

    def __call__(self, state):
        cash = jnp.exp(state.log_cash)
        fund = {"fund": cash * jnp.exp(state.log_excess[HELD])}
        return Market(1 / cash, cash, jnp.asarray(RATE), jnp.exp(-RATE * self.terms), fund, fund)


class Funds(AbstractEconomy):
    """Eight lognormal funds with no risk premium. No risk factor is an entry of the state."""

    index_names = property(lambda _: ("fund",))
    curve = property(lambda _: jaxesg.FlatCurve(RATE))

    def initial_state(self):
        return State(jnp.zeros(()), jnp.zeros(8), jnp.zeros(()))

    def state_names(self):
        return "rates.log_cash", "funds.log_excess", "log_density"

    def risk_factors(self, state):
        return {
            "funds.tilt": state.log_excess[-1] - state.log_excess[0],
            "funds.level": state.log_excess.mean(),
        }

    def stepper(self, scheme, length, measure):
        return Stepper(length)

    def observer(self, time, terms):
        return Observer(terms)

    def forward_market(self, time, terms):
        return Observer(terms)(self.initial_state()._replace(log_cash=RATE * time))

    def parameters(self):
        return {}

    def with_parameters(self, values):
        return self


class Holding(AbstractLiability):
    """Shareholders are paid 100 units of one fund after two years."""

    years, assets = 2, 100.0

    def start(self, market):
        return ()

    def step(self, state, year, market):
        paid = jnp.where(year == 2, 100 * market.total_returns["fund"], 0.0)
        return (), CashFlows(paid, *jnp.zeros(4))


@cache
def capital(name):
    return jaxesg.scr(Funds(), Holding(), SETTINGS, METHODS[name](inner=64))


@pytest.mark.parametrize("name", METHODS)
def test_every_method_finds_the_exact_scr(name):
    found = capital(name)
    assert_estimate(Estimate(found.scr.value - found.inner_bias, found.scr.se), EXACT_SCR)
    assert found.scr.se < 0.03 * EXACT_SCR
    assert not any("fits badly" in warning for warning in found.warnings)


def test_polynomials_are_in_the_named_factors():
    assert list(capital("lsmc").details["terms"])[:3] == ["1", "funds.tilt", "funds.level"]


@pytest.mark.parametrize("way", ["autodiff", "bumps"])
def test_a_factor_moves_the_whole_state(way):
    """The held fund's log return is the level plus its own share of the tilt, and a constant."""
    details = capital("delta-gamma").details
    exposures, found = np.array([TILTS[HELD], 1.0]), details[way]
    value = details["value"]
    assert value == pytest.approx(np.exp(RATE) * AT_THE_MEAN, rel=0.005)
    np.testing.assert_allclose(found["delta"], value * exposures, rtol=1e-3)
    np.testing.assert_allclose(found["gamma"], value * np.outer(exposures, exposures), rtol=1e-3)


class Unnamed(Funds):
    def risk_factors(self, state):
        return {"rates.log_cash": state.log_cash}


@pytest.mark.parametrize("name", ["lsmc", "curve-fit", "delta-gamma"])
def test_a_polynomial_in_factors_that_miss_the_risk_says_that_it_fits_badly(name):
    found = jaxesg.scr(Unnamed(), Holding(), SETTINGS, METHODS[name](inner=64))
    assert "fits badly" in found.warnings[0]


@pytest.mark.slow
def test_the_adaptive_method_is_right_even_if_the_factors_miss_the_risk():
    found = jaxesg.scr(Unnamed(), Holding(), SETTINGS, jaxesg.Adaptive(tolerance=0.02))
    assert_estimate(Estimate(found.scr.value - found.inner_bias, found.scr.se), EXACT_SCR)
    assert found.scr.se <= 0.02 * found.scr.value


@pytest.mark.parametrize("economy", [Funds(), Unnamed()], ids=["named", "unnamed"])
def test_the_split_moves_the_state_of_a_whole_source(economy):
    nested = capital("nested")
    horizon = Horizon(economy, Holding(), SETTINGS, 64, nested.own_funds)
    found = jaxesg.explain(replace(nested, _horizon=horizon))
    assert list(found.sources) == ["funds"]
    assert_estimate(found.expected_change, 100 - AT_THE_MEAN)
    assert_estimate(found.sources["funds"].stand_alone, EXACT_SCR - (100 - AT_THE_MEAN))
    assert not found.warnings


def test_a_risk_factor_that_is_a_vector_is_refused():
    class Whole(Funds):
        def risk_factors(self, state):
            return {"funds.all": state.log_excess}

    with pytest.raises(jaxesg.InputError, match=r"'funds\.all' must be one number"):
        Horizon(Whole(), Holding(), SETTINGS, 64, None)


def test_a_state_of_scalars_is_its_own_risk_factors_and_is_not_copied():
    horizon = Horizon(ECONOMY, UnitLinked(), SETTINGS, 64, None)
    states = np.zeros((3, len(horizon.state_names)))
    assert horizon.factor_names == horizon.state_names
    assert horizon.factors(states) is states
