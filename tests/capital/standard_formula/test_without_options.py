"""The whole standard formula on a company without options, against tests/closed_form_charges.py.

The economy is random, but the control variates leave no error, so few paths give the exact charges.
The balance sheet has no controls, and passes a little of its error to operational risk.
"""

from functools import cache

import closed_form_charges as law
import company_samples
import numpy as np
import pytest
from company_samples import rows
from support import assert_estimate, compilations_of

import jaxesg
from jaxesg.capital.standard_formula.comparison import compare_rules

SWAPS = 0.02 + 0.011 * (1 - np.exp(-law.LIQUID / 7))
UFR, ALPHA, BREAK_EVEN, SPREADS = 0.033, 0.11, 0.02, {"AA": 0.005, "A": 0.008, "private": 0.02}
VA = 0.0034
SETTINGS = jaxesg.Settings(paths=512, steps_per_year=1, seed=3)
# Profitable and onerous contracts of each product. The first eight share a guarantee, and so a pool.
POINTS = [
    *rows(
        "product entry_age term elapsed count sum_assured guaranteed_rate bonus_reserve premium",
        *[("endowment", 30 + 3 * n, 30 - n, 4 + 2 * n, 20, 50, 0.025, n, 0.6 * n) for n in range(8)],
        ("endowment", 30, 30, 12, 60, 60, 0.04, 2.0, 1.2),
        ("endowment", 40, 20, 19, 30, 40, 0.0025, 1.0, None),
        ("term", 45, 20, 6, 300, 100, 0.01, 0.0, 1.2),
        ("term", 40, 25, 5, 200, 80, 0.03, 0.0, 0.2),
    ),
    *rows(
        "product entry_age term elapsed count sum_assured guaranteed_rate bonus_reserve mortality",
        ("annuity", 65, 0, 7, 60, 4, 0.02, 1.0, "annuitants"),
        ("annuity", 35, 30, 6, 40, 5, 0.005, 0.5, "annuitants"),
        ("annuity", 30, 35, 25, 40, 5, 0.04, 3.0, "annuitants"),
    ),
    *rows(
        "product entry_age term elapsed count sum_assured guaranteed_rate fund_value fee premium",
        ("unit-linked", 45, 25, 5, 50, 0, 0.0, 28, 0.015, 2.0),
        ("unit-linked", 50, 15, 4, 40, 0, 0.0, 3, 0.002, 0.0),
    ),
]
BONDS = rows(
    "nominal coupon maturity book_value rating market_value",
    (3000, 0.03, 4.0, 3050, None, None),
    (2500, 0.02, 8.75, 2450, None, 2320),
    (800, 0.01, 0.4, 795, "A", None),
    (1500, 0.04, 6.25, 1520, "A", 1630),
    (1200, 0.035, 14.5, 1200, "AA", None),
    (600, 0.02, 33.3, 500, "AA", None),
    (700, 0.05, 3.6, 700, "private", None),
)
COMPANY = {
    "model_points": POINTS,
    "mortality": company_samples.TABLES,
    "participation": 0.0,
    "assets": {
        "bonds": BONDS,
        "holdings": {
            "equity": {"market_value": 900, "book_value": 700},
            "unlisted": {"market_value": 400, "type": 2},
            "property": {"market_value": 800, "book_value": 750},
        },
        "cash": 400,
    },
    "lapses": {
        "endowment": {"rate": [0.08, 0.05, 0.03], "surrender_value": 0.97},
        # The first rate meets both limits: 100% upwards, and a fall of 20 points.
        "term": {"rate": [0.7, 0.06], "surrender_value": 0.0},
        "annuity": {"rate": 0.02},
        "unit-linked": {"rate": 0.04, "surrender_value": 0.98},
    },
    "expenses": {
        "endowment": {"per_policy": 0.03, "premium_share": 0.03, "inflation": 0.005, "indexed": True},
        "term": {"per_policy": 0.02, "premium_share": 0.1, "inflation": 0.02},
        "annuity": {"per_policy": 0.02, "inflation": 0.015},
        "unit-linked": {"per_policy": 0.05, "premium_share": 0.02},
    },
    "experience": {"term": {"factor": 0.7}, "annuity": {"factor": 1.1, "improvement": 0.015}},
}
CONTRACTS = [law.Contract(point, COMPANY) for point in POINTS]
INPUTS = {
    # Between the two regimes' corridors.
    "symmetric_adjustment": 0.12,
    "properties": ["property"],
    "credit_steps": {"AA": 1, "A": 2, "private": "unrated"},
    "concentration": 40.0,
    "currency": 25.0,
    "counterparty_default": 30.0,
}
# Each kind of curve, and each shock of it, compiles the models' coefficients again.
CASES = [
    ("2027", 0.0),
    *(
        pytest.param(case, marks=pytest.mark.slow)
        for case in [("2027", VA), ("2016", 0.0), ("2016", VA)]
    ),
]


