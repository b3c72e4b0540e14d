"""The bonds that are held today, line by line, and their pooling into a ladder for each rating class."""

import math
from collections.abc import Sequence
from typing import NamedTuple, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxesg.insurance.year import Year
from jaxesg.numerics.checks import Floats, Numbers, concrete, names, require, same_length, with_gaps
from jaxesg.simulation.settings import LONGEST_TERM

LONGEST_BOND = int(LONGEST_TERM)
# Beyond these multiples of the nominal, a value is more likely a price in percent, or in other units.
_LOWEST_VALUE, _HIGHEST_VALUE = 0.02, 4.0


@final
class BondPortfolio(eqx.Module):
    """Fixed-rate bonds with yearly coupons, counted back from maturity.

    Each argument has one value for each line, or a single one for all.

    Args:
        nominal: the amount that is redeemed.
        coupon: the yearly rate on it: 0.03 is 3%.
        maturity: the years from today, up to 100, which need not be whole.
        book_value: the amortised cost, without accrued interest. It is an amount, not a price.
        rating: the name of a rating class of the economy, or "" for a bond that is free of default.
        market_value: the amount that it is worth today, with accrued interest. Its payments are scaled
            so that the model gives this value. NaN or None leaves it at the model's.

    Examples:
        >>> BondPortfolio(nominal=1e6, coupon=[0.01, 0.04], maturity=[4, 7.5], book_value=1e6)
    """

    nominal: Array
    coupon: Array
    maturity: Array
    book_value: Array
    # Zero where none is given, since a NaN would spoil derivatives.
    market_value: Array
    # For each class: its name, its longest maturity in whole years, and which lines are in it.
    _lengths: tuple[tuple[str, int], ...] = eqx.field(static=True)
    _members: dict[str, Array]
    _whole_years: bool = eqx.field(static=True)

    def __init__(
        self,
        *,
        nominal: Numbers,
        coupon: Numbers,
        maturity: Numbers,
        book_value: Numbers,
        rating: str | Sequence[str] = "",
        market_value: Numbers | None = None,
    ) -> None:
        years = concrete("maturity", maturity, high=LONGEST_BOND)
        require("maturity", years, years > 0, "must lie ahead, or the bond has matured")
        lines = same_length(
            {
                "nominal": concrete("nominal", nominal, above=0.0),
                "coupon": concrete("coupon", coupon, low=0.0, high=0.25),
                "maturity": years,
                "book_value": concrete("book_value", book_value, low=0.0),
                "rating": names("rating", rating),
                "market_value": with_gaps("market_value", market_value, low=0.0),
            }
        )
        for name in ("book_value", "market_value"):
            multiple = lines[name] / lines["nominal"]
            plausible = ~((multiple < _LOWEST_VALUE) | (multiple > _HIGHEST_VALUE))
            problem = f"must be an amount from {_LOWEST_VALUE:g} to {_HIGHEST_VALUE:g} times the nominal"
            require(name, lines[name], plausible, problem)
        ratings, years = lines.pop("rating"), lines["maturity"]
        for name, column in lines.items():
            setattr(self, name, jax.device_put(np.nan_to_num(column)))
        members = {name: ratings == name for name in np.unique(ratings).tolist()}
        self._lengths = tuple((name, math.ceil(years[own].max())) for name, own in members.items())
        self._members = jax.device_put({name: own.astype(float) for name, own in members.items()})
        self._whole_years = bool((years == np.round(years)).all())


class BondPrices(NamedTuple):
    """Bonds, with each line's value in the model as it was given, and the factor on its payments."""

    portfolio: BondPortfolio
    model_value: Array
    factor: Array


class Pool(NamedTuple):
    """The bonds of one class by year from today, 0 included: the book value that runs off, and cash."""

    principal: Array
    payments: Array


def class_lengths(bonds: BondPortfolio | None) -> dict[str, int]:
    """The last year in which the bonds of each class pay."""
    return {} if bonds is None else dict(bonds._lengths)


def line_ratings(bonds: BondPortfolio) -> list[str]:
    """The class of each line."""
    classes = list(bonds._members)
    return [classes[n] for n in np.argmax(list(bonds._members.values()), axis=0)]


def class_members(bonds: BondPortfolio) -> dict[str, Floats]:
    """For each class, 1 for each line that is in it, and else 0."""
    return {name: np.asarray(own) for name, own in bonds._members.items()}


def pays_within_years(bonds: BondPortfolio | None) -> bool:
    """Whether any payment falls between two year ends."""
    return bonds is not None and not bonds._whole_years


def pooled(
    bonds: BondPortfolio, today: Year, basic: Year, factor: Array | None
) -> tuple[dict[str, Pool], BondPrices]:
    """The pool of each class. Without a `factor` on the payments, the given market values set it.

    `basic` is today's market without any volatility adjustment. That is for the liabilities, so the
    bonds are priced without it, and scaled to be worth the same with it. The curves are log-linear
    between the terms of today's bonds.
    """
    years = jnp.arange(max(class_lengths(bonds).values()) + 1.0)[:, None]
    # A bond pays at k + `late`, for k from 0 to `last`.
    last = jnp.ceil(bonds.maturity)[None] - 1
    late = bonds.maturity[None] - last
    nominal, coupon = bonds.nominal[None], (bonds.nominal * bonds.coupon)[None]
    payments = jnp.where(years <= last, coupon, 0.0) + jnp.where(years == last, nominal, 0.0)

    def discounted(market: Year) -> Array:
        members = bonds._members.items()
        return payments * sum(own[None] * _discount(market, name, years + late) for name, own in members)

    values = discounted(today)
    model_value = (values if basic is today else discounted(basic)).sum(axis=0)
    if factor is None:
        factor = jnp.where(bonds.market_value > 0, bonds.market_value / model_value, 1.0)
    scale = factor[None] if basic is today else (factor * model_value / values.sum(axis=0))[None]
    values, redeemed, cost = scale * values, scale * nominal, bonds.book_value[None]
    at_year_ends = (1 - late) * values + late * jnp.roll(values, 1, axis=0)

    def amortised(end: Array) -> Array:
        """The run-off of the whole book value, if it were redeemed in the year `end`."""
        within = (years >= jnp.minimum(end, 1)) & (years <= end)
        return jnp.where(within, cost - redeemed, 0.0) / jnp.maximum(end, 1) + (years == end) * redeemed

    accrued = (years == 0) * scale * coupon
    principal = (1 - late) * (amortised(last) + accrued) + late * amortised(last + 1)
    pools = {
        name: Pool(
            principal[: length + 1] @ bonds._members[name],
            at_year_ends[: length + 1]
            @ bonds._members[name]
            / _discount(today, name, years[: length + 1, 0]),
        )
        for name, length in bonds._lengths
    }
    return pools, BondPrices(bonds, model_value, factor)


def _discount(today: Year, rating: str, times: Array) -> Array:
    terms, order = np.unique([0.0, *today.terms], return_index=True)
    log_prices = jnp.log(jnp.append(1.0, today.bonds(rating)))[order]
    return jnp.exp(jnp.interp(times, terms, log_prices))
