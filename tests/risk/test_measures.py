import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats
from support import assert_mean

from jaxesg import InputError
from jaxesg.risk.measures import RiskMeasure

Z = stats.norm.ppf(0.99)


def of_a_normal(distortion):
    def tails(x):
        return distortion(special.ndtr(-x)) - (1 - distortion(special.ndtr(x)))

    return integrate.quad(tails, 0, 12)[0]


# Each measure, and its value for a standard normal loss.
NORMAL = {
    "value at risk": (RiskMeasure.value_at_risk(0.99), Z),
    "Harrell-Davis": (RiskMeasure.harrell_davis(0.99), Z),
    "tail": (RiskMeasure.tail_value_at_risk(0.99), stats.norm.pdf(Z) / 0.01),
    "deviation": (RiskMeasure.standard_deviation(2.0), 2.0),
    "Wang": (RiskMeasure.wang(0.8), stats.norm.ppf(0.8)),
    "hazard": (RiskMeasure.proportional_hazard(1.25), of_a_normal(lambda s: s**0.8)),
    # The mean of the largest of three.
    "beta": (RiskMeasure.beta(1, 3), 1.5 / np.sqrt(np.pi)),
    "exponential": (RiskMeasure.exponential(8), of_a_normal(stats.truncexpon(8, scale=1 / 8).cdf)),
    # The mean of the larger of two.
    "spectral": (RiskMeasure.spectral(lambda level: 2 * level), 1 / np.sqrt(np.pi)),
}


@pytest.mark.parametrize("shift", [0.0, 1.0], ids=["plain", "importance"])
@pytest.mark.parametrize("name", NORMAL)
def test_values_and_standard_errors_over_seeds(name, shift):
    measure, exact = NORMAL[name]
    samples = np.random.default_rng(0).normal(shift, size=(100, 10_000))
    values, errors = np.array([measure(x, np.exp(-shift * x) if shift else None) for x in samples]).T
    assert_mean(values, exact)
    low, high = np.sqrt(stats.chi2.ppf([0.0005, 0.9995], 99) / 99)
    assert low < values.std(ddof=1) / np.sqrt(np.mean(errors**2)) < high


def test_harrell_davis_on_the_squares():
    """Harrell and Davis's (1982) weights, computed apart. Zheng (2018, 3.22) misprints them."""
    squares = np.arange(1, 101) ** 2
    assert RiskMeasure.harrell_davis(0.95)(squares).value == pytest.approx(9124.986, abs=5e-4)
    assert RiskMeasure.value_at_risk(0.95)(squares).value == 95**2


def test_an_atom_at_the_quantile_is_split():
    losses, weights = [0, 10, 100], [0.9, 0.08, 0.02]
    assert RiskMeasure.value_at_risk(0.95)(losses, weights).value == 10
    assert RiskMeasure.tail_value_at_risk(0.95)(losses, weights).value == pytest.approx(46)
    step = RiskMeasure.spectral(lambda level: 20.0 * (level > 0.95))
    assert step(losses, weights).value == pytest.approx(46, rel=1e-3)


@pytest.mark.parametrize(
    ("weights", "quantile", "tail"),
    [
        ([0.96, 0.03, 0.01], 0, (0.3 + 1) / 0.05),
        ([96, 3, 1], 0, 26),
        ([4.8, 0.15, 0.05], 0, 26),
        ([0.9, 0.03, 0.07], 100, 100),
        ([1 / 3] * 3, 100, 100),
    ],
)
@pytest.mark.filterwarnings("ignore:.* equally likely losses")
def test_a_discrete_law_may_have_its_quantile_in_its_least_or_greatest_loss(weights, quantile, tail):
    for name, exact in (
        ("value_at_risk", quantile),
        ("harrell_davis", quantile),
        ("tail_value_at_risk", tail),
    ):
        found = getattr(RiskMeasure, name)(0.95)([0, 10, 100], weights)
        assert found.value == pytest.approx(exact, abs=1e-9) and found.se > 0


@given(
    st.lists(st.tuples(st.integers(-9, 9), st.integers(1, 60)), min_size=2, max_size=5),
    st.sampled_from([0.01, 0.3, 0.5, 0.95, 0.995]),
)
@pytest.mark.filterwarnings("ignore:.* equally likely losses")
def test_a_discrete_law_has_the_tail_that_it_has_written_out(rows, level):
    losses, counts = np.array(rows).T
    for measure in (RiskMeasure.value_at_risk(level), RiskMeasure.tail_value_at_risk(level)):
        written_out = measure(np.repeat(losses, 100 * counts)).value
        assert measure(losses, counts / counts.sum()).value == pytest.approx(written_out, abs=1e-9)


def test_a_sample_that_passes_for_a_law_has_the_error_of_its_greatest_loss():
    samples = np.random.default_rng(0).normal(size=(400, 100))
    with pytest.warns(UserWarning, match="100 equally likely losses do not reach a level of 0.995"):
        found = [RiskMeasure.value_at_risk(0.995)(x, np.full(100, 0.01)) for x in samples]
    values, errors = np.array(found).T
    np.testing.assert_array_equal(values, samples.max(axis=1))
    assert values.std() == pytest.approx(np.sqrt(np.mean(errors**2)), rel=0.25)


@given(st.lists(st.tuples(st.floats(-1e3, 1e3), st.floats(-1e3, 1e3), st.integers(1, 4)), min_size=2))
def test_weights_are_repeats_and_concave_distortions_are_coherent(rows):
    one, other, counts = np.array(rows).T
    for name in ("Wang", "hazard", "beta", "exponential"):
        measure = NORMAL[name][0]
        alone, second, both, moved = (
            measure(x, counts).value for x in (one, other, one + other, 2 * one + 5)
        )
        assert measure(np.repeat(one, counts.astype(int))).value == pytest.approx(alone, abs=1e-8)
        assert moved == pytest.approx(2 * alone + 5, abs=1e-8)
        assert both <= alone + second + 1e-8


@pytest.mark.parametrize("name", NORMAL)
def test_a_certain_loss_is_its_own_measure(name):
    assert NORMAL[name][0](np.full(200, 0.1)) == (0.1, 0.0)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: RiskMeasure.value_at_risk(99.5), "level must lie between"),
        (lambda: RiskMeasure.tail_value_at_risk(0.995)(np.arange(100)), "too few"),
        (lambda: RiskMeasure.value_at_risk(0.995)(np.arange(100), np.ones(100)), "too few"),
        (lambda: RiskMeasure.harrell_davis(0.995)(np.arange(100), np.linspace(1, 2, 100)), "too few"),
        (lambda: RiskMeasure.wang(0.9)([1, np.nan]), "must be finite"),
        (lambda: RiskMeasure.wang(0.9)([1, 2], [1, 2, 3]), "one for each loss"),
        (lambda: RiskMeasure.wang(0.9)([1, 2], [1, -1]), "must not be negative"),
        (lambda: RiskMeasure.wang(0.9)([1, 2], [1, 0]), "at least 2 losses"),
        (lambda: RiskMeasure.distortion(lambda s: s / 2)([1, 2]), "1 at 1"),
        (lambda: RiskMeasure.distortion(lambda s: 1 - s)([1, 2]), "must not fall"),
        (lambda: RiskMeasure.spectral(lambda level: level), "must integrate to 1"),
    ],
)
def test_refusals(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()
