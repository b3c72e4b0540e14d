"""The claims that Cheng and Planchet (2019, section 4) value with the five-factor deflator."""

from typing import NamedTuple, final

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxesg.curves.base import AbstractCurve
from jaxesg.models.base import Vector
from jaxesg.numerics.checks import Numbers, count, parameter
from jaxesg.simulation.market import Market
from jaxesg.simulation.settings import MOST_YEARS


class Accruals(NamedTuple):
    """What one path has built up by a date.

    Attributes:
        hazard: the integral of the default intensity.
        illiquidity: the integral of the convenience yield.
        credited: the integral of the savings contract's crediting rate.
        corporate_income: the deflated coupons and recoveries so far.
        savings_paid: the deflated benefits so far.
    """

    hazard: Array
    illiquidity: Array
    credited: Array
    corporate_income: Array
    savings_paid: Array


@final
class Claims(eqx.Module):
    """A zero-coupon bond, the stock, a put, a corporate bond, a portfolio and a savings contract.

    Both bonds have a face value of 1.

    Args:
        maturity: when they all end, in whole years.
        put_strike: the strike of the European put on the stock.
        coupon: the corporate bond's yearly rate, paid continuously until default.
        loss_given_default: the share of the face value that is lost at default.
        portfolio: the units held of the stock, the zero-coupon bond and the corporate bond.
        savings: the savings account today. It is paid out at a year end that is equally likely to be any
            from 1 to `maturity`.
        guaranteed_rate: the least rate at which the account grows, continuously compounded.
        participation: the share of the short rate at which it grows, if that is more.
    """

    maturity: int = eqx.field(static=True)
    put_strike: Array
    coupon: Array
    loss_given_default: Array
    portfolio: Array
    savings: Array
    guaranteed_rate: Array
    participation: Array

    def __init__(
        self,
        *,
        maturity: int,
        put_strike: Numbers = 2.0,
        coupon: Numbers = 0.1,
        loss_given_default: Numbers = 0.5,
        portfolio: Vector = (0.15, 0.65, 0.2),
        savings: Numbers = 1.0,
        guaranteed_rate: Numbers = 0.0,
        participation: Numbers = 0.0,
    ) -> None:
        self.maturity = count("maturity", maturity, high=MOST_YEARS)
        self.put_strike = parameter("put_strike", put_strike, low=0.0)
        self.coupon = parameter("coupon", coupon, low=0.0, high=1.0)
        self.loss_given_default = parameter("loss_given_default", loss_given_default, low=0.0, high=1.0)
        self.portfolio = parameter("portfolio", portfolio, shape=(3,))
        self.savings = parameter("savings", savings, low=0.0)
        self.guaranteed_rate = parameter("guaranteed_rate", guaranteed_rate, low=0.0, high=0.5)
        self.participation = parameter("participation", participation, low=0.0, high=1.0)

    def accrue(
        self, so_far: Accruals, start: Market, end: Market, length: float, at_year_end: Array
    ) -> Accruals:
        """The accruals after a step of `length` years between two markets, by the trapezoid rule.

        Args:
            so_far: the accruals before the step.
            start: the market at its start.
            end: the market at its end.
            length: its length, in years.
            at_year_end: whether it ends a year, when benefits are paid.
        """

        def integral(first: Array, last: Array) -> Array:
            return (first + last) * (length / 2)

        def of_factor(name: str) -> Array:
            return integral(start.factors[name], end.factors[name])

        def crediting_rate(market: Market) -> Array:
            return jnp.maximum(self.guaranteed_rate, self.participation * market.short_rate)

        hazard = so_far.hazard + of_factor("default_intensity")
        illiquidity = so_far.illiquidity + of_factor("convenience_yield")
        credited = so_far.credited + integral(crediting_rate(start), crediting_rate(end))
        alive = jnp.exp(-so_far.hazard), jnp.exp(-hazard)
        discount = start.deflator * jnp.exp(-so_far.illiquidity), end.deflator * jnp.exp(-illiquidity)
        coupons = self.coupon * integral(alive[0] * discount[0], alive[1] * discount[1])
        # The fall in survival, unlike intensity x length, stays a probability however high it climbs.
        recovery = (1 - self.loss_given_default) * (alive[0] - alive[1]) * sum(discount) / 2
        benefit = self.savings / self.maturity * jnp.exp(credited) * end.deflator
        return Accruals(
            hazard,
            illiquidity,
            credited,
            so_far.corporate_income + coupons + recovery,
            so_far.savings_paid + jnp.where(at_year_end, benefit, 0.0),
        )

    def deflated_payoffs(self, accruals: Accruals, last: Market) -> dict[str, Array]:
        """Each claim's deflated payments on one path.

        Args:
            accruals: the path's accruals at maturity.
            last: its market at maturity.
        """
        deflator, price = last.deflator, last.prices["equity"]
        redemption = deflator * jnp.exp(-accruals.hazard - accruals.illiquidity)
        equity, corporate = deflator * price, accruals.corporate_income + redemption
        units = self.portfolio
        return {
            "zero_bond": deflator,
            "equity": equity,
            "put": deflator * jnp.maximum(self.put_strike - price, 0.0),
            "corporate_bond": corporate,
            "portfolio": units[0] * equity + units[1] * deflator + units[2] * corporate,
            "best_estimate": accruals.savings_paid,
        }

    def closed_forms(self, curve: AbstractCurve, spot: Numbers) -> dict[str, float]:
        """The values of the claims that have an exact formula.

        Args:
            curve: today's curve.
            spot: the stock's price today.
        """
        years = jnp.arange(1.0, self.maturity + 1)
        discounts = curve.discount(years)
        known = {"zero_bond": discounts[-1], "equity": jnp.asarray(spot)}
        if self.participation == 0:
            growth = jnp.exp(self.guaranteed_rate * years)
            known["best_estimate"] = self.savings * jnp.mean(growth * discounts)
        return {name: float(value) for name, value in known.items()}
