"""From calibration sets to a portfolio: search for subsets, weigh each, and keep the best."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jaxesg.capital.replicating import selection
from jaxesg.capital.replicating.lasso import lasso_path
from jaxesg.capital.replicating.matching import Matching
from jaxesg.capital.replicating.pool import Asset
from jaxesg.capital.replicating.quality import Baseline, Quality, long_short
from jaxesg.errors import ParameterError
from jaxesg.numerics.checks import Floats

SEARCHES = ("forward", "backward", "stepwise", "replacement", "best-subset", "lasso")
# Branch and bound may have to visit a good part of all subsets.
LARGEST_EXHAUSTIVE_POOL = 30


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
    fitted, held_out, baseline = matching.fitted, matching.held_out, _baseline(matching)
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


def _baseline(matching: Matching) -> Baseline:
    fitted, problem = matching.fitted, matching.regression
    blocks, columns = len(fitted.first), len(problem.gram)
    observations = fitted.count * blocks
    explained = problem.moments @ np.linalg.solve(
        problem.gram + 1e-10 * np.eye(columns), problem.moments
    )
    return Baseline(
        observations,
        blocks,
        total=float(problem.total),
        held_out_total=matching.held_out.squared_error(np.array([-1]), np.ones(1)),
        variance=float(problem.total - explained) / max(observations - blocks - columns, 1),
        rounding=1e-12 * float(fitted.second[-1, -1]) + 1e-100,
    )


def _search(
    problem: selection.Regression, search: str, most: int, baseline: Baseline
) -> list[tuple[selection.Subset, Floats]]:
    match search:
        case "lasso":
            return [(knot.subset, knot.coefficients) for knot in lasso_path(problem, most)]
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
