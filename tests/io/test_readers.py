"""The readers of market and policy data give the right numbers, or say what is wrong and where."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxesg.errors import InputError
from jaxesg.io.curve_quotes import read_curve
from jaxesg.io.market_data import Selection, read_swaptions
from jaxesg.io.option_chains import read_option_chain
from jaxesg.io.policy_data import read_model_points, read_mortality

POINTS = "entry_age,term,elapsed,count,sum_assured,guaranteed_rate"
GRID = {(0.5, 1): 0.004, (5, 1): 0.006, (0.5, 10): 0.005, (5, 10): 0.007}


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    path = tmp_path_factory.mktemp("readers") / "input.csv"

    def write(text):
        path.write_text(text, encoding="utf-8")
        return path

    return write


def refused(message):
    return pytest.raises(InputError, match=f"input.csv.*{message}")


def curve(path, unit=None):
    return read_curve(path, "swaps", lambda years, rates: dict(zip(years, rates, strict=True)), unit)


def swaptions(path, vol_type="normal", unit=None, **selection):
    batch, volatilities, *_ = read_swaptions(path, vol_type, Selection(**selection), unit)
    return dict(zip(zip(batch.expiry, batch.tenor, strict=True), volatilities, strict=True))


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("maturity,rate\n0.5,-0.001\n10,0.025", None),
        ("Tenor;Swap rate\n6M;\u22120,1 %\n10Y;250bp", None),
        ("maturity (months),rate (%)\n6,-0.1\n10Y,2.5", "bp"),
        ("Term in years,par rate\n0.5,-10\n10,250", "bp"),
    ],
)
def test_curve(file, text, unit):
    assert curve(file(text), unit) == pytest.approx({0.5: -0.001, 10: 0.025})


@pytest.mark.parametrize(
    ("rows", "unit", "message"),
    [
        ("1,0.05\n2,0.2", None, "line 3, column 'rate': 0.2 is implausible as a decimal.*set unit"),
        ("1,0.1%\n2,0.12", None, "line 3.*has no unit, unlike '0.1%' on line 2"),
        ("1,0.02\n2,0.03", "percent", "line 3.*only 3 bp in the stated unit"),
        ("1,250", "percent", "line 2, column 'rate': must lie in"),
    ],
)
def test_curve_units_are_never_guessed(file, rows, unit, message):
    with refused(message):
        curve(file(f"maturity,rate\n{rows}"), unit)


def test_a_stated_unit_admits_extreme_rates(file):
    assert curve(file("maturity,rate\n1,0.45"), "decimal") == {1: 0.45}
    assert curve(file("maturity,rate\n1,0.01%")) == {1: 0.0001}


@pytest.mark.parametrize(
    "text",
    [
        "expiry,1Y,10Y\n6M,0.004,0.005\n5Y,0.006,0.007",
        ",1,10\n0.5,0.004,0.005\n5,0.006,0.007",
        ";;1Y;10Y\n;6M;0,004;0,005\n;5Y;0,006;0,007",
        "EUR 2024\nLongest,10Y\nDate,10,6,2024\n,Swap tenor\n,1Y,10Y\n6M,40bp,50bp\n5Y,60bp,70bp",
        "bp,1Y,10Y\n6M,40,50\n5Y,60,70",
        "Expiry \\ Tenor (%),1 Yr,10 Yr\n6 Mo,0.4,0.5\n5 Yr,0.6,0.7",
        "Option tenor,12M (bp),120M (%)\n6M,40,0.5\n5Y,60,0.7",
        "10Y,1Y,Expiry,source\n0.005,0.004,6M,broker\n0.007,0.006,5Y,broker",
        "expiry,1Y,10Y,30Y\n6M,0.004,0.005,\n5Y,0.006,0.007,#N/A\n9Y,-,NaN,n/a",
        "expiry,tenor,strike,vol (bp)\n6M,1Y,ATM,40\n6M,10Y,ATM,50\n5,1,ATM,60\n5,10,ATM,70",
    ],
)
def test_swaption_layouts(file, text):
    assert swaptions(file(text)) == pytest.approx(GRID)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Tenor\\Expiry,1Y,5Y\n1Y,0.004,0.006", "line 1: .*suggests tenors in the rows"),
        (",6M,5Y\n1Y,0.004,0.006", "line 1, column '6M': .*a row for each expiry"),
        ("expiry,1Y,2Y,3Y\n1Y,0.004,0.006", "line 2: 3 cells under 4 headings; leave an empty cell"),
        ("expiry,1Y,1OY\n1Y,0.004,0.006", "line 1, column '1OY': '1OY' is not a number"),
        ("expiry (months),12,24\n6,0.004,0.006", "'12' could be years or months"),
        ("expiry,1Y,12M\n1Y,0.004,0.006", "1Y x 12M is quoted twice"),
        ("expiry;0\n1;40bp", "line 1, column '0': must lie in"),
        ("bp,1Y,2Y\nnow,40,50\n1Y,60,70", "line 2, column 'bp': 'now' is not a number"),
        ("bp,1,2\n#REF!,40,50\n1,60,70", "line 2, column 'bp': '#REF!' is not a number"),
        ("expiry,1Y\n1Y,-", "there are no quotes"),
        ("1Y,0.004,0.005\n2Y,0.006,0.007", "found no header row.*or must be a grid"),
        ("expiry,tenor,25,50\n1Y,1Y,0.004,0.005", "no column 'volatility'"),
        ("expiry,tenor,strike,vol\n1,1,0.05,0.004", "column 'strike': only at-the-money"),
        ("expiry,1Y\n1Y,45", "line 2, column '1Y': 45 is implausible as a decimal"),
        ("expiry,1Y\n1Y,15%", "line 2, column '1Y': must be at most 0.1"),
        ("bp,1Y\n1Y,0.45", "only 0.45 bp in the stated unit"),
    ],
)
def test_swaption_refusals(file, text, message):
    with refused(message):
        swaptions(file(text))


def test_the_order_of_a_grids_columns_does_not_matter(file):
    assert list(swaptions(file("expiry,10Y,1Y\n5Y,0.007,0.006"))) == [(5, 1), (5, 10)]


def test_normal_volatilities_are_not_taken_for_black(file):
    with refused('set vol_type = "normal"'):
        swaptions(file("expiry,1Y\n1Y,0.0045"), "black")


def test_selection(file):
    path = file("expiry,1Y,10Y\n6M,40,50\n5Y,60,70")
    assert swaptions(path, unit="bp", tenors=[1], min_final_year=6) == {(5, 1): 0.006}
    with pytest.raises(InputError, match="expiries asks for 7 years"):
        swaptions(path, unit="bp", expiries=[5, 7])
    with refused("no swaption is left"):
        swaptions(path, unit="bp", min_final_year=20)


@settings(derandomize=True, deadline=None, database=None, max_examples=200)
@given(
    st.lists(
        st.lists(st.sampled_from(["", "expiry", "bp", "1Y", "2", "0.5", "0,004", "-", "#"]), max_size=4),
        max_size=4,
    )
)
def test_any_grid_gives_quotes_or_an_error(file, rows):
    try:
        assert swaptions(file("\n".join(map(";".join, rows))))
    except InputError as error:
        assert "input.csv" in str(error)


def test_options(file):
    chain = read_option_chain(file("Price;Type;Expiry;Strike\n629,5;C;18M;2.500\n12;Put;2;900"))
    expected = {"call": [True, False], "strike": [2500, 900], "maturity": [1.5, 2], "price": [629.5, 12]}
    assert {key: column.tolist() for key, column in chain.items()} == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("type,strike,maturity,price\ncap,1,1,1", "line 2, column 'type': 'cap' is neither"),
        ("type,strike,maturity,price\nput,1,1,1\nput,0,1,1", "line 3, column 'strike': must be greater"),
        ("type,strike (%),maturity,price\nput,90,1,1", "must hold plain numbers"),
    ],
)
def test_option_refusals(file, text, message):
    with refused(message):
        read_option_chain(file(text))


def test_model_points(file):
    text = "ID;Entry age;Term (months);Elapsed;Count;Sum assured;Guaranteed rate;Bonus reserve\n"
    points = read_model_points(file(text + "A.1;50;120;3;1.000;20.000,50;1,75%;7"))
    read = [getattr(points, name).item() for name in (*POINTS.split(","), "bonus_reserve")]
    assert read == [50, 10, 3, 1000, 20000.5, 0.0175, 7]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\n50,10,0,1,20,0.25", "line 2, column 'guaranteed_rate': 0.25 is implausible"),
        (" (%)\n50,10,0,1,20,0.0175", "only 1.75 bp"),
        ("\n50,10,0,1,20,0\n50,10,10,1,20,0", "line 3, column 'elapsed': must be less than the term"),
        (",bonus_reserv\n50,10,0,1,20,0,1", "did you mean 'bonus_reserve'"),
        (",Bonus reserve (thousand EUR)\n50,10,0,1,20,0,1", "did you mean 'bonus_reserve'"),
    ],
)
def test_model_point_refusals(file, text, message):
    with refused(message):
        read_model_points(file(POINTS + text))


def test_a_long_file_is_read_to_its_end(file):
    rows = "".join(f"\n{20 + n % 40},10,0,1,{n}.5,0.01" for n in range(20_000))
    assert np.array_equal(read_model_points(file(POINTS + rows)).sum_assured, np.arange(20_000) + 0.5)


@pytest.mark.parametrize(
    ("text", "column"),
    [
        (";A title;\nx;qx;qy\n30;0.1;0.0008\n31;1;1", "qy"),
        ("Alter;qx\n31;1,000000\n30;0,0008", "qx"),
        ("age,q(x) in ‰\n30,0.8\n31,1000", "qx"),
    ],
)
def test_mortality(file, text, column):
    assert read_mortality(file(text), column).by_age[30:32] == pytest.approx([0.0008, 1])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("30,0.75\n31,0.8", "line 2, column 'qx': 0.75 is implausible"),
        ("30,0.075\n31,0.08", "line 2, column 'qx': 0.075 is implausible"),
        ("30,0.001\n30,0.002", "line 3, column 'age': must not repeat"),
        ("30,-0.001", "line 2, column 'qx': must lie in"),
    ],
)
def test_mortality_refusals(file, rows, message):
    with refused(message):
        read_mortality(file(f"age,qx\n{rows}"))


def test_zero_rates_do_not_pass_for_swaps(tmp_path):
    path = tmp_path / "curve.csv"
    path.write_text("maturity,zero_rate\n1,0.01\n")
    assert read_curve(path, "zero_rates", lambda years, rates: list(rates)) == [0.01]
    with pytest.raises(InputError, match="no column 'rate'"):
        read_curve(path, "swaps", lambda years, rates: list(rates))


def test_swaptions_that_are_left_out_are_listed_with_the_reason(file):
    grid = "expiry,1Y,5Y,10Y\n6M,50bp,,60bp\n1Y,n/a,55bp,65bp\n2Y,52bp,57bp,67bp\nSource: a broker,,,"
    table = read_swaptions(file(grid), "normal", Selection([0.5, 1], [1, 10], min_final_year=2))
    assert table.swaptions.expiry == (0.5, 1)
    assert table.dropped == (
        (2, 0.5, 1, "ends before min_final_year"),
        (2, 0.5, 5, "no volatility"),
        (3, 1, 1, "no volatility"),
        (3, 1, 5, "not among the chosen tenors"),
        *((4, 2, tenor, "not among the chosen expiries") for tenor in (1, 5, 10)),
    )
