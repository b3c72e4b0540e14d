"""`jaxesg validate` on stored sets, and its comparisons with correlations and history."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import SMALL_ECONOMY, as_json, invoke

import jaxesg
from jaxesg.validation.correlations import correlation_targets
from jaxesg.validation.history import yearly_changes

YEARS = np.arange(21)
SERIES = """
[validation.series]
deflator = { file = "deflator.csv", values = "levels" }
stocks_tr = { file = "stocks.csv", values = "levels" }
"""
MODEL = f"""
seed = 3
valuation_date = 2024-12-31
{SMALL_ECONOMY}
risk_premium = 0.04
[correlation]
drivers = ["rates", "equity"]
matrix = [[1.0, 0.5], [0.5, 1.0]]
[scenarios]
paths = 1000
years = 5
terms = [1, 2]
"""

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("elsewhere")]


def write(name, text):
    Path(name).write_text(text)
    return name


def lognormal_set(drift=0.0, paths=1000, seed=0):
    """Antithetic pairs of an index with 15% volatility, over a certain rate of 2%."""
    shocks = np.random.default_rng(seed).standard_normal((paths // 2, 1, 20)) * np.array([[[1], [-1]]])
    logs = np.pad(np.cumsum(0.15 * shocks.reshape(paths, 20), axis=1), ((0, 0), (1, 0)))
    stocks = np.exp(logs + (0.02 + drift - 0.15**2 / 2) * YEARS)
    pd.DataFrame(stocks).to_csv("stocks.csv", index=False, sep=";", decimal=",")
    pd.DataFrame(np.tile(np.exp(-0.02 * YEARS), (paths, 1))).to_csv("deflator.csv", index=False)
    return stocks * np.exp(-0.02 * YEARS)


def test_paths_are_independent_unless_they_are_said_to_be_pairs():
    deflated = lognormal_set(drift=0.002)
    run = write("run.toml", "[curve]\nflat = 0.02\n" + SERIES)
    alone, paired = (
        as_json("validate", run),
        as_json("validate", run, "--set", "validation.pairs=true", status=1),
    )
    files = ["deflator.csv", "stocks.csv"]
    assert alone["source"] == {
        "measure": "risk-neutral",
        "sampler": "pseudo",
        "curve": "run file",
        "files": files,
    }
    returns = (deflated[:, 1:] / deflated[:, :-1]).mean(axis=1)
    for result, sample in ((alone, returns), (paired, returns.reshape(-1, 2).mean(axis=1))):
        check = result["checks"][-1]
        assert (check["simulated"], check["se"]) == pytest.approx((sample.mean(), stats.sem(sample)))
    assert "set pairs = true" in str(alone["skipped"]) and "pairs" not in str(paired["skipped"])
    assert paired["drifts"][-1]["detectable"] < 0.002 < alone["drifts"][-1]["detectable"]
    assert max(paired["checks"], key=lambda check: check["score"])["family"] == "yearly returns"


def test_a_stored_pool_passes_before_its_first_default():
    paths, times, issuers, intensity, failures = 100, np.arange(61) / 12, 50, 0.002, 0
    for seed in range(20):
        counts = np.random.default_rng(seed).poisson(issuers * intensity / 12, (paths, len(times)))
        retained = (1 - 0.6 / issuers) ** np.cumsum(counts * (times > 0), axis=1)
        series = {
            "credit_A_retained": retained,
            "credit_A_tr": retained * np.exp(0.6 * intensity * times),
        }
        frame = pd.DataFrame(
            {"scenario": np.repeat(np.arange(paths), len(times)), "time": np.tile(times, paths)}
            | {name: values.ravel() for name, values in series.items()}
        )
        result = jaxesg.validate_stored(jaxesg.read_scenarios(frame.assign(deflator=1.0)))
        failures += not result.passed
        assert "pairs" not in str(result.skipped)
    assert failures <= stats.binom.ppf(0.999, 20, result.significance)


def test_small_scores_are_not_taken_for_rescaling():
    # Quantiles of the normal law give a mean far closer than its standard error, but not an exact one.
    shocks = stats.norm.ppf((np.arange(1000)[:, None] + 0.5) / 1000) * np.sqrt(YEARS)
    levels = np.exp(0.02 * shocks - 0.02**2 / 2 * YEARS + 2e-6 * np.sqrt(YEARS))
    pd.DataFrame(np.ones_like(levels)).to_csv("deflator.csv", index=False)
    for values, rescaled in ((levels, False), (levels / levels.mean(axis=0), True)):
        pd.DataFrame(values).to_csv("stocks.csv", index=False, float_format="%.6f")
        result = jaxesg.Run.from_file(write("run.toml", SERIES)).validate()
        assert ("rescaled" in str(result.skipped)) == rescaled
        assert any(check.family == "yearly returns" for check in result.checks) != rescaled


def test_digits_are_not_taken_for_rounding():
    with pytest.raises(jaxesg.InputError, match=r"validation\.digits is only for writing"):
        jaxesg.Run.from_file(write("run.toml", "[validation]\ndigits = 4\n" + SERIES))


def test_the_detectable_drift_fails_nine_sets_of_ten():
    write("run.toml", "[validation]\npairs = true\n" + SERIES)
    lognormal_set(paths=400)
    drift, failures = jaxesg.Run.from_file("run.toml").validate().drifts[0].detectable, 0
    for seed in range(1, 31):
        lognormal_set(drift * (-1) ** seed, 400, seed)
        failures += not jaxesg.Run.from_file("run.toml").validate().passed
    assert failures >= stats.binom.ppf(0.001, 30, 0.9)


def test_a_wrong_curve_fails_and_a_missing_one_is_listed():
    lognormal_set()
    run = write("run.toml", SERIES)
    result = as_json("run", run)["validate"]
    assert "deflator" in result["skipped"][-1] and result["source"]["curve"] == "scenario set"
    assert "FAILED" in invoke("validate", run, "--set", "curve.flat=0.0201", status=1).stdout


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[validation]\npairs = true", "validation.pairs describes a stored set"),
        ('[validation]\nfile = "a.csv"' + SERIES, "validation.series cannot go with file"),
        ('[validation]\nfile = "absent.csv"', "absent.csv"),
        ('[validation]\nagainst = "run file"' + SERIES, "[curve] is missing"),
        ("[validation]\npairs = true" + SERIES, "deflator.csv: its paths must be at least 100"),
        (SERIES.replace("deflator =", "other_tr ="), "no deflator"),
        (SERIES.replace("stocks_tr", "stocks"), "nothing in the set can be tested"),
    ],
)
def test_refusals(text, message):
    lognormal_set(paths=60)
    assert message in " ".join(invoke("validate", write("run.toml", text), status=2).stderr.split())


@pytest.mark.parametrize("name", ["set.parquet", "set.csv", "set.wide.csv", "set.marked.csv"])
def test_every_layout_gives_the_tests_of_the_set_that_was_written(name):
    run = jaxesg.Run.from_file(write("run.toml", MODEL))
    run.write_scenarios(name)
    own = {(c.family, c.name, c.time): c for c in jaxesg.validate(run.economy, run.simulate()).checks}
    said = {} if name == "set.parquet" else {"validation.pairs": True}
    stored = run.changed({"validation.file": name} | said)
    validation = stored.validate()
    shared = [c for c in validation.checks if c.name != "cash"]
    assert validation.passed and len(shared) == len(own) - 7  # less the price index
    for check in shared:
        expected = own[check.family, check.name, check.time]
        assert (check.simulated, check.se) == pytest.approx((expected.simulated, expected.se), abs=1e-9)
    by_itself = stored.changed({"validation.against": "scenario set"}).validate()
    assert [c.time for c in by_itself.checks if c.name == "deflator"] == [0, 1, 2]
    assert "deflator at years 3, 4, 5" in by_itself.skipped[1]


def test_another_generators_set(market):
    files = {"deflator": "Deflateur", "equity_tr": "ActionsGlobales", "property_tr": "Immobilier"}
    curve = {"file": market / "scenarios/Courbe_Taux_0.csv", "unit": "decimal", "compounding": "annual"}
    series = {
        k: {"file": market / f"scenarios/{name}.csv", "values": "levels"} for k, name in files.items()
    }
    changes = {"validation": {"series": series, "starting_curve": curve}}
    validation = jaxesg.Run.from_file(write("run.toml", ""), changes).validate()
    assert validation.passed and validation.paths == 50 and validation.source.curve == "scenario set"
    deflators = pd.read_csv(series["deflator"]["file"], sep=";", decimal=",")["10"]
    rate = pd.read_csv(curve["file"], sep=";", decimal=",")["10"][0]
    check = next(c for c in validation.checks if (c.name, c.time) == ("deflator", 10))
    assert check.simulated == pytest.approx(deflators.mean() * (1 + rate) ** 10)
    assert "deflator at years 31, 32" in validation.skipped[1]
    assert {row.name: row.detectable for row in validation.drifts}["equity_tr"] > 0.01


def test_a_gaussian_target_is_the_drivers_correlation_less_what_mean_reversion_takes():
    economy = jaxesg.Run.from_file(write("run.toml", MODEL), {"rates.a": 2.0}).economy
    expected = 0.5 * (1 - np.exp(-2)) / 2 / np.sqrt((1 - np.exp(-4)) / 4)
    (target,) = correlation_targets(economy, 1.0).values()
    assert target == pytest.approx((0.5, expected), abs=1e-4)


def test_real_world_changes_stand_beside_the_history():
    dates = pd.date_range("2000-01-31", periods=121, freq="ME")
    logs = np.random.default_rng(0).normal(0, 0.05, 121).cumsum()
    pd.DataFrame({"date": dates, "close": np.exp(logs)}).to_csv("index.csv", index=False)
    pd.DataFrame({"date": dates, "2Y": 0.03 + logs / 50, "30Y": 0.04 + logs / 90}).to_csv(
        "yields.csv", index=False
    )
    index = {"levels": "index.csv", "level_column": "close", "dividend_yield": 0.0, "cash_rate": 0.0}
    history = {"equity": index, "rates": {"yields": "yields.csv", "quoted_as": "continuous"}}
    validation = jaxesg.Run.from_file(write("run.toml", MODEL), {"history": history}).validate()
    rates, equity = validation.history
    past = logs[12:] - logs[:-12]
    assert (equity.historical.mean, equity.historical.sd) == pytest.approx(
        (past.mean(), past.std(ddof=1))
    )
    assert (rates.name, rates.historical.sd) == ("yield_2", pytest.approx(past.std(ddof=1) / 50))
    assert equity.simulated.mean == pytest.approx(0.04 - 0.2**2 / 2, abs=1e-3)
    sd = 0.01 * np.sqrt((1 - np.exp(-0.2)) / 0.2) * (1 - np.exp(-0.2)) / 0.2
    assert rates.simulated.sd == pytest.approx(sd, rel=4 / np.sqrt(10_000))
    assert sum(equity.simulated.probabilities) == pytest.approx(1)


def test_a_gap_in_a_history_gives_no_yearly_change():
    dates = np.array(["2000-01-01", "2000-07-01", "2001-01-03", "2002-06-01"], "datetime64[D]")
    assert yearly_changes(dates, np.array([1.0, 2, 4, 8])).tolist() == [3]


def verdicts(*arguments, status=0):
    return " ".join(invoke("validate", "run.toml", *arguments, status=status).stdout.split())


def test_limits_warn_and_fail_a_run_only_if_it_asks():
    write("run.toml", MODEL)
    assert as_json("validate", "run.toml")["warnings"] == []
    assert "Validation: Passed. " in (sound := verdicts()) and "Plausibility: Plausible" in sound
    for limit, kind, other, word in (
        ("rate_floor=0.0", "plausibility", "tolerance", "Plausibility: Implausible"),
        ("tolerance=0.0001", "tolerance", "plausibility", "Validation: Imprecise"),
    ):
        tight = "--set", f"validation.{limit}"
        assert word in verdicts(*tight, "--set", f'validation.fail_on=["{other}"]')
        result = as_json(
            "validate", "run.toml", *tight, "--set", f'validation.fail_on=["{kind}"]', status=1
        )
        assert result["passed"] and len(result["warnings"]) == 1
    assert (
        "validation.rate_ceiling"
        in invoke("validate", "run.toml", "--set", "validation.rate_ceiling=15", status=2).stderr
    )


def test_untested_dates_are_no_plain_pass():
    write("run.toml", MODEL)
    wide = "--set", "indices.equity.sigma=0.7", "--set", "validation.tolerance=1.0"
    assert "Validation: Passed in part" in (printed := verdicts(*wide, "-o", "out"))
    assert "equity, total return" in printed.split("Dates too dispersed to test")[1]
    assert "Untested from here" in Path("out/report.html").read_text()
    assert {row["name"] for row in as_json("validate", "run.toml", *wide)["untested"]} >= {"equity_tr"}


def test_an_implausible_stress_is_named():
    write("run.toml", MODEL + '[stresses.wild]\nparameters = { "rates.sigma" = 0.05 }\n')
    result = as_json("validate", "run.toml")
    assert result["plausible"] and not result["stresses"]["wild"]["plausible"]
    assert "Under the stress 'wild'" in verdicts()
