import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from report_samples import HOSTILE, edited, hostile_run, html_of, parse, small_run, text, with_many_pairs
from support import invoke

from jaxesg.app.commands.compare import ComparedMethod, Comparison
from jaxesg.app.commands.sensitivities.derivatives import (
    CurveSlopes,
    MarketSlopes,
    OwnFundsSlopes,
    Slope,
)
from jaxesg.app.render.charts import Axis
from jaxesg.app.render.heat_maps import heat_map
from jaxesg.risk.estimate import Estimate

MINUS = "\N{MINUS SIGN}"
SUFFIXES = {MINUS: "-", ",": "", "k": "e3", "m": "e6", "bn": "e9", "%": ""}


@pytest.fixture
def results():
    return small_run()[0]


def page_of(results, record=None):
    """The parsed page, once it is seen to have no hole in it."""
    page = parse(html_of(results, record))
    body = page.find("body")
    shown = " ".join(
        [text(body), *(value for element in body.iter() for value in element.attrib.values())]
    )
    assert not re.search(r"\b(nan|inf|None)\b", shown)
    anchors = {section.get("id") for section in page.iter("section")}
    assert {link.get("href")[1:] for link in page.iter("a")} <= anchors
    return page


def section(page, anchor):
    return page.find(f".//section[@id='{anchor}']")


def verdicts(page):
    rows = section(page, "verdicts").findall("div")
    return {text(row.find("a")): (row.get("class").split()[1], text(row)) for row in rows}


def figure(label):
    return float(re.sub("|".join(SUFFIXES), lambda match: SUFFIXES[match[0]], label))


def cells(element):
    return [[text(cell) for cell in row] for row in element.iter("tr")]


def read_off(chart, kind):
    """The points of a chart's first such mark, as a reader would find them from the ticks' labels."""

    def along(axis, places):
        ticks = chart.findall(f".//g[@class='{axis}']/text")
        known = [figure(tick.get(axis)) for tick in ticks], [figure(tick.text) for tick in ticks]
        return np.polyval(np.polyfit(*known, 1), places)

    points = chart.find(f".//g[@class='{kind}']//polyline").get("points")
    x, y = np.array([point.split(",") for point in points.split()], float).T
    return along("x", x), along("y", y)


def chart_of(element, title):
    return next(c for c in element.iterfind(".//div[@class='chart']") if text(c.find("h5")) == title)


def test_a_run_writes_the_page_that_its_results_give():
    results, record, written = small_run()
    del results["price"]  # the calibration supersedes it
    assert written == html_of(results, record)
    page = page_of(with_many_pairs(results, ["a", "b"]))
    assert [one.get("id") for one in page.iter("section")] == [
        *("verdicts", "curve", "calibration", "history", "scenarios", "validation", "volatilities"),
        *("correlations", "theoretical-moments", "balance-sheet", "simulated-scr"),
        "how-this-run-was-made",
    ]
    assert list(verdicts(page)) == [
        *("Calibration", "Rescaling", "Validation", "Stressed sets", "Plausibility"),
        *("Leakage", "Proxy", "Market risk cover"),
    ]
    headlines = [text(label) for label in section(page, "verdicts").iter("dt")]
    assert headlines == ["Own funds", "Simulated SCR", "Market risk cover", "Scenarios"]
    assert all(text(one.find("figcaption")) for one in page.iter("figure"))
    assert not re.search(r"https?:|<script|url\(|@import| src=", written)
    assert "<b>quotes & more.csv" in text(section(page, "how-this-run-was-made"))


def test_a_stage_writes_a_report_only_into_a_named_folder(elsewhere):
    Path("run.toml").write_text("curve.flat = 0.02")
    invoke("curve", "run.toml")
    assert not Path("jaxesg-output").exists()
    assert "jaxesg-output/report.html" in invoke("run", "run.toml").stdout
    json.loads(invoke("curve", "run.toml", "-o", "jaxesg-output", "--json").stdout)
    page = parse(Path("jaxesg-output/report.html").read_text(encoding="utf-8"))
    assert ["10", "2.0201", "2.0201", "2.0000", "0.818731"] in cells(section(page, "curve"))
    assert "jaxesg curve" in text(section(page, "how-this-run-was-made"))
    (earlier,) = json.loads(Path("jaxesg-output/manifest.json").read_text())["earlier"]
    assert earlier["replaced"] == ["report.html"]
    Path("blocked/report.html").mkdir(parents=True)
    assert (
        "report.html: cannot be written" in invoke("curve", "run.toml", "-o", "blocked", status=2).stderr
    )


