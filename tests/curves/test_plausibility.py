"""Svensson fits where quotes are few or odd, and the warnings about curves. Any other warning fails."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxesg import BootstrappedCurve, FlatCurve, InputError, Run, SmithWilson, Svensson
from jaxesg.curves.plausibility import CurveLimits, check_typed_curve
from jaxesg.errors import JaxesgWarning
from jaxesg.io.curve_quotes import read_curve
from jaxesg.io.eiopa import EiopaSheet

YEARS = np.array([1.0, 2, 3, 5, 7, 10, 15, 20])
RATES = 0.02 + 0.012 * -np.expm1(-YEARS / 5)
METHODS = {
    "bootstrap": BootstrappedCurve.from_zero_rates,
    "svensson": Svensson.from_zero_rates,
    "smith-wilson": lambda *quotes, **keys: SmithWilson.from_zero_rates(
        *quotes, ufr=0.033, alpha=0.1, **keys
    ),
}


def test_svensson_without_short_quotes_stays_near_that_days_bills():
    """US Treasury yields of 13 May 2008. Bills paid 1.83% at three months and 2.08% at a year."""
    yields = [0.0247, 0.0270, 0.0317, 0.0349, 0.0390, 0.0462]
    curve = Svensson.from_par_yields([2, 3, 5, 7, 10, 30], yields, frequency=2)
    assert curve.forward(0.0) == pytest.approx(0.0183, abs=0.005)
    assert curve.spot(1.0) == pytest.approx(0.0208, abs=0.0025)
    discounts = np.asarray(curve.discount(np.arange(1, 61) / 2))
    par = 2 * (1 - discounts) / discounts.cumsum()
    assert par[[3, 5, 9, 13, 19, 59]] == pytest.approx(yields, abs=0.0005)


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.integers(1, 8), st.sampled_from([-0.005, 0.03, 0.45]))
def test_svensson_is_near_the_true_curve_however_few_and_noisy_its_quotes(seed, size, level):
    rng, scale = np.random.default_rng(seed), max(level / 0.05, 1)
    years = rng.choice(YEARS[1:], size)  # with repeats
    slope = scale * rng.uniform(-0.01, 0.01)
    quotes = level + slope * -np.expm1(-years / 4) + scale * 0.0003 * rng.standard_normal(size)
    curve = Svensson.from_zero_rates(years, quotes, compounding="continuous")
    times = np.geomspace(0.001, 150, 8)
    truth = level + slope * -np.expm1(-times / 4)
    assert np.log1p(curve.spot(times)) == pytest.approx(truth, abs=scale * 0.02)
    assert np.log1p(curve.spot(np.resize(years, 8)))[:size] == pytest.approx(quotes, abs=scale * 0.0012)


@pytest.mark.parametrize("fit", [Svensson.from_zero_rates, Svensson.from_par_yields])
def test_svensson_averages_bonds_of_one_maturity(fit):
    twins = fit([*YEARS, 5], [*(RATES - 0.0002 * (YEARS == 5)), RATES[3] + 0.0002])
    np.testing.assert_allclose(twins.spot(YEARS), fit(YEARS, RATES).spot(YEARS), atol=1e-6)


def test_a_published_svensson_curve_is_recovered_though_its_long_rate_is_low():
    published, years = (
        Svensson(beta0=0.01, beta1=0, beta2=0.1, tau1=9, beta3=-0.02, tau2=1),
        np.arange(1, 21),
    )
    fitted = Svensson.from_zero_rates(years, published.spot(years))
    assert fitted.beta0 == pytest.approx(0.01, abs=1e-6)


def test_svensson_fits_rates_of_fifty_percent():
    years = np.array([0.25, 0.5, 1, 2, 3, 5, 7, 10])
    rates = [0.52, 0.50, 0.46, 0.40, 0.36, 0.31, 0.29, 0.27]
    curve = Svensson.from_zero_rates(years, rates, compounding="continuous")
    assert np.log1p(curve.spot(years)) == pytest.approx(rates, abs=0.003)


def test_a_flat_curve_of_120_percent_is_accepted_but_percent_for_decimals_is_caught():
    assert FlatCurve(np.log(2.2)).spot(3.0) == pytest.approx(1.2)
    with pytest.raises(InputError, match="must be a decimal"):
        FlatCurve(1)
    with pytest.warns(JaxesgWarning, match="28% a year: if they are in percent"):
        check_typed_curve(FlatCurve(0.25))
    check_typed_curve(FlatCurve(0.25), CurveLimits(typed_rate=0.3))
    with pytest.raises(InputError, match="must be decimals"):
        Svensson.from_zero_rates(YEARS, 100 * RATES)
    with pytest.warns(JaxesgWarning, match="reach 318%"):
        BootstrappedCurve.from_zero_rates(YEARS, 100 * RATES)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("place", "error"), [(0, 0.02), (1, 0.01), (4, -0.007), (6, 0.006), (7, -0.012)]
)
@pytest.mark.slow
def test_a_wrong_quote_is_named_and_no_other(method, place, error):
    quotes = RATES + error * (np.arange(8) == place)
    with pytest.warns(
        JaxesgWarning, match=f"quote of {quotes[place]:.3%} at {YEARS[place]:g} y"
    ) as seen:
        METHODS[method](YEARS, quotes)
    assert len(seen) == 1 and str(seen[0].message).count("neighbours") == 1
    METHODS[method](YEARS, quotes, limits=CurveLimits(quote_gap=0.1, forward_gap=1, fit_error=0.1))
    METHODS[method](YEARS, quotes, limits=None)


def test_an_extrapolated_forward_rate_far_from_the_quotes():
    # The last forward rate is 20 x 3.3% - 19 x 3% = 9%, and goes on for ever.
    with pytest.warns(JaxesgWarning, match=r"is 9\.0%, far outside the 3\.0% to 3\.3%"):
        BootstrappedCurve.from_zero_rates([5, 19, 20], [0.03, 0.03, 0.033], compounding="continuous")


def test_a_run_file_repeats_the_warning_unless_it_moves_the_limit(tmp_path):
    rows = "".join(f"{t},{rate + 0.01 * (t == 7)}\n" for t, rate in zip(YEARS, RATES, strict=True))
    (tmp_path / "z.csv").write_text("maturity,rate\n" + rows)
    (path := tmp_path / "run.toml").write_text(
        'curve = { zero_rates = "z.csv", method = "bootstrap" }\nrates.model = "deterministic"'
    )
    with pytest.warns(JaxesgWarning):
        (sentence,) = Run.from_file(path).warnings
    assert "at 7 years" in sentence
    assert not Run.from_file(path, {"curve.limits": {"quote_gap": 0.02, "forward_gap": 0.05}}).warnings


def test_a_poor_fit():
    zigzag = 0.03 + 0.0017 * (-1.0) ** np.arange(20)
    with pytest.warns(JaxesgWarning, match=r"misses the quote at \d+ years by (1[5-9]|2\d) bp"):
        Svensson.from_zero_rates(np.arange(1, 21), zigzag, limits=CurveLimits(fit_error=0.001))


@pytest.mark.slow
def test_real_curves_draw_no_warning(market):
    for path in sorted(market.glob("*/*_swaps.csv")):
        years, rates = read_curve(path, "swaps", lambda *read: read)
        smith_wilson = SmithWilson.from_swaps(years, rates, ufr=0.033, alpha=0.1)
        for fit in (BootstrappedCurve.from_par_yields, Svensson.from_par_yields):
            assert fit(years, rates).spot(10.0) == pytest.approx(
                float(smith_wilson.spot(10.0)), abs=0.001
            )
    sheet = EiopaSheet(market / "eiopa/EIOPA_RFR_20221231_Term_Structures.xlsx")
    for one in map(sheet.published, sheet.countries):
        curve = SmithWilson.from_zero_rates(one.maturities, one.rates, ufr=one.ufr, alpha=one.alpha)
        assert curve.spot(10.0) == pytest.approx(one.rates[9])
