"""Where parameters came from, and which results repeat which warnings."""

import html
import json
import shutil
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest
from support import EXAMPLE, as_json, invoke, sets

import jaxesg
from jaxesg.app.commands.validate import testing
from jaxesg.app.inputs import objects
from jaxesg.app.runfile.calibration import QuotedModel
from jaxesg.errors import JaxesgWarning, Notice, OfPremia, PremiaWarning

pytestmark = pytest.mark.usefixtures("book")

RUN = """
curve.flat = 0.02
rates.model = "deterministic"
indices.shares = { model = "black-scholes", spot = 100, sigma = 0.3 }
calibration.shares.options = "quotes.csv"
scenarios = { paths = 400, years = 2, steps_per_year = 1 }
capital = { method = "nested", outer = 1000, inner = 16, explain = false }
[insurer]
model_points = "model_points.csv"
mortality = "mortality.csv"
initial_equity = 11_300
stock_share = 0.05
"""
HISTORY = 'history.shares={levels="index.csv", level_column="close", dividend_yield=0, cash_rate=0.02}'
# Black and Scholes's prices at a volatility of 20%.
QUOTES = "type,strike,maturity,price\ncall,100,1,8.916\ncall,110,1,4.944\nput,90,1,3.024\n"
FITTED = "out/run.toml"


@pytest.fixture
def book(elsewhere):
    for table in ("model_points.csv", "mortality.csv"):
        shutil.copy(EXAMPLE / table, table)
    Path("quotes.csv").write_text(QUOTES)
    days = np.datetime64("2000-01-07") + 7 * np.arange(500)
    levels = np.exp(np.random.default_rng(0).normal(0.001, 0.03, len(days)).cumsum())
    Path("index.csv").write_text("\n".join(["date,close", *map("{},{}".format, days, levels)]))
    Path("run.toml").write_text(RUN)


@pytest.fixture
def doubtful_fit(monkeypatch):
    fit = QuotedModel.fit
    said = ("The fit of 'shares' is poor.", OfPremia("The premium of 'shares' is odd."))
    monkeypatch.setattr(QuotedModel, "fit", lambda *given: replace(fit(*given), warnings=said))
    return list(said)


def raising(monkeypatch, module, name, text, category=JaxesgWarning):
    function = getattr(module, name)

    def warning(*arguments, **keys):
        warnings.warn(text, category, stacklevel=1)
        return function(*arguments, **keys)

    monkeypatch.setattr(module, name, warning)


def said(*arguments):
    return as_json(*arguments)["warnings"]


@pytest.mark.parametrize("command", ["value", "scr", "simulate", "validate", "moments"])
def test_starting_guesses_are_not_passed_off_as_a_fit(command):
    [warning] = said(command, "run.toml")
    assert "'shares' were not fitted" in warning and "[calibration.shares]" in warning
    assert said(command, "run.toml", *sets("origins.shares.source=typed")) == []
    as_json("calibrate", "run.toml", "-o", "out")
    assert said(command, FITTED, *sets("strict=true")) == []


def test_a_sound_run_has_no_warning_and_every_result_has_the_list():
    results = as_json("run", "run.toml", *sets("strict=true", HISTORY), "-o", "out")
    assert results.pop("calibrate")["shares"]["warnings"] == []
    assert {name: found["warnings"] for name, found in results.items()} == {name: [] for name in results}
    origins = json.loads(Path("out/manifest.json").read_text())["origins"]
    assert origins["shares"] == {"parameters": "fitted", "premia": "estimated"}


