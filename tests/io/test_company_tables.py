"""Model points of every product and lists of bonds are read as written, or refused with their line."""

import re
import warnings
from datetime import date, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from openpyxl import Workbook

from jaxesg import ModelPoints
from jaxesg.errors import InputError, JaxesgWarning
from jaxesg.io.bond_data import read_bonds
from jaxesg.io.layout import Layout
from jaxesg.io.policy_data import MortalityFile, read_model_point_file, read_model_points

POINTS = "entry_age,term,elapsed,count,sum_assured,guaranteed_rate"
POINT = "50,10,2,1,20,0.01"
BONDS = "nominal,coupon,maturity,book_value"
TODAY = date(2025, 12, 31)
CLASSES = ("A", "BBB")
# The separator, and the decimal mark that goes with it.
DIALECTS = st.sampled_from([(",", "."), (";", ","), ("\t", "."), ("|", ".")])


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    folder = tmp_path_factory.mktemp("company")

    def write(text, name="table.csv"):
        (folder / name).write_text(text, encoding="utf-8")
        return folder / name

    return write


def refused(message):
    return pytest.raises(InputError, match=re.escape(f"table.csv, {message}"))


def bonds(path, unit=None, today=TODAY, **layout):
    return read_bonds(path, CLASSES, unit, Layout(valuation_date=today, **layout))


def ratings(found):
    lines = range(len(found.nominal))
    return [next(name for name, members in found._members.items() if members[n]) for n in lines]


def as_text(rows, headings, separator, mark):
    def cell(value):
        return (
            ""
            if value is None
            else repr(value).replace(".", mark)
            if type(value) is float
            else str(value)
        )

    return "\n".join(
        separator.join(line) for line in [headings, *([cell(row[h]) for h in headings] for row in rows)]
    )


def assert_same(points, expected):
    for name, column in vars(expected).items():
        np.testing.assert_array_equal(getattr(points, name), column, name)


amounts = st.integers(100, 10**8).map(lambda cents: cents / 100)


@st.composite
def model_points(draw):
    product = draw(st.sampled_from(["endowment", "term", "annuity", "unit-linked", None]))
    term = draw(st.integers(1, 40))
    has_fund, has_bonus = product == "unit-linked", product in ("endowment", "annuity", None)
    return {
        "product": product,
        "mortality": draw(st.sampled_from(["male", "Female smokers", None])),
        "entry_age": draw(st.integers(0, 80)),
        "term": term,
        "elapsed": draw(st.integers(0, term - 1)),
        "count": draw(amounts),
        "sum_assured": draw(amounts),
        "guaranteed_rate": 0.0 if has_fund else draw(st.integers(0, 16)) / 400,
        "premium": draw(st.none() | st.just(0.0) | amounts),
        "premium_term": draw(st.none() | st.integers(1, term)),
        "bonus_reserve": draw(st.none() | amounts) if has_bonus else None,
        "fund_value": draw(amounts) if has_fund else None,
        "fee": draw(st.sampled_from([None, 0.012])) if has_fund else None,
    }


@given(st.lists(model_points(), min_size=1, max_size=6), DIALECTS, st.data())
def test_model_points_are_read_as_they_were_written(file, rows, dialect, data):
    headings = data.draw(st.permutations(list(rows[0])))
    case = data.draw(st.sampled_from([str.upper, str.title, lambda name: name.replace("-", " ")]))
    written = [row | {"product": row["product"] and case(row["product"])} for row in rows]
    blank = {"product": "endowment", "mortality": "", "premium": np.nan, "premium_term": np.nan}
    columns = {
        name: [blank.get(name, 0) if row[name] is None else row[name] for row in rows]
        for name in headings
    }
    points = read_model_points(file(as_text(written, headings, *dialect)), Layout(decimal=dialect[1]))
    assert_same(points, ModelPoints(**columns))


@given(st.lists(model_points(), min_size=1, max_size=6), st.data())
def test_one_bad_cell_of_a_model_point_is_refused_with_its_place(file, rows, data):
    position, name = data.draw(st.integers(0, len(rows) - 1)), data.draw(st.sampled_from(list(rows[0])))
    bad = data.draw(st.sampled_from(["#REF!", "#N/A"] + ["-7", "plenty"] * (name != "mortality")))
    rows[position][name] = bad
    with refused(f"line {position + 2}, column '{name}'"):
        read_model_points(file(as_text(rows, list(rows[0]), ",", ".")))


@pytest.mark.parametrize(
    ("headings", "cells", "message"),
    [
        (
            "product",
            "Anuity",
            "line 2, column 'product': 'Anuity' is not a product: did you mean 'annuity'",
        ),
        ("product,fund_value,fee", "unit-linked,9,1.2", "line 2, column 'fee': 1.2 is implausible"),
        ("product", "unit-linked", "line 2, column 'fund_value': must be positive"),
        ("prodcut", "term", "line 1: the column 'prodcut' names products"),
        ("plan", "Annuity", "line 1: the column 'plan' names products: set columns.product = \"plan\""),
        ("premuim", "2", "line 1: unknown column 'premuim': did you mean 'premium'?"),
        (
            "premium,premium_trm",
            "2,1",
            "line 1: unknown column 'premium_trm': did you mean 'premium_term'?",
        ),
    ],
)
def test_refusals_of_model_points(file, headings, cells, message):
    with refused(message):
        read_model_points(file(f"{POINTS},{headings}\n{POINT},{cells}"))


