"""`jaxesg standard-formula` and `compare-rules`: their keys, their JSON, and what the reader is told."""

import json
import re
import shutil
from dataclasses import replace
from pathlib import Path

import openpyxl
import pytest
from report_samples import edited, parse, printed, text
from support import EXAMPLE, as_json, invoke, sets

import jaxesg
from jaxesg.app.commands import load
from jaxesg.app.commands.standard_formula.beside_simulation import describe_beside
from jaxesg.app.render.blocks import Figure, Table, Verdict
from jaxesg.risk.estimate import Estimate

FILES = {
    "swaps.csv": "maturity,rate\n1,0.02\n5,0.024\n10,0.027\n15,0.029\n20,0.03\n",
    "points.csv": "entry_age,term,elapsed,count,sum_assured,guaranteed_rate\n50,5,2,1000,50000,0.01\n",
    "bonds.csv": "nominal,coupon,maturity,book_value,market_value\n25000000,0.02,8,25000000,24000000\n",
    "junk.csv": "nominal,coupon,maturity,book_value,class\n25000000,0.05,8,25000000,junk\n",
    "run.toml": """
curve = { swaps = "swaps.csv", ufr = 0.033, rules_2027.first_smoothing_point = 20 }
rates = { model = "hull-white", a = 0.1, sigma = 0.01 }
indices.shares = { model = "black-scholes", sigma = 0.2 }
indices.offices = { model = "black-scholes", sigma = 0.1, kind = "property" }
scenarios = { paths = 256, years = 3, steps_per_year = 1 }
[insurer]
model_points = "points.csv"
mortality = "mortality.csv"
[insurer.assets]
bonds = "bonds.csv"
holdings.shares = { market_value = 3e6, book_value = 2.5e6 }
holdings.offices = { market_value = 2e6, book_value = 2e6 }
""",
}
GIVEN = {"symmetric_adjustment": 0.03, "tax_rate": 0.25, "currency": 100_000}
SECTION = sets(*(f"standard_formula.{key}={value}" for key, value in GIVEN.items()))
CREDIT = (
    "credit.classes.junk={terms=[1],spreads=[0.02],kappa=0.2,theta=0.02,sigma=0.05,x0=0.02,recovery=0.4}"
)


@pytest.fixture(scope="module")
def run_file(tmp_path_factory):
    folder = tmp_path_factory.mktemp("company")
    shutil.copy(EXAMPLE / "mortality.csv", folder)
    for name, content in FILES.items():
        (folder / name).write_text(content)
    return str(folder / "run.toml")


@pytest.fixture(scope="module")
def run(run_file):
    return jaxesg.Run.from_file(run_file, {"standard_formula": GIVEN})


@pytest.fixture(scope="module")
def found(run):
    return run.standard_formula()


def number(cell):
    return float(re.sub("[,+]", "", cell.replace("\N{MINUS SIGN}", "-")).replace("not given", "0"))


def tables_of(folder):
    """Each table of a report by its title, as rows of text, without those that are parts of another."""
    page = parse(Path(folder, "report.html").read_text(encoding="utf-8"))
    return {
        text(block.find("h4")): [
            [text(cell) for cell in row]
            for row in block.iterfind("div/table/tr")
            if "indented" not in row[0].get("class", "")
        ]
        for block in page.iter("div")
        if block.find("h4") is not None
    }


def test_without_the_section_it_runs_and_says_what_is_absent(run_file):
    plain = as_json("standard-formula", run_file)
    assert plain["rules"] == "2016" and plain["tax_adjustment"] == 0
    assert set(plain["absent"]) == {"concentration", "currency", "counterparty_default"}
    assert plain["solvency_ratio"] == pytest.approx(plain["own_funds"] / plain["scr"])
    figures = {
        "": "scr bscr mcr own_funds risk_margin solvency_ratio",
        "market": "interest_up interest_down equity property spread total",
        "life": "mortality longevity lapse expense catastrophe total",
    }
    for part, names in figures.items():
        for table in (plain[part], plain["net"][part]) if part else (plain,):
            assert {key + end for key in names.split() for end in ("", "_se")} <= table.keys()


