"""`[insurer]` builds the company that it describes, and each mistake gets one message with its line."""

import json
import re
from pathlib import Path

import equinox as eqx
import numpy as np
import pytest
from support import invoke

import jaxesg
from jaxesg.app.records.manifest import file_digest
from jaxesg.errors import InputError, JaxesgWarning, Notice

AGES = np.arange(40, 71)
MALE, FEMALE, LOWER = (np.append(np.full(30, rate), 1.0) for rate in (0.004, 0.002, 0.001))


def life_table(**columns):
    rows = zip(AGES, *columns.values(), strict=True)
    return "\n".join([",".join(["age", *columns]), *(",".join(map(str, row)) for row in rows)])


MARKET = """\
valuation_date = 2025-12-31
curve.flat = 0.02
rates.model = "deterministic"
indices.equity = { model = "black-scholes", sigma = 0.2 }
inflation = { break_even = 0.02, a = 0.1, sigma = 0.005, index_sigma = 0.01 }
credit.classes.BBB = { kappa = 0.2, theta = 0.02, sigma = 0.05, x0 = 0.01, recovery = 0.4 }
"""
COMPANY = {
    "run.toml": MARKET
    + """
[insurer]
model_points = "points.csv"
mortality = "pricing.csv"
dividends = "market"
lapses.rate = 0.03
expenses = { per_policy = 2, indexed = true }
experience.factor = 0.8
surplus_fund = { balance = [30, 20], target_rate = 0.025, max_stay = 5 }
realise_gains.limit = 0.5

[insurer.products.annuity]
lapses.cap = 0.5
experience = { mortality = "expected.csv", improvement = 0.01 }

[insurer.assets]
bonds = "bonds.csv"
cash = 100
credit_mix = { BBB = 0.2 }
holdings.equity = { market_value = 500, book_value = 400, target = 0.1, band = 0.02, type = 2 }
""",
    "points.csv": """\
product,mortality,entry_age,term,elapsed,count,sum_assured,guaranteed_rate,premium,fund_value,fee
Endowment,male,45,10,4,10,100,0.01,11,,
annuity,female,60,0,2,5,10,0.02,,,
unit-linked,male,50,8,3,4,50,0,,55,0.01
""",
    "pricing.csv": life_table(male=MALE, female=FEMALE),
    "expected.csv": life_table(female=LOWER),
    "bonds.csv": """\
nominal,coupon,maturity,book_value,class
600,0.01,4,590,
400,0.03,2031-12-31,410,BBB
""",
}
OLDER_RUN = (
    MARKET + '[insurer]\nmodel_points = "points.csv"\nmortality = "pricing.csv"\ninitial_equity = 9\n'
)


@pytest.fixture
def company(elsewhere):
    for name, text in COMPANY.items():
        Path(name).write_text(text)


def edit(name, old, new):
    text = Path(name).read_text()
    assert old in text
    Path(name).write_text(text.replace(old, new))


def insurer(path="run.toml", changes=None):
    return jaxesg.Run.from_file(path, changes or {}).insurer


def test_every_key_reaches_the_company(company):
    points = jaxesg.ModelPoints(
        product=["endowment", "annuity", "unit-linked"],
        mortality=["male", "female", "male"],
        entry_age=[45, 60, 50],
        term=[10, 0, 8],
        elapsed=[4, 2, 3],
        count=[10, 5, 4],
        sum_assured=[100, 10, 50],
        guaranteed_rate=[0.01, 0.02, 0],
        premium=[11, np.nan, np.nan],
        fund_value=[0, 0, 55],
        fee=[0, 0, 0.01],
    )
    bonds = jaxesg.BondPortfolio(
        nominal=[600, 400],
        coupon=[0.01, 0.03],
        maturity=[4, 6],
        book_value=[590, 410],
        rating=["", "BBB"],
    )
    equity = jaxesg.Holding(market_value=500, book_value=400, target=0.1, band=0.02, type=2)
    lapses, experience = jaxesg.Lapses([0.03]), jaxesg.Experience(factor=0.8)
    lower = jaxesg.Experience(improvement=0.01, tables={"female": jaxesg.MortalityTable(AGES, LOWER)})
    typed = jaxesg.Insurer(
        points,
        {"male": jaxesg.MortalityTable(AGES, MALE), "female": jaxesg.MortalityTable(AGES, FEMALE)},
        assets=jaxesg.Assets(
            bonds=bonds, holdings={"equity": equity}, cash=100, credit_mix={"BBB": 0.2}
        ),
        dividends="market",
        lapses={"endowment": lapses, "unit-linked": lapses, "annuity": jaxesg.Lapses([0.0], cap=0.5)},
        expenses=jaxesg.Expenses(per_policy=2, indexed=True),
        experience={"endowment": experience, "unit-linked": experience, "annuity": lower},
        surplus_fund=jaxesg.SurplusFund([30, 20], target_rate=0.025, max_stay=5),
        rules=(jaxesg.RealiseGains(limit=0.5),),
    )
    assert same(insurer(), typed)
    assert not same(insurer(changes={"insurer.products.annuity.experience.mortality": None}), typed)


