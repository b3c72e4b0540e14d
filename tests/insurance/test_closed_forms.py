"""The insurer's value and its sensitivities, against closed forms and against changed inputs."""

import jax
import numpy as np
import pytest
from company_samples import ASSETS, BONDS, CURVE, LAST_AGE, POINTS, TABLES, economy, insurer, rows
from scipy import stats
from support import assert_estimate

import jaxesg
from jaxesg import Settings, SmoothingPointCurve, project, sensitivities, value
from jaxesg.curves.shocked import ShiftedCurve

YEARS = np.arange(41)
ZERO_RATES = np.exp(0.025) - 1 + np.linspace(-0.01, 0.005, 40)
DISCOUNT = np.append(1, (1 + ZERO_RATES) ** -YEARS[1:])
SLOPING = ShiftedCurve(CURVE, ZERO_RATES - np.exp(0.025) + 1)
EQUITY = {"equity": jaxesg.BlackScholes(sigma=0.18, spot=100, dividend_yield=0.02)}
CERTAIN = jaxesg.Economy(
    jaxesg.DeterministicRates(SLOPING), {"equity": EQUITY["equity"].with_parameters({"sigma": 0.0})}
)
RANDOM = jaxesg.Economy(jaxesg.HullWhite(SLOPING, a=0.08, sigma=0.006), EQUITY)

ENDOWMENT = {"entry_age": 25, "term": 45, "elapsed": 5, "count": 100, "sum_assured": 50, "premium": 0.8}
ENDOWMENT |= {"guaranteed_rate": 0.02}
PAPER = {"model_points": [ENDOWMENT], "mortality": TABLES, "initial_equity": 400, "stock_share": 0.1}
# No bonus is ever declared, and the fund has no guarantee.
WITHOUT_OPTIONS = {
    "model_points": [
        ENDOWMENT,
        *rows(
            "product entry_age term count sum_assured guaranteed_rate premium fund_value fee",
            ("term", 45, 20, 200, 100, 0.01, 0.9, None, None),
            ("annuity", 61, 4, 30, 4, 0.015, 0.0, None, None),
            ("unit-linked", 50, 15, 40, 0, 0.0, None, 25, 0.01),
        ),
    ],
    "mortality": TABLES,
    "participation": 0.0,
    "assets": {
        "bonds": rows(
            "nominal coupon maturity book_value",
            (1000, 0.02, 7.3, 990),
            (1500, 0.03, 30, 1600),
            (200, 0.01, 0.25, 200),
        ),
        "holdings": {"equity": {"market_value": 300, "book_value": 250}},
        "cash": 100,
    },
}


def alive(age, years):
    """The chances of surviving 0, 1, ... `years` years."""
    return np.append(1, np.cumprod(1 - np.array(TABLES[""][age : age + years])))


def assurance_flows(age, years, sum_assured, premium, at_maturity, count):
    """The dates and amounts of what the company receives."""
    living = alive(age, years)
    if_alive = np.append(premium * living[:-1], -at_maturity * living[-1])
    return np.arange(years + 1), count * (if_alive + np.append(0, sum_assured * np.diff(living)))


def bond_flows(nominal, coupon, maturity, book_value):
    dates = np.arange(maturity, 0, -1)
    return dates, nominal * (coupon + (dates == maturity))


def discounted(flows, zero_rates=ZERO_RATES):
    """The curve is log-linear between whole years, as `SLOPING` is."""
    logs = np.append(0, -YEARS[1:] * np.log(1 + zero_rates))
    return sum(amounts @ np.exp(np.interp(dates, YEARS, logs)) for dates, amounts in flows)


def rate_slopes(flows):
    """By a complex step, which has no rounding error."""
    return np.array([discounted(flows, ZERO_RATES + 1e-20j * one).imag * 1e20 for one in np.eye(40)])


def par_ladder(amount):
    coupons = (1 - DISCOUNT[1:11]) / np.cumsum(DISCOUNT[1:11])
    each = {"nominal": amount / 10, "book_value": amount / 10}
    return [each | {"coupon": coupon, "maturity": term} for term, coupon in enumerate(coupons, 1)]


def assert_closed_form(model, company, flows, equity, cash):
    """Own funds are fixed `flows`, cash, and an amount that moves with the index."""
    certain = model is CERTAIN
    found = sensitivities(model, company, Settings(paths=64 if certain else 20_000, steps_per_year=1))
    rates = jax.tree.map(lambda slopes: slopes[:40], found.zero_rates)
    for estimate, expected in (
        (found.own_funds, discounted(flows) + equity + cash),
        (found.parameters["equity.spot"], equity / 100),
        (found.parallel, rate_slopes(flows).sum()),
        (rates, rate_slopes(flows)),
    ):
        if certain:
            np.testing.assert_allclose(estimate.value, expected, rtol=1e-9, atol=1e-7)
        else:
            assert_estimate(estimate, expected)
            assert np.max(estimate.se) < 0.02 * np.abs(expected).max()


