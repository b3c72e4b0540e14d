from dataclasses import replace

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import MORTALITY, assert_estimate, finite_difference, new_business

import jaxesg
from jaxesg import InputError, Insurer, ModelPoints, MortalityTable, Settings, project, value
from jaxesg.insurance.contracts import run_off
from jaxesg.insurance.projection import projection_settings
from jaxesg.insurance.valuation import certainty_equivalent, path_values
from jaxesg.simulation.engine import make_plan

YEARS = np.arange(11)
GOMPERTZ = MortalityTable(np.arange(121), np.minimum(5e-5 * np.exp(0.09 * np.arange(121)), 1))


def errata_path(economy, slope):
    factors = [[0.0458 + slope * year, 0.0001, 0.0253] for year in YEARS]
    bonds = np.array([economy.rates.bond(t, YEARS[1:], x) for t, x in zip(YEARS, factors, strict=True)])
    index, unused = np.cumprod([1] + [1.25, 0.85] * 5), np.ones(11)
    total_return = index * np.exp(0.0307 * YEARS)
    return jaxesg.Market(unused, unused, unused, bonds, {"equity": index}, {"equity": total_return})


def forward_path(economy, insurer):
    terms = np.array(insurer.terms, float)
    return jax.vmap(lambda t: economy.forward_market(t, terms))(np.arange(insurer.years + 1.0))


def random_book(seed, size, years=8):
    rng = np.random.default_rng(seed)
    term = rng.integers(years, 30, size)
    return ModelPoints(
        entry_age=rng.integers(20, 85, size),
        term=term,
        elapsed=term - np.append(years, rng.integers(1, years + 1, size - 1)),
        count=rng.uniform(1, 100, size),
        sum_assured=rng.uniform(5, 50, size),
        guaranteed_rate=np.resize([0.0, 0.009, 0.04], size),
        bonus_reserve=rng.uniform(0, 2, size),
    )


def test_premiums_and_reserves(economy, books):
    first = {name: project(b, forward_path(economy, b)).premiums[0] for name, b in books.items()}
    assert books["in force"].reserves == pytest.approx(86_519.17, abs=0.01)
    assert first["in force"] / 10_000 == pytest.approx(1.86547, abs=1e-5)
    assert books["new"].reserves == pytest.approx(0, abs=1e-9)
    assert first["new"] == pytest.approx(56_719.31, abs=0.01)


@pytest.mark.parametrize(
    ("book", "slope", "expected"),
    [
        ("new", None, [0] * 9 + [3839.75]),
        ("in force", None, [0] * 9 + [3475.05]),
        ("new", 0.006, [0, 0, 17.82, 151.35, 338.60, 311.86, 0, 0, 0, 7508.13]),
        ("in force", 0.006, [0] * 5 + [129.77, 182.10, 270.52, 72.06, 8783.79]),
        ("thin", -0.004, [0] * 5 + [-793.38, -786.51, -1881.38, -963.28, -1283.78]),
    ],
)
def test_the_five_deterministic_paths(economy, books, book, slope, expected):
    insurer = new_business(2000) if book == "thin" else books[book]
    markets = forward_path(economy, insurer) if slope is None else errata_path(economy, slope)
    np.testing.assert_allclose(project(insurer, markets).shareholders, expected, rtol=0, atol=0.01)


@pytest.mark.parametrize(
    ("book", "own_funds", "bonuses", "guaranteed", "certain", "deviation"),
    [
        ("new", (3265.5, 0.9), (271.6, 0.9), 6462.86, 3537.14, 3783),
        ("in force", (3051.2, 0.4), (150.0, 0.4), 94_618.00, 3201.18, 2854),
    ],
)
def test_the_erratas_balance_sheets(
    economy, books, book, own_funds, bonuses, guaranteed, certain, deviation
):
    insurer, settings = books[book], Settings(seed=1)
    quick = value(economy, insurer, settings)
    assert quick.own_funds.value == pytest.approx(own_funds[0], abs=45)
    assert abs(quick.leakage.value) < 60 and quick.leakage_passed

    fine = value(economy, insurer, replace(settings, paths=400_000, steps_per_year=24))
    for estimate, (expected, its_se) in ((fine.own_funds, own_funds), (fine.future_bonuses, bonuses)):
        assert abs(estimate.value - expected) < 3 * np.hypot(estimate.se, its_se)
    assert_estimate(fine.leakage, 0.0)
    assert fine.certainty_equivalent == pytest.approx(certain, abs=0.01)
    assert fine.tvog.value == pytest.approx(certain - fine.own_funds.value, abs=0.01)
    forward = certainty_equivalent(economy, insurer)
    assert forward.benefits - forward.bonuses - forward.premiums == pytest.approx(guaranteed, abs=0.01)
    single = value(economy, insurer, replace(settings, paths=100_000, sampler="pseudo"))
    assert single.own_funds.se * 100_000**0.5 == pytest.approx(deviation, rel=0.03)


