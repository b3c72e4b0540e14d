"""How good a portfolio is (Zheng 2018, section 8.4.2 and appendix B.2)."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from jaxesg.numerics.checks import Floats


class Quality(NamedTuple):
    """The measures of one portfolio.

    Attributes:
        long_short: 1 if no positions of one kind offset each other, and 0 if all do.
        total_index: both R-squared, and a tenth of `long_short` if the first is above 0.9.
    """

    r_squared: float
    adjusted_r_squared: float
    out_of_sample_r_squared: float
    cp: float
    aic: float
    bic: float
    long_short: float
    total_index: float


# For each way to choose a portfolio's size, what it makes least.
CRITERIA: dict[str, Callable[[Quality], float]] = {
    "bic": lambda quality: quality.bic,
    "aic": lambda quality: quality.aic,
    "cp": lambda quality: quality.cp,
    "out-of-sample": lambda quality: -quality.out_of_sample_r_squared,
    "total-index": lambda quality: -quality.total_index,
}


class Baseline(NamedTuple):
    """What all portfolios of one regression are measured against.

    Attributes:
        total: the liability's sum of squares about its mean.
        held_out_total: the same out of sample.
        variance: the residual variance with the whole pool.
        rounding: sums of squares are not known more exactly than this.
    """

    observations: int
    intercepts: int
    total: float
    held_out_total: float
    variance: float
    rounding: float

    def measure(self, assets: int, residual: float, held_out: float, offsetting: float) -> Quality:
        """The measures, from the residual sums of squares in and out of sample."""
        n, p = self.observations, assets + self.intercepts
        inside = 1 - self._share(residual, self.total)
        outside = 1 - self._share(held_out, self.held_out_total)
        residual = max(residual, self.rounding)
        deviance = n * (math.log(2 * math.pi * residual / n) + 1)
        return Quality(
            r_squared=inside,
            adjusted_r_squared=1 - (1 - inside) * (n - self.intercepts) / (n - p),
            out_of_sample_r_squared=outside,
            cp=residual / max(self.variance, self.rounding / n) - (n - 2 * p),
            aic=deviance + 2 * p,
            bic=deviance + p * math.log(n),
            long_short=offsetting,
            total_index=inside + outside + (0.1 * offsetting if inside > 0.9 else 0.0),
        )

    def _share(self, residual: float, total: float) -> float:
        return residual / max(total, self.rounding) if residual > self.rounding else 0.0


def long_short(kinds: Sequence[str], weights: Floats) -> float:
    """The net position over the gross, averaged over the kinds of asset that are held."""
    groups = (weights[[kind == own for own in kinds]] for kind in dict.fromkeys(kinds))
    ratios = [abs(group.sum()) / np.abs(group).sum() for group in groups if group.any()]
    return float(np.mean(ratios)) if ratios else 1.0
