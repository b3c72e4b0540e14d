"""Models that are written outside the package, from quotes to an SCR, against built-in twins."""

from dataclasses import replace
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pytest
from own_models import SchoebelZhu, Vasicek
from scipy.stats import norm
from support import assert_estimate, new_business

import jaxesg
from jaxesg import Economy, Estimate, InputError, Settings
from jaxesg.calibration.history.indices import estimate_index
from jaxesg.calibration.history.rates import estimate_rates

CURVE = jaxesg.FlatCurve(0.02)
LINK = jaxesg.Correlation(["rates", "equity"], [[1.0, 0.3], [0.3, 1.0]])
SWAPTIONS = jaxesg.Swaptions(expiry=[1, 3, 5], tenor=[2, 10, 5])
OPTIONS = jaxesg.IndexOptions("equity", expiry=[1, 2, 2], strike=[100, 85, 120], call=[1, 0, 1])


def own(kappa=0.3, sigma=0.005, v0=0.3):
    """With `kappa` and `eta` at 0 the index's volatility stays at `v0`."""
    index = SchoebelZhu(v0=v0, kappa=0, theta=0.2, eta=0, rho=0, sharpe_ratio=0.25, spot=100)
    return Economy(Vasicek(CURVE, kappa=kappa, sigma=sigma, risk_price=-0.2), {"equity": index}, LINK)


def built_in(kappa=0.1, sigma=0.01, v0=0.2):
    """The same law: Vasicek's model with a shift is Hull and White's."""
    index = jaxesg.BlackScholes(sigma=v0, risk_premium=0.25 * v0, spot=100)
    return Economy(jaxesg.HullWhite(CURVE, a=kappa, sigma=sigma, lambda_r=-0.2), {"equity": index}, LINK)


def quotes(instruments):
    return jaxesg.Quotes(instruments, jaxesg.price(built_in(), instruments), "normal")


@pytest.fixture(scope="module")
def fits():
    settings = Settings(paths=8192, seed=1)
    rates = jaxesg.calibrate_by_simulation(own(), quotes(SWAPTIONS), settings)
    held = ["theta", "eta", "rho"]
    return rates, jaxesg.calibrate_by_simulation(rates.economy, quotes(OPTIONS), settings, fixed=held)


@pytest.fixture(scope="module")
def fitted(fits):
    return fits[1].economy


@pytest.fixture(scope="module")
def twin(fitted):
    return built_in(fitted.rates.kappa, fitted.rates.sigma, fitted.indices["equity"].v0)


@pytest.mark.slow
def test_calibration_finds_the_parameters_behind_the_quotes(fits):
    for fit, true in zip(fits, [{"kappa": 0.1, "sigma": 0.01}, {"v0": 0.2}], strict=True):
        assert fit.converged
        for name, value in true.items():
            assert_estimate(Estimate(fit.parameters[name], fit.parameters_se[name]), value)
            assert fit.parameters_se[name] < 0.1 * value


@pytest.mark.parametrize("measure", ["risk-neutral", "real-world"])
def test_they_validate_under_both_measures(fitted, measure):
    result = jaxesg.validate(fitted, Settings(paths=8192, years=5, measure=measure), [SWAPTIONS])
    assert result.passed
    assert any("swaptions that have no formula" in note for note in result.skipped)


def test_validation_finds_a_bond_formula_that_contradicts_the_drift():
    class Wrong(Vasicek):
        def drift(self, time, x):
            return [self.kappa * (0.01 - x[0])]

    economy = Economy(Wrong(CURVE, kappa=0.1, sigma=0.01))
    with pytest.warns(UserWarning, match=r"Wrong\.log_bond does not agree .* up to 0\.94% a year"):
        assert not jaxesg.validate(economy, Settings(paths=8192, years=5)).passed


