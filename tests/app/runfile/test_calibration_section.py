"""The `[calibration]` section: quotes that are left out, early refusals, and real chains."""

import numpy as np
import pytest
from support import as_json, invoke, sets

import jaxesg
from jaxesg.calibration import fit

pytestmark = pytest.mark.usefixtures("elsewhere")
LIFE = ("--example", "life-2014")
CORRELATED = "correlation={drivers=['rates.1','equity'],matrix=[[1,0.1],[0.1,1]]}"
YEARS = [1, 2, 3, 5, 7, 10, 15, 20]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (["objective=best"], "objective cannot be 'best'"),
        (["fixed=['kapa']"], "did you mean 'kappa'"),
        (["starts=0"], "starts must lie in"),
        (["weights=[1,2]"], "weights must have 140 values"),
        (["stability=-1"], "stability must not be negative"),
        (["max_error=0"], "max_error must be greater than 0"),
        (["plausible={ro=[-1,1]}"], "did you mean 'rho'"),
        (["plausible={rho=[1,-1]}"], "plausible.rho must be a least and then a greatest value"),
        (["leave_out=['put 1 1y']"], "names none of the selected quotes"),
        (["long_dividend_yield=0.02"], 'needs forwards = "parity"'),
        (["options=odd.csv", "approximate=false"], "the correlation of 'equity' with the rates"),
        (["options=odd.csv", "by_simulation=true"], "the correlation of 'equity' with the rates"),
    ],
)
@pytest.mark.slow
def test_the_last_fit_is_refused_before_the_first_starts(tmp_path, monkeypatch, changes, message):
    monkeypatch.setattr(fit, "Search", None)
    (tmp_path / "odd.csv").write_text("type,strike,maturity,price\nput,3100,0.37,150\n")
    keys = sets(CORRELATED, *(f"calibration.equity.{change}" for change in changes))
    assert message in " ".join(invoke("calibrate", *LIFE, *keys, status=2).stderr.split())


def test_quotes_that_are_left_out_are_listed_and_keep_their_weights():
    changes = {
        "calibration.rates.leave_out": ["5y x 2y"],
        "calibration.rates.frequency": 2,
        "calibration.equity.leave_out": ["call 2500 2y"],
        "calibration.equity.weights": list(range(140)),
    }
    run = jaxesg.Run.example("life-2014", changes)
    swaptions = run.quotes["rates"].instruments
    assert "5y x 2y" not in swaptions.labels and swaptions.terms[:2] == (0.5, 1.0)
    assert (6, 5, 2, "named in leave_out") in run.dropped["rates"]
    assert run.dropped["equity"] == ((1, "call", 2500, 2, 618.4, "named in leave_out"),)
    np.testing.assert_array_equal(run._market.models["equity"].weights[:3], [0, 2, 3])


@pytest.mark.slow
def test_many_prices_are_summarised_in_the_terminal_only(tmp_path):
    shown = invoke("price", *LIFE, "-o", "out").stdout
    assert "The largest errors" in shown and len(shown.splitlines()) < 70
    assert len(as_json("price", *LIFE)["options"]) == 140
    report = (tmp_path / "out/report.html").read_text()
    assert "Every price (140)" in report and "618.40" in report and "618.40" not in shown


@pytest.mark.slow
def test_g2_fits_the_grid_of_2024_without_its_three_bad_quotes(market):
    quotes = {"swaptions": market / "swaptions/EUR_2024-06-10_atm_normal_vol.csv", "vol_type": "normal"}
    changes = {
        "curve": {"swaps": market / "swaptions/EUR_2024-06-10_swaps.csv", "ufr": 0.033},
        "calibration.rates": quotes | {"expiries": YEARS, "tenors": YEARS},
    }
    run = jaxesg.Run.example("g2", changes)
    warning = run.calibrate().fits["rates"].warnings[0]
    assert [name in warning for name in ("1y x 20y", "2y x 15y", "2y x 20y")] == [True] * 3
    assert warning.count(" x ") == 3
    clean = run.changed({"calibration.rates.drop_outliers": True}).calibrate().fits["rates"]
    assert len(clean.model) == 61 and clean.rmse_bp < 1.8 and not clean.warnings


def dax(market, flat, **keys):
    heston = {"spot": 15963.89, "v0": 0.025, "kappa": 1.5, "theta": 0.028, "sigma": 0.25, "rho": -0.6}
    return {
        "valuation_date": "2023-06-05",
        "curve.flat": flat,
        "indices.equity": {"model": "heston", **heston},
        "calibration.equity": {"options": market / "options/DAX_2023-06-05.csv", **keys},
    }


@pytest.mark.slow
def test_a_real_chain_under_the_feller_condition_and_too_low_a_curve(market):
    keys = {"forwards": "parity", "in_the_money": False, "min_maturity": 0.4}
    changes = dax(market, 0.022, min_moneyness=0.6, max_moneyness=1.4, **keys)
    run = jaxesg.Run.example("g2", changes | {"rates": {"model": "deterministic"}})
    said = " ".join(run.calibrate().fits["equity"].warnings)
    assert all(part in said for part in ("feller = false", "rho is -0.999", "negative dividend yield"))
    assert not any(part in said for part in (*(f"set {key}" for key in keys), "outliers"))


@pytest.mark.slow
def test_a_real_chain_on_an_index_that_is_correlated_with_the_rates(market):
    changes = dax(market, 0.033, feller=False, forwards="parity", in_the_money=False, starts=1) | {
        "rates": {"model": "hull-white", "a": 0.03, "sigma": 0.009},
        "correlation": {"drivers": ["rates", "equity"], "matrix": [[1.0, 0.1], [0.1, 1.0]]},
    }
    calibration = jaxesg.Run.example("g2", changes).calibrate()
    found = calibration.fits["equity"]
    assert found.converged and found.rmse < 35 and calibration.run.settings.steps_per_year == 1
    np.testing.assert_allclose(calibration.run.price()["equity"], found.model, atol=1e-6)


def test_a_new_run_file_starts_without_the_feller_condition_and_an_old_one_keeps_it():
    invoke("init", "mine")
    new = jaxesg.Run.from_file("mine/run.toml")
    old = new.changed({"calibration.rates.feller": None, "calibration.equity.feller": None})
    assert [section.feller for section in new.file.spec.fits.values()] == [False, False]
    assert [section.feller for section in old.file.spec.fits.values()] == [True, True]
    assert old.file.spec.fits == jaxesg.Run.example("life-2014").file.spec.fits
