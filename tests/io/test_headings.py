"""What a heading says is used, what is ambiguous is refused, and what says nothing stops nothing."""

import re
import warnings
from datetime import date

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxesg.errors import InputError, JaxesgWarning
from jaxesg.io.cells import parse_tenor
from jaxesg.io.curve_quotes import read_quotes
from jaxesg.io.dates import find_dates, parse_date
from jaxesg.io.history import read_history
from jaxesg.io.layout import Layout
from jaxesg.io.policy_data import read_model_points, read_mortality

pytestmark = pytest.mark.filterwarnings("error::jaxesg.errors.JaxesgWarning")
quick = settings(derandomize=True, deadline=None, database=None, max_examples=100)
TODAY = date(2023, 12, 31)


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    folder = tmp_path_factory.mktemp("headings")

    def write(text, name="table.csv"):
        (folder / name).write_text(text, encoding="utf-8")
        return folder / name

    return write


def refused(message):
    return pytest.raises(InputError, match=re.escape(message))


def warned(message):
    return pytest.warns(JaxesgWarning, match=re.escape(message))


def curve(path, unit=None, **layout):
    quotes = read_quotes(path, "zero_rates", unit, Layout(**layout))
    return dict(zip(quotes.maturities.tolist(), quotes.rates.tolist(), strict=True))


@pytest.mark.parametrize(
    "heading",
    [
        "Months",
        "Months to maturity",
        "MaturityMonths",
        "TERMMONTHS",
        "term_m",
        "Maturity (no. of months)",
        "Tenor [M]",
        "Laufzeit in Monaten",
    ],
)
def test_a_unit_of_time_counts_wherever_it_stands(file, heading):
    path = file(f"{heading},rate\n12,0.01\n60,0.02\n10Y,0.03")
    assert curve(path) == curve(path, columns={"maturity": heading}) == {1: 0.01, 5: 0.02, 10: 0.03}


@pytest.mark.parametrize(
    ("text", "layout"),
    [
        ("maturity,rate\nmonths,in %\n12,1\n60,2", {}),
        ("months,%\nmaturity,rate\n12,1\n60,2", {}),
        ("tenor,unit,rate (% p.a.)\n12,Months,1\n5,Years,2", {}),
        ("T,% rate\n12,1\n60,2", {"time_unit": "months", "columns": {"maturity": 1, "rate": 2}}),
        ("12,0.01\n60,0.02", {"time_unit": "months", "columns": {"maturity": 1, "rate": 2}}),
        ("Business days,rate\n252,0.01\n1260,0.02", {"columns": {"maturity": "business days"}}),
        ("maturity (days),rate\n1,0.01\n5,0.02", {"time_unit": {"maturity": "years"}}),
        ("tenor,years,rate\n1Y,1.01,0.01\n5Y,5.01,0.02", {}),
    ],
)
def test_units_in_other_rows_columns_and_keys(file, text, layout):
    assert curve(file(text), **layout) == {1: 0.01, 5: 0.02}


@pytest.mark.parametrize(
    ("text", "layout", "cause"),
    [
        ("years or months,rate", {"columns": {"maturity": 1}}, "12 could be months or years"),
        ("term (6 month Euribor),rate", {"columns": {"maturity": 1}}, "12 could be months or years"),
        ("T (days / 365),rate", {"columns": {"maturity": 1}}, "12 could be days or years"),
        ("Half-years,rate", {"columns": {"maturity": 1}}, "12 could be half-years or years"),
        ("maturity (days),rate", {"time_unit": "months"}, "the heading says days, but time_unit says"),
        ("Maturities are in months\nmaturity,rate", {}, "12 could be years or, by line 1, a shorter"),
    ],
)
def test_doubt_about_a_unit_of_time_is_refused(file, text, layout, cause):
    with pytest.raises(InputError, match=f"table.csv, line .*{cause}.*set time_unit.maturity"):
        curve(file(text + "\n12,0.01"), **layout)


@pytest.mark.parametrize(
    ("headings", "layout"),
    [
        ("Months of cover,Months in force", {"columns": {"term": "months of cover", "elapsed": 3}}),
        ("TermMonths,elapsed_m", {}),
        ("term,elapsed", {"time_unit": "months"}),
    ],
)
def test_model_points_in_months(file, headings, layout):
    text = f"entry_age,{headings},count,sum_assured,guaranteed_rate\n50,120,36,1,9,0.01\nTotal,,,1,9,"
    points = read_model_points(file(text), Layout(**layout))
    assert (points.entry_age.tolist(), points.term.tolist(), points.elapsed.tolist()) == (
        [50],
        [10],
        [3],
    )