def test_the_shift_undoes_any_start_of_the_factor():
    class Raised(Vasicek):
        def initial_factors(self):
            return [0.03]

    rates = Raised(CURVE, kappa=0.1, sigma=0.01)
    start = rates.initial_state()
    decayed = start._replace(factors=(0.03 * np.exp(-0.2),), integral=0.3 * -np.expm1(-0.2))
    hull_white, at = built_in().rates, (jnp.asarray(2.0), jnp.array([1.0, 10.0]))
    expected = hull_white.observer(*at)(hull_white.initial_state())
    for ours, theirs in zip(rates.observer(*at)(decayed), expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-10)


def test_their_scenarios_are_exported_and_read_back(fitted, tmp_path):
    scenarios = jaxesg.simulate(fitted, Settings(paths=200, years=2))
    jaxesg.write_scenarios(scenarios, {"parquet": tmp_path / "own.parquet"})
    back = jaxesg.read_scenarios(tmp_path / "own.parquet")
    np.testing.assert_array_equal(back.bonds, scenarios.bonds)
    np.testing.assert_array_equal(back.prices["equity"], scenarios.prices["equity"])
    np.testing.assert_allclose(back.bonds[0, 0], CURVE.discount(np.array([1.0, 5.0, 10.0])))


@pytest.mark.slow
def test_the_insurer_has_the_own_funds_and_the_scr_of_the_built_in_twin(fitted, twin):
    method, settings = jaxesg.Nested(outer=8192, inner=16), Settings(paths=8192)
    ours, theirs = (jaxesg.scr(one, new_business(10_000), settings, method) for one in (fitted, twin))
    for a, b in ((ours.own_funds, theirs.own_funds), (ours.scr, theirs.scr)):
        assert_estimate(Estimate(a.value, np.hypot(a.se, b.se)), b.value)
        assert a.se < 0.05 * b.value


def test_a_stochastic_volatility_has_the_option_prices_of_its_heston_twin():
    """At theta = 0 the squared volatility is Heston's variance (Schoebel and Zhu 1999)."""
    index = SchoebelZhu(v0=0.25, kappa=0.5, theta=0, eta=0.2, rho=-0.7, spot=100, dividend_yield=0.01)
    heston = jaxesg.Heston(
        v0=0.0625, kappa=1, theta=0.04, sigma=0.4, rho=-0.7, spot=100, dividend_yield=0.01
    )
    ours, theirs = (Economy(jaxesg.DeterministicRates(CURVE), {"equity": i}) for i in (index, heston))
    found = jaxesg.monte_carlo_price(ours, OPTIONS, Settings(paths=40_000, steps_per_year=96))
    assert_estimate(found, jaxesg.price(theirs, OPTIONS))


def test_stresses_follow_the_models_own_rules():
    stress = jaxesg.Stress(
        volatility_factor={"rates": 2, "equity": 1.5}, level_factor={"equity": 0.6}, curve_shift=0.01
    )
    stressed = stress.apply(own())
    changed = {
        name: stressed.parameters()[name].item() for name in ("rates.sigma", "equity.v0", "equity.spot")
    }
    assert changed == pytest.approx({"rates.sigma": 0.01, "equity.v0": 0.45, "equity.spot": 60})
    assert stressed.curve.discount(1.0) == pytest.approx(1 / (1 / CURVE.discount(1.0) + 0.01))


class Bare(jaxesg.AbstractDiffusionIndex):
    sigma: float
    driver_names = ("",)

    def volatility(self, time, excess, x):
        return [self.sigma]


class WithFormula(Bare):
    ranges = (jaxesg.Range("sigma", 0.01, 1.0, (0.1, 0.4)),)

    def formulas(self):
        return jaxesg.IndexFormulas(
            lambda power, expiry: power * (power - 1) * self.sigma**2 * expiry / 2
        )


def with_index(index):
    return Economy(jaxesg.DeterministicRates(CURVE), {"equity": index})


def test_an_index_is_calibrated_by_a_formula_of_its_own():
    start = with_index(WithFormula(sigma=0.4, spot=100))
    market = jaxesg.Quotes.from_volatilities(start, OPTIONS, [0.17] * 3)
    assert jaxesg.calibrate(start, market, starts=1).parameters["sigma"] == pytest.approx(0.17)


