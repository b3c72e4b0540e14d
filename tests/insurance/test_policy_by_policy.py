"""The insurer against a plain projection of each policy and each bond, path by path."""

from collections import Counter

import jax
import numpy as np
import pytest
from company_samples import ASSETS, BONDS, COMPANY, LAST_AGE, POINTS, TABLES, gompertz, insurer
from hypothesis import given
from hypothesis import strategies as st
from policy_by_policy import Prices, project_company

from jaxesg import Market, project
from jaxesg.insurance.liability import checked_start
from jaxesg.simulation.engine import on_every_path

PRODUCTS = ("endowment", "term", "annuity", "unit-linked")
SPREADS = {"A": 0.006, "BBB": 0.015}
INDICES = ("equity", "property")


def random_path(seed, years):
    """Markets that jump about, so that the rules take all their branches. No model is needed."""
    rng, terms = np.random.default_rng(seed), np.arange(101)
    level, retained, path = 0.025, dict.fromkeys(SPREADS, 1.0), []
    levels, returns, inflation = {"equity": 100.0, "property": 50.0}, dict.fromkeys(INDICES, 1.0), 1.0
    for _ in range(years + 1):
        rates = level + rng.normal(0.005, 0.005) * (1 - np.exp(-terms / 5))
        spreads = {"": 0.0} | {name: mean * rng.lognormal(0, 0.5) for name, mean in SPREADS.items()}
        zcb = {name: np.exp(-(rates + spread) * terms).tolist() for name, spread in spreads.items()}
        path.append(Prices(zcb, dict(retained), dict(levels), dict(returns), inflation))
        level += 0.2 * (0.025 - level) + rng.normal(0, 0.015)
        inflation *= rng.lognormal(0.02, 0.02)
        for name, mean in SPREADS.items():
            retained[name] *= 1 - rng.exponential(mean)
        for name in INDICES:
            growth = rng.lognormal(0.02, 0.2)
            levels[name] *= growth
            returns[name] *= growth * rng.uniform(1, 1.04)
    return path


def as_markets(path, terms):
    def market(now):
        bonds = {name: np.array([now.discount(name, term) for term in terms]) for name in now.zcb}
        factors = {f"credit_{name}_retained": share for name, share in now.retained.items()}
        further = {
            "factors": factors | {"inflation_index": now.inflation},
            "curves": {f"credit_{name}_zcb": bonds[name] for name in SPREADS},
        }
        return Market(1.0, 1.0, 0.0, bonds[""], now.levels, now.total_returns, **further)

    return jax.tree.map(lambda *dates: np.array(dates), *map(market, path))


def random_points(seed, size, years):
    """Each product, with premiums of every kind. Most share a guarantee, and a few have their own."""
    rng, points = np.random.default_rng(seed), []
    for number in range(size):
        product, kind = PRODUCTS[number % 4], number // 4
        left, elapsed = years if kind == 0 else int(rng.integers(1, years + 1)), int(rng.integers(0, 9))
        term, age = left + elapsed, int(rng.integers(30, LAST_AGE - years))
        if product == "annuity":
            age, term = LAST_AGE + 1 - left, int(rng.integers(0, term)) * (kind % 3 > 0)
        point = {"product": product, "entry_age": age - elapsed, "term": term, "elapsed": elapsed}
        point |= {"count": rng.uniform(5, 50), "mortality": str(rng.choice(list(TABLES)))}
        point["sum_assured"] = rng.uniform(1, 4) * (1 if product == "annuity" else 10)
        point["guaranteed_rate"] = rng.uniform(0, 0.04) if kind < 3 else (0.005, 0.03)[kind % 2]
        if term and (paying := (None, 1, int(rng.integers(1, term + 1)))[kind % 3]):
            point["premium_term"] = paying
        if term and kind % 5 < 3:
            # Paid up, or on either side of the net premium.
            usual = point["sum_assured"] / (paying or term) * (0.2 if product == "term" else 1)
            point["premium"] = usual * (0, rng.uniform(0.5, 1), rng.uniform(1, 1.5))[kind % 5]
        if product in ("endowment", "annuity"):
            point["bonus_reserve"] = rng.uniform(0, 2)
        if product == "unit-linked":
            point |= {"fund_value": rng.uniform(10, 40), "fee": rng.uniform(0, 0.02)}
            point["guaranteed_rate"] = 0.0
        points.append(point)
    return points


