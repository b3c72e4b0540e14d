import jax
import numpy as np
import pytest
import QuantLib as ql  # noqa: N813
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import assert_estimate, finite_difference, heston_economy

import jaxesg
from jaxesg import BondOptions, Economy, IndexOptions, InputError, Quotes, Settings, Swaptions, price
from jaxesg.pricing.swaptions import approximation_warnings

# Expiry, tenor, price by stochastic duration, and the market's Black price.
SWAPTIONS = np.array([
    [5, 2, 0.012259, 0.009992], [10, 2, 0.016279, 0.016396], [15, 2, 0.018019, 0.016622],
    [20, 2, 0.018498, 0.016934], [2, 5, 0.018527, 0.012266], [5, 5, 0.028839, 0.026143],
    [10, 5, 0.038220, 0.038458], [15, 5, 0.042205, 0.040195], [20, 5, 0.043258, 0.038897],
    [2, 10, 0.034279, 0.032024], [5, 10, 0.053074, 0.053676], [10, 10, 0.069676, 0.072602],
    [15, 10, 0.076445, 0.075839], [20, 10, 0.077963, 0.072335],
])  # fmt: skip
EXACT_SWAPTIONS = [0.012258, 0.016278, 0.018018, 0.018497, 0.018526, 0.028835, 0.038213, 0.042198,
                   0.043251, 0.034274, 0.053053, 0.069631, 0.076389, 0.077907]  # fmt: skip
PUTS = IndexOptions(
    "equity", expiry=np.repeat([1, 2, 3, 4, 5], 5), strike=[2500, 2800, 3100, 3500, 3800] * 5, call=False
)
PUT_PRICES = np.ravel([
    [70.038, 145.547, 270.425, 525.400, 773.859], [153.973, 263.843, 414.256, 676.070, 911.391],
    [233.337, 364.550, 530.028, 799.141, 1031.398], [306.312, 452.289, 627.951, 902.765, 1134.168],
    [372.459, 529.076, 711.863, 990.661, 1221.530],
])  # fmt: skip


def test_the_14_swaptions(example):
    quotes = example.quotes["rates"]
    np.testing.assert_array_equal(quotes.instruments.expiry, SWAPTIONS[:, 0])
    np.testing.assert_array_equal(quotes.instruments.tenor, SWAPTIONS[:, 1])
    np.testing.assert_allclose(example.price()["rates"], SWAPTIONS[:, 2], rtol=0, atol=2e-6)
    np.testing.assert_allclose(quotes.prices, SWAPTIONS[:, 3], rtol=0, atol=2e-6)


def test_the_boundary_pricer_gives_the_exact_swaption_prices(example):
    accurate = example.changed({"calibration.rates.pricer": "boundary"})
    np.testing.assert_allclose(accurate.price()["rates"], EXACT_SWAPTIONS, rtol=0, atol=2e-6)
    assert not approximation_warnings(example.economy, example.quotes["rates"].instruments)


def test_a_factor_that_starts_at_zero_defeats_stochastic_duration_but_not_the_boundary_pricer():
    factors = {"kappa": [0.1, 0.8], "theta": [0.05, 0.03], "sigma": [0.08, 0.15], "x0": [0, 0.03]}
    economy = Economy(jaxesg.CIR(jaxesg.FlatCurve(0.02), **factors))
    swaptions = Swaptions(expiry=[2, 5, 5, 5], tenor=10, strike=[0.02, 0.02, -0.01, 0.05])
    simulated = jaxesg.monte_carlo_price(economy, swaptions, Settings(paths=100_000, steps_per_year=12))
    assert_estimate(simulated, price(economy, swaptions.priced_by("boundary")))
    assert 'set pricer = "boundary"' in approximation_warnings(economy, swaptions)[0]


def test_the_25_puts(economy):
    np.testing.assert_allclose(price(economy, PUTS), PUT_PRICES, rtol=0, atol=0.001)


def test_the_call_on_the_ten_year_bond(economy):
    forward = economy.rates.curve.discount(10) / economy.rates.curve.discount(5)
    option = BondOptions(expiry=5, term=5, strike=forward, call=True)
    assert price(economy, option)[0] == pytest.approx(0.02772843, abs=5e-9)


