"""Cheng and Planchet's model. The quoted figures come from a separate implementation of the paper."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from five_factor_levels import Levels, levels_sde
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad, solve_ivp
from scipy.stats import norm
from support import assert_estimate, assert_mean

from jaxesg.errors import InputError, ParameterError
from jaxesg.models.five_factor.model import SMALLEST_DEFLATOR, FiveFactor
from jaxesg.models.five_factor.stepper import FiveFactorSDE
from jaxesg.pricing.claim_values import value_claims
from jaxesg.pricing.claims import Claims
from jaxesg.risk.dispersion import reliable_horizon
from jaxesg.risk.estimate import Moments
from jaxesg.simulation.scenarios import simulate
from jaxesg.simulation.schemes import SCHEMES
from jaxesg.simulation.settings import Settings
from jaxesg.simulation.user_sde import simulate_sde

pytestmark = pytest.mark.slow

BOND = 0.970957220487724
ONE_YEAR = Settings(
    paths=100_000, years=1, steps_per_year=100, terms=(4.0,), measure="real-world", scheme="euler"
)
NEUTRAL_YEAR = replace(ONE_YEAR, measure="risk-neutral")
CENTURY = Settings(paths=2000, years=100, terms=(), measure="real-world", scheme="euler")
OWN_PREMIA = {
    "equity_return": 0.07,
    "default_drift": 0.006,
    "default_reversion": 0.1,
    "convenience_volatility": 0.004,
    "default_volatility": 0.03,
}


def model(**changes):
    return FiveFactor(**FiveFactor.paper_parameters | changes)


def with_rates(equity, default, convenience):
    """A correlation matrix in which the other three factors are linked only through the rates."""
    loadings = np.array([1.0, equity, default, convenience])
    return np.outer(loadings, loadings) + np.diag(1 - loadings**2)


def deflated(scenarios):
    """D, D S, D chi and D gamma at the last date, the last three from 1."""
    factors = scenarios.factors
    series = [scenarios.prices["equity"], factors["default_intensity"], factors["convenience_yield"]]
    growth = np.stack([np.ones(scenarios.paths)] + [one[:, -1] / one[:, 0] for one in series], axis=1)
    return scenarios.deflator[:, -1:] * growth


def riccati_bond(rate, drift, reversion, volatility, term):
    def slopes(_, y):
        return [drift * y[1], 1 - reversion * y[1] - volatility**2 * y[1] ** 2 / 2]

    constant, loading = solve_ivp(slopes, (0, term), [0, 0], "DOP853", rtol=1e-12, atol=1e-14).y[:, -1]
    return np.exp(-constant - loading * rate)


@pytest.fixture(scope="module")
def million():
    return simulate(model(), replace(ONE_YEAR, paths=1_000_000))


class TestClosedForms:
    def test_bond_prices(self):
        prices = model().curve.discount([1, 5, 10])
        np.testing.assert_allclose(prices, [BOND, 0.722751068839, 0.352393519021], rtol=0, atol=1e-11)

    @given(*[st.sampled_from([0.0, 1e-14, 1e-8, 1e-3, 0.04, 0.5, 2.0])] * 2, st.floats(0.01, 30))
    def test_bonds_solve_the_riccati_equation_down_to_zero(self, reversion, volatility, term):
        curve = model(rate_reversion=reversion, rate_volatility=volatility).curve
        expected = riccati_bond(0.02, 0.02, reversion, volatility, term)
        assert curve.discount(term) == pytest.approx(expected, rel=1e-9)

    def test_the_correlation_matrix_and_its_root(self):
        matrix = np.asarray(model().correlation)
        assert np.linalg.det(matrix) == pytest.approx(0.128)
        assert np.linalg.eigvalsh(matrix)[0] == pytest.approx(0.0825018196, abs=1e-9)
        expected = [(1,), (0.6, 0.8), (0.7, -0.4, 0.5916079783), (0.5, 0, -0.4225771274, 0.7559289460)]
        for row, wanted in zip(FiveFactorSDE(model(), 0.01, "real-world").root, expected, strict=True):
            np.testing.assert_allclose(row, wanted, rtol=0, atol=1e-9)

    def test_the_general_deflators_loadings(self):
        general = model(**OWN_PREMIA)
        prices = FiveFactorSDE(general, 0.01, "real-world").risk_prices(general.initial_state())
        rate, theta, chi = 0.02, 0.3, 0.05
        default = (rate * chi - 0.006 + 0.1 * chi) / (0.03 * chi**0.5)
        right = [-theta, (rate - 0.07) / 0.2, default, rate * 0.01 / 0.004]
        loadings = np.linalg.solve(np.linalg.cholesky(general.correlation), right)
        np.testing.assert_allclose(-np.array(prices), loadings, rtol=1e-12)
        k_psi = (rate + theta * 0.2 * 0.6 - 0.07) / (0.2 * 0.8)
        assert -prices[2] == pytest.approx((theta * 0.7 + default + 0.4 * k_psi) / 0.5916079783)

    def test_the_regularity_conditions_leave_only_the_rates_loading(self):
        regular = model(
            equity_return=0.02 + 0.3 * 0.2 * 0.6,
            default_drift=0.02 * 0.05 + 0.01 * 0.7 * 0.3 * 0.05**0.5,
            default_reversion=0.0,
            convenience_yield=-0.01,
            convenience_volatility=0.01 * 0.02 / (0.5 * 0.3),
        )
        prices = FiveFactorSDE(regular, 0.01, "real-world").risk_prices(regular.initial_state())
        np.testing.assert_allclose(prices, [0.3, 0, 0, 0], atol=1e-12)

    def test_the_forward_market_earns_the_forward_rate(self):
        market = jax.jit(FiveFactor.forward_market)(model(), jnp.asarray(1.0), jnp.array([4.0]))
        assert market.deflator == pytest.approx(BOND)
        assert market.bonds[0] == pytest.approx(0.722751068839 / BOND)
        assert market.prices["equity"] == pytest.approx(1 / BOND)
        assert market.factors["default_intensity"] == pytest.approx(0.05 / BOND)

    def test_parameters_can_be_changed_and_differentiated(self):
        def bond(rate):
            return model().with_parameters({"short_rate": rate}).curve.discount(1.0)

        slope = np.diff([riccati_bond(r, 0.02, 0.04, 0.01, 1) for r in (0.0199, 0.0201)])[0] / 2e-4
        assert jax.jit(jax.grad(bond))(0.02) == pytest.approx(slope, rel=1e-7)
        with pytest.raises(ParameterError, match="did you mean 'short_rate'"):
            model().with_parameters({"shortrate": 0.03})


class TestDeflator:
    def test_the_martingales_at_a_million_paths(self, million):
        assert_mean(deflated(million), [BOND, 1, 1, 1], 2)
        assert_mean(million.deflator[:, 1] * million.bonds[:, 1, 0], 0.722751068839, 2)
        put = million.deflator[:, 1] * np.maximum(2 - million.prices["equity"][:, 1], 0)
        assert_mean(put, 0.941949, 2)

    def test_its_spread_and_the_corrected_interval(self, million):
        deflator = million.deflator[:, 1]
        pairs = deflator.reshape(-1, 1250, 2).mean(axis=2)
        assert deflator.std() == pytest.approx(0.324, abs=1e-3)
        assert pairs.std() == pytest.approx(0.072, abs=1e-3)
        half_widths = 1.962 * pairs.std(axis=1, ddof=1) / 1250**0.5
        assert half_widths.mean() == pytest.approx(0.0040, abs=1e-4)
        misses = np.abs(pairs.mean(axis=1) - BOND)
        assert_mean(1.0 * (misses < half_widths), 0.95)
        assert np.mean(misses < 0.00018) < 0.2  # the printed half-width

    @pytest.mark.parametrize("scheme", ["milstein", "weak2"])
    def test_the_martingales_of_the_other_schemes(self, scheme):
        assert_mean(deflated(simulate(model(), replace(ONE_YEAR, scheme=scheme))), [BOND, 1, 1, 1], 2)

    def test_the_general_deflator_prices_factors_that_follow_their_own_drifts(self):
        scenarios = simulate(model(**OWN_PREMIA), ONE_YEAR)
        assert_mean(deflated(scenarios), [BOND, 1, 1, 1], 2)
        assert_mean(scenarios.prices["equity"][:, 1] / np.exp(0.07), 1.0, 2)
        # Antithetic pairs would hide the noise and leave only the bias of the step.
        factors = {name: values[::2, 1] for name, values in scenarios.factors.items()}
        assert_mean(factors["default_intensity"], 0.06 - 0.01 * np.exp(-0.1))
        assert_mean((factors["convenience_yield"] - 0.01) ** 2, 0.004**2)

    def test_both_measures_give_the_same_prices(self):
        def calls(settings):
            scenarios = simulate(model(**OWN_PREMIA), settings)
            growth = deflated(scenarios)[:, 1:] / scenarios.deflator[:, 1:]
            return scenarios.deflator[:, 1:] * np.maximum(growth - 1, 0)

        assert_mean(calls(ONE_YEAR) - calls(NEUTRAL_YEAR), 0.0, 2)

    @pytest.mark.parametrize("links", [(1, 1, 1), (-1, 1, -1), (0, -1, 0.5)])
    def test_perfect_correlations(self, links):
        scenarios = simulate(model(correlation=with_rates(*links)), ONE_YEAR)
        assert_mean(deflated(scenarios), [BOND, 1, 1, 1], 2)

    @pytest.mark.parametrize("reversion", [0.0, 1e-12, 3.0])
    @pytest.mark.parametrize("scheme", ["euler", "weak2"])
    def test_without_volatility_cash_earns_the_curve(self, scheme, reversion):
        still = {f"{name}_volatility": 0.0 for name in ("rate", "risk_price", "equity", "default")}
        settings = replace(ONE_YEAR, paths=2, scheme=scheme)
        scenarios = simulate(model(**still, rate_reversion=reversion), settings)
        growth = 1 / riccati_bond(0.02, 0.02, reversion, 0.0, 1)
        np.testing.assert_allclose(
            [scenarios.cash[:, 1], scenarios.prices["equity"][:, 1]], growth, 1e-11
        )

    @given(*[st.sampled_from([0.0, 1e-9, 0.3])] * 4, st.sampled_from([1e-9, 1e-3, 0.3]))
    def test_it_is_finite_and_positive_near_zero(self, rate, volatility, drift, intensity, theta):
        economy = model(
            short_rate=rate,
            rate_volatility=volatility,
            rate_drift=drift,
            default_intensity=intensity,
            default_volatility=volatility,
            risk_price=theta,
        )
        scenarios = simulate(economy, replace(ONE_YEAR, paths=200, scheme="weak2"))
        assert all(np.isfinite(column).all() for column in scenarios.columns().values())
        assert (scenarios.deflator > 0).all()

    def test_it_stays_positive_for_a_century(self):
        scenarios = simulate(model(), CENTURY)
        logs = scenarios.factors["log_deflator"]
        assert scenarios.deflator.min() > SMALLEST_DEFLATOR
        np.testing.assert_allclose(np.log(scenarios.deflator), logs, atol=1e-12)
        deflated_stock = logs[::2, 15] + np.log(scenarios.prices["equity"][::2, 15])
        assert_mean((deflated_stock - deflated_stock.mean()) ** 2, 4.9)

    def test_beyond_float64_it_is_rounded_up_and_its_log_stays_exact(self):
        scenarios = simulate(model(risk_price=5.0, rate_volatility=0.0), CENTURY)
        assert (scenarios.deflator[:, -1] == SMALLEST_DEFLATOR).all()
        expected = np.log(riccati_bond(0.02, 0.02, 0.04, 0.0, 100)) - 5.0**2 * 100 / 2
        assert_mean(scenarios.factors["log_deflator"][::2, -1], expected)

    def test_the_growth_optimal_stock_is_the_deflators_inverse(self):
        scenarios = simulate(model(growth_optimal_equity=True), CENTURY)
        np.testing.assert_allclose(scenarios.deflator * scenarios.prices["equity"], 1.0, rtol=1e-10)


class TestTableOne:
    @pytest.mark.parametrize(
        ("scheme", "ratio"), [("euler", 0.99990329), ("milstein", 0.99990329), ("weak2", 0.99999998)]
    )
    def test_the_means_and_the_stepped_bond(self, scheme, ratio):
        last = Levels(*simulate_sde(levels_sde(model(), 1.0), replace(ONE_YEAR, scheme=scheme))[:, 1].T)
        assert_mean(last.deflator, BOND, 2)
        assert_mean(last.deflator * last.convenience_yield, 0.01, 2)
        assert np.average(last.bond, weights=last.deflator) == pytest.approx(ratio, abs=1e-6)

    def test_milsteins_cross_terms_give_the_stock_strong_order_one(self):
        zeros = dict.fromkeys(
            ["short_rate", "rate_drift", "risk_price_drift", "risk_price_volatility"], 0
        )
        sde = levels_sde(model(**zeros, risk_price=1e-12), 1.0)
        step = jax.jit(SCHEMES["milstein"].step)
        for steps, error in [(10, 3.4e-4), (40, 8.3e-5), (160, 2.1e-5)]:
            normals = np.random.default_rng(1).standard_normal((steps, 2, 10_000))
            scheme = SCHEMES["milstein"](sde, 1 / steps)
            state = tuple(np.full(10_000, start) for start in np.asarray(sde.start))
            for rates, own in normals:
                state = step(scheme, state, (rates, own, 0.0, 0.0, 0.0), 0.0)
            driver = np.array([0.6, 0.8]) @ normals.sum(axis=0) / steps**0.5
            misses = Levels(*state).equity - np.exp(0.2 * driver - 0.02)
            # Two printed digits, and a standard error of about 1%.
            assert np.sqrt(np.mean(misses**2)) == pytest.approx(error, rel=0.06)


class TestClaims:
    def test_the_papers_claims(self):
        values = value_claims(model(), Claims(maturity=1), ONE_YEAR)
        assert_estimate(values.zero_bond, BOND)
        assert_estimate(values.equity, 1.0)
        assert_estimate(values.put, 0.941949)
        parts = [values.equity.value, values.zero_bond.value, values.corporate_bond.value]
        assert values.portfolio.value == pytest.approx(np.dot([0.15, 0.65, 0.2], parts))
        assert values.closed_forms == pytest.approx(
            {"zero_bond": BOND, "equity": 1.0, "best_estimate": BOND}
        )
        assert values.zero_bond.se == pytest.approx(0.072 / 50_000**0.5, rel=0.05)
        assert (values.paths, values.warnings) == (100_000, ())

    def test_values_are_those_of_the_scenarios_whatever_the_last_chunk(self, million):
        values = value_claims(model(), Claims(maturity=1), replace(ONE_YEAR, paths=3001))
        assert values.zero_bond.value == pytest.approx(million.deflator[:3000, 1].mean(), rel=1e-12)

    @pytest.mark.parametrize(("coupon", "loss"), [(0.1, 0.5), (0.0, 1.0), (0.5, 1.0), (0.0, 0.0)])
    def test_the_corporate_bond_with_independent_factors(self, coupon, loss):
        economy = model(correlation=with_rates(0.6, 0, 0), convenience_volatility=0.0)
        claims = Claims(maturity=1, coupon=coupon, loss_given_default=loss)
        settings = replace(NEUTRAL_YEAR, paths=10_000, scheme="weak2")
        bond = value_claims(economy, claims, settings).corporate_bond
        expected = 0.913806 + 0.957876 * coupon + 0.048519 * (1 - loss)
        assert bond.value == pytest.approx(expected, abs=4 * bond.se + 2e-5)

    def test_with_certain_rates_the_put_is_black_scholes_and_the_bond_an_integral(self):
        flat = {"rate_volatility": 0.0, "rate_drift": 0.02 * 0.04, "default_volatility": 0.0}
        economy = model(**flat, convenience_volatility=0.0)
        claims = Claims(maturity=1, put_strike=1.1)
        values = value_claims(economy, claims, replace(NEUTRAL_YEAR, paths=20_000, scheme="weak2"))
        d = (np.log(1 / 1.1) + 0.02) / 0.2 + 0.1
        assert_estimate(values.put, 1.1 * np.exp(-0.02) * norm.cdf(0.2 - d) - norm.cdf(-d))

        def surviving(time):
            return np.exp(-0.03 * time - 0.05 * np.expm1(0.02 * time) / 0.02)

        income, _ = quad(lambda t: (0.1 + 0.5 * 0.05 * np.exp(0.02 * t)) * surviving(t), 0, 1)
        assert values.corporate_bond.value == pytest.approx(income + surviving(1), abs=1e-7)

    def test_the_savings_contract(self):
        calm = model(risk_price=0.1, risk_price_drift=0.001)
        settings = replace(CENTURY, paths=20_000, steps_per_year=12)
        fixed = value_claims(calm, Claims(maturity=15, savings=100, guaranteed_rate=0.03), settings)
        years = np.arange(1, 16)
        bonds = np.array([riccati_bond(0.02, 0.02, 0.04, 0.01, year) for year in years])
        expected = 100 * np.mean(np.exp(0.03 * years) * bonds)
        assert fixed.closed_forms["best_estimate"] == pytest.approx(expected)
        assert_estimate(fixed.best_estimate, expected)
        # An account that earns the short rate is worth its balance, whenever it is paid.
        floating = value_claims(calm, Claims(maturity=15, savings=100, participation=1), settings)
        assert_estimate(floating.best_estimate, 100.0)
        assert "best_estimate" not in floating.closed_forms
        assert not fixed.warnings

    def test_a_dispersed_deflator_is_warned_of(self):
        settings = replace(CENTURY, paths=10_000, steps_per_year=12)
        deflator, stock = value_claims(model(), Claims(maturity=15), settings).warnings
        assert "deflator is too dispersed after year 8 for a mean of 10,000 paths" in deflator
        assert "the deflated stock" in stock

    def test_the_reliable_horizon(self):
        def horizon(paths, variances):
            zeros = np.zeros(len(variances))
            return reliable_horizon(
                Moments(paths, zeros, np.array(variances) * (paths - 1), zeros), [0, 1, 2]
            )

        assert horizon(10_000, [0, 2.2, 2.3]) == 1
        assert horizon(1_000_000, [0, 2.2, 2.3]) == 2
        assert horizon(10_000, [0, 9, 0]) == 0
        assert horizon(4, [0, 0, 0]) == 2


class TestRefusals:
    @pytest.mark.parametrize(
        ("changes", "message"),
        [
            ({"correlation": with_rates(0.6, 0, 0)}, "convenience_volatility must be given when the c"),
            ({"risk_price": 0}, "convenience_volatility must be given when risk_price is 0"),
            ({"risk_price_volatility": 0.5}, "convenience_volatility must be given when the price"),
            ({"correlation": 1.9 * np.eye(4) - 0.9}, "correlation is not positive.*nearest valid"),
            ({"correlation": np.eye(3)}, "correlation must have 4 rows"),
            ({"rate_volatility": -0.01}, "rate_volatility must lie in"),
            ({"short_rate": float("nan")}, "short_rate must be finite"),
            ({"default_drift": 0.01}, "default_reversion must be given"),
            ({"default_reversion": 0.01}, "default_drift must be given"),
            (OWN_PREMIA | {"default_intensity": 0}, "default_intensity must be above 0"),
            ({"equity_return": 0.05, "equity_volatility": 0}, "equity_return allows an arbitrage"),
            ({"equity_return": 0.05, "correlation": with_rates(1, 0, 0.5)}, "equity_return allows an"),
            ({"equity_return": 0.05, "growth_optimal_equity": True}, "equity_return cannot be given"),
            ({"growth_optimal_equity": "no"}, "growth_optimal_equity must be true or false"),
        ],
    )
    def test_of_a_model(self, changes, message):
        with pytest.raises(ParameterError, match=message):
            model(**changes)

    @pytest.mark.parametrize(
        "change", [{"maturity": 0}, {"maturity": 1.5}, {"coupon": 5}, {"portfolio": [0.5, 0.5]}]
    )
    def test_of_claims(self, change):
        with pytest.raises(ParameterError, match=next(iter(change))):
            Claims(**{"maturity": 1} | change)

    def test_of_a_scheme_or_a_step(self):
        with pytest.raises(ParameterError, match="scheme cannot be 'qe'"):
            simulate(model(), replace(CENTURY, scheme="qe"))
        with pytest.raises(InputError, match="explodes"):
            simulate(model(risk_price_reversion=10), CENTURY)

    def test_of_a_stock_that_overflows(self):
        with pytest.raises(InputError, match="overflowed"):
            simulate(model(growth_optimal_equity=True, risk_price=5.0), CENTURY)
