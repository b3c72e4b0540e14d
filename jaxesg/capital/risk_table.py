"""The usual risk measures of a book's one-year loss."""

import math

from scipy.special import ndtri

from jaxesg.capital.requirement import Capital
from jaxesg.risk.estimate import Estimate
from jaxesg.risk.measures import RiskMeasure


def risk_table(capital: Capital) -> dict[str, Estimate[float]]:
    """The SCR, which is the value at risk, beside other measures of the same losses.

    The distortions are mild enough for some thousands of scenarios to estimate them.
    """
    level = capital.confidence
    measures = {
        "harrell_davis": RiskMeasure.harrell_davis(level),
        "tail_value_at_risk": RiskMeasure.tail_value_at_risk(level),
        "standard_deviation": RiskMeasure.standard_deviation(float(ndtri(level))),
        "exponential": RiskMeasure.exponential(1 / (1 - level)),
        "wang": RiskMeasure.wang(0.95),
        "proportional_hazard": RiskMeasure.proportional_hazard(1.5),
        "beta": RiskMeasure.beta(0.75, 10.0),
        "mean": RiskMeasure.standard_deviation(0.0),
    }
    table = {"value_at_risk": capital.scr}
    for name, measure in measures.items():
        found = measure(capital.losses, capital.weights)
        # An error in today's own funds moves every loss alike.
        table[name] = Estimate(found.value, math.hypot(found.se, capital.own_funds.se))
    return table