def same(one, other):
    return bool(eqx.tree_equal(one, other))


MISTAKES = [
    (
        "points.csv",
        "annuity",
        "tontine",
        "points.csv, line 3, column 'product': 'tontine' is not a product",
    ),
    (
        "points.csv",
        ",female",
        ",unisex",
        "points.csv, line 3, column 'mortality': 'unisex' is not a heading of pricing.csv: choose",
    ),
    (
        "points.csv",
        ",female",
        ",",
        "points.csv, line 3, column 'mortality': the cell is empty, and pricing.csv has no column 'qx'",
    ),
    (
        "expected.csv",
        "female",
        "qx",
        "points.csv, line 3, column 'mortality': 'female' is not a heading of expected.csv",
    ),
    ("points.csv", "mortality,", "sex,", "or give each model point its table's heading"),
    ("pricing.csv", "age,", "years,", "pricing.csv"),
    ("pricing.csv", "\n70,1.0,1.0", "", "points.csv, line 3: needs more of pricing.csv: "),
    ("expected.csv", "\n64,0.001", "", "points.csv, line 3: needs more of expected.csv: "),
    ("bonds.csv", "BBB", "CCC", "bonds.csv, line 3, column 'class': 'CCC' is not in [credit.classes]"),
    ("bonds.csv", "2031", "2021", "bonds.csv, line 3, column 'maturity': the bond has matured"),
    (
        "run.toml",
        "cash = 100",
        "cash_target = 0.95",
        "run.toml, line 26: insurer.assets.holdings has targets that,",
    ),
    (
        "run.toml",
        "target = 0.1",
        "target = 10",
        "run.toml, line 26: insurer.assets.holdings.equity.target must",
    ),
    ("run.toml", "{ BBB = 0.2", "{ BBB = 1.2", "run.toml, line 25: insurer.assets.credit_mix"),
    (
        "run.toml",
        "{ BBB = 0.2",
        "{ AA = 0.2",
        "run.toml, line 25: insurer.assets.credit_mix.AA is not a rating class",
    ),
    (
        "run.toml",
        "holdings.equity",
        "holdings.equities",
        "run.toml, line 26: insurer.assets.holdings.equities is not an index",
    ),
    (
        "run.toml",
        'dividends = "market"',
        "initial_equity = 5",
        "run.toml, line 11: insurer.initial_equity cannot go with [insurer.assets]",
    ),
    (
        "run.toml",
        'dividends = "market"',
        "stock_share = 0.1",
        "run.toml, line 11: insurer.stock_share cannot go with [insurer.assets]",
    ),
    (
        "run.toml",
        'dividends = "market"',
        'index = "dax"',
        "run.toml, line 11: insurer.index cannot be 'dax'",
    ),
    (
        "run.toml",
        "\ninflation =",
        "\n# inflation =",
        "run.toml, line 13: insurer.expenses.indexed needs a price index",
    ),
    (
        "run.toml",
        "\nindices.",
        "\n# indices.",
        "points.csv, line 4, column 'product': a unit-linked policy follows an index",
    ),
    (
        "run.toml",
        "lapses.cap = 0.5",
        "lapses.cap = 5",
        "run.toml, line 19: insurer.products.annuity.lapses.cap must",
    ),
    (
        "run.toml",
        "products.annuity",
        "products.annuities",
        "insurer.products.annuities is not a product: did you mean 'annuity'?",
    ),
    (
        "run.toml",
        "experience.factor = 0.8",
        'experience.mortality_column = "male"',
        "insurer.experience.mortality_column has no meaning without mortality",
    ),
]


@pytest.mark.parametrize(("name", "old", "new", "message"), MISTAKES, ids=lambda text: text[:20])
def test_a_mistake_gets_one_message_with_its_line(company, name, old, new, message):
    edit(name, old, new)
    [line] = invoke("value", "run.toml", status=2).stderr.splitlines()
    assert message in line