@given(st.floats(0.0, 0.1), st.floats(0.02, 3), st.floats(0.01, 0.6), st.floats(0.6, 1.3))
def test_one_factor_bond_option_matches_the_chi_square_formula(x0, kappa, sigma, moneyness):
    """Cox, Ingersoll and Ross (1985), with or without the Feller condition."""
    theta, expiry, term = 0.04, 2.0, 5.0
    rates = jaxesg.CIR(jaxesg.FlatCurve(0.02), kappa=kappa, theta=theta, sigma=sigma, x0=x0)
    strike = moneyness * np.exp(-0.02 * term)
    highest, at_one = (float(rates.bond(expiry, term, x)) for x in (0.0, 1.0))
    loading = np.log(highest / at_one)
    speed = np.sqrt(kappa**2 + 2 * sigma**2)
    phi, psi = 2 * speed / (sigma**2 * np.expm1(speed * expiry)), (kappa + speed) / sigma**2

    def exercise(scale):
        centre = 2 * phi**2 * x0 * np.exp(speed * expiry) / scale
        return stats.ncx2.cdf(
            2 * scale * np.log(highest / strike) / loading, 4 * kappa * theta / sigma**2, centre
        )

    expected = np.exp(-0.14) * exercise(phi + psi + loading) - strike * np.exp(-0.04) * exercise(
        phi + psi
    )
    option = BondOptions(expiry=expiry, term=term, strike=strike, call=True)
    assert price(Economy(rates), option)[0] == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize(
    ("model", "market", "expiry", "strike", "call", "expected", "tolerance"),
    [
        ((0.04, 1.5, 0.04, 0.3, -0.7), (0.05, 0), 0.02, 100, True, 1.1775156238, 1e-10),
        ((0.007, 0.8, 0.007, 0.1, -0.2), (0, 0), 1 / 365, 200, True, 0.0, 1e-10),
        ((0.04, 0.5, 0.04, 1, -0.9), (0, 0), 10, 70, True, 35.849770, 1e-6),
        ((0.04, 0.5, 0.04, 1, -0.9), (0, 0), 10, 100, True, 13.0846701370, 1e-10),
        ((0.04, 0.5, 0.04, 1, -0.9), (0, 0), 10, 140, True, 0.295774, 1e-6),
        ((0.04, 0.5, 0.04, 1, -0.9), (0, 0), 50, 100, True, 34.1444068999, 1e-10),
        ((0.04, 4, 0.25, 1, -0.5), (0.01, 0.02), 1, 80, True, 26.774758743999, 1e-11),
        ((0.04, 4, 0.25, 1, -0.5), (0.01, 0.02), 1, 80, False, 7.958878113257, 1e-11),
        ((0.04, 1, 0.04, 0, -0.5), (0, 0), 1, 100, True, 7.9655674554, 1e-10),
        ((0, 1, 0, 0.3, -0.5), (0, 0), 1, 90, True, 10.0, 1e-10),
    ],
)
@pytest.mark.slow
def test_heston_hard_cases(model, market, expiry, strike, call, expected, tolerance):
    economy = heston_economy(*model, rate=market[0], dividend_yield=market[1])
    value = price(economy, IndexOptions("equity", expiry=expiry, strike=strike, call=call))[0]
    assert value == pytest.approx(expected, abs=tolerance)
    assert value >= 0


@given(
    st.tuples(st.floats(0.005, 0.3), st.floats(0.1, 8), st.floats(0.005, 0.3), st.floats(0.05, 1.5),
              st.floats(-0.95, 0.6)),
    st.floats(50, 180),
)  # fmt: skip
def test_heston_matches_quantlib(model, strike):
    today = ql.Settings.instance().evaluationDate
    rates, dividends = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, r, ql.Actual365Fixed())) for r in (0.03, 0.01)
    )
    process = ql.HestonProcess(rates, dividends, ql.makeQuoteHandle(100.0), *model)
    option = ql.VanillaOption(
        ql.PlainVanillaPayoff(ql.Option.Put, strike), ql.EuropeanExercise(today + 730)
    )
    option.setPricingEngine(ql.AnalyticHestonEngine(ql.HestonModel(process), 1e-12, 1_000_000))
    economy = heston_economy(*model, rate=0.03, dividend_yield=0.01)
    ours = price(economy, IndexOptions("equity", expiry=2, strike=strike, call=False))[0]
    assert ours == pytest.approx(option.NPV(), abs=1e-7)


def test_swaption_parity_and_intrinsic_value(economy):
    strikes = np.array([-0.02, 0.0, 0.01, 0.06])
    payers, receivers = (Swaptions(expiry=5, tenor=10, strike=strikes, payer=p) for p in (True, False))
    discounts = np.asarray(economy.rates.curve.discount(np.arange(5, 16)))
    swap = discounts[0] - discounts[-1] - strikes * discounts[1:].sum()
    np.testing.assert_allclose(price(economy, payers) - price(economy, receivers), swap, atol=1e-12)
    calm = economy.with_parameters({"rates.sigma": [0, 0, 0]})
    for certain in (calm, Economy(jaxesg.DeterministicRates(economy.rates.curve))):
        np.testing.assert_allclose(price(certain, payers), np.maximum(swap, 0), atol=1e-10)