def test_a_column_like_an_optional_one_is_not_ignored_in_silence(file):
    path = file(f"{POINTS},Gross premium\n{POINT},3")
    one = {
        "entry_age": 50,
        "term": 10,
        "elapsed": 2,
        "count": 1,
        "sum_assured": 20,
        "guaranteed_rate": 0.01,
    }
    with pytest.warns(JaxesgWarning, match='set columns.premium = "Gross premium" if that is meant'):
        assert_same(read_model_points(path), ModelPoints(**one))
    assert_same(read_model_points(path, Layout(columns={"premium": ""})), ModelPoints(**one))
    named = read_model_points(path, Layout(columns={"premium": "Gross premium"}))
    assert_same(named, ModelPoints(**one, premium=3))


def test_a_heading_that_was_given_to_another_column_is_not_read_twice(file):
    path = file(f"{POINTS.replace('sum_assured', 'premium')}\n{POINT}")
    points = read_model_points(path, Layout(columns={"sum_assured": "premium"}))
    assert_same(points, read_model_points(file(f"{POINTS}\n{POINT}")))


def test_the_unit_of_time_reaches_the_premium_term(file):
    path = file(f"{POINTS},premium_term\n50,120,24,1,20,0.01,60")
    assert read_model_points(path, Layout(time_unit="months")).premium_term.tolist() == [5]


def test_each_heading_is_its_own_table_whatever_the_default_column(file):
    path = file("age,a,b,c\n50,0.001,0.002,0.003\n51,0.004,,x", "q.csv")
    rows = read_model_point_file(file(f"{POINTS},mortality\n{POINT},B\n{POINT},"))
    tables = rows.tables_in(MortalityFile(path, layout=Layout(columns={"qx": "a"})), ["endowment"])
    assert {name: table.by_age[50] for name, table in tables.items()} == {"B": 0.002, "": 0.001}


def test_a_point_names_its_table_by_a_path_where_a_heading_comes_twice(file):
    tables = MortalityFile(
        file(",Pricing,,Expected,\nAge,Men,Women,Men,Women\n50,0.004,0.003,0.002,0.001", "q.csv")
    )
    rows = read_model_point_file(file(f"{POINTS},mortality\n{POINT},Expected / Men"))
    assert rows.tables_in(tables, ["endowment"])["Expected / Men"].by_age[50] == 0.002
    rows = read_model_point_file(file(f"{POINTS},mortality\n{POINT},Men"))
    with refused("line 2, column 'mortality': 'Men' stands over 2 columns"):
        rows.tables_in(tables, ["endowment"])


@st.composite
def bond_lines(draw):
    nominal = draw(st.integers(1000, 10**9))
    return {
        "isin": "XS0000000001",
        "nominal": nominal,
        "coupon": draw(st.integers(0, 80)) / 800,
        "maturity": draw(st.integers(1, 400)) / 4,
        "book_value": round(nominal * draw(st.floats(0.5, 1.5)), 2),
        "class": draw(st.sampled_from([None, *CLASSES])),
        "market_value": draw(st.sampled_from([None, nominal + 0.5])),
    }


@given(st.lists(bond_lines(), min_size=1, max_size=6), DIALECTS, st.data())
def test_bonds_are_read_as_they_were_written(file, rows, dialect, data):
    headings = data.draw(st.permutations(list(rows[0])))
    found = bonds(file(as_text(rows, headings, *dialect)), decimal=dialect[1])
    for name in ("nominal", "coupon", "maturity", "book_value", "market_value"):
        np.testing.assert_array_equal(getattr(found, name), [row[name] or 0 for row in rows])
    assert ratings(found) == [row["class"] or "" for row in rows]


@given(st.lists(bond_lines(), min_size=1, max_size=6), st.data())
def test_one_bad_cell_of_a_bond_is_refused_with_its_place(file, rows, data):
    position, name = (
        data.draw(st.integers(0, len(rows) - 1)),
        data.draw(st.sampled_from(list(rows[0])[1:])),
    )
    rows[position][name] = data.draw(st.sampled_from(["#REF!", "#N/A", "-7", "plenty"]))
    with refused(f"line {position + 2}, column '{name}'"):
        bonds(file(as_text(rows, list(rows[0]), ",", ".")))


@given(st.dates(date(2000, 1, 1), date(2040, 1, 1)), st.integers(1, 99), st.integers(1, 364))
def test_a_date_counts_whole_years_and_then_days(file, today, years, days):
    leap_day = (today.month, today.day) == (2, 29)
    due = (
        (date(today.year + years, 3, 1) - timedelta(1))
        if leap_day
        else today.replace(year=today.year + years)
    )
    path = file(f"{BONDS}\n100,0,{due},100\n100,0,{due + timedelta(days)},100")
    whole, later = bonds(path, today=today).maturity
    assert whole == years
    assert days / 366 - 1e-12 <= later - years <= days / 365 + 1e-12