def curve(regime, adjustment):
    given = {"ufr": UFR, "alpha": ALPHA, "va": adjustment or None}
    if regime == "2016":
        return jaxesg.SmithWilson.from_swaps(law.LIQUID, SWAPS, **given)
    return jaxesg.SmoothingPointCurve.from_swaps(law.LIQUID, SWAPS, round_basic=False, **given)


def economy(regime, adjustment):
    indices = {
        name: jaxesg.BlackScholes(spot=100, sigma=0.15, dividend_yield=0.02)
        for name in COMPANY["assets"]["holdings"]
    }
    classes = {
        name: jaxesg.RatingClass(
            kappa=0.2, theta=0.006, sigma=0.04, x0=0.005, recovery=0.4, spreads=spread
        )
        for name, spread in SPREADS.items()
    }
    return jaxesg.Economy(
        jaxesg.HullWhite(curve(regime, adjustment), a=0.08, sigma=0.008),
        indices,
        inflation=jaxesg.JarrowYildirim(break_even=BREAK_EVEN, a=0.1, sigma=0.005, index_sigma=0.01),
        credit=jaxesg.Credit(classes),
    )


def rules(regime):
    return jaxesg.Rules(regime, {"mcr_floor": 0})


def run(regime, adjustment, company=COMPANY):
    given = economy(regime, adjustment), company_samples.insurer(company), SETTINGS
    return jaxesg.standard_formula(*given, rules(regime), jaxesg.StandardFormulaInputs(**INPUTS))


result = cache(run)


def with_bonds(bonds):
    return COMPANY | {"assets": COMPANY["assets"] | {"bonds": bonds}}


def market(regime, adjustment):
    return law.Market(regime, SWAPS, UFR, ALPHA, adjustment, SPREADS, BREAK_EVEN)


def assert_exact(found, expected):
    figures = {name: getattr(found, name) for name in expected}
    assert {name: each.value for name, each in figures.items()} == pytest.approx(expected, rel=1e-6)
    assert all(each.se < 1e-4 for each in figures.values()), figures


def assert_close(found, expected):
    for name, figure in expected.items():
        estimate = getattr(found, name)
        assert_estimate(estimate._replace(se=estimate.se + 1e-7 * abs(figure)), figure)


def test_each_life_stress_but_that_of_expenses_hurts_some_points_and_helps_others():
    losses = law.life_losses(CONTRACTS, market("2016", 0.0))
    assert losses.pop("expense").min() > 0
    for stress, each in losses.items():
        assert each.min() < -0.01 and each.max() > 0.01, stress


@pytest.mark.parametrize("case", CASES, ids=str)
def test_the_market_charges(case):
    expected = law.market_charges(COMPANY, CONTRACTS, market(*case), INPUTS)
    assert_exact(result(*case).market, expected)
    assert_exact(result(*case).net.market, expected)


@pytest.mark.parametrize("case", CASES, ids=str)
def test_the_market_charges_when_the_bonds_are_so_long_that_rising_rates_hurt(case):
    longer = {"nominal": 30_000, "book_value": 25_000}
    company = with_bonds([bond | longer if bond["maturity"] > 30 else bond for bond in BONDS])
    expected = law.market_charges(company, CONTRACTS, market(*case), INPUTS)
    assert expected["interest_up"] > 0
    assert_exact(run(*case, company).market, expected)


@pytest.mark.parametrize("case", CASES, ids=str)
def test_the_life_charges(case):
    expected = law.life_charges(CONTRACTS, market(*case))
    assert_exact(result(*case).life, expected)
    assert_exact(result(*case).net.life, expected)


