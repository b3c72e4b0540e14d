"""How far bonds were adjusted to their given market values, and which of them look wrong."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxesg.insurance.bonds import line_ratings
from jaxesg.insurance.liability import AbstractLiability

# A factor is doubtful if its logarithm is further from zero than a year's coupon, which a clean price
# lacks, plus an issuer's own spread over the bond's life, up to the duration of a long bond.
_COUPON, _SPREAD, _LONGEST_DURATION = 0.06, 0.015, 20
_MOST_NAMED = 5


class Factor(NamedTuple):
    """A bond's row in the portfolio, from 1, and its market value over its model value."""

    row: int
    factor: float


@dataclass(frozen=True)
class BondAdjustment:
    """The factors by which bonds' payments were multiplied to meet their given market values.

    Attributes:
        adjusted: the number of bonds that have a given market value.
        model_value: their value on the model's curves, before the adjustment.
        market_value: their given value.
        lowest: the smallest factor.
        highest: the largest factor.
        lines: the columns of a table with every bond: `row`, `class`, `nominal`, `coupon`, `maturity`,
            `model_value`, `market_value`, `factor` and `doubtful`.
    """

    adjusted: int
    model_value: float
    market_value: float
    lowest: Factor
    highest: Factor
    lines: dict[str, NDArray[Any]] = field(compare=False, repr=False)


def bond_adjustment(liability: AbstractLiability) -> BondAdjustment | None:
    """That of a held liability, or None if no bond has a given market value."""
    if (prices := liability.bond_prices) is None:
        return None
    bonds = prices.portfolio
    given = np.flatnonzero(bonds.market_value)
    if not len(given):
        return None
    model, factor, maturity = map(np.asarray, (prices.model_value, prices.factor, bonds.maturity))
    limit = np.exp(_COUPON + _SPREAD * np.minimum(maturity, _LONGEST_DURATION))
    lines = {
        "row": np.arange(1, len(factor) + 1),
        "class": np.array(line_ratings(bonds)),
        "nominal": np.asarray(bonds.nominal),
        "coupon": np.asarray(bonds.coupon),
        "maturity": maturity,
        "model_value": model,
        "market_value": model * factor,
        "factor": factor,
        "doubtful": (factor > limit) | (factor < 1 / limit),
    }
    extremes = given[[factor[given].argmin(), factor[given].argmax()]]
    lowest, highest = (Factor(int(n) + 1, float(factor[n])) for n in extremes)
    before, after = (float(lines[name][given].sum()) for name in ("model_value", "market_value"))
    return BondAdjustment(len(given), before, after, lowest, highest, lines)


def bond_warnings(liability: AbstractLiability) -> list[str]:
    """A sentence that names the bonds whose factors are doubtful, if there are any."""
    if (adjustment := bond_adjustment(liability)) is None or not adjustment.lines["doubtful"].any():
        return []
    lines = adjustment.lines
    rows = np.flatnonzero(lines["doubtful"])
    worst = rows[np.argsort(-np.abs(np.log(lines["factor"][rows])), kind="stable")]
    named = [
        f"bond {n + 1} ({lines['class'][n] or 'no class'}, {lines['maturity'][n]:.3g} years) at "
        f"{lines['factor'][n]:.3g} times"
        for n in worst[:_MOST_NAMED]
    ]
    others = f", and {len(rows) - len(named):,} more" * (len(rows) > len(named))
    return [
        f"Some given market values are far from the model's prices: {', '.join(named)}{others}. "
        "Check each bond's class, and that its market value is an amount in the unit of its nominal."
    ]
