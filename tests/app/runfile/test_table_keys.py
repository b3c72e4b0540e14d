"""The keys that say how to read a table reach its reader, and a curve knows where it comes from."""

import re

import equinox as eqx
import numpy as np
import pytest
from openpyxl import Workbook

from jaxesg import Insurer, ModelPoints, MortalityTable
from jaxesg.app.inputs.curves import CurveOrigin, build_curve
from jaxesg.app.runfile.file import RunFile
from jaxesg.app.runfile.insurer import build_insurer
from jaxesg.errors import InputError, JaxesgWarning

pytestmark = pytest.mark.filterwarnings("error::jaxesg.errors.JaxesgWarning")

ZEROS = '[curve]\nzero_rates = "z.csv"\nmethod = "bootstrap"\n'
MAY = "EIOPA_RFR_20230531_Term_Structures.xlsx"


@pytest.fixture
def run_file(tmp_path):
    def read(text, **tables):
        for name, content in tables.items():
            (tmp_path / f"{name}.csv").write_text(content)
        (tmp_path / "run.toml").write_text(text)
        return RunFile.read(tmp_path / "run.toml", {})

    return read


def spots(file, years):
    return np.asarray(build_curve(file).curve.spot(np.array(years, float)))


@pytest.mark.parametrize(
    ("keys", "table"),
    [
        ('columns.maturity = "Months"', "Months,rate\n12,0.01\n60,0.02"),
        ("", "maturity,rate\n0,0\n1,0.01\n5,0.02"),
        ('time_unit = "months"\ncolumns = {maturity = 1, rate = 3}', "T,a,b\n12,9,0.01\n60,9,0.02"),
        ('tenor_of = {A = "12M", B = 5}\nmissing = -1', "tenor,rate\nA,0.01\n2Y,-1.0\nB,0.02"),
        ("rows.Set = 2", "Set,tenor,rate\n1,1,0.05\n1,5,0.05\n2,1,0.01\n2,5,0.02"),
        ("quote_date = 2023-12-29", "Date,1Y,5Y\n2023-12-28,0.05,0.05\n2023-12-29,0.01,0.02"),
    ],
)
def test_keys_of_a_curves_table(run_file, keys, table):
    file = run_file("valuation_date = 2023-12-31\n" + ZEROS + keys, z=table)
    assert spots(file, [1, 5]) == pytest.approx([0.01, 0.02])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('time_unit = "month"', "curve.time_unit cannot be 'month': did you mean 'months'"),
        ('time_unit.maturty = "months"', "time_unit.maturty is no column of times"),
        ("columns.rate = 0", "curve.columns.rate must be a heading in quotes or a position from 1"),
        ('tenor_of.A = "soon"', "curve.tenor_of.A must be a tenor"),
        ("rows.Year = [1, 2]", "curve.rows.Year must be one value"),
        ("rows.swaps.Year = 1", "curve.rows.swaps names no file of this section"),
    ],
)
def test_bad_keys(run_file, keys, message):
    with pytest.raises(InputError, match=re.escape(message)):
        run_file(ZEROS + keys).spec  # noqa: B018


def test_the_compounding_of_the_ecbs_rates(run_file):
    table = "DATA_TYPE_FM,TIME_PERIOD,OBS_VALUE\nSR_2Y,2024-01-02,2.3\nSR_10Y,2024-01-02,2.1"
    with pytest.warns(JaxesgWarning, match='set compounding = "continuous"'):
        assert spots(run_file(ZEROS, z=table), [2, 10]) == pytest.approx([0.023, 0.021])
    file = run_file(ZEROS + 'compounding = "continuous"\ncurrency = "EUR"')
    assert spots(file, [2, 10]) == pytest.approx(np.expm1([0.023, 0.021]))
    assert build_curve(file).origin == CurveOrigin(
        "zero_rates", "z.csv", "2024-01-02", currency="EUR", method="bootstrap", last_liquid_point=10
    )