@quick
@given(
    st.integers(1, 99), st.integers(1, 11), st.sampled_from(["{}Y{}M", "P{}Y{}M", "{} years {} months"])
)
def test_compound_tenors(years, months, spelling):
    assert parse_tenor(spelling.format(years, months)) == years + months / 12
    assert parse_tenor(f"{years}-Year") == years
    assert parse_tenor(f"{months}M{years}Y") is parse_tenor(f"{years}Y{years}Y") is None


@pytest.mark.parametrize(
    "rows",
    [
        "0,0\n1,0.01\n5,0.02",
        "0Y,x\n1,0.01\n2,\n3,n/a\n5,0.02",
        "1,0.01\n-,-\nLong end\nmaturity,rate\n5,0.02\nSource: a broker, 2024",
        "(1),(2)\n\uff11,0.01\n5,0.02",
        "---,---\n1,0.01\n5,0.02\nAverage,0.015",
    ],
)
def test_rows_that_say_nothing(file, rows):
    assert curve(file("maturity,rate\n" + rows)) == {1: 0.01, 5: 0.02}


def test_a_row_that_may_say_something_is_not_dropped(file):
    for row, message in (("two,0.015", "'two' is not a number"), (",0.015", "the cell is empty")):
        with refused(f"line 3, column 'maturity': {message}"):
            curve(file(f"maturity,rate\n1,0.01\n{row}\n5,0.02"))
    with warned("no rate for the maturity 20 on line 3"):
        assert curve(file("maturity,rate\n1,0.01\n20,")) == {1: 0.01}
    assert curve(file("maturity;rate;;\n1;0,01;;checked")) == {1: 0.01}


def test_an_accountants_negative_numbers(file):
    assert curve(file("maturity;rate\n1;(0,002)\n2;0,001-")) == {1: -0.002, 2: -0.001}


def test_an_optional_column_without_values(file):
    header = "entry_age,term,elapsed,count,sum_assured,guaranteed_rate,bonus_reserve"
    assert read_model_points(file(header + "\n50,9,1,1,1,0,")).bonus_reserve.tolist() == [0]


def test_a_row_of_units_that_scales_the_numbers(file):
    header = "entry_age,term,elapsed,count,sum_assured,guaranteed_rate"
    with refused("line 2: the numbers are scaled by 'in thousands'"):
        read_model_points(file(header + "\n,,,,in thousands,\n50,9,1,1,1,0"))


@pytest.mark.parametrize(
    "text",
    [
        "Date,0,1Y,10Y-2Y,2s10s\n1999-12\n2000-01,0,1,x,x",
        "Date,Months,rate\n1999-12,12,\n2000-01,0,0\n2000-01,12,1",
    ],
)
def test_what_a_history_does_not_need(file, text):
    history = read_history(file(text), unit="percent")
    np.testing.assert_equal((history.maturities, history.values), ([1], [[np.nan], [0.01]]))


def test_several_curves_in_one_table(file):
    path = file("Currency,tenor,rate\nEUR,1,0.01\nEUR,5,0.02\nUSD,1,0.03\nUSD,5,0.04")
    with refused("a curve for each Currency, from 'EUR' to 'USD': choose one, as in rows.Currency"):
        curve(path)
    assert curve(path, rows={"Currency": "usd"}) == {1: 0.03, 5: 0.04}
    with refused("rows.Curency names no column"):
        curve(path, rows={"Curency": "USD"})


def test_a_curves_date_is_held_against_the_valuation_date(file):
    dated = "date,tenor,rate\n{0},1,0.01\n{0},5,0.02"
    assert curve(file(dated.format("29.12.2023")), valuation_date=TODAY) == {1: 0.01, 5: 0.02}
    with refused("line 2, column 'date': the table is dated 2023-05-31, but is read for 2023-12-31"):
        curve(file(dated.format("31.05.2023")), valuation_date=TODAY)
    plain = "maturity,rate\n1,0.01"
    for path in (file("As of May 31, 2023\n" + plain), file(plain, "EUR_20230531.csv")):
        with warned(f"{path.name} is dated 2023-05-31"):
            curve(path, valuation_date=TODAY)
    assert curve(file("Downloaded 2024-03-01\n" + plain), valuation_date=TODAY) == {1: 0.01}


