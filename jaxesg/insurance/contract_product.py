"""Products that are built from the schedule of their model points, and so can be stressed one by one."""

from abc import abstractmethod
from typing import NamedTuple, Self

import equinox as eqx

from jaxesg.insurance.lapses import Lapses
from jaxesg.insurance.product import AbstractProduct
from jaxesg.insurance.schedule import Schedule
from jaxesg.numerics.checks import Floats


class PolicyPayments(NamedTuple):
    """What one contract of each model point would be paid on a given path, by year and point.

    Attributes:
        on_death: at the year's end, with any bonuses.
        on_survival: the same for a survivor.
        worth: its reserve and bonus account, or its fund, today and then at each year's end.
        death_today: by point, what a death today would be paid.
        credited: the rate that it is credited, if it shares in profit.
    """

    on_death: Floats
    on_survival: Floats
    worth: Floats
    death_today: Floats
    credited: Floats | None = None


class AbstractContracts(AbstractProduct):
    """A product that keeps the `future` of its model points. A path never reads it."""

    future: eqx.AbstractVar[Schedule]
    lapses: eqx.AbstractVar[Lapses | None]

    @property
    def indices(self) -> tuple[str, ...]:
        """The indices that its payments depend on."""
        return ()

    @abstractmethod
    def with_future(self, future: Schedule) -> Self:
        """The same product on another schedule."""

    @abstractmethod
    def policy_payments(self, declared: Floats, growth: Floats) -> PolicyPayments:
        """Its payments on one path, from each year's declared rate and the growth of a fund in it."""