@pytest.mark.parametrize("case", CASES, ids=str)
def test_the_run_off_and_the_risk_margin(case):
    run_off = law.run_off(CONTRACTS, market(*case))
    found = result(*case)
    # Today's provisions are simulated, and operational risk is 0.45% of them.
    error = 0.0045 * result(case[0], 0.0).balance_sheet.guaranteed.se
    np.testing.assert_allclose(found.run_off, run_off, rtol=1e-6, atol=4 * error)
    assert_close(found, {"risk_margin": law.risk_margin(run_off, market(*case))})
    assert found.risk_margin.se < 1e-3 * found.risk_margin.value


@pytest.mark.parametrize("case", CASES, ids=str)
def test_the_balance_sheet_the_scr_and_the_mcr(case):
    today = market(*case)
    risks = (
        law.market_charges(COMPANY, CONTRACTS, today, INPUTS)["total"],
        law.life_charges(CONTRACTS, today)["total"],
        INPUTS["counterparty_default"],
    )
    bscr = np.sqrt(0.75 * np.square(risks).sum() + 0.25 * sum(risks) ** 2)
    volumes = law.volumes(CONTRACTS, today)
    scr = bscr + law.operational(bscr, volumes, volumes, volumes)
    before_margin = law.own_funds(COMPANY, CONTRACTS, today)
    own_funds = before_margin - law.risk_margin(law.run_off(CONTRACTS, today), today)
    owed = volumes.best_estimates
    parts = {
        "guaranteed": owed["endowment"] + owed["annuity"],
        "unit_linked": owed["unit-linked"],
        "other": owed["term"],
    }
    linear = np.maximum([*parts.values(), volumes.capital_at_risk], 0) @ [0.037, 0.007, 0.021, 0.0007]

    found = result(*case)
    assert_exact(found, {"bscr": bscr})
    assert found.capital_at_risk == pytest.approx(volumes.capital_at_risk)
    assert_close(found.balance_sheet, parts | {"before_margin": before_margin, "discretionary": 0})
    assert_close(found, {"scr": scr, "own_funds": own_funds, "solvency_ratio": own_funds / scr})
    assert_close(found, {"linear_mcr": linear, "mcr": np.clip(linear, 0.25 * scr, 0.45 * scr)})


@pytest.mark.slow
def test_a_volatility_adjustment_leaves_the_risk_margin_and_shares_the_compilation():
    """Even if the two curves select other points of one pool for the lapse stresses."""
    points = [point | {"guaranteed_rate": 0.04} for point in POINTS[:9]] + POINTS[9:]
    contracts = [law.Contract(point, COMPANY) for point in points]
    basic, adjusted = market("2027", 0.0), market("2027", 0.01)
    hurt = [law.life_losses(contracts, each)["lapse_up"][:9] > 0 for each in (basic, adjusted)]
    assert (hurt[0] != hurt[1]).any()
    with compilations_of("_paths") as compiled:
        found = run("2027", 0.01, COMPANY | {"model_points": points})
    assert (len(compiled), found.valuations) == (1, 22)
    assert_close(found, {"risk_margin": law.risk_margin(law.run_off(contracts, basic), basic)})


@pytest.mark.slow
def test_the_comparison_runs_from_one_regimes_own_result_to_the_others():
    regimes = ("2016", "2027")
    comparison = compare_rules(
        economy("2016", VA),
        company_samples.insurer(COMPANY),
        SETTINGS,
        {name: curve(name, VA) for name in regimes},
        {name: rules(name) for name in regimes},
        jaxesg.StandardFormulaInputs(**INPUTS),
    )
    # A change of the rules does not move what the bonds are worth.
    bonds = [bond | {"market_value": law.bond_value(bond, market("2016", VA))} for bond in BONDS]
    ends = result("2016", VA), run("2027", VA, with_bonds(bonds))
    steps = comparison.steps
    assert [step.step for step in steps] == ["2016", "curve", "shocks", "correlation", "risk_margin"]
    for name, step, own in zip(regimes, (steps[0], steps[-1]), ends, strict=True):
        for figure in ("own_funds", "risk_margin", "scr", "solvency_ratio"):
            assert getattr(step, figure) == pytest.approx(getattr(own, figure), rel=1e-6)
            assert getattr(comparison.regimes[name], figure) == getattr(step, figure)
    assert sum(step.scr_change.value for step in steps) == pytest.approx(
        steps[-1].scr.value - steps[0].scr.value
    )
    assert [step.own_funds_change.value != 0 for step in steps] == [False, True, False, False, True]