@pytest.mark.parametrize(
    ("change", "cause", "word"),
    [
        ({"indices.shares.sigma": 0.25}, "indices.shares.sigma changed", "edited"),
        ({"indices.shares.dividend_yield": 0.05}, "indices.shares.dividend_yield changed", "edited"),
        ({"curve.flat": 0.03}, "the curve changed", "stale"),
        ({"calibration.shares.options": "other.csv"}, "[calibration.shares] changed", "stale"),
        ({"calibration.shares.min_moneyness": 0.95}, "[calibration.shares] changed", "stale"),
        ({"calibration.shares.options": "same.csv"}, None, "fitted"),
        ({"calibration.shares.max_error": 0.5, "curve.limits": {}}, None, "fitted"),
        ({"indices.shares.risk_premium": 0.04, "indices.shares.spot": 100.0, "seed": 5}, None, "fitted"),
    ],
)
def test_what_outdates_a_fit(change, cause, word):
    Path("other.csv").write_text(QUOTES.replace("8.916", "9.1"))
    Path("same.csv").write_bytes(QUOTES.replace("\n", "\r\n").encode())
    fitted = jaxesg.Run.from_file("run.toml").calibrate().run
    fitted.save(FITTED)
    for run in (fitted.changed(change), jaxesg.Run.from_file(FITTED, change)):
        assert [cause in text for text in run.warnings] == [True] * bool(cause)
        assert run.origins["shares"]["parameters"] == word


def test_a_saved_run_that_was_never_fitted_says_so():
    jaxesg.Run.from_file("run.toml").save(FITTED)
    assert "were not fitted" in jaxesg.Run.from_file(FITTED).value().warnings[0]


def test_the_first_releases_fitted_file_is_not_called_unfitted():
    run = jaxesg.Run.from_file(Path(__file__).parents[2] / "released/0.1.0/stored/fitted/run.toml")
    run.save(FITTED)
    for found in (run.warnings, jaxesg.Run.from_file(FITTED).warnings):
        assert ["kept no record" in text and "not fitted" not in text for text in found] == [True, True]
    assert run.origins["rates"]["parameters"] == "unknown"


def test_an_estimate_says_that_it_replaces_the_fit_and_so_do_later_results():
    as_json("calibrate", "run.toml", "-o", "out", *sets(HISTORY))
    [warning] = said("estimate", FITTED, "-o", "all")
    assert "estimated from history" in warning and "history.shares.premia_only = true" in warning
    assert said("value", "all/run.toml") == [warning]
    only = sets("history.shares.premia_only=true")
    assert "premia_only" not in said("value", "all/run.toml", *only)[0]
    assert said("estimate", FITTED, "-o", "premia", *only) == said("scr", "premia/run.toml") == []


def test_a_fits_warnings_reach_the_results_that_rest_on_them(doubtful_fit):
    poor, odd = doubtful_fit
    results = as_json("run", "run.toml", "-o", "out")
    assert results["calibrate"]["shares"]["warnings"] == [poor, odd]
    later = {"simulate": [poor], "validate": [poor], "value": [poor], "scr": [poor, odd]}
    assert json.loads(Path("out/manifest.json").read_text())["warnings"].items() >= later.items()
    for command, expected in (later | {"curve": []}).items():
        assert results[command]["warnings"] == said(command, FITTED) == expected
    written = as_json("simulate", FITTED, *sets("scenarios.measure=real-world"))
    about = json.loads(pq.read_schema(written["file"]).metadata[b"jaxesg"])["run"]
    assert written["warnings"] == about["warnings"] == [poor, odd]
    assert about["origins"]["shares"]["parameters"] == "fitted"
    assert said("scr", FITTED, *sets("indices.shares.risk_premium=0.03")) == [poor]
    assert f"warning: {odd}" in invoke("scr", FITTED, "-o", "scr").stdout
    assert odd in html.unescape(Path("scr/report.html").read_text(encoding="utf-8"))
    assert invoke("run", "run.toml").stdout.count(f"as above: {poor}") >= 3

    run = jaxesg.Run.from_file("run.toml").calibrate().run
    assert (run.value().warnings, run.scr().warnings) == ((poor,), (poor, odd))