def test_a_company_needs_assets_of_one_kind(company):
    edit("run.toml", COMPANY["run.toml"][COMPANY["run.toml"].index("[insurer.assets]") :], "")
    with pytest.raises(InputError, match=re.escape("line 8: insurer.initial_equity is missing")):
        insurer()


def test_the_manifest_keeps_every_table(company):
    invoke("simulate", "run.toml", "-o", "out", "--set", "scenarios={paths=8, years=1}")
    inputs = json.loads(Path("out/manifest.json").read_text())["inputs"]
    for key, name in (("assets.bonds", "bonds"), ("products.annuity.experience.mortality", "expected")):
        kept = inputs[f"insurer.{key}"]
        assert (
            kept["sha256"]
            == file_digest(Path(f"{name}.csv"))
            == file_digest(Path("out", kept["kept_as"]))
        )


def test_a_saved_run_file_gives_the_same_company_without_the_originals(company):
    run = jaxesg.Run.from_file("run.toml", {"insurer.assets.holdings.equity.target": 0.2})
    before = run.insurer
    run.file.write(Path("saved/run.toml"))
    for name in COMPANY:
        Path(name).unlink()
    assert same(insurer("saved/run.toml"), before)


@pytest.fixture
def older(elsewhere):
    """The company of a run file with only the keys of release 0.1.0, and further columns of points."""
    Path("pricing.csv").write_text(life_table(qx=MALE, female=FEMALE))

    def read(headings="", cells="", keys=""):
        Path("run.toml").write_text(OLDER_RUN + keys)
        Path("points.csv").write_text(
            f"entry_age,term,elapsed,count,sum_assured,guaranteed_rate,{headings}\n45,10,4,10,100,0.01,{cells}"
        )
        return insurer()

    return read


@pytest.mark.parametrize(
    ("headings", "cells", "warning"),
    [
        (
            "product,premium,mortality",
            "KLV,12,female",
            "names no product of jaxesg, but 'KLV' on line 2",
        ),
        ("product", "Endowment 10y", "all its rows are valued as endowments"),
        ("mortality", "DAV 2008 T", "without its column 'mortality'"),
        ("premium,fee", "monthly,25", "without its columns 'premium', 'fee'"),
        ("premium (%)", "3", "without its column 'premium'"),
        ("premium", "#N/A", "without its column 'premium'"),
        ("premiums", "12", "its column 'premiums' is not read"),
    ],
)
def test_labels_in_an_older_file_change_no_figure(older, headings, cells, warning):
    with pytest.warns(JaxesgWarning, match=warning):
        assert same(older(headings, cells), older())
    settled = "".join(
        f'columns.{name} = ""\n' for name in re.findall("product|premium|mortality|fee", headings)
    )
    assert same(older(headings, cells, settled), older())


@pytest.mark.parametrize(
    ("heading", "cell"), [("premium", "12"), ("premium_term", "5"), ("mortality", "female")]
)
def test_an_older_file_does_not_gain_a_meaning_in_silence(older, heading, cell):
    confirmed = older(heading, cell, f'columns.{heading} = "{heading}"')
    assert not same(confirmed, older())
    with pytest.warns(JaxesgWarning, match=f"is valued with its column '{heading}'"):
        assert same(older(heading, cell), confirmed)
    with pytest.warns(Notice, match=f"is valued with its column '{heading}'"):
        assert same(older(f"product,{heading}", f"endowment,{cell}"), confirmed)


@pytest.mark.parametrize(
    ("product", "keys"), [("Anuity", ""), ("Term life", ""), ("KLV", "surplus_fund = {}")]
)
def test_only_an_older_file_may_have_codes_for_products(older, product, keys):
    with pytest.raises(InputError, match=f"line 2, column 'product': '{product}' is not a product"):
        older("product", product, keys)


def test_a_run_without_a_default_table_is_not_an_older_one(older):
    Path("pricing.csv").write_text(life_table(female=FEMALE))
    with pytest.raises(InputError, match="line 2, column 'product': 'KLV' is not a product"):
        older("product,mortality", "KLV,female")
    assert same(older("mortality", "female"), older(keys='mortality_column = "female"'))


def test_an_older_run_file_records_no_further_keys(older):
    older(keys="expenses.per_policy = 1")
    recorded = jaxesg.Run.from_file("run.toml").file.spec.with_defaults()["insurer"]
    assert recorded.keys() == {
        *("model_points", "mortality", "mortality_column", "initial_equity", "participation"),
        *("stock_share", "bond_term", "gain_realisation", "expenses"),
    }
    assert recorded["expenses"].keys() == {"per_policy", "premium_share", "inflation"}
