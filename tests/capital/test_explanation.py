from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
import pytest
import unit_linked
from scipy import stats
from unit_linked import PREMIUM, RATE, VOLATILITY, UnitLinked, exact_own_funds, exact_scr

import jaxesg
from jaxesg import Nested, Settings, scr
from jaxesg.capital.explanation import explain
from jaxesg.capital.horizon import Outer
from jaxesg.capital.method import AbstractMethod, Findings
from jaxesg.capital.requirement import risk_table
from jaxesg.capital.sources import Sources
from jaxesg.insurance.liability import CashFlows
from jaxesg.risk.estimate import Estimate

SETTINGS, Z = Settings(paths=20_000, steps_per_year=1), stats.norm.ppf(0.995)
DRIFT = RATE + PREMIUM - VOLATILITY**2 / 2


def assert_near(estimate, exact):
    assert abs(estimate.value - exact) < 4 * estimate.se + 1e-9


@dataclass(frozen=True, kw_only=True)
class Tilted(AbstractMethod):
    """The unit-linked book in closed form, on weighted scenarios that lean to the tail."""

    name = "tilted"
    error: float = 0.0

    def estimate(self, horizon):
        normals = np.random.default_rng(0).normal(-1.5, size=self.outer)
        states = np.column_stack([np.zeros(self.outer), DRIFT - RATE + VOLATILITY * normals])
        funds = exact_own_funds(UnitLinked(), 1, np.exp(RATE + states[:, 1])) + self.error
        worst = exact_own_funds(UnitLinked(), 1, np.exp(DRIFT - VOLATILITY * Z)) + self.error
        return Findings(
            quantile=Estimate(worst, 0.0),
            outer=Outer(np.arange(self.outer), states),
            funds=funds,
            weights=np.exp(1.5 * normals) / np.exp(1.5 * normals).sum(),
        )


@pytest.mark.parametrize("method", [Nested(outer=10_000, inner=128), Tilted()], ids=lambda m: m.name)
def test_the_unit_linked_book_against_its_closed_form(method):
    book = UnitLinked()
    capital = scr(unit_linked.ECONOMY, book, SETTINGS, method)
    spent, found = capital._horizon.inner_paths, explain(capital)
    expected = exact_own_funds(book) - np.exp(-RATE) * exact_own_funds(book, 1, np.exp(DRIFT))
    assert list(found.sources) == ["equity"]
    assert_near(found.expected_change, expected)
    assert_near(found.sources["equity"].contribution, exact_scr(book) - expected)
    assert_near(found.sources["equity"].stand_alone, exact_scr(book) - expected)
    assert_near(found.diversification, 0.0)
    # The scenarios lie between the levels 0.25% and 0.75%, but for the method's noise.
    low, high = np.expm1(DRIFT + VOLATILITY * stats.norm.ppf([0.0025, 0.0075]))
    assert low < found.average.index_returns["equity"].value < high
    assert found.nearest.zero_rate_changes[10] == pytest.approx(0, abs=1e-12)
    assert not found.warnings
    assert capital._horizon.inner_paths == spent

    def loss(normal):
        later = exact_own_funds(book, 1, np.exp(DRIFT + VOLATILITY * normal))
        return exact_own_funds(book) - np.exp(-RATE) * later

    tail = stats.norm.expect(loss, lb=-12, ub=-Z, conditional=True)
    assert_near(risk_table(capital)["tail_value_at_risk"], tail)


def test_a_method_that_is_wrong_at_the_quantile_is_found_out():
    found = explain(scr(unit_linked.ECONOMY, UnitLinked(), SETTINGS, Tilted(error=-5.0)))
    assert "revaluation" in found.warnings[0]


class Basket(UnitLinked):
    """Pays after a year 100 times the sum of three log returns, less a product of all three."""

    def step(self, units, year, market):
        a, b, c = (jnp.log(market.total_returns[name]) for name in "abc")
        paid = jnp.where(year == 1, 100 * (a + b + c) - self.fee * a * b * c, 0.0)
        return units, CashFlows(paid, *jnp.zeros(4))


def basket(product):
    sigmas = {"a": 0.1, "b": 0.2, "c": 0.3}
    indices = {n: jaxesg.BlackScholes(sigma=s, risk_premium=s**2 / 2) for n, s in sigmas.items()}
    economy = jaxesg.Economy(jaxesg.DeterministicRates(jaxesg.FlatCurve(0.0)), indices)
    return scr(economy, Basket(fee=product, years=2), SETTINGS, Nested(outer=40_000, inner=4)), sigmas


def test_a_sum_of_normal_risks_is_split_as_their_variances():
    capital, sigmas = basket(0.0)
    found, total = explain(capital), np.linalg.norm(list(sigmas.values()))
    for name, sigma in sigmas.items():
        assert_near(found.sources[name].contribution, 100 * Z * sigma**2 / total)
        assert_near(found.sources[name].stand_alone, 100 * Z * sigma)
    # Each log return has a real-world mean of 0, and a risk-neutral one of -sigma^2 / 2.
    assert_near(found.expected_change, -100 * total**2 / 2)
    assert_near(found.diversification, 100 * Z * (sum(sigmas.values()) - total))
    parts = [found.expected_change, *(source.contribution for source in found.sources.values())]
    assert sum(part.value for part in parts) == pytest.approx(capital.scr.value)


def test_an_interaction_of_three_sources_is_shared_equally():
    capital, _ = basket(300.0)

    sources, moves = Sources(capital._horizon, 0.005), np.array([0.3, 0.5, 0.7])
    shares = sources.shapley(np.tile(np.append(0.0, moves), (1024, 1)))
    # The centre is a sample mean, a little off zero.
    for own, move in zip(shares.T, moves, strict=True):
        assert own.mean() == pytest.approx(100 * (moves.prod() - move), abs=0.5 + 4 * stats.sem(own))


def test_a_riskless_book_has_no_sources():
    certain = unit_linked.ECONOMY.with_parameters({"equity.sigma": 0.0})
    found = explain(scr(certain, UnitLinked(), SETTINGS, Nested(outer=1000, inner=4)))
    assert found.sources == {}
    assert_near(found.expected_change, 0.0)
    assert not found.warnings


@pytest.mark.parametrize(
    ("name", "sources"),
    [
        ("dsa", {"equity", "rates"}),
        ("five-factor", {"rates", "risk_price", "equity", "default", "convenience"}),
    ],
)
def test_whole_economies_name_their_sources(name, sources):
    economy = jaxesg.Run.example(name).economy
    names, fields = economy.state_names(), economy.initial_state()._fields
    assert {own.partition(".")[0] for own in names} == sources | {"log_density"}
    assert all(field.endswith(own.split(".")[-1]) for own, field in zip(names, fields, strict=True))