def random_bonds(seed, size, longest, total):
    rng, bonds = np.random.default_rng(seed), []
    for number in range(size):
        nominal, maturity = total / size * rng.uniform(0.5, 1.5), rng.uniform(0.01, longest)
        bond = {"nominal": nominal, "coupon": rng.uniform(0, 0.05), "rating": ("", *SPREADS)[number % 3]}
        bond["maturity"] = float(np.ceil(maturity)) if number % 4 == 0 else maturity
        bond["book_value"] = nominal * rng.uniform(0.9, 1.1)
        if number % 2:
            bond["market_value"] = nominal * rng.uniform(0.85, 1.15)
        bonds.append(bond)
    return bonds


def large_company(points, years):
    assets = ASSETS | {"bonds": random_bonds(0, 40, years + 5, 200 * points)}
    experience = {"tables": {"": gompertz(4e-5), "annuitants": gompertz(3e-5)}, "improvement": 0.01}
    return COMPANY | {
        "model_points": random_points(0, points, years),
        "assets": assets,
        "experience": COMPANY["experience"] | {"endowment": experience | {"factor": 3.0}},
    }


NO_BONDS = {
    "holdings": {
        "equity": {"market_value": 7000, "book_value": 5000, "target": 0.55, "band": 0.1},
        "property": {"market_value": 5000, "book_value": 5500, "target": 0.4, "band": 0.1},
    },
    "cash": 600,
    "cash_target": 0.05,
}
PLAIN = dict.fromkeys(("lapses", "expenses", "experience", "surplus_fund", "realise_gains"))
ENDOWMENTS = [point for point in POINTS if point["product"] == "endowment"]
PAPER = PLAIN | {"assets": None, "initial_equity": 500, "stock_share": 0.15, "model_points": ENDOWMENTS}
EVERY_BRANCH = {"emergency", "bonuses cut", "stay ended", "technical gain", "gains raised", "loss"}
EVERY_BRANCH |= {"gains limited", "within band", "bonds sold", "bonds bought"}
FUND_BY_YEAR = {"balance": [50.0, 400.0], "max_stay": 3, "target_rate": 0.02}
# Few reach the table's end, so the fund's last bonus rates are huge, and would magnify any rounding.
ANNUITANTS = {
    "model_points": [
        {"product": "annuity", "entry_age": 65 + k, "term": 0, "count": 1, "sum_assured": 15}
        | {"guaranteed_rate": 0.01}
        for k in range(10)
    ],
    "mortality": {"": [min(2e-5 * np.exp(0.098 * age), 0.95) for age in range(121)] + [1.0]},
    "assets": {"bonds": BONDS[1:2], "holdings": {"equity": {"market_value": 100, "book_value": 50}}},
    "surplus_fund": {"balance": [200.0], "target_rate": 0.015},
    "bond_term": 3,
}
SLOW = pytest.mark.slow


@pytest.mark.parametrize(
    ("company", "branches"),
    [
        pytest.param(COMPANY, EVERY_BRANCH, id="every product"),
        pytest.param(large_company(120, 12), EVERY_BRANCH, id="pools and single points"),
        pytest.param(COMPANY | PAPER, {"injection", "bonds sold"}, id="the paper's insurer"),
        pytest.param(
            COMPANY | PLAIN | {"assets": NO_BONDS, "dividends": "market", "realise_gains": {}},
            {"injection", "scaled down", "gains raised"},
            id="direct bonuses and no bonds",
        ),
        pytest.param(ANNUITANTS, {"stay ended"}, id="annuities to the age of 121"),
        pytest.param(large_company(400, 60), EVERY_BRANCH, id="sixty years", marks=SLOW),
        pytest.param(
            large_company(120, 12) | PLAIN, {"loss", "bonds sold"}, id="no assumptions", marks=SLOW
        ),
        pytest.param(
            COMPANY | {"assets": None, "initial_equity": 300, "surplus_fund": FUND_BY_YEAR},
            {"injection", "stay ended"},
            id="a fund by year, and assets bought today",
            marks=SLOW,
        ),
        pytest.param(
            COMPANY | {"model_points": [POINTS[1], POINTS[4], POINTS[7]]},
            {"stay ended"},
            id="profit sharing ends first",
            marks=SLOW,
        ),
    ],
)
def test_payments_are_those_of_each_policy_and_each_bond(company, branches):
    built, seen = insurer(company), Counter()
    for seed in range(12 if built.years < 20 else 3):
        path = random_path(seed, built.years)
        plain, years = project_company(company, path)
        flows = project(built, as_markets(path, built.terms))
        expected = {
            name: [totals[name] + (name == "benefits") * totals["expenses"] for totals, _ in years]
            for name in ("premiums", "benefits", "bonuses", "shareholders")
        }
        for name, amounts in expected.items():
            np.testing.assert_allclose(
                getattr(flows, name), amounts, rtol=0, atol=1e-11 * plain.assets, err_msg=name
            )
        seen += plain.seen
    assert branches <= set(seen)


