"""Uniform nested simulation (Zheng 2018, section 6.2)."""

import math
from dataclasses import dataclass
from typing import final

import numpy as np

from jaxesg.capital.horizon import Horizon
from jaxesg.capital.method import AbstractMethod, Findings
from jaxesg.numerics.checks import Floats
from jaxesg.risk.quantile import quantile, quantile_rank


@final
@dataclass(frozen=True, kw_only=True)
class Nested(AbstractMethod):
    """Uniform nested simulation: `inner` risk-neutral paths after each of `outer` real-world years."""

    name = "nested"

    def estimate(self, horizon: Horizon) -> Findings:
        outer = horizon.outer(self.outer)
        funds, variances = horizon.revalue(outer, horizon.draws_for(self.inner))
        inner_se, bias = _inner_noise(funds, variances, self.level)
        return Findings(
            quantile=quantile(funds, self.level), outer=outer, funds=funds, bias=bias, inner_se=inner_se
        )


def _inner_noise(funds: Floats, variances: Floats, level: float) -> tuple[float, float]:
    """The inner standard error near the quantile, and the distance by which it lowers the quantile.

    Noise of variance s^2 moves a quantile outwards by s^2 f' / 2f (Gordy and Juneja, 2010). For a tail
    that is locally exponential, f / f' is the mean distance to the scenarios beyond the quantile.
    """
    order = np.argsort(funds)
    rank = quantile_rank(len(funds), level)
    variance = float(variances[order[rank // 2 : 2 * rank]].mean())
    scale = float(funds[order[rank]] - funds[order[:rank]].mean())
    return math.sqrt(variance), variance / (2 * scale) if scale > 0 else 0.0
