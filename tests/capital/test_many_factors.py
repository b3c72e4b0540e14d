"""What the capital methods do with credit, inflation and many risk factors."""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pytest
import unit_linked
from support import assert_estimate

import jaxesg
from jaxesg import AbstractLiability, CashFlows, CurveFit, DeltaGamma, Estimate, Replicating
from jaxesg.capital import requirement, term_selection
from jaxesg.capital.exposure import series_read
from jaxesg.capital.horizon import Horizon, Outer
from jaxesg.capital.replicating.pool import Asset, further_candidates
from jaxesg.errors import Notice, ParameterError

RATE, SETTINGS = 0.02, jaxesg.Settings(paths=2000, steps_per_year=4)
RATING = jaxesg.RatingClass(kappa=0.3, theta=0.03, sigma=0.1, x0=0.03, recovery=0.4)
# Seven risk factors that move, and the integral of the rates, which does not.
ECONOMY = jaxesg.Economy(
    jaxesg.DeterministicRates(jaxesg.FlatCurve(RATE)),
    {"equity": jaxesg.BlackScholes(sigma=0.2)},
    inflation=jaxesg.JarrowYildirim(break_even=0.02, a=0.1, sigma=0.005, index_sigma=0.01),
    credit=jaxesg.Credit({"A": RATING, "B_2": RATING}, comovement=0.5),
)
TODAY = ECONOMY.forward_market(jnp.zeros(()), jnp.ones(1))


class Mixed(AbstractLiability):
    """Shareholders own corporate bonds and a pool of one class, and owe an indexed amount."""

    years, assets = 4, 100.0

    def start(self, market):
        return ()

    def step(self, state, year, market):
        series = market.factors
        amounts = 40 * series["credit_B_2_tr"], -50 * series["inflation_index"]
        amounts += (100 * series["credit_B_2_retained"],)
        return (), CashFlows(jnp.sum(jnp.array(amounts) * (year == jnp.arange(2, 5))), *jnp.zeros(4))


def test_only_the_series_that_a_book_reads_bring_further_assets():
    read = series_read(Mixed(), TODAY)
    assert read == {"credit_B_2_tr", "credit_B_2_retained", "inflation_index"}
    kinds = {(asset.kind, asset.index) for asset in further_candidates(4, TODAY, read)}
    assert kinds == {("credit-bond", "B_2"), ("credit-index", "B_2"), ("inflation-bond", "")}
    assert series_read(unit_linked.UnitLinked(), TODAY) == set()
    assert further_candidates(4, TODAY, {"credit_C_tr"}) == []


@pytest.mark.slow
def test_a_replicating_portfolio_holds_credit_and_inflation_or_says_that_it_does_not():
    constraints = ("sets", "certainty-equivalent")
    method = Replicating(outer=4000, fitting_points=400, fitting_inner=4, price_constraints=constraints)
    found = jaxesg.scr(ECONOMY, Mixed(), SETTINGS, method)
    held = {Asset(row["asset"], **row["terms"]): row["weight"] for row in found.details["portfolio"]}
    assert {asset: weight for asset, weight in held.items() if abs(weight) > 1e-3} == pytest.approx(
        {
            Asset("credit-index", 2, index="B_2"): 40,
            Asset("inflation-bond", 3): -50,
            Asset("credit-bond", 4, index="B_2"): 100,
        }
    )
    # The closed forms are those of inner simulation, in one year and today.
    assert found.details["validation"]["r_squared"] > 0.99
    assert_estimate(Estimate(found.inner_bias, found.details["validation"]["scr_error_se"]), 0.0)
    assert_estimate(found.own_funds, sum(row["value"] for row in found.details["portfolio"]))
    assert not any("exposed" in warning for warning in found.warnings)

    one_asset = jaxesg.scr(ECONOMY, Mixed(), SETTINGS, replace(method, most_assets=1))
    assert "exposed to inflation risk" in one_asset.warnings[-1]


def test_too_many_terms_are_refused_before_the_book_is_valued(monkeypatch):
    monkeypatch.setattr(requirement, "value", lambda *_: pytest.fail("the book was valued"))
    with pytest.raises(ParameterError, match=r"degree 7 in 7 risk factors has 3,432 terms.*'lsmc'"):
        jaxesg.scr(ECONOMY, Mixed(), SETTINGS, CurveFit(degree=7))


def test_a_factor_that_does_not_move_is_not_counted():
    """Degree 6 has 1,716 terms in seven factors, and 3,003 in eight."""
    with pytest.raises(ParameterError):
        CurveFit(degree=6).check_factors(len(ECONOMY.risk_factors(ECONOMY.initial_state())))
    requirement.check_method(ECONOMY, Mixed(), SETTINGS, CurveFit(degree=6))


@pytest.mark.filterwarnings("error")
def test_delta_gamma_announces_a_high_cost_before_it_is_spent(monkeypatch):
    horizon = Horizon(ECONOMY, Mixed(), SETTINGS, 64, None)
    # Twelve factors make 78 directions, each bumped both ways and differentiated on 8,192 paths.
    states = np.random.default_rng(0).normal(size=(100, 12))
    monkeypatch.setattr(horizon, "outer", lambda *_: Outer(np.arange(100), states))
    with pytest.raises(Notice, match=r"12 risk factors.*1,916,928 inner paths.*'lsmc'"):
        DeltaGamma().estimate(horizon)


def test_the_search_for_terms_is_bounded_where_every_term_helps(monkeypatch):
    """Without noise, an exponential of 20 factors would admit all 230,230 terms up to degree 6."""
    monkeypatch.setattr(term_selection, "_MOST_CANDIDATES", 500)
    factors = np.random.default_rng(0).normal(size=(4000, 20))
    values = np.exp(0.02 * factors.sum(axis=1))
    proxy = term_selection.select_polynomial(factors, values, np.ones(4000), 6, 2.0)
    assert len(proxy.terms) == 231
    assert np.std(proxy(factors) - values) < 0.01 * values.std()