SIDE_BY_SIDE = """Men,,,Women,,
Age,Best estimate,,Age,Best estimate,
,All,Smokers (loaded 45%),,All,Smokers (loaded 45%)
50,0.001,0.002,49,0.003,0.004
51,0.005,0.006,50,0.007,0.008
,,,51,0.009,0.010
"""


@pytest.mark.parametrize(
    ("text", "column", "rate"),
    [
        ("age,q[x],qx\n50,0.003,0.004", "q[x]", 0.003),
        ("age,q[x],qx\n50,0.003,0.004", "qx", 0.004),
        ("Maenner,,Frauen,\nAlter,q_x,Alter,q_y\n50,0.004,50,0.002", "q_x", 0.004),
        ("Alter,1. Ordnung,\n,Aggregat,Raucher\n50,0.004,0.006", "Raucher", 0.006),
        ("age,1000 qx\n50,4\n140,1000", "qx", 0.004),
        (SIDE_BY_SIDE, "Men / Smokers", 0.002),
        (SIDE_BY_SIDE, "Women / Best estimate / All", 0.007),
        (SIDE_BY_SIDE, 6, 0.008),
    ],
)
def test_choosing_a_column(file, text, column, rate):
    assert read_mortality(file(text), column).by_age[50] == pytest.approx(rate)


def test_total_can_name_a_series(file):
    path = file("sex,age,qx\nMale,50,0.004\nMale,51,0.005\nTotal,50,0.003\nTotal,51,0.004")
    assert read_mortality(path, layout=Layout(rows={"sex": "Total"})).by_age[50] == 0.003


def test_doubt_about_a_column(file):
    with refused("'Men / Best estimate / All' and 'Women / Best estimate / All' both mean qx"):
        read_mortality(file(SIDE_BY_SIDE), "All")
    with refused("'Smokers' and 'Men / Smokers' both mean qx"):
        read_mortality(file("Age,,Men,,Women\n,Smokers,All,Smokers,All\n50,0.1,0,0,0"), "Men / Smokers")
    with refused("'age' and 'age' both mean age"):
        read_mortality(file("qx,age,qx,age\n0.001,50,0.002,51"), 3)
    with refused("columns.qx is 7, but there are 6 columns"):
        read_mortality(file(SIDE_BY_SIDE + "52,0.1,0.1,52,0.1,0.1,"), 7)
    with warned('the first is read: choose one, as in mortality_column = "1. Ordnung / Aggregat"'):
        table = read_mortality(
            file("Alter,1. Ordnung,\n,Aggregat,Raucher\n50,0.004,0.006"), "1. Ordnung"
        )
    assert table.by_age[50] == 0.004


@quick
@given(
    st.dates(date(1900, 1, 1), date(2099, 12, 31)),
    st.sampled_from(["%a %b %d %Y", "%A, %d %B %Y", "%Y-%b-%d", "%Y-%m-%d 16:15:00 EST"]),
    st.sampled_from(["%Y-%m", "%Y%m", "%YM%m", "%m/%Y", "%b %Y", "%Y%b"]),
)
def test_days_and_months_read_back(day, spelling, of_month):
    assert parse_date(day.strftime(spelling), "day-first") == day
    assert find_dates(f"Date: {day:%B %d, %Y} at 4:15 PM") == [day]
    last = (np.datetime64(day, "M") + 1 - np.timedelta64(1, "D")).item()
    assert parse_date(day.strftime(of_month), "day-first", months=True) == last
    assert parse_date(day.strftime(of_month), "day-first") is None


def test_a_wrong_weekday_and_a_maturity_without_a_day(file):
    assert parse_date("Mon Mar 18 2022", "day-first") is None
    with refused("'Mar 2025' names no day"):
        curve(file("maturity,rate\nMar 2025,0.01"), valuation_date=TODAY)
    far = curve(file("maturity,rate\n31-Dec-73,0.01"), valuation_date=TODAY)
    assert far == {(date(2073, 12, 31) - TODAY).days / 365: 0.01}


