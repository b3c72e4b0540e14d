"""Workbooks, dates and dated series read as their clean forms do, or the refusal names the setting."""

import re
from datetime import date, datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from openpyxl import Workbook

from jaxesg.errors import InputError, JaxesgWarning
from jaxesg.io.curve_quotes import read_curve
from jaxesg.io.dates import parse_date
from jaxesg.io.history import read_history
from jaxesg.io.layout import Layout
from jaxesg.io.market_data import Selection, read_swaptions
from jaxesg.io.option_chains import read_option_chain

SWAPS = [["maturity", "rate"], [1, 0.012], [10, 0.025]]
TODAY = date(2024, 1, 2)


@pytest.fixture
def book(tmp_path):
    def write(formats=(), **sheets):
        workbook = Workbook()
        workbook.remove(workbook.active)
        for name, rows in sheets.items():
            sheet = workbook.create_sheet(name)
            for row in rows:
                sheet.append(row)
            for cell, code in dict(formats).items():
                sheet[cell].number_format = code
        workbook.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return write


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "table.csv").write_text(text)
        return tmp_path / "table.csv"

    return write


def refused(message):
    return pytest.raises(InputError, match=re.escape(message))


def curve(path, unit=None, **layout):
    return read_curve(path, "swaps", lambda t, r: dict(zip(t, r, strict=True)), unit, Layout(**layout))


@pytest.mark.parametrize(
    ("rows", "formats"),
    [
        (SWAPS, {}),
        ([[], [None, "Swaps"], [None, " Tenor", "RATE"], [None, "1Y", "0,012"], [None, 10, 0.025]], {}),
        ([["maturity", "rate (%)"], [1, 1.2], [10, 2.5]], {}),
        ([["maturity", "rate (%)"], *SWAPS[1:]], {"B2": "0.00%", "B3": "0.000%"}),
        ([["maturity", "rate (%)"], [1, 1.2], [10, 2.5]], {"B2": '0.0"%"', "B3": r"0.0\%"}),
    ],
)
def test_a_workbook_reads_as_it_is_shown(book, rows, formats):
    assert curve(book(formats, notes=[["Notes"]], data=rows)) == pytest.approx({1: 0.012, 10: 0.025})


def test_a_stored_number_has_no_decimal_mark(book):
    assert curve(book(data=[SWAPS[0], [1, 1.234]]), "percent", decimal=",") == {1: 0.01234}


def test_naming_the_sheet_and_the_columns(book):
    path = book(EUR=SWAPS, USD=[["maturity", "rate", "Mid"], [1, 0.04, 0.05]])
    with refused("the sheets 'EUR' and 'USD' each have such a table: set sheet"):
        curve(path)
    assert curve(path, sheet="usd") == {1: 0.04}
    assert curve(path, columns={"rate": "mid"}) == {1: 0.05}
    with refused("has no sheet 'GBP': choose from EUR, USD"):
        curve(path, sheet="GBP")
    with refused("sheet 'USD', line 1: there is no column 'mids' (the nearest is 'Mid')"):
        curve(path, sheet="USD", columns={"rate": "mids"})
    with refused("columns.rates is not read from this table: did you mean 'rate'"):
        curve(path, columns={"rates": "mid"})


@pytest.mark.parametrize(
    ("value", "message"),
    [("#DIV/0!", "'#DIV/0!' is not a number"), (True, "'True' is not")],
)
def test_a_cell_without_a_number(book, value, message):
    with refused(f"sheet 'data', line 4, column 'rate': {message}"):
        curve(book(data=[*SWAPS, [20, value]]))


def test_a_formula_that_was_never_calculated(book):
    with pytest.warns(JaxesgWarning, match="book.xlsx has no rate for the maturity 20 on line 4"):
        assert curve(book(data=[*SWAPS, [20, "=1/100"]])) == {1: 0.012, 10: 0.025}


def test_limits(book, file, monkeypatch):
    with refused("spans more than the limit of 20,000,000 cells by XFD2000"):
        curve(book(data=[*[[]] * 1999, {"XFD": 1}]))
    with refused("more than the limit of 2,000,000 lines"):
        curve(file("maturity,rate" + "\n" * 2_000_001))
    monkeypatch.setattr("jaxesg.io.workbook.LARGEST_UNPACKED", 1000)
    with refused("unpacks to more than the limit"):
        curve(book(data=SWAPS))