def test_an_index_s_kind_chooses_its_shock(found):
    # The guarantees do not depend on the assets, so a gross charge is the fall in the holding.
    for charge, fall in ((found.market.equity, 0.42 * 3e6), (found.market.property, 0.25 * 2e6)):
        assert abs(charge.value - fall) <= 4 * charge.se + 1e-3 * fall


def test_the_report_s_tables_add_up_to_the_json(run_file, found, tmp_path):
    invoke("standard-formula", run_file, *SECTION, "-o", str(tmp_path))
    written = json.loads((tmp_path / "results.json").read_text())["standard-formula"]
    assert written["scr"] == pytest.approx(found.scr.value)
    tables = tables_of(tmp_path)
    capital, sheet = (
        [number(row[1]) for row in tables[title]]
        for title in ("Capital requirements", "Solvency II balance sheet")
    )
    assert [sum(capital[:4]), sum(capital[4:8]), capital[9]] == pytest.approx(
        [written["bscr"], written["scr"], written["mcr"]], abs=3
    )
    assert [sum(sheet[:2]), sum(sheet[2:5])] == pytest.approx([sheet[2], written["own_funds"]], abs=3)
    for title, part in (("Market risk", "market"), ("Life underwriting risk", "life")):
        for column, charges in ((1, written[part]), (3, written["net"][part])):
            shown = [number(row[column]) for row in tables[title]]
            assert [sum(shown[:-1]), shown[-1]] == pytest.approx([charges["total"]] * 2, abs=4)


def test_the_brief_form_names_the_rules_the_gaps_and_the_run_off(run):
    changed = run.changed({"parameters.cost_of_capital": 0.05}).standard_formula()
    said = " ".join(printed("standard-formula", changed, brief=True).split())
    assert "Under the 2016 rules" in said and "overrides the rules' cost_of_capital" in said
    assert "no charge for concentration or counterparty default risk" in said
    assert changed.run_off_method[:40] in said


@pytest.mark.parametrize(
    ("funds", "scr", "absent", "state", "word"),
    [
        (150, 100, (), "good", "150.0%, covered"),
        (150, 100, ("currency",), "caution", "150.0%, covered"),
        (101, 100, (), "caution", "101.0%, borderline"),
        (60, 100, ("currency",), "bad", "60.0%, not covered"),
        (20, 100, (), "bad", "20.0%, below the MCR"),
        (50, 0, (), "neutral", "No capital required"),
        (20, 0, (), "bad", "Below the MCR"),
    ],
)
def test_the_verdict(found, funds, scr, absent, state, word):
    amounts = {name: Estimate(x, 1) for name, x in (("own_funds", funds), ("scr", scr), ("mcr", 30))}
    result = replace(
        found, **amounts, solvency_ratio=Estimate(funds / scr, 0.01) if scr else None, absent=absent
    )
    [verdict] = [one for one in load("standard-formula").describe(result) if isinstance(one, Verdict)]
    assert (verdict.topic, verdict.state, verdict.word) == ("Solvency ratio", state, word)


@pytest.mark.slow
def test_the_steps_lead_from_one_regime_to_the_other(run, found):
    compared = run.compare_rules()
    new = run.changed({"rules": "2027"}).standard_formula()
    ends = [100 * one.solvency_ratio.value for one in (found, new)]
    blocks = {type(block): block for block in load("compare-rules").describe(compared)}
    first, *changes, last = (number(row[5]) for row in blocks[Table].rows)
    assert [first, last, first + sum(changes)] == pytest.approx([*ends, ends[1]], abs=0.26)
    [chart] = blocks[Figure].charts
    bars = [mark.y[:, 0] for mark in chart.marks if mark.kind == "band"]
    assert [bars[0][0], bars[-1][1]] == pytest.approx(ends)
    assert [name for _, name in chart.x.ticks][1:-1] == ["curve", "shocks", "correlation", "risk margin"]
    no_ratio = edited(compared, {"steps": [replace(one, solvency_ratio=None) for one in compared.steps]})
    assert "2027 rules" in printed("compare-rules", no_ratio)