def test_charts_show_the_results(results):
    page, tested = page_of(results), results["validate"].base
    fan = next(fan for fan in tested.fans if fan.name == "shares")
    times, band = read_off(chart_of(section(page, "scenarios"), "shares"), "band light")
    np.testing.assert_allclose(times, [0, 1, 2, 2, 1, 0], atol=1e-3)
    np.testing.assert_allclose(band, fan.values[0] + fan.values[-1][::-1], atol=0.1)

    own = [c for c in tested.checks if (c.family, c.name) == ("indices", "shares_tr")]
    chart = chart_of(section(page, "validation"), "shares, total return")
    errors, limits = (
        [c.simulated for c in own],
        [c.low for c in own] + [c.high for c in own[::-1]],
    )
    np.testing.assert_allclose(1 + read_off(chart, "line main")[1] / 100, errors, atol=1e-4)
    np.testing.assert_allclose(1 + read_off(chart, "band light")[1] / 100, limits, atol=1e-4)


def test_a_heat_map_shows_model_less_market(results):
    # By Black and Scholes, the call at 100 costs 8.916 at 20%, and 0.391 more for each point.
    model = 100 * results["calibrate"].models["shares"].fit.parameters["sigma"]
    calls = cells(section(page_of(results), "calibration").find(".//table"))
    assert calls[2][0] == "100"
    assert figure(calls[2][1]) == pytest.approx(model - (20 + 0.084 / 0.391), abs=0.06)


def test_the_tables_of_amounts_add_up(results):
    page, rounding = page_of(results), 4 * 0.5  # this book's amounts are shown in whole units
    sheet, parts, product, _, assets, premiums = (
        [figure(row[1] or "0") for row in cells(table)[1:]]
        for table in section(page, "balance-sheet").iter("table")
    )
    assert [product[0], assets[-1]] == pytest.approx([sheet[0], -sheet[3]], abs=rounding)
    assert sum(premiums[:-1]) == pytest.approx(premiums[-1], abs=rounding)
    assert sheet[0] + sheet[2] + sheet[3] == pytest.approx(sheet[4], abs=rounding)
    assert [sum(parts[:3]), sum(parts[3:5])] == pytest.approx([parts[3], parts[5]], abs=rounding)
    split = next(
        rows for t in section(page, "simulated-scr").iter("table") if (rows := cells(t))[-1][0] == "SCR"
    )
    for column in (2, 4):
        *shares, total = (figure(row[column] or "0") for row in split[1:])
        assert [sum(shares), total] == pytest.approx(
            [results["scr"].capital.scr.value] * 2, abs=rounding
        )


def test_each_correlation_stands_at_its_pair(results):
    matrix = cells(section(page_of(with_many_pairs(results, "abc")), "correlations").find(".//table"))
    assert matrix == [
        ["", "a", "b"],
        ["b", f"+0.01 {MINUS}0.01", ""],
        ["c", f"+0.02 {MINUS}0.02", f"{MINUS}0.08 +0.08"],
    ]


def test_sensitivities_are_scaled_to_their_rises_and_methods_are_compared(results):
    def slope(size, **names):
        return Slope(**names, sensitivity=Estimate(size, abs(size) / 100))

    years = [slope(-1e4, year=1), slope(4e4, year=2), slope(0, year=3)]
    curve, capital = (
        CurveSlopes(Estimate(9, 1), Estimate(3e4, 100), years, [], []),
        results["scr"].capital,
    )
    market = MarketSlopes(curve, [slope(2, instrument="put", quoted_as="price", value=50)])
    found = OwnFundsSlopes(curve, 100, [slope(500, parameter="rho", value=-0.4)], [], market, ["noisy"])
    compared = Comparison(Estimate(1, 0), "lsmc", [ComparedMethod(capital, 2000, (), 2, 1)])
    page = page_of({"sensitivities": found, "compare": compared})
    changes = {row[0]: figure(row[2]) for row in cells(section(page, "sensitivities")) if row[0]}
    assert changes == {"year 1": -1, "year 2": 4, "all years": 3, "rho": 2, "put": 1}
    loss, gain, *_ = section(page, "sensitivities").iter("rect")
    assert [figure(bar.get(key)) for bar in (loss, gain) for key in ("x", "width")] == [0, 20, 20, 80]
    assert verdicts(page)["Sensitivities"][0] == "caution"
    shown = figure(cells(section(page, "capital-methods"))[1][1])
    assert shown == pytest.approx(capital.scr.value, abs=0.5)


