"""The reporting templates, read back with openpyxl.

The result is made up, with a different amount for each figure, so that one in the wrong row is seen. The
codes, signs and sums are those of De Nederlandsche Bank's validation rules for EIOPA's taxonomy 2.4.
"""

import time
from dataclasses import replace

import openpyxl
import pytest

from jaxesg import InputError, Rules, write_templates
from jaxesg.capital.standard_formula import result as results
from jaxesg.risk.estimate import Estimate


def figures(kind, names, values, **others):
    estimates = (Estimate(float(value), abs(value) / 100) for value in values)
    return kind(**dict(zip(names.split(), estimates, strict=True)), **others)


def market(*values):
    names = "interest_up interest_down interest equity_type_1 equity_type_2 equity property spread total"
    return figures(results.MarketCharges, names, values, concentration=20.0, currency=None)


def life(*values):
    names = "mortality longevity lapse_up lapse_down mass_lapse lapse expense catastrophe total"
    return figures(results.LifeCharges, names, values)


SHEET = figures(
    results.SolvencyBalanceSheet,
    "best_estimate guaranteed discretionary unit_linked other before_margin deferred_tax",
    (3000, 2200, 400, 500, -100, 450, 30),
    assets=3450.0,
    investments={"government_bonds": 1500.0, "corporate_bonds": 900.0, "property": 200.0, "cash": 40.0}
    | {"equity_type_1": 230.0, "equity_type_2": 70.0, "unit_linked": 510.0},
)
RESULT = figures(
    results.StandardFormula,
    "scr bscr mcr own_funds risk_margin solvency_ratio operational bonus_adjustment tax_adjustment "
    "linear_mcr",
    (188, 351, 68.3, 360, 60, 360 / 188, 17, -150, -30, 68.3),
    rules="2027",
    market=market(35, 100, 100, 75, 33, 102, 50, 80, 285),
    life=life(21, 60, 31, 11, 90, 90, 25, 10, 137),
    net=results.NetCharges(
        market(15, 70, 70, 34, 14, 45, 22, 40, 152),
        life(12, 46, 19, 7, 55, 55, 18, 8, 91),
        Estimate(201.0, 2.0),
    ),
    counterparty_default=None,
    interest_scenario="interest_down",
    lapse_scenario="mass_lapse",
    symmetric_adjustment=0.0,
    capital_at_risk=6000.0,
    balance_sheet=SHEET,
    run_off=(100.0, 50.0),
    run_off_method="Year by year.",
    absent=("currency", "counterparty_default"),
    overrides=("mcr_floor",),
    paths=1000,
    valuations=14,
    warnings=("=1+1 is text.", "caf\udce9.csv is odd."),
)
RULES = Rules("2027", {"mcr_floor": 4})


def written(path, result=RESULT):
    """Each sheet's rows of values."""
    write_templates(result, path, valuation_date="2027-03-31", rules=RULES)
    return {sheet.title: list(sheet.values) for sheet in openpyxl.load_workbook(path)}


def column(rows, code):
    """The amounts of a column, by the number of the row: 10 for R0010."""
    place = rows[2].index(code)
    return {int(row[1].removeprefix("R")): row[place] for row in rows[3:] if row[place] is not None}


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    return written(tmp_path_factory.mktemp("templates") / "templates.xlsx")


def test_the_balance_sheet_adds_up_to_own_funds(book):
    assets = {40: 0, 70: 2900, 80: 200, 100: 300, 110: 230, 120: 70, 130: 2400, 140: 1500, 150: 900}
    assets |= {220: 510, 410: 40, 500: 3450}
    owed = {600: 2550, 650: 2550, 670: 2500, 680: 50, 690: 510, 710: 500, 720: 10, 780: 30, 900: 3090}
    assert column(book["S.02.01"], "C0010") == assets | owed | {1000: RESULT.own_funds.value}


def test_a_tax_asset_and_a_negative_best_estimate_keep_their_rows_signs(tmp_path):
    sheet = replace(SHEET, deferred_tax=Estimate(-25.0, 0.0), guaranteed=Estimate(-1300.0, 0.0))
    found = column(
        written(tmp_path / "a.xlsx", replace(RESULT, balance_sheet=sheet))["S.02.01"], "C0010"
    )
    assert [found[row] for row in (40, 780, 500, 670, 680, 720)] == [25, 0, 3475, -1000, 40, 20]


