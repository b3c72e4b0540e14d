"""Small companies and economies that tests share, so that they also share compiled code.

A company is described by plain numbers, lists and dicts, under the names of `Insurer`'s arguments.
`insurer` builds it, and tests/policy_by_policy.py projects the same description without jaxesg.
"""

import math

import numpy as np

import jaxesg

LAST_AGE = 100
CURVE = jaxesg.FlatCurve(0.025)


def gompertz(level):
    """Rates by age, with certain death at `LAST_AGE`."""
    return [level * math.exp(0.09 * age) for age in range(LAST_AGE)] + [1.0]


def rows(headings, *values):
    """A dict for each row, without its entries of None."""
    pairs = (zip(headings.split(), row, strict=True) for row in values)
    return [{name: entry for name, entry in row if entry is not None} for row in pairs]


TABLES = {"": gompertz(5e-5), "annuitants": gompertz(2e-5)}
POINTS = [
    *rows(
        "product entry_age term elapsed count sum_assured guaranteed_rate bonus_reserve premium",
        ("endowment", 40, 20, 8, 100, 50, 0.01, 1.0, 2.6),
        ("endowment", 35, 25, 18, 80, 40, 0.01, 3.0, None),
        ("endowment", 50, 15, 5, 50, 30, 0.01, 0.5, 0.0),
        ("endowment", 30, 30, 21, 60, 60, 0.035, 2.0, 1.4),
        ("term", 45, 20, 10, 300, 100, 0.01, 0.0, 0.9),
    ),
    *rows(
        "product entry_age term elapsed count sum_assured guaranteed_rate bonus_reserve mortality",
        ("annuity", 70, 0, 19, 60, 4, 0.02, 1.0, "annuitants"),
        ("annuity", 80, 12, 9, 40, 5, 0.01, 0.5, "annuitants"),
    ),
    *rows(
        "product entry_age term elapsed count sum_assured guaranteed_rate fund_value fee premium",
        ("unit-linked", 45, 15, 5, 50, 30, 0.0, 28, 0.015, None),
        ("unit-linked", 40, 12, 4, 40, 25, 0.0, 10, 0.01, 2.0),
    ),
]
BONDS = rows(
    "nominal coupon maturity book_value rating market_value",
    (1500, 0.01, 0.4, 1495, None, None),
    (3000, 0.03, 4.0, 3050, None, None),
    (2500, 0.02, 8.75, 2450, None, 2420),
    (1000, 0.035, 14.5, 1000, None, None),
    (1500, 0.04, 6.25, 1520, "A", 1630),
    (1200, 0.045, 3.0, 1190, "BBB", None),
)
ASSETS = {
    "bonds": BONDS,
    "holdings": {
        "equity": {"market_value": 1300, "book_value": 1000, "target": 0.1, "band": 0.02},
        "property": {"market_value": 900, "book_value": 800},
    },
    "cash": 400,
    "cash_target": 0.02,
    "credit_mix": {"A": 0.3, "BBB": 0.2},
}
# Twelve years of every product, asset class and rule.
COMPANY = {
    "model_points": POINTS,
    "mortality": TABLES,
    "assets": ASSETS,
    "bond_term": 5,
    "lapses": {
        "endowment": {"rate": [0.05, 0.03], "sensitivity": 2.0, "yield_term": 5, "floor": 0.01}
        | {"cap": 0.1, "surrender_value": 0.95},
        "term": {"rate": 0.06, "surrender_value": 0.0},
        "annuity": {"rate": 0.02, "sensitivity": 1.0, "yield_term": 3},
        "unit-linked": {"rate": 0.04, "surrender_value": 0.98},
    },
    "expenses": {
        "endowment": {"per_policy": 0.03, "premium_share": 0.03, "inflation": 0.005, "indexed": True},
        "term": {"per_policy": 0.02, "premium_share": 0.1, "inflation": 0.02},
        "unit-linked": {"per_policy": 0.05, "premium_share": 0.02},
    },
    "experience": {"term": {"factor": 0.7}, "annuity": {"factor": 1.1, "improvement": 0.015}},
    "surplus_fund": {"balance": 300, "target_rate": 0.01, "market_share": 0.6, "yield_term": 5}
    | {"max_stay": 4, "emergency_share": 0.8, "technical_participation": 0.5},
    "realise_gains": {"book_return": 0.025, "limit": 0.8},
}


def economy(rates=None):
    """All that `COMPANY` reads: equity, property, inflation and the classes A and BBB."""
    indices = {
        "equity": jaxesg.BlackScholes(sigma=0.18, spot=100, dividend_yield=0.02, risk_premium=0.04),
        "property": jaxesg.BlackScholes(sigma=0.1, spot=50, dividend_yield=0.035, risk_premium=0.02),
    }
    classes = {
        "A": jaxesg.RatingClass(kappa=0.2, theta=0.01, sigma=0.04, x0=0.008, recovery=0.4),
        "BBB": jaxesg.RatingClass(kappa=0.2, theta=0.025, sigma=0.07, x0=0.02, recovery=0.4),
    }
    return jaxesg.Economy(
        jaxesg.HullWhite(CURVE, a=0.08, sigma=0.008) if rates is None else rates,
        indices,
        inflation=jaxesg.JarrowYildirim(break_even=0.02, a=0.1, sigma=0.005, index_sigma=0.01),
        credit=jaxesg.Credit(classes, comovement=0.7),
    )


def insurer(company=COMPANY, **changes):
    """The `Insurer` of a description, with some entries changed. An entry of None is left out."""
    given = {name: entry for name, entry in (company | changes).items() if entry is not None}
    builders = {
        "model_points": _model_points,
        "mortality": _tables,
        "assets": _assets,
        "lapses": lambda each: {name: jaxesg.Lapses(**own) for name, own in each.items()},
        "expenses": lambda each: {name: jaxesg.Expenses(**own) for name, own in each.items()},
        "experience": lambda each: {name: _experience(**own) for name, own in each.items()},
        "surplus_fund": lambda fund: jaxesg.SurplusFund(**fund),
    }
    arguments = {name: builders[name](x) if name in builders else x for name, x in given.items()}
    if "realise_gains" in arguments:
        arguments["rules"] = (jaxesg.RealiseGains(**arguments.pop("realise_gains")),)
    return jaxesg.Insurer(**arguments)


def _columns(table, **defaults):
    names = {name for row in table for name in row}
    return {name: [(defaults | row)[name] for row in table] for name in names}


def _model_points(points):
    zeros = dict.fromkeys(("elapsed", "bonus_reserve", "fund_value", "fee"), 0)
    blanks = {"product": "endowment", "mortality": "", "premium": np.nan, "premium_term": np.nan}
    return jaxesg.ModelPoints(**_columns(points, **zeros, **blanks))


def _tables(tables):
    return {name: jaxesg.MortalityTable(np.arange(len(qx)), qx) for name, qx in tables.items()}


def _experience(tables=None, **others):
    return jaxesg.Experience(tables=tables and _tables(tables), **others)


def _assets(assets):
    built = {"holdings": {n: jaxesg.Holding(**own) for n, own in assets.get("holdings", {}).items()}}
    if "bonds" in assets:
        columns = _columns(assets["bonds"], rating="", market_value=np.nan)
        built["bonds"] = jaxesg.BondPortfolio(**columns)
    return jaxesg.Assets(**(assets | built))
