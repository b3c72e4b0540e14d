"""Inflation and credit against QuantLib, their differential equations, and martingales."""

from dataclasses import replace

import jax
import numpy as np
import pytest
import QuantLib as ql  # noqa: N813
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats
from support import assert_mean

import jaxesg
from jaxesg.calibration.fit import adopt
from jaxesg.models.base import RatesState
from jaxesg.models.credit import Credit
from jaxesg.models.credit.rating_class import RatingClass
from jaxesg.models.credit.stepper import ClassState, poisson
from jaxesg.models.inflation import JarrowYildirim
from jaxesg.simulation.market import forward_markets
from jaxesg.simulation.scenarios import certainty_equivalent
from jaxesg.validation.samples import inflation_and_credit_martingales, martingales

RATE = 0.03
TERMS = np.array([1.0, 5.0, 12.0])
# Volatile enough that a wrong convexity or quanto term would show.
REAL = {"a": 0.2, "sigma": 0.03, "index_sigma": 0.1, "rho": 0.6, "lambda_r": -0.1, "lambda_index": 0.15}
BREAK_EVEN = np.array([0.04, 0.025, 0.02])
SAFE = {"kappa": 0.3, "theta": 0.01, "sigma": 0.06, "x0": 0.005, "recovery": 0.5, "lambda1": -0.05}
SPREADS = np.array([0.01, 0.013, 0.015])
RISKY = {"kappa": 0.4, "theta": 0.08, "sigma": 0.2, "x0": 0.05, "recovery": 0.3, "lambda0": -0.004}
ISSUERS, PREMIUM, COMOVEMENT = 10, 0.2, 0.6

ECONOMY = jaxesg.Economy(
    jaxesg.CIR(jaxesg.FlatCurve(RATE), kappa=0.3, theta=0.04, sigma=0.1, x0=0.03, lambda1=-0.05),
    {"real_estate": jaxesg.BlackScholes(sigma=0.15, risk_premium=0.02)},
    jaxesg.Correlation(
        ["rates.1", "real_estate", "inflation.real_rate", "credit"],
        [[1, 0.3, 0.6, 0], [0.3, 1, 0.2, -0.5], [0.6, 0.2, 1, 0.1], [0, -0.5, 0.1, 1]],
    ),
    inflation=JarrowYildirim(break_even=BREAK_EVEN, terms=TERMS, **REAL),
    credit=Credit(
        {
            "A": RatingClass(spreads=SPREADS, terms=TERMS, **SAFE),
            "B": RatingClass(default_premium=PREMIUM, **RISKY),
        },
        comovement=COMOVEMENT,
        issuers=ISSUERS,
    ),
)
SETTINGS = jaxesg.Settings(
    paths=20_000, years=4, steps_per_year=12, terms=tuple(TERMS), sampler="pseudo", seed=1
)


@pytest.fixture(scope="module")
def neutral():
    return jaxesg.simulate(ECONOMY, SETTINGS)


@pytest.fixture(scope="module")
def real_world():
    return jaxesg.simulate(ECONOMY, replace(SETTINGS, measure="real-world"))


@pytest.fixture(scope="module")
def forward():
    return jax.device_get(forward_markets(ECONOMY, np.array(SETTINGS.times), TERMS))


def by_term(market, name):
    return np.stack([market.factors[f"{name}_{term:g}"] for term in TERMS], axis=-1)


def riccati(rating, weight, time, start):
    """E exp(-weight int X), by numerical integration."""

    def slopes(_, y):
        bend = rating["sigma"] ** 2 * y[1] ** 2 / 2
        return [rating["kappa"] * rating["theta"] * y[1], weight - rating["kappa"] * y[1] - bend]

    constant, loading = integrate.solve_ivp(slopes, (0, time), [0, 0], rtol=1e-11, atol=1e-13).y[:, -1]
    return np.exp(-constant - loading * start)


def test_todays_bonds_meet_the_given_break_evens_and_spreads(neutral, forward):
    nominal = np.exp(-RATE * TERMS)
    for name, expected in {
        "real_zcb": nominal * (1 + BREAK_EVEN) ** TERMS,
        "credit_A_zcb": nominal * np.exp(-SPREADS * TERMS),
        "credit_B_zcb": nominal * [riccati(RISKY, 0.7, term, RISKY["x0"]) for term in TERMS],
    }.items():
        np.testing.assert_allclose(by_term(neutral, name)[0, 0], expected, rtol=1e-9)
        np.testing.assert_allclose(by_term(forward, name)[0], expected, rtol=1e-9)
    assert forward.factors["inflation_index"][1] == pytest.approx(1.04)
    assert forward.factors["credit_B_survival"][4] == pytest.approx(riccati(RISKY, 1, 4, RISKY["x0"]))
    assert forward.factors.keys() == neutral.factors.keys() <= neutral.columns().keys()


