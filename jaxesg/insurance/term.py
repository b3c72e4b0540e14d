"""Term assurance, whose payments do not depend on the market."""

from typing import Self, final

import jax
import numpy as np
from jax import Array

from jaxesg.insurance.contract_product import AbstractContracts, PolicyPayments
from jaxesg.insurance.lapses import Lapses, lapses_on_a_path
from jaxesg.insurance.product import Closing, Declaration, Opening
from jaxesg.insurance.schedule import Schedule
from jaxesg.insurance.year import Year
from jaxesg.numerics.checks import Floats


@final
class TermAssurance(AbstractContracts):
    """Contracts without bonuses. They have no state: `totals` has a row for each year."""

    future: Schedule
    lapses: Lapses | None
    totals: Array
    initial_reserves: Array

    def __init__(self, future: Schedule, lapses: Lapses | None) -> None:
        self.future, self.lapses = future, lapses
        rates, surrender_value = lapses_on_a_path(lapses, future)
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

    def with_future(self, future: Schedule) -> Self:
        return TermAssurance(future, self.lapses)

    def policy_payments(self, declared: Floats, growth: Floats) -> PolicyPayments:
        future = self.future
        return PolicyPayments(future.on_death, future.on_survival, future.reserves, future.on_death[0])

    def opening(self, state: tuple[()], year: Array) -> Opening:
        policies, premiums, *_ = self.totals[year - 1]
        return Opening(policies, premiums)

    def step(self, state: tuple[()], year: Year, declaration: Declaration) -> tuple[tuple[()], Closing]:
        *_, benefits, reserves, interest = self.totals[year.number - 1]
        return state, Closing(benefits, reserves, interest)
