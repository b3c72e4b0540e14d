"""Bootstrapping, Svensson curves and shocks against formulas, and each from a run file."""

import re

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from openpyxl import Workbook

from jaxesg import FlatCurve, InputError, Run, SmithWilson
from jaxesg.app.runfile.file import RunFile
from jaxesg.curves.bootstrap import BootstrappedCurve, zero_rates_from_par_yields
from jaxesg.curves.shocked import ShockedCurve
from jaxesg.curves.svensson import Svensson

YEARS = np.array([10, 0.25, 0.75, 1, 2, 5, 20, 30])
YIELDS = np.array([0.03, -0.002, 0.004, 0.01, 0.018, 0.025, 0.033, 0.032])
PARAMETERS = {"beta0": 0.04, "beta1": -0.02, "beta2": -0.03, "beta3": 0.05, "tau1": 1.5, "tau2": 9.0}


def par_yields(curve, frequency):
    dates = YEARS[:, None] - np.arange(30 * frequency) / frequency
    discounts = np.asarray(curve.discount(np.maximum(dates, 0)))
    return (1 - discounts[:, 0]) / (np.clip(dates, 0, 1 / frequency) * discounts).sum(axis=1)


def svensson_rates(t, beta0, beta1, beta2, beta3, tau1, tau2):
    first, second = np.exp(-t / tau1), np.exp(-t / tau2)
    slope = (1 - first) * tau1 / t
    return beta0 + beta1 * slope + beta2 * (slope - first) + beta3 * ((1 - second) * tau2 / t - second)


@pytest.fixture
def run(tmp_path):
    rows = "".join(f"{t},{rate}\n" for t, rate in zip(YEARS, YIELDS, strict=True))
    (tmp_path / "quotes.csv").write_text("maturity,rate\n" + rows)
    workbook = Workbook()
    for name, spread in (("RFR_spot_no_VA", 0.0), ("RFR_spot_with_VA", 0.002)):
        sheet = workbook.create_sheet(name)
        sheet.append([None, "Main menu", "Euro", "Czechia"])
        sheet.append([None, None, "EUR_31_12_2024_SWP", "CZ_31_12_2024_SWP"])
        for row in (["UFR", 3.3, 3.3], ["alpha", 0.1, 0.1], ["VA", "n/a"], [1, 0.02 + spread, 0.04]):
            sheet.append([None, *row])
    workbook.save(tmp_path / "rfr.xlsx")

    def read(curve, top=""):
        (tmp_path / "run.toml").write_text(f"{top}\ncurve = {{{curve}}}")
        return Run(RunFile.read(tmp_path / "run.toml", {}))

    return read


@given(st.floats(-0.02, 0.03))
def test_bootstrapping_reprices_its_quotes(shift):
    curve = BootstrappedCurve.from_par_yields(YEARS, YIELDS + shift, frequency=2)
    assert par_yields(curve, 2) == pytest.approx(YIELDS + shift, abs=1e-12)


def test_smith_wilson_reprices_half_yearly_swaps():
    curve = SmithWilson.from_swaps(YEARS, YIELDS, ufr=0.033, alpha=0.1, frequency=2)
    assert par_yields(curve, 2) == pytest.approx(YIELDS, abs=1e-9)


def test_flat_par_yields_give_a_flat_curve_and_its_derivative():
    def discount(rate):
        return BootstrappedCurve.from_par_yields([1, 10], rate * np.ones(2)).discount(40.5)

    value, slope = jax.jit(jax.value_and_grad(discount))(0.03)
    assert (value, slope) == pytest.approx((1.03**-40.5, -40.5 * 1.03**-41.5))


def test_a_history_is_bootstrapped_from_what_each_day_has():
    history = np.array([YIELDS, np.where(YEARS == 5, np.nan, YIELDS), YIELDS * np.nan])
    zeros = zero_rates_from_par_yields(YEARS, history, frequency=2)
    assert np.array_equal(np.isnan(zeros), np.isnan(history))
    for day in (0, 1):
        known = ~np.isnan(history[day])
        curve = BootstrappedCurve.from_par_yields(YEARS[known], YIELDS[known], frequency=2)
        assert zeros[day, known] == pytest.approx(np.log1p(curve.spot(YEARS))[known], abs=1e-12)


def test_par_yields_that_no_curve_has():
    with pytest.raises(InputError, match="not positive at 30 years"):
        BootstrappedCurve.from_par_yields([29, 30], [0.0, 0.1])


