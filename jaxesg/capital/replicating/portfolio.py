"""From calibration sets to a portfolio: search for subsets of the pool, and measure each.

The measures are Zheng's (2018, section 8.4.2 and appendix B.2).
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxesg.capital.replicating import selection
from jaxesg.capital.replicating.matching import Matching
from jaxesg.capital.replicating.pool import Asset
from jaxesg.errors import ParameterError
from jaxesg.numerics.checks import Floats

SEARCHES = ("forward", "backward", "stepwise", "replacement", "best-subset", "lasso")
# Branch and bound may have to visit a good part of all subsets.
LARGEST_EXHAUSTIVE_POOL = 30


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


class Baseline:
    """What all portfolios of one regression are measured against.

    Attributes:
        total: the liability's sum of squares about its mean.
        held_out_total: the same out of sample.
        variance: the residual variance with the whole pool.
        rounding: sums of squares are not known more exactly than this.
    """

    def __init__(self, matching: Matching) -> None:
        fitted, (gram, moments, total) = matching.fitted, matching.regression
        self.intercepts, self.total = len(fitted.first), float(total)
        self.observations = fitted.count * self.intercepts
        self.held_out_total = matching.held_out.squared_error(np.array([-1]), np.ones(1))
        explained = moments @ np.linalg.solve(gram + 1e-10 * np.eye(len(gram)), moments)
        freedom = max(self.observations - self.intercepts - len(gram), 1)
        self.variance = float(total - explained) / freedom
        self.rounding = 1e-12 * float(fitted.second[-1, -1]) + 1e-100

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


@dataclass(frozen=True)
class Portfolio:
    """Units of some assets, cash included. `size` leaves out the cash."""

    assets: list[Asset]
    weights: Floats
    size: int
    quality: Quality


def portfolios(
    pool: Sequence[Asset], matching: Matching, search: str, most: int, prices: Floats
) -> list[Portfolio]:
    """Every portfolio that a search passes through, made to meet the constraints in `prices`."""
    fitted, held_out, baseline = matching.fitted, matching.held_out, Baseline(matching)
    found = []
    for subset, coefficients in _search(matching.regression, search, most, baseline):
        weights = matching.holdings(subset, coefficients, prices)
        assets = [pool[position] for position in matching.kept[subset]]
        columns, mix = np.append(matching.kept[subset], len(pool)), np.append(-weights, 1.0)
        cash = fitted.means[:, columns] @ mix
        quality = baseline.measure(
            len(subset),
            fitted.squared_error(columns, mix),
            held_out.squared_error(columns, mix, cash),
            long_short([asset.kind for asset in assets], weights),
        )
        accounts = [Asset("cash", year + 1) for year in range(len(cash))]
        found.append(Portfolio(accounts + assets, np.append(cash, weights), len(subset), quality))
    return found


def _search(
    problem: selection.Regression, search: str, most: int, baseline: Baseline
) -> list[tuple[selection.Subset, Floats]]:
    match search:
        case "lasso":
            return [(knot.subset, knot.coefficients) for knot in selection.lasso_path(problem, most)]
        case "forward":
            subsets = selection.forward(problem, most)
        case "backward":
            subsets = selection.backward(problem, most)
        case "stepwise":
            subsets = selection.stepwise(problem, most, baseline.observations - baseline.intercepts)
        case "replacement":
            subsets = selection.replacement(problem, most)
        case _:
            if len(problem.gram) > LARGEST_EXHAUSTIVE_POOL:
                raise ParameterError(
                    "asset_selection",
                    f"can be 'best-subset' for at most {LARGEST_EXHAUSTIVE_POOL} independent assets, "
                    f"but the pool has {len(problem.gram)}: name fewer kinds in asset_pool",
                )
            subsets = selection.best_subsets(problem, most)
    return [(subset, problem.solve(subset)) for subset in subsets]
