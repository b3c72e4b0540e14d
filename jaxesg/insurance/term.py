"""Term assurance, whose payments do not depend on the market."""

from typing import final

import jax
import numpy as np
from jax import Array

from jaxesg.insurance.lapses import Lapses, static_lapses
from jaxesg.insurance.product import AbstractProduct, Closing, Declaration, Opening
from jaxesg.insurance.schedule import Schedule
from jaxesg.insurance.year import Year


@final
class TermAssurance(AbstractProduct):
    """Contracts without bonuses. They have no state: `totals` has a row for each year."""

    totals: Array
    initial_reserves: Array

    def __init__(self, future: Schedule, lapses: Lapses | None) -> None:
        rates, surrender_value = static_lapses(lapses, len(future.deaths))
        lapsed, reserves = rates * future.lapsing, future.staying * future.closing_reserve
        per_contract = (
            1.0,
            future.premium,
            future.benefits + surrender_value * lapsed * reserves,
            (1 - lapsed) * reserves,
            future.guarantee * (future.opening_reserve + future.valuation_premium),
        )
        lives = future.lives(rates)
        totals = np.column_stack([(lives * amount).sum(axis=1) for amount in per_contract])
        today = future.count @ future.opening_reserve[0]
        self.totals, self.initial_reserves = jax.device_put((totals, today))

    @property
    def years(self) -> int:
        return len(self.totals)

    @property
    def reserves(self) -> Array:
        return self.initial_reserves

    def opening(self, state: tuple[()], year: Array) -> Opening:
        policies, premiums, *_ = self.totals[year - 1]
        return Opening(policies, premiums)

    def step(self, state: tuple[()], year: Year, declaration: Declaration) -> tuple[tuple[()], Closing]:
        *_, benefits, reserves, interest = self.totals[year.number - 1]
        return state, Closing(benefits, reserves, interest)
