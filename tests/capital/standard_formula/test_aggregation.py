"""The standard formula's arithmetic, against the law and against other implementations.

Articles are those of Delegated Regulation (EU) 2015/35. The sources of the figures are:

- The made-up company: worked out by a separate implementation, and by the PyPI package `solvency2`
  0.5.0. The two agree to 2e-14.
- lifelib (MIT licence), commit 8f54ebe: the model `TradLife_A_EX1` of `annuallife`, run unchanged.
- Lloyd's standard formula template for the end of 2020, with the results of its sample data.
"""

import numpy as np
import pytest

from jaxesg.capital.standard_formula import aggregation
from jaxesg.capital.standard_formula.aggregation import Volumes
from jaxesg.regulation.rules import Rules

TODAY, REVIEW = Rules("2016"), Rules("2027")
MARKET = ("interest_down", "equity_type_1", "property", "spread", "concentration", "currency")
LIFE = ("mortality", "longevity", "disability", "expense", "revision", "mass_lapse", "catastrophe")
NAMES = (*MARKET, *LIFE, "default")
GROSS = dict(zip(NAMES, (100, 100, 50, 80, 20, 30, 20, 60, 0, 25, 0, 90, 10, 15), strict=True))
NET = dict(zip(NAMES, (70, 45, 22, 40, 10, 15, 12, 45, 0, 18, 0, 55, 8, 15), strict=True))
VOLUMES = Volumes(
    guaranteed=2200,
    discretionary=400,
    unit_linked=500,
    other=400,
    capital_at_risk=6000,
    premiums=400 - 50,
    prior_premiums=300 - 40,
    unit_linked_expenses=4,
)
# lifelib's life SCR by year, at a flat 1.5%, for its model points 40 and 270.
TERM_RUN_OFF = """
    13583.295319 12800.865389 11735.875114 10716.894440 9739.549431 8801.072148 7798.322273 6834.743376
    5904.006667 5005.691135 4137.972898 3293.888156 2464.979118 1644.364396 823.783591 0"""
ENDOWMENT_RUN_OFF = """
    1131229.013334 1046162.861055 886116.418043 741423.000018 609075.432726 488092.663930
    371936.649727 265844.329482 168989.695121 80609.119617 0"""


def flat_discounts(rate, years=60):
    return (1 + rate) ** -np.arange(1.0, years + 1)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("2016", (285.744641, 152.369616, 351.444872, 201.601554, -149.843318, 188.121554)),
        ("2027", (278.657496, 147.704096, 344.925830, 197.470225, -147.455606, 183.990225)),
    ],
)
def test_the_made_up_company(name, expected):
    rules = Rules(name, {"mcr_floor": 4})
    found = aggregation.requirement(GROSS, NET, VOLUMES, rules, tax_rate=0.25, most_tax_relief=30)
    gross, net = found.gross, found.net
    figures = gross["market"], net["market"], gross["bscr"], net["bscr"], found.bonus_adjustment
    assert (*figures, found.scr) == pytest.approx(expected, abs=5e-7)
    assert (gross["life"], net["life"]) == pytest.approx((137.295302, 91.610589), abs=5e-7)
    assert (found.operational, found.tax_adjustment) == pytest.approx((16.52, -30))
    linear = aggregation.linear_mcr(VOLUMES, rules)
    assert aggregation.mcr(linear, found.scr, rules) == pytest.approx(76.7)


@pytest.mark.parametrize("rules", [TODAY, REVIEW])
def test_a_rise_in_rates_is_uncorrelated_under_both_regimes(rules):
    rising = GROSS | {"interest_down": 0, "interest_up": 100}
    # Rates down come first, so that a correlation that outlived its call would show.
    aggregation.requirement(GROSS, GROSS, VOLUMES, rules)
    found = aggregation.requirement(rising, rising, VOLUMES, rules)
    assert found.gross["market"] == pytest.approx(242.177621, abs=5e-7)


