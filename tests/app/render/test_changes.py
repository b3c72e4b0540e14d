"""What an auditor needs of the report: the parameters in use, the doubts, and what has changed."""

from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from report_samples import parse, text

from jaxesg.app.records.manifest import Input, Record
from jaxesg.app.render.blocks import Description, Headline
from jaxesg.app.render.changes import Earlier
from jaxesg.app.render.report import report_html
from jaxesg.app.render.words import MINUS, number


def record(swaps="a", paths=1000, sigma=0.01):
    settings = {
        "valuation_date": "2025-12-31",
        "rates": {"model": "g2", "sigma": 0.02, "lambda_x": 0.0},
        "indices": {"equity": {"model": "black-scholes", "sigma": 0.2}},
        "scenarios": {"paths": paths},
        "parameters": {"rates.sigma": sigma, "rates.lambda_x": -1.28, "equity.sigma": 0.2},
    }
    return Record(
        command="run",
        overrides=[],
        finished="2026-01-05T10:00:00+00:00",
        seed=1,
        run_file=Input(source="book/run.toml", sha256="0" * 64),
        inputs={"curve.swaps": Input(source="book/swaps.csv", sha256=swaps * 64)},
        outputs={},
        results={},
        versions={"jaxesg": "0.1.0"},
        device={"platform": "cpu"},
        settings=settings,
    )


def results(spot, funds, scr, warnings):
    capital = {"own_funds": funds, "own_funds_se": 2.0, "scr": scr, "scr_se": 9.0, "outer": 100}
    return {
        "curve": {"spot": [spot] * 150},
        "scr": capital | {"solvency_ratio": funds / scr, "warnings": warnings},
    }


def section(page, anchor):
    return parse(page).find(f".//section[@id='{anchor}']")


def rows(element):
    return [[text(cell).replace(MINUS, "-") for cell in row] for row in element.iter("tr")]


def test_only_the_parameters_in_use_are_shown_as_such():
    made = section(report_html([], record()), "how-this-run-was-made")
    assert rows(made)[-3:] == [
        ["rates.sigma", "0.01", "0.02"],
        ["rates.lambda_x", "-1.28", "0"],
        ["equity.sigma", "0.2", ""],
    ]
    assert not {"sigma", "lambda_x", "equity.sigma"} & {text(name) for name in made.iter("dt")}


def test_an_earlier_run_is_compared_figure_by_figure():
    earlier = Earlier(Path("q3"), results(0.02, 3000.0, 1500.0, ["Old doubt."]), record())
    now = results(0.0215, 2400.0, 1600.0, ["New doubt."])
    page = report_html([], record("b", 5000, 0.012), now, earlier)
    changes = section(page, "changes-since-the-earlier-run")
    for expected in (
        ["scr", "own funds", "3,000.0", "2.0", "2,400.0", "2.0", "-600.0"],
        ["", "SCR", "1,500.0", "9.0", "1,600.0", "9.0", "+100.0"],
        ["", "market risk cover", "200.00%", "", "150.00%", "", "-50.00%"],
        ["10", "2.000", "2.150", "+15.0"],
        ["rates.sigma", "0.01", "0.012"],
        ["curve.swaps", "swaps.csv (aaaaaaaa)", "swaps.csv (bbbbbbbb)"],
        ["scenarios.paths", "1000", "5000"],
    ):
        assert expected in rows(changes)
    assert not {"equity.sigma", "run file"} & {row[0] for row in rows(changes)}
    assert "The same in both runs: software and device." in text(changes)
    notes = [text(note) for note in changes.iter("aside")]
    assert notes == ["Warnings that are new New doubt.", "Warnings on the earlier figures Old doubt."]


def test_a_repeated_warning_is_quoted_once_at_the_top_and_marks_the_figures_that_rest_on_it():
    doubt = "The premia give a Sharpe ratio of 3."
    stages = [
        Description("History", [], [doubt]),
        Description("Balance sheet", [Headline("Assets", "10", "")], of_insurer=True),
        Description("Capital", [Headline("SCR", "5", "")], [doubt], of_insurer=True),
    ]
    page = report_html(stages, record())
    top = section(page, "verdicts")
    assert text(top).count(doubt) == 1 and "Its figures rest on 1 warning given above." in text(top)
    assert [text(figure) for figure in top.iter("dd")] == ["10", "5 See the warnings"]
    assert doubt in text(section(page, "capital"))


@given(st.floats(1e-6, 1e14), st.sampled_from([1, -1]))
def test_figures_have_no_exponent(size, sign):
    written = number(sign * size, ".4g")
    assert "e" not in written
    assert float(written.replace(",", "").replace(MINUS, "-")) == pytest.approx(sign * size, rel=5e-4)


def test_a_large_figure_has_separators():
    assert number(14_349.0, ".4g") == "14,350"