def test_a_new_fit_drops_the_old_ones_warnings(doubtful_fit):
    as_json("calibrate", "run.toml", "-o", "out")
    with pytest.MonkeyPatch.context() as patch:
        fit = QuotedModel.fit
        patch.setattr(QuotedModel, "fit", lambda *given: replace(fit(*given), warnings=()))
        assert as_json("calibrate", FITTED, "-o", "out")["shares"]["warnings"] == []
    assert said("scr", FITTED) == []


def test_a_warning_raised_in_building_an_input_goes_where_the_input_goes(monkeypatch):
    raising(monkeypatch, objects, "build_curve", "An odd curve.")
    raising(monkeypatch, objects, "build_insurer", "An odd book.")
    raising(monkeypatch, objects, "build_curve", "Odd premia.", PremiaWarning)
    raising(monkeypatch, objects, "value_in_detail", "Only news.", Notice)
    shown = invoke("run", "run.toml", "--json")
    results = json.loads(shown.stdout)
    assert "warning: Only news." in shown.stderr
    for found in (results["curve"], results["calibrate"]["shares"], results["validate"]):
        assert found["warnings"] == ["An odd curve."]
    assert set(results["value"]["warnings"]) == {"An odd curve.", "An odd book."}
    assert set(results["scr"]["warnings"]) == {"An odd curve.", "An odd book.", "Odd premia."}


def test_python_still_issues_such_a_warning_and_collects_it_even_if_ignored(monkeypatch):
    raising(monkeypatch, objects, "build_insurer", "An odd book.")
    typed = {"calibration": None}
    with pytest.warns(JaxesgWarning, match="An odd book"):
        _ = jaxesg.Run.from_file("run.toml", typed).insurer
    with warnings.catch_warnings(action="ignore"):
        run = jaxesg.Run.from_file("run.toml", typed)
        assert run.value().warnings == run.value().warnings == run.scr().warnings == ("An odd book.",)


def test_a_failed_validation_is_a_doubt_about_what_follows(monkeypatch):
    validate = testing.validate
    monkeypatch.setattr(testing, "validate", lambda *a, **k: replace(validate(*a, **k), passed=False))
    run = jaxesg.Run.from_file("run.toml", {"calibration": None})
    run.validate()
    [warning] = run.value().warnings
    assert "risk-neutral scenarios failed their validation" in warning
    run = run.changed({"scenarios.measure": "real-world"})
    run.validate()
    assert not run.value().warnings and "real-world scenarios failed" in run.scr().warnings[0]


def test_the_written_run_file_keeps_a_failed_validation_until_the_scenarios_change():
    validate = testing.validate
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(testing, "validate", lambda *a, **k: replace(validate(*a, **k), passed=False))
        [warning] = as_json("run", "run.toml", "-o", "out", status=1)["scr"]["warnings"]
    assert "failed their validation" in warning and said("value", FITTED) == [warning]
    assert said("value", FITTED, *sets("scenarios.steps_per_year=2")) == said("validate", FITTED) == []


def test_implausible_premia_concern_the_scr_and_not_the_valuation():
    changes = {"calibration": None, "indices.shares.risk_premium": 0.45}
    run = jaxesg.Run.from_file("run.toml", changes)
    assert not run.value().warnings and not run.warnings
    assert "Sharpe ratio of 1.5" in run.scr().warnings[0]
    assert run.changed({"scenarios.measure": "real-world"}).warnings[0] == run.scr().warnings[0]


def test_strict_turns_a_warning_into_status_1_and_keeps_the_result():
    result = invoke("value", "run.toml", "--json", *sets("strict=true"), status=1)
    assert json.loads(result.stdout)["own_funds"] > 0 and "strict = true" in result.stderr


def test_a_misspelt_model_cannot_be_vouched_for():
    refused = invoke("value", "run.toml", *sets("origins.share.source=typed"), status=2)
    assert "did you mean 'shares'?" in refused.stderr
