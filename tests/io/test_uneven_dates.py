"""Stored sets whose dates are monthly and then yearly, and sizes beyond the engine's limits."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scenario_samples import KINDS, YIELDS, assert_same, made_up
from support import as_json

import jaxesg
from jaxesg import FileStyle, InputError, SeriesFile, Settings, read_scenarios, write_scenarios
from jaxesg.errors import JaxesgWarning
from jaxesg.io.scenario_files.write import ENDINGS, file_names

STYLE = FileStyle(valuation_date=date(2025, 12, 31), indices=KINDS)
MONTHS = np.array([*range(13), 24, 36, 96])
RATE = 0.02


def thinned(months):
    frame = made_up(years=8, per_year=12).to_frame()
    return frame[np.isin(np.rint(12 * frame.time), months)]


def lognormal(times, drift_error=0.0, terms=(), paths=4000):
    """Two indices with a correlation of 0.6, on a flat curve."""
    steps = np.diff(times)
    one, other = np.random.default_rng(1).normal(size=(2, paths, len(steps)))
    columns = {"scenario": np.arange(paths)[:, None], "time": times, "deflator": np.exp(-RATE * times)}
    for name, noise in (("a_tr", one), ("b_tr", 0.6 * one + 0.8 * other)):
        logs = (RATE + drift_error - 0.1**2 / 2) * steps + 0.1 * np.sqrt(steps) * noise
        columns[name] = np.exp(np.pad(logs, ((0, 0), (1, 0))).cumsum(axis=1))
    columns |= {f"zcb_{term:g}": np.exp(-RATE * term) for term in terms}
    frame = {name: np.broadcast_to(x, (paths, len(times))).ravel() for name, x in columns.items()}
    return read_scenarios(pd.DataFrame(frame))


def validated(scenarios):
    return jaxesg.validate_stored(scenarios, jaxesg.FlatCurve(RATE))


def test_every_layout_holds_uneven_dates(tmp_path):
    frame = thinned(MONTHS)
    scenarios = read_scenarios(frame, STYLE)
    assert scenarios.settings.times == tuple(MONTHS / 12)
    np.testing.assert_array_equal(scenarios.columns()["deflator"], frame.deflator)
    files = file_names(tmp_path, "set", ENDINGS)
    write_scenarios(scenarios, files, STYLE)
    for path in files.values():
        assert_same(read_scenarios(path, STYLE), scenarios)
    wide = pd.read_csv(files["wide"])
    assert list(wide.columns[-4:]) == ["202612", "202712", "202812", "203312"]
    running = wide.query("CLASS == 'EQUITY' and MEASURE == 'RNY_PC'").iloc[:, 5:]
    np.testing.assert_allclose(running, 100 * YIELDS["equity"])


@settings(derandomize=True, deadline=None, database=None, max_examples=60)
@given(st.sets(st.integers(1, 120), min_size=1, max_size=20), st.integers(2, 6))
def test_rounded_months_are_months_again(months, digits):
    times = np.array([0, *sorted(months)]) / 12
    frame = pd.DataFrame({"scenario": 1, "time": times.round(digits), "deflator": 1.0})
    np.testing.assert_allclose(read_scenarios(frame).settings.times, times, rtol=1e-15)


def test_returns_on_uneven_dates(tmp_path):
    def read(text):
        (tmp_path / "a.csv").write_text(text)
        return read_scenarios(tmp_path, series={"a_tr": SeriesFile("a.csv", "returns", "percent")})

    found = read("202601,202602,202603,202612\n10,-10,0,100")
    assert found.settings.times == (0, 1 / 12, 2 / 12, 3 / 12, 1)
    np.testing.assert_allclose(found.total_returns["a"], [[1, 1.1, 0.99, 0.99, 1.98]])
    with pytest.raises(InputError, match="the length of the first period is unknown"):
        read("202601,202612,202712\n10,-10,100")


def test_the_statistics_follow_the_dates():
    times = MONTHS / 12
    found = validated(lognormal(times))
    assert found.passed
    assert [check.time for check in found.checks if check.family == "deflator"] == times.tolist()
    (pair,) = found.correlations
    assert abs(pair.realised - 0.6) < 4 * pair.realised_se
    fan = next(fan for fan in found.fans if fan.name == "a_tr")
    assert fan.times == times.tolist()
    np.testing.assert_allclose(fan.values[3], np.exp((RATE - 0.005) * times), rtol=0.02)


@pytest.mark.parametrize("months", [MONTHS[:-1], np.array([*range(16), 27, 39, 51])])
def test_a_wrong_drift_is_measured_by_the_year(months):
    found = validated(lognormal(months / 12, drift_error=0.01))
    check = next(c for c in found.checks if (c.family, c.name) == ("yearly returns", "a_tr"))
    assert not found.passed and abs(check.simulated - np.exp(0.01)) < 4 * check.se
    assert check.se == pytest.approx(0.1 / np.sqrt(4000 * months[-1] / 12), rel=0.1)


def test_a_bond_index_is_rolled_over_each_steps_own_length():
    found = validated(lognormal(np.array([0, 0.5, 1, 2, 3]), terms=(0.5, 1, 1.5, 3, 3.5), paths=100))
    rolled = [check for check in found.checks if check.family == "bond indices"]
    assert {check.name for check in rolled} == {"constant maturity 1y", "constant maturity 1.5y"}
    np.testing.assert_allclose([check.simulated for check in rolled], 1, rtol=1e-12)


def test_the_command_validates_a_marked_table_with_uneven_dates(tmp_path):
    deflators = ",".join(map(str, np.exp(-RATE * np.array([0, 1 / 12, 1, 2]))))
    lines = ["!6,SIMULATION,ECONOMY,CLASS,MEASURE,TERM,202512,202601,202612,202712"]
    lines += [f"*,{n},EUR,VALN,DEF,0,{deflators}" for n in range(1, 61)]
    (tmp_path / "s.fac").write_text("\n".join([*lines, "##END##"]))
    (tmp_path / "run.toml").write_text(f'curve.flat = {RATE}\nvalidation.file = "s.fac"')
    found = as_json("validate", str(tmp_path / "run.toml"))
    assert found["passed"] and [check["time"] for check in found["checks"]] == [0, 1 / 12, 1, 2]


def test_uneven_dates_cannot_be_simulated():
    economy = jaxesg.Economy(jaxesg.DeterministicRates(jaxesg.FlatCurve(RATE)))
    uneven = read_scenarios(thinned(MONTHS)).settings
    with pytest.raises(InputError, match="cannot be simulated"):
        jaxesg.simulate(economy, uneven)
    assert read_scenarios(thinned([0, 12]), settings=uneven).settings.times == (0, 1)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"terms": tuple(np.linspace(0.01, 100, 10_000))}, "10,000 values, over the limit of 2,000"),
        (
            {"terms": tuple(range(1, 101)), "years": 100, "outputs_per_year": 1000},
            "100 values at each of 100,001 output dates, over the limit of 10,000,000",
        ),
    ],
)
def test_too_many_bonds_are_refused(keys, message):
    with pytest.raises(InputError, match=f"terms has {message}"):
        Settings(**keys)


def test_a_file_may_have_more_and_longer_bonds_than_the_engine():
    terms = tuple((np.arange(1, 2401) / 20).tolist())
    bonds = {f"zcb_{term:g}": [1.0, 1.0] for term in terms}
    found = read_scenarios(pd.DataFrame({"scenario": 1, "time": [0, 1]} | bonds))
    assert found.settings.terms == terms and found.settings.times == (0, 1)


WIDE = "SIMULATION,ECONOMY,CLASS,MEASURE,TERM,{},{},{},{}\n1,EUR,VALN,DEF,0,1,0.998,0.98,0.96"
LONG = "scenario,time,deflator\n1,{},1\n1,{},0.998\n1,{},0.98\n1,{},0.96"
SERIES = "path,{},{},{},{}\n1,1,0.998,0.98,0.96"


def read_text(folder, text, style=STYLE):
    (folder / "set.csv").write_text(text)
    if text.startswith("path"):
        return read_scenarios(folder, style, series={"deflator": SeriesFile("set.csv", "levels")})
    return read_scenarios(folder / "set.csv", style)


def assert_mixed(found):
    assert found.settings.times == (0, 1 / 12, 1, 2)
    assert found.deflator.tolist() == [[1, 0.998, 0.98, 0.96]]


@pytest.mark.parametrize("table", [WIDE, LONG, SERIES], ids=["wide", "long", "series"])
@pytest.mark.parametrize(
    "dates",
    [
        "0 0.0833 1 2",
        "0M 1M 12M 2Y",
        "202512 202601 202612 202712",
        "2025-12 2026-01 2026-12 2027-12",
        "Dec-25 Jan-26 Dec-26 Dec-27",
        "2025-12-31 2026-01-31 2026-12-31 2027-12-31",
        "31/12/2025 31/01/2026 31/12/2026 31/12/2027",
    ],
)
def test_spellings_of_uneven_dates(tmp_path, table, dates):
    assert_mixed(read_text(tmp_path, table.format(*dates.split())))


def test_months_count_only_where_a_heading_says_so(tmp_path):
    months = 0, 1, 12, 24
    assert_mixed(read_text(tmp_path, LONG.format(*months).replace("time", "Time (months)")))
    assert_mixed(read_text(tmp_path, SERIES.format(*months).replace("path", "path / month")))
    labelled = FileStyle(labels={"time": "Month"})
    assert_mixed(read_text(tmp_path, LONG.format(*months).replace("time", "Month"), labelled))
    assert_mixed(read_text(tmp_path, LONG.format(0, 1 / 12, 1, 2).replace("time", "Month"), labelled))
    for table in (WIDE, LONG, SERIES):
        with pytest.raises(InputError, match="look like months"):
            read_text(tmp_path, table.format(*months))
    bonds = "SIMULATION,ECONOMY,CLASS,MEASURE,TERM (months),0,1\n1,EUR,ZCB,PRICE,18,0.97,0.97"
    assert read_text(tmp_path, bonds).settings.terms == (1.5,)


def test_the_dates_may_stand_in_any_order(tmp_path):
    header = "202712,SIMULATION,ECONOMY,CLASS,MEASURE,TERM,202612,202512,202601"
    assert_mixed(read_text(tmp_path, f"{header}\n0.96,1,EUR,VALN,DEF,0,0.98,1,0.998"))
    assert_mixed(read_text(tmp_path, "path,2Y,1Y,1M,0\n1,0.96,0.98,0.998,1"))


def test_gaps_matter_only_in_what_is_read(tmp_path):
    text = WIDE.format(0, 0.0833, 1, 2) + "\n1,EUR,EQUITY,RNY_PC,0,,2,2,2\n1,USD,VALN,DEF,0,1,n/a,,"
    assert_mixed(read_text(tmp_path, text, FileStyle(economy="EUR")))
    with pytest.raises(InputError, match="scenario 1 has a cell without a number under '0"):
        read_text(tmp_path, text, FileStyle(economy="USD"))
    with pytest.warns(JaxesgWarning, match="csv has no numbers under 'cash'"):
        assert_mixed(
            read_text(tmp_path, LONG.format(0, 0.0833, 1, 2).replace("deflator", "deflator,cash"))
        )
