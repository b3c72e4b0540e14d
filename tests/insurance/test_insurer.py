from dataclasses import replace

import company_samples
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import MORTALITY, assert_estimate, finite_difference, invoke, new_business, sets

import jaxesg
from jaxesg import InputError, Insurer, ModelPoints, MortalityTable, Settings, project, value
from jaxesg.insurance.expenses import Expenses
from jaxesg.insurance.lapses import Lapses
from jaxesg.insurance.liability import AbstractLiability, CashFlows
from jaxesg.insurance.projection import paths_per_chunk, projection_settings
from jaxesg.insurance.schedule import schedule
from jaxesg.insurance.valuation import certainty_equivalent, path_values
from jaxesg.simulation.engine import make_plan

YEARS = np.arange(11)
GOMPERTZ = MortalityTable(np.arange(121), np.minimum(5e-5 * np.exp(0.09 * np.arange(121)), 1))
RULES = {"participation": 0.9, "stock_share": 0.15, "gain_realisation": 0.3}
LAPSES = {
    "rate": [0.08, 0.05, 0.03],
    "sensitivity": 3.0,
    "yield_term": 5,
    "floor": 0.01,
    "cap": 0.12,
    "surrender_value": 0.9,
}
EXPENSES = {"per_policy": 0.02, "premium_share": 0.03, "inflation": 0.025}


def sloping_path(economy, slope):
    """The first factor of the rates moves by `slope` a year, and the index zigzags."""
    factors = [[0.0458 + slope * year, 0.0001, 0.0253] for year in YEARS]
    bonds = np.array([economy.rates.bond(t, YEARS[1:], x) for t, x in zip(YEARS, factors, strict=True)])
    index, unused = np.cumprod([1] + [1.25, 0.85] * 5), np.ones(11)
    total_return = index * np.exp(0.0307 * YEARS)
    return jaxesg.Market(unused, unused, unused, bonds, {"equity": index}, {"equity": total_return})


def forward_path(economy, insurer):
    terms = np.array(insurer.terms, float)
    return jax.vmap(lambda t: economy.forward_market(t, terms))(np.arange(insurer.years + 1.0))


def random_book(seed, size, years=8, odd_ones=0):
    """Contracts with three common guarantees, but for some that each have their own."""
    rng = np.random.default_rng(seed)
    term = rng.integers(years, max(30, years + 1), size)
    return ModelPoints(
        entry_age=rng.integers(20, 85 if years < 30 else 60, size),
        term=term,
        elapsed=term - np.append(years, rng.integers(1, years + 1, size - 1)),
        count=rng.uniform(1, 100, size),
        sum_assured=rng.uniform(5, 50, size),
        guaranteed_rate=np.append(
            np.resize([0.0, 0.009, 0.04], size - odd_ones), np.linspace(0.01, 0.03, odd_ones)
        ),
        bonus_reserve=rng.uniform(0, 2, size),
    )


def random_market(seed, years, terms):
    """Random curves with the bonds of `terms`, and an index."""
    rng, left = np.random.default_rng(seed), np.arange(1, 41)
    level = 0.03 + rng.normal(0, 0.02, (years + 1, 1))
    curves, unused = np.exp(-(level + 0.0003 * left) * left), np.ones(years + 1)
    index = {"equity": np.exp(np.append(0, rng.normal(0.03, 0.15, years)).cumsum())}
    return jaxesg.Market(unused, unused, unused, curves[:, np.array(terms) - 1], index, index)


def lapsing_insurer(points, **rules):
    assumptions = {"lapses": Lapses(**LAPSES), "expenses": Expenses(**EXPENSES)}
    return Insurer(points, GOMPERTZ, **(RULES | assumptions | rules))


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
    """The payments are those of two separately coded projections of Zheng (2018), section 5.2."""
    insurer = new_business(2000) if book == "thin" else books[book]
    markets = forward_path(economy, insurer) if slope is None else sloping_path(economy, slope)
    np.testing.assert_allclose(project(insurer, markets).shareholders, expected, rtol=0, atol=0.01)


@pytest.mark.parametrize(
    ("book", "own_funds", "bonuses", "guaranteed", "certain", "deviation"),
    [
        ("new", (3265.5, 0.9), (271.6, 0.9), 6462.86, 3537.14, 3783),
        ("in force", (3051.2, 0.4), (150.0, 0.4), 94_618.00, 3201.18, 2854),
    ],
)
def test_zheng_s_balance_sheets(
    economy, books, book, own_funds, bonuses, guaranteed, certain, deviation
):
    """Zheng (2018), section 5.3, for two readings of its book, whose initial equity it does not state.

    The references, with their standard errors, are an independent implementation's.
    """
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