def test_svensson_meets_its_formula_and_is_recovered_from_its_rates():
    rates, curve = svensson_rates(YEARS, **PARAMETERS), Svensson(**PARAMETERS)
    assert np.log1p(curve.spot(YEARS)) == pytest.approx(rates, abs=1e-14)
    assert curve.forward(0.0) == pytest.approx(0.02)
    fitted = Svensson.from_zero_rates(YEARS, rates, compounding="continuous")
    assert {name: float(getattr(fitted, name)) for name in PARAMETERS} == pytest.approx(PARAMETERS, 1e-5)


@pytest.mark.parametrize(
    ("rate", "shock", "expected"),
    [
        (0.04, "up", [0.068, 0.0568, 0.05, 0.05]),
        (0.04, "down", [0.01, 0.0276, 0.0302, 0.032]),
        (-0.005, "up", [0.005] * 4),
        (-0.005, "down", [-0.005] * 4),
    ],
)
def test_shocks(rate, shock, expected):
    curve = ShockedCurve(FlatCurve(np.log1p(rate)), shock)
    assert np.asarray(curve.spot([0, 10, 55, 120])) == pytest.approx(expected, abs=1e-14)


@pytest.mark.parametrize(
    ("keys", "spot"),
    [
        ('swaps = "quotes.csv", method = "bootstrap", credit_risk_adjustment = 0.001', 0.009),
        ('par_yields = "quotes.csv"', 0.01),
        ('zero_rates = "quotes.csv", method = "bootstrap", compounding = "continuous"', np.expm1(0.01)),
        ("svensson = {beta0 = 0.03, beta1 = 0, beta2 = 0, tau1 = 2}", np.expm1(0.03)),
        ('eiopa = "rfr.xlsx", country = "czech republic"', 0.04),
        ('eiopa = "rfr.xlsx", country = "EUR", volatility_adjustment = true', 0.022),
        ('eiopa = "rfr.xlsx", country = "Euro", volatility_adjustment = true, shock = "down"', 0.007),
    ],
)
def test_the_one_year_rate_from_a_run_file(run, keys, spot):
    assert run(keys, "valuation_date = 2024-12-31").curve.spot(1.0) == pytest.approx(spot, abs=1e-12)


@pytest.mark.parametrize(
    ("keys", "top", "message"),
    [
        ('eiopa = "rfr.xlsx"', "", "curve.country is missing"),
        ('eiopa = "rfr.xlsx", country = "Eur0"', "", "curve.country cannot be 'Eur0'"),
        ('eiopa = "rfr.xlsx", country = "Euro", ufr = 0.03', "", "curve.ufr applies only to swaps"),
        ('eiopa = "rfr.xlsx", country = "Euro"', 'valuation_date = "2025-03-31"', "is of 2024-12-31"),
        ('eiopa = "quotes.csv", country = "Euro"', "", "is not an xlsx workbook"),
        ('swaps = "quotes.csv", method = "svensson", alpha = 0.1', "", "curve.alpha applies only to"),
        ('par_yields = "quotes.csv", credit_risk_adjustment = 10', "", "10 bp is 0.001"),
        ('par_yields = "quotes.csv", frequency = 0', "", "curve.frequency must lie in"),
        ('par_yields = "quotes.csv", sheet = 1', "", "curve.sheet must be a sheet's name"),
        ('par_yields = "quotes.csv", sheet.ufr = "a"', "", "curve.sheet.ufr names no file"),
        ("svensson = {beta0 = 3, beta1 = 0, beta2 = 0, tau1 = 2}", "", "decimals, not percent"),
        ("svensson = {beta0 = 0, beta1 = 0, beta2 = 0, beta3 = 1, tau1 = 2}", "", "tau2 is missing"),
        ("flat = 0", 'valuation_date = "1/2/2024"', "valuation_date must be a date such as 2024-12-31"),
        ("flat = 0", "scenarios = {paths = 2e9, years = 100}", "2,000,000,000 paths x 101 dates x 6 se"),
        ("flat = 0", "capital = {outer = 1e7, inner = 1e5}", "10,000,000 outer x 100,000 inner"),
    ],
)
def test_refused_run_files(run, keys, top, message):
    with pytest.raises(InputError, match=re.escape(message)):
        _ = run(keys, top).curve


def test_a_written_run_keeps_its_date_and_sheets(tmp_path):
    (tmp_path / "a.toml").write_text(
        'valuation_date = 2024-12-31\n[curve]\nswaps = "s"\nufr = 0.03\nsheet.swaps = "EUR"'
    )
    RunFile.read(tmp_path / "a.toml", {}).write(tmp_path / "b.toml")
    spec = RunFile.read(tmp_path / "b.toml", {}).spec
    assert (spec.valuation_date, spec.curve.sheet) == ("2024-12-31", {"swaps": "EUR"})
