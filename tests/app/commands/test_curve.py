"""`jaxesg curve` says where the curve comes from."""

import re
from pathlib import Path

from support import as_json, invoke, sets


def facts(printed):
    return dict(re.findall(r"(?m)^ ?([a-z][a-z ]+?)  +(\S.*?) *$", printed))


def test_the_source_and_its_terms_stand_beside_the_curve(elsewhere):
    changes = sets("curve.currency=EUR", "curve.credit_risk_adjustment=0.001")
    shown = facts(invoke("curve", "--example", "life-2014", *changes).stdout)
    assert shown.items() >= {
        ("source", "swaps"),
        ("file", "swaps.csv"),
        ("currency", "EUR"),
        ("last liquid point", "30 years"),
        ("ultimate forward rate", "4.2%"),
        ("credit risk adjustment", "10 bp"),
        ("volatility adjustment", "none added"),
    }


def test_a_whole_economy_is_its_own_source(elsewhere):
    assert as_json("curve", "--example", "dsa")["origin"]["source"] == "economy"


def test_a_published_curve_has_its_date_and_its_adjustment(market, elsewhere):
    workbook = (market / "eiopa/EIOPA_RFR_20221231_Term_Structures.xlsx").as_posix()
    Path("run.toml").write_text(
        f'curve = {{eiopa="{workbook}", country="EUR", volatility_adjustment=true}}'
    )
    shown = facts(invoke("curve", "run.toml").stdout)
    assert shown.items() >= {
        ("date of the source", "2022-12-31"),
        ("currency", "EUR"),
        ("ultimate forward rate", "3.45%"),
        ("volatility adjustment", "19 bp"),
    }