def test_embedded_value_of_a_one_year_contract_by_hand():
    economy = jaxesg.Economy(jaxesg.DeterministicRates(jaxesg.FlatCurve(np.log(1.05))))
    point = ModelPoints(entry_age=50, term=1, count=1, sum_assured=102, guaranteed_rate=0.02)
    valuation = value(economy, Insurer(point, MORTALITY, initial_equity=10), Settings(paths=4))
    # The premium of 100 earns 5. Policyholders get 90% of that, and shareholders 0.5.
    assert valuation.best_estimate.value == pytest.approx(104.5 / 1.05 - 100)
    assert valuation.future_bonuses.value == pytest.approx(2.5 / 1.05)
    assert valuation.own_funds == pytest.approx((10 + 0.5 / 1.05, 0))
    expected = {"net_asset_value": 10, "pvfp": 0.5 / 1.05, "tvog": 0, "cost_of_capital": 0}
    assert vars(valuation.embedded_value) == pytest.approx(expected, abs=1e-12)
    assert valuation.leakage_passed


@given(st.integers(0, 10**6))
def test_reserves_obey_the_recursion_and_end_at_the_sum_assured(seed):
    points = random_book(seed, 5)
    future = run_off(points, GOMPERTZ)
    np.testing.assert_allclose(future.exits.sum(axis=0), points.count)
    grown = future.lives * (future.opening_reserve + future.premium) * (1 + points.guaranteed_rate)
    needed = future.exits * points.sum_assured + (future.lives - future.exits) * future.closing_reserve
    np.testing.assert_allclose(grown, needed, atol=1e-8)


@given(
    st.integers(0, 10**6),
    st.floats(-0.02, 0.1),
    st.floats(-0.9, 1),
    st.floats(0.01, 1),
    st.sampled_from([3, 20]),
)
def test_no_money_leaks_on_the_forward_path(economy, seed, rate, equity, stock_share, bond_term):
    flat = jaxesg.Economy(jaxesg.DeterministicRates(jaxesg.FlatCurve(rate)), economy.indices)
    points = random_book(seed, 12)
    reserves = Insurer(points, GOMPERTZ, initial_equity=0).reserves
    rules = {"initial_equity": equity * reserves, "stock_share": stock_share, "bond_term": bond_term}
    insurer = Insurer(points, GOMPERTZ, **rules)
    for model in (flat, economy):
        flows = certainty_equivalent(model, insurer)
        assert flows.shareholders + flows.benefits - flows.premiums == pytest.approx(
            float(insurer.assets), rel=1e-10
        )


def test_a_mixed_book_does_not_leak_and_a_biased_scheme_does(economy):
    insurer = Insurer(random_book(0, 500, 25), GOMPERTZ, initial_equity=0, stock_share=0.2, bond_term=7)
    assert value(economy, insurer, Settings(paths=20_000)).leakage_passed
    fast = economy.with_parameters({"rates.x0": [0.04, 0.01, 0.5], "equity.kappa": 1.0})
    assert not value(
        fast, insurer, Settings(paths=20_000, steps_per_year=1, scheme="euler")
    ).leakage_passed


def test_valuation_is_the_projection_along_the_simulated_scenarios(economy, books):
    insurer = books["in force"]
    settings = projection_settings(insurer, Settings(paths=50, chunk=16))
    paths = jaxesg.simulate(economy, settings)
    payments = jax.vmap(project, (None, 0))(insurer, paths).shareholders
    expected = np.mean(np.sum(np.asarray(payments) * paths.deflator[:, 1:], axis=1))
    assert value(economy, insurer, settings).own_funds.value == pytest.approx(expected, rel=1e-10)


def test_own_funds_gradient_matches_finite_differences(economy, books):
    insurer = books["in force"]
    settings = projection_settings(insurer, Settings())

    @jax.jit
    def own_funds(values):
        plan = make_plan(economy.with_parameters(values), settings)
        return path_values(insurer, plan, np.arange(8)).shareholders.mean()

    values = {name: economy.parameters()[name] for name in ("rates.sigma", "equity.theta", "equity.rho")}
    for name, slope in jax.grad(own_funds)(values).items():
        np.testing.assert_allclose(slope, finite_difference(own_funds, values, name, 1e-5), rtol=1e-5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"term": [10, 11]}, "no rate for age 60, but model point 2 needs ages 50 to 60"),
        ({"entry_age": 49}, "no rate for age 49"),
        ({"elapsed": [0, 10]}, r"elapsed \(entry 2\) must be less than the term"),
        ({"term": 9.5}, "term must be a whole number"),
        ({"guaranteed_rate": 1.75}, "guaranteed_rate must lie in"),
        ({"count": [1, 2, 3], "term": [5, 6]}, "term must have 1 or 3 values"),
    ],
)
def test_bad_contracts_are_refused(change, message):
    columns = {"entry_age": 50, "term": 10, "count": 1, "sum_assured": 1, "guaranteed_rate": 0.01}
    with pytest.raises(InputError, match=message):
        Insurer(ModelPoints(**(columns | change)), MORTALITY, initial_equity=1)


def test_a_table_that_ends_in_certain_death_covers_any_term():
    closed = MortalityTable([98, 99], [0.5, 1.0])
    points = ModelPoints(entry_age=98, term=5, count=8, sum_assured=3, guaranteed_rate=0.0)
    future = run_off(points, closed)
    np.testing.assert_allclose(future.exits[:, 0], [4, 4, 0, 0, 0])
    assert future.premium[0, 0] == pytest.approx(2)
