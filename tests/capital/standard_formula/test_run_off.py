"""The risk margin's run-off and the choice among scenarios, on made-up figures."""

import numpy as np
import pytest

from jaxesg import Rules
from jaxesg.capital.standard_formula.aggregation import Volumes
from jaxesg.capital.standard_formula.figures import _close_calls
from jaxesg.capital.standard_formula.run_off import Drivers, run_off
from jaxesg.capital.standard_formula.stress_tests import LIFE_RISKS

NONE = np.zeros(4)


def longevity_alone(projected, gross, net, bonuses=1e6):
    """With one risk and no volumes, a year's SCR is its net charge, as far as the bonuses reach."""
    losses = dict.fromkeys(LIFE_RISKS, NONE) | {"longevity": np.array(projected, float)}
    drivers = Drivers(losses, np.ones(4), NONE, NONE, NONE)
    # A negative guaranteed part leaves no provisions, and so no operational risk.
    volumes = Volumes(guaranteed=-bonuses, discretionary=bonuses)
    return run_off({"longevity": gross}, {"longevity": net}, volumes, drivers, Rules())


@pytest.mark.parametrize(
    ("projected", "gross", "net", "bonuses", "expected"),
    [
        ([100, 80, 40, 0], 100, 50, 1e6, [50, 40, 20, 0]),  # bonuses keep absorbing half
        ([100, 80, 40, 0], 100, 50, 30, [70, 50, 20, 0]),  # but no more than they are worth
        ([100, 80, 40, 0], 150, 150, 1e6, [150, 120, 60, 0]),  # the gap runs off in proportion
        ([1, 100, 50, 0], 11, 11, 1e6, [11, 110, 60, 0]),  # and never grows
        ([100, 80, 40, 0], 1e-9, 10, 1e6, [0, 0, 0, 0]),  # a net charge above the gross absorbs nothing
        ([0, 30, 10, 0], 0, 0, 1e6, [0, 30, 10, 0]),  # a stress that hurts only later
    ],
)
def test_the_run_off_starts_at_today_s_charge(projected, gross, net, bonuses, expected):
    np.testing.assert_allclose(longevity_alone(projected, gross, net, bonuses), expected, atol=1e-6)


@pytest.mark.parametrize(("gap", "close"), [(0.15, True), (0.25, False)])
def test_a_choice_of_scenario_within_two_standard_errors_is_named(gap, close):
    noise = np.resize([1.0, -1.0], 100)  # its mean has a standard error of 0.1
    up, down = np.full(100, 10.0), 10 + gap + noise
    losses = {"interest_up": (up, up), "interest_down": (down, down)}
    found = _close_calls(("interest_down", "lapse_up"), losses)
    assert found == [("interest_down", "interest_up")] * close
