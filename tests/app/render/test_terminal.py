import re

import pytest
from report_samples import edited, printed, small_run

from jaxesg.app.commands.sensitivities.derivatives import CurveSlopes, OwnFundsSlopes, Slope
from jaxesg.risk.estimate import Estimate


@pytest.fixture
def results():
    return small_run()[0]


@pytest.mark.parametrize("brief", [False, True])
def test_every_stage_fits_80_columns_in_plain_characters(results, brief):
    for name, result in results.items():
        output = printed(name, result, brief)
        assert max(map(len, output.splitlines())) <= 80, output
        assert output.replace("\u2500", "").isascii(), output


def test_a_crowded_table_keeps_each_figure_whole(results):
    tested = results["validate"].base
    (drift,) = [one for one in tested.drifts if one.family == "indices"][:1]
    row = re.search(r"^Indices .*", printed("validate", results["validate"]), re.MULTILINE)[0].split()
    own = [check for check in tested.checks if check.family == "indices"]
    worst = max(own, key=lambda check: abs(check.score))
    expected = [100 * worst.se / worst.expected, worst.score, len(own), 1e4 * drift.detectable]
    assert [float(word) for word in row[-4:]] == pytest.approx(expected, abs=0.005)


def test_the_brief_form_leaves_out_detail_but_no_warning_or_verdict(results):
    result = edited(results["scr"], {"warnings": ["the proxy fits badly"]})
    full, brief = (printed("scr", result, brief) for brief in (False, True))
    for detail in ("Tail value at risk", "Return of shares", "A contribution is"):
        assert detail in full and detail not in brief
    for words in ("warning: the proxy fits badly", "Market risk cover: ", "diversification"):
        assert words in full and words in brief


def test_the_brief_form_keeps_the_largest_sensitivities_and_their_total():
    years = [Slope(year=n, sensitivity=Estimate(1e4 * n * (-1) ** n, 1.0)) for n in range(1, 9)]
    result = OwnFundsSlopes(
        CurveSlopes(Estimate(9, 1), Estimate(4e4, 1), years, [], []), 8, [], [], None, []
    )
    full, brief = (printed("sensitivities", result, brief) for brief in (False, True))
    assert re.findall(r"year (\d)", full) == list("12345678")
    assert re.findall(r"year (\d)", brief) == list("45678")
    assert re.search(r"year 7 +-7\.0000", brief) and re.search(r"all years +\+4\.000", brief)