def test_the_net_charges_choose_the_scenarios_of_the_gross_ones():
    """Articles 142 and 165."""
    gross = {"interest_up": 90, "interest_down": 40, "mass_lapse": 80, "lapse_up": 5, "lapse_down": 30}
    net = {"interest_up": 10, "interest_down": 35, "mass_lapse": 20, "lapse_up": 4, "lapse_down": 25}
    found = aggregation.requirement(gross, net, VOLUMES, TODAY)
    assert (found.interest_scenario, found.lapse_scenario) == ("interest_down", "lapse_down")
    assert (found.gross["market"], found.gross["life"]) == pytest.approx((40, 30))


def test_the_two_types_of_equity_are_correlated_by_three_quarters():
    charges = {"equity_type_1": 30, "equity_type_2": 40}
    found = aggregation.requirement(charges, charges, Volumes(), TODAY)
    assert found.scr == pytest.approx(np.sqrt(900 + 1600 + 1800))


def test_bonuses_and_taxes_absorb_no_more_than_there_is_of_them():
    gross, net, few_bonuses = {"property": 100}, {"property": 20}, Volumes(discretionary=50)
    found = aggregation.requirement(gross, net, few_bonuses, TODAY, tax_rate=0.25, most_tax_relief=1000)
    loss = 100 - 50 + 0.0045 * 50
    assert (found.bonus_adjustment, found.tax_adjustment) == pytest.approx((-50, -0.25 * loss))
    worse_net = aggregation.requirement(net, gross, few_bonuses, TODAY, 0.25, most_tax_relief=-5)
    assert (worse_net.bonus_adjustment, worse_net.tax_adjustment) == (0, 0)


@pytest.mark.parametrize(
    ("linear", "scr", "expected"), [(1e6, 1e8, 25e6), (3e7, 1e8, 3e7), (9e7, 1e8, 45e6), (1e6, 2e6, 4e6)]
)
def test_the_mcr_is_held_in_its_corridor_and_then_floored(linear, scr, expected):
    assert aggregation.mcr(linear, scr, TODAY) == pytest.approx(expected)


def test_a_negative_best_estimate_does_not_lower_the_linear_mcr():
    assert aggregation.linear_mcr(Volumes(guaranteed=1000, other=-500), TODAY) == pytest.approx(37)


@pytest.mark.parametrize(("rules", "expected"), [(TODAY, 84.426140), (REVIEW, 47.681308)])
def test_the_risk_margin_of_a_linear_run_off(rules, expected):
    """By the separate implementation. The floor on the weights binds from year 17."""
    margin = aggregation.risk_margin(100 * (1 - np.arange(40) / 40), flat_discounts(0.03), rules)
    assert margin == pytest.approx(expected, abs=5e-7)


@pytest.mark.parametrize(
    ("level", "today", "review"), [(132, 0.10, 0.12), (140, 0.10, 0.13), (108, 0, 0), (60, -0.10, -0.13)]
)
def test_the_symmetric_adjustment_and_its_corridors(level, today, review):
    found = [aggregation.symmetric_adjustment(level, 100, rules) for rules in (TODAY, REVIEW)]
    assert found == pytest.approx([today, review])


@pytest.mark.parametrize(
    ("losses", "expected"),
    [
        ((5563.2666, 1929.9594, 6352.3071, -9173.0058, 11092.9629), 13583.2953),
        ((7656.3447, 4057.5623, 14177.1603, -31748.8966, 18933.9037), 22933.2658),
        ((38110.2797, 18243.8931, 438233.6363, -541349.5285, 1121200.7585), 1131229.0133),
    ],
    ids=["term", "whole life", "endowment"],
)
def test_lifelibs_life_scrs(losses, expected):
    names = "mortality", "expense", "lapse_up", "lapse_down", "mass_lapse"
    charges = dict(zip(names, losses, strict=True))
    found = aggregation.requirement(charges, charges, Volumes(), TODAY)
    assert found.gross["life"] == pytest.approx(expected, abs=2e-4)
    assert (found.lapse_scenario, found.gross["lapse_down"]) == ("mass_lapse", 0)


