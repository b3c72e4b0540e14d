"""Antithetic multilevel simulation over inner paths (Giles and Haji-Ali, 2019).

Write I(Y) for 1{Y <= x}. With n draws at the coarsest level and twice as many at each further one,

    P(own funds <= x) = E I(mean of n) + sum over levels of E [I((A + B) / 2) - (I(A) + I(B)) / 2],

where A and B are the means of the two halves of a level's draws. Each term has scenarios of its own.
"""

import math
from dataclasses import dataclass
from typing import final

import numpy as np

from jaxesg.capital.horizon import SAMPLE_SPACING, Horizon
from jaxesg.capital.method import AbstractMethod, Findings
from jaxesg.capital.sequential import allocate, noise_and_tail, noise_bias, noiseless_share
from jaxesg.numerics.checks import count
from jaxesg.risk.quantile import IndicatorSum, combined_quantile, quantile_rank

# A correction is 1/2 in size where the halves disagree. With normal noise s in each, its variance is
# this times s times the density.
_CORRECTION_VARIANCE = 1 / (2 * math.sqrt(math.pi))
_REVALUED_TAILS = 4


@final
@dataclass(frozen=True, kw_only=True)
class Multilevel(AbstractMethod):
    """Many scenarios with few inner paths, and corrections from fewer scenarios with more.

    Attributes:
        outer: the scenarios of the coarsest level. The other levels' follow from their variances.
        inner: the paths of the finest level. Only scenarios near the quantile get them all.
        confidence: the level of the value at risk, in [0.5, 1). Solvency II's is 0.995.
        coarsest_inner: the fewest paths of the coarsest level, which is `inner` halved while it can be.
    """

    name = "mlmc"

    coarsest_inner: int = 16

    def __post_init__(self) -> None:
        super().__post_init__()
        count("coarsest_inner", self.coarsest_inner, low=2, high=10_000_000)

    def estimate(self, horizon: Horizon) -> Findings:
        finest = horizon.draws_for(self.inner)
        doublings = max(int(math.log2(finest / max(horizon.draws_for(self.coarsest_inner), 2))), 0)
        draws = math.ceil(finest / 2**doublings)
        outer = horizon.outer(self.outer)
        funds, variances = horizon.revalue(outer, draws)
        terms = [IndicatorSum(funds[:, None], (1.0,))]
        found, sparsity = combined_quantile(terms, self.level)
        # The corrections make later measurements of the density too rough to divide by.
        tail_scale = self.level * sparsity * noiseless_share(funds, variances)
        noise = math.sqrt(noise_and_tail(funds, variances, self.level)[0])

        for level in range(1, doublings + 1):
            # Few scenarios get more than the first draws, so levels cost alike for each scenario, and
            # the best sizes are in proportion to the standard deviations.
            share = min(_CORRECTION_VARIANCE * noise / tail_scale, 1.0) if tail_scale > 0 else 0.0
            size = max(int(self.outer * math.sqrt(share)), self.fewest_outer)
            slack = 3 * found.se + noise_bias(noise**2, tail_scale)
            terms.append(_correction(horizon, size, draws, level, found.value, slack))
            found, _ = combined_quantile(terms, self.level)
            noise /= math.sqrt(2)

        # Tail measures need the worst scenarios at full accuracy, with noise that did not select them.
        rank, funds = quantile_rank(self.outer, self.level), funds.copy()
        worst = np.argsort(funds)[: min(_REVALUED_TAILS * rank, self.outer // 10 + 1)]
        funds[worst], variances = horizon.revalue(outer[worst], draws << doublings, draws)
        variance = float(variances[np.argsort(np.abs(funds[worst] - found.value))[:rank]].mean())
        levels = [
            {"inner": (draws << level) * horizon.paths_per_draw, "outer": len(term.values)}
            | dict(zip(("probability", "probability_se"), term.at(found.value), strict=True))
            for level, term in enumerate(terms)
        ]
        return Findings(
            quantile=found,
            outer=outer,
            funds=funds,
            bias=noise_bias(variance, tail_scale),
            inner_se=math.sqrt(variance),
            details={"levels": levels},
        )


def _correction(
    horizon: Horizon, size: int, draws: int, level: int, threshold: float, slack: float
) -> IndicatorSum:
    """A level's term. A scenario that is plainly on one side stops early, and adds nothing."""
    outer = horizon.outer(size, level * SAMPLE_SPACING)
    found = allocate(horizon, outer, draws, level, lambda _: threshold, slack=slack)
    early = np.where(found.draws == draws << level, found.earlier, found.value)
    values = np.stack([found.value, early, 2 * found.value - early], axis=1)
    return IndicatorSum(values, (1.0, -0.5, -0.5))