def test_a_chunk_holds_bounded_state_however_large_the_book(economy, books):
    plan = make_plan(economy, projection_settings(books["new"], Settings()))

    def paths_and_state(size, odd_ones):
        insurer = lapsing_insurer(random_book(0, size, 10, odd_ones), initial_equity=0)
        state = jax.eval_shape(lambda: insurer.start(plan.market(0, plan.start)))
        return paths_per_chunk(insurer, plan, 2048), sum(leaf.size for leaf in jax.tree.leaves(state))

    assert paths_and_state(10_000, 0) == paths_and_state(100, 0)
    assert paths_and_state(100, 0)[0] == 2048
    paths, numbers = paths_and_state(10_000, 10_000)
    assert numbers < 2.1 * 10_000 and paths == 32


@pytest.mark.parametrize(
    ("driven", "lapse_rate"),
    [
        ({"rate": 0.1}, 0.1),
        ({"rate": 1.0}, 1.0),
        ({"rate": 0.1, "sensitivity": 2}, 0.1 + 2 * 0.04),
        ({"rate": 0.1, "sensitivity": 2, "cap": 0.15}, 0.15),
    ],
)
def test_lapses_and_expenses_of_a_savings_plan_in_closed_form(driven, lapse_rate):
    # With no interest credited and no deaths, k premiums of 10 make a reserve of 10 k.
    economy = jaxesg.Economy(jaxesg.DeterministicRates(jaxesg.FlatCurve(np.log(1.04))))
    point = ModelPoints(entry_age=0, term=6, count=1, sum_assured=60, guaranteed_rate=0.0)
    insurer = Insurer(
        point,
        MortalityTable(np.arange(6), np.zeros(6)),
        initial_equity=5,
        participation=0,
        lapses=Lapses(**driven, surrender_value=0.8),
        expenses=Expenses(per_policy=0.2, premium_share=0.05, inflation=0.03),
    )
    k = np.arange(1, 7)
    paid = np.where(k < 6, lapse_rate * 0.8 * 10 * k, 60) + 0.2 * 1.03 ** (k - 1) + 0.05 * 10
    owed = np.sum(((1 - lapse_rate) / 1.04) ** (k - 1) * (paid / 1.04 - 10))
    flows = certainty_equivalent(economy, insurer)
    assert flows.benefits - flows.premiums == pytest.approx(owed)
    assert flows.shareholders == pytest.approx(5 - owed)
    assert flows.in_force_profit == pytest.approx(-owed)
    assert flows.bonuses == 0


def test_lapses_driven_by_rates_do_not_leak(economy):
    insurer = lapsing_insurer(random_book(0, 60, odd_ones=4), initial_equity=500, bond_term=3)
    assert_estimate(value(economy, insurer, Settings(paths=40_000)).leakage, 0.0, errors=3)


def test_gradients_in_the_assumptions_match_finite_differences():
    points = random_book(0, 60, odd_ones=4)

    def insurer(values):
        lapses = Lapses(**(LAPSES | values))
        return lapsing_insurer(points, initial_equity=500, bond_term=3, lapses=lapses)

    def paid(book):
        return project(book, markets).shareholders.sum()

    values = {name: LAPSES[name] for name in ("rate", "sensitivity", "surrender_value")}
    markets = random_market(1, 8, insurer(values).terms)
    slopes = jax.jit(jax.grad(paid))(insurer(values))
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(slopes))
    for name in values:
        expected = finite_difference(lambda bumped: paid(insurer(bumped)), values, name, 1e-5)
        np.testing.assert_allclose(getattr(slopes.book.lapses, name), expected, rtol=1e-5)