@pytest.mark.parametrize(
    ("sheet", "code", "rows", "amounts"),
    [
        ("S.25.01", "C0030", "10 30 60 100", (152, 91, -42, 201)),
        ("S.25.01", "C0040", "10 30 60 100", (285, 137, -71, 351)),
        ("S.25.01", "C0100", "130 140 150 200 220 460", (17, -150, -30, 188, 188, 400)),
        (
            *("S.26.01", "C0060", "100 110 120 200 210 250 300 400 410 412 500 700 800"),
            (70, 70, 15, 45, 34, 14, 22, 40, 40, 40, 20, -45, 152),
        ),
        (
            *("S.26.01", "C0080", "100 110 120 200 210 250 300 400 410 412 500 700 800"),
            (100, 100, 35, 102, 75, 33, 50, 80, 80, 80, 20, -67, 285),
        ),
        (
            *("S.26.03", "C0060", "100 200 400 410 420 430 500 700 800 900"),
            (12, 46, 55, 19, 7, 55, 18, 8, -48, 91),
        ),
        (
            *("S.26.03", "C0080", "100 200 400 410 420 430 500 700 800 900"),
            (21, 60, 90, 31, 11, 90, 25, 10, -69, 137),
        ),
        ("S.28.01", "C0040", "200", (68.3,)),
        ("S.28.01", "C0050", "210 220 230 240", (2200, 400, 500, 0)),
        ("S.28.01", "C0060", "250", (6000,)),
        ("S.28.01", "C0070", "300 310 320 330 340 350 400", (68.3, 188, 84.6, 47, 68.3, 4, 68.3)),
    ],
)
def test_each_figure_is_in_its_cell_and_no_other_cell_is_filled(book, sheet, code, rows, amounts):
    expected = dict(zip(map(int, rows.split()), amounts, strict=True))
    assert column(book[sheet], code) == pytest.approx(expected)


def test_what_is_absent_is_marked_and_a_given_zero_is_not(book, tmp_path):
    def marked(rows):
        return {row[1]: row[-1].split(".")[0] for row in rows if str(row[-1]).startswith("Absent")}

    assert marked(book["S.26.01"]) == {"R0600": "Absent: no amount was given"}
    assert marked(book["S.26.03"]) == dict.fromkeys(("R0300", "R0600"), "Absent: not modelled")
    given = written(tmp_path / "a.xlsx", replace(RESULT, counterparty_default=0.0))["S.25.01"]
    assert marked(book["S.25.01"]).keys() - marked(given).keys() == {"R0020"}
    assert column(given, "C0040")[20] == 0


def test_the_first_sheet_says_what_the_figures_rest_on(book):
    assert next(iter(book)) == "About"
    about = {row[0]: row[1:] for row in book["About"] if row[0]}
    facts = [about[name][0] for name in ("Rules", "Valuation date", "Parameters overridden")]
    assert facts == ["2027", "2027-03-31", "mcr_floor"] and about["SCR"] == (188, 1.88)
    for words in ("not an XBRL filing", "caf?.csv is odd.", "Year by year.", "absolute best estimates"):
        assert any(words in text for text in about)


def test_a_warning_is_never_a_formula(tmp_path):
    written(path := tmp_path / "a.xlsx")
    [cell] = (cell for cell in openpyxl.load_workbook(path)["About"]["A"] if "1+1" in str(cell.value))
    assert cell.data_type == "s"


def test_the_same_figures_give_the_same_bytes_at_another_time(tmp_path):
    written(tmp_path / "a.xlsx")
    time.sleep(2.1)  # an archive's clock ticks every two seconds
    written(tmp_path / "b.xlsx")
    assert (tmp_path / "a.xlsx").read_bytes() == (tmp_path / "b.xlsx").read_bytes()


@pytest.mark.parametrize("rules", [None, Rules("2016", {"mcr_floor": 4})])
def test_other_rules_than_the_results_are_refused(tmp_path, rules):
    with pytest.raises(InputError, match="rules must be those that the result"):
        write_templates(RESULT, tmp_path / "a.xlsx", rules=rules)
    assert not any(tmp_path.iterdir())


def test_a_failure_leaves_the_earlier_file(tmp_path):
    (path := tmp_path / "a.xlsx").write_text("earlier")
    with pytest.raises(KeyError):
        written(path, replace(RESULT, balance_sheet=replace(SHEET, investments={})))
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]
