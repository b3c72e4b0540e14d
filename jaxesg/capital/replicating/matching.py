"""Matching present values or cash flows by weighted least squares (Zheng 2018, section 7.4.1).

An observation is a mean over the paths that share a year-one state. Only sums of products are kept, so
memory does not grow with the paths. Cash is always held: its present value is 1 on every path, which
makes it the regression's intercept.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import reduce
from operator import add

import numpy as np

from jaxesg.capital.horizon import Integers
from jaxesg.capital.replicating.pool import Asset, Paths, payments
from jaxesg.capital.replicating.selection import Regression, independent_columns
from jaxesg.numerics.checks import Floats

# Every fifth observation is kept out of the fit, to test it.
HELD_OUT = 5


def discounted(
    assets: Sequence[Asset], paths: Paths, today: Floats, by_year: bool
) -> Iterator[tuple[Integers, Floats]]:
    """For each year, or once for all of them: the columns that pay, and their present values by state.

    The columns are the assets, and last the liability.
    """
    discounts = 1 / (paths.cash * paths.cash.shape[1])
    blocks: list[dict[int, Floats]] = [{} for _ in range(len(paths.shareholders) if by_year else 1)]
    streams = [*(payments(a, paths, today) for a in assets), enumerate(paths.shareholders, start=1)]
    for column, stream in enumerate(streams):
        for year, amounts in stream:
            block = blocks[year - 1 if by_year else 0]
            block[column] = np.einsum("ps,ps->s", amounts, discounts[year]) + block.get(column, 0.0)
    for block in blocks:
        yield np.array(list(block)), np.array(list(block.values())).T


@dataclass
class Sums:
    """Weighted sums over observations: of each column by block, and of products over all blocks."""

    count: int
    weight: float
    first: Floats
    second: Floats

    @staticmethod
    def empty(blocks: int, columns: int) -> "Sums":
        """The sums of no observations."""
        return Sums(0, 0.0, np.zeros((blocks, columns)), np.zeros((columns, columns)))

    def include(self, blocks: Sequence[tuple[Integers, Floats]], weights: Floats) -> None:
        """Add the observations whose weights are positive."""
        used = weights > 0
        self.count += int(used.sum())
        self.weight += float(weights.sum())
        for number, (columns, values) in enumerate(blocks):
            self.first[number, columns] += weights @ values
            scaled = values[used] * np.sqrt(weights[used, None])
            whole = len(columns) == len(self.second)
            self.second[... if whole else np.ix_(columns, columns)] += scaled.T @ scaled

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(*map(add, vars(self).values(), vars(other).values()))

    @property
    def means(self) -> Floats:
        """By block and column."""
        return self.first / self.weight

    def squared_error(self, columns: Integers, mix: Floats, cash: Floats | None = None) -> float:
        """The sum of squares of a mix of columns less each block's `cash`, by default its mean."""
        means = self.means[:, columns] @ mix
        spread = mix @ self.second[np.ix_(columns, columns)] @ mix - self.weight * means @ means
        offsets = means - (means if cash is None else cash)
        return float(max(float(spread), 0.0) + self.weight * offsets @ offsets)


@dataclass(frozen=True)
class CalibrationSet:
    """The observations of one scenario set. `notes` are its own figures, for the result."""

    name: str
    fitted: Sums
    held_out: Sums
    notes: dict[str, float] = field(default_factory=dict)


class Matching:
    """The regression on all sets together, without the assets that depend linearly on earlier ones.

    Attributes:
        kept: the positions in the pool of the regression's columns.
        regression: centred, and with each asset scaled to a sum of squares of 1.
    """

    def __init__(self, sets: Sequence[CalibrationSet]) -> None:
        self.fitted = reduce(add, (each.fitted for each in sets))
        self.held_out = reduce(add, (each.held_out for each in sets))
        centred = self.fitted.second - self.fitted.first.T @ self.fitted.means
        # What centring leaves of a constant is rounding.
        varying = np.flatnonzero((np.diag(centred) > 1e-11 * np.diag(self.fitted.second))[:-1])
        scale = np.sqrt(np.diag(centred)[varying])
        gram = centred[np.ix_(varying, varying)] / np.outer(scale, scale)
        free = independent_columns(gram)
        self.kept, self._scale = varying[free], scale[free]
        moments = centred[self.kept, -1] / self._scale
        self.regression = Regression(gram[np.ix_(free, free)], moments, max(centred[-1, -1], 0.0))

    def holdings(self, chosen: Sequence[int], coefficients: Floats, prices: Floats) -> Floats:
        """The units of each chosen asset: the nearest to `coefficients` that meet the constraints.

        Each row of `prices` has a price of every column, and asks that the portfolio cost what the
        liability does. If the assets are too few for that, the errors have the least sum of squares.
        """
        scale, positions = self._scale[list(chosen)], self.kept[list(chosen)]
        if len(prices) and len(chosen):
            # Cash settles the mean over all sets, so the assets must give the differences from it.
            gaps = prices - self.fitted.means.sum(axis=0)
            root = np.linalg.cholesky(self.regression.gram[np.ix_(chosen, chosen)])
            rows = gaps[:, positions] / scale
            whitened = np.linalg.solve(root, rows.T).T
            missed = gaps[:, -1] - rows @ coefficients
            left, sizes, right = np.linalg.svd(whitened, full_matrices=False)
            # The sets' gaps add up to nothing, so one constraint at least follows from the others.
            real = sizes * np.sqrt(self.fitted.weight) > 1e-6
            step = right[real].T @ (left[:, real].T @ missed / sizes[real])
            coefficients = coefficients + np.linalg.solve(root.T, step)
        return coefficients / scale