def test_the_run_file_sets_lapses_and_expenses(example):
    changes = {"insurer.lapses": LAPSES, "insurer.expenses": EXPENSES}
    insurer = jaxesg.Run.example("life-2014", changes).insurer
    assert eqx.tree_equal(
        (insurer.book.lapses, insurer.expenses), (Lapses(**LAPSES), Expenses(**EXPENSES))
    )
    assert example.insurer.book.lapses is None and example.insurer.expenses is None


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("lapses.rate=[0.1, 3]", "lapses.rate (entry 2) must lie in [0, 1]"),
        ("lapses.rate=[]", "lapses.rate must be a number, or a list"),
        ("lapses={rate=0.3, cap=0.2}", "must lie between the floor and the cap"),
        ("lapses={floor=0.3, cap=0.2}", "lapses.cap must be at least the floor"),
        ("lapses.surrender_value=95", "lapses.surrender_value must lie in [0, 1]"),
        ("expenses.inflation=2", "expenses.inflation must lie in"),
    ],
)
def test_bad_assumptions_are_refused(elsewhere, change, message):
    result = invoke("value", "--example", "life-2014", *sets(f"insurer.{change}"), status=2)
    assert message in " ".join(result.stderr.split())


class Own(AbstractLiability):
    rule: object = eqx.field(static=True)
    years: int = eqx.field(static=True)
    assets: float

    def start(self, market):
        return {"paid": 0}

    def step(self, state, year, market):
        return self.rule(state, year)


def test_a_liability_needs_only_its_horizon_assets_and_two_payments():
    economy = jaxesg.Economy(jaxesg.DeterministicRates(jaxesg.FlatCurve(0.0)))
    own = Own(lambda state, _: ({"paid": state["paid"] + 0.5}, CashFlows(state["paid"], 1)), 3, 4.5)
    valuation = value(economy, own, Settings(paths=4))
    assert (valuation.own_funds.value, valuation.best_estimate.value) == (1.5, 3)
    assert valuation.leakage_passed


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (lambda state, year: CashFlows(1.0, 1.0), "must return a pair"),
        (lambda state, year: (state, (1.0, 1.0)), "must return a pair"),
        (lambda state, year: (state, CashFlows(1.0, jnp.ones(3))), r"as benefits.* shape \(3,\)"),
        (lambda state, year: (state, CashFlows(None, 1.0)), "one number as shareholders"),
        (lambda state, year: ({"other": 1.0}, CashFlows(1.0, 1.0)), "must keep the structure"),
        (lambda state, year: ({"paid": jnp.ones(2)}, CashFlows(1.0, 1.0)), r"state\['paid'\], but"),
        (lambda state, year: (state, CashFlows(1.0 if year == 3 else 0.0, 1.0)), "in place of if"),
        (lambda state, year: (state, CashFlows(np.ones(4)[year], 1.0)), "index only JAX arrays"),
    ],
)
def test_a_faulty_step_is_refused_with_its_cause(rule, message):
    with pytest.raises(InputError, match=f"Own.step .*{message}"):
        project(Own(rule, 3, 1.0), random_market(0, 3, [1]))


def test_a_horizon_that_is_not_static_is_refused():
    class Traced(Own):
        years: int

    with pytest.raises(InputError, match=r"Traced.years .* equinox.field\(static=True\)"):
        Traced(None, 3, 1.0)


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


@pytest.mark.slow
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


ANNUITY = company_samples.POINTS[5]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model_points": [ANNUITY, ANNUITY | {"elapsed": 31}]}, "point 2 are 101, .* outlive age 100"),
        ({"assets": {}}, "cash must be positive if there are neither bonds nor holdings"),
        ({"assets": {"bonds": [company_samples.BONDS[0] | {"maturity": 101}]}}, "maturity .* 100"),
        ({"dividends": ""}, "dividends"),
    ],
)
def test_a_company_that_cannot_be_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        company_samples.insurer(**change)


def test_lapses_that_would_have_no_derivative_cannot_be_traced():
    with pytest.raises(InputError, match="term and unit-linked policies cannot be traced"):
        jax.grad(lambda rate: company_samples.insurer(lapses={"term": {"rate": rate}}).reserves)(0.1)


def test_a_table_may_run_to_age_140():
    table = MortalityTable(range(141), np.linspace(0, 0.7, 141))
    points = ModelPoints(entry_age=139, term=2, count=1, sum_assured=1, guaranteed_rate=0.0)
    np.testing.assert_allclose(schedule(points, "endowment", table).lives()[:, 0], [1, 0.305])


def test_a_table_that_ends_in_certain_death_covers_any_term():
    closed = MortalityTable([98, 99], [0.5, 1.0])
    points = ModelPoints(entry_age=98, term=5, count=8, sum_assured=3, guaranteed_rate=0.0)
    future = schedule(points, "endowment", closed)
    np.testing.assert_allclose(future.lives()[:, 0], [8, 4, 0, 0, 0])
    assert future.premium[0, 0] == pytest.approx(2)