def test_a_workbook_that_was_cut_short(book):
    path = book(data=SWAPS)
    path.write_bytes(path.read_bytes()[:1000])
    with refused("damaged workbook"):
        curve(path)


@given(
    st.dates(date(1969, 1, 1), date(2068, 12, 31)),
    st.sampled_from(["%Y-%m-%d", "%Y%m%d", "%d.%m.%Y", "%d/%m/%y", "%d-%b-%y", "%B %d, %Y", "%F %T"]),
)
def test_any_date_reads_back(day, spelling):
    assert parse_date(day.strftime(spelling), "day-first") == day
    assert parse_date(day.strftime("%m/%d/%Y"), "month-first") == day


def test_expiries_as_dates(book, file):
    rows = [["Type", "Strike", "Expiry", "Price"], ["C", 100, datetime(2025, 1, 1), 0], ["P", 90, "6M"]]
    chain = read_option_chain(book(data=rows), Layout(valuation_date=TODAY))
    np.testing.assert_equal(
        chain, {"call": [True, False], "strike": [100, 90], "maturity": [1, 0.5], "price": [0, np.nan]}
    )
    with refused("2025-01-01 is a date: set valuation_date"):
        read_option_chain(book(data=rows))
    with refused("45093 looks like a spreadsheet's day number"):
        read_option_chain(book(data=[rows[0], ["C", 100, 45093, 1]]))
    grid = file("expiry,1Y,2Y\n01/02/2024,0.005,0.006")
    with refused("'01/02/2024' could be 2024-02-01 or 2024-01-02: set date_order"):
        read_swaptions(grid, "normal", Selection(), None, Layout(valuation_date=TODAY))
    layout = Layout(valuation_date=TODAY, date_order="day-first")
    assert read_swaptions(grid, "normal", Selection(), None, layout)[0].expiry[0] == pytest.approx(
        30 / 365
    )


@pytest.mark.parametrize(
    "text",
    [
        "Date,10 Yr,6 Mo\n01/15/2024,3,NA\n01/02/2024,2.5,1",
        "Yields;2024\n;0,5;10;\n02.01.2024;1;2,5;\n15.01.2024;;3;",
        "day,tenor,value\n2024-01-15,10Y,3\n2024-01-02,6M,1\n2024-01-02,10Y,2.5",
    ],
)
def test_curves_by_date(file, text):
    history = read_history(file(text), unit="percent")
    assert history.dates.tolist() == [TODAY, date(2024, 1, 15)]
    assert history.maturities.tolist() == [0.5, 10]
    np.testing.assert_equal(history.values, [[0.01, 0.025], [np.nan, 0.03]])
    path = file(text.replace("value", "rate"))
    assert curve(path, "percent", valuation_date=date(2024, 1, 15)) == {10: 0.03}
    with refused("has curves from 2024-01-02 to 2024-01-15: set valuation_date"):
        curve(path, "percent")
    with refused("the nearest is 2024-01-15"):
        curve(path, "percent", valuation_date=date(2024, 1, 14))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,1Y\n2024-01-02,2.5", "2.5 is implausible as a decimal"),
        ("date,1Y\n2024-01-02,0\n2024-01-02,0", "2024-01-02 is given twice, first on line 2"),
        ("date,1Y,12M\n2024-01-02,0,0", "'1Y' and '12M' are the same maturity"),
        ("date,1Y\n13/01/2024,0\n01/14/2024,0", "'01/14/2024' is not a day-first date"),
        ("date,1Y\n2024-02-30,0", "'2024-02-30' is not a date"),
        ("date,1Y,2Y\n2024-01-02,0.01\n2024-01-03,0.01,0.02", "line 2: 2 cells under 3 headings"),
        ("date,1Y,2Yx\n2024-01-02,0,0", "'2Yx' is not a number"),
        ("date,level\n2024-01-02,0", "a grid with a header such as date,1Y,2Y"),
    ],
)
def test_refused_histories(file, text, message):
    with refused(message):
        read_history(file(text))