def test_later_defaultable_bonds_match_quantlib(neutral):
    loss = 1 - RISKY["recovery"]
    model = ql.CoxIngersollRoss(0.01, loss * RISKY["theta"], RISKY["kappa"], RISKY["sigma"] * loss**0.5)
    spreads = neutral.factors["credit_B_spread"][:5, 3]
    expected = [[model.discountBond(3, 3 + term, spread) for term in TERMS] for spread in spreads]
    np.testing.assert_allclose(
        (by_term(neutral, "credit_B_zcb") / neutral.bonds)[:5, 3], expected, 1e-10
    )


def test_index_linked_bonds_on_a_real_curve_match_quantlib():
    model = JarrowYildirim(real_rates=0.01, **REAL)
    see = jax.jit(lambda model, state: model.observer(jaxesg.FlatCurve(RATE), 3.0, TERMS)(state, 0.0))
    series = see(model, RatesState((0.02,), 0.0))
    curve = ql.FlatForward(0, ql.NullCalendar(), np.log(1.01), ql.Actual365Fixed())
    reference = ql.HullWhite(ql.YieldTermStructureHandle(curve), REAL["a"], REAL["sigma"])
    rate = float(series.factors["real_short_rate"])
    expected = [reference.discountBond(3, 3 + term, rate) for term in TERMS]
    np.testing.assert_allclose(series.curves["real_zcb"], expected, rtol=1e-9)


@pytest.mark.parametrize("measure", ["neutral", "real_world"])
def test_every_deflated_asset_is_a_martingale(measure, forward, request):
    scenarios = request.getfixturevalue(measure)
    further = inflation_and_credit_martingales(scenarios, forward)
    assert [series.family for series in further] == ["inflation"] * 4 + ["credit"] * 12
    for series in further + martingales(scenarios, forward, TERMS):
        assert_mean(series.values, 1.0)


def test_a_claim_is_left_out_when_the_set_lacks_its_series(neutral, forward):
    fewer = {name: values for name, values in neutral.factors.items() if "retained" not in name}
    names = [
        one.name
        for one in inflation_and_credit_martingales(replace(neutral, factors=fewer), forward, [5])
    ]
    assert names[:4] == ["inflation_index", "real_zcb_5", "credit_A_survival", "credit_A_tr"]


def test_the_price_index_has_the_variance_and_the_premium_of_its_equation(neutral, real_world):
    a, sigma, own, rho, lambda_r, lambda_index = REAL.values()

    def of_rate(term):
        return sigma * (1 - np.exp(-a * term)) / a

    variance = integrate.quad(lambda t: of_rate(t) ** 2 - 2 * rho * own * of_rate(t) + own**2, 0, 4)[0]
    premium = 4 * own * lambda_index - lambda_r * integrate.quad(of_rate, 0, 4)[0]
    mean = 4 * (np.log(1.04) / 16 + np.log(1.025) * 15 / 16 - RATE) - variance / 2
    for scenarios, expected in ((neutral, mean), (real_world, mean + premium)):
        logs = np.log(scenarios.factors["inflation_index"] / scenarios.cash)[:, 4]
        assert_mean(logs, expected)
        assert_mean((logs - expected) ** 2, variance)


def test_real_world_defaults_come_at_the_real_world_intensity(real_world):
    rating = RISKY | {"theta": RISKY["theta"] + RISKY["lambda0"] / RISKY["kappa"]}
    survival = real_world.factors["credit_B_survival"]
    assert_mean(survival[:, 4], riccati(rating, 1 - PREMIUM, 4, RISKY["x0"]))
    assert (np.diff(survival) <= 0).all()
    defaults = np.log(survival) / np.log(1 - 1 / ISSUERS)
    np.testing.assert_allclose(defaults, defaults.round(), atol=1e-9)


def test_the_drivers_have_the_correlations_given():
    stepper = jax.jit(lambda economy: economy.stepper("euler", 0.01, "risk-neutral"))(ECONOMY)

    def moved(stepper, economy, normals):
        rates, index, real, credit = stepper.step(economy.initial_state(), list(normals), 0.0).models
        return [rates.factors[0], index, real.factors[0], credit["A"].spread, credit["B"].spread]

    loadings = np.array(jax.jit(jax.jacfwd(moved, 2))(stepper, ECONOMY, np.zeros(stepper.normals)))
    loadings /= np.linalg.norm(loadings, axis=1, keepdims=True)
    through_common = np.array([0, -0.5, 0.1]) * COMOVEMENT**0.5
    np.testing.assert_allclose(loadings[0] @ loadings.T, [1, 0.3, 0.6, 0, 0], atol=1e-12)
    np.testing.assert_allclose(loadings[3] @ loadings.T, [*through_common, 1, COMOVEMENT], atol=1e-12)


