"""The tables of the two regimes, and what follows from them."""

from datetime import date

import pytest
import rules_page

from jaxesg import InputError, Rules, size_volatility_adjustment
from jaxesg.regulation.curve_terms import convergence_speed
from jaxesg.regulation.rules import TABLES, in_force


def test_the_manual_has_the_tables_as_they_are():
    assert rules_page.PAGE.read_text() == rules_page.page(), "run python tests/rules_page.py"


def test_the_review_applies_from_30_january_2027():
    assert [in_force(day) for day in (None, date(2027, 1, 29), date(2027, 1, 30))] == [
        "2016",
        "2016",
        "2027",
    ]


@pytest.mark.parametrize("name", TABLES)
def test_each_figure_of_the_law_would_pass_as_an_override(name):
    rules = Rules(name, {key: row.value for key, row in TABLES[name].items()})
    assert rules.overrides.keys() == TABLES[name].keys()


@pytest.mark.parametrize(
    ("krona", "percent"),
    [(False, [20, 20, 18.2, 16.4, 14.6, 12.8, 11, 11]), (True, [70, 70, 64, 58, 52, 46, 40, 40])],
)
def test_the_phase_in_of_alpha(krona, percent):
    # EIOPA-BoS-26/198, table 4.
    years = [*range(2026, 2033), None]
    speeds = [100 * convergence_speed(Rules("2027"), krona=krona, phase_in_year=year) for year in years]
    assert speeds == pytest.approx(percent)


@pytest.mark.parametrize(
    ("assets", "liabilities", "factor", "basis_points"),
    [
        (10_000, 20_000, 0.8, 34),  # the example of EIOPA's workbook of 19 May 2026
        (30_000, 20_000, 1.0, 85),
        (-5_000, 20_000, 1.0, 0),
        (10_000, 0, 1.0, 85),
        (20_000, 20_000, 1.5, 89),
    ],
)
def test_the_size_of_the_volatility_adjustment(assets, liabilities, factor, basis_points):
    size = size_volatility_adjustment(
        0.01, fall_in_assets=assets, fall_in_best_estimate=liabilities, portfolio_factor=factor
    )
    assert 1e4 * size == pytest.approx(basis_points)


def test_the_old_rules_do_not_size_it():
    with pytest.raises(InputError, match="cannot be those of 2016"):
        size_volatility_adjustment(0.01, fall_in_assets=1, fall_in_best_estimate=2, rules="2016")