def test_stochastic_duration_survives_fast_mean_reversion_at_a_long_expiry():
    rates = jaxesg.CIR(jaxesg.FlatCurve(0.05), kappa=2.0, theta=0.05, sigma=0.3, x0=0.05)
    swaption = Swaptions(expiry=30, tenor=10)
    simulated = jaxesg.monte_carlo_price(Economy(rates), swaption, Settings(paths=40_000))
    assert_estimate(simulated, price(Economy(rates), swaption))


@pytest.mark.parametrize(
    "instruments",
    [
        Swaptions(expiry=[2, 10], tenor=[10, 2]),
        Swaptions(expiry=2, tenor=3, strike=0.01, pricer="boundary"),
        IndexOptions("equity", expiry=[1, 5], strike=[2500, 3800], call=[False, True]),
    ],
)
@pytest.mark.slow
def test_price_gradients_match_finite_differences(economy, instruments):
    prices = jax.jit(lambda values: price(economy.with_parameters(values), instruments))
    jacobian = jax.jit(jax.jacrev(prices))
    values = economy.parameters() | {"rates.x0": np.array([0.04, 0.01, 0.02])}
    scale = np.abs(prices(values)).max()
    for name, slope in jacobian(values).items():
        expected = finite_difference(prices, values, name, 1e-3)
        np.testing.assert_allclose(slope, expected, rtol=1e-6, atol=1e-8 * scale, err_msg=name)

    for zeros in (["v0", "x0", "theta"], ["sigma"], ["v0", "x0"]):
        at_zero = {k: v * (k.split(".")[1] not in zeros) for k, v in values.items()}
        assert all(np.isfinite(slope).all() for slope in jacobian(at_zero).values()), zeros
    bumped = (prices(at_zero | {"equity.v0": np.array(1e-7)}) - prices(at_zero)) / 1e-7
    np.testing.assert_allclose(jacobian(at_zero)["equity.v0"], bumped, rtol=1e-5, atol=1e-8)


@pytest.mark.parametrize(("scheme", "steps"), [("qe", 12), ("exact", 12), ("euler", 250)])
@pytest.mark.slow
def test_monte_carlo_puts(economy, scheme, steps):
    settings = Settings(paths=50_000, scheme=scheme, steps_per_year=steps)
    assert_estimate(jaxesg.monte_carlo_price(economy, PUTS, settings), PUT_PRICES)


@pytest.mark.slow
def test_monte_carlo_swaptions_match_the_exact_prices(economy):
    swaptions = Swaptions(expiry=SWAPTIONS[:, 0], tenor=SWAPTIONS[:, 1], payer=False)
    simulated = jaxesg.monte_carlo_price(economy, swaptions, Settings(paths=200_000))
    assert_estimate(simulated, EXACT_SWAPTIONS)
    assert np.all(simulated.se < 0.004 * simulated.value)


def test_monte_carlo_price_is_the_mean_over_the_scenarios(economy):
    settings = Settings(paths=1000, years=1, outputs_per_year=2, chunk=300, terms=(3,))
    paths = jaxesg.simulate(economy, settings)
    pairs = (
        (paths.deflator * np.maximum(0.99 - paths.bonds[..., 0], 0))[:, 1].reshape(-1, 2).mean(axis=1)
    )
    option = BondOptions(expiry=0.5, term=3, strike=0.99, call=False)
    estimate = jaxesg.monte_carlo_price(economy, option, settings)
    np.testing.assert_allclose(np.ravel(estimate), [pairs.mean(), stats.sem(pairs)], rtol=1e-11)
    with pytest.raises(InputError, match="does not fall on one of 4 steps"):
        jaxesg.monte_carlo_price(
            economy, BondOptions(expiry=0.3, term=3, strike=1, call=False), settings
        )


@pytest.mark.slow
def test_pathwise_greeks_match_the_derivatives_of_the_formula(economy):
    options = IndexOptions("equity", expiry=[1, 3], strike=3100, call=[False, True])
    names = ["equity.spot", "equity.v0", "equity.theta", "equity.rho", "rates.sigma"]
    greeks = jaxesg.monte_carlo_greeks(
        economy, options, Settings(paths=40_000, steps_per_year=24), names
    )
    values = {name: economy.parameters()[name] for name in names}
    exact = jax.jacfwd(lambda v: price(economy.with_parameters(v), options))(values)
    for name in names:
        assert_estimate(greeks[name], exact[name])
    assert np.all(greeks["equity.spot"].se < 0.003)


