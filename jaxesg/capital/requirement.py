"""The solvency capital requirement (Zheng 2018, section 6.1).

SCR = own funds today - P(0, 1) x the lower quantile of own funds in one year
"""

import math
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
from scipy.special import ndtri, stdtrit

from jaxesg.capital.fitting_points import candidates
from jaxesg.capital.horizon import Horizon
from jaxesg.capital.method import AbstractMethod, Findings
from jaxesg.capital.nested import Nested
from jaxesg.capital.polynomials import Coordinates
from jaxesg.errors import ParameterError
from jaxesg.insurance.liability import AbstractLiability
from jaxesg.insurance.valuation import Valuation, value
from jaxesg.numerics.checks import Floats
from jaxesg.risk.estimate import Estimate
from jaxesg.risk.measures import RiskMeasure
from jaxesg.risk.quantile import error_freedom
from jaxesg.simulation.chunks import Progress
from jaxesg.simulation.market import AbstractEconomy
from jaxesg.simulation.settings import Settings

# A bias is estimated from the tail's shape, which is known to about this share.
_BIAS_ERROR = 0.25


@dataclass(frozen=True)
class Capital:
    """The one-year capital requirement.

    Attributes:
        method: the name of the method that found it.
        scr: the requirement, in today's money. Its standard error covers the outer scenarios, the
            inner paths and today's own funds.
        interval: a 95% confidence interval, which allows for `inner_bias`, and for the uncertainty
            of that and of the standard error.
        own_funds: own funds today.
        solvency_ratio: own funds over the SCR; None if no capital is required.
        quantile: the lower quantile of own funds in one year, with that year's payment.
        confidence: the level of the value at risk, such as 0.995.
        inner_se: the standard error of one revaluation near the quantile.
        inner_bias: an estimate of how much inner noise or a proxy overstates the SCR. It is not
            subtracted.
        inner_paths: the total spent.
        details: the method's own figures.
        warnings: reasons not to trust the result, such as a proxy that fits badly.
        own_funds_in_one_year: one value for each outer scenario.
        weights: the probability of each outer scenario; None if they are equally likely.
    """

    method: str
    scr: Estimate[float]
    interval: tuple[float, float]
    own_funds: Estimate[float]
    solvency_ratio: float | None
    quantile: Estimate[float]
    confidence: float
    inner_se: float
    inner_bias: float
    inner_paths: int
    details: dict[str, Any] = field(repr=False)
    warnings: tuple[str, ...]
    own_funds_in_one_year: Floats = field(repr=False)
    weights: Floats | None = field(repr=False)
    _horizon: Horizon = field(repr=False)
    _findings: Findings = field(repr=False)

    @property
    def losses(self) -> Floats:
        """In each outer scenario, own funds today less their discounted value in one year."""
        return self.own_funds.value - self._horizon.discount * self.own_funds_in_one_year


def scr(
    economy: AbstractEconomy,
    liability: AbstractLiability,
    settings: Settings,
    method: AbstractMethod | None = None,
    progress: Progress | None = None,
    *,
    today: Valuation | None = None,
) -> Capital:
    """The solvency capital requirement: the value at risk of own funds over one year.

    Args:
        economy: the model of the market. The first year is real-world, and the rest risk-neutral.
        liability: the book of business with its assets, such as an `Insurer`.
        settings: the seed, the paths for today's valuation, and the inner scheme and sampler.
        method: how to find the quantile, such as `Adaptive()` or `LSMC()`. By default `Nested()`.
        progress: called after each chunk with the work done so far and the total.
        today: a valuation of the same economy and liability, to be reused.

    Returns:
        The SCR with its standard error, the distribution of own funds in one year, and any warnings.

    Examples:
        >>> capital = scr(economy, insurer, Settings(seed=1), Adaptive())
        >>> capital.scr.value, capital.scr.se, capital.warnings
    """
    method = method or Nested()
    check_method(economy, liability, settings, method)
    today = today or value(economy, liability, settings)
    horizon = Horizon(economy, liability, settings, method.inner, today.own_funds, progress, today.paths)
    found = method.estimate(horizon)
    own_funds, discount = found.own_funds or today.own_funds, horizon.discount
    required = own_funds.value - discount * found.quantile.value
    se, bias = math.hypot(own_funds.se, discount * found.quantile.se), discount * found.bias
    half_width = _half_width(found, method.level, se, bias, discount)
    return Capital(
        method=method.name,
        scr=Estimate(required, se),
        interval=(required - bias - half_width, required - bias + half_width),
        own_funds=own_funds,
        solvency_ratio=(
            own_funds.value / required if required > 1e-9 * np.abs(found.funds).max() else None
        ),
        quantile=found.quantile,
        confidence=method.confidence,
        inner_se=found.inner_se,
        inner_bias=bias,
        inner_paths=horizon.inner_paths,
        details=found.details,
        warnings=found.warnings,
        own_funds_in_one_year=found.funds,
        weights=found.weights,
        _horizon=horizon,
        _findings=found,
    )


def check_method(
    economy: AbstractEconomy, liability: AbstractLiability, settings: Settings, method: AbstractMethod
) -> None:
    """Refuse a method that cannot cope with the economy's risk factors. The book is not valued."""
    named = jax.eval_shape(lambda: economy.risk_factors(economy.initial_state()))
    try:
        return method.check_factors(len(named))
    except ParameterError:
        pass
    # Factors that are constant, or follow from others, do not count. Only a sample shows which they are.
    horizon = Horizon(economy, liability, settings, method.inner, Estimate(math.nan, math.nan))
    return method.check_factors(len(Coordinates.of(horizon.factors(candidates(horizon).states))))


def _half_width(found: Findings, level: float, se: float, bias: float, discount: float) -> float:
    """Half a 95% interval. Student's t allows for a standard error from a tail of few scenarios."""
    total, freedom = math.hypot(se, _BIAS_ERROR * bias), math.inf
    if found.weights is None and found.quantile.se > 1e-3 * total:
        # Welch and Satterthwaite's rule, with the other errors taken as known.
        freedom = error_freedom(len(found.funds), level) * (total / (discount * found.quantile.se)) ** 4
    return float(stdtrit(freedom, 0.975)) * total


def risk_table(capital: Capital) -> dict[str, Estimate[float]]:
    """The SCR, which is the value at risk, beside other measures of the same losses.

    The distortions are mild enough for some thousands of scenarios to estimate them.

    Args:
        capital: the result of `scr`.

    Returns:
        Each measure by name, such as `tail_value_at_risk`, in today's money.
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