@pytest.mark.parametrize(
    ("run_off", "today", "review"),
    [(TERM_RUN_OFF, 5824.9017, 3899.5723), (ENDOWMENT_RUN_OFF, 328564.9155, 234028.8592)],
    ids=["term", "endowment"],
)
def test_lifelibs_risk_margins(run_off, today, review):
    """Those of 2027 are the separate implementation's, on lifelib's run-off."""
    scrs, discounts = np.array(run_off.split(), float), flat_discounts(0.015)
    found = [aggregation.risk_margin(scrs, discounts, rules) for rules in (TODAY, REVIEW)]
    assert found == pytest.approx([today, review], abs=1e-4)


def test_lloyds_symmetric_adjustment_basic_scr_and_linear_mcr():
    assert aggregation.symmetric_adjustment(586.82, 573.797, TODAY) == pytest.approx(-0.0287, abs=5e-5)
    charges = {"default": 4097.9844, "health": 2076.3018, "non_life": 20787.0786}
    found = aggregation.requirement(charges, charges, Volumes(), TODAY)
    assert found.gross["bscr"] == pytest.approx(23294.776, abs=5e-4)
    assert aggregation.linear_mcr(Volumes(400, 0, 400, 800, 10_000), TODAY) == pytest.approx(41.4)


def test_lloyds_operational_risk():
    volumes = Volumes(
        other=1600 - 400,
        unit_linked=400,
        premiums=1000 - 300,
        prior_premiums=500 - 200,
        unit_linked_expenses=250,
        non_life=(500, 200, 63_000),
    )
    assert aggregation.operational(23294.776, volumes, TODAY) == pytest.approx(1957.9)
    premiums_alone = volumes._replace(other=0, unit_linked_expenses=0, non_life=(500, 200, 0))
    assert aggregation.operational(23294.776, premiums_alone, TODAY) == pytest.approx(64.4)
    assert aggregation.operational(1000, volumes, TODAY) == pytest.approx(300 + 250 / 4)


@pytest.mark.parametrize("rules", [TODAY, REVIEW])
def test_each_band_of_spread_risk_starts_where_the_last_one_ends(rules):
    """Which checks the levels and the slopes against each other. Article 176 has one jump, at step 4."""
    levels, slopes = rules["spread_levels"], rules["spread_slopes"]
    jumps = np.diff(levels) - slopes[:, :-1] * np.diff(rules["spread_durations"])
    expected = np.zeros((8, 4))
    expected[4, 3] = 0.001
    np.testing.assert_allclose(jumps, expected, atol=1e-12)


def test_what_holds_for_any_charges():
    rng = np.random.default_rng(1)
    names = [*NAMES, "interest_up", "equity_type_2", "lapse_up", "lapse_down"]
    for _ in range(200):
        losses = rng.normal(30, 60, len(names)) * (rng.random(len(names)) < 0.7)
        gross = dict(zip(names, losses, strict=True))
        net = dict(zip(names, losses * rng.uniform(0, 1.2, len(names)), strict=True))
        sizes, tax_rate, relief = rng.uniform(0, 300, 8), rng.uniform(0, 0.5), rng.uniform(-20, 100)
        volumes = Volumes(*sizes)
        found = aggregation.requirement(gross, net, volumes, TODAY, tax_rate, relief)
        bscr, modules = found.gross["bscr"], [found.gross[n] for n in ("market", "life", "default")]

        assert min(found.gross.values()) >= 0 and found.scr >= 0
        assert np.linalg.norm(modules) - 1e-9 <= bscr <= sum(modules) + 1e-9
        assert bscr <= np.maximum(losses, 0).sum() + 1e-9
        assert -min(volumes.discretionary, bscr) <= found.bonus_adjustment <= 0
        assert -max(relief, 0) <= found.tax_adjustment <= 0
        parts = bscr + found.operational + found.bonus_adjustment + found.tax_adjustment
        assert found.scr == pytest.approx(parts)
        assert aggregation.requirement(gross, net, volumes, REVIEW).gross["bscr"] <= bscr

        gross, net = ({name: 1000 * x for name, x in each.items()} for each in (gross, net))
        scaled = aggregation.requirement(
            gross, net, Volumes(*1000 * sizes), TODAY, tax_rate, 1000 * relief
        )
        assert scaled.scr == pytest.approx(1000 * found.scr)