class TooFewDrivers(Bare):
    driver_names = ("", "other")


class PriceForLog(Vasicek):
    def log_bond(self, time, term, x):
        return jnp.exp(super().log_bond(time, term, x))


class HiddenVariance(Bare):
    def initial_factors(self):
        return [0.04]

    def formulas(self):
        return jaxesg.IndexFormulas(log_moment_from=lambda variance, power, expiry: variance)


def test_puts_are_not_replicated_from_a_variance_that_the_state_does_not_name():
    assert with_index(HiddenVariance(sigma=0.2)).affine_rates("equity") is None
    assert built_in().affine_rates("equity") is not None


BARE = with_index(Bare(sigma=0.2))
UNDER_VASICEK = Economy(own().rates, built_in().indices)
BONDS = jaxesg.BondOptions(expiry=1, term=5, strike=0.9, call=True)
YEARS = np.arange(30.0)
REFUSALS = {
    "Vasicek has no formula for swaptions": lambda: jaxesg.calibrate(own(), quotes(SWAPTIONS)),
    "Vasicek has no formula for options on bonds": lambda: jaxesg.price(own(), BONDS),
    "Vasicek has no formula for options on an index": lambda: jaxesg.price(UNDER_VASICEK, OPTIONS),
    "SchoebelZhu has no formula for options on 'equity'": lambda: jaxesg.price(own(), OPTIONS),
    "Bare has no parameters to calibrate": lambda: jaxesg.calibrate(BARE, quotes(OPTIONS)),
    "Bare has no estimator": lambda: estimate_index(Bare(sigma=0.2), YEARS, np.sin(YEARS[1:])),
    "Vasicek has no estimator": lambda: estimate_rates(own().rates, YEARS, [1, 5], np.zeros((30, 2))),
    "volatility_factor.equity cannot apply": lambda: jaxesg.Stress(
        volatility_factor={"equity": 2}
    ).apply(BARE),
    "needs black-scholes indices": lambda: jaxesg.return_moments(UNDER_VASICEK, "equity", 1.0),
    "TooFewDrivers has 0 factors and 2 drivers": lambda: jaxesg.simulate(
        with_index(TooFewDrivers(sigma=0.2)), Settings()
    ),
    "log_bond must be 0 at term 0": lambda: jaxesg.simulate(
        Economy(PriceForLog(CURVE, kappa=0.1, sigma=0.01)), Settings()
    ),
    "this scheme explodes .* here it is 2.5": lambda: jaxesg.simulate(
        Economy(Vasicek(CURVE, kappa=2.5, sigma=0.01)), Settings(steps_per_year=1)
    ),
    "sigma must be finite": lambda: Bare(sigma=np.nan),
    "spot must be greater than 0": lambda: Bare(sigma=0.2, spot=-1),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_what_a_model_lacks_is_refused_by_name(message):
    with pytest.raises(InputError, match=message):
        REFUSALS[message]()


MATURITIES = np.arange(17.0)


class Bonds(NamedTuple):
    """For each whole maturity, the log of the deflated bond over its price today."""

    log_growth: jnp.ndarray


class ForwardStepper(jaxesg.AbstractModelStepper):
    deviation: jnp.ndarray
    price: jnp.ndarray
    normals = drivers = property(lambda _: 1)

    def step(self, state, normals, time):
        exposure = self.deviation * jnp.maximum(MATURITIES - jnp.floor(time + 1e-9) - 1, 0)
        return Bonds(state.log_growth - exposure * (normals[0] + self.price + exposure / 2))

    def risk_prices(self, state):
        return [self.price]


class ForwardObserver(eqx.Module):
    dates: jnp.ndarray
    log_discounts: jnp.ndarray

    def __call__(self, state):
        logs = self.log_discounts + jnp.interp(self.dates, MATURITIES, state.log_growth)
        return -logs[0], logs[0] - logs[1], jnp.exp(logs[2:] - logs[0])


class Forwards(jaxesg.AbstractRates):
    """Normal yearly forward rates that move in parallel until they fix: Ho and Lee's bonds."""

    curve: jaxesg.FlatCurve
    sigma: jnp.ndarray = eqx.field(converter=jnp.asarray)

    schemes, driver_names = ("exact",), ("",)
    ranges = (jaxesg.Range("sigma", 1e-4, 0.1, (0.003, 0.02)),)

    def initial_state(self):
        return Bonds(jnp.zeros(len(MATURITIES)))

    def stepper(self, scheme, length, measure):
        price = jnp.asarray(0.2 * (measure == "real-world"))
        return ForwardStepper(self.sigma * length**0.5, price * length**0.5)

    def observer(self, time, terms):
        dates = time + jnp.append(jnp.array([0.0, 1.0]), terms)
        return ForwardObserver(dates, jnp.log(self.curve.discount(dates)))

    def risk_factors(self, state):
        return {"level": -state.log_growth[11] / 10}

    def formulas(self, approximate=False):
        def receivers(legs):
            normals = np.linspace(-8, 8, 4001)
            deviations = self.sigma * jnp.outer(jnp.sqrt(legs.expiry), legs.terms)[..., None]
            growth = jnp.exp(-deviations * (normals[None, None] + deviations / 2))
            gains = jnp.einsum("st,stn->sn", legs.values, growth) - legs.strike[:, None]
            return jnp.maximum(gains, 0) @ (norm.pdf(normals) * (normals[1] - normals[0]))

        return jaxesg.RatesFormulas(receivers)


class ZeroBond(jaxesg.AbstractLiability):
    """Shareholders are paid 100 after five years."""

    years, assets = 5, 100.0

    def start(self, market):
        return ()

    def step(self, state, year, market):
        return (), jaxesg.CashFlows(jnp.where(year == 5, 100.0, 0.0), *jnp.zeros(4))


@pytest.mark.slow
def test_own_funds_are_differentiated_through_the_shift():
    found = jaxesg.sensitivities(Economy(own().rates), ZeroBond(), Settings(paths=2048))
    assert_estimate(found.parallel, -5 * 100 * CURVE.discount(6.0))
    assert_estimate(found.parameters["rates.sigma"], 0.0)


@pytest.mark.slow
def test_a_model_whose_state_is_a_curve_goes_from_quotes_to_its_exact_scr():
    ho_lee = Economy(jaxesg.HullWhite(CURVE, a=0, sigma=0.01))
    market = jaxesg.Quotes(SWAPTIONS, jaxesg.price(ho_lee, SWAPTIONS), "normal")
    economy = jaxesg.calibrate(Economy(Forwards(CURVE, 0.005)), market, starts=1).economy
    assert economy.rates.sigma == pytest.approx(0.01, rel=1e-5)

    settings = Settings(paths=8192, years=5, steps_per_year=1)
    result = jaxesg.validate(economy, replace(settings, measure="real-world"), [SWAPTIONS])
    assert result.passed
    assert sum(check.family == "swaptions" for check in result.checks) == len(SWAPTIONS)

    # After a year the bond has four years left, so its log has a deviation of 4 sigma.
    found = jaxesg.scr(economy, ZeroBond(), settings, jaxesg.LSMC(fitting_points=2000, outer=50_000))
    exact = 100 * CURVE.discount(5.0) * -np.expm1(-0.04 * (norm.ppf(0.995) + 0.2 + 0.02))
    assert_estimate(found.scr, exact)
    assert found.scr.se < 0.02 * exact
    assert "rates.level" in found.details["terms"]


def test_a_vector_state_needs_risk_factors_of_its_own():
    class Undescribed(Forwards):
        risk_factors = jaxesg.AbstractRates.risk_factors

    with pytest.raises(InputError, match="Undescribed has no `risk_factors`"):
        jaxesg.scr(
            Economy(Undescribed(CURVE, 0.01)),
            ZeroBond(),
            Settings(paths=8192, years=5, steps_per_year=1),
        )
