"""Validation where means are too dispersed to test, and its bands, tolerance and plausibility."""

from dataclasses import replace

import equinox as eqx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jaxesg
from jaxesg import Economy, FlatCurve, HullWhite, Settings, ValidationLimits, simulate, validate
from jaxesg.risk.dispersion import tail_variance
from jaxesg.risk.estimate import Moments
from jaxesg.validation.plausibility import ExcursionCount

A, SIGMA, RATE = 0.01, 0.01, 0.05
ECONOMY = Economy(HullWhite(FlatCurve(RATE), a=A, sigma=SIGMA))
CENTURY = Settings(paths=1000, years=100, steps_per_year=1)
YEARS = np.arange(101)
GROWTH = -np.expm1(-A * YEARS) / A
# Of the short rate and of its integral: Brigo and Mercurio (2006), section 3.3.
RATE_VARIANCE = SIGMA**2 * -np.expm1(-2 * A * YEARS) / (2 * A)
LOG_VARIANCE = (SIGMA**2 * (YEARS - 2 * GROWTH) + RATE_VARIANCE) / A**2


@pytest.fixture(scope="module")
def century():
    return simulate(ECONOMY, CENTURY)


@pytest.fixture(scope="module")
def found(century):
    return validate(ECONOMY, century)


def with_deflator(scenarios, factor):
    return eqx.tree_at(lambda s: s.deflator, scenarios, scenarios.deflator * factor)


def failing(validation):
    return {check.family for check in validation.checks if not check.passed}


@pytest.mark.slow
def test_correct_sets_fail_as_rarely_as_stated():
    sets = (simulate(ECONOMY, replace(CENTURY, seed=seed)) for seed in range(40))
    assert sum(not validate(ECONOMY, one).passed for one in sets) <= stats.binom.ppf(0.999, 40, 0.01)


@pytest.mark.slow
def test_sobol_sets_fail_about_as_often_as_stated():
    settings = Settings(paths=1024, years=20, steps_per_year=1, sampler="sobol", replicate_paths=256)
    p_values = [validate(ECONOMY, replace(settings, seed=seed)).p_value for seed in range(100)]
    low, high = stats.binom.interval(0.998, 100, 0.2)
    assert low <= np.sum(np.array(p_values) < 0.2) <= high


def test_dispersed_dates_are_named_and_leave_the_largest_error(century, found):
    untested = {one.name: one for one in found.untested}
    first = int(untested["deflator"].times[0])
    assert untested["deflator"].times == list(range(first, 101))
    assert np.exp(1.5 * LOG_VARIANCE[first]) / np.sqrt(1000) == pytest.approx(0.3, rel=0.5)
    assert untested["zcb_10"].times[0] < first
    errors = np.abs(century.deflator.mean(axis=0) * np.exp(RATE * YEARS) - 1)
    assert untested["deflator"].max_error == pytest.approx(errors[first:].max())
    assert max(check.time for check in found.checks if check.family == "deflator") == first - 1
    assert found.passed and errors[:first].max() <= found.max_error < errors[first:].max()
    assert "too dispersed" in found.skipped[0]


def test_a_stored_set_has_the_same_untested_dates(century, found):
    stored = jaxesg.validate_stored(century, FlatCurve(RATE))
    own = {one.name: one.times for one in stored.untested}
    assert stored.passed and all(own[one.name] == one.times for one in found.untested)
    assert not stored.plausible and not stored.within_tolerance


def test_a_date_without_a_price_does_not_end_the_tests(century):
    stored = jaxesg.validate_stored(century)
    assert [check.time for check in stored.checks if check.name == "deflator"] == [0, 1, 5, 10]
    assert stored.passed and not stored.untested


def test_errors_at_untested_dates_fail_the_returns(century):
    drifting = with_deflator(century, np.exp(1e-4 * np.maximum(YEARS - 70, 0)))
    assert "yearly returns" in failing(validate(ECONOMY, drifting))
    shocks = 0.3 * np.random.default_rng(0).standard_normal((1000, 101)) - 0.3**2 / 2
    gold = np.exp(np.cumsum(shocks * (YEARS > 0), axis=1)) * century.cash
    # An error that is taken back a year later hardly moves the mean return.
    for error, families in ((1.0, set()), (1.1, {"period returns"})):
        held = replace(century, total_returns={"gold": gold * np.where(YEARS == 80, error, 1.0)})
        assert failing(jaxesg.validate_stored(held, FlatCurve(RATE))) == families


def test_a_set_without_returns_cannot_hide_behind_its_dispersion(century):
    bare = replace(century, cash=None, bonds=century.bonds[..., :0], settings=replace(CENTURY, terms=()))
    noise = np.exp(4 * np.random.default_rng(0).standard_normal((1000, 1)) * (YEARS > 0))
    assert jaxesg.validate_stored(
        with_deflator(bare, noise * np.exp(-8 * (YEARS > 0))), FlatCurve(RATE)
    ).passed
    assert failing(jaxesg.validate_stored(with_deflator(bare, noise), FlatCurve(RATE))) == {"logarithms"}