@pytest.mark.slow
def test_greeks_of_exact_steps_are_right_where_smooth_and_refused_where_not():
    economy, call = (
        heston_economy(0.05, 2, 0.04, 0.5, -0.6),
        IndexOptions("equity", expiry=1, strike=100, call=True),
    )
    settings = Settings(paths=40_000, scheme="exact", steps_per_year=12)
    greek = jaxesg.monte_carlo_greeks(economy, call, settings, ["equity.v0"])["equity.v0"]
    assert_estimate(
        greek, jax.jacfwd(lambda v: price(economy.with_parameters({"equity.v0": v}), call))(0.05)
    )
    with pytest.raises(InputError, match="use the scheme 'qe'"):
        jaxesg.monte_carlo_greeks(
            economy.with_parameters({"equity.sigma": 1}), call, settings, ["equity.v0"]
        )


def test_fast_mean_reversion_does_not_inflate_the_simulated_variance():
    call = IndexOptions("equity", expiry=1, strike=100, call=True)
    black_scholes = heston_economy(0.04, 50, 0.04, 0, -0.7)
    assert_estimate(jaxesg.monte_carlo_price(black_scholes, call, Settings(paths=100_000)), 7.9655674554)


def test_gradient_where_hestons_discriminant_is_constant():
    call = IndexOptions("equity", expiry=1, strike=100, call=True)

    def value(values):
        return price(heston_economy(values["v0"], 0.5, 0.04, 1.0, 1.0), call)[0]

    expected = finite_difference(value, {"v0": 0.04}, "v0", 1e-3)
    np.testing.assert_allclose(jax.grad(value)({"v0": 0.04})["v0"], expected, rtol=1e-6)


def test_negative_rates_take_normal_or_shifted_quotes_and_refuse_black():
    economy = Economy(jaxesg.DeterministicRates(jaxesg.FlatCurve(-0.005)))
    payer = Swaptions(expiry=10, tenor=10)
    normal = Quotes.from_volatilities(economy, payer, 0.006, "normal")
    assert normal.prices[0] == pytest.approx(0.0818020004, abs=1e-10)
    shifted = Quotes(payer, normal.prices, "shifted", 0.03)
    implied = float(shifted.volatilities(economy, normal.prices)[0])
    annuity, forward = np.exp(0.005 * np.arange(11, 21)).sum(), np.expm1(-0.005)
    black = ql.blackFormula(ql.Option.Call, forward, forward, implied * 10**0.5, annuity, 0.03)
    assert black == pytest.approx(0.0818020004, abs=1e-10)
    with pytest.raises(InputError, match="use vol_type 'normal'"):
        Quotes.from_volatilities(economy, payer, 0.3, "black")


@given(st.floats(0.1, 1.5), st.floats(0.015, 0.05), st.floats(0.5, 20), st.booleans(), st.booleans())
def test_volatility_formulas_match_quantlib_and_invert(vol, strike, expiry, call, normal):
    vol, formula = (vol * 0.05, ql.bachelierBlackFormula) if normal else (vol + 0.1, ql.blackFormula)
    terms = {"call": call, "vol_type": "normal" if normal else "black"}
    value = jaxesg.price_from_volatility(vol, 0.03, strike, expiry, **terms)
    side = ql.Option.Call if call else ql.Option.Put
    assert value == pytest.approx(formula(side, strike, 0.03, vol * expiry**0.5), abs=1e-15)
    implied = jax.jit(jaxesg.implied_volatility, static_argnames=("call", "vol_type"))
    assert implied(value, 0.03, strike, expiry, **terms) == pytest.approx(vol, rel=1e-6)


@pytest.mark.parametrize("call", [True, False])
def test_black_derivatives_at_the_money(call):
    value, delta = jax.value_and_grad(lambda f: jaxesg.price_from_volatility(0.2, f, 1, 1, call=call))(
        1.0
    )
    assert delta == pytest.approx(stats.norm.cdf(0.1) - (not call))
    slope = jax.grad(lambda p: jaxesg.implied_volatility(p, 1.0, 1.0, 1.0, call=call))(value)
    assert slope == pytest.approx(1 / stats.norm.pdf(0.1))


@pytest.mark.parametrize("value", [9.0, 100.5])
def test_a_price_outside_the_bounds_has_no_volatility(value):
    with pytest.raises(InputError, match="no-arbitrage"):
        jaxesg.implied_volatility(value, 100, 90, 1)
