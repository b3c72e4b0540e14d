"""A short use of every direct dependency. `.ci/versions` runs it on their lowest and newest versions."""

from pathlib import Path

import numpy as np
import pytest
from support import SMALL_ECONOMY, as_json, invoke, sets

import jaxesg

pytestmark = [pytest.mark.versions, pytest.mark.slow, pytest.mark.usefixtures("elsewhere")]

RUN_FILE = f"""{SMALL_ECONOMY}
[scenarios]
paths = 1000
years = 3
"""


def test_a_run_writes_its_scenarios_and_report_and_is_repeated():
    Path("run.toml").write_text(RUN_FILE)
    result = invoke("run", "run.toml")
    assert "The report is" in result.stdout and "arning" not in result.stderr
    assert "<svg" in Path("jaxesg-output/report.html").read_text("utf-8")
    assert as_json("repeat", "jaxesg-output/manifest.json")["identical"]


@pytest.mark.parametrize("name", ["set.parquet", "set.csv", "set.xlsx"])
def test_scenario_files_are_read_back(name):
    Path("run.toml").write_text(RUN_FILE)
    run = jaxesg.Run.from_file("run.toml", {"scenarios.paths": 20})
    run.write_scenarios(name)
    np.testing.assert_allclose(jaxesg.read_scenarios(name).deflator, run.simulate().deflator, rtol=1e-6)


def test_help_and_refusals_are_printed():
    assert "calibrate" in invoke("--help").stdout and "--scheduler" in invoke("run", "--help").stdout
    assert "No such option" in invoke("run", "--nothing", status=2).stderr
    Path("run.toml").write_text(RUN_FILE)
    assert (
        "did you mean 'paths'" in invoke("run", "run.toml", *sets("scenarios.path=1"), status=2).stderr
    )
    assert "years" in invoke("run", "run.toml", *sets("scenarios.years='x'"), status=2).stderr


def test_the_example_has_an_scr_and_is_saved():
    few = {
        "scenarios.paths": 2000,
        "capital.method": "nested",
        "capital.outer": 2000,
        "capital.inner": 4,
    }
    jaxesg.Run.example("life-2014", few).save("saved.toml")
    capital = jaxesg.Run.from_file("saved.toml").scr()
    assert 0 < capital.scr.se < capital.scr.value / 5


def test_a_fit_by_simulation_finds_the_volatility():
    def economy(sigma):
        rates = jaxesg.DeterministicRates(jaxesg.FlatCurve(0.02))
        return jaxesg.Economy(rates, {"equity": jaxesg.BlackScholes(spot=100, sigma=sigma)})

    options = jaxesg.IndexOptions("equity", expiry=1, strike=[95.0, 100.0, 105.0], call=True)
    quotes = jaxesg.Quotes.from_volatilities(economy(0.2), options, [0.2] * 3, "black")
    fit = jaxesg.calibrate_by_simulation(economy(0.3), quotes, jaxesg.Settings(paths=8192, years=1))
    assert fit.economy.parameters()["equity.sigma"] == pytest.approx(0.2, rel=0.05)