MODELS = [pytest.param(CERTAIN, id="certain"), pytest.param(RANDOM, id="random", marks=pytest.mark.slow)]


@pytest.mark.parametrize("model", MODELS)
def test_without_options_own_funds_are_assets_less_discounted_payments(model):
    flows = [
        assurance_flows(30, 40, 50, 0.8, 50, count=100),
        assurance_flows(45, 20, 100, 0.9, 0, count=200),
        (YEARS, -30 * 4 * alive(61, LAST_AGE + 1 - 61) * (YEARS > 4)),
        *(bond_flows(**bond) for bond in WITHOUT_OPTIONS["assets"]["bonds"]),
    ]
    fees = 40 * 25 * 0.01 * alive(50, 14) @ 0.99 ** np.arange(15)
    assert_closed_form(model, insurer(WITHOUT_OPTIONS), flows, equity=300 + fees, cash=100)


@pytest.mark.parametrize("model", MODELS)
def test_the_paper_s_insurer_holds_its_bonds_and_stocks(model):
    company = insurer(PAPER, participation=0.0)
    assets = float(company.assets)
    flows = [bond_flows(**bond) for bond in par_ladder(0.9 * assets)]
    flows.append(assurance_flows(30, 40, 50, 0.8, 50, count=100))
    assert_closed_form(model, company, flows, equity=0.1 * assets, cash=0)


def test_the_embedded_value_counts_an_unrealised_gain_once():
    """A bond bought at 110 pays 126 in a year, and backs a reserve of 100 at 2%. Rates are 5%."""
    model = jaxesg.Economy(jaxesg.DeterministicRates(jaxesg.FlatCurve(np.log(1.05))))
    point = ENDOWMENT | {"term": 1, "elapsed": 0, "count": 1, "sum_assured": 102, "premium": 0.0}
    bond = {"nominal": 126, "coupon": 0.0, "maturity": 1, "book_value": 110}
    company = insurer({"model_points": [point], "mortality": TABLES, "assets": {"bonds": [bond]}})
    parts = value(model, company, Settings(paths=16)).embedded_value
    # The book return is 16 / 110, and shareholders keep a tenth of it on the reserve.
    expected = {"net_asset_value": 10 * 120 / 110, "pvfp": 10 * 16 / 110 / 1.05}
    assert vars(parts) == pytest.approx(expected | {"tvog": 0, "cost_of_capital": 0}, abs=1e-10)


def test_bonds_are_priced_on_their_class_s_curve_or_at_their_given_values():
    """The spread is a square-root process, with the bond price of Cox, Ingersoll and Ross (1985, 23)."""
    model, expected = economy(), []
    for bond in BONDS:
        dates, amounts = bond_flows(*(bond[n] for n in ("nominal", "coupon", "maturity", "book_value")))
        prices = np.exp(-0.025 * dates)
        if "rating" in bond:
            own = jax.device_get(model.credit.classes[bond["rating"]])
            loss, kappa = 1 - own.recovery, own.kappa
            gamma = np.sqrt(kappa**2 + 2 * loss * own.sigma**2)
            divisor = (gamma + kappa) * np.expm1(gamma * dates) + 2 * gamma
            base = 2 * gamma * np.exp((kappa + gamma) * dates / 2) / divisor
            prices *= base ** (2 * kappa * own.theta / own.sigma**2)
            prices *= np.exp(-2 * np.expm1(gamma * dates) / divisor * loss * own.x0)
        expected.append(amounts @ prices)
    held = insurer().held_at(model)
    np.testing.assert_allclose(held.bond_prices.model_value, expected, rtol=1e-8)
    given = sum(bond.get("market_value", worth) for bond, worth in zip(BONDS, expected, strict=True))
    assert held.asset_values["bonds"].market_value == pytest.approx(given, rel=1e-8)


@pytest.mark.slow
def test_with_options_the_paper_s_insurer_is_one_that_holds_par_bonds():
    paper, settings = insurer(PAPER), Settings(paths=256, steps_per_year=1)
    total = float(paper.assets)
    assets = {"bonds": par_ladder(0.9 * total), "holdings": {"equity": {"market_value": 0.1 * total}}}
    entered = insurer(PAPER, initial_equity=None, stock_share=None, assets=assets, dividends="market")
    found, expected = (sensitivities(RANDOM, company, settings) for company in (paper, entered))
    assert found.own_funds.value == pytest.approx(expected.own_funds.value, rel=1e-10)
    np.testing.assert_allclose(found.zero_rates.value, expected.zero_rates.value, atol=1e-6)
    for name, slope in expected.parameters.items():
        np.testing.assert_allclose(found.parameters[name].value, slope.value, atol=1e-6, err_msg=name)