def test_years_tenors_and_dates_in_one_column(file):
    path = file(
        "Face value;Coupon (%);Maturity date;Book value;Class\n"
        + "".join(f"1.000;2,5;{due};990,5;bbb\n" for due in ("6", "18M", "31.12.2031", "01.07.28"))
    )
    found = bonds(path)
    # 2028 is a leap year, of which 1 July is day 183.
    assert found.maturity.tolist() == [6, 1.5, 6, 2 + 183 / 366]
    assert (found.nominal[0], found.coupon[0], ratings(found)[0]) == (1000, 0.025, "BBB")


def test_bonds_in_a_workbook(tmp_path):
    book = Workbook()
    for row in (
        BONDS.split(","),
        [1e6, 0.0375, date(2031, 12, 31), 990_000.5],
        ["Total", None, None, 990_000.5],
    ):
        book.active.append(row)
    book.active["B2"].number_format = "0.00%"
    book.save(tmp_path / "bonds.xlsx")
    found = bonds(tmp_path / "bonds.xlsx")
    assert (found.coupon.tolist(), found.maturity.tolist()) == (pytest.approx([0.0375]), [6])


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("100,0.02,2025-12-31,100,", "'maturity': the bond has matured, since 2025-12-31 is not after"),
        ("100,0.02,2019-03-01,100,", "'maturity': the bond has matured"),
        ("100,0.02,0,100,", "'maturity': the bond has matured"),
        ("100,0.02,2031,100,", "'maturity': 2031 looks like a calendar year"),
        ("100,0.02,48014,100,", "'maturity': 48014 looks like a spreadsheet's day number"),
        ("100,0.02,2031-06,100,", "'maturity': '2031-06' names no day"),
        ("100,0.02,9999-12-31,100,", "'maturity': 9999-12-31 is over the limit of 100 years"),
        ("100,0.02,01/02/2031,100,", "'maturity': '01/02/2031' could be 2031-02-01 or 2031-01-02"),
        ("100,0.5,5,100,", "'coupon': 0.5 is implausible as a decimal"),
        ("10000,0.02,5,98.5,", "'book_value': must be an amount"),
        ("100,,5,100,", "'coupon': the cell is empty"),
        ("100,0.02,5,100,BB", "'class': 'BB' is not in [credit.classes]: choose from A, BBB"),
    ],
)
def test_refusals_of_bonds(file, row, message):
    with refused(f"line 3, column {message}"):
        bonds(file(f"{BONDS},class\n100,0.02,5,100,A\n{row}"))


def test_a_date_needs_the_valuation_date(file):
    with refused("line 2, column 'maturity': 2031-06-15 is a date: set valuation_date"):
        bonds(file(f"{BONDS}\n100,0.02,2031-06-15,100"), today=None)


def test_the_unit_of_the_coupons_can_be_stated(file):
    assert bonds(file(f"{BONDS}\n100,0.125,5,100"), "percent").coupon.tolist() == [0.00125]


@pytest.mark.parametrize(
    ("heading", "cell", "message"),
    [
        ("Rating", "BBB", "has no column 'class', and its column 'Rating' is not read"),
        ("Dirty price", "9000", "has no column 'market_value'"),
    ],
)
def test_doubts_about_bonds(file, heading, cell, message):
    with pytest.warns(JaxesgWarning, match=re.escape(message)):
        bonds(file(f"{BONDS},{heading}\n10000,0.02,5,10000,{cell}"))


def test_thousands_of_bonds_are_read_to_the_end(file):
    rows = "".join(f"\n{1000 + n},0.02,{TODAY + timedelta(n + 1)},{1000 + n}" for n in range(3000))
    found = bonds(file(BONDS + rows))
    assert np.array_equal(found.nominal, 1000 + np.arange(3000))
    assert np.abs(found.maturity - (np.arange(3000) + 1) / 365.25).max() < 1 / 365


JUNK = st.sampled_from(
    ["", "0", "1", "5", "-1", "0.01", "2%", "1e400", "x", "term", "A", "2031-01-15", "#", "-"]
)


@given(st.lists(st.lists(JUNK, min_size=4, max_size=9), max_size=3))
def test_any_rows_give_values_or_an_error_about_the_file(file, rows):
    body = "\n".join(map(",".join, rows))
    for header, read in (
        (f"{BONDS},class,market_value", lambda path: bonds(path).maturity),
        (f"{POINTS},product,premium,premium_term", lambda path: read_model_points(path).term),
    ):
        try:
            with warnings.catch_warnings(action="ignore", category=JaxesgWarning):
                assert np.isfinite(read(file(f"{header}\n{body}"))).all()
        except InputError as error:
            assert "table.csv" in str(error)