def test_failures_are_said_in_words(results):
    assert "bad" not in {state for state, _ in verdicts(page_of(results)).values()}
    # One failure among 1,200 dates, of which a chart draws a hundred.
    usual = replace(results["validate"].base.checks[1], family="indices", name="gold")
    checks = [replace(usual, time=n / 12) for n in range(1200)]
    checks[-7] = replace(checks[-7], passed=False, score=-9.0, simulated=0.9)
    changes = {
        "validate.base.checks": checks,
        "validate.base.passed": False,
        "validate.stresses.crash.tests.passed": False,
        "validate.stresses.crash.tests.checks": checks,
        "value.valuation.leakage_passed": False,
        "calibrate.models.shares.fit.converged": False,
        "scr.warnings": ["The proxy fits badly."],
    }
    page = page_of(edited(results, changes))
    found = verdicts(page)
    for topic, state, words in (
        ("Validation", "bad", "The worst: gold, year 99.42"),
        ("Stressed sets", "bad", "crash"),
        ("Leakage", "bad", "do not add up"),
        ("Calibration", "bad", "Not converged"),
        ("Simulated SCR", "caution", "fits badly"),
    ):
        assert found[topic][0] == state and words in found[topic][1]
    assert "Proxy" not in found
    chart = chart_of(section(page, "validation"), "gold: failed")
    assert len(chart.findall(".//use")) == 1
    assert read_off(chart, "line main")[1].min() == pytest.approx(-10, abs=0.01)


@pytest.mark.parametrize(
    ("own_funds", "scr", "state", "words"),
    [
        (1500, 1000, "good", "150.0%, covered"),
        (500, 1000, "bad", "fall short of the simulated SCR of 1,000.0 by 500.0"),
        (1005, 1000, "caution", "borderline"),
        (-500, 1000, "bad", f"{MINUS}50.0%, not covered"),
        (500, 0, "neutral", "No capital required"),
        (-500, 0, "bad", "In deficit"),
    ],
)
def test_the_solvency_verdict(results, own_funds, scr, state, words):
    figures = {"own_funds": Estimate(own_funds, 1), "scr": Estimate(scr, 1)}
    figures |= {"interval": (0.99 * scr, 1.01 * scr), "solvency_ratio": own_funds / scr if scr else None}
    result = replace(results["scr"], capital=replace(results["scr"].capital, **figures))
    found, said = verdicts(page_of({"scr": result}))["Market risk cover"]
    assert found == state and words in said
    assert ("not the regulatory solvency ratio" in said) == bool(scr)


def test_any_stage_alone_and_any_empty_list_give_a_sound_page(results):
    assert "no test" in text(section(page_of({}), "verdicts"))
    for stage, result in results.items():
        assert len(list(page_of({stage: result}).iter("section"))) >= 3
    lists = [f"validate.base.{key}" for key in ("checks", "drifts", "fans", "volatilities", "history")]
    lists += [f"calibrate.models.shares.{key}" for key in ("instruments", "implied")]
    empty = dict.fromkeys([*lists, "scr.details.validation.points"], ())
    page_of(edited(results, empty | {"scr.explanation.totals.sources": {}}))


def test_prices_without_a_volatility_leave_gaps(results):
    quoted, *others = results["calibrate"].models["shares"].implied
    first, *rest = results["validate"].base.volatilities
    unknown = dict.fromkeys(("model", "simulated", "simulated_se"))
    changes = {
        "calibrate.models.shares.implied": [replace(quoted, model=None), *others],
        "validate.base.volatilities": [first, *(replace(row, **unknown) for row in rest)],
    }
    assert "error in price" not in text(section(page_of(results), "calibration"))
    assert "error in price" in text(section(page_of(edited(results, changes)), "calibration"))


def test_users_text_stays_text():
    page = page_of(*hostile_run())
    assert not {"img", "script"} & {element.tag for element in page.iter()}
    assert not any("onerror" in element.attrib for element in page.iter())
    for anchor in (
        "verdicts",
        "calibration",
        "scenarios",
        "validation",
        "history",
        "simulated-scr",
        "how-this-run-was-made",
    ):
        assert HOSTILE in text(section(page, anchor))


@given(st.lists(st.floats(-1e15, 1e15), min_size=1, max_size=4))
def test_an_axis_holds_its_values_and_labels_its_ticks_truly(values):
    axis = Axis.around(np.array(values), 0.05)
    assert np.all(np.abs(axis.place(np.array(values)) - 50) <= 50 + 1e-6)
    places, labels = zip(*axis.ticks, strict=True)
    assert 2 <= len(set(labels)) == len(labels) <= 6
    np.testing.assert_allclose(
        axis.place(np.array([figure(label) for label in labels])), places, atol=0.01
    )


@given(st.lists(st.tuples(st.integers(1, 99), st.integers(1, 99), st.integers(-50, 50)), min_size=1))
def test_a_heat_map_is_bounded_and_keeps_the_largest_error(errors):
    errors = [*errors, *((n, n, 0) for n in range(1, 40))]
    table = heat_map("", "", errors, 50)
    assert len(table.rows) <= 20 and len(table.headings) <= 16
    shown = [abs(figure(cell.text)) for row in table.rows for cell in row[1:] if cell.text]
    assert max(shown) == max(abs(error) for *_, error in errors)