@jax.jit
def statements(built, markets):
    today = jax.tree.map(lambda leaf: leaf[0], markets)
    held = built.held_on(today)

    def step(state, dated):
        state, _, statement = held.step_accounts(state, *dated)
        return state, jax.tree.map(lambda leaf: leaf.reshape(()), statement)

    later = on_every_path(jax.tree.map(lambda leaf: leaf[1:], markets), 1)
    start = on_every_path(checked_start(held, today), 1)
    return held.assets, jax.lax.scan(step, start, (np.arange(1, held.years + 1), later))[1]


def test_the_accounts_are_those_of_each_policy_and_each_bond():
    built = insurer()
    for seed in range(8):
        path = random_path(seed, built.years)
        plain, years = project_company(COMPANY, path)
        assets, statement = statements(built, as_markets(path, built.terms))
        assert assets == pytest.approx(plain.assets, rel=1e-12)
        for name in ("income", "book_return", "profit", "surplus_fund", "provisions", "market_value"):
            expected = [totals[name] for totals, _ in years]
            np.testing.assert_allclose(statement.accounts[name], expected, atol=1e-8, err_msg=name)
        for product in PRODUCTS:
            for name, found in statement.products[product]._asdict().items():
                expected = [products[product][name] for _, products in years]
                np.testing.assert_allclose(found, expected, atol=1e-8, err_msg=f"{product} {name}")


@given(
    seed=st.integers(0, 10**6),
    target_rate=st.floats(0, 0.06),
    emergency_share=st.floats(0, 1),
    participation=st.floats(0, 1),
)
def test_the_surplus_fund_is_never_negative_and_no_money_overstays(
    seed, target_rate, emergency_share, participation
):
    rules = COMPANY["surplus_fund"] | {"target_rate": target_rate, "emergency_share": emergency_share}
    built = insurer(surplus_fund=rules, participation=participation)
    accounts = statements(built, as_markets(random_path(seed, built.years), built.terms))[1].accounts
    fund = np.asarray(accounts["surplus_fund"])
    assert fund.min() >= -1e-9 and fund[-1] == pytest.approx(0, abs=1e-9)

    # With nothing allocated, each year uses up at least its part of today's balance.
    idle = insurer(surplus_fund=rules | {"technical_participation": 0.0}, participation=0.0)
    accounts = statements(idle, as_markets(random_path(seed, idle.years), idle.terms))[1].accounts
    left = rules["balance"] * np.maximum(1 - np.arange(1, idle.years + 1) / rules["max_stay"], 0)
    assert np.all(accounts["surplus_fund"] <= left + 1e-9)


def test_the_fund_goes_to_annuitants_before_their_table_ends_in_certain_death():
    point = ANNUITANTS["model_points"][0] | {"entry_age": LAST_AGE - 3, "count": 100}
    built = insurer(ANNUITANTS, model_points=[point], mortality=TABLES)
    accounts = statements(built, as_markets(random_path(0, built.years), built.terms))[1].accounts
    assert accounts["surplus_fund"][1] > 100
    np.testing.assert_allclose(accounts["surplus_fund"][2:], 0, atol=1e-9)
    # The last year has the gains on sales as income, but no book value.
    assert abs(accounts["income"][-1]) > 1e-3 and accounts["book_return"][-1] == 0


def split(table, amounts, shares):
    """Each row as several, which divide those amounts among them, and in the opposite order."""
    return [
        row | {name: share * row[name] for name in amounts if name in row}
        for row in reversed(table)
        for share in shares
    ]


@SLOW
@given(seed=st.integers(0, 10**6))
def test_splitting_and_reordering_the_model_points_and_bonds_changes_nothing(seed):
    shares = np.random.default_rng(seed).dirichlet(np.ones(3))
    bonds = split(BONDS, ("nominal", "book_value", "market_value"), shares)
    whole = insurer()
    parts = insurer(model_points=split(POINTS, ("count",), shares), assets=ASSETS | {"bonds": bonds})
    markets = as_markets(random_path(seed, whole.years), whole.terms)
    np.testing.assert_allclose(project(parts, markets), project(whole, markets), atol=1e-8)