@pytest.mark.parametrize(
    ("source", "limit", "warning"),
    [
        ("[curve]\nflat = 0.3\n", "typed_rate = 0.5", "write them as decimals"),
        (ZEROS, "quote_gap = 0.02", "at 3 years lies"),
    ],
)
def test_the_limits_of_a_curve(run_file, source, limit, warning):
    table = "maturity,rate\n1,0.02\n2,0.02\n3,0.028\n4,0.02\n5,0.02"
    with pytest.warns(JaxesgWarning, match=warning):
        spots(run_file(source, z=table), [1])
    spots(run_file(f"{source}limits.{limit}"), [1])


def test_each_table_of_the_insurer_gets_its_own_keys(run_file):
    file = run_file(
        "curve.flat = 0.02\n"
        '[insurer]\nmodel_points = "mp.csv"\nmortality = "q.csv"\ninitial_equity = 1\n'
        'columns.qx = "q[x]"\nrows.mortality.Year = 2020\ntime_unit = "months"',
        mp="entry_age,term,elapsed,count,sum_assured,guaranteed_rate\n50,24,0,10,100,0.01",
        q="Year,age,q[x],qx\n2019,50,0.002,0.004\n2020,50,0.003,0.004\n2020,51,0.003,0.004",
    )
    points = ModelPoints(entry_age=50, term=2, count=10, sum_assured=100, guaranteed_rate=0.01)
    typed = Insurer(points, MortalityTable([50, 51], [0.003, 0.003]), initial_equity=1)
    assert eqx.tree_equal(build_insurer(file, file.spec.insurer, ()).book, typed.book)


def test_model_points_of_another_day(run_file):
    text = "valuation_date = 2023-12-31\ncurve.flat = 0\n[insurer]\ninitial_equity = 1\n"
    text += 'model_points = "mp.csv"\nmortality = "q.csv"\n'
    points = "In force on 30 Sep 2023\nentry_age,term,elapsed,count,sum_assured,guaranteed_rate\n"
    file = run_file(text, mp=points + "50,1,0,1,1,0", q="age,qx\n50,0.004")
    with pytest.warns(
        JaxesgWarning, match=r"mp.csv is dated 2023-09-30.*model_points_date = 2023-09-30"
    ):
        build_insurer(file, file.spec.insurer, ())
    file = run_file(text + "model_points_date = 2023-09-30")
    build_insurer(file, file.spec.insurer, ())


def write_eiopa(path, alpha="alpha", cover=None):
    """A workbook whose curve's name has no date, as those of mid-2023 have none."""
    book = Workbook()
    book.active.title = "Main_Menu"
    book.active.append([cover])
    sheet = book.create_sheet("RFR_spot_no_VA")
    rows = [
        ("", "Euro"),
        ("", "EU_SWP_LLP_20_EXT_40_UFR_3.45"),
        ("LLP", 20),
        ("UFR", 3.45),
        (alpha, 0.1),
    ]
    for row in [*rows, ("CRA", 10), ("VA", None), (1, 0.03), (2, 0.031)]:
        sheet.append([None, *row])
    book.save(path)


def eiopa(day, name=MAY, keys=""):
    return f'valuation_date = {day}\n[curve]\neiopa = "{name}"\ncountry = "EUR"\n{keys}'


def test_eiopas_workbook_is_held_against_the_valuation_date(run_file, tmp_path):
    write_eiopa(tmp_path / MAY, "alpha_fit")
    write_eiopa(tmp_path / "covered.xlsx", cover="31-05-2023")
    write_eiopa(tmp_path / "renamed.xlsx")
    for name in (MAY, "covered.xlsx"):
        with pytest.raises(InputError, match="eiopa is of 2023-05-31, but valuation_date is 2023-12-31"):
            spots(run_file(eiopa("2023-12-31", name)), [1])
    with pytest.warns(JaxesgWarning, match="renamed.xlsx has no date"):
        spots(run_file(eiopa("2023-12-31", "renamed.xlsx")), [1])
    file = run_file(eiopa("2023-12-31", keys="quote_date = 2023-05-31"))
    assert spots(file, [1, 2]) == pytest.approx([0.03, 0.031])
    assert build_curve(file).origin == CurveOrigin(
        "eiopa", MAY, "2023-05-31", "Euro", "EUR", "smith-wilson", 0.0345, 20, 0.0, 0.001
    )