@pytest.mark.slow
def test_with_options_sensitivities_are_those_of_changed_inputs():
    """The company is built afresh from changed tables, and valued on the same noise."""
    # Given market values and default weights would have to be moved with each input.
    bonds = [{name: x for name, x in bond.items() if name != "market_value"} for bond in BONDS]
    holdings = {name: {"target": 0.07} | own for name, own in ASSETS["holdings"].items()}
    settings, random = Settings(paths=256, steps_per_year=1), np.random.default_rng(0)

    def curve(shifts=0.0, va=0.003):
        quoted = SmoothingPointCurve.from_swaps([1, 5, 20], [0.02, 0.025, 0.03], ufr=0.033, va=va)
        return ShiftedCurve(quoted, shifts * np.ones(30))

    base = economy().with_curve(curve())

    def company(model):
        levels = {n: model.indices[n].spot.item() / base.indices[n].spot.item() for n in holdings}
        moved = {
            n: own | {"market_value": levels[n] * own["market_value"]} for n, own in holdings.items()
        }
        points = [own | {"fund_value": levels["equity"] * own.get("fund_value", 0)} for own in POINTS]
        return insurer(model_points=points, assets=ASSETS | {"bonds": bonds, "holdings": moved})

    def slope(changed, step=1e-7):
        up, down = (value(m, company(m), settings).own_funds.value for m in map(changed, (step, -step)))
        return (up - down) / (2 * step)

    found = sensitivities(base, company(base), settings)
    for name, given in base.parameters().items():
        if not given:
            continue
        expected = slope(lambda h, name=name, x=given: base.with_parameters({name: x * (1 + h)}))
        assert found.parameters[name].value * given == pytest.approx(expected, rel=1e-4, abs=1e-3), name
    for shifts in (np.ones(30), *random.uniform(size=(2, 30))):
        expected = slope(lambda h, x=shifts: base.with_curve(curve(h * x)), 1e-8)
        rates = found.zero_rates.value
        assert rates @ shifts[: len(rates)] == pytest.approx(expected, rel=1e-4)

    # The volatility adjustment moves the liabilities alone.
    def adjusted(va):
        return base.with_curve(curve(va=va))

    expected = slope(lambda h: adjusted(0.003 + h))
    assert found.gradient.through(adjusted, 0.003).value == pytest.approx(expected, rel=1e-4)
    with_more, without = (float(company(base).held_at(adjusted(va)).assets) for va in (0.01, None))
    assert with_more == pytest.approx(without, rel=1e-12)


@pytest.mark.parametrize(
    ("fund", "published"), [(500_000, 27_116.49), (450_000, 340_559.42), (300_000, 10_936_999.90)]
)
def test_lifelib_s_maturity_guarantee(fund, published):
    """The Black-Scholes values in the first two examples of lifelib's `savings` library."""
    point = {"product": "unit-linked", "entry_age": 20, "term": 10, "count": 100, "fund_value": fund}
    point |= {"sum_assured": 500_000, "guaranteed_rate": 0.0}
    company = insurer({"model_points": [point], "mortality": {"": [0.0] * 30}, "assets": {"cash": 1e6}})
    rates = jaxesg.DeterministicRates(jaxesg.FlatCurve(0.02))
    model = jaxesg.Economy(rates, {"equity": jaxesg.BlackScholes(sigma=0.03)})
    valuation = value(model, company, Settings(paths=400_000, steps_per_year=1))
    assert_estimate(valuation.own_funds, 1e6 - published)
    assert valuation.own_funds.se < 0.02 * published

    # To the cent, by Gauss-Legendre quadrature over the paths that end below the guarantee.
    years, drift, deviation = np.arange(11), 0.2 - 0.03**2 * 5, 0.03 * 10**0.5
    nodes, weights = np.polynomial.legendre.leggauss(64)
    half = ((np.log(500_000 / fund) - drift) / deviation + 10) / 2
    normals, bonds = half * (nodes + 1) - 10, np.exp(-0.02 * np.outer(np.ones(11), company.terms))
    cost, cash = 0.0, np.exp(0.02 * years)
    for normal, weight in zip(normals, half * weights * stats.norm.pdf(normals), strict=True):
        index = {"equity": np.exp((drift + deviation * normal) * years / 10)}
        flows = project(company, jaxesg.Market(1 / cash, cash, 0 * cash, bonds, index, index))
        cost += weight * (1e6 - np.asarray(flows.shareholders) @ (1 / cash[1:]))
    assert cost == pytest.approx(published, abs=0.005)