def test_each_source_stands_beside_its_charge(found):
    class Simulated:
        own_funds, scr, solvency_ratio = Estimate(9e6, 0), Estimate(3e6, 0), 3.0

    kinds = {"rates": "rates", "europe": "equity", "asia": "equity", "inflation": "inflation"}
    sources = {name: (kind, Estimate(n, 0)) for n, (name, kind) in enumerate(kinds.items(), 1)}
    _, table, *_ = describe_beside(found, Simulated, sources, Estimate(-5, 0))
    rows = {row[0].strip(): (row[1], row[3]) for row in table.rows}
    assert number(rows["rates"][0]) == pytest.approx(found.net.market.interest.value, abs=0.5)
    assert [rows[name][1] for name in kinds] == ["1", "2", "3", "4"]
    assert rows["inflation"][0] == rows["property"][1] == rows["operational"][1] == "left out"
    assert rows["concentration"][0] == "not given"


@pytest.mark.slow
def test_run_takes_both_and_leads_with_the_regulatory_ratio(run_file, found, tmp_path):
    more = sets("standard_formula.compare_rules=true", "capital={outer=1000,inner=16}")
    shown = invoke("run", run_file, *SECTION, *more, "-o", str(tmp_path)).stdout
    results = json.loads((tmp_path / "results.json").read_text())
    assert list(results)[-4:] == ["value", "standard-formula", "compare-rules", "scr"]
    assert "formula" not in results["scr"] and "beside the simulated SCR" in shown
    top = parse((tmp_path / "report.html").read_text(encoding="utf-8")).find(".//dl")
    headlines = {
        text(one.find("dt")): number(text(one.find("dd/b")).split()[0].rstrip("%")) for one in top
    }
    assert headlines["Own funds"] == pytest.approx(found.own_funds.value, abs=0.5)
    assert headlines["Solvency ratio"] == pytest.approx(100 * found.solvency_ratio.value, abs=0.05)
    assert as_json("repeat", str(tmp_path), "-o", str(tmp_path / "again"))["identical"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (["standard_formula.tax_rate=25"], "standard_formula.tax_rate must lie in [0, 0.7]"),
        (["standard_formula.currency=-1"], "standard_formula.currency must"),
        (["standard_formula.properties=['shares']"], "standard_formula.properties is an unknown key"),
        (["standard_formula.equity_index=100"], "must be the index's level and its mean"),
        ([CREDIT, "insurer.assets.bonds=junk.csv"], "credit quality step of the class 'junk'"),
        ([CREDIT, "standard_formula.credit_steps.jnk=5"], "did you mean 'junk'?"),
        (
            [CREDIT, "standard_formula.credit_steps.junk=7"],
            "credit_steps.junk must be a step from 0 to 6",
        ),
    ],
)
def test_bad_keys_are_refused_before_the_curve_is_built(run_file, monkeypatch, changes, message):
    monkeypatch.delattr("jaxesg.app.inputs.objects.RunInputs.curve")
    for command in ("standard-formula", "compare-rules"):
        stderr = invoke(command, run_file, *sets(*changes), status=2).stderr
        assert message in stderr and "run.toml" in stderr and stderr.count("\n") == 1


def test_the_templates_reconcile_have_inherited_warnings_and_repeat(run_file, elsewhere):
    doubt = "The fit was poor."
    record = f'origins.rates={{source="typed", warnings=["{doubt}"]}}'
    found = as_json("standard-formula", run_file, "-o", "out", *SECTION, *sets(record))
    book = {sheet.title: list(sheet.values) for sheet in openpyxl.load_workbook("out/templates.xlsx")}
    sheet, scr, mcr = ({row[1]: row for row in book[code]} for code in ("S.02.01", "S.25.01", "S.28.01"))
    assert sheet["R0500"][2] == pytest.approx(found["balance_sheet"]["assets"], rel=1e-12)
    assert sheet["R1000"][2] == pytest.approx(found["own_funds"], rel=1e-10)
    modules = sum(scr[row][3] for row in ("R0010", "R0030", "R0060"))
    others = sum(scr[row][4] for row in ("R0130", "R0140", "R0150"))
    assert modules + others == pytest.approx(found["scr"], rel=1e-12)
    assert max(mcr["R0340"][5], mcr["R0350"][5]) == pytest.approx(found["mcr"])
    about = [row[0] for row in book["About"]]
    assert doubt in found["warnings"] and set(found["warnings"]) <= set(about)
    [command] = as_json("repeat", "out", "-o", "again")["commands"]
    assert command["outputs"] == {"templates.xlsx": "identical"}
