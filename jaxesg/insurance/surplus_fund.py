"""A fund that smooths bonuses, such as the German RfB or the French PPB. Paths are on the last axis."""

from typing import NamedTuple, final

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxesg.errors import ParameterError
from jaxesg.insurance.product import Balances, Declaration
from jaxesg.insurance.rows import ratio
from jaxesg.insurance.year import Year
from jaxesg.models.base import Vector
from jaxesg.numerics.checks import Numbers, count, is_traced, parameter


@final
class SurplusFund(eqx.Module):
    """Policyholders' profit that is set aside, and credited later. See docs/methods/insurer.md.

    Args:
        balance: the fund today, which is taken to have come in evenly over `max_stay` years; or what is
            left of each year's allocation, the latest first.
        target_rate: the credited rate that is aimed at, guarantee included: 0.025 is 2.5%.
        market_share: the multiple of the market yield that is added to that target.
        yield_term: the term of that yield, an annually compounded zero rate at the year's end.
        max_stay: the years after which an allocation must be credited.
        emergency_share: the share of any shortfall of income under the guarantees that the fund meets.
        technical_participation: the policyholders' share of a positive technical result.

    Examples:
        >>> SurplusFund(2e6, market_share=0.8, max_stay=8)
    """

    balance: Array
    target_rate: Array
    market_share: Array
    emergency_share: Array
    technical_participation: Array
    max_stay: int = eqx.field(static=True)
    # None where the target does not depend on the market.
    yield_term: int | None = eqx.field(static=True)

    def __init__(
        self,
        balance: Vector = 0.0,
        *,
        target_rate: Numbers = 0.0,
        market_share: Numbers = 0.0,
        yield_term: int = 10,
        max_stay: int = 8,
        emergency_share: Numbers = 1.0,
        technical_participation: Numbers = 0.0,
    ) -> None:
        self.max_stay = count("max_stay", max_stay, high=30)
        self.balance = parameter("balance", balance, shape=None, low=0.0)
        if self.balance.ndim > 1 or not 1 <= self.balance.size <= self.max_stay:
            raise ParameterError(
                "balance", f"must be one amount, or one for each of at most {self.max_stay} years"
            )
        self.target_rate = parameter("target_rate", target_rate, low=-0.05, high=0.15)
        self.market_share = parameter("market_share", market_share, low=0.0, high=2.0)
        self.emergency_share = parameter("emergency_share", emergency_share, low=0.0, high=1.0)
        self.technical_participation = parameter(
            "technical_participation", technical_participation, low=0.0, high=1.0
        )
        term = count("yield_term", yield_term, high=100)
        self.yield_term = term if is_traced(self.market_share) or self.market_share.item() > 0 else None


class FundYear(NamedTuple):
    """The fund within a year: what an emergency has taken, and what it then has for bonuses."""

    emergency: Array
    available: Array


def start_fund(fund: SurplusFund) -> Array:
    """The state today. Entry k is what must be credited within k + 1 years, so the last is all."""
    given, stay = fund.balance, fund.max_stay
    by_age = jnp.pad(given, (0, stay - len(given))) if given.ndim else jnp.full(stay, given / stay)
    return jnp.cumsum(by_age[::-1])


def declare_from_fund(
    fund: SurplusFund,
    due: Array,
    year: Year,
    balances: Balances,
    book_return: Array,
    participation: Array,
    closing_year: int,
) -> tuple[Declaration, FundYear]:
    """Allocate the year's profit to the fund, and declare the bonus that it can and must pay."""
    whole, guaranteed = balances.total, balances.guaranteed_interest
    earned = book_return * (whole + due[-1])
    emergency = jnp.minimum(fund.emergency_share * jnp.maximum(guaranteed - earned, 0.0), due[-1])
    available = due[-1] - emergency + jnp.maximum(participation * earned - guaranteed, 0.0)
    target = fund.target_rate
    if fund.yield_term is not None:
        target = target + fund.market_share * year.zero_rate(fund.yield_term)
    wanted = balances.interest(Declaration(target).bonus)
    overdue = jnp.where(year.number >= closing_year, available, due[0] - emergency)
    share, extra = (
        ratio(jnp.minimum(available, wanted), wanted),
        ratio(jnp.maximum(overdue - wanted, 0.0), whole),
    )
    return Declaration(target, share, extra), FundYear(emergency, available)


def settle_fund(
    fund: SurplusFund, due: Array, during: FundYear, bonus: Array, technical_result: Array
) -> Array:
    """The state at the year's end. The fund pays the bonus as far as it can, the oldest money first."""
    paid = jnp.minimum(bonus, during.available)
    left = during.available - paid + fund.technical_participation * jnp.maximum(technical_result, 0.0)
    return jnp.concatenate([jnp.maximum(due[1:] - (paid + during.emergency)[None], 0.0), left[None]])
