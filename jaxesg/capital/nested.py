"""Uniform nested simulation (Zheng 2018, section 6.2; Gordy and Juneja 2010)."""

import math
from dataclasses import dataclass
from typing import final

import numpy as np

from jaxesg.capital.horizon import SAMPLE_SPACING, Horizon
from jaxesg.capital.method import MOST_OUTER, AbstractMethod, Findings
from jaxesg.capital.sequential import noise_and_tail, noise_bias, noiseless_share
from jaxesg.errors import ParameterError
from jaxesg.numerics.checks import count
from jaxesg.risk.quantile import IndicatorSum, combined_quantile, quantile

_FEWEST_DRAWS = 2
_PILOT_DRAWS = 8
_PILOT_SHARE = 0.05


@final
@dataclass(frozen=True, kw_only=True)
class Nested(AbstractMethod):
    """Uniform nested simulation: `inner` risk-neutral paths after each of `outer` real-world years.

    Attributes:
        outer: the real-world scenarios of the first year. At least 5 must lie beyond the quantile.
        inner: the risk-neutral paths after each, at least 4. Too few overstate the SCR.
        confidence: the level of the value at risk, in [0.5, 1). Solvency II's is 0.995.
        budget: inner paths in all. If given, a pilot chooses the `outer` and `inner` that make the mean
            squared error least.
        jackknife: cancel the first-order bias of inner noise, at the price of a larger standard error.
            What remains is of second order, and is reported as zero.

    Examples:
        >>> scr(economy, insurer, Settings(), Nested(outer=20_000, inner=128))
    """

    name = "nested"
    multiplied_keys = (("outer", "inner"),)

    budget: int | None = None
    jackknife: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.budget is not None:
            count("budget", self.budget, high=10**12)
        if not isinstance(self.jackknife, bool):
            raise ParameterError("jackknife", f"must be true or false, but is {self.jackknife!r}")

    def estimate(self, horizon: Horizon) -> Findings:
        if self.budget is None:
            scenarios, draws = self.outer, horizon.draws_for(self.inner)
        else:
            scenarios, draws = self._split(horizon, self.budget)
        outer = horizon.outer(scenarios)
        if self.jackknife:
            # Twice the distribution function from all draws, less the mean of those from each half.
            draws -= draws % 2
            early, late = (horizon.revalue(outer, draws // 2, first).value for first in (0, draws // 2))
            funds, variances = (early + late) / 2, (early - late) ** 2 / 4
            term = IndicatorSum(np.stack([funds, early, late], axis=1), (2.0, -0.5, -0.5))
            found, _ = combined_quantile([term], self.level)
        else:
            funds, variances = horizon.revalue(outer, draws)
            found = quantile(funds, self.level)
        variance, scale = noise_and_tail(funds, variances, self.level)
        return Findings(
            quantile=found,
            outer=outer,
            funds=funds,
            bias=0.0 if self.jackknife else noise_bias(variance, scale),
            inner_se=math.sqrt(variance),
            details={"outer": scenarios, "inner": draws * horizon.paths_per_draw},
        )

    def _split(self, horizon: Horizon, budget: int) -> tuple[int, int]:
        """The scenarios N and draws n that minimise (b / n)^2 + v / N, for what the pilot leaves."""
        smallest = 2 * self.fewest_outer
        if budget < (least := 2 * smallest * _PILOT_DRAWS * horizon.paths_per_draw):
            raise ParameterError(
                "budget",
                f"must be at least {least:,} for a confidence of {self.confidence:g}, but is {budget:,}",
            )
        total = budget // horizon.paths_per_draw
        size = int(np.clip(_PILOT_SHARE * total / _PILOT_DRAWS, smallest, 20 * smallest))
        funds, variances = horizon.revalue(horizon.outer(size, SAMPLE_SPACING), _PILOT_DRAWS)
        left = total - size * _PILOT_DRAWS

        variance, scale = noise_and_tail(funds, variances, self.level)
        best = 0.0
        if variance > 0 and scale > 0:
            scale *= noiseless_share(funds, variances)
            bias = noise_bias(_PILOT_DRAWS * variance, scale)
            best = (2 * bias**2 * left / (scale**2 * self.confidence / self.level)) ** (1 / 3)
        draws = max(min(round(best), left // self.fewest_outer), _FEWEST_DRAWS, left // MOST_OUTER)
        draws -= draws % 2 if self.jackknife else 0
        return min(left // draws, MOST_OUTER), draws