@quick
@given(st.integers(1940, 2020), st.integers(0, 80), st.sampled_from([None, TODAY]))
def test_two_digit_years_are_those_of_a_history(file, first, span, today):
    years = range(first, min(first + span, 2023) + 1)
    path = file("Date,Close\n" + "".join(f"01/15/{year % 100:02},100\n" for year in years))
    history = read_history(path, ["Close"], layout=Layout(valuation_date=today))
    assert history.dates.tolist() == [date(year, 1, 15) for year in years] or years[-1] < 1945


def monthly(values, heading="10Y", year=2000):
    return f"Date,{heading}\n" + "".join(f"{year}-{n:02},{value}\n" for n, value in enumerate(values, 1))


def test_history_after_the_valuation_date_or_with_a_gap(file):
    path, layout = file(monthly([5] * 12, year=2023)), Layout(valuation_date=date(2023, 10, 15))
    with warned("uses 2 of its dates after the valuation date: end it there with end = 2023-10-15"):
        read_history(path, None, "percent", layout)
    read_history(path, None, "percent", layout, end="2023-10-15")
    path = file(monthly([5, 5]) + "2023-01,4\n2023-02,4")
    with warned("no values between 2000-02-29 and 2023-01-31"):
        read_history(path, None, "percent")
    read_history(path, None, "percent", start="2020-01-01")


@pytest.mark.parametrize("cell", ["-99.99", "-9.99", "99.99", "999", "-9999", "52.7", "1e9", "closed"])
def test_a_placeholder_among_yields(file, cell):
    path = file(monthly([5.4, 5.5, 5.5, 5.4, 5.3, 5.2, 5.4, 5.5, 5.6, cell, 5.3]))
    with pytest.raises(InputError, match=f"table.csv, line 11, column '10Y'.*{cell}.*set missing"):
        read_history(path, None, "percent")
    for history in (
        read_history(path, None, "percent", Layout(missing=[cell])),
        read_history(path, None, "percent", end="2000-09-30"),
        read_history(path, None, "percent", maturities=[1]),
    ):
        np.testing.assert_allclose(history.values[-3:, 0], [0.056, np.nan, 0.053])


@pytest.mark.parametrize("cell", ["-99.99", "0", "9999", "99999", "40100"])
def test_a_placeholder_among_levels(file, cell):
    with pytest.raises(InputError, match=f"line 4, column 'Close'.*{cell}.*set missing"):
        read_history(file(monthly([4000, 4100, cell, 3900, 4050, 4020], "Close")), ["Close"])


def test_a_spike_draws_a_warning_but_a_lasting_jump_does_not(file):
    path = file(monthly([5.4, 5.5, 5.5, 0, 5.3, 5.2, 5.4]))
    with warned("table.csv has 0 on line 5 under '10Y', which is far from the values around it"):
        read_history(path, None, "percent")
    read_history(path, None, "percent", Layout(check_outliers=False))
    read_history(file(monthly([5.4, 5.5, 5.5, 5.4, 9.99, 9.9, 9.8, 9.9])), None, "percent")
    with refused("line 3, column 'rate': must lie in the range of real rates, but 99.99 is 99.99%"):
        curve(file("maturity,rate\n1,2\n5,99.99"), "percent")


@settings(quick, max_examples=300)
@given(
    st.lists(
        st.lists(
            st.sampled_from(
                [
                    "",
                    "date",
                    "tenor",
                    "rate",
                    "age",
                    "qx",
                    "0",
                    "1Y",
                    "DGS1",
                    "IF_1Y",
                    "2024-01",
                    "0.01",
                    "%",
                    "-",
                    "#",
                ]
            ),
            max_size=4,
        ),
        max_size=5,
    ),
    st.sampled_from([{}, {"rate": 2}, {"rate": 2, "maturity": 1}, {"date": 3}]),
)
def test_any_table_gives_values_or_an_error(file, rows, columns):
    path = file("\n".join(map(",".join, rows)))
    for read in (
        lambda: read_quotes(path, "swaps", None, Layout(columns=columns)).rates,
        lambda: read_history(path, layout=Layout(columns=columns)).values,
        lambda: read_history(path, [columns.get("rate", "rate")]).values,
        lambda: read_mortality(path, columns.get("rate", "qx")).by_age,
    ):
        try:
            with warnings.catch_warnings(action="ignore", category=JaxesgWarning):
                assert np.isfinite(read()).any()
        except InputError as error:
            assert "table.csv" in str(error)
