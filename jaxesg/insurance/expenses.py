"""The cost of running the contracts."""

from typing import final

import equinox as eqx
from jax import Array

from jaxesg.numerics.checks import Numbers, parameter


@final
class Expenses(eqx.Module):
    """Expenses that are paid at each year's end, on the contracts in force at its start.

    Args:
        per_policy: the first year's amount for one contract.
        premium_share: the share of the year's premiums, up to 0.5.
        inflation: the yearly growth of `per_policy`: 0.02 is 2%.
        indexed: whether `per_policy` also follows the simulated price index. It is then in today's
            money, and `inflation` is its growth above that index.
    """

    per_policy: Array
    premium_share: Array
    inflation: Array
    indexed: bool = eqx.field(static=True)

    def __init__(
        self,
        *,
        per_policy: Numbers = 0.0,
        premium_share: Numbers = 0.0,
        inflation: Numbers = 0.0,
        indexed: bool = False,
    ) -> None:
        self.per_policy = parameter("per_policy", per_policy, low=0.0)
        self.premium_share = parameter("premium_share", premium_share, low=0.0, high=0.5)
        self.inflation = parameter("inflation", inflation, low=-0.1, high=0.25)
        self.indexed = bool(indexed)

    def due(
        self, year: Array, policies: Array, premiums: Array, price_index: Array | float = 1.0
    ) -> Array:
        """The expenses of `year`.

        Args:
            year: the year of the projection, from 1.
            policies: the contracts in force at its start.
            premiums: what they pay then.
            price_index: its level at the year's end, if the expenses are `indexed`.
        """
        unit_cost = self.per_policy * (1 + self.inflation) ** (year - 1) * price_index
        return unit_cost * policies + self.premium_share * premiums