def test_a_pool_without_limit_loses_its_intensity_and_a_riskless_one_earns_cash():
    credit = Credit({"C": RatingClass(kappa=1, theta=0.05, sigma=0, x0=0.05, recovery=0.4)})
    see = jax.jit(lambda credit, state: credit.observer(2.0, TERMS)(state, 0.1, np.ones(3)).factors)
    series = see(credit, {"C": ClassState(0.03, 0.06, None)})
    expected = {"spread": 0.03, "survival": np.exp(-0.1), "retained": np.exp(-0.06), "tr": np.exp(0.1)}
    assert {name[9:]: float(value) for name, value in series.items()} == pytest.approx(expected)


_poisson = jax.jit(poisson)


@given(mean=st.floats(1e-6, 2000), normal=st.floats(-5, 5))
def test_default_counts_are_poisson_quantiles(mean, normal):
    count, share = float(_poisson(mean, normal)), stats.norm.cdf(normal)
    assert stats.poisson.cdf(count - 1, mean) - 1e-9 <= share <= stats.poisson.cdf(count, mean) + 1e-9


def test_no_intensity_gives_no_default():
    assert _poisson(0.0, 9.0) == 0


def test_parameters_and_states_are_named_by_their_source():
    changes = {
        "credit.B.sigma": 0.1,
        "credit.comovement": 0.2,
        "inflation.sigma": 0.01,
        "rates.x0": 0.02,
    }
    before, after = ECONOMY.parameters(), ECONOMY.with_parameters(changes).parameters()
    differing = {key: after[key].item() for key in before if not np.array_equal(before[key], after[key])}
    assert differing == changes
    leaves = jax.tree.leaves(jax.eval_shape(ECONOMY.initial_state))
    names = ECONOMY.state_names()
    assert len(set(names)) == len(leaves) and all(leaf.shape == () for leaf in leaves)
    assert {name.partition(".")[0] for name in names} == {*ECONOMY.models, "log_density"}


def test_a_fit_of_another_model_keeps_inflation_and_credit():
    fitted, _ = adopt(ECONOMY, "real_estate", {"sigma": 0.2})
    assert fitted.parameters().keys() == ECONOMY.parameters().keys()
    assert fitted.indices["real_estate"].sigma == 0.2


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"correlation": {"drivers": ["credit.BB", "rates"], "matrix": [[1, 0.2], [0.2, 1]]}},
            "correlation.matrix must be 0 for 'rates' and 'credit.BB'.*no closed form",
        ),
        ({"credit.issuers": None}, "credit.issuers must be given, since 'AA' has a default_premium"),
        ({"credit.classes.AA.x0": 0.01}, "AA.spreads .* at 0 years that is 30 bp below"),
        ({"credit.classes.AA.spreads": None}, "AA.terms has no meaning"),
        ({"credit.classes.AA.recovery": 40}, "AA.recovery must lie in"),
        ({"credit.classes": {}}, "at least one rating class"),
        ({"inflation.real_rates": 0.01}, "but not both"),
        ({"inflation.break_even": [2, 2, 2, 2]}, "break_even.* must lie in"),
        ({"inflation.terms": None}, "terms must give the term"),
        ({"inflation.terms": [1, 5, 5, 30]}, "must increase"),
        ({"indices.credit": {"model": "black-scholes", "sigma": 0.1}}, "cannot be named 'credit'"),
        ({"indices.property.kind": "land"}, "kind"),
    ],
)
def test_bad_input_is_refused(changes, message):
    with pytest.raises(jaxesg.InputError, match=message):
        _ = jaxesg.Run.example("full-economy", changes).economy


def test_the_limit_on_a_runs_size_counts_every_series():
    # 3 and 4 bonds; 3 indices x 2; inflation's 2 and 4 bonds; 3 classes x (4 and 4 bonds).
    with pytest.raises(jaxesg.InputError, match="41 dates x 43 series"):
        jaxesg.Run.example("full-economy", {"scenarios.paths": 100_000_000})


@pytest.mark.slow
def test_every_set_of_a_run_has_its_series_in_one_order():
    run = jaxesg.Run.example("full-economy", {"scenarios.paths": 400, "scenarios.years": 6})
    raw = run.simulate()
    forward = certainty_equivalent(run.economy, run.settings)
    for other in (forward, jaxesg.rescale(run.economy, raw)[0]):
        assert list(other.columns()) == list(raw.columns())


@pytest.mark.slow
def test_the_example_is_sound_monthly_for_over_a_century():
    changes = {"scenarios.years": 110, "scenarios.outputs_per_year": 12, "scenarios.paths": 1000}
    run = jaxesg.Run.example("full-economy", changes | {"scenarios.terms": [10]})
    scenarios = run.simulate()
    forward = forward_markets(run.economy, np.array(run.settings.times), np.array([10.0]))
    for series in inflation_and_credit_martingales(scenarios, forward):
        assert_mean(series.values[:, ::120], 1.0, paths_per_draw=2)
    for rating in run.economy.credit.classes:
        assert (scenarios.factors[f"credit_{rating}_spread"] > 0).all()
        assert (np.diff(scenarios.factors[f"credit_{rating}_survival"]) <= 0).all()