@pytest.mark.parametrize("end", ["low", "high"])
def test_a_test_fails_just_where_its_mean_leaves_its_band(century, found, end):
    def last(validation):
        return [check for check in validation.checks if check.name == "zcb_10"][date]

    date = sum(check.family == "bonds" and check.name == "zcb_10" for check in found.checks) - 1
    check = last(found)
    assert 0 < check.low < 1 < check.high
    for beyond in (-0.002, 0.002):
        bonds = century.bonds.copy()
        bonds[:, date, -1] *= getattr(check, end) ** (1 + beyond) / check.simulated
        assert last(validate(ECONOMY, eqx.tree_at(lambda s: s.bonds, century, bonds))).passed == (
            beyond < 0
        )


def test_every_band_agrees_with_its_verdict(century):
    spoilt = validate(ECONOMY, with_deflator(century, np.exp(0.05 * YEARS)))
    assert all(check.passed == (check.low <= check.simulated <= check.high) for check in spoilt.checks)


def test_the_paths_that_the_tolerance_asks_for_are_enough():
    settings, limits = replace(CENTURY, years=20), ValidationLimits(tolerance=0.002)
    few = validate(ECONOMY, replace(settings, paths=200), limits=limits)
    (warning,) = few.warnings
    assert few.passed and not few.within_tolerance and f"{few.max_error:.1%}" in warning
    wider = ValidationLimits(tolerance=few.max_error / 2)
    (warning,) = validate(ECONOMY, replace(settings, paths=200), limits=wider).warnings
    needed = int(warning.split("about ")[1].split()[0].replace(",", ""))
    assert validate(ECONOMY, replace(settings, paths=needed), limits=wider).warnings == ()


def test_the_shares_beyond_the_limits_are_those_of_the_normal_law(century, found):
    law = stats.norm(RATE + (SIGMA * GROWTH[1:]) ** 2 / 2, np.sqrt(RATE_VARIANCE[1:]))
    shares = {one.key: one for one in found.excursions if one.name == "short_rate"}
    for key, exact in (("rate_ceiling", law.sf(0.15)), ("rate_floor", law.cdf(-0.05))):
        assert np.all(
            np.abs(shares[key].shares[1:] - exact) <= 4 * np.sqrt(exact * (1 - exact) / 500) + 2e-3
        )
    assert not shares["rate_ceiling"].plausible and shares["rate_floor"].plausible
    assert not found.plausible and "above 15%" in found.warnings[0]
    assert validate(ECONOMY, century, limits=ValidationLimits(rate_ceiling=0.6)).plausible


@pytest.mark.parametrize(
    ("name", "growth", "words"),
    [
        ("short_rate", lambda t: -0.01 * t, "the short rate is below -5% on 100.0% of paths at year 6"),
        ("zcb_30", lambda t: np.exp(-0.9 * t), "the 30-year zero rate is above 15%"),
        ("credit_B_spread", lambda t: 0.1 * t, "the spread of 'B' is above 50%"),
        ("inflation_index", lambda t: np.exp(0.2 * t), "yearly inflation is above 15%"),
        ("gold_tr", lambda t: 0.3**t, "'gold' moves by a factor of more than 3"),
        ("cash", lambda t: 1.2**t, "the yearly return on cash is above 15%"),
    ],
)
def test_each_kind_of_nonsense_is_named(name, growth, words):
    times = np.array([0, 0.25, 0.5, 1, 2, 3, 6])
    for scale, warnings in ((1, 1), (0.5, 0)):
        count = ExcursionCount(ValidationLimits(), times, [30.0] * (name == "zcb_30"))
        count.add({"deflator": np.ones((2, 7)), name: np.tile(growth(scale * times), (2, 1))})
        assert [words in text for text in count.warnings()] == [True] * warnings


@given(st.integers(1, 49), st.integers(0, 100))
def test_the_shares_do_not_depend_on_the_chunks(split, seed):
    rates = np.random.default_rng(seed).normal(0.03, 0.1, (50, 3))
    count = ExcursionCount(ValidationLimits(), (0, 1, 2), ())
    for part in np.split(rates, [split]):
        count.add({"deflator": np.ones_like(part), "short_rate": part})
    assert [one.shares for one in count.excursions()] == [
        beyond.mean(axis=0).tolist() for beyond in (rates > 0.15, rates < -0.05)
    ]


def test_a_bounded_quantity_has_a_thin_tail_however_wide_its_logarithms_are():
    # The exponential of minus a gamma variable has the moments (1 + n scale)^-shape.
    logs = -np.random.default_rng(0).gamma(4.0, 1.0, (100_000, 1))
    assert np.log(3.0**-4 / 2.0**-8) < tail_variance(Moments.of(logs))[0] < 0.6 * logs.var()


@pytest.mark.parametrize("limit", [{"tolerance": 5}, {"rate_ceiling": 15}, {"rate_floor": 0.2}])
def test_limits_in_per_cent_or_out_of_order_are_refused(limit):
    with pytest.raises(jaxesg.InputError, match=next(iter(limit))):
        ValidationLimits(**limit)
